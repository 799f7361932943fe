"""Multistart local search, for a model that comes with its own starts.

The best start is followed to its end first. Each other start is then followed until it ends, or is seen
to be converging to the same place. A large batch is searched on a sketch, which is a few weighted points
that stand for its data, and a series whose sketch proves unfaithful is searched again in full.

``which`` picks series from a chunk. Boxes and points are (coordinate, series).
"""

from collections.abc import Callable

import jax
import numpy as np

from jaxrel._typing import Array, namespace
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import Kind
from jaxrel.data._sketch import BINS, coarse, sketch, widened
from jaxrel.estimation._by_nodes import by_nodes
from jaxrel.estimation._limits import walled
from jaxrel.estimation._problem import Problem
from jaxrel.solvers._newton import ITERATIONS, Box, Derivatives, Solution, minimize, put, take

_RIVAL = 4.0  # how far apart two optima on a sketch of counts must be, for their order to hold
MOST_RIVALS = 7
LARGE = {Kind.TIMES: 200_000, Kind.COUNTS: 100_000}  # rows, from which a job repays more compiling
_FEWEST_MERGED = 10_000  # intervals, from which a second search repays its Python
PILOT = 32  # series that are fitted first, to find a start for the rest
_FAITHFUL = 0.01  # a sketch is trusted if its log-likelihood is this close to the true one
# A second optimum this close to the best on a sketch may be the best on the data.
CLOSE_ON_SKETCH = {Kind.TIMES: 10 * _FAITHFUL, Kind.COUNTS: _RIVAL}

# (problem, chunk, which series, starts, box, the derivatives there, the best so far) -> where it ends
LocalSearch = Callable[
    [Problem, Chunk, np.ndarray, np.ndarray, Box, Derivatives, Solution | None], Solution
]


def newton(
    problem: Problem, chunk: Chunk, which: np.ndarray, start: np.ndarray, box: Box, first: Derivatives,
    known: Solution | None,
) -> Solution:  # fmt: skip
    return minimize(problem.on(chunk, which), start, box, first, known=known)


def best_of_own(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, local: LocalSearch
) -> Solution:
    """A large job is searched on a sketch of its data, and by quadrature where that is quicker.

    Only the last steps are then taken on the data, and on their exact likelihood.
    """
    if not _repays_a_sketch(problem, chunk):
        return _from_starts(problem, chunk, which, box, local)[0]
    kind = chunk.series.kind
    short = (coarse if kind == Kind.COUNTS else sketch)(chunk.series)
    # Padded to the same width, merged counts need no kernel of their own.
    brief = chunk._replace(
        series=short if chunk.optimised else widened(short, chunk.series.capacity)
    )
    quick = by_nodes(problem, kind)
    rough, contested = _from_starts(quick, brief, which, box, local, CLOSE_ON_SKETCH[kind])

    def polished(problem: Problem, start: Array) -> tuple[Solution, Array]:
        first = problem.evaluate(chunk, which, start)[0]
        return local(problem, chunk, which, np.asarray(start), box, first, None), first.value

    best, on_data = polished(quick, rough.point)
    is_safe = is_faithful(problem, kind, rough, on_data, best) & ~contested
    if quick != problem:
        best = polished(problem, best.point)[0]
    if (again := np.flatnonzero(~is_safe | ~best.stationary | rough.drift.any(axis=0))).size:
        put(best, again, _from_starts(problem, chunk, *take((which, box), again), local)[0])
    return best


def is_faithful(
    problem: Problem, kind: Kind, rough: Solution, on_data: Array, polished: Solution
) -> Array:
    """Whether a sketch stood for its series. ``on_data`` is the true loss at the sketch's optimum."""
    if kind == Kind.TIMES:
        return namespace(on_data).abs(on_data - rough.value) < _FAITHFUL
    # Merged counts have another likelihood altogether, so only the two optima can be compared.
    is_near = (on_data - polished.value < _RIVAL / 2) | has_one_optimum(problem)
    return is_near & polished.definite & ~polished.drift.any(axis=0)


def followed(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, starts: np.ndarray, steps: int = ITERATIONS
) -> Solution:  # fmt: skip
    """Newton's steps from (coordinate, start, series), with the lanes in the same order."""
    owner = np.tile(np.arange(len(which)), starts.shape[1])
    limits = take(box, owner)
    starts = np.clip(starts.reshape(len(starts), len(owner)), *limits)
    return minimize(problem.on(chunk, which[owner]), starts, limits, iterations=steps)


def _repays_a_sketch(problem: Problem, chunk: Chunk) -> bool:
    series = chunk.series
    if series.kind == Kind.MIXED or series.start is not None or series.covariates is not None:
        return False
    is_free = series.kind == Kind.COUNTS and not chunk.optimised  # of a second compilation
    is_large = series.size.sum() > (_FEWEST_MERGED if is_free else LARGE[series.kind])
    return bool(is_large) and can_be_sketched(problem, series.kind, np.asarray(series.size))


def can_be_sketched(problem: Problem, kind: Kind, sizes: np.ndarray) -> bool:
    """With a gain: making a sketch costs about as much as evaluating a cheap model twice."""
    return bool(
        (kind == Kind.TIMES or (kind == Kind.COUNTS and sizes.min() >= 3 * BINS))
        and problem.model.process.exchangeable
        and problem.objective._sums_failures
        and problem.model.observation is None
        and sizes.mean() * min(len(problem.axes), 2) ** 2 > 300
    )


def own_starts(problem: Problem) -> np.ndarray:
    """The chart's, as (coordinate, start), with a multiplier that expects the failures seen."""
    grid = np.array(problem.model.chart.starts, dtype=float).T
    return np.pad(grid, [(len(problem.axes) - len(grid), 0), (0, 0)])


def has_one_optimum(problem: Problem) -> bool:
    return problem.model.unimodal and problem.objective._is_likelihood and problem.concentrated


def starts_to_follow(problem: Problem) -> np.ndarray:
    return own_starts(problem)[:, : 1 if has_one_optimum(problem) else None]


def _from_starts(
    problem: Problem,
    chunk: Chunk,
    which: np.ndarray,
    box: Box,
    local: LocalSearch,
    close: float = 0.0,
) -> tuple[Solution, np.ndarray]:
    """Follow the best start, and then the others until they close in on where it led.

    Also says where another optimum came within ``close`` of the best.
    """
    grid, size = starts_to_follow(problem), len(which)
    if has_one_optimum(problem) and size >= 8 * PILOT and local is newton:
        return _from_pilot(problem, chunk, which, box), np.zeros(size, dtype=bool)
    count, owner = grid.shape[1], np.tile(np.arange(size), grid.shape[1])
    starts = np.clip(np.repeat(grid, size, axis=1), *take(box, owner))
    # Derivatives in two or more coordinates cost several times the value, and few starts need them.
    is_large = len(grid) > 1 and chunk.optimised and len(chunk.rows) >= 256
    at_starts = None if is_large else problem.evaluate(chunk, which[owner], starts)[0]
    if at_starts is None:
        values = problem.values(chunk, which[owner], starts)[0]
    else:
        values = np.where(at_starts.finite, at_starts.value, np.inf)
    values = np.where(np.isfinite(values), values, np.inf).reshape(count, size)
    ranked = np.argsort(values, axis=0, kind="stable") * size + np.arange(size)

    def pursued(lanes: np.ndarray, best: Solution | None = None) -> Solution:
        series = owner[lanes]
        limits, known = take((box, best), series)
        start = starts[:, lanes]
        first = take(at_starts, lanes) or problem.evaluate(chunk, which[series], start)[0]
        return local(problem, chunk, which[series], start, limits, first, known)

    best, contested = pursued(ranked[0]), np.zeros(size, dtype=bool)
    if count == 1:
        return best, contested
    # How good a start is says little of where it leads, so none is passed over for its value.
    rivals = ranked[1 : None if problem.rugged else 1 + MOST_RIVALS]
    rivals = rivals[np.isfinite(values.ravel()[rivals])]
    if rivals.size:
        others = pursued(rivals, best)
        # Rounded, so that of the starts that reach one optimum the same one wins on any machine.
        order = np.argsort(np.round(merit(problem, others), 9), kind="stable")
        series, first = np.unique(owner[rivals][order], return_index=True)
        better = merit(problem, others)[order[first]] < merit(problem, best)[series] - 1e-9
        ends, owners = np.append(best.value, others.value), np.append(range(size), owner[rivals])
        put(best, series[better], take(others, order[first][better]))
        behind = ends - best.value[owners]
        contested[owners[(behind > 1e-6) & (behind < close)]] = True
    return best, contested


def _from_pilot(problem: Problem, chunk: Chunk, which: np.ndarray, box: Box) -> Solution:
    """With one maximum any start will do, and the middle of a few series' optima is a near one.

    A series that does not end at a plain maximum from there is searched again in the usual way.
    """

    def usual(some: np.ndarray) -> Solution:
        parts = np.array_split(
            some, len(some) // (4 * PILOT) + 1
        )  # too few for a pilot of their own
        found = [_from_starts(problem, chunk, which[p], take(box, p), newton)[0] for p in parts]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *found)

    pilot = usual(np.linspace(0, len(which) - 1, PILOT).astype(int))
    start = np.clip(np.median(pilot.point, axis=1, keepdims=True), *box)
    best = minimize(problem.on(chunk, which), start, box)
    if (again := np.flatnonzero(~best.stationary | ~best.definite | best.drift.any(axis=0))).size:
        put(best, again, usual(again))
    return best


def merit(problem: Problem, found: Solution) -> Array:
    """Lower is better. An unbounded likelihood ends at a wall, so any true maximum is preferred."""
    return found.value + 1e-5 * ~found.stationary + 1e9 * walled(problem.axes, found).any(axis=0)
