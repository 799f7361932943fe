"""Failure times, from a column of gaps or of times."""

import datetime
from typing import cast

import numpy as np

from jaxrel._errors import DataError
from jaxrel._text import number, plural
from jaxrel.data import _checks as checks
from jaxrel.data._histories import FailureTimes, History
from jaxrel.reading._events import Events, events_of, one_mark
from jaxrel.reading._leftovers import check_no_counts, check_one_clock
from jaxrel.reading._names import is_only
from jaxrel.reading._numbers import agree, blaming, numbers, numbers_or_none, rounding, unit_of
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import Places, spare
from jaxrel.reading._table import RawTable


def from_times(table: RawTable, options: ReadOptions, places: Places, in_fleet: bool) -> History:
    """A unit of a fleet keeps its own age if it is observed late; a lone log's clock starts over."""
    events = events_of(table, options, places, strict=True)
    if events:
        places["failed"] = events.place
    else:
        events = Events(0, *np.zeros((2, len(table)), dtype=bool))
    first = one_mark(table, events, events.starts, "start")
    last = one_mark(table, events, events.ends, "end")
    times, failed = _clock(table, options, places, events)
    if last is not None and times[last] < times.max():
        fault = "testing ends here, but only the last row can end without a failure."
        raise table.error(events.place, last, fault)
    if first is not None and times[first] > times.min():
        fault = "testing starts here, after the time of another row."
        raise table.error(events.place, first, fault)
    start, end = _window(table, options, places, times)
    start = start if first is None else times[first]
    what, place = ("failure time", places["time"]) if "time" in places else ("gap", places["gap"])
    if failed.all() and not options.column:
        check_no_counts(table, options, places, place, times if "time" in places else np.zeros(1))
    check_one_clock(table, options, places, times)
    for marks, side in ((events.starts, "start"), (events.ends, "end")):
        if marks.any():
            table.left_out.append((f"taken as the {side} of testing", table.rows[marks]))
    unit = unit_of(table, place)
    if isinstance(options.end, datetime.timedelta):
        raise DataError(f"Give the end as a number of {unit or 'the units of time'}.")
    end = end if options.end is None else cast(float, options.end)
    end = checks.end_of_testing(end, times.max())
    if start and not in_fleet:
        table.notes.append(f"time counts from the start of testing, at {number(start, 8)}")
        times, end, start = times - start, end - start, 0.0
    history = FailureTimes(times[failed], end, start=start)
    history.unit = unit
    history.source = f"{plural(len(history), what)} from column {table.names[place]}, testing ended at {number(history.end, 8)}"
    return history


def _clock(
    table: RawTable, options: ReadOptions, places: Places, events: Events
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time, and whether it is a failure."""
    failed = events.failures
    if "gap" in places:
        gaps = numbers(table, places["gap"], options.decimal)
        if gaps[-1] < 0:  # Musa's mark for testing that ended without a failure
            gaps[-1], failed[-1] = -gaps[-1], False
            table.notes.append("the negative last gap is time without a failure")
        with blaming(table, places["gap"]):
            times = checks.column("gaps", gaps).cumsum()
    if "time" in places:
        with blaming(table, places["time"]):
            times = checks.column("time", numbers(table, places["time"], options.decimal))
            # The marks of the start and the end may stand anywhere.
            checks.ordered("time", np.where(failed, times, np.maximum.accumulate(times * failed)))
        if "gap" in places:
            agree(table, places["gap"], places["time"], gaps, times, rounding(gaps, times))
    return times, failed


def _window(
    table: RawTable, options: ReadOptions, places: Places, times: np.ndarray
) -> tuple[float, float]:
    """From columns that give the start of observation, or of each row's stretch of it, and its end."""
    start, end = 0.0, float(times.max())
    for place in list(spare(table, options, places)):
        name = table.names[place]
        is_entry, is_exit = is_only(name, "entry"), is_only(name, "exit")
        if "time" not in places or not (is_entry or is_exit):
            continue
        values = numbers_or_none(table, place, options.decimal, blanks=True)
        if values is None or np.isnan(values).all():
            continue
        given = values[~np.isnan(values)]
        if is_entry and given[0] <= times.min():
            adjoins = np.append(True, values[1:] == times[:-1])
            follows = adjoins | (values == given[0]) | np.isnan(values)
            if not follows.all():
                fault = f"observation has a break here, which cannot be modelled. To go on as if it had none, use {table.option('ignore', place)}."
                raise table.error(place, int(follows.argmin()), fault)
            start, places["start"] = float(given[0]), place
        elif is_exit and (given == given[0]).all() and given[0] >= end:
            end, places["end"] = float(given[0]), place
    return start, end
