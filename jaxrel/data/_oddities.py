"""Values that are valid, and yet look like slips of the hand."""

import datetime

import numpy as np

from jaxrel._text import number, plural
from jaxrel.data import _words as words
from jaxrel.data._doubts import Correction, Doubt, listed, row_numbers
from jaxrel.data._durations import calendar_unit
from jaxrel.data._histories import History, doubts_of

_FEWEST, _WILD = 8, 10


def clock_time() -> datetime.datetime:
    """Now. Dates without a zone may be in UTC or in the computer's zone, so take the later."""
    return max(datetime.datetime.now(), datetime.datetime.now(datetime.UTC).replace(tzinfo=None))


def wild_gap(history: History) -> str | None:
    """A warning of one stretch that is most of the test, and ten times as long as any other."""
    if not (found := _wild_stretch(history)):
        return None
    low, high, _ = found
    span = f"time {number(low, 6)} to {number(high, 6)}"
    if history.start_date:
        span = f"{words.when(history, low)} to {words.when(history, high)}"
    return (
        f"One stretch, from {span}, is "
        f"{(high - low) / (history.end - history.start):.0%} of the whole test, and far longer than "
        "any other. If a time is mistyped there, every answer is wrong."
    )


def untold_gap(history: History) -> tuple[str, ...]:
    """The same warning, unless the history's reader has already named the stray dates."""
    is_told = any(d.name == "stray-dates" and not d.minor for d in doubts_of(history) or ())
    return () if is_told or not (wild := wild_gap(history)) else (wild,)


def _wild_stretch(history: History) -> tuple[float, float, float] | None:
    """Where it begins and ends, and the length of the next longest."""
    times = history.times
    if history.counts is not None and history.start_date and len(set(np.diff(times[:-1]))) == 1:
        times = times[history.counts > 0]  # bugs counted by day
    edges = np.concatenate([[history.start], times, [history.end]])
    gaps = np.diff(edges)
    if len(times) < _FEWEST:
        return None
    second, longest = np.argpartition(gaps, -2)[-2:]
    if gaps[longest] <= max(_WILD * gaps[second], gaps.sum() / 2):
        return None
    if history.start_date and longest <= len(times) / 10:
        return None  # a tracker's early stragglers, which forecasts pass over
    return float(edges[longest]), float(edges[longest + 1]), float(gaps[second])


def long_stretch(history: History, rows: np.ndarray | None = None) -> Doubt | None:
    """Quiet that runs to a stated end is the user's own word, and so is no doubt.

    ``rows`` has the file's row for each of the history's times.
    """
    if not (found := _wild_stretch(history)):
        return None
    low, high, usual = found
    after = int(np.searchsorted(history.times, high))
    is_quiet_day = history.counts is not None and history.start_date and not history.counts[-1]
    if after == len(history) or (high == history.end and is_quiet_day):
        return None
    blamed = () if rows is None else row_numbers(rows[after : after + 1])
    correction = Correction(stretches=((low, high - usual),))
    return Doubt("stray-dates", str(wild_gap(history)), blamed, correction)


def future_days(history: History, rows: np.ndarray | None = None) -> Doubt | None:
    if history.start_date is None:
        return None
    now = (clock_time() - history.start_date) / (unit := calendar_unit(history.unit))
    if (ahead := (history.end - now) * (unit / datetime.timedelta(days=1))) <= 0:
        return None
    blamed = () if rows is None else row_numbers(rows[history.times > now])
    finding = (
        f"The log runs to {words.when(history, history.end)}, so {plural(np.ceil(ahead), 'day')} "
        f"that {'is not over' if ahead <= 1 else 'have not happened'} yet would count as testing"
        f"{f' ({listed(blamed)})' if blamed else ''}."
    )
    return Doubt("future-days", finding, blamed, Correction(end=now), minor=ahead <= 1)
