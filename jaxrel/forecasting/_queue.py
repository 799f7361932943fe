"""The distribution of the open bugs: those open now that stay so, and new ones not yet closed.

This is an infinite-server queue with Poisson arrivals. The uncertainty in the closing hazard and in
the arrivals is covered by a fixed Latin hypercube sample of scenarios. Within a scenario the count is
a sum of binomials and a Poisson, which is approximated by a binomial of the same mean and variance.

A `Queue` is of one series, with hazards as (scenario, band) and arrivals as (scenario, time). Times
are in days. `OpenBugs` averages over the scenarios, from moments as (series, case, 2, scenario).
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxrel._typing import Floats
from jaxrel.data._bugs import Bugs
from jaxrel.forecasting._closing import AGES, MIDDLES, Paces, Settings
from jaxrel.forecasting._distributions import Distribution
from jaxrel.forecasting._forecasters import STEPS, Forecast
from jaxrel.solvers._bisection import least

_SCENARIOS = 256
_SCORES = np.linspace(-3.0, 3.0, 7)
_AGE_GROUPS = np.append(0.0, np.geomspace(0.25, AGES[-2], 60))
# The ages at which a bug still to come is looked at, finer than the bands.
_SLICES = np.unique([*AGES[:-1], *MIDDLES, *np.geomspace(1e3, 1e5, 7), np.inf])


class Queue(NamedTuple):
    """One series, with a row for each scenario."""

    hazards: Floats  # (scenario, band)
    ages: Floats  # of groups of the bugs that are open now
    sizes: Floats
    times: Floats  # from now on
    arrivals: Floats  # (scenario, time): the bugs expected by then

    def staying(self, age: Floats, wait: Floats | float, pace: float) -> Floats:
        """(scenario, ...): the chance that a bug of this age is still open after the wait."""
        spent = _in_bands(age + wait) - _in_bands(age)
        return np.exp(-pace * np.tensordot(self.hazards, spent, (1, -1)))

    def moments(self, wait: float, pace: float, new_bugs: bool) -> Floats:
        """(2, scenario): the mean of the open bugs, and by how much their variance is less."""
        stay = self.staying(self.ages, wait, pace)
        mean = stay @ self.sizes
        if new_bugs and wait > 0:
            edges = np.append(_SLICES[wait > _SLICES], wait)
            place = np.interp(wait - edges, self.times, np.arange(len(self.times)))
            nearness = np.maximum(1 - np.abs(place - np.arange(len(self.times))[:, None]), 0)
            came = self.arrivals @ nearness
            exposure = pace * self.hazards @ _in_bands(edges).T
            steps = np.diff(exposure) + 1e-12
            still_open = np.diff(came) * np.exp(-exposure[:, :-1]) * np.expm1(-steps) / steps
            mean += still_open.sum(axis=1)
        return np.array([mean, stay**2 @ self.sizes])


def arrival_quantiles(forecast: Forecast) -> tuple[Floats, Floats]:
    """Times as (series, time), and the bugs expected by then as (series, time, score)."""
    from scipy.special import ndtr

    times = STEPS[1:] * forecast.length[:, None]
    law = forecast.mean_rate(times).scaled(times)
    return times, law.at(np.s_[:, :, None]).quantile(ndtr(_SCORES))


def queue_of(
    bugs: Bugs, end: float, pace: Paces, times: Floats, quantiles: Floats, settings: Settings
) -> Queue:
    """``pace``, ``times`` and ``quantiles`` are this series' own."""
    arriving, effort, old, *own = _normal_scores().T
    shared = settings.effort_sd * effort + settings.linked * arriving - settings.slowing
    clearing = settings.old_sd * old[:, None] * np.log1p(MIDDLES / 30)
    errors = (np.linalg.cholesky(pace.covariance) @ np.array(own)).T
    hazards = np.exp(pace.log_hazard + errors + pace.unsteadiness * (shared[:, None] + clearing))
    nearness = np.maximum(1 - np.abs(np.clip(arriving, -3, 3)[:, None] - _SCORES), 0)
    arrivals = np.maximum.accumulate(np.exp(nearness @ np.log(quantiles.T + 1e-300)), axis=1)
    ages = end - bugs.opened[np.isinf(bugs.closed)]
    slots = np.searchsorted(_AGE_GROUPS, ages)
    _, group, sizes = np.unique(slots, return_inverse=True, return_counts=True)
    # The last rate goes on for ever.
    times = np.r_[0, times, 1e6 * times[-1]]
    arrivals = np.c_[0 * arriving, arrivals, 1e6 * arrivals[:, -1]]
    return Queue(hazards, np.bincount(group, ages) / sizes, sizes.astype(float), times, arrivals)


@functools.cache
def _normal_scores() -> Floats:
    """(scenario, variable): a normal Latin hypercube in antithetic pairs, without correlations."""
    from scipy.special import ndtri

    half, random = _SCENARIOS // 2, np.random.default_rng(0)
    strata = ndtri((np.arange(half) + 0.5) / half)
    scores = np.array([random.permutation(strata) for _ in range(3 + len(MIDDLES))]).T
    scores = scores @ np.linalg.inv(np.linalg.cholesky(scores.T @ scores / half)).T
    return np.vstack([scores, -scores])


def _in_bands(ages: Floats) -> Floats:
    """(..., band): the days that a bug of each age has spent in each."""
    return np.clip(np.asarray(ages)[..., None] - AGES[:-1], 0, np.diff(AGES))


class OpenBugs(Distribution):
    """``moments`` are (series, case, 2, scenario), as `Queue.moments` gives them."""

    def __init__(self, moments: Floats, cases: tuple[int, ...], single: bool) -> None:
        super().__init__("the open bugs", cases, single)
        self._means = moments[:, :, None, 0]
        self._chance = np.clip(moments[:, :, None, 1] / (self._means + 1e-300), 1e-9, 1)

    def _mean(self) -> Floats:
        return self._means.mean(axis=-1)[..., 0]

    @np.errstate(all="ignore")
    def _cdf(self, values: Floats) -> Floats:
        from scipy.special import betainc

        count = np.floor(np.clip(values, -1, 1e15))[..., None]
        spare = self._means / self._chance - count
        below = np.where(spare <= 1e-9, 1.0, betainc(spare, count + 1, 1 - self._chance))
        return np.where(count < 0, 0 * self._means, below).mean(axis=-1)

    def _quantile(self, chances: Floats) -> Floats:
        # Chebyshev's inequality brackets the quantile, as a scenario's variance is at most its mean.
        outer = [chances / 2, (1 + chances) / 2]
        means = np.quantile(self._means[:, :, 0], outer, axis=-1, method="inverted_cdf")
        centre = np.moveaxis(means, 1, -1)
        margin = np.sqrt(centre / np.array([chances / 2, (1 - chances) / 2])[:, None, None])
        low = np.maximum(np.floor(centre[0] - margin[0]), 0) - 1
        high = np.ceil(centre[1] + margin[1])
        found = least(lambda counts, _: self._cdf(counts) >= chances, low, high, 1e-6, whole=True)
        return found + 0.0  # turns −0 into 0
