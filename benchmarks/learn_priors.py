"""Learn the outlook's priors from real logs, by gradient descent through the filter.

    python benchmarks/learn_priors.py EXPORTS

writes jaxrel/forecasting/priors.json. cuts.py says how EXPORTS is laid out.
"""

import argparse
import itertools
import json
from pathlib import Path

import cuts
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

from jaxrel.data._histories import flat_of_many
from jaxrel.data._seasons import batch_seasons, worked
from jaxrel.forecasting import _drift as drift
from jaxrel.forecasting import _projection as projection
from jaxrel.forecasting._windows import TRAITS, windows

STEPS, BATCH = 1100, 128
SHARES = {
    "releases": 0.27, "components": 0.07, "projects": 0.16, "young projects": 0.09,
    "two days ahead": 0.01, "musa": 0.13, "phases": 0.03, "simulated": 0.4,
}  # fmt: skip
FUTURE_STEPS = 13  # enough for three lengths of the log
TAILS = 0.15  # the weight of the log score, which keeps the wide intervals honest
RIDGE = 2e-4
WIDER = 1.08  # the drifting rates are widened by this, as a new project is less like the rest


def first_guess() -> pd.DataFrame:
    """Eighteen drifting rates, six Weibull curves, two Pareto curves and a constant rate."""
    drifting = [
        {
            "level_variance": level, "slope_variance": slope, "reversion": reversion, "decline": -1,
            "burst_variance": burst, "burst_decay": decay, "first_slope_variance": slope + 2,
            "shift": shift,
        }
        for level, (slope, reversion, shift), (burst, decay) in itertools.product(
            [0.1, 1.0], [(1, 3, 3.0), (9, 2, 0.3), (30, 8, 3.0)], [(0.05, 100), (0.3, 25), (0.8, 150)]
        )
    ]  # fmt: skip
    weibull = [
        {"first_slope": -2 * k, "first_slope_variance": (1.5 * k) ** 2, "shift": 1e-6, "power": k, "onset": k}
        for k in (0.55, 0.75, 1, 1.35, 1.8, 2.4)
    ]  # fmt: skip
    pareto = [{"first_slope": -0.8, "first_slope_variance": 0.5, "shift": s} for s in (0.03, 0.3)]
    constant = {"first_slope_variance": 1e-3, "shift": 1, "power": 1}
    table = pd.DataFrame([*drifting, *weibull, *pareto, constant])
    return table.fillna({"power": 1e-3, "onset": 1, "burst_decay": 1}).fillna(0).assign(
        log_weight=0, evidence=0.7, forgetting=0.7, record=0.2, reach=0, future_variance=0.05,
        future_decline=0, spread=1, skew=0,
    )  # fmt: skip


GUESS = first_guess()
DRIFTS = (GUESS.level_variance > 0).to_numpy()
LEARNED = [name for name in GUESS if name not in ("power", "onset")]
COMMON = ["evidence", "forgetting", "record"]  # one value for all, or members would not compare
OF_CURVES = ["log_weight", "reach", "future_variance", "spread", "skew", "first_slope_variance"]
SCALES = {
    "decline": 2, "first_slope": 2, "log_weight": 3, "reach": 2, "future_decline": 2, "skew": 0.1,
    "spread": 0.3,
}  # fmt: skip


def settings(changes):
    """Each setting as (1 + trait, member): the first guess moved by what was learned, and the effects."""
    result = {}
    for name in GUESS:
        move = jnp.zeros((1 + len(TRAITS), len(GUESS)))
        if change := changes.get(name):
            move += change["all"][:, :1]  # a column for drifts, and one for curves
            if name not in COMMON:
                # A trait moves all members of a kind alike, except in their weights.
                own = change["own"].at[1:].multiply(name == "log_weight")
                move = jnp.where(DRIFTS, move, change["all"][:, 1:]) + own
                move *= SCALES.get(name, 1) * (DRIFTS | (name in OF_CURVES))
        guess = GUESS[name].to_numpy(float)
        plain = guess + move[0] if name in drift.SIGNED else guess * jnp.exp(move[0])
        result[name] = move.at[0].set(plain)
    return result


def law(table, edges, counts, traits, horizon):
    prior = drift.prior_from(table, traits)
    belief = projection.believe(prior, edges, counts)
    rate = projection.mean_rate(
        prior, belief, projection.paths(prior, belief, FUTURE_STEPS), horizon
    )
    weight, mean, shape = drift.with_constant_rate(rate, counts.sum())
    return weight + 1e-100, mean * horizon + 1e-9, jnp.minimum(shape, 1e5)


def cost(table, edges, counts, traits, horizon, came):
    """The ranked probability score on log(1 + count), and a little log score for the tails."""
    weight, mean, shape = law(table, edges, counts, traits, horizon)
    chances = jax.scipy.stats.nbinom.logpmf(came, shape, shape / (shape + mean))
    knots = np.unique(np.round(np.expm1(np.arange(0, 7.4, 0.12))))
    widths, limit = np.diff(np.log1p(knots)), (knots[:-1] + knots[1:] + 1)[:, None] / 2
    # Camp and Paulson's approximation to the negative binomial, which has derivatives.
    root = jnp.cbrt(mean / limit)
    z = (
        (1 - 1 / (9 * limit) - root * (1 - 1 / (9 * shape)))
        * 3
        / jnp.sqrt(root**2 / shape + 1 / limit)
    )
    below = (weight * jax.scipy.stats.norm.cdf(z)).sum(axis=1)
    passed = jnp.clip((np.log1p(knots[1:]) - jnp.log1p(came)) / widths, 0, 1)
    ranked = (widths * (below**2 - 2 * below * passed + passed)).sum()
    return ranked - TAILS * jax.nn.logsumexp(chances + jnp.log(weight))


OPTIMISER = optax.chain(
    optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.05, STEPS, 0.01))
)


@jax.jit
def improve(changes, state, *batch):
    def objective(changes):
        ridge = RIDGE * sum((leaf**2).sum() for leaf in jax.tree.leaves(changes))
        return jax.vmap(cost, (None, 0, 0, 0, 0, 0))(settings(changes), *batch).mean() + ridge

    updates, state = OPTIMISER.update(jax.grad(objective)(changes), state)
    return optax.apply_updates(changes, updates), state


def inputs_of(chosen: list[cuts.Cut]) -> tuple[np.ndarray, ...]:
    batch = flat_of_many([cut.known for cut in chosen])
    found = windows(batch, seasons := batch_seasons(batch))
    horizon = worked(seasons, np.array([cut.horizon for cut in chosen])) / found.length
    came = np.array([cut.came for cut in chosen], float)
    return found.edges, found.counts, found.traits, horizon, came


def learn(chosen: list[cuts.Cut]) -> dict[str, np.ndarray]:
    inputs = inputs_of(chosen)
    chances = cuts.chances(chosen, SHARES) * (inputs[3] < 3)
    with jax.enable_x64(True):
        sizes = {"all": 2, "own": len(GUESS)}
        zeros = {part: np.zeros((1 + len(TRAITS), size)) for part, size in sizes.items()}
        changes = dict.fromkeys(LEARNED, zeros)
        state, random = OPTIMISER.init(changes), np.random.default_rng(0)
        for _ in range(STEPS):
            rows = random.choice(len(chances), BATCH, p=chances / chances.sum())
            changes, state = improve(changes, state, *(column[rows] for column in inputs))
        table = {name: np.array(value) for name, value in settings(changes).items()}
    table["spread"][0, DRIFTS] *= WIDER
    return table


def write(table: dict[str, np.ndarray]) -> None:
    rows = [
        f' "{name}": {json.dumps([[float(f"{v:.4g}") for v in row] for row in values])}'
        for name, values in sorted(table.items())
    ]
    Path(drift.__file__).with_name("priors.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", type=Path)
    write(learn(cuts.every(parser.parse_args().exports)))


if __name__ == "__main__":
    main()
