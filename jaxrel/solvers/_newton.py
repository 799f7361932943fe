"""Minimise many functions at once, each within a box.

The method is projected Newton (Bertsekas, 1982) with a trust region, on exact gradients and Hessians.
A coordinate on a face of the box is held there while the gradient points outward. In the other
coordinates, each eigen-component of Newton's step is turned downhill and kept within the radius, so a
saddle repels the search. A step is accepted if it gains, and the radius follows how well the
quadratic model foretold that gain.

Points and gradients are (coordinate, problem), and Hessians (coordinate, coordinate, problem). One
iteration, `advance`, is plain array code. `minimize` drives it from the host, and drops each problem
as it finishes, so none waits for a straggler and nothing of the solver is compiled. `_traced_newton`
drives the same iteration inside JAX, for one problem, whose arrays lack the last axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._tolerances import (
    ACCEPTABLE_GAIN,
    CLOSE_GAIN,
    DEFINITE,
    FELT_STEP,
    LONG_STEP,
    SADDLE,
    SPENT_GAIN,
    TINY_STEP,
)
from jaxrel._typing import Array, namespace
from jaxrel.graphs._tools import simplified
from jaxrel.solvers._linalg import apply, dot, eigh, restrict

Tree = TypeVar("Tree")
ITERATIONS = 300
STALLED = 25  # iterations along a curved ridge, each promising less than is acceptable
# A search that is heading this near to a known optimum would only find it again.
_SAME_OPTIMUM = 0.1


class Derivatives(NamedTuple):
    """A function's value, gradient and Hessian at a point."""

    value: Array
    gradient: Array
    hessian: Array

    @property
    def finite(self) -> Array:
        total = self.value + self.gradient.sum(axis=0) + self.hessian.sum(axis=(0, 1))
        return namespace(total).isfinite(total)


class Box(NamedTuple):
    lower: Array
    upper: Array

    def blocks(self, point: Array, move: Array) -> Array:
        """Which coordinates are pinned, or on a face that ``move`` would cross."""
        outward = ((point <= self.lower) & (move < 0)) | ((point >= self.upper) & (move > 0))
        return outward | (self.lower == self.upper)

    def follow(self, point: Array, step: Array) -> Array:
        """Take a step as far as the first face that it meets, and land exactly on that face."""
        xp = namespace(step)
        step = xp.where(self.blocks(point, step), 0.0, step)
        face = xp.where(step > 0, self.upper, self.lower)
        room = xp.where(step == 0, xp.inf, (face - point) / xp.where(step == 0, 1.0, step))
        share = xp.minimum(room.min(axis=0), 1.0)
        return xp.where(room <= share, face, point + share * step)


class State(NamedTuple):
    point: Array
    local: Derivatives
    radius: Array
    trial: Array  # where to evaluate next
    stride: Array  # the step that led to the point
    gain: Array  # what a full step still promises
    curvature: Array  # the Hessian's least eigenvalue, over the free coordinates
    done: Array


class Solution(NamedTuple):
    """Where a search ended, and what kind of place that is."""

    point: Array
    value: Array
    stationary: Array  # the gradient is small and no direction curves down
    definite: Array  # every free direction curves up
    drift: Array  # zero, or the direction in which the objective falls on toward infinity
    # A search that examines its results adds these.
    limiting: np.ndarray | None = None  # it stands for a limit, though that may have no direction
    remark: np.ndarray | None = None  # sentences for the user


Evaluate = Callable[
    [np.ndarray, np.ndarray], Derivatives
]  # (which problems, their points) -> their derivatives


def differentiate(
    function: Callable[[Array], tuple[Array, Tree]], point: Array
) -> tuple[Derivatives, Tree]:
    """Differentiate ``function``, which returns a value and a by-product, twice."""
    size = point.size
    if size == 0:
        value, extra = function(point)
        return Derivatives(value, point, jnp.zeros((0, 0))), extra
    function = simplified(function, point)[0]
    if needs_reverse(size):

        def gradient(point: Array) -> tuple[Array, object]:
            (value, extra), slope = jax.value_and_grad(function, has_aux=True)(point)
            return slope, (value, slope, extra)

        hessian, (value, slope, extra) = jax.jacfwd(gradient, has_aux=True)(point)
        return Derivatives(value, slope, hessian), extra

    def along(first: Array, second: Array) -> tuple:
        def slope(point: Array) -> tuple[Array, object]:
            value, slope, extra = jax.jvp(function, (point,), (first,), has_aux=True)
            return slope, (value, extra)

        return jax.jvp(slope, (point,), (second,), has_aux=True)

    # The Hessian is symmetric, so only the pairs of its upper triangle are carried through.
    rows, columns = np.triu_indices(size)
    pair = np.zeros((size, size), dtype=int)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    over_pairs = jax.vmap(simplified(along, point, point)[0], out_axes=(0, 0, None))
    slopes, bends, (value, extra) = over_pairs(np.eye(size)[rows], np.eye(size)[columns])
    hessian = jnp.stack([bends[k] for k in pair.flat]).reshape(size, size)
    return Derivatives(value, jnp.stack([slopes[k] for k in pair.diagonal()]), hessian), extra


def needs_reverse(dimensions: int) -> bool:
    """Forward over forward costs the square of the dimension, which only a few can afford."""
    return dimensions > 10


def select(mask: Array, chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: namespace(mask).where(mask, a, b), chosen, other)


def take(tree: Tree, problems: Array | slice | Sequence[int]) -> Tree:
    return jax.tree.map(lambda leaf: leaf[..., problems], tree)


def put(tree: Tree, problems: Array, values: Tree) -> None:
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[..., problems] = value


def _step(
    local: Derivatives, scale: Array, free: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Newton's step, with each eigen-component turned downhill and held within the radius."""
    xp = namespace(scale)
    curvatures, axes = eigh(restrict(local.hessian * scale[:, None] * scale[None], free))
    slopes = apply(axes, xp.where(free, local.gradient * scale, 0.0))
    size, steep = xp.abs(curvatures) + 1e-300, xp.abs(slopes)
    along = -slopes / xp.maximum(size, steep / radius)
    gain = (slopes**2 / xp.maximum(size, steep)).sum(axis=0) / 2
    step = xp.where(free, (axes * along[:, None]).sum(axis=0) * scale, 0.0)
    return step, gain, curvatures.min(axis=0)


def _is_last(step: Array, gain: Array) -> Array:
    length = namespace(step).abs(step).max(axis=0)
    return ((gain < CLOSE_GAIN) & (length < LONG_STEP)) | (
        (gain < ACCEPTABLE_GAIN) & (length < TINY_STEP)
    )


def _propose(point: Array, local: Derivatives, stride: Array, radius: Array, box: Box) -> State:
    xp = namespace(point)
    scale = 1 + xp.abs(point)
    free = ~box.blocks(point, -local.gradient)
    step, gain, curvature = _step(local, scale, free, radius)
    stuck = free & box.blocks(point, step)
    if xp is not np or stuck.any():
        step = _step(local, scale, free & ~stuck, radius)[0]
    done = _is_last(step, gain) | (gain < SPENT_GAIN) | (radius < 1e-12) | ~xp.isfinite(local.value)
    return State(point, local, radius, box.follow(point, step), stride, gain, curvature, done)


def begin(point: Array, local: Derivatives, box: Box) -> State:
    xp = namespace(point)
    local = select(local.finite, local, Derivatives(*map(np.array, (np.inf, 0.0, 0.0))))
    return _propose(point, local, 0 * point, xp.ones_like(local.value), box)


def advance(state: State, trial: Derivatives, box: Box) -> State:
    """Accept or reject the trial point, resize the trust region, and propose the next."""
    xp, here = namespace(state.point), state.local
    step = state.trial - state.point
    promised = -dot(step, here.gradient + apply(here.hessian, step) / 2)
    gained = here.value - trial.value
    rounding = 1e-14 * xp.abs(here.value)
    accept = trial.finite & (gained + rounding > 1e-4 * xp.maximum(promised, 0.0))
    length = (xp.abs(step) / (1 + xp.abs(state.point))).max(axis=0)
    grown = xp.where(
        gained > promised / 2, xp.maximum(xp.minimum(2 * length, 4.0), state.radius), state.radius
    )
    radius = xp.where(accept, grown, xp.minimum(length, state.radius) / 4)
    ahead = (state.trial, trial, step)
    if xp is not np or not accept.all():
        ahead = select(accept, ahead, (state.point, here, state.stride))
    return _propose(*ahead, radius, box)


def closing_in(state: State, known: Solution) -> Array:
    """Whether this search is converging to an optimum that has already been found."""
    xp = namespace(state.point)
    before, after = (
        (xp.abs(point - known.point) / (1 + xp.abs(known.point))).max(axis=0)
        for point in (state.point, state.trial)
    )
    above = known.stationary & (state.local.value > known.value) & (state.curvature > 0)
    return above & (after < xp.minimum(_SAME_OPTIMUM, before / 3))


def conclude(state: State, polish: bool) -> Solution:
    xp = namespace(state.point)
    step = state.trial - state.point
    length = xp.abs(step).max(axis=0)
    stationary = (state.gain < ACCEPTABLE_GAIN) & (state.curvature > SADDLE)
    stationary &= xp.isfinite(state.local.value)
    alike = dot(step, state.stride) > 0.9 * xp.sqrt(dot(step, step) * dot(*[state.stride] * 2))
    is_felt = (xp.abs(step) / (1 + xp.abs(state.point))).max(axis=0) >= FELT_STEP
    drifting = stationary & (length >= LONG_STEP) & is_felt & alike
    finish = polish & _is_last(step, state.gain)
    return Solution(
        xp.where(finish, state.trial, state.point),
        state.local.value - xp.where(finish, state.gain, 0.0),
        stationary,
        state.curvature > DEFINITE,
        xp.where(drifting, step / (length + 1e-300), 0.0),
    )


@np.errstate(all="ignore")
def minimize(
    evaluate: Evaluate,
    start: np.ndarray,
    box: Box,
    first: Derivatives | None = None,
    iterations: int = ITERATIONS,
    known: Solution | None = None,
) -> Solution:
    """Minimise a batch of problems. With no iterations, judge the points as they stand.

    A search that is closing in on its ``known`` solution is given up, with an infinite value.
    """
    problems = np.arange(start.shape[-1])
    first = evaluate(problems, start) if first is None else first
    if len(start) == 0:
        return Solution(start, first.value, first.finite, first.finite, start)
    state = begin(start, first, box)
    final = jax.tree.map(np.empty_like, state)
    idle = np.zeros(len(problems), dtype=int)
    for _ in range(iterations):
        idle[problems] += state.gain < ACCEPTABLE_GAIN / 10
        state = state._replace(done=state.done | (idle[problems] > STALLED))
        if known is not None and (same := closing_in(state, take(known, problems))).any():
            given_up = state.local._replace(value=np.where(same, np.inf, state.local.value))
            state = state._replace(local=given_up, done=state.done | same)
        if state.done.any():
            put(final, problems[state.done], take(state, state.done))
            if state.done.all():
                break
            problems, state, box = take((problems, state, box), np.flatnonzero(~state.done))
        state = advance(state, evaluate(problems, np.asarray(state.trial)), box)
    else:
        put(final, problems, state)
    return conclude(final, polish=iterations > 0)
