"""The largest value of one function where another stays below a level.

This is an end of a profile-likelihood interval. The method is Venzon and Moolgavkar's: follow the
path on which the constraint is least for each value of the goal, on quadratic models of both,
with a trust region and an active set added. It uses only the goal's level sets, so any increasing
transform of the goal gives the same steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxrel._typing import Array
from jaxrel.solvers._linalg import apply, dot, eigh, identity, outer, restrict
from jaxrel.solvers._newton import Box, Derivatives, put, select, take

_ITERATIONS = 120
_PATIENCE = 25  # after so many iterations the radius decays, which ends any cycle
_TOLERANCE = 1e-8


class ProfilePoint(NamedTuple):
    point: np.ndarray
    excess: Derivatives  # the constraint, less its level
    goal: Derivatives


@np.errstate(all="ignore")
def maximize(
    evaluate: Callable[[np.ndarray, np.ndarray], ProfilePoint], first: ProfilePoint, box: Box
) -> ProfilePoint:
    """For a batch of problems, the best place found where the excess is not positive."""
    best = jax.tree.map(np.copy, first)
    problems = np.flatnonzero(first.excess.finite & first.goal.finite)
    here, box = take((first, box), problems)
    room = -here.excess.value
    radius, multiplier = np.full(len(problems), 0.5), np.zeros(len(problems))
    for count in range(_ITERATIONS):
        step, next_multiplier, settled = _step(here, box, radius, multiplier)
        going = np.flatnonzero(~settled & (radius > 1e-10))
        problems, here, box, room, radius, multiplier, step, next_multiplier = take(
            (problems, here, box, room, radius, multiplier, step, next_multiplier), going
        )
        if not problems.size:
            break
        trial = evaluate(problems, np.asarray(box.follow(here.point, step)))
        excess, finite = trial.excess.value, trial.excess.finite & trial.goal.finite
        inside = (excess <= 10 * _TOLERANCE) & (trial.goal.value > best.goal.value[problems])
        put(best, problems[inside], take(trial, inside))
        progress = (trial.goal.value > here.goal.value) | (excess < here.excess.value)
        accept = finite & progress & (excess < np.maximum(0.9 * here.excess.value, 0.3 * room))
        length = (np.abs(trial.point - here.point) / (1 + np.abs(here.point))).max(axis=0)
        least, most = (radius, 2.0) if count < _PATIENCE else (0.5 * radius, radius)
        grown = np.clip(2 * length, least, most)
        radius = np.where(accept, grown, np.minimum(length, radius) / 3)
        here, multiplier = select(accept, (trial, next_multiplier), (here, multiplier))
    return best


def _step(
    here: ProfilePoint, box: Box, radius: np.ndarray, multiplier: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``multiplier`` is the Lagrange multiplier, for the goal's gradient scaled to length 1."""
    scale = 1 + np.abs(here.point)
    length = np.sqrt(dot(*[here.goal.gradient * scale] * 2)) + 1e-300
    rise = here.goal.gradient * scale / length
    bend = here.goal.hessian * outer(scale, scale) / length
    slope, curve = here.excess.gradient * scale, here.excess.hessian * outer(scale, scale)
    # Until there is a multiplier, the goal alone decides inside the region, and the excess outside.
    weight = np.where((multiplier > 0) | (here.excess.value > 0), multiplier, 1e9)
    free = ~box.blocks(here.point, weight * rise - slope)
    excess = Derivatives(here.excess.value, slope, curve)
    inputs = (excess, rise, curve - multiplier * bend, radius)
    step, multiplier, settled = result = _path(*inputs, free)
    for _ in range(len(scale)):
        stuck = free & box.blocks(here.point, step)
        if not (again := np.flatnonzero(stuck.any(axis=0))).size:
            break
        free &= ~stuck
        put(result, again, _path(*take((*inputs, free), again)))
    return step * scale, multiplier, settled


def _path(
    excess: Derivatives,
    rise: Array,
    lagrangian: Array,
    radius: Array,
    free: Array,
) -> tuple[np.ndarray, ...]:
    rise, slope = rise * free, excess.gradient * free
    length = np.sqrt(dot(rise, rise))
    flat = length < 1e-200
    normal = np.where(flat, 0.0, rise / length)
    lagrangian = restrict(lagrangian, free)
    across = apply(lagrangian, normal)
    # The Lagrangian within the goal's level set, and the identity across it.
    tangent = lagrangian - outer(normal, across) - outer(across, normal)
    tangent += (1 + dot(normal, across)) * outer(normal, normal) + 1e-12 * identity(normal)
    curvatures, axes = eigh(tangent)

    def solved(force: Array, most: Array | float) -> tuple[Array, Array]:
        force = apply(axes, force - dot(force, normal) * normal)
        along = force / np.maximum(np.abs(curvatures), np.abs(force) / most)
        return (axes * along[:, None]).sum(axis=0) * free, dot(along, force)

    settle, gain = solved(-slope, radius)
    path = normal + solved(-across, 30.0)[0]
    pushed = apply(excess.hessian, settle)
    q0 = excess.value + dot(settle, slope + pushed / 2) + _TOLERANCE / 2
    q1, q2 = dot(path, slope + pushed), dot(path, apply(excess.hessian, path))
    divisor = q1 + np.sqrt(q1**2 - 2 * q2 * q0)
    rootless = np.where(q0 < 0, np.inf, np.where(q2 > 0, -q1 / q2, -np.inf))
    reach = radius / (np.abs(path).max(axis=0) + 1e-300)
    distance = np.where(
        flat, 0.0, np.clip(np.where(divisor > 0, -2 * q0 / divisor, rootless), -reach, reach)
    )
    multiplier = np.where(flat, 0.0, np.maximum(q1 + q2 * distance, 1e-9) / length)
    on_level = (np.abs(excess.value) < 10 * _TOLERANCE) & (gain < 10 * _TOLERANCE)
    return settle + distance * path, multiplier, np.where(flat, excess.value <= 0, on_level)
