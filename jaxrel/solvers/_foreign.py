"""optax's and jaxopt's optimisers, held within a box. Both libraries are imported on use.

L-BFGS-B takes bounds itself. The others search an unbounded variable that is mapped into the box, as in
MINUIT (James and Roos, 1975). Each runs inside a kernel, so a point is one series' vector.
"""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.graphs._tools import fingerprint
from jaxrel.solvers._newton import Box

Function = Callable[[Array], Array]
_FAR = 100.0  # a face beyond this is taken for no face
_TOLERANCE = 1e-8
# On a ridge, rounding error keeps the gradient above that, so a run of idle steps also ends a search.
_UNCHANGED, _STALLED = 1e-10, 25


class Foreign:
    """An optimiser from another library, which runs whole inside a kernel."""

    is_builtin = True

    @property
    def cache_key(self) -> str:
        return type(self).__name__

    def minimize(self, function: Function, start: Array, box: Box) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class Optax(Foreign):
    optimizer: object
    steps: int = 20_000
    is_builtin = False

    @functools.cached_property
    def cache_key(self) -> str:
        """The user may have written the optimiser, so it is known by what one step computes."""
        import optax

        def step(point: Array) -> object:
            def loss(x: Array) -> Array:
                return (x**2).sum()

            optimizer = optax.with_extra_args_support(self.optimizer)
            state = optimizer.init(point)
            return optimizer.update(
                point, state, point, value=loss(point), grad=point, value_fn=loss
            )

        with double_precision():
            return f"optax {fingerprint(step, np.ones(2))}"

    def minimize(self, function: Function, start: Array, box: Box) -> Array:
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)

        def loss(free: Array) -> Array:
            value = function(_folded(free, box))
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        def iterate(carry: tuple) -> tuple:
            count, free, state, best, least, last, idle, _ = carry
            value, gradient = jax.value_and_grad(loss)(free)
            move, state = optimizer.update(
                gradient, state, free, value=value, grad=gradient, value_fn=loss
            )
            best, least = jnp.where(value <= least, free, best), jnp.minimum(value, least)
            idle = jnp.where(jnp.abs(value - last) > _UNCHANGED, 0, idle + 1)
            going = (jnp.abs(gradient).max() > _TOLERANCE) & (jnp.abs(move).max() > 1e-13)
            going &= idle < _STALLED
            return count + 1, free + move, state, best, least, value, idle, going

        free = _unfolded(start, box)
        carry = (0, free, optimizer.init(free), free, jnp.inf, jnp.inf, 0, True)
        carry = jax.lax.while_loop(lambda c: c[-1] & (c[0] < self.steps), iterate, carry)
        return _folded(carry[3], box)


class LBFGSB(Foreign):
    def minimize(self, function: Function, start: Array, box: Box) -> Array:
        solver = _jaxopt().LBFGSB(function, tol=_TOLERANCE, maxiter=300, implicit_diff=False)
        return solver.run(start, bounds=tuple(box)).params


class LevenbergMarquardt(Foreign):
    def minimize(self, residuals: Function, start: Array, box: Box) -> Array:
        solver = _jaxopt().LevenbergMarquardt(
            lambda free: residuals(_folded(free, box)),
            maxiter=300, tol=1e-10, solver=_solve, materialize_jac=True, implicit_diff=False,
        )  # fmt: skip
        return _folded(solver.run(_unfolded(start, box)).params, box)


BY_NAME: dict[str, Foreign] = {"l-bfgs-b": LBFGSB(), "levenberg-marquardt": LevenbergMarquardt()}


def _solve(matvec: Function, target: Array, ridge: Array | float = 0.0, **_: object) -> Array:
    # Conjugate gradients keep LAPACK out of the kernel, which a cached one could not call.
    return jax.scipy.sparse.linalg.cg(lambda x: matvec(x) + ridge * x, target, tol=1e-14)[0]


def _jaxopt() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces on import that it is no longer developed
        import jaxopt
    return jaxopt


def _folded(free: Array, box: Box) -> Array:
    """MINUIT's maps from the line onto a range, under which an optimum on a face is smooth."""
    between = box.lower + (box.upper - box.lower) * jnp.sin(free) ** 2
    above = box.lower + jnp.sqrt(free**2 + 1) - 1
    both, one = _faces(box)
    return jnp.where(both, between, jnp.clip(jnp.where(one, above, free), box.lower, box.upper))


def _unfolded(point: Array, box: Box) -> Array:
    # A start exactly on a face would have no gradient to leave by.
    share = jnp.clip((point - box.lower) / (box.upper - box.lower + 1e-300), 0.01, 0.99)
    above = jnp.sqrt((jnp.maximum(point - box.lower, 0.01) + 1) ** 2 - 1)
    both, one = _faces(box)
    return jnp.where(both, jnp.arcsin(jnp.sqrt(share)), jnp.where(one, above, point))


def _faces(box: Box) -> tuple[Array, Array]:
    return box.upper - box.lower < _FAR, box.lower > -_FAR
