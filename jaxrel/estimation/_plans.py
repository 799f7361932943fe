"""Estimates whose forecasts follow a plan of future testing effort.

The plan's rows are stored after the data's, with counts of 0. The likelihood stops before them, and
forecasts read their covariates.
"""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, ModelError, unknown
from jaxrel.data._checks import named_columns
from jaxrel.data._histories import FailureCounts, flat_of, history_at
from jaxrel.estimation._estimates import Estimates


def activities(estimates: Estimates, single: bool) -> dict[str, np.ndarray]:
    """The effort so far, by activity."""
    if not (estimates.model.uses_covariates and single):
        raise ModelError(
            "A plan of effort needs one fit of a model with covariates, such as logit."
        )
    return history_at(estimates.batch, 0).covariates or {}


def planned(estimates: Estimates, single: bool, plan: object, times: ArrayLike | None) -> Estimates:
    spent, old = activities(estimates, single), estimates.batch
    columns, data = named_columns("The plan", plan), history_at(old, 0)
    for name in (*columns, *spent):
        if name not in spent:
            raise DataError(unknown("covariate in the plan,", name, spent))
        if name not in columns:
            raise DataError(f"The plan has no column {name!r}.")
    count = len(next(iter(columns.values())))
    times = data.end * (1 + np.arange(1, count + 1) / len(data)) if times is None else times
    covariates = {name: np.append(spent[name], columns[name]) for name in spent}
    counts = np.append(np.diff(data.cumulative, prepend=0), np.zeros(count))
    whole = FailureCounts(counts, np.append(data.times, times), covariates)
    whole.start_date, whole.unit = data.start_date, data.unit
    batch = flat_of(whole).with_future_rows(old.size, old.end).with_weights(old.weights)
    return dataclasses.replace(estimates, batch=batch)
