"""The tests of whether something runs off to infinity, and of what it tends to.

A limit, such as infinitely many faults, shows in one of three ways. A chart may make it a *face* of the
box that is searched: the search stops a margin short of it. Without such a face, the search ends far
out with a *drift*, the direction in which the loss still falls. Or it runs into a *wall*, and there is
no maximum at all. (`_ridges` finds the direction of a drift, where the search gave none.) In the first two cases a value is taken at two points further on, which shows whether
it settles or diverges. `jaxrel._tolerances` gives each threshold with its reason.

Points and drifts are (coordinate, series).
"""

import functools

import numpy as np

from jaxrel._tolerances import (
    ACCEPTABLE_GAIN,
    ENDLESS_LOG_RATIO,
    FALLING_AMOUNT,
    FAR_FOR_JOINT,
    FAR_FOR_PROFILE,
    FAR_FOR_RIDGE,
    LARGE_AMOUNT,
    MARGIN,
    MODERATE,
    MOVES,
    NEAR,
    NEAR_A_WALL,
    NEARER,
    NEGLIGIBLE_LOSS,
    OVERFLOWING,
    SWAMPED,
)
from jaxrel._typing import Array, namespace
from jaxrel.models._domains import LINE, LOG, Axis
from jaxrel.solvers._extremes import ProfilePoint
from jaxrel.solvers._newton import Box, Solution


@functools.cache
def _whole_box(axes: tuple[Axis, ...], margin: float) -> Box:
    """Each side is (coordinate, 1)."""
    return Box(*np.array([axis.inset(margin) for axis in axes]).reshape(-1, 2).T[..., None])


def box_of(axes: tuple[Axis, ...], pins: Array) -> Box:
    """The box for each series. ``pins`` holds a coordinate's fixed value, or NaN."""
    lower, upper = _whole_box(axes, MARGIN)
    held = np.clip(pins, lower, upper)
    return Box(np.where(np.isnan(pins), lower, held), np.where(np.isnan(pins), upper, held))


def on_faces(axes: tuple[Axis, ...], points: Array, *kinds: str) -> Array:
    """Which coordinates lie on a face of one of these kinds."""
    box = _whole_box(axes, MARGIN)
    wanted = np.array([[face in kinds for face in axis.faces] for axis in axes], dtype=bool)
    lower, upper = wanted.reshape(-1, 2).T[..., None]
    return (lower & (points <= box.lower)) | (upper & (points >= box.upper))


def toward_limit(axes: tuple[Axis, ...], points: Array, margin: float = NEAR) -> np.ndarray:
    """Move the coordinates that have reached a limit's margin on toward the limit."""
    box, nearer = _whole_box(axes, MARGIN), _whole_box(axes, margin)
    xp = namespace(points)
    return xp.where(
        points == box.lower, nearer.lower, xp.where(points == box.upper, nearer.upper, points)
    )


@np.errstate(all="ignore")
def in_the_limit(near: Array, nearer: Array) -> Array:
    """The limit of a value, given two steps toward it: the value itself, 0, or ±infinity."""
    xp = namespace(near)
    moves = xp.abs(nearer - near) > MOVES * xp.minimum(xp.abs(near), xp.abs(nearer))
    limit = xp.where(xp.abs(nearer) > xp.abs(near), xp.where(nearer > 0, np.inf, -np.inf), 0.0)
    return xp.where(moves, limit, near)


def amount_in_the_limit(near: np.ndarray, nearer: np.ndarray, period: Array | float) -> np.ndarray:
    """The limit of a number or a rate of failures. ``period`` is the test's length for a rate, and else 1.

    Such an amount also moves by rounding, or as it settles, so it must be large or be falling fast.
    """
    limit = np.asarray(in_the_limit(near, nearer))
    is_convincing = np.where(
        limit == 0, np.abs(nearer) < FALLING_AMOUNT * np.abs(near), near * period > LARGE_AMOUNT
    )
    return np.where(is_convincing, limit, near)


def further_on(axes: tuple[Axis, ...], points: Array, drift: Array | float) -> np.ndarray:
    """The second of the two points at which a limit is taken; `toward_limit` gives the first."""
    return toward_limit(axes, points, NEARER) + drift


def stands_for_limit(axes: tuple[Axis, ...], points: Array, drift: Array) -> np.ndarray:
    """Which series lie on a limit's face or have a drift, even if their parameters stay finite."""
    return np.asarray((on_faces(axes, points, "limit") | (drift != 0)).any(axis=0))


def has_endless_total(log_ratio: Array) -> Array:
    """From the log of the failures that a fit expects, over those seen."""
    return log_ratio > ENDLESS_LOG_RATIO


def empties_intervals(counts: np.ndarray, loss: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Which Poisson fits match every count, with fewer intervals occupied than they have parameters.

    A mean of 0 in the empty ones is reached only in a limit, though rounding error may fake an optimum on
    the way. ``counts`` is (series, interval), with NaN for padding.
    """
    found = ((counts > 0).sum(axis=1) < free) & (counts == 0).any(axis=1)
    some = np.nan_to_num(counts[found])
    saturated = (some - some * np.log(np.maximum(some, 1))).sum(axis=1)
    found[found] = np.abs(loss[found] - saturated) < ACCEPTABLE_GAIN
    return found


def runs_off(drift: Array, params: Array, is_logged: np.ndarray) -> Array:
    """Which fits are reached only in a limit. ``params`` have had their limits taken."""
    is_outside = namespace(params).isinf(params) | (is_logged[:, None] & (params == 0))
    return (drift != 0).any(axis=0) | is_outside.any(axis=0)


def walled(axes: tuple[Axis, ...], found: Solution) -> Array:
    """The coordinates that ran to a wall, or so far toward one that the formulas overflowed."""
    # A chart may put an upper wall much nearer than the usual one. Two thirds of the way is then near it.
    far = [min(a.upper * 2 / 3, NEAR_A_WALL) if a.faces[1] == "wall" else NEAR_A_WALL for a in axes]
    beyond = (found.point < -NEAR_A_WALL) | (found.point > np.reshape(far, (-1, 1)))
    return on_faces(axes, found.point, "wall") | (~found.stationary & beyond)


def far_on_a_ridge(axes: tuple[Axis, ...], points: Array) -> np.ndarray:
    """The coordinates so far out that rounding error has more likely ended the search than an optimum."""
    return _are(axes, LOG) & (namespace(points).abs(points) > FAR_FOR_RIDGE)


def falls_for_ever(axes: tuple[Axis, ...], point: np.ndarray, gradient: Array) -> bool:
    """Whether a joint search ran far out while the loss still fell, as it does without a minimum."""
    is_far = (np.abs(point) > FAR_FOR_JOINT) & ~_are(axes, LINE)
    # A gradient of 0 or NaN does not show that, and nor does one that is rounding error.
    rises_outward = (gradient * point > 0) & (np.abs(point) < SWAMPED)
    return bool((is_far & ~rises_outward).any())


def moderate(axes: tuple[Axis, ...], box: Box) -> Box:
    """The box, with each free coordinate that has an open end held to a moderate size."""
    reach = np.full((len(box.lower), 1), np.inf)
    for row, axis in enumerate(axes):
        has_open_end = max(axis.upper, -axis.lower) >= LOG.upper
        if has_open_end:
            reach[row] = MODERATE
    pinned = box.lower == box.upper
    return Box(*(np.where(pinned, side, np.clip(side, -reach, reach)) for side in box))


def drift_of_profile(axes: tuple[Axis, ...], end: ProfilePoint, box: Box) -> np.ndarray:
    """An outward step in each far coordinate that raises the goal without changing the loss.

    A profile's point may have rows after the model's, for a count's noise or a joint fit. They get no drift.
    """
    sensitivity = np.abs(end.excess.gradient) + np.abs(np.diagonal(end.excess.hessian).T)
    onward = end.goal.gradient * end.point > 0
    distance = np.abs(end.point)
    gone = (distance > FAR_FOR_PROFILE) & (sensitivity * distance < NEGLIGIBLE_LOSS)
    # So far out on a log scale, the derivatives overflow before they can be seen to vanish.
    gone[: len(axes)] |= (distance[: len(axes)] > OVERFLOWING) & _are(axes, LOG)
    # Far out on a linear scale, a step of 1 would not move the value enough to show.
    step = np.sign(end.point) * np.maximum(distance / 100, 1.0)
    return np.where(gone & onward & (box.lower < box.upper), step, 0.0)[: len(axes)]


def _are(axes: tuple[Axis, ...], kind: Axis) -> np.ndarray:
    return np.array([axis == kind for axis in axes], dtype=bool)[:, None]
