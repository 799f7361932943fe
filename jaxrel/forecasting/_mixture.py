"""Mixtures of gamma distributions for a rate, and of negative binomials for the resulting count.

A Poisson count whose mean is gamma distributed is negative binomial, so both distribution functions
have closed forms. Quantiles are found by bisection, below the bound from Markov's inequality.

A mixture's three arrays have the shape (..., component). Arguments and results broadcast against
the leading axes, which are usually (series, case).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel._typing import Floats
from jaxrel.solvers._bisection import least
from jaxrel.uncertainty._prediction import log_negative_binomial

_CONTINUOUS = 1e9  # from here on, a count's own Poisson noise is negligible


class Mixture(NamedTuple):
    """Gamma components along the last axis. Methods take one value for each of the other entries."""

    weight: Floats
    mean: Floats
    shape: Floats

    @property
    def average(self) -> Floats:
        return (self.weight * self.mean).sum(axis=-1)

    def at(self, index: tuple[slice | int | None, ...]) -> "Mixture":
        """The same index into each of the three arrays."""
        return Mixture(*(field[index] for field in self))

    @np.errstate(over="ignore")
    def scaled(self, factor: Floats) -> "Mixture":
        return self._replace(mean=np.minimum(self.mean * factor[..., None], 1e300))

    @np.errstate(all="ignore")
    def cdf(self, value: Floats) -> Floats:
        from scipy.special import gammainc

        ratio = np.maximum(value[..., None], 0.0) / self.mean
        gamma = gammainc(self.shape, self.shape * ratio)
        below = np.where(self.mean == 0, value[..., None] >= 0, gamma)
        return np.minimum((self.weight * below).sum(axis=-1), 1.0)

    @np.errstate(all="ignore")
    def count_cdf(self, count: Floats) -> Floats:
        """The chance of at most ``count`` failures, if they are Poisson with this law of the mean."""
        from scipy.special import betainc

        whole = np.floor(np.clip(count, 0.0, _CONTINUOUS))[..., None]
        below = betainc(self.shape, whole + 1, self.shape / (self.shape + self.mean))
        chance = np.minimum((self.weight * below).sum(axis=-1), 1.0) * (count >= 0)
        huge = count > _CONTINUOUS
        return np.where(huge, self.cdf(count), chance) if huge.any() else chance

    @np.errstate(all="ignore")
    def count_logs(self, count: Floats) -> tuple[Floats, Floats]:
        """The log chance of more than ``count`` failures, and of just that many."""
        from scipy import special

        whole = np.floor(count)[..., None]
        above = special.betainc(whole + 1, self.shape, self.mean / (self.shape + self.mean))
        each = log_negative_binomial(whole, self.shape, self.mean) + np.log(self.weight)
        return np.log((self.weight * above).sum(axis=-1)), np.logaddexp.reduce(each, axis=-1)

    def quantile(self, probability: Floats) -> Floats:
        high = self._markov_bound(probability)
        return self._search(Mixture.cdf, probability, 1e-40 * high, high, whole=False)

    def rough_quantile(self, probability: Floats) -> Floats:
        """To a thousandth, in less than half the time."""
        high = self._markov_bound(probability)
        return self._search(Mixture.cdf, probability, 1e-7 * high, high, False, 1e-3)

    def count_quantile(self, probability: Floats) -> Floats:
        high = np.ceil(self._markov_bound(probability))
        return self._search(Mixture.count_cdf, probability, 0 * high - 1, high, whole=True)

    @np.errstate(over="ignore")
    def _markov_bound(self, probability: Floats) -> Floats:
        return np.minimum(self.average / (1 - probability), 1e305)

    def _search(
        self,
        cdf: Callable[["Mixture", Floats], Floats],
        probability: Floats,
        low: Floats,
        high: Floats,
        whole: bool,
        precision: float = 1e-9,
    ) -> Floats:
        """The least value whose ``cdf`` reaches the probability."""
        shape = (*high.shape, self.weight.shape[-1])
        laws = [np.broadcast_to(field, shape) for field in self]
        wanted = np.broadcast_to(probability, high.shape)

        def is_reached(values: Floats, is_open: np.ndarray) -> np.ndarray:
            reached = np.zeros(is_open.shape, dtype=bool)
            unsettled = Mixture(*(field[is_open] for field in laws))
            reached[is_open] = cdf(unsettled, values[is_open]) >= wanted[is_open]
            return reached

        return least(is_reached, low, high, precision, whole)
