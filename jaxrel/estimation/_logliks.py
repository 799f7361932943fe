"""The log-likelihood at given points, with all its constants. Points are (coordinate, series)."""

import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch
from jaxrel.data._series import Series
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood, log_factorials


def logliks(model: ModelSpec, batch: FlatBatch, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of these ``rows`` of a batch; the others get NaN."""

    def work(chunk: Chunk) -> np.ndarray:
        losses = chunk.run(minus_loglik, (model,), chunk.all, points[:, chunk.rows])[0]
        return -losses - log_factorials(chunk.series)

    return gather(over_chunks(batch, work, rows, repeats=0.05, cost=model.cost), len(batch))


def minus_loglik(model: ModelSpec, series: Series, point: Array) -> Array:
    """Without the log-factorials of the counts."""
    return Likelihood()._loss(model.process_at(point, series))
