"""A whole fit in one kernel: ranking the starts, Newton's steps from each, the values in a limit, and the status.

It takes the same steps as `_multistart` and `_optima` do from the host, without Python between them. It settles
only plain cases. A series whose search drifts, stalls or ends at no single optimum is *deferred* to the host, so
the two routes give the same results.

Everything here is of one series, and is traced. Where the status rules want a last axis for the series, it has length 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._tolerances import NODES_AGREE
from jaxrel._typing import Array, Scalar
from jaxrel.data._series import Series
from jaxrel.estimation._by_nodes import EXACT_NODES, by_nodes
from jaxrel.estimation._limits import (
    far_on_a_ridge,
    further_on,
    in_the_limit,
    toward_limit,
)
from jaxrel.estimation._multistart import (
    CLOSE_ON_SKETCH,
    MOST_RIVALS,
    has_one_optimum,
    is_faithful,
    merit,
    starts_to_follow,
)
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._status_rules import judge, screen
from jaxrel.graphs._tools import hoisted
from jaxrel.models._model import ModelSpec
from jaxrel.models._special import log_gamma
from jaxrel.solvers._newton import Box, Solution
from jaxrel.solvers._traced_newton import Contest, best_traced


class WholeFit(NamedTuple):
    """What the kernel's rows hold."""

    deferred: np.ndarray  # 1 for a series that is left to the host
    code: np.ndarray
    loss: np.ndarray
    loglik: np.ndarray
    point: np.ndarray
    params: np.ndarray

    @staticmethod
    def rows(model: ModelSpec) -> int:
        return 4 + len(model.axes) + len(model.layout)

    @classmethod
    def of(cls, flat: np.ndarray, model: ModelSpec) -> "WholeFit":
        split = 4 + len(model.axes)
        return cls(flat[0], flat[1].astype(int), flat[2], flat[3], flat[4:split], flat[split:])


def whole_fit(problem: Problem, series: Series, start: Array, *sketch: Array) -> Array:
    """``start`` serves a problem that has one optimum; any other follows its own starts.

    ``sketch``, if any, is the edges of a short stand-in for the series, and its repeats or counts.
    """
    axes, layout = problem.axes, problem.model.layout
    constant: Scalar = 0.0
    occupied: Scalar = series.failures
    if series.counts is not None:
        series = series._replace(seen=series.counts.cumsum() - series.counts)
        constant, occupied = series.total(
            lambda rows: (log_gamma(rows.counts + 1), 1.0 * (rows.counts > 0))
        )
    searched, exact = by_nodes(problem, series.kind), by_nodes(problem, series.kind, EXACT_NODES)
    found, is_settled = _search(searched, series, start, sketch)
    ended = _with_last_axis(found)

    near = toward_limit(axes, ended.point)[:, 0]
    loss, process = exact.solved(near, series)
    beyond = exact.solved(further_on(axes, ended.point, 0.0)[:, 0], series)[1]
    params = in_the_limit(layout.flat(process.params()), layout.flat(beyond.params()))
    log_ratio = process.log_size() - jnp.log(series.magnitude)
    free = np.ones((len(axes), 1), dtype=bool)
    verdict = judge(problem, ended, free, params[:, None], loss, log_ratio, series.edges[1])

    is_plain = (
        is_settled
        & found.stationary
        & found.definite
        & ~found.drift.any()
        & ~far_on_a_ridge(axes, ended.point).any()
        & (loss <= found.value + 1e-6)  # or the formula fails on the way to the limit
        & (verdict.reason[0] == 0)
        & (occupied >= len(problem.model.axes))
        & (screen(series, series.last, len(problem.model.axes)) == 0)
    )
    if exact != searched:
        is_plain &= jnp.abs(searched.solved(near, series)[0] - loss) < NODES_AGREE
    point = jnp.append(log_ratio, found.point) if problem.concentrated else found.point
    loglik = -loss - constant
    return jnp.hstack([~is_plain, verdict.code, loss, loglik, point, verdict.params[:, 0]])


def _search(
    problem: Problem, series: Series, start: Array, sketch: tuple[Array, ...]
) -> tuple[Solution, Array]:
    """The best optimum, and whether the search can be trusted to have found it."""
    box = Box(*np.array([axis.inset() for axis in problem.axes]).T)
    if not sketch:
        whole = _from_starts(problem, series, box, start)
        return whole.best, whole.settled
    rough = _from_starts(problem, _stand_in(series, *sketch), box, start)
    last = best_traced(
        _loss_on(problem, series), lambda _: rough.best.point, 1, box, lambda end: end.value
    )
    is_clear = (rough.lead >= CLOSE_ON_SKETCH[series.kind]) & ~rough.best.drift.any()
    is_close = is_faithful(problem, series.kind, rough.best, last.first, last.best)
    return last.best, rough.settled & last.settled & is_clear & is_close


def _stand_in(series: Series, edges: Array, amounts: Array) -> Series:
    short = Series(edges, np.array(len(amounts)), series.failures, series.end)
    return short._replace(repeats=amounts) if series.counts is None else short.with_counts(amounts)


def _loss_on(problem: Problem, series: Series) -> Callable[[Array], Array]:
    return hoisted(lambda point: problem.solved(point, series)[0], jnp.zeros(len(problem.axes)))


def _from_starts(problem: Problem, series: Series, box: Box, given: Array) -> Contest:
    loss, starts = _loss_on(problem, series), np.clip(starts_to_follow(problem).T, *box)
    ranks: Array = np.zeros(1)
    if has_one_optimum(problem):
        starts = jnp.clip(given, *box)[None]
    if len(starts) > 1:
        values = jax.vmap(loss)(starts)
        values = jnp.where(jnp.isfinite(values), values, jnp.inf)
        # Each start's rank is the number ahead of it, with ties in the chart's order.
        ahead = jnp.where(
            np.tri(len(starts), k=-1, dtype=bool),
            values <= values[:, None],
            values < values[:, None],
        )
        ranks = (1.0 * ahead).sum(axis=1)

    def start_at(rank: Array) -> Array:
        return jnp.where((ranks == rank)[:, None], starts, 0.0).sum(axis=0)

    count = len(starts) if problem.rugged else min(len(starts), 1 + MOST_RIVALS)
    return best_traced(
        loss, start_at, count, box, lambda end: merit(problem, _with_last_axis(end))[0]
    )


def _with_last_axis(found: Solution) -> Solution:
    return jax.tree.map(lambda leaf: leaf[..., None], found)
