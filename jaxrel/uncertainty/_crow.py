"""Exact confidence limits for the power-law process (Crow-AMSAA), for one system or a fleet.

The shape's limits come from a chi-squared pivot, and those of the intensity at the end of the test
from Crow (1977 and 1982). A test that ends at its last failure is taken as failure-truncated, and any
other as time-truncated. A fleet's units must share the shape.

The limits' probabilities come as (limit,), and the limits have the shape (limit, case, series).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel._errors import ModelError
from jaxrel._status import Status
from jaxrel._typing import Floats
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.uncertainty._profile import profile_curve
from jaxrel.uncertainty._quantities import INTENSITY, PARAMETER, Quantity


class Sample(NamedTuple):
    """Given how many failures each unit had, ``shares``^shape are uniform and independent."""

    shares: Floats  # each failure's time over its unit's end, without any that ended a test
    failures: int

    @classmethod
    def of(cls, units: FlatBatch) -> "Sample":
        if (units.kind != Kind.TIMES).any() or units.start.any():
            raise ModelError("Crow's results need the time of each failure, from time 0 on.")
        times = units.times[units.positions()] - np.repeat(units.origin, units.size)
        shares, is_last = times / np.repeat(units.end, units.size), np.zeros(len(times), bool)
        is_last[np.cumsum(units.size)[units.size > 0] - 1] = True
        return cls(shares[~(is_last & (shares == 1))], len(times))

    @property
    def total(self) -> float:
        return float(-np.log(self.shares).sum())

    def shape_limits(self, shares: Floats) -> Floats:
        from scipy.special import gammaincinv

        return gammaincinv(len(self.shares), shares) / self.total

    def intensity_limits(self, shares: Floats) -> Floats:
        """Of the intensity at the end, times the length of the test (Crow, 1977 and 1982)."""
        from scipy.optimize import brentq

        def limit(share: float) -> float:
            below = self._by_failure() if len(self.shares) < self.failures else self._by_time(share)
            most = 2 * np.log(self.failures) + 15
            return np.exp(brentq(lambda x: below(x) - share, -60, most, xtol=1e-12))

        if self.failures <= 1:
            return np.nan * shares
        return np.array([*map(limit, shares)]) / self.total

    def _by_failure(self) -> Callable[[float], float]:
        """The pivot is a product of two gamma variables."""
        from scipy.special import gammainc, gammaincinv, ndtr

        scores = np.linspace(-7, 7, 141)
        first, weights = gammaincinv(self.failures, ndtr(scores)), np.exp(-(scores**2) / 2)
        return lambda x: float(
            gammainc(self.failures - 1, np.exp(x) / first) @ weights / weights.sum()
        )

    def _by_time(self, share: float) -> Callable[[float], float]:
        """Given ``total``, the count has a Bessel law. It is discrete, so the limits are conservative."""
        from scipy.special import gammaln, softmax

        counts = np.arange(1, 2 * self.failures + 200)
        beyond = counts >= self.failures + (share > 0.5)
        return lambda x: float(softmax(counts * x - gammaln(counts + 1) - gammaln(counts)) @ beyond)


class Crow:
    """Exact limits for the shape and the intensity now. The scale has none, and gets the profile's."""

    def refusal(self, recipe: Recipe, status: Status | None) -> str | None:
        is_plain = (
            recipe.objective._is_likelihood
            and not recipe.one_step
            and (recipe.coupling or not recipe.fixed)
        )
        if recipe.model.cache_key != "power-law" or not is_plain:
            return (
                'method="crow" is for power-law, fitted by maximum likelihood with nothing fixed.'
            )
        if recipe.coupling and "shape" not in recipe.coupling.names:
            return 'For a fleet, method="crow" needs the shape to be shared.'
        return None

    def limits(
        self, estimates: Estimates, quantity: Quantity, arguments: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        from scipy.special import ndtri

        batch, fleet = estimates.batch, estimates.recipe.coupling
        rows = np.flatnonzero(estimates.ok).tolist()
        pooled = Sample.of(fleet.batch) if fleet else None
        samples = {row: pooled or Sample.of(batch.take([row])) for row in rows}
        if quantity is PARAMETER:
            limits = profile_curve(estimates, quantity, arguments, ndtri(shares))[0]
            for row, sample in samples.items():
                limits[:, arguments[0, :, row] == 0, row] = sample.shape_limits(shares)[:, None]
            return limits
        if quantity is not INTENSITY or (arguments[0] != batch.end).any():
            raise ModelError(
                "Crow's exact limits are for the parameters, and for the intensity and the MTTF at "
                'the end of the test. For anything else use method="profile".'
            )
        if fleet and (len(fleet.names) < 2 or np.ptp(fleet.batch.end) > 0):
            raise ModelError(
                "A fleet's intensity has exact limits only if its units share both parameters and "
                'were tested for equally long. Use method="profile".'
            )
        limits = np.full((len(shares), *arguments.shape[1:]), np.nan)
        for row, sample in samples.items():
            time = fleet.batch.end.sum() if fleet else batch.end[row]
            limits[..., row] = sample.intensity_limits(shares)[:, None] / time
        return limits
