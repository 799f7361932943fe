"""Follow the ridge along which a fit runs off toward a limit.

A value's limit is read from two points, the optimum and the optimum plus its drift. Both must lie
on the ridge, or a value that the data fix would seem to move, and be reported as 0 or infinite.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._tolerances import FLAT, RIDGE_AS_GOOD, RIDGE_RISEN, RIDGE_STRAIGHT
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._limits import far_on_a_ridge, on_faces
from jaxrel.estimation._problem import Problem
from jaxrel.solvers._linalg import apply, dot, eigh, restrict
from jaxrel.solvers._newton import Box, Derivatives, Solution, minimize, put, take

_DISTANCES = (1.0, 3.0, 8.0, 20.0)  # in the coordinate that moves most
_STEPS = 25  # of Newton's method, back onto the ridge at each distance


class Ridge(NamedTuple):
    """What lies each way from some optima. The last two axes are (back or forth, series)."""

    next_point: np.ndarray  # on the ridge, at the first distance
    is_as_good: np.ndarray  # the objective there is as good as at the optimum
    is_bounded: np.ndarray  # a bound came first, so no limit lies that way
    rises: np.ndarray  # at some distance it is worse
    surely_rises: np.ndarray  # and that is no failure to find the ridge again


def with_drift_on_ridge(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, found: Solution
) -> Solution:
    """Correct each drift that leaves its ridge or points away from the limit, and find any missed."""
    drifts = np.asarray(found.drift.any(axis=0))
    far = far_on_a_ridge(problem.axes, found.point) & (box.lower < box.upper) & found.stationary
    doubtful = far.any(axis=0) & ~drifts
    if (rows := np.flatnonzero(drifts)).size:
        point, drift, value = take((found.point, found.drift, found.value), rows)
        ahead = np.hstack([point + distance * drift for distance in _DISTANCES[:2]])
        values = problem.values(chunk, np.tile(which[rows], 2), ahead)[0].reshape(2, -1)
        outside = np.clip(point + drift, *take(box, rows)) != point + drift
        doubtful[rows] = ~(values < value + RIDGE_STRAIGHT).all(axis=0) | outside.any(axis=0)
    if not (rows := np.flatnonzero(doubtful)).size:
        return found
    found = found._replace(limiting=np.zeros(len(which), dtype=bool))
    direction = np.where(drifts, found.drift, far * np.sign(found.point))[:, rows]
    ridge = explore(problem, chunk, which[rows], take(box, rows), take(found, rows), direction)
    limiting = drifts[rows] & ~(ridge.is_bounded & ridge.is_as_good).any(axis=0)
    put(found, rows, toward_end(take(found, rows), ridge)._replace(limiting=limiting))
    return found


def explore(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, found: Solution,
    direction: np.ndarray,
) -> Ridge:  # fmt: skip
    """Step both ways in the coordinate that moves most, and fit the others again at each step."""
    size = len(which)
    owner, sign = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
    point, value, box = take((np.array(found.point), found.value, box), owner)
    slope = (direction / np.abs(direction).max(axis=0))[:, owner] * sign
    leads = np.arange(len(point))[:, None] == np.abs(slope).argmax(axis=0)
    held = leads | on_faces(problem.axes, point, "limit")
    ridge = Ridge(point.copy(), *np.zeros((4, 2 * size), dtype=bool))
    lanes = np.arange(2 * size)
    steps = np.outer(np.diff(_DISTANCES, prepend=0.0), np.ones(2 * size))
    # The last step goes far enough to come all the way back from the furthest optimum.
    steps[-1] += np.maximum(np.abs(point * leads).sum(axis=0) - _DISTANCES[-1], 0.0)
    for count, step in enumerate(steps):
        here, move, limits = take((point, step * slope, box), lanes)
        guesses = [np.clip(here + move * moves, *limits) for moves in (True, leads[:, lanes])]
        end = _refitted(problem, chunk, which[owner[lanes]], guesses, held[:, lanes], limits)
        rise = end.value - value[lanes]
        if count == 0:
            ridge.next_point[:], ridge.is_as_good[:] = end.point, rise < RIDGE_AS_GOOD
            ridge.is_bounded[:] = (leads & on_faces(problem.axes, end.point, "bound")).any(axis=0)
        ridge.rises[lanes] = np.isfinite(rise) & (rise > RIDGE_RISEN)
        ridge.surely_rises[lanes] = ridge.rises[lanes] & end.stationary
        slope[:, lanes], point[:, lanes] = (end.point - here) / step[lanes], end.point
        if not (lanes := lanes[rise <= RIDGE_RISEN]).size:
            break
    return Ridge(*(part.reshape(*part.shape[:-1], 2, size) for part in ridge))


def toward_end(found: Solution, ridge: Ridge) -> Solution:
    """Set each drift to one step along the ridge, the way in which the objective never rises.

    Where that does not show, a drift that the search found keeps its way.
    """
    drifted, series = found.drift.any(axis=0), np.arange(len(found.value))
    forth = np.where(
        ridge.surely_rises[0], ~ridge.surely_rises[1], ridge.rises[0] & ~ridge.rises[1]
    )
    back = ridge.surely_rises[1] & ~ridge.rises[0]
    way, is_known = np.where(back, 0, 1), forth | back | drifted
    ahead, behind = (ridge.next_point[:, side, series] for side in (way, 1 - way))
    goes_on, came = (is_known & ridge.is_as_good[side, series] for side in (way, 1 - way))
    # Where rounding error ends the ridge, the last step before the optimum serves.
    point = np.where(came & ~goes_on, behind, found.point)
    point = np.where(goes_on & ridge.is_bounded[way, series], ahead, point)
    drift = np.where(goes_on, ahead, found.point) - point
    return found._replace(point=point, drift=drift)


def _refitted(
    problem: Problem, chunk: Chunk, which: np.ndarray, guesses: list[np.ndarray], held: np.ndarray,
    box: Box,
) -> Solution:  # fmt: skip
    """From the better of two guesses, with the ``held`` coordinates as that has them.

    It does not move in flat directions, where only rounding error would guide it.
    """
    both = problem.evaluate(chunk, np.tile(which, 2), np.hstack(guesses))[0]
    first, second = np.where(both.finite, both.value, np.inf).reshape(2, -1)
    better = np.arange(len(which)) + len(which) * (second < first)
    start = np.hstack(guesses)[:, better]
    curvatures, axes = eigh(restrict(np.nan_to_num(both.hessian[..., better]), ~held))
    spring = np.einsum("ks,kis,kjs->ijs", 1.0 * (np.abs(curvatures) < FLAT), axes, axes)

    def with_spring(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
        value, gradient, hessian = problem.evaluate(chunk, which[lanes], points)[0]
        away = points - start[:, lanes]
        force = apply(spring[..., lanes], away)
        return Derivatives(
            value + dot(away, force) / 2, gradient + force, hessian + spring[..., lanes]
        )

    limits = Box(*(np.where(held, start, side) for side in box))
    return minimize(with_spring, start, limits, iterations=_STEPS)
