"""The search for a global optimum: which starts to follow, and which of their ends to keep."""

from collections.abc import Callable

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.data._sketch import sketch
from jaxrel.inference._kernels import Chunk
from jaxrel.inference._problem import Problem, on_faces
from jaxrel.solvers._newton import Box, Jet, Solution, minimize, put, take

# Other starts are polished too if they are this close to the best value found, in log-likelihood.
_RIVAL = 4.0
_MOST_RIVALS = 7
_FAITHFUL = 0.01  # a sketch is trusted if its log-likelihood is this close to the true one

# (problem, chunk, which series, starts, box, the jets there, the best so far) -> where it ends
Polish = Callable[[Problem, Chunk, Array, Array, Box, Jet, Solution | None], Solution]


def newton(
    problem: Problem, chunk: Chunk, which: Array, start: Array, box: Box, first: Jet,
    known: Solution | None,
) -> Solution:  # fmt: skip
    return minimize(problem.on(chunk, which), start, box, first, known=known)


def search(problem: Problem, chunk: Chunk, which: Array, box: Box, polish: Polish) -> Solution:
    """A large job is searched in sketch, and only the last steps are taken on the data."""
    if not _repays_a_sketch(problem, chunk.series):
        return _from_starts(problem, chunk, which, box, polish)[0]
    brief = chunk._replace(series=sketch(chunk.series))
    rough, contested = _from_starts(problem, brief, which, box, polish)
    first = problem.evaluate(chunk, which, rough.point)[0]
    best = polish(problem, chunk, which, rough.point, box, first, None)
    trusted = (np.abs(first.value - rough.value) < _FAITHFUL) & best.stationary & ~contested
    if (again := np.flatnonzero(~trusted | rough.drift.any(axis=0))).size:
        put(best, again, _from_starts(problem, chunk, which[again], take(box, again), polish)[0])
    return best


def _repays_a_sketch(problem: Problem, series: Series) -> bool:
    """It costs one more compilation, and about as much as evaluating a cheap model twice."""
    return (
        series.kind == Kind.TIMES
        and problem.model._process.exchangeable
        and problem.objective._sums_failures
        and series.size.sum() > 200_000
        and series.size.mean() * min(len(problem.axes), 2) ** 2 > 300
    )


def _from_starts(
    problem: Problem, chunk: Chunk, which: Array, box: Box, polish: Polish
) -> tuple[Solution, Array]:
    """Polish the best start, and then any others that might lead somewhere better.

    Also says where another optimum came a close second.
    """
    model, size = problem.model, len(which)
    grid = np.array(model._chart.starts, dtype=float).T
    if len(grid) < len(problem.axes):
        grid = np.vstack([np.zeros(grid.shape[1]), grid])
    if model._unimodal and problem.objective._is_likelihood and problem.concentrated:
        grid = grid[:, :1]
    count, owner = grid.shape[1], np.tile(np.arange(size), grid.shape[1])
    starts = np.clip(np.repeat(grid, size, axis=1), *take(box, owner))
    jets = problem.evaluate(chunk, which[owner], starts)[0]
    values = np.where(jets.finite, jets.value, np.inf).reshape(count, size)
    ranked = np.argsort(values, axis=0, kind="stable") * size + np.arange(size)

    def polished(lanes: Array, best: Solution | None = None) -> Solution:
        series = owner[lanes]
        limits, known = take((box, best), series)
        return polish(
            problem, chunk, which[series], starts[:, lanes], limits, take(jets, lanes), known
        )

    def merit(solution: Solution) -> Array:
        # A wall is where an unbounded likelihood ends up, so any true maximum is preferred to it.
        at_wall = walled(problem, solution).any(axis=0)
        return solution.value + 1e-5 * ~solution.stationary + 1e9 * at_wall

    best, contested = polished(ranked[0]), np.zeros(size, dtype=bool)
    if count == 1:
        return best, contested
    doubtful = ~best.stationary | on_faces(problem.axes, best.point, "bound", "limit", "wall").any(
        axis=0
    )
    doubtful |= best.drift.any(axis=0) | ~best.definite | problem.rugged
    rivals = ranked[1 : None if problem.rugged else 1 + _MOST_RIVALS]
    behind = values.ravel()[rivals] - best.value
    if len(grid) == 1:
        behind[_outrun(starts[0], jets, count).ravel()[rivals]] = np.inf
    rivals = rivals[np.isfinite(behind) & (doubtful | (behind < _RIVAL))]
    if rivals.size:
        others = polished(rivals, best)
        order = np.argsort(merit(others), kind="stable")
        series, first = np.unique(owner[rivals][order], return_index=True)
        better = merit(others)[order[first]] < merit(best)[series] - 1e-9
        ends, owners = np.append(best.value, others.value), np.append(range(size), owner[rivals])
        put(best, series[better], take(others, order[first][better]))
        behind = ends - best.value[owners]
        contested[owners[(behind > 1e-6) & (behind < 10 * _FAITHFUL)]] = True
    return best, contested


def _outrun(starts: Array, jets: Jet, count: int) -> Array:
    """Along one coordinate, the starts that run down into a better neighbour's valley."""
    order = np.argsort(starts.reshape(count, -1), axis=0)
    x, value, slope = (
        np.take_along_axis(array.reshape(count, -1), order, axis=0)
        for array in (starts, jets.value, jets.gradient[0])
    )
    fall = np.diff(value, axis=0) / np.diff(x, axis=0)
    left, right = slope[:-1] / fall, slope[1:] / fall
    # Fritsch and Carlson's test that the cubic through two neighbours has no hump between them.
    smooth = (np.maximum(left, right) <= 3) | (np.minimum(left, right) <= 0)
    outrun = np.zeros(x.shape, dtype=bool)
    outrun[:-1] = smooth & (fall < 0) & (left > 0)
    outrun[1:] |= smooth & (fall > 0) & (right > 0)
    return np.take_along_axis(outrun, np.argsort(order, axis=0), axis=0)


def walled(problem: Problem, found: Solution) -> Array:
    """The coordinates that ran to a wall, or so far toward one that the formulas overflowed."""
    far = [[min(a.upper * 2 / 3, 200) if a.faces[1] == "wall" else 200] for a in problem.axes]
    overflowed = ~found.stationary & (
        (found.point < -200) | (found.point > np.reshape(far, (-1, 1)))
    )
    return on_faces(problem.axes, found.point, "wall") | overflowed
