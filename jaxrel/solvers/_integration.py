"""Solve m′ = rate(t, m) from m(0) = 0, in fixed steps, so that the solution has derivatives of any order.

The equation is solved once, on a grid that is dense near 0, where a rate may have a pole. The value at
any other time is one short step from the node before it. Steps are taken in the log of the time, by

- Gauss-Legendre quadrature, if the rate does not depend on m;
- the classical Runge-Kutta method, on the first grid within the test;
- Shampine's (1982) A-stable Rosenbrock method otherwise, as an equation turns stiff when m settles.

Times are scalars or arrays of any shape, and a table has one value for each node.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array

Rate = Callable[[Array, Array], Array]
# (rate, from, to, the value at the first) -> (the rise, an estimate of its error)
Step = Callable[[Rate, Array, Array, Array], tuple[Array, Array]]

_STEPS_BY_ROOT, _EVEN_STEPS = 48, 32  # within the test: even in the sixth root of time, and in time
_STAGES = np.array([[0, 1 / 6], [1 / 2, 1 / 3], [1 / 2, 1 / 3], [1, 1 / 6]])  # places and weights
_FURTHEST = 24.0  # e-folds beyond the test
_INWARD = 1e-13  # a step's ends move inward by this share, so that a jump at a node is on one side


class Table(NamedTuple):
    times: Array
    values: Array
    errors: Array  # of the step to each node


@functools.cache
def grid_within(fineness: int) -> np.ndarray:
    """In test lengths."""
    roots = np.linspace(0, 1, 20_001)
    steps = _STEPS_BY_ROOT * roots + _EVEN_STEPS * roots**6
    return np.interp(np.arange(1, steps[-1] * fineness + 1) / fineness, steps, roots) ** 6


@functools.cache
def grid_beyond(fineness: int) -> np.ndarray:
    """In test lengths. The steps grow to a fifth of an e-fold."""
    logs = [0.0]
    while logs[-1] < _FURTHEST:
        logs.append(logs[-1] + min(0.01 + 0.04 * logs[-1], 0.2) / fineness)
    return np.exp(logs)


def first_value(rate: Rate, time: Array) -> Array:
    """So early on, the rate is a power of the time. It is NaN if that power has no integral."""
    here, earlier = rate(time * np.array([1.0, 0.5]), jnp.zeros(2))
    is_power = (here > 1e-200) & (earlier > 1e-200)
    power = jnp.log2(jnp.where(is_power, here, 1.0) / jnp.where(is_power, earlier, 1.0))
    return time * here / jnp.where(power > -1 + 1e-6, 1 + power, jnp.nan)


def tabulated(rate: Rate, step: Step, times: Array, first: Array) -> Table:
    if step is gauss:
        rises, errors = step(rate, times[:-1], times[1:], 0 * times[1:])
        values = first + jnp.cumsum(rises)
    else:

        def advance(value: Array, ends: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            rise, error = step(rate, *ends, value)
            return value + rise, (value + rise, error)

        values, errors = jax.lax.scan(advance, first, (times[:-1], times[1:]))[1]
    return Table(times, jnp.append(first, values), jnp.append(0.0, errors))


def node_before(times: Array, t: Array) -> Array:
    """The last node, but for the final one, that is before t; or the first."""
    return (times[1:-1] < t[..., None]).sum(axis=-1, dtype=jnp.int32)


def value_at(rate: Rate, step: Step, table: Table, t: Array) -> Array:
    t = jnp.where(t > table.times[0], t, table.times[0])
    node = node_before(table.times, t)
    return table.values[node] + step(rate, table.times[node], t, table.values[node])[0]


def _in_log_time(rate: Rate, start: Array, stop: Array) -> Rate:
    """The rise for each share of a step."""
    length = jnp.log(stop / start)

    def pace(share: Array, value: Array) -> Array:
        t = start * jnp.exp(share * length) * (1 + _INWARD * (1 - 2 * share))
        return length * t * rate(t, value)

    return pace


def gauss(rate: Rate, start: Array, stop: Array, value: Array) -> tuple[Array, Array]:
    pace = _in_log_time(rate, start[..., None], stop[..., None])

    def by(count: int) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return (pace((nodes + 1) / 2, value[..., None]) * weights / 2).sum(axis=-1)

    return by(4), by(4) - by(3)


def runge_kutta(rate: Rate, start: Array, stop: Array, value: Array) -> tuple[Array, Array]:
    """It has no estimate of its error. A loop over its stages makes the code a quarter as long."""
    pace, zero = _in_log_time(rate, start, stop), jnp.zeros_like(value)

    def stage(known: tuple[Array, Array], own: Array) -> tuple[tuple[Array, Array], None]:
        (previous, rise), (share, weight) = known, own
        slope = pace(share, value + share * previous)
        return (slope, rise + weight * slope), None

    none: tuple[Array, Array] = (zero, zero)
    return jax.lax.scan(stage, none, _STAGES)[0][1], zero


def rosenbrock(rate: Rate, start: Array, stop: Array, value: Array) -> tuple[Array, Array]:
    pace, zero, one = _in_log_time(rate, start, stop), jnp.zeros_like(value), jnp.ones_like(value)
    here, in_time = jax.jvp(lambda share: pace(share, value), (zero,), (one,))
    damping = 2 - jax.jvp(lambda value: pace(zero, value), (value,), (one,))[1]
    first = (here + in_time / 2) / damping
    second = (pace(one, value + 2 * first) - 1.5 * in_time - 8 * first) / damping
    late = pace(0.6 * one, value + (48 * first + 6 * second) / 25)
    third = (late + 2.42 * in_time + 14.88 * first + 2.4 * second) / damping
    fourth = (late + 0.116 * in_time - 0.896 * first - 0.432 * second - 0.4 * third) / damping
    rise = 19 / 9 * first + second / 2 + (25 * third + 125 * fourth) / 108
    return rise, 17 / 54 * first + 7 / 36 * second + 125 / 108 * fourth
