"""Predictive distributions of the next gap or the next count, which every predictor gives.

A subclass supplies the log survival function and the log density. The distribution function follows
from the first, and quantiles are found by bisection. A model's prediction is the plug-in one, at its
estimates. It may be widened for their error, by a gamma factor on the hazard or a larger variance.

Arrays have the shape (series,), with one outcome for each series. A single fit's prediction has a
scalar ``mean``, and takes outcomes of any shape.
"""

from __future__ import annotations

from typing import Protocol, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import check_amounts, check_share
from jaxrel._legacy._states import Upgraded
from jaxrel._typing import Array, Values
from jaxrel.data._flat import FlatBatch
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Estimates
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._observations import observing
from jaxrel.solvers._bisection import least


class Prefixes(Protocol):
    """The starts of a history to predict from; ``horizons`` is None where the next gap is wanted."""

    prefixes: FlatBatch
    horizons: np.ndarray | None


class Prediction(Upgraded):
    """One distribution for each series, and NaN for a series that has none.

    Attributes:
        mean: The point forecast: the mean time to failure, or the mean count.
    """

    mean: np.ndarray

    @property
    def _single(self) -> bool:
        return np.ndim(self.mean) == 0

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log chance of a larger outcome, and the log density or probability."""
        raise NotImplementedError

    def _widened(self) -> Prediction:
        """The same, allowing for the error in the estimated parameters."""
        return self

    @np.errstate(all="ignore")
    def _at(self, outcomes: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        outcomes = check_amounts("The outcome", outcomes)
        if not self._single:
            return self._logs(np.broadcast_to(outcomes, np.shape(self.mean)))
        logs = np.array([self._logs(np.array([outcome])) for outcome in outcomes.ravel()])
        return logs[:, 0].reshape(outcomes.shape)[()], logs[:, 1].reshape(outcomes.shape)[()]

    def log_density(self, outcomes: ArrayLike) -> np.ndarray:
        """The log predictive density; minus infinity for an outcome thought impossible."""
        return self._at(outcomes)[1]

    def cdf(self, outcomes: ArrayLike) -> np.ndarray:
        """The chance of an outcome no larger than this."""
        return -np.expm1(self._at(outcomes)[0])

    @np.errstate(all="ignore")
    def quantile(self, probability: float = 0.5) -> np.ndarray:
        """The outcome with this chance below it; infinite if the next failure may never come."""
        check_share("probability", probability)
        low, high = np.exp(np.full((2, np.size(self.mean)), [[-128.0], [128.0]]))

        def is_reached(values: np.ndarray, _: np.ndarray) -> np.ndarray:
            return ~(self._logs(values)[0] > np.log1p(-probability))

        found = least(is_reached, low, high, 2e-10)
        result = np.where(found > np.exp(127), np.inf, found)
        return one_or_many(np.where(np.isnan(self._logs(found)[0]), np.nan, result), self._single)


class NextGap(Prediction):
    """The distribution of the time from the end of the data to the next failure."""


def logs_of(prediction: Prediction, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one outcome in each series: the log chance of a larger one, and its own log density."""
    return prediction._logs(outcomes)  # noqa: SLF001


def widened(prediction: Prediction) -> Prediction:
    return prediction._widened()  # noqa: SLF001


def one_or_many(values: np.ndarray, single: bool) -> Values:
    """A result as the user gets it: without the leading axis, if it is of a single series."""
    return cast(Values, values[0] if single else values)


def for_user(gap: NextGap, single: bool) -> NextGap:
    """A single fit's prediction drops the leading axis."""
    gap.mean = one_or_many(gap.mean, single)
    return gap


class ModelGap(NextGap):
    """The next gap under a model. A gamma factor on the hazard, with this variance, may widen it."""

    def __init__(self, estimates: Estimates, rate_variance: np.ndarray | None = None) -> None:
        self._estimates, self._rate_variance = estimates, rate_variance
        _, self.log_hazard, self.mean = estimates.run(_next_gap, 3, np.zeros(len(estimates)))

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exposure, log_hazard, _ = self._estimates.run(_next_gap, 3, outcomes)
        if self._rate_variance is None:
            return -exposure, log_hazard - exposure
        slowed = np.log1p(self._rate_variance * exposure)
        return -slowed / self._rate_variance, log_hazard - slowed * (1 + 1 / self._rate_variance)

    def _widened(self) -> ModelGap:
        return ModelGap(self._estimates, log_rate_variance(self._estimates))


class NextCount(Prediction):
    """A count that is binomial, Poisson or negative binomial, as its variance implies."""

    def __init__(
        self, mean: np.ndarray, variance: np.ndarray, rate_variance: np.ndarray | float = 0.0
    ) -> None:
        self.mean, self._variance, self._rate_variance = mean, variance, rate_variance

    @classmethod
    def of(cls, estimates: Estimates, horizon: np.ndarray) -> NextCount:
        mean, variance = estimates.run(_next_count, 2, horizon)
        return cls(mean, variance, log_rate_variance(estimates))

    def _widened(self) -> NextCount:
        return NextCount(self.mean, self._variance + self._rate_variance * self.mean**2)

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy import special

        count, mean = np.floor(outcomes), self.mean
        excess = np.where(mean > 0, self._variance / mean - 1, 0.0)
        size = mean / np.abs(excess)
        left, chance = np.maximum(size - count, 0.0), -excess
        choose = -np.log1p(size) - special.betaln(left + 1, count + 1)
        above = np.where(left > 0, np.log(special.betainc(count + 1, left, chance)), -np.inf)
        mass = choose + count * np.log(chance) + special.xlog1py(left, excess)
        binomial = above, np.where(count <= size + 1e-9, mass, -np.inf)
        poisson = (
            np.log(special.gammainc(count + 1, mean)),
            special.xlogy(count, mean) - mean - special.gammaln(count + 1),
        )
        spread = (
            np.log(special.betainc(count + 1, size, excess / (1 + excess))),
            log_negative_binomial(count, size, mean),
        )
        logs = np.where(np.abs(excess) < 1e-6, poisson, np.where(excess > 0, spread, binomial))
        return logs[0], logs[1]


def log_negative_binomial(count: np.ndarray, shape: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The log chance of a count. It is SciPy's too, but `scipy.stats` takes half a second to import."""
    from scipy.special import betaln, xlogy

    ways = -np.log(shape + count) - betaln(shape, count + 1)
    return ways - shape * np.log1p(mean / shape) + xlogy(count, mean / (shape + mean))


def log_rate_variance(estimates: Estimates) -> np.ndarray:
    """The variance of a log intensity with k parameters, at the end of n failures, is about k²/n.

    That is the leverage of the last point in a polynomial regression. It is exact for a constant
    rate and, unlike the delta method, holds at the boundary of a parameter's range.
    """
    return np.maximum(estimates.free, 1) ** 2 / np.maximum(estimates.failures, 1)


def _next_gap(model: ModelSpec, series: Series, point: Array, gap: Array) -> Array:
    process = model.process_at(point, series)
    now, bursts = process.now, observing(process).bursts(process)
    log_hazard = process.log_hazard(now._replace(time=now.time + gap)) + jnp.log(bursts)
    return jnp.stack(
        [process.exposure(now, gap) * bursts, log_hazard, process.mean_gap(now) / bursts]
    )


def _next_count(model: ModelSpec, series: Series, point: Array, horizon: Array) -> Array:
    process = model.process_at(point, series)
    return jnp.stack(observing(process).count(process, process.now, horizon)[:2])
