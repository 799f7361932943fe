"""What has changed since an earlier day. The log is cut there and forecast again, so nothing is stored."""

import datetime
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError, JaxrelError, check_amounts
from jaxrel._interval import Interval
from jaxrel._text import plural, span
from jaxrel.data import _words as words
from jaxrel.data._durations import calendar_unit
from jaxrel.data._histories import History, flat_of, history_at, rows_by, seen_by
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._backlog import Backlog
from jaxrel.forecasting._outlook import answers_of, forecast
from jaxrel.reading._moments import end_of
from jaxrel.report._backlog import plain, wait_for
from jaxrel.report._gate import Limits
from jaxrel.report._section import Section
from jaxrel.report._wording import in_reach


class Moved(NamedTuple):
    """When a limit had an even chance of being met, as waits from today's end. Never is inf."""

    then: float
    now: float


class Since(NamedTuple):
    """The last four need closing dates, or a limit."""

    time: float
    opened: int
    expected: Interval
    closed: int | None
    open_before: int | None
    expected_open: Interval | None
    moved: dict[str, Moved]  # for "backlog" and "target"

    def to_dict(self, data: History) -> dict[str, object]:
        dates = {
            limit: {
                "then": words.iso_day(data, moved.then), "now": words.iso_day(data, moved.now),
                "wait_then": moved.then, "wait_now": moved.now,
            }
            for limit, moved in self.moved.items()
        }  # fmt: skip
        found = {"date": words.iso_day(data, self.time - data.end), **self._asdict()}
        return found | {"moved": dates}


def time_of(given: object, data: History) -> float:
    """The end of that day on the history's clock, or for counts of the last whole interval by then."""
    if isinstance(given, np.datetime64):
        given = given.astype("datetime64[D]" if given.dtype == "datetime64[D]" else "datetime64[us]").item()  # fmt: skip
    if not isinstance(given, str | datetime.date):
        if data.start_date:
            raise JaxrelError(f"since is {given!r}, but must be a date such as 2024-03-31.")
        if (time := check_amounts("since", given)).ndim:
            raise JaxrelError("Give one time for since, not an array.")
    elif data.start_date:
        try:
            time = np.array((end_of(given) - data.start_date) / calendar_unit(data.unit))
        except DataError as error:
            raise JaxrelError(f"since: {error}") from None
    else:
        raise JaxrelError(f"since is {given}, but the data have no calendar. Give a time.")
    is_inside = time < data.end
    if data.counts is not None:
        time = np.append(0.0, data.times)[rows_by(data, time)]
    if not (is_inside and time > data.start):
        first, last = (words.when(data, each) for each in (data.start, data.end))
        raise JaxrelError(
            f"since is {given}, but must lie within the log, which runs from {first} to {last}, and before its end."
            + " If the export is later than its last change, give --end today."
            * bool(data.start_date and not is_inside)
        )
    return float(time)


def since(
    time: float, given: History, data: History, now: Answers, backlog: Backlog | None, limits: Limits
) -> Since:  # fmt: skip
    """``given`` has every failure, and ``data`` is what ``now`` was forecast from."""
    passed, level = data.end - time, limits.level
    then = answers_of(forecast(history_at(flat_of(data).until(np.array([time])), 0)))
    opened = given.failures - int(seen_by(given, np.array(time)))
    expected = plain(then.failures(np.array([passed])).interval(level))
    moved = {}
    if limits.target is not None:
        waits = (
            each.time_to_intensity(np.array(limits.target)).quantile(0.5) for each in (then, now)
        )
        moved["target"] = Moved(in_reach(data, next(waits) - passed), in_reach(data, next(waits)))
    if not (backlog and data.bugs):
        return Since(time, opened, expected, None, None, None, moved)
    earlier, release = Backlog(then), float(now.one_each("release_date", limits.release)[0])
    if limits.max_open is not None:
        moved["backlog"] = Moved(
            wait_for(earlier, limits.max_open, 0.5, passed + release) - passed,
            wait_for(backlog, limits.max_open, 0.5, release),
        )
    foreseen = plain(earlier.open_bugs(passed).interval(level))
    closed = data.bugs.closed_after(time)
    return Since(time, opened, expected, closed, int(earlier.open_now), foreseen, moved)


def section(found: Since, data: History, limits: dict[str, str]) -> Section:
    """``limits`` has the name of each limit whose date can be trusted."""
    _, low, high = found.expected
    came = plural(found.opened, "new bug" if data.start_date else "failure")
    sentences = [f"There {'was' if found.opened == 1 else 'were'} {came}, {_against(found.opened, low, high)}."]  # fmt: skip
    if data.bugs and found.expected_open:
        now = int(np.isinf(data.bugs.closed).sum())
        sentences.append(
            f"With {found.closed:,} closed, the open bugs went from {found.open_before:,} to {now:,}, "
            f"{_against(now, *found.expected_open[1:])}."
        )
    for limit, name in limits.items():
        sentences.append(
            f"A 50% chance of {name.lower()} {_movement(found.moved[limit], data, found.time - data.end)}"
        )
    return Section("since", f"Since {words.when(data, found.time)}", sentences)


def _against(came: int, low: float, high: float) -> str:
    side = "more than" if came > high else "fewer than" if came < low else "as"
    return f"{side} was forecast then ({span(low, high)})"


def _movement(moved: Moved, data: History, cut: float) -> str:
    def said(wait: float, today: float) -> str:
        if wait == np.inf:
            return "out of reach"
        return "at hand" if wait <= today + 1e-9 else f"due by {words.when(data, data.end + wait)}"

    then, now = said(moved.then, cut), said(moved.now, 0.0)
    if then == now:
        return f"is {now}, as it was then."
    if then.startswith("due") and now.startswith("due"):
        shift = abs(moved.now - moved.then)
        amount = words.amount(data, max(round(shift), 1) if data.start_date else shift)
        now += f", {amount} {'later' if moved.now > moved.then else 'earlier'}"
    return f"was {then}, and is now {now}."
