"""Convert the user's horizons into times from the end of each series, in the data's own unit.

A horizon may be a number, a duration if the unit is known, or a date if the data have a calendar.
Horizons of any shape give an array of (series, *shape).
"""

import datetime

import numpy as np

from jaxrel._errors import DataError, JaxrelError, check_amounts
from jaxrel._typing import Floats
from jaxrel.data._durations import SECONDS, calendar_unit
from jaxrel.data._flat import FlatBatch
from jaxrel.reading._moments import end_of, iso_or_today


def waits(what: str, given: object, batch: FlatBatch) -> Floats:
    """(series, *shape): how long after each series' end. NaN where a date means nothing for one."""
    items = np.asarray(given)
    if not items.size:
        raise JaxrelError(f"{what} is empty: there are no times to answer for.")
    if items.dtype.kind in "mM":
        unit = "D" if items.dtype == "datetime64[D]" else "us"
        items = items.astype(f"{items.dtype.kind}8[{unit}]").astype(object)
    elif items.dtype.kind not in "OU":
        amounts = check_amounts(what, given)
        return np.broadcast_to(amounts, (len(batch), *amounts.shape))
    columns = [_wait(what, item, batch) for item in items.ravel().tolist()]
    return np.array(columns).T.reshape(len(batch), *items.shape)


def _wait(what: str, item: object, batch: FlatBatch) -> Floats:
    units = [None] * len(batch) if batch.units is None else batch.units
    if isinstance(item, datetime.timedelta):
        seconds = item.total_seconds()
        check_amounts(what, seconds)
        result = np.array([seconds / SECONDS.get(unit or "", np.nan) for unit in units])
        lack = "the unit of the data's times is not known"
    elif isinstance(item, datetime.date | str):
        try:
            moment = end_of(iso_or_today(item) if isinstance(item, str) else item)
        except DataError:
            raise JaxrelError(
                f"{what} is {item!r}, but must be a number or a date such as 2024-03-31."
            ) from None
        starts = [None] * len(batch) if batch.start_dates is None else batch.start_dates
        calendars = zip(starts, units, strict=True)
        passed = [(moment - s) / calendar_unit(u) if s else np.nan for s, u in calendars]
        result = np.array(passed) - batch.origin - batch.end
        lack = "the data have no calendar"
        if not np.isnan(result).all() and np.nanmax(result) < -1e-9:
            raise JaxrelError(f"{what} is {item}, which is before the end of the data.")
        result = np.where(result < -1e-9, np.nan, np.maximum(result, 0.0))
    else:
        return np.full(len(batch), check_amounts(what, item))
    if np.isnan(result).all():
        raise JaxrelError(f"{what} is {item}, but {lack}. Give a number, in the data's own unit.")
    return result
