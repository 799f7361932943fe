"""The distribution of one log's future failure rate, from the filter's final state.

The filter's members are averaged, with weights from their discounted likelihood and their earlier
forecasts of this log. A member's future log rate is normal, and is represented by nine quantile
paths on steps that lengthen with distance. This is the comonotonic approximation to a sum of
lognormals (Dhaene and others, 2002). The paths are then merged into a few gamma distributions by
matching moments. Every answer comes from the same paths, so the answers agree with each other.

Time is in lengths of the log. Paths have the shape (step, score, member), where a score is a standard
normal deviate. A merged mixture has the shape (component,).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.forecasting._filter import Members, State, filtered, observe, predict
from jaxrel.forecasting._forecasters import STEPS
from jaxrel.forecasting._windows import EDGES

COMPONENTS = 12
_SCORES = np.linspace(-3.0, 3.0, 9)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 1.7) / np.exp(-(_SCORES**2) / 1.7).sum()
_BLUR = 1 - _SCORE_WEIGHTS @ _SCORES**2  # the normal's variance that these scores do not capture
_MOST_RISE = 4.0  # of a path's log rate above the present one, to bound the lognormal's mean

# Members are also scored on forecasts this far ahead, from four recent times for each horizon.
RECORD_HORIZONS = np.array([0.05, 0.15, 0.35])
_RECORD_ENDS = 1 - RECORD_HORIZONS[:, None] * np.arange(4) * np.array([[1.0], [0.7], [0.3]])
_RECORD_FROM, _RECORD_TO = (
    np.abs(EDGES - ends.reshape(-1, 1)).argmin(axis=1)
    for ends in (_RECORD_ENDS - RECORD_HORIZONS[:, None], _RECORD_ENDS)
)


class Prior(NamedTuple):
    """What is believed before seeing a log. Arrays have one entry for each member."""

    members: Members
    log_weight: Array
    evidence: Array  # the weight of the latest window's log-likelihood
    forgetting: Array  # how fast that weight falls with age
    record: Array  # the weight of the scores at the horizon asked for
    reach: Array  # added to the log weight, for each e-fold of the horizon
    future_variance: Array  # of further steps in the base, which even a curve may take
    future_decline: Array
    spread: Array  # a factor on the future's standard deviation
    skew: Array


class Belief(NamedTuple):
    """Each member after the last window, and its log weight at each of `RECORD_HORIZONS`."""

    state: State
    log_weights: Array


class Paths(NamedTuple):
    """(step, member): the log rate is about ``centre + spread·z`` for a standard normal z."""

    centre: Array
    spread: Array  # chosen so that the log rate's integral has the right variance
    own_centre: Array
    own_spread: Array  # of that step's rate alone


class GammaMixture(NamedTuple):
    """Components along the last axis."""

    weight: Array
    mean: Array
    shape: Array


def believe(prior: Prior, edges: Array, counts: Array) -> Belief:
    states, logliks = filtered(prior.members, edges, counts)
    recency = jnp.exp(-prior.forgetting * (1 - edges[1:, None]))
    running = jnp.concatenate([jnp.zeros(1), counts.cumsum()])
    start, stop = edges[_RECORD_FROM, None], edges[_RECORD_TO, None]
    then = jax.tree.map(lambda field: field[_RECORD_FROM - 1], states)
    moved, reading, _ = predict(prior.members, then, start, stop)
    came = (running[_RECORD_TO] - running[_RECORD_FROM])[:, None]
    record = observe(moved, reading, stop - start, came)[1]
    record = record.reshape(len(RECORD_HORIZONS), -1, record.shape[-1]).mean(axis=1)
    evidence = prior.evidence * (recency * logliks).sum(axis=0)
    last = jax.tree.map(lambda field: field[-1], states)
    return Belief(last, prior.log_weight + evidence + prior.record * record)


def weights(prior: Prior, belief: Belief, horizon: Array) -> Array:
    """Each member's weight at a horizon. They add up to 1."""
    place = jnp.interp(horizon, RECORD_HORIZONS, np.arange(len(RECORD_HORIZONS), dtype=float))
    nearness = jnp.maximum(1 - jnp.abs(place - np.arange(len(RECORD_HORIZONS))), 0.0)
    logs = (nearness[:, None] * belief.log_weights).sum(axis=0)
    return jax.nn.softmax(logs + prior.reach * jnp.log1p(jnp.minimum(horizon, 2.0)))


def paths(prior: Prior, belief: Belief, steps: int = len(STEPS) - 1) -> Paths:
    """The comonotonic approximation to a sum of lognormals: one z drives every step of a path."""
    members = prior.members._replace(
        level_variance=prior.members.level_variance + prior.future_variance,
        decline=prior.members.decline + prior.future_decline,
    )

    def step(
        carry: tuple[State, tuple[Array, ...]], window: tuple[Array, Array]
    ) -> tuple[tuple[State, tuple[Array, ...]], Paths]:
        # ``total`` is the variance of the log rate integrated so far; the rest, its covariances.
        (state, (total, base, slope, burst)), (start, stop) = carry, window
        state, reading, move = predict(members, state, 1 + start, 1 + stop)
        base = base + move.carried * slope
        slope, burst = move.slope_kept * slope, move.burst_kept * burst
        width, mean, variance = stop - start, reading.mean(state), reading.variance(state)
        grown = total + 2 * width * (base + reading.share * burst) + width**2 * variance
        spread = (jnp.sqrt(grown) - jnp.sqrt(total + 1e-30)) / width
        with_base, with_slope, with_burst = reading.covariances(state)
        shared = base + width * with_base, slope + width * with_slope, burst + width * with_burst
        centre = mean + jnp.minimum(variance - spread**2, 2.0) / 2
        row = Paths(centre, prior.spread * spread, mean, prior.spread * jnp.sqrt(variance))
        return (state, (grown, *shared)), row

    first: tuple[State, tuple[Array, ...]] = (belief.state, (jnp.zeros_like(prior.log_weight),) * 4)
    return jax.lax.scan(step, first, (jnp.array(STEPS[:steps]), jnp.array(STEPS[1 : steps + 1])))[1]


def log_rates(prior: Prior, centre: Array, spread: Array) -> Array:
    """(step, score, member): the paths themselves."""
    scores = _SCORES[:, None] + prior.skew * (_SCORES[:, None] ** 2 - 1)
    logs = centre[:, None] + spread[:, None] * scores
    return jnp.clip(logs, -200.0, logs[0] + _MOST_RISE)


def mean_rate(prior: Prior, belief: Belief, future: Paths, horizon: Array) -> GammaMixture:
    """The law of the mean rate over the next ``horizon``; at 0, of the rate now."""
    spent = _time_spent(horizon, len(future.centre))
    shares = jnp.where(horizon > 0, spent / jnp.maximum(horizon, 1e-300), STEPS[: len(spent)] == 0)
    rates = jnp.exp(log_rates(prior, future.centre, future.spread))
    return pooled(weights(prior, belief, horizon), (shares[:, None, None] * rates).sum(axis=0))


def step_rates(prior: Prior, belief: Belief) -> GammaMixture:
    """The law of the rate in each step."""
    future = paths(prior, belief)
    rates = jnp.exp(log_rates(prior, future.own_centre, future.own_spread))
    at_start = jax.vmap(lambda start, values: pooled(weights(prior, belief, start), values))
    return at_start(STEPS[:-1], rates)


def next_gap(prior: Prior, belief: Belief, gap: Array, typical: Array) -> Array:
    """The log chance of no failure within ``gap``, and the log density of the first one there."""
    future = paths(prior, belief)
    logs, spent = log_rates(prior, future.centre, future.spread), _time_spent(gap, len(STEPS) - 1)
    weight = _SCORE_WEIGHTS[:, None] * weights(prior, belief, typical)
    survival = jnp.log(weight) - (spent[:, None, None] * jnp.exp(logs)).sum(axis=0)
    log_rate = logs[jnp.sum(STEPS[1:-1] < gap)]
    return jax.nn.logsumexp(jnp.stack([survival, survival + log_rate]), axis=(1, 2))


def _time_spent(horizon: Array, steps: int) -> Array:
    return jnp.clip(horizon - STEPS[:steps], 0.0, np.append(np.diff(STEPS[:steps]), np.inf))


def pooled(member_weights: Array, values: Array) -> GammaMixture:
    """Merge (score, member) values into a few gamma laws, keeping the mean and the variance."""
    logs = jnp.log(values)
    rise = jnp.asarray(jnp.gradient(logs, _SCORES[1] - _SCORES[0], axis=0))
    blur = (_BLUR * jnp.minimum(rise**2, 4.0)).ravel()
    weight, logs = (_SCORE_WEIGHTS[:, None] * member_weights).ravel(), logs.ravel()
    # Rates too low to give a failure in any horizon need not be told apart.
    place = jnp.maximum(logs, jnp.log((weight * values.ravel()).sum()) - 9.0)
    centre = (weight * place).sum()
    deviation = jnp.sqrt((weight * (place - centre) ** 2).sum() + 1e-12)
    place = jnp.clip((place - centre) / deviation / 6 + 0.5, 0.0, 1.0) * (COMPONENTS - 1)
    parts = weight * jnp.maximum(1 - jnp.abs(place - np.arange(COMPONENTS)[:, None]), 1e-30)
    relative = values.ravel() * jnp.exp(blur / 2 - centre)
    total = parts.sum(axis=1)
    mean = (parts * relative).sum(axis=1) / total
    square = (parts * relative**2 * (1 + blur)).sum(axis=1) / total
    shape = 1 / jnp.clip(square / (mean**2 + 1e-250) - 1, 1e-9, 4.0)
    return GammaMixture(total, mean * jnp.exp(centre), shape)
