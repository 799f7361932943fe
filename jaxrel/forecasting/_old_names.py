"""What released pickles of forecasts name. A stored state is of other priors, so it is made afresh."""

import datetime

import numpy as np

from jaxrel._typing import Floats
from jaxrel.data._flat import FlatBatch, objects
from jaxrel.forecasting import _drift
from jaxrel.forecasting._windows import Windows, traits_of


class Beliefs:
    """A fit of the drifting rate stored its windows, and not its log."""

    def __new__(cls, old: Windows, packed: Floats, problem: np.ndarray) -> _drift.Beliefs:  # type: ignore[misc]
        edges, counts, length, dated = old
        dates = objects([datetime.datetime.min if each else None for each in dated])
        batch = FlatBatch.of_rows(
            np.zeros(0), np.zeros(len(length), int), length, start_dates=dates
        )
        found = Windows(edges, counts, length, traits_of(batch, edges, counts, length))
        return _drift.Beliefs.after(found, np.full(len(length), None), problem)


class Queue:
    """A backlog is forecast afresh from its log, so its old queues are dropped."""

    def __new__(cls, *fields: Floats) -> None:  # type: ignore[misc]
        return None
