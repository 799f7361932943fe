"""A constant rate, estimated mostly from the recent past."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._text import Table, Tabular
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch
from jaxrel.uncertainty._prediction import NextCount, NextGap, Prediction, Prefixes, for_user


@dataclass(frozen=True)
class LocalRate:
    """Failures over time, with both discounted by age.

    The rate's uncertainty is gamma, so the next gap is Pareto and a count negative binomial.

    Attributes:
        discount: What is left of an observation's weight after each later failure.
    """

    discount: float = 0.9

    def __post_init__(self) -> None:
        if not 0 < self.discount <= 1:
            raise JaxrelError(f"discount must be above 0 and at most 1, but is {self.discount}.")

    @property
    def name(self) -> str:
        return "local-rate" if self == LocalRate() else f"local-rate({self.discount:g})"


@dataclass(frozen=True)
class LocalRatePredictor:
    key: LocalRate
    sequential = False

    @property
    def name(self) -> str:
        return self.key.name

    def fit(self, batch: FlatBatch, single: bool = False) -> "LocalRateFit":
        return LocalRateFit(self.key, *self._totals(batch), single)

    def predict(self, replay: Prefixes) -> Prediction:
        failures, time = self._totals(replay.prefixes)
        if replay.horizons is None:
            return _Pareto(failures, time)
        mean = replay.horizons * failures / time
        return NextCount(mean, mean + mean**2 / failures)

    def _totals(self, batch: FlatBatch) -> tuple[np.ndarray, np.ndarray]:
        """Each series' discounted failures and discounted time."""

        def sums(chunk: Chunk) -> np.ndarray:
            series, found = chunk.series, chunk.series.valid * 1.0
            if series.counts is not None:
                found = series.counts + (0 if series.exact is None else series.exact)
            later = series.failures[:, None] - found.cumsum(axis=1)
            weights = series.valid * self.key.discount**later
            tail = series.end - series.edges[chunk.all, series.size]
            time = (weights * np.diff(series.edges)).sum(axis=1) + tail
            return np.stack([(weights * found).sum(axis=1), time])

        totals = gather(over_chunks(batch, sums), len(batch))
        failures, time = np.where((totals > 0).all(axis=0), totals, np.nan)
        return failures, time


class _Named(Protocol):
    @property
    def name(self) -> str: ...


class RateFit(Tabular):
    """The fit of a predictor whose one parameter is the rate now."""

    def __init__(self, model: _Named, rate: np.ndarray, single: bool) -> None:
        self.model, self._single = model, single
        self.params = {"rate": float(rate[0]) if single else rate}

    def _table(self) -> Table:
        rates = np.reshape(self.params["rate"], (-1, 1))
        return Table(self.model.name, ["rate"], rates[:10].tolist(), labels=0)


class LocalRateFit(RateFit):
    """``params["rate"]`` is the rate now: NaN if there has been no failure, or no time."""

    model: LocalRate

    def __init__(
        self, model: LocalRate, failures: np.ndarray, time: np.ndarray, single: bool
    ) -> None:
        super().__init__(model, failures / time, single)
        self._failures, self._time = failures, time

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure."""
        return for_user(_Pareto(self._failures, self._time), self._single)


class _Pareto(NextGap):
    def __init__(self, shape: np.ndarray, scale: np.ndarray) -> None:
        self._shape, self._scale, self.mean = shape, scale, scale / shape

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above = -self._shape * np.log1p(outcomes / self._scale)
        return above, above + np.log(self._shape / (self._scale + outcomes))
