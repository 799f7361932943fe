"""The distribution of the open bugs: those open now that stay so, and new ones not yet closed.

This is an infinite-server queue with Poisson arrivals. The uncertainty in the closing hazard and in
the arrivals is covered by `_scenarios`. Within a scenario the count is a sum of binomials and a
Poisson, which is approximated by a binomial of the same mean and variance.

A `BugQueue` is of one series. Waits are in days on the calendar, while new bugs and closings each keep
their own working time. `OpenBugs` averages over the scenarios, from moments as (series, case, 2,
scenario).
"""

from typing import NamedTuple

import numpy as np

from jaxrel._pickles import old_names
from jaxrel._typing import Floats
from jaxrel.data._flat import FlatBatch
from jaxrel.data._histories import history_at
from jaxrel.data._seasons import Seasons
from jaxrel.forecasting._closing import (
    AGES,
    MIDDLES,
    Paces,
    Settings,
    in_closing_time,
    paces,
    swept,
)
from jaxrel.forecasting._distributions import Distribution
from jaxrel.forecasting._forecasters import STEPS, Forecast
from jaxrel.forecasting._scenarios import Scenarios, normal_scores, scenarios
from jaxrel.solvers._bisection import least

_SCORES = np.linspace(-3.0, 3.0, 7)
AGE_GROUPS = np.append(0.0, np.geomspace(0.25, AGES[-2], 60))
# The ages at which a bug still to come is looked at, finer than the bands.
_SLICES = np.unique([*AGES[:-1], *MIDDLES, *np.geomspace(1e3, 1e5, 7), np.inf])


class BugQueue(NamedTuple):
    pace: Paces
    scenarios: Scenarios
    ages: Floats  # of groups of the bugs that are open now
    sizes: Floats
    times: Floats  # from now on, in the new bugs' working time
    arrivals: Floats  # (scenario, time): the bugs expected by then
    opening: Seasons | None
    closing: Seasons | None

    def coming(self, wait: float) -> tuple[Floats, Floats]:
        """Ages that new bugs will have after the wait, up to its length; and the bugs between them."""
        worked = max(float(self.closing.worked(wait)), 0.0) if self.closing else wait
        slices = np.minimum(_SLICES, worked)
        opened = self.closing.elapsed(worked - slices) if self.closing else worked - slices
        opened = self.opening.worked(opened) if self.opening else opened
        place = np.interp(opened, self.times, np.arange(len(self.times)))
        nearness = np.maximum(1 - np.abs(place - np.arange(len(self.times))[:, None]), 0)
        return slices, -np.diff(self.arrivals @ nearness)

    def moments(self, wait: float, pace: float, new_bugs: float) -> Floats:
        slices, coming = self.coming(wait)
        return np.asarray(
            self.scenarios.moments(self.ages, self.sizes, slices[-1], pace, slices, new_bugs * coming)
        )  # fmt: skip


def queues(batch: FlatBatch, forecast: Forecast, settings: Settings) -> list[BugQueue]:
    """One for each series, all of which have closing dates."""
    logs = [history_at(batch, row) for row in range(len(batch))]
    every = [(log, log.bugs, swept(log.bugs)) for log in logs if log.bugs]
    timed, clocks = zip(*(in_closing_time(*each) for each in every), strict=True)
    fitted = paces(timed, [purged for *_, purged in every], settings)
    times, quantiles = _arrival_quantiles(forecast)
    nearness = np.maximum(1 - np.abs(np.clip(normal_scores()[:, :1], -3, 3) - _SCORES), 0)

    def queue(row: int) -> BugQueue:
        pace, bugs = Paces(*(field[row] for field in fitted)), timed[row]
        ages = -bugs.opened[np.isinf(bugs.closed)]
        slots = np.searchsorted(AGE_GROUPS, ages)
        _, group, sizes = np.unique(slots, return_inverse=True, return_counts=True)
        logs = nearness @ np.log(quantiles[row].T + 1e-300)
        arrivals = np.maximum.accumulate(np.exp(logs), axis=1)
        # The last rate goes on for ever.
        return BugQueue(
            pace, scenarios(pace, settings), np.bincount(group, ages) / sizes, sizes.astype(float),
            np.r_[0, times[row], 1e6 * times[row, -1]],
            np.c_[np.zeros(len(arrivals)), arrivals, 1e6 * arrivals[:, -1]],
            forecast.seasons[row], clocks[row],
        )  # fmt: skip

    return [queue(row) for row in range(len(batch))]


def _arrival_quantiles(forecast: Forecast) -> tuple[Floats, Floats]:
    """Times as (series, time), and the bugs expected by then as (series, time, score)."""
    from scipy.special import ndtr

    times = STEPS[1:] * forecast.length[:, None]
    law = forecast.mean_rate(times).scaled(times)
    return times, law.at(np.s_[:, :, None]).rough_quantile(ndtr(_SCORES))


class OpenBugs(Distribution):
    """``moments`` are (series, case, 2, scenario), as `BugQueue.moments` gives them."""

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


globals()["__getattr__"] = old_names(__name__)
