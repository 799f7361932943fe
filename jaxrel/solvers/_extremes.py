"""The largest value of one function where another stays below a level.

This is an end of a profile-likelihood interval. The method is Venzon and Moolgavkar's: follow the
path on which the constraint is least for each value of the goal, on quadratic models of both,
with a trust region and an active set added. It uses only the goal's level sets, so any increasing
transform of the goal gives the same steps. Points are (coordinate, problem).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxrel._typing import Array
from jaxrel.solvers._linalg import apply, dot, eigh, identity, outer, restrict
from jaxrel.solvers._newton import Box, Derivatives, put, select, take

_ITERATIONS = 120
_PATIENCE = 25  # after so many iterations the radius cannot grow, which ends any cycle
_TOLERANCE = 1e-8  # in the excess, which is on the scale of a log-likelihood
_MOST_SIDEWAYS = (
    30.0  # for each step up the goal; a flat direction would otherwise take the whole radius
)


class ProfilePoint(NamedTuple):
    point: np.ndarray
    excess: Derivatives  # the constraint, less its level
    goal: Derivatives


@np.errstate(all="ignore")
def maximize(
    evaluate: Callable[[np.ndarray, np.ndarray], ProfilePoint], first: ProfilePoint, box: Box
) -> ProfilePoint:
    """For each problem, the best place found where the excess is not positive, as it is not at ``first``.

    A search that has not converged returns its best place too, so the caller must judge it.
    """
    best = jax.tree.map(np.copy, first)
    problems = np.flatnonzero(first.excess.finite & first.goal.finite)
    here, box = take((first, box), problems)
    initial_slack = -here.excess.value
    radius, lagrange = np.full(len(problems), 0.5), np.zeros(len(problems))
    for count in range(_ITERATIONS):
        step, next_lagrange, settled = _step(here, box, radius, lagrange)
        going = np.flatnonzero(~settled & (radius > 1e-10))
        problems, here, box, initial_slack, radius, lagrange, step, next_lagrange = take(
            (problems, here, box, initial_slack, radius, lagrange, step, next_lagrange), going
        )
        if not problems.size:
            break
        trial = evaluate(problems, np.asarray(box.follow(here.point, step)))
        excess, finite = trial.excess.value, trial.excess.finite & trial.goal.finite
        inside = (excess <= 10 * _TOLERANCE) & (trial.goal.value > best.goal.value[problems])
        put(best, problems[inside], take(trial, inside))
        progress = (trial.goal.value > here.goal.value) | (excess < here.excess.value)
        # Accept an overshoot of less than 30% of the initial slack, or one that shrinks by a tenth.
        accept = (
            finite & progress & (excess < np.maximum(0.9 * here.excess.value, 0.3 * initial_slack))
        )
        length = (np.abs(trial.point - here.point) / (1 + np.abs(here.point))).max(axis=0)
        least, most = (radius, 2.0) if count < _PATIENCE else (0.5 * radius, radius)
        grown = np.clip(2 * length, least, most)
        radius = np.where(accept, grown, np.minimum(length, radius) / 3)
        here, lagrange = select(accept, (trial, next_lagrange), (here, lagrange))
    return best


def _step(
    here: ProfilePoint, box: Box, radius: np.ndarray, lagrange: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``lagrange`` is Lagrange's factor, for the goal's gradient scaled to length 1."""
    scale = 1 + np.abs(here.point)
    length = np.sqrt(dot(*[here.goal.gradient * scale] * 2)) + 1e-300
    goal_slope = here.goal.gradient * scale / length
    goal_hessian = here.goal.hessian * outer(scale, scale) / length
    slope, hessian = here.excess.gradient * scale, here.excess.hessian * outer(scale, scale)
    # Until there is such a factor, the goal alone decides inside the feasible set, and the excess outside.
    weight = np.where((lagrange > 0) | (here.excess.value > 0), lagrange, 1e9)
    free = ~box.blocks(here.point, weight * goal_slope - slope)
    excess = Derivatives(here.excess.value, slope, hessian)
    inputs = (excess, goal_slope, hessian - lagrange * goal_hessian, radius)
    step, lagrange, settled = result = _path(*inputs, free)
    for _ in range(len(scale)):
        stuck = free & box.blocks(here.point, step)
        if not (again := np.flatnonzero(stuck.any(axis=0))).size:
            break
        free &= ~stuck
        put(result, again, _path(*take((*inputs, free), again)))
    return step * scale, lagrange, settled


def _path(
    excess: Derivatives,
    goal_slope: Array,
    lagrangian: Array,
    radius: Array,
    free: Array,
) -> tuple[np.ndarray, ...]:
    """The step, the new Lagrange factor, and whether the search has converged.

    The step is a correction that lowers the excess within the goal's level set, and then a move along
    the path of least excess, as far as where the excess is 0.
    """
    goal_slope, slope = goal_slope * free, excess.gradient * free
    length = np.sqrt(dot(goal_slope, goal_slope))
    flat = length < 1e-200
    normal = np.where(flat, 0.0, goal_slope / length)
    lagrangian = restrict(lagrangian, free)
    across = apply(lagrangian, normal)
    # The Lagrangian within the goal's level set, and the identity across it.
    tangent = lagrangian - outer(normal, across) - outer(across, normal)
    tangent += (1 + dot(normal, across)) * outer(normal, normal) + 1e-12 * identity(normal)
    curvatures, eigenvectors = eigh(tangent)

    def solved(force: Array, most: Array | float) -> tuple[Array, Array]:
        force = apply(eigenvectors, force - dot(force, normal) * normal)
        along = force / np.maximum(np.abs(curvatures), np.abs(force) / most)
        return (eigenvectors * along[:, None]).sum(axis=0) * free, dot(along, force)

    correction, gain = solved(-slope, radius)
    path = normal + solved(-across, _MOST_SIDEWAYS)[0]
    pushed = apply(excess.hessian, correction)
    # Along the path the excess is q0 + q1·t + q2·t²/2. Its rising root is taken without cancellation.
    q0 = excess.value + dot(correction, slope + pushed / 2) + _TOLERANCE / 2
    q1, q2 = dot(path, slope + pushed), dot(path, apply(excess.hessian, path))
    divisor = q1 + np.sqrt(q1**2 - 2 * q2 * q0)
    rootless = np.where(q0 < 0, np.inf, np.where(q2 > 0, -q1 / q2, -np.inf))
    reach = radius / (np.abs(path).max(axis=0) + 1e-300)
    distance = np.where(
        flat, 0.0, np.clip(np.where(divisor > 0, -2 * q0 / divisor, rootless), -reach, reach)
    )
    lagrange = np.where(flat, 0.0, np.maximum(q1 + q2 * distance, 1e-9) / length)
    on_level = (np.abs(excess.value) < 10 * _TOLERANCE) & (gain < 10 * _TOLERANCE)
    return correction + distance * path, lagrange, np.where(flat, excess.value <= 0, on_level)
