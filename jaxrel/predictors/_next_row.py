"""Score a bare likelihood on the observation that came next, which is all that it can predict."""

import dataclasses

import numpy as np

from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._logliks import logliks
from jaxrel.predictors._replay import Replay
from jaxrel.uncertainty._prediction import Prediction


class NextRow(Prediction):
    """The log density of an outcome is what it adds to the log-likelihood, at the earlier estimates."""

    def __init__(self, estimates: Estimates, replay: Replay) -> None:
        data, size = replay.data, np.minimum(replay.known + 1, len(replay.data))
        ends = data.times[size - 1]
        if replay.horizons is not None and (
            data.counts is None or (replay.horizons > ends - estimates.batch.end).any()
        ):
            estimates.model.require_hazard("forecast over a horizon")
        longer = dataclasses.replace(estimates.batch, size=size, ahead=0 * size, end=ends)
        rows = np.flatnonzero(estimates.ok & estimates.model.has_likelihood)
        self.mean = np.full(len(size), np.nan)
        self._log_density = (
            logliks(estimates.model, longer, estimates.points, rows) - estimates.loglik
        )

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self._log_density
