"""The interface through which the outlook, the backlog and the track record get their forecasts.

A `Forecaster` takes a batch and gives a `Forecast`, which is the distribution of each series' failure
rate from its end on. That is a mixture of gamma distributions, with arrays of (series, case,
component). A case is one horizon, or one of the `STEPS`.
"""

from typing import ClassVar, Protocol, Self

import numpy as np

from jaxrel._errors import ModelError
from jaxrel._typing import Floats
from jaxrel.data._flat import FlatBatch
from jaxrel.data._seasons import worked
from jaxrel.forecasting._mixture import Mixture
from jaxrel.uncertainty._prediction import Prediction, Prefixes

# The future's steps, in units of a forecast's ``length``. After the last one the rate stays as it is.
STEPS = np.expm1(np.linspace(0.0, np.log1p(100 / 0.06), 25)) * 0.06


class Forecast(Protocol):
    @property
    def problem(self) -> np.ndarray:
        """For each series, why it has no forecast, or "". Its laws are then NaN."""

    @property
    def length(self) -> Floats:
        """For each series, the stretch of its past that the forecast rests on."""

    @property
    def seasons(self) -> np.ndarray:
        """For each series, the `Seasons` whose working time ``length`` and the rates are in, or None."""

    def mean_rate(self, horizon: Floats) -> Mixture:
        """The law of the mean rate over each horizon, given as (series, case). At 0, the rate now."""

    def rates(self) -> Mixture:
        """The law of the rate in each of `STEPS`, as (series, step)."""

    def take(self, rows: np.ndarray) -> Self: ...

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The forecasts of several batches as one, which a cluster needs."""


def expected(forecast: Forecast, waits: Floats) -> Mixture:
    """The law of the failures expected within waits on the calendar, given as (series, case)."""
    amounts = np.maximum(worked(forecast.seasons, waits), 0.0)
    return forecast.mean_rate(amounts).scaled(amounts)


class Forecaster:
    """A subclass supplies `forecast`. It can then make an outlook, and be backtested on counts."""

    name: ClassVar[str]
    sequential = False

    @property
    def key(self) -> str:
        return self.name

    def forecast(self, batch: FlatBatch) -> Forecast:
        raise NotImplementedError

    def fit(self, batch: FlatBatch, single: bool = False) -> object:
        return self.forecast(batch)

    def predict(self, replay: Prefixes) -> Prediction:
        if replay.horizons is None:
            raise ModelError(f"{self.name} forecasts the failures within a horizon; give horizon=.")
        law = expected(self.forecast(replay.prefixes), replay.horizons[:, None])
        return _Count(law.at(np.s_[:, 0]))


class _Count(Prediction):
    def __init__(self, law: Mixture) -> None:
        self._law, self.mean = law, law.average

    def _logs(self, outcomes: Floats) -> tuple[Floats, Floats]:
        return self._law.count_logs(outcomes)
