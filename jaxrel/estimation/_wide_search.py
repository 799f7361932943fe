"""Multistart search for a formula that comes with no starts and no care for rounding.

The starts are a low-discrepancy sequence about the scale of the data. They are thinned in rounds, as in
successive halving: the better half takes a few Newton steps, and the best third of those go on to the
end. Boxes and points are (coordinate, series), and starts are (coordinate, start, series).
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxrel._tolerances import RESTART_GAIN, SAME_LOSS
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._examination import examined
from jaxrel.estimation._limits import on_faces
from jaxrel.estimation._multistart import followed as _followed
from jaxrel.estimation._multistart import merit
from jaxrel.estimation._problem import Problem
from jaxrel.models._domains import Axis
from jaxrel.solvers._newton import Box, Solution, minimize, put, take

_STARTS = (1, 12, 48, 128, 256, 384)  # by the number of coordinates
_FIRST_STEPS, _MORE_STEPS = 8, 80
_LANES = 100_000  # starts held in memory


def best_of_many(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray, breadth: int
) -> Solution:
    """``breadth`` multiplies the usual number of starts."""
    best = _in_pieces(_search, problem, chunk, which, box, given, breadth)
    lost = np.flatnonzero(~np.isfinite(best.value))
    if (
        breadth == 1 and lost.size
    ):  # the formula has a value only far from the usual starts, if anywhere
        put(best, lost, best_of_many(problem, chunk, *take((which, box, given), lost), 16))
    return best


def best_from(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, starts: np.ndarray,
    around: Box | None = None,
) -> Solution:  # fmt: skip
    """From one start each. A series that finds no plain optimum, or none within ``around``, gets them all."""
    best = _followed(problem, chunk, which, box, starts, _MORE_STEPS)
    best = examined(
        problem, chunk, which, box, best, np.atleast_2d(best.value), np.atleast_2d(best.stationary)
    )
    is_plain = is_plain_optimum(problem, best, box) & (best.remark == "")
    if around is not None:
        is_plain &= (np.clip(best.point, *around) == best.point).all(axis=0)
    if (rest := np.flatnonzero(~is_plain)).size:
        put(best, rest, best_of_many(problem, chunk, *take((which, box, starts[:, :0]), rest), 1))
    return best


def is_plain_optimum(problem: Problem, found: Solution, box: Box) -> np.ndarray:
    on_a_face = on_faces(problem.axes, found.point, "bound", "limit") & (box.lower < box.upper)
    return np.asarray(
        found.stationary & found.definite & ~(found.drift.any(axis=0) | on_a_face.any(axis=0))
    )


def ends_of_many(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray, breadth: int
) -> Solution:
    return _in_pieces(_ends, problem, chunk, which, box, given, breadth)


def _in_pieces(
    work: Callable[..., Solution], problem: Problem, chunk: Chunk, which: np.ndarray, box: Box,
    given: np.ndarray, breadth: int,
) -> Solution:  # fmt: skip
    count = breadth * _STARTS[min(len(problem.axes), len(_STARTS) - 1)]
    pieces = np.array_split(np.arange(len(which)), len(which) * count // _LANES + 1)
    pieces = [part for part in pieces if part.size]
    parts = [work(problem, chunk, *take((which, box, given), p), count) for p in pieces]

    def joined(*leaves: np.ndarray) -> np.ndarray:
        """Each piece has the same number of results for each of its series."""
        front, each = leaves[0].shape[:-1], leaves[0].shape[-1] // len(pieces[0])
        split = [leaf.reshape(*front, each, len(p)) for leaf, p in zip(leaves, pieces, strict=True)]
        return np.concatenate(split, axis=-1).reshape(*front, each * len(which))

    return jax.tree.map(joined, *parts)


def _ends(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray, count: int
) -> Solution:
    """Where the most promising starts lead, best first."""
    size = len(which)
    followed = functools.partial(_followed, problem, chunk, which, box)

    def ranked(found: Solution, keep: int, distinct: bool = False) -> Solution:
        """With ``distinct``, those that have only repeated a better one's value go last."""
        merits = np.nan_to_num(merit(problem, found), nan=np.inf, posinf=np.inf).reshape(-1, size)
        order = np.argsort(merits, axis=0, kind="stable")
        if distinct:
            repeats = (
                np.diff(np.take_along_axis(merits, order, axis=0), axis=0, prepend=-np.inf)
                < SAME_LOSS
            )
            repeats[:3] = False
            order = np.take_along_axis(order, np.argsort(repeats, axis=0, kind="stable"), axis=0)
        return take(found, (order[: max(keep, 1)] * size + np.arange(size)).ravel())

    def points_of(found: Solution) -> np.ndarray:
        return np.reshape(found.point, (len(found.point), len(found.value) // size, size))

    found = ranked(
        followed(starts_for(problem, count, np.asarray(chunk.series.end)[which]), 0), count // 2
    )
    found = ranked(followed(points_of(found), _FIRST_STEPS), max(count // 6, 3), distinct=True)
    ends = ranked(followed(np.hstack([points_of(found), given]), _MORE_STEPS), count)
    if (dimensions := len(problem.axes)) > 2:  # a better valley often lies far along one coordinate
        jumps = np.kron(np.eye(dimensions), [-8, -3, 3, 8, 20])[..., None]
        hopped = followed(points_of(ends)[:, :1] + jumps, _MORE_STEPS)
        ends = ranked(
            jax.tree.map(lambda *both: np.concatenate(both, axis=-1), ends, hopped), count
        )
    return ends


def _search(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray, count: int
) -> Solution:
    return best_of_ends(problem, chunk, which, box, _ends(problem, chunk, which, box, given, count))


def best_of_ends(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, ends: Solution
) -> Solution:
    """``ends`` are those of `ends_of_many`."""
    size = len(which)
    best = take(ends, np.arange(size))
    for _ in range(3):  # along a curved ridge, a new trust region often gets further
        if not (rows := np.flatnonzero(~best.stationary & np.isfinite(best.value))).size:
            break
        start, limits = take((np.asarray(best.point), box), rows)
        again = minimize(problem.on(chunk, which[rows]), start, limits, iterations=100)
        has_ended = again.stationary | (best.value[rows] - again.value < RESTART_GAIN)
        definite = again.stationary & again.definite
        put(best, rows, again._replace(stationary=has_ended, definite=definite))
    values, stationary = np.reshape(ends.value, (-1, size)), np.reshape(ends.stationary, (-1, size))
    return examined(problem, chunk, which, box, best, values, stationary)


def starts_for(problem: Problem, count: int, end: np.ndarray) -> np.ndarray:
    """(coordinate, start, series): the chart's own starts, and then points spread evenly about them."""
    from scipy.special import ndtri

    size, model = len(problem.axes), problem.model
    own = np.array(model.chart.starts, dtype=float)[: max(count // 4, 1)].T
    own = np.vstack([np.zeros((size - len(own), own.shape[1])), own])
    # Roberts's sequence, which fills a cube evenly in any dimension.
    golden = np.roots([1, *[0] * size, -1, -1]).real.max() ** -np.arange(1.0, size + 1)
    scores = ndtri((0.5 + golden[:, None] * np.arange(1, count - own.shape[1] + 1)) % 1)
    spread = [_spread(axis, row) for axis, row in zip(problem.axes, scores, strict=True)]
    starts = np.repeat(
        np.hstack([own, np.reshape(spread, scores.shape)])[..., None], len(end), axis=-1
    )
    if not model.has_units:  # any parameter may then be a time, or a rate
        powers = np.random.default_rng(0).choice([0, 0, -1, -1, 1, -2], starts.shape[:2])
        powers[:, ::2] = 0  # every other start trusts the units that were guessed
        logged = np.array([axis.lower == -axis.upper and axis.upper < 1e3 for axis in problem.axes])
        starts += (powers * logged[:, None])[..., None] * np.log(end)
    return starts


def _spread(axis: Axis, scores: np.ndarray) -> np.ndarray:
    """Normal scores as coordinates: mostly of order 1, and some many e-folds away."""
    wide = 1.2 * scores + 0.5 * scores**3
    if axis.upper - axis.lower <= 1:
        return axis.lower + (axis.upper - axis.lower) / (1 + np.exp(-wide))
    return wide if axis.lower < -1 else axis.lower + np.logaddexp(0, 1.5 * wide)
