"""Counts beside dates: where each period begins and ends."""

import datetime
import re

import numpy as np

from jaxrel.reading._dates import DAY, as_datetime, dates
from jaxrel.reading._moments import month_named
from jaxrel.reading._names import time_unit
from jaxrel.reading._table import RawTable


def _start_of(cell: object, unit: str | None = None) -> datetime.date | None:
    """A period by its name: 2024-03, Mar 2024, 2024-W09, 2024Q1, or two dates with a slash.

    In a column of weeks or of months, so is 202409.
    """
    text = cell if isinstance(cell, str) else ""
    if unit in ("weeks", "months") and (m := re.fullmatch(r"((?:19|20)\d\d)(\d\d)", str(cell))):
        text = f"{m[1]}-{'W' * (unit == 'weeks')}{m[2]}"
    try:
        if m := re.fullmatch(r"(\d{4})[-/](\d\d)", text):
            return datetime.date(int(m[1]), int(m[2]), 1)
        if (m := re.fullmatch(r"([^\W\d]+)\.?[- ](\d{4})", text)) and (month := month_named(m[1])):
            return datetime.date(int(m[2]), month, 1)
        if m := re.fullmatch(r"(\d{4})-?Q([1-4])", text):
            return datetime.date(int(m[1]), 3 * int(m[2]) - 2, 1)
        if m := re.fullmatch(r"(\d{4}-W\d\d)|(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", text):
            return datetime.date.fromisoformat(m[1] or m[2])
    except ValueError:
        pass
    return None


def holds_periods(table: RawTable, place: int) -> bool:
    return any(_start_of(cell, time_unit(table.names[place])) for cell in table.sample(place, 1))


def period_ends(
    table: RawTable, place: int, order: str | None
) -> tuple[np.ndarray, datetime.datetime]:
    """Each date begins a period that runs to the next; the last is as long as the one before.

    Whole months keep their own lengths, whether they are dated by their first day or their last.
    """
    named: list[datetime.date | None] = [None]
    if holds_periods(table, place):
        named = [_start_of(cell, time_unit(table.names[place])) for cell in table.columns[place]]
    starts = np.array(named, "datetime64[us]") if all(named) else dates(table, place, order)
    if (back := np.diff(starts) <= 0 * DAY).any():
        position = int(back.argmax()) + 1
        fault = f"{as_datetime(starts[position])} is not after the date before it."
        advice = f"If each row is one bug, use {table.option('column', place)}. If another column measures the testing so far, name it with --clock."
        raise table.error(place, position, f"{fault} {advice}")
    last = starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else DAY)
    for shift in (0, 1) * (len(starts) > 1):
        months = (starts + shift * DAY).astype("datetime64[M]")
        if (months == starts + shift * DAY).all():
            if shift:
                edges = np.insert(months, 0, months[0] - (months[1] - months[0]))
            else:
                edges = np.append(months, months[-1] + (months[-1] - months[-2]))
            starts, last = edges[:-1].astype("datetime64[us]"), edges[-1].astype("datetime64[us]")
            break
    return (np.append(starts[1:], last) - starts[0]) / DAY, as_datetime(starts[0])
