"""Predictive distributions for a batch: the one thing that every predictor gives."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import check_amounts, check_share
from jaxrel._typing import Array
from jaxrel.data._series import Series
from jaxrel.inference._estimates import Estimates
from jaxrel.models._model import Model


class Prediction:
    """One distribution for each series, and NaN for a series that has none.

    Attributes:
        mean: The point forecast: the mean time to failure, or the mean count.
    """

    mean: Array
    _single = False

    def _logs(self, outcomes: Array) -> tuple[Array, Array]:
        """The log chance of a larger outcome, and the log density or probability."""
        raise NotImplementedError

    def _widened(self) -> Prediction:
        """The same, allowing for the error in the estimated parameters."""
        return self

    @np.errstate(all="ignore")
    def _at(self, outcomes: Any) -> tuple[Array, Array]:
        outcomes = check_amounts("The outcome", outcomes)
        if not self._single:
            return self._logs(np.broadcast_to(outcomes, np.shape(self.mean)))
        logs = np.array([self._logs(np.array([outcome])) for outcome in outcomes.ravel()])
        return logs[:, 0].reshape(outcomes.shape)[()], logs[:, 1].reshape(outcomes.shape)[()]

    def log_density(self, outcomes: Any) -> Array:
        """The log predictive density; minus infinity for an outcome thought impossible."""
        return self._at(outcomes)[1]

    def cdf(self, outcomes: Any) -> Array:
        """The chance of an outcome no larger than this."""
        return -np.expm1(self._at(outcomes)[0])

    @np.errstate(all="ignore")
    def quantile(self, probability: float = 0.5) -> Array:
        """The outcome with this chance below it; infinite if the next failure may never come."""
        check_share("probability", probability)
        low = np.full(np.size(self.mean), -128.0)
        for width in 2.0 ** np.arange(7, -33, -1):  # bisection on the log of the outcome
            above = self._logs(np.exp(low + width))[0]
            low += width * (above > np.log1p(-probability))
        result = np.where(np.isnan(above), np.nan, np.where(low > 127, np.inf, np.exp(low + width)))
        return result[0] if self._single else result


class NextGap(Prediction):
    """The distribution of the time from the end of the data to the next failure."""

    def _for(self, single: bool) -> NextGap:
        if single:
            self._single, self.mean = True, float(self.mean[0])
        return self


class ModelGap(NextGap):
    """``doubt`` is the variance of a gamma factor on the hazard, which stands for its error."""

    def __init__(self, estimates: Estimates, doubt: Array = None) -> None:
        self._estimates, self._doubt = estimates, doubt
        _, self.log_hazard, self.mean = estimates.run(_next_gap, 3, np.zeros(len(estimates)))

    def _logs(self, outcomes: Array) -> tuple[Array, Array]:
        exposure, log_hazard, _ = self._estimates.run(_next_gap, 3, outcomes)
        if self._doubt is None:
            return -exposure, log_hazard - exposure
        slowed = np.log1p(self._doubt * exposure)
        return -slowed / self._doubt, log_hazard - slowed * (1 + 1 / self._doubt)

    def _widened(self) -> ModelGap:
        return ModelGap(self._estimates, _doubt(self._estimates))


class NextCount(Prediction):
    """A count that is binomial, Poisson or negative binomial, as its variance implies."""

    def __init__(self, mean: Array, variance: Array, doubt: Array = 0.0) -> None:
        self.mean, self._variance, self._doubt = mean, variance, doubt

    @classmethod
    def of(cls, estimates: Estimates, horizon: Array) -> NextCount:
        mean, variance = estimates.run(_next_count, 2, horizon)
        return cls(mean, variance, _doubt(estimates))

    def _widened(self) -> NextCount:
        return NextCount(self.mean, self._variance + self._doubt * self.mean**2)

    def _logs(self, outcomes: Array) -> tuple[Array, Array]:
        from scipy import special, stats

        count, mean = np.floor(outcomes), self.mean
        excess = np.where(mean > 0, self._variance / mean - 1, 0.0)
        size = mean / np.abs(excess)
        left, chance = np.maximum(size - count, 0.0), -excess
        choose = -np.log1p(size) - special.betaln(left + 1, count + 1)
        binomial = (
            np.where(left > 0, np.log(special.betainc(count + 1, left, chance)), -np.inf),
            np.where(
                count <= size + 1e-9,
                choose + count * np.log(chance) + special.xlog1py(left, excess),
                -np.inf,
            ),
        )
        laws = stats.poisson(mean), stats.nbinom(size, 1 / (1 + excess))
        poisson, spread = ((np.log(law.sf(count)), law.logpmf(count)) for law in laws)
        logs = np.where(np.abs(excess) < 1e-6, poisson, np.where(excess > 0, spread, binomial))
        return logs[0], logs[1]


def _doubt(estimates: Estimates) -> Array:
    """The variance of a log intensity with k parameters, at the end of n failures, is about k²/n.

    That is the leverage of the last point in a polynomial regression. It is exact for a constant
    rate and, unlike the delta method, holds on an edge.
    """
    return np.maximum(estimates.free, 1) ** 2 / np.maximum(estimates.failures, 1)


def _next_gap(model: Model, series: Series, point: Array, gap: Array) -> Array:
    process = model._at(point, series)
    now = process.now
    return jnp.stack(
        [
            process.exposure(now, gap),
            process.log_hazard(now._replace(time=now.time + gap)),
            process.mean_gap(now),
        ]
    )


def _next_count(model: Model, series: Series, point: Array, horizon: Array) -> Array:
    process = model._at(point, series)
    return jnp.stack(process.count(process.now, horizon)[:2])
