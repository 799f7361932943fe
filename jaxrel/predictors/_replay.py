"""A history replayed: at each point, what was known, what was predicted and what happened."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from jaxrel._progress import progress
from jaxrel.compute._chunks import thread_map
from jaxrel.data._flat import FlatBatch
from jaxrel.data._histories import History, flat_of
from jaxrel.results._fit import Fit
from jaxrel.uncertainty._prediction import Prediction, logs_of


@runtime_checkable
class Predictor(Protocol):
    """Whatever forecasts from the log so far."""

    @property
    def name(self) -> str: ...

    @property
    def key(self) -> Hashable:
        """Equal for two that would make the same predictions."""

    @property
    def sequential(self) -> bool:
        """Whether it learns from its own record, and so must see every prefix from the first."""

    def fit(self, batch: FlatBatch, single: bool = False) -> object:
        """What `jaxrel.fit` returns for it."""

    def predict(self, replay: Replay) -> Prediction:
        """One prediction from each prefix, made from that prefix alone."""


class Replay:
    """Predictions from every prefix of ``first`` observations or more, the whole history included.

    They are of the next gap or, for counts or with a ``horizon``, of the number of failures.
    """

    def __init__(
        self, data: History, first: int, horizon: float | None = None, cluster: object = None
    ) -> None:
        self.data, self.cluster = data, cluster
        self.known = np.arange(first, len(data) + 1)
        now = np.append(data.times[self.known[:-1] - 1], data.end)
        whole = flat_of(data).repeated(len(now))
        if data.covariates:  # the effort is planned, so a forecast may know what lies ahead
            self.prefixes = whole.with_future_rows(self.known, now)
        else:
            self.prefixes = replace(whole, size=self.known, end=now)
        self.horizons: np.ndarray | None = None
        if data.counts is None and (horizon is None or not len(data)):
            self.outcomes = np.append(np.diff(data.times)[first - 1 :], np.nan)
        else:
            until = now + (horizon or 0.0)
            reach = np.searchsorted(data.times, until * (1 + 1e-12), side="right")
            if data.counts is None:
                self.horizons = np.full(len(now), horizon)
            else:  # counts are known only for whole intervals
                reach = np.minimum(np.maximum(reach, self.known + 1), len(data))
                self.horizons = data.times[reach - 1] - now
            happened = (until <= data.end * (1 + 1e-12)) & (self.known < len(data))
            came = data.cumulative[reach - 1] - data.cumulative[self.known - 1]
            self.outcomes = np.where(happened, came, np.nan)
        # Each model's `predict` stores its fits to the prefixes here.
        self.fits: dict[Hashable, Fit] = {}
        self._predictions: dict[Hashable, Prediction] = {}

    def predictions(self, predictors: Sequence[Predictor]) -> list[Prediction]:
        plain = [predictor for predictor in predictors if not predictor.sequential]
        with progress("Fitting", len(plain)) as advance:
            thread_map(lambda predictor: (self._prediction(predictor), advance(1)), plain)
        return [self._prediction(predictor) for predictor in predictors]

    def final_fit(self, predictor: Predictor) -> object:
        """Its fit to the whole history."""
        if predictor.key in self.fits:
            return self.fits[predictor.key][-1]
        return predictor.fit(flat_of(self.data), single=True)

    def logs(self, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """The log chance above each outcome, and its log density. NaN where it is yet to come."""
        with np.errstate(all="ignore"):
            above, density = logs_of(prediction, np.nan_to_num(self.outcomes))
        return above + 0 * self.outcomes, density + 0 * self.outcomes

    def _prediction(self, predictor: Predictor) -> Prediction:
        if predictor.key not in self._predictions:
            self._predictions[predictor.key] = predictor.predict(self)
        return self._predictions[predictor.key]
