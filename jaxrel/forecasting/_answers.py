"""The outlook's answers for a batch: failures to come, intensity, reliability and time to a target.

Each is derived from a `Forecast`, which gives the failure rate as a mixture of gamma distributions.
Failures are Poisson given that rate.

Times are numbers here, never dates, and count from the end of each series. They have the shape
(series, ...), where the further axes are those of the question, such as an array of horizons.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._interval import Interval
from jaxrel._typing import Floats, Values
from jaxrel.data._flat import FlatBatch
from jaxrel.forecasting._distributions import Count, Rate, Wait
from jaxrel.forecasting._drift import DriftingRate
from jaxrel.forecasting._forecasters import STEPS, Forecast, Forecaster, expected
from jaxrel.forecasting._mixture import Mixture
from jaxrel.forecasting._times import waits

TESTED = 3  # lengths of the log, up to which forecasts have been tested
FORESEEABLE = 10  # lengths of the log, beyond which a wait is reported as infinite


class Answers(NamedTuple):
    """If ``single``, there is one series, and the answers drop their leading axis."""

    batch: FlatBatch
    forecast: Forecast
    single: bool
    forecaster: Forecaster = DriftingRate()

    def failures(self, ahead: Floats) -> Count:
        return Count("the failures to come", self._expected(ahead), ahead.shape[1:], self.single)

    def intensity(self) -> Rate:
        law = self.forecast.mean_rate(np.zeros((len(self.batch), 1)))
        return Rate("the intensity now", [law], (), self.single)

    def reliability(self, ahead: Floats, level: float) -> Interval:
        laws, cases = self._expected(ahead), ahead.shape[1:]
        chance: Values = Count("", laws, cases, self.single).cdf(0)
        _, low, high = Rate("", laws, cases, self.single).interval(level)
        limits = np.minimum(np.exp(-high), chance), np.maximum(np.exp(-low), chance)
        return Interval(chance, *limits)

    def time_to_intensity(self, targets: Floats) -> Wait:
        times, law = self.future_rates()
        chances = law.at(np.s_[:, None]).cdf(targets.reshape(-1, 1))
        title = "the wait for the target"
        return Wait(
            title, times, chances, targets.shape, self.single, self.batch, self.forecast.seasons
        )

    def future_rates(self) -> tuple[Floats, Mixture]:
        """Working times from now on, as (series, step), and the law of the rate at each."""
        middles = np.append(0.0, (STEPS[1:-1] + STEPS[2:]) / 2)
        steps = int(np.searchsorted(middles, FORESEEABLE)) + 1
        law = self.forecast.rates().at(np.s_[:, :steps])
        return np.minimum(middles[:steps], FORESEEABLE) * self.forecast.length[:, None], law

    def answers(
        self, horizon: Floats, mission: Floats | None, target: float | None, level: float
    ) -> dict[str, Interval]:
        """Every answer that was asked for, under its name in the report's JSON."""
        answers = {
            "intensity": self.intensity().interval(level),
            "failures_in_horizon": self.failures(horizon).interval(level),
        }
        if mission is not None:
            answers["reliability"] = self.reliability(mission, level)
        if target is not None:
            answers["time_to_target"] = self.time_to_intensity(np.array(target)).interval(level)
        return answers

    def columns(
        self, horizon: Floats, mission: Floats | None, target: float | None, level: float
    ) -> dict[str, np.ndarray]:
        """The same as a table, with one entry a series."""
        batch, problem, many = self.batch, self.forecast.problem, self._replace(single=False)
        columns = {
            "failures": np.ma.array(batch.failures, mask=batch.invalid),
            "end": np.where(problem == "", batch.end, np.nan),
            "horizon": np.where(problem == "", horizon, np.nan),
        }
        for name, answer in many.answers(horizon, mission, target, level).items():
            columns |= dict(zip((name, f"{name}_low", f"{name}_high"), answer, strict=True))
        if target is not None:
            columns["target_probability"] = many.intensity().cdf(target)
        undated = (problem == "") & np.isnan(horizon + (0 if mission is None else mission))
        reason = "The date is before this series' end, or the series has no calendar."
        return columns | {"message": np.where(undated, reason, problem)}

    def horizon(self, given: object) -> Floats:
        """One for each series. By default it is a quarter of the median log, to one significant digit.

        Series share it, so that their answers compare, unless they are in different units.
        """
        if given is not None:
            return self.one_each("horizon", given)
        batch, found = self.batch, np.zeros(len(self.batch))
        units = np.zeros(len(batch)) if batch.units is None else batch.units.astype(str)
        for unit in np.unique(units):
            lengths = (batch.end - batch.start)[(units == unit) & (batch.end > 0)]
            found[units == unit] = float(f"{np.median(lengths) / 4:.1g}") if len(lengths) else 0.0
        return found

    def one_each(self, what: str, given: object) -> Floats:
        ahead = waits(what, given, self.batch)
        if ahead.ndim > 1:
            raise JaxrelError(f"Give one {what} here, not an array.")
        return ahead

    def too_far(self, what: str, ahead: Floats) -> str | None:
        """A warning if any of these times is further ahead than forecasts have been tested."""
        observed = self.batch.end - self.batch.start
        if not ((TESTED * observed < ahead.T) & (self.forecast.problem == "")).any():
            return None
        return (
            f"The {what} is more than {TESTED} times the length of the log. Forecasts have not "
            "been tested so far ahead, so take this one as a guess."
        )

    def _expected(self, ahead: Floats) -> list[Mixture]:
        """The law of the failures expected within each time, and then those at earlier times.

        Far ahead, merging the paths into a few gamma laws could let a limit fall as the horizon
        grows. Taking the laws on the way as a floor rules that out.
        """
        flat = ahead.reshape(len(ahead), -1)
        earlier = STEPS[STEPS > 0.8, None, None] * self.forecast.length[:, None]
        times = [flat, *(np.minimum(flat, step) for step in earlier if (step < flat).any())]
        return [expected(self.forecast, time) for time in times]
