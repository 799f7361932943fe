"""A history's times in words: as dates if it has a calendar, and else in its own unit."""

import datetime

from jaxrel._text import number
from jaxrel.data._histories import History
from jaxrel.data._histories import day_of as day_of

DAY = datetime.timedelta(days=1)


def ending(moment: datetime.datetime) -> str:
    """An end at midnight is given as the day that it closes, as the user would have typed it."""
    if moment.time() == datetime.time():
        return f"{moment - DAY:%Y-%m-%d}"
    return f"{moment:%Y-%m-%d %H:%M}"


def iso_day(data: History, wait: float | None) -> str | None:
    """The day on which a wait from the end of the data is over, if it has one."""
    day = None if wait is None or wait == float("inf") else day_of(data, data.end + wait)
    return day.isoformat() if day else None


def rate_name(data: History) -> str:
    return f"failures per {_one_unit(data)}"


def amount(data: History, time: float) -> str:
    return f"{number(time, 3)} {_one_unit(data) if time == 1 else data.unit or 'units of time'}"


def within(data: History, wait: float) -> str:
    date = day_of(data, data.end + wait)
    return f"by {date}" if date else f"in the next {amount(data, wait)}"


def when(data: History, time: float) -> str:
    if date := day_of(data, time):
        return str(date)
    return f"{amount(data, time)} into the test" if data.unit else f"time {number(time, 3)}"


def _one_unit(data: History) -> str:
    return data.unit.removesuffix("s") if data.unit else "unit of time"
