"""Where a monotone function reaches a height, inside JAX.

Each function here solves one scalar problem, by Newton's method within a bracket or by bisection, and
is mapped over many by its caller.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrel._typing import Array
from jaxrel.graphs._tools import without_derivatives

_NEVER = 70.0  # e-folds above the scale, beyond which the height counts as never reached


def reach(function: Callable[[Array], Array], height: Array, guess: Array, scale: Array) -> Array:
    """The x > 0 at which ``function``, rising from 0, equals ``height``; or infinity.

    Newton's method runs on the logs of both axes, where a power law takes one step, within a
    bracket that it falls back on.
    """
    ceiling, target = jnp.log(scale) + _NEVER, jnp.log(height)

    def iterate(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        u, low, high, _, count = state
        value, slope = jax.jvp(lambda u: jnp.log(function(jnp.exp(u))), (u,), (jnp.ones_like(u),))
        above = value >= target
        low, high = jnp.where(above, low, u), jnp.where(above, u, high)
        step = jnp.clip((target - value) / slope, -(2.0**count), 2.0**count)
        inside = (u + step >= low) & (u + step <= high) & (slope > 0)
        blind = jnp.where(above, -(2.0**count), 2.0**count)
        fallback = jnp.where(jnp.isfinite(high - low), (low + high) / 2, u + blind)
        new = jnp.where(inside, u + step, fallback)
        # Newton's error is the square of its step.
        close = jnp.where(inside, jnp.abs(step) < 1e-7, high - low < 1e-13)
        return new, low, high, close | (low > ceiling), count + 1

    start = jnp.where(jnp.isfinite(jnp.log(guess)), jnp.log(guess), jnp.log(scale))
    edge = jnp.full_like(start, jnp.inf)
    done = ~jnp.asarray(height > 0)
    first: tuple[jax.Array, ...] = (
        jnp.minimum(start, ceiling),
        -edge,
        edge,
        done,
        jnp.zeros_like(start),
    )
    u, low, *_ = jax.lax.while_loop(lambda state: ~state[3] & (state[4] < 100), iterate, first)
    return jnp.where(height > 0, jnp.where(low > ceiling, jnp.inf, jnp.exp(u)), 0.0)


def first_zero(function: Callable[[Array], Array], scale: Array) -> Array:
    """The least x ≥ 0 at which a falling function of about this ``scale`` is 0; or infinity.

    Bisection finds it, and one Newton step gives it a derivative. Underflow does not count as 0.
    """
    fixed, most = without_derivatives(function, jnp.zeros(())), 1e15

    def halve(_: jax.Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.expm1((jnp.log1p(low) + jnp.log1p(high)) / 2)
        is_above = fixed(middle) > 0
        return jnp.where(is_above, middle, low), jnp.where(is_above, high, middle)

    start: tuple[Array, Array] = (jnp.zeros(()), jnp.full((), most))
    low, high = jax.lax.fori_loop(0, 44, halve, start)
    value, fall = jax.jvp(function, (low,), (jnp.ones(()),))
    root = low - jnp.where((value > 0) & (value < -fall), value / fall, 0.0)
    return jnp.where((high < most) & (fixed(low - 1) > 1e-100 * scale), root, jnp.inf)
