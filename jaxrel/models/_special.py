"""Special functions that keep their precision, and that of two derivatives, in far tails."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxrel._typing import Array, Scalar

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_STIRLING = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]
_MILLS = [(-1.0) ** k * math.prod(range(1, 2 * k, 2)) for k in range(6, -1, -1)]
_SHIFT = 8  # Stirling's series reaches rounding error from here on


def _horner(coefficients: list[float], x: Scalar) -> Scalar:
    total: Scalar = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def log1mexp(x: Array) -> Array:
    """log(1 − exp(−x)), for x > 0."""
    return jnp.log(-jnp.expm1(-x))


def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.where(x > 0, x, 0.0) + jnp.log1p(jnp.exp(jnp.where(x > 0, -x, x)))


def log_cloglog(x: Array) -> Array:
    """log(1 − exp(−exp(x)))."""
    return jnp.where(x < -40, x, log1mexp(jnp.exp(jnp.clip(x, -41.0, 6.0))))


@jax.custom_jvp
def log1p_over(t: Array, decay: Array) -> Array:
    """log(1 + decay·t)/decay, which is t at decay = 0."""
    x = decay * t
    series = _horner([-1 / 4, 1 / 3, -1 / 2, 1.0], x)
    inverse = 1 / jnp.where(decay > 1e-60, decay, 1.0)
    return jnp.where(x < 1e-4, t * series, jnp.log1p(x) * inverse)


@functools.partial(log1p_over.defjvp, symbolic_zeros=True)
def _(primals: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple:
    """A hazard is the derivative in t, which is far cheaper in closed form."""
    (t, decay), (in_t, in_decay) = primals, changes
    if isinstance(in_decay, SymbolicZero):
        value, change = log1p_over.fun(t, decay), 0.0
    else:
        value, change = jax.jvp(lambda decay: log1p_over.fun(t, decay), (decay,), (in_decay,))
    return value, change if isinstance(in_t, SymbolicZero) else change + in_t / (1 + decay * t)


def expm1_over(t: Array, slope: Array) -> Array:
    """(exp(slope·t) − 1)/slope, which is t at slope = 0."""
    x = slope * t
    small = jnp.abs(x) < 1e-4
    series = _horner([1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0], x)
    # Far below 0, expm1's own derivative would round to nothing.
    grown = jnp.where(x < -1, jnp.exp(x) - 1, jnp.expm1(x))
    return jnp.where(small, t * series, grown / jnp.where(small, 1.0, slope))


def log_mills(x: Array) -> Array:
    """The log of the normal tail beyond x ≥ 0 over the normal density at x."""
    far = x > 25
    near, distant = jnp.where(far, 25.0, x), jnp.where(far, x, 25.0)
    direct = jax.lax.erfc(near / math.sqrt(2)) * math.sqrt(math.pi / 2)
    ratio = jnp.where(far, _horner(_MILLS, distant**-2) / distant, direct)
    return jnp.log(ratio) + jnp.where(far, 0.0, near**2 / 2)


def _stirling(x: Scalar) -> Scalar:
    return _horner(_STIRLING, x**-2) / x


def log_gamma(x: Scalar) -> Array:
    """log Γ(x), with derivatives that are far cheaper to compile than the polygammas."""
    y = x + _SHIFT
    shifted = (y - 0.5) * jnp.log(y) - y + math.log(2 * math.pi) / 2 + _stirling(y)
    return shifted - jnp.log(math.prod(x + k for k in range(_SHIFT)))


def log_falling(total: Array, taken: Array) -> Array:
    """log of total·(total − 1)···(total − taken + 1), exact also for a huge total."""
    left = total - taken + 1
    low, high = left + _SHIFT, total + 1 + _SHIFT
    shifted = (low - 0.5) * jnp.log1p(taken / low) + taken * (jnp.log(high) - 1)
    shift = jnp.log(math.prod(1 + taken / (left + k) for k in range(_SHIFT)))
    return shifted + _stirling(high) - _stirling(low) - shift


def log_rising_over_power(x: Array, count: Array) -> Array:
    """log of x·(x + 1)···(x + count − 1)/x^count, exact also for a tiny or a huge x."""
    low = x + _SHIFT
    shifted = (low + count - 0.5) * jnp.log1p(count / low) + count * (jnp.log1p(_SHIFT / x) - 1)
    first, rest = jnp.log1p(count / x), math.prod(1 + count / (x + k) for k in range(1, _SHIFT))
    return shifted + _stirling(low + count) - _stirling(low) - first - jnp.log(rest)


def log_gamma_tail(shape: Scalar, log_x: Array) -> tuple[Array, Array]:
    """One incomplete gamma function, not regularised, and whether it is the upper one.

    Quadrature over the range where the integrand exceeds e⁻³⁶ has no loop, and so has every
    derivative in ``shape``. ``jax.scipy.special.gammainc`` lacks the second.
    """
    x = jnp.exp(log_x)
    upper = x > shape + 1
    a, y = jax.lax.stop_gradient((shape, x))
    linear = 2 * jnp.abs(a + 1 - y) - 36
    below = (jnp.sqrt(linear**2 + 288 * (a + 1)) - linear) / (2 * (a + 1))
    above = 72 / (jnp.abs(y - a) + jnp.sqrt((y - a) ** 2 + 72 * y))
    for _ in range(2):
        above = jnp.minimum(above, jnp.log1p((36 + a * above) / y))
    half = jnp.where(upper, above, -below) / 2
    s = half[..., None] * (_NODES + 1)
    power = jnp.where(upper, shape, shape + 1)
    integrand = jnp.exp(power[..., None] * s - x[..., None] * jnp.expm1(s))
    integral = jnp.abs(half) * (integrand * _WEIGHTS).sum(axis=-1)
    factor = jnp.where(upper, integral, (1 + x * integral) / shape)
    return shape * log_x - x + jnp.log(factor), upper
