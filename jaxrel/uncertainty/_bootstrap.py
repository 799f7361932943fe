"""The parametric bootstrap: simulate from each fit, and fit again in the same way.

Intervals are Efron's percentile intervals, and the test of fit is Cramér and von Mises's. All the
replicates of many series are one batch, and their answers are (..., series, replicate).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxrel._errors import JaxrelError, check_whole
from jaxrel._status import CODES, Status
from jaxrel._typing import Array, Values
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._driver import estimate_batch
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._joint import JointProblem
from jaxrel.estimation._limits import toward_limit
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState
from jaxrel.uncertainty._lanes import values
from jaxrel.uncertainty._quantities import Quantity
from jaxrel.uncertainty._simulation import draw, generator

_AT_ONCE = 100_000  # replicates held in memory


class GoodnessOfFit(NamedTuple):
    """A Cramér-von Mises test. A small p says that the model does not describe the data.

    Attributes:
        statistic: The distance between the cumulative failures seen and expected.
        p_value: The share of replicates at least as distant from their own fit.
        replicates: How many replicates could be fitted, and so were used.
        on_edge: How many of those were ``at-bound`` or ``at-limit``.
    """

    statistic: Values
    p_value: Values
    replicates: Values
    on_edge: Values


def replicate(
    estimates: Estimates, rows: np.ndarray, random: np.random.Generator, cluster: object = None
) -> Estimates:
    """One replicate for each of ``rows``, which may repeat."""
    parents = estimates.take(rows)
    recipe, weights = parents.recipe, getattr(parents.recipe.objective, "weights", None)
    recipe.model.require_hazard("histories to simulate for a bootstrap")
    if parents.batch.priors is not None:
        raise JaxrelError(
            'A pooled fit is biased on purpose, which a bootstrap would double; use method="profile".'
        )
    if recipe.one_step:
        raise JaxrelError(
            "A one-step estimate cannot be repeated on other data; use method='wald'."
        )
    if isinstance(weights, np.ndarray | tuple) and parents.batch.counts is None:
        raise JaxrelError(
            "Replicates differ in length, so give the weights as a name or a function."
        )
    if recipe.coupling:
        return _joint_replicates(JointProblem(recipe.model, recipe.coupling), random)
    return estimate_batch(
        recipe, draw(parents.model, parents.points, parents.batch, random), cluster
    )


def _joint_replicates(joint: JointProblem, random: np.random.Generator) -> Estimates:
    """All the series are drawn and fitted together, as often as any one of them is asked for."""
    members, size = joint.coupling.members, len(joint.batch)
    order = np.argsort(members, kind="stable")
    lane = np.empty_like(members)
    lane[order] = np.arange(len(members)) - np.searchsorted(members[order], members[order])
    optimum, copies = joint.coupling.point[:, None], lane.max() + 1
    parents = joint.fits(toward_limit(joint.axes, optimum)).take(np.tile(np.arange(size), copies))
    batch = draw(parents.model, parents.points, parents.batch, random)
    found = joint.minimize(np.repeat(optimum, copies, axis=1), batch)
    fits = joint.fits(toward_limit(joint.axes, found.point), batch).take(lane * size + members)
    fits.optima.code[fits.ok & ~found.stationary[lane]] = CODES[Status.NOT_CONVERGED]
    return fits


def summarise(
    estimates: Estimates, replicates: int, seed: object, shape: tuple[int, ...],
    measure: Callable[[Estimates, np.ndarray], np.ndarray],
) -> np.ndarray:  # fmt: skip
    """``measure(replicates, their parents' rows)`` as (*shape, series, replicate)."""
    replicates, random = check_whole("replicates", replicates, least=2), generator(seed)
    result = np.full((*shape, len(estimates), replicates), np.nan)
    sound, step = np.flatnonzero(estimates.ok), max(_AT_ONCE // replicates, 1)
    for first in range(0, len(sound), step):
        rows = np.repeat(sound[first : first + step], replicates)
        measured = measure(replicate(estimates, rows, random), rows)
        result[..., sound[first : first + step], :] = measured.reshape(*shape, -1, replicates)
    return result


def percentiles(
    estimates: Estimates,
    quantity: Quantity,
    arguments: np.ndarray,
    shares: np.ndarray,
    replicates: int,
    seed: object,
) -> np.ndarray:
    """(share, case, series). Order statistics, because infinity cannot be interpolated."""
    random = generator(seed).spawn(1)[0]

    def measure(fits: Estimates, rows: np.ndarray) -> np.ndarray:
        noise = random.standard_normal(len(rows)) if quantity.noisy else None
        return values(fits, quantity, arguments[..., rows], noise)

    drawn = np.sort(summarise(estimates, replicates, seed, arguments.shape[1:2], measure), axis=-1)
    count = (~np.isnan(drawn)).sum(axis=-1, keepdims=True)
    places = np.clip(np.round(shares * (count + 1)).astype(int) - 1, 0, np.maximum(count - 1, 0))
    return np.moveaxis(np.take_along_axis(drawn, places, axis=-1), -1, 0)


def goodness_of_fit(estimates: Estimates, replicates: int, seed: object) -> tuple[np.ndarray, ...]:
    """The fields of `GoodnessOfFit`, for each series."""

    def measure(fits: Estimates, rows: np.ndarray) -> np.ndarray:
        return np.stack([_distance(fits), fits.ok & (fits.optima.code != CODES[Status.CONVERGED])])

    statistic = _distance(estimates)
    drawn, edge = summarise(estimates, replicates, seed, (2,), measure)
    used = (~np.isnan(drawn)).sum(axis=-1)
    p_value = ((drawn >= statistic[:, None]).sum(axis=-1) + 1) / (used + 1)
    return (statistic, np.where(used > 0, p_value, np.nan), used, (edge == 1).sum(axis=-1))


def _distance(estimates: Estimates) -> np.ndarray:
    def work(chunk: Chunk) -> np.ndarray:
        series, points = chunk.series, estimates.points[:, chunk.rows]
        flat = chunk.run(_expected_by_row, (estimates.model,), chunk.all, points).T
        expected = np.where(series.valid, flat[:, :-1], 0.0)
        expected /= (expected.sum(axis=1) + flat[:, -1])[:, None]
        share, found = expected.cumsum(axis=1), series.failures[:, None]
        if series.counts is None:
            gaps = np.where(series.valid, share - (np.arange(series.capacity) + 0.5) / found, 0.0)
            return (gaps**2).sum(axis=1) + 1 / (12 * series.failures)
        seen = np.hstack([series.seen[:, 1:], found])
        return np.sum(found * (seen / found - share) ** 2 * expected, axis=1)

    return estimates.each(work, repeats=0.1)


def _expected_by_row(model: ModelSpec, series: Series, point: Array) -> Array:
    """The failures expected in each row, and then in the time after the last."""
    process, rows = model.process_at(point, series), series.rows()
    append = jax.numpy.append
    start = append(rows.start, series.last)
    width = append(rows.stop - rows.start, series.end - series.last)
    since = HistoryState(start, append(rows.seen, series.failures), start)
    if series.counts is None:
        return jax.vmap(process.exposure)(since, width)
    return jax.vmap(process.count)(since, width).mean
