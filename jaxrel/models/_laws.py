"""Families of distributions for a fault's detection time, evaluated in logs.

A model may return a plain number for F(t). Real data, though, often have their best fit where F
is below 10⁻³⁰⁰, so a law's ``cdf`` returns a `Share` that the likelihood can open.

A law works on x = anchor + offset, its standard variable. The anchor is the point of the test
period nearest to the mode, and every log is relative to a constant that depends on the anchor
alone. Differences then stay exact however far out the anchor lies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Scalar
from jaxrel.models._special import (
    log1mexp,
    log_cloglog,
    log_gamma,
    log_gamma_tail,
    log_mills,
    softplus,
)


class Share(NamedTuple):
    """A distribution function at ``value``, not yet evaluated."""

    law: Law
    value: Scalar


class Law:
    """A location-scale family. One that has mass before time 0 is cut off there."""

    # Whether a sum of its log densities follows from two sums of the data, by `_total_log_density`.
    _has_statistics = False
    # Whether a tail costs far more than a few densities do.
    _has_costly_tails = False

    def __init__(self, location: Scalar, scale: Scalar) -> None:
        self._location, self._width = location, scale

    def cdf(self, value: Scalar) -> Share:
        """The distribution function, for a model to return."""
        return Share(self, value)

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        raise NotImplementedError

    def _statistic(self, deviations: Array) -> Array:
        """What is summed beside the values' deviations from the first of them."""
        return 0 * deviations

    def _total_log_density(
        self, anchor: Scalar, offset: Array, first: Array, second: Array
    ) -> Array:
        """From the two sums, and less what it would be if every value lay at ``offset``."""
        raise NotImplementedError

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        """The log mass below and above."""
        raise NotImplementedError

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        """The log mass between neighbours, taken from whichever tail is the smaller."""
        below, above = self._log_tails(anchor, offsets)
        right = above[:-1] < below[:-1]
        outer = jnp.where(right, above[:-1], below[1:])
        inner = jnp.where(right, above[1:], below[:-1])
        return outer + log1mexp(outer - inner)

    def _log_masses_by_nodes(self, anchor: Scalar, offsets: Array, count: int) -> Array:
        """The same by Gauss-Legendre quadrature of the density, which is close in narrow intervals."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        middle, half = (offsets[1:] + offsets[:-1]) / 2, (offsets[1:] - offsets[:-1]) / 2
        logs = self._log_density(anchor, middle + half * nodes[:, None])
        terms = weights[1:, None] * jnp.exp(logs[1:] - logs[0])
        # Added one by one, since XLA does not vectorise a reduction.
        return logs[0] + jnp.log(half * sum((terms[k] for k in range(count - 1)), weights[0]))


class Identity(Law):
    """What a plain return value goes through."""

    def __init__(self) -> None:
        super().__init__(0.0, 1.0)

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return jnp.zeros(jnp.shape(offset))

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        return jnp.log(offset), jnp.log1p(-offset)

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        return log_of_mass(jnp.diff(offsets))


def log_of_mass(masses: Array) -> Array:
    """A plain log of 0 would make reverse-mode derivatives NaN, even if it went unused."""
    return jnp.where(masses == 0, -jnp.inf, jnp.log(jnp.where(masses == 0, 1.0, masses)))


class Exponential(Law):
    """F(x) = 1 − exp(−rate·x)."""

    _has_statistics = True

    def __init__(self, rate: Scalar) -> None:
        super().__init__(0.0, 1 / rate)

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return -offset

    def _total_log_density(
        self, anchor: Scalar, offset: Array, first: Array, second: Array
    ) -> Array:
        return -first / self._width

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        return log1mexp(offset), -offset

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        return log1mexp(jnp.diff(offsets)) - offsets[:-1]


class Normal(Law):
    """F(x) = Φ((x − location)/scale)."""

    _has_statistics = _has_costly_tails = True

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return -offset * (anchor + offset / 2)

    def _statistic(self, deviations: Array) -> Array:
        return deviations**2

    def _total_log_density(
        self, anchor: Scalar, offset: Array, first: Array, second: Array
    ) -> Array:
        return -((anchor + offset) * first + second / (2 * self._width)) / self._width

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        x = anchor + offset
        small = self._log_density(anchor, offset) + log_mills(jnp.where(x > 0, x, -x))
        return _both(small, (anchor**2 + math.log(2 * math.pi)) / 2, x > 0)


class Logistic(Law):
    """F(x) = 1/(1 + exp(−(x − location)/scale))."""

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return anchor + offset - 2 * softplus(anchor + offset)

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        above = -softplus(anchor + offset)
        return anchor + offset + above, above

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        below, above = self._log_tails(anchor, offsets)
        return below[1:] + above[:-1] + log1mexp(jnp.diff(offsets))


class GumbelMax(Law):
    """F(x) = exp(−exp(−(x − location)/scale))."""

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return self._below(anchor, offset) - anchor - offset

    def _below(self, anchor: Scalar, offset: Array) -> Array:
        return -jnp.exp(-anchor) * jnp.expm1(jnp.minimum(-offset, 600.0))

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        return self._below(anchor, offset), jnp.exp(-anchor) + log_cloglog(-anchor - offset)

    def _between(self, anchor: Scalar, low: Array, high: Array) -> Array:
        return self._below(anchor, high) + log_cloglog(log1mexp(high - low) - anchor - low)

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        return self._between(anchor, offsets[:-1], offsets[1:])


class GumbelMin(GumbelMax):
    """F(x) = 1 − exp(−exp((x − location)/scale)), the mirror image of `GumbelMax`."""

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return super()._log_density(-anchor, -offset)

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        return super()._log_tails(-anchor, -offset)[::-1]

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        return self._between(-anchor, -offsets[1:], -offsets[:-1])


class Gamma(Law):
    """The gamma distribution, with density proportional to x^(shape − 1)·exp(−rate·x)."""

    _has_statistics = _has_costly_tails = True

    def __init__(self, shape: Scalar, rate: Scalar) -> None:
        super().__init__(-jnp.log(rate), 1.0)
        self._shape = shape

    def cdf(self, value: Scalar) -> Share:
        return Share(self, jnp.log(value))

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        return self._shape * (anchor + offset) - jnp.exp(anchor + offset)

    def _statistic(self, deviations: Array) -> Array:
        return jnp.expm1(deviations)

    def _total_log_density(
        self, anchor: Scalar, offset: Array, first: Array, second: Array
    ) -> Array:
        return self._shape * first - jnp.exp(anchor + offset) * second

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        small, upper = log_gamma_tail(self._shape, anchor + offset)
        return _both(small, log_gamma(self._shape), upper)


def _both(tail: Array, total: Scalar, upper: Array) -> tuple[Array, Array]:
    other = total + jnp.log1p(-jnp.exp(tail - total))
    return jnp.where(upper, other, tail), jnp.where(upper, tail, other)
