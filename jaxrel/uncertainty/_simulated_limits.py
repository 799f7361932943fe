"""Limits for an answer that is simulated, and so is too rough to differentiate.

Its slope is taken from differences over a good part of a standard error, between simulations that share
their random numbers. A profile then follows Frank and Wolfe's (1956) method: it replaces the answer by a
linear function, finds that function's exact extreme over the likelihood region, and simulates there.

Points are (coordinate, lane). A lane's ``steps`` are (coordinate, axis, lane), and span its region.
"""

import numpy as np

from jaxrel._typing import Array
from jaxrel.estimation._limits import box_of
from jaxrel.solvers._extremes import ProfilePoint
from jaxrel.solvers._linalg import eigh, restrict
from jaxrel.solvers._newton import Box, put, take
from jaxrel.uncertainty._lanes import Lanes
from jaxrel.uncertainty._regions import Region

_ROUNDS = 8
_SETTLED = 0.005  # a round is the last if it moves a limit by less than this share
_STEP = 0.5  # in standard errors


def variance_by_differences(lanes: Lanes, covariance: np.ndarray) -> np.ndarray:
    """The delta method's, with that of any count's own randomness."""
    size, start = len(covariance), lanes.optima()
    whole = np.eye(len(start))[..., None] * np.ones(len(lanes.which))
    whole[:size, :size] = np.nan_to_num(covariance)
    variances, axes = eigh(whole)
    steps = np.asarray(axes).swapaxes(0, 1) * np.sqrt(np.maximum(variances, 0.0))
    lower, upper = map(np.asarray, box_of(lanes.estimates.model.axes, np.nan * start[:size]))
    box = Box(lanes.with_noise(lower, -np.inf), lanes.with_noise(upper, np.inf))
    # A step that would leave the box is shortened on that side.
    room = [_room(box, start, sign * steps) for sign in (1, -1)]
    ahead, behind = (
        _on_each(lanes, start[:, None] + sign * length * steps)
        for sign, length in zip((1, -1), room, strict=True)
    )
    variance = (((ahead - behind) / (room[0] + room[1] + 1e-300)) ** 2).sum(axis=0)
    return np.where(np.isfinite(covariance[0, 0]), variance, np.nan)


def simulated_ends(region: Region, owner: np.ndarray, optima: np.ndarray) -> ProfilePoint:
    """``optima`` are those besides the best, each in the lane that ``owner`` gives.

    The goal is NaN where some point of the region lies too many failures ahead for an upper limit.
    """
    best, size, every = region.first(), len(region.start), np.arange(len(region.sign))
    free, estimate = region.box.lower < region.box.upper, np.array(best.goal.value)
    steps, is_lost = _steps(best.excess.hessian, free), np.isnan(estimate)

    def try_toward(lanes: np.ndarray, starts: np.ndarray, directions: np.ndarray) -> None:
        if not lanes.size:
            return
        found = region.place(lanes, region.furthest(lanes, starts, directions))
        is_inside = found.excess.value <= 1e-6
        is_lost[lanes[is_inside & np.isnan(found.goal.value) & (region.sign[lanes] > 0)]] = True
        order = np.argsort(found.goal.value)  # so that each lane's best is put last
        better = order[(is_inside & (found.goal.value > best.goal.value[lanes]))[order]]
        put(best, lanes[better], take(found, better))

    owner, starts = np.append(every, owner), np.hstack([region.start, optima])
    owner, starts = take((owner, starts), np.flatnonzero(~is_lost[owner]))
    both_ways = np.hstack([steps, -steps])[..., owner].reshape(size, -1)
    try_toward(np.tile(owner, 2 * size), np.tile(starts, 2 * size), both_ways)
    lanes = every
    for _ in range(_ROUNDS):
        if not (lanes := lanes[(~is_lost & np.isfinite(best.goal.value))[lanes]]).size:
            break
        here, before = take(best, lanes), best.goal.value[lanes]
        steps = _steps(here.excess.hessian, free[:, lanes])
        rise = _rise(region, lanes, here.point, steps)
        outward = np.einsum("cal,cl->al", steps, here.excess.gradient)
        outward /= np.linalg.norm(outward, axis=0) + 1e-300
        # Where the answer bends more than the region does, a full turn overshoots, so less is tried too.
        turns = np.hstack([rise + weight * outward for weight in (0, 1, 4)])
        to_axes = np.linalg.pinv(np.tile(steps, 3).transpose(2, 0, 1))
        directions = np.einsum("lac,al->cl", to_axes, turns)
        try_toward(np.tile(lanes, 3), np.tile(here.point, 3), directions)
        scale = np.minimum(np.abs(before), before - estimate[lanes])
        lanes = lanes[best.goal.value[lanes] - before > _SETTLED * scale]
    best.goal.value[is_lost] = np.nan
    return best


def _steps(hessian: Array, free: Array) -> np.ndarray:
    """One standard error along each principal axis, but no more than 1 in the coordinates."""
    curvatures, axes = map(np.asarray, eigh(restrict(np.nan_to_num(hessian), free)))
    return (
        axes.swapaxes(0, 1)
        * np.asarray(free)[:, None]
        / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
    )


def _rise(region: Region, lanes: np.ndarray, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The direction in which the goal rises, as (axis, lane), of length 1."""
    box, count = take(region.box, lanes), steps.shape[1]
    probes = points[:, None] + _STEP * np.hstack([steps, -steps])
    probes = np.clip(probes, box.lower[:, None], box.upper[:, None]).reshape(len(points), -1)
    goals = region.place(np.tile(lanes, 2 * count), probes).goal.value
    ahead, behind = np.reshape(goals, (2, count, -1))
    rise = np.nan_to_num(ahead - behind, posinf=0.0, neginf=0.0)
    return rise / (np.linalg.norm(rise, axis=0) + 1e-300)


def _room(box: Box, start: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How much of each step to take, as (axis, lane)."""
    faces = np.where(steps > 0, box.upper[:, None], box.lower[:, None])
    shares = np.where(steps == 0, np.inf, (faces - start[:, None]) / steps)
    return np.clip(shares.min(axis=0), 0.0, _STEP)


def _on_each(lanes: Lanes, points: np.ndarray) -> np.ndarray:
    """The quantity at (coordinate, axis, lane)."""
    each = lanes.only(np.tile(np.arange(len(lanes.which)), points.shape[1]))
    return np.reshape(each.derivatives(points.reshape(len(points), -1)).value, points.shape[1:])
