"""Learn the backlog forecaster's settings, by gradient descent on the loss of its forecasts.

    python benchmarks/learn_backlog.py EXPORTS

writes jaxrel/forecasting/closing.json. cuts.py says how EXPORTS is laid out. Only the exports that
have open bugs and closing dates are of use. Learn the outlook's priors first, as new bugs come from it.
"""

import argparse
import json
from pathlib import Path

import cuts
import jax
import jax.numpy as jnp
import numpy as np
import optax
import scoring
from scipy import special

import jaxrel as jr
from jaxrel.data._histories import flat_of_many
from jaxrel.forecasting._closing import MIDDLES, TRAITS, Settings
from jaxrel.forecasting._drift import Beliefs
from jaxrel.forecasting._queue import AGE_GROUPS, queues
from jaxrel.forecasting._scenarios import SCENARIOS, scenarios

SAMPLE, STEPS, BATCH, RIDGE = 5000, 400, 96, 3e-3
SHARES = {
    "releases": 0.4,
    "components": 0.15,
    "projects": 0.3,
    "young projects": 0.15,
    "simulated": 0.12,
}
# Round values, which a penalty keeps the result near. The factors are learned on a log scale.
PLAIN, UNSTEADY = np.eye(1 + len(TRAITS))[:2]
GUESS = Settings(
    hazard=0.1, ageing=1.0, memory=0.0, memory_sd=1.5, error_sd=1.0, spread=UNSTEADY - PLAIN, skew=0.0,
    tails=0.05, slowing=0 * PLAIN, linked=0.0, old_sd=0.5, old_slowing=0.0,
    purge_rate=UNSTEADY - 7 * PLAIN, purge_share=-PLAIN, purge_share_sd=1.0, purge_age=60.0,
)  # fmt: skip
FACTORS = ("memory_sd", "error_sd", "tails", "old_sd", "purge_share_sd", "purge_age")
# The loss's own probabilities and two further out, each weighted so that the tails count as much as
# the middle: a wide interval must hold.
CHANCES = np.r_[0.01, scoring.PROBABILITIES, 0.99]
WEIGHTS = 1 / np.sqrt(4 * CHANCES * (1 - CHANCES))
NOISE = special.ndtri(np.random.default_rng(0).permutation(np.arange(SCENARIOS) + 0.5) / SCENARIOS)


def settings_at(point) -> Settings:
    each = zip(Settings._fields, GUESS, point, strict=True)
    return Settings(*(g * jnp.exp(p) if name in FACTORS else g + p for name, g, p in each))


def inputs_of(chosen: list[cuts.Cut]):
    """What does not change with the settings, with a leading axis of cuts."""
    batch = flat_of_many([cut.known for cut in chosen])
    rows = []
    for cut, queue in zip(chosen, queues(batch, Beliefs.of(batch), GUESS), strict=True):
        spare = (0, len(AGE_GROUPS) + 1 - len(queue.ages))
        ages, sizes = np.pad(queue.ages, spare), np.pad(queue.sizes, spare)
        rows.append((queue.pace, ages, sizes, *queue.coming(cut.horizon), cut.open_then))
    return jax.tree.map(lambda *each: np.array(each), *rows)


def cost(settings, pace, ages, sizes, slices, coming, came):
    mean, less = scenarios(pace, settings).moments(ages, sizes, slices[-1], 1.0, slices, coming)
    # Normal noise in place of the binomial makes the loss smooth in the settings.
    draws = jnp.maximum(mean + jnp.sqrt(jnp.maximum(mean - less, 0) + 1e-6) * NOISE, 0)
    error = jnp.log1p(came) - jnp.log1p(jnp.quantile(draws, CHANCES))
    return (WEIGHTS * jnp.maximum(CHANCES * error, (CHANCES - 1) * error)).mean()


OPTIMISER = optax.chain(
    optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.05, STEPS, 0.05))
)


@jax.jit
def improve(point, state, batch):
    def objective(point):
        costs = jax.vmap(cost, (None, 0, 0, 0, 0, 0, 0))(settings_at(point), *batch)
        return 10 * costs.mean() + RIDGE * sum((each**2).sum() for each in point)

    updates, state = OPTIMISER.update(jax.grad(objective)(point), state)
    return optax.apply_updates(point, updates), state


def sample_of(every: list[cuts.Cut]) -> list[cuts.Cut]:
    usable = [cut for cut in every if cut.open_then >= 0 and cut.corpus in SHARES]
    usable += cuts.steady_teams(600)
    # A far forecast has a larger loss, and must not drown the rest.
    chances = (
        cuts.chances(usable, SHARES) / np.maximum([cut.horizon / 120 for cut in usable], 1) ** 2
    )
    rows = np.random.default_rng(0).choice(len(usable), SAMPLE, p=chances / chances.sum())
    return [usable[row] for row in rows]


def learn_from(inputs) -> Settings:
    with jax.enable_x64(True):
        point, random = jax.tree.map(np.zeros_like, GUESS), np.random.default_rng(0)
        state = OPTIMISER.init(point)
        for _ in range(STEPS):
            rows = random.choice(len(inputs[-1]), BATCH)
            point, state = improve(point, state, jax.tree.map(lambda a, k=rows: a[k], inputs))
        learned = jax.device_get(settings_at(point))
    # The usual team's hazard is a line through the teams' own, on log scales.
    slope, level = np.polyfit(np.log1p(MIDDLES), inputs[0].log_hazard[:, -1].mean(axis=0), 1)
    return learned._replace(hazard=float(np.exp(level)), ageing=-float(slope))


def learn(every: list[cuts.Cut]) -> Settings:
    return learn_from(inputs_of(sample_of(every)))


def write(settings: Settings) -> None:
    rows = [
        f' "{name}": {json.dumps(np.round(value, 3).tolist())}'
        for name, value in settings._asdict().items()
    ]
    path = Path(jr.__file__).parent / "forecasting/closing.json"
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", type=Path)
    write(learn(cuts.every(parser.parse_args().exports)))
