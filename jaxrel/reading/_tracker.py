"""Histories from a tracker's export, which has one row a bug, with its date."""

import datetime
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel._text import plural
from jaxrel.data import _words as words
from jaxrel.data._bugs import Bugs
from jaxrel.data._histories import FailureCounts, FailureTimes, History
from jaxrel.reading import _dated_doubts as dated_doubts
from jaxrel.reading._backlogs import bugs_of, without_repeats
from jaxrel.reading._dates import DAY, as_datetime, dates, midnight
from jaxrel.reading._events import events_of, one_mark
from jaxrel.reading._export import Export, export_of
from jaxrel.reading._leftovers import check_no_counts
from jaxrel.reading._moments import end_of, iso_or_today, moment
from jaxrel.reading._names import topics
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._other_work import check_other_work
from jaxrel.reading._roles import Places, is_tracker
from jaxrel.reading._strays import refuse_impossible
from jaxrel.reading._table import RawTable

Stamp = np.datetime64 | None
_MOST_INTERVALS = 100_000


class Ledger(NamedTuple):
    """Which rows of an export a history was made of, as positions in the whole table."""

    table: RawTable  # the rows that the filters kept, repeats too
    export: Export
    failures: np.ndarray  # in order of time
    backlog: np.ndarray  # in the order of the history's ``bugs``
    has_start: bool
    per: str | None


class Tracked(NamedTuple):
    ledger: Ledger
    table: RawTable  # with one row for each issue
    history: History  # up to the end that was given, or else to the last bug
    up_to_now: History | None  # up to the export's last moment, if no end was given


def from_bugs(table: RawTable, options: ReadOptions, places: Places) -> Tracked:
    """Time is in days, from the midnight before the first bug unless a start is given."""
    export, place = export_of(table, options, places), places["date"]
    every, table = table, without_repeats(table, export)
    at = export.positions(table)
    stamps = export.opened[at]
    if np.isnat(stamps).any():
        dates(table, place, options.dates or export.table.order)  # names the cell
    dates_only = bool((midnight(stamps) == stamps).all()) if len(table) else export.dates_only
    is_bug, start, end = _test_period(table, options, places, stamps, dates_only)
    if not options.column:
        check_no_counts(table, options, places, place, stamps)
    check_other_work(table, options)
    known = is_bug & (end is None or (stamps < end if dates_only else stamps <= end))
    inside = known & (start is None or stamps >= start)
    if len(table):
        _check_period(table, place, stamps, inside, start, end)
    if (outside := is_bug & ~inside).any():
        table.leave_out(table.rows[outside], "outside the test period left out")
    per = options.per or ("day" if dates_only else None)
    at = at[inside][np.argsort(stamps[inside], kind="stable")]
    origin = origin_of(export, at, per) if start is None else start
    bugs, backlog = bugs_of(table, options, export, known, origin)
    if bugs and (name := export.table.names[export.closings.places[0]]) in table.names:
        places["closed"] = table.names.index(name)
    table.doubts += export.doubts
    table.doubts += dated_doubts.of_bugs(export, at, origin, start is not None, end)
    table.warnings += dated_doubts.silences(export, end)

    ledger = Ledger(every, export, at, backlog, start is not None, per)

    def until(stop: float | None) -> History:
        days = (export.opened[at] - origin) / DAY
        return dated_history(days, origin, stop, per, bugs, table.names[place])

    if end is not None:
        return Tracked(ledger, table, until((end - origin) / DAY), None)
    now = until(_now(export, at, origin, per))
    return Tracked(ledger, table, until(None) if len(at) else now, now if len(at) else None)


def _test_period(
    table: RawTable, options: ReadOptions, places: Places, stamps: np.ndarray, dates_only: bool
) -> tuple[np.ndarray, Stamp, Stamp]:
    """Which rows are bugs, and the start and the end, from the options or from rows that mark them."""
    start, end = _bound("start", options.start), _bound("end", options.end)
    place, is_bug = places["date"], np.ones(len(table), dtype=bool)
    if not len(table) or (is_tracker(table, places) and not options.event):
        return is_bug, start, end
    is_log = not is_tracker(table, places) and "opening" not in topics(table.names[place])
    if events := events_of(table, options, {"date": place}, strict=is_log):
        places["failed"], is_bug = events.place, events.failures
        if (first := one_mark(table, events, events.starts, "start")) is not None:
            start = stamps[first] if start is None else start
        if (last := one_mark(table, events, events.ends, "end")) is not None:
            end = stamps[last] + dates_only * DAY if end is None else end
        if not is_bug.all():
            table.leave_out(table.rows[~is_bug], "taken as the start or end of testing")
    return is_bug, start, end


def _check_period(
    table: RawTable, place: int, stamps: np.ndarray, inside: np.ndarray, start: Stamp, end: Stamp
) -> None:
    if not inside.any():
        earliest, latest = (as_datetime(stamp) for stamp in (stamps.min(), stamps.max()))
        raise DataError(
            f"No bug lies between the start and the end; they run from {earliest} to {latest}."
        )
    refuse_impossible(table, place, stamps, inside, start is not None, end is not None)


def origin_of(export: Export, at: np.ndarray, per: str | None) -> np.datetime64:
    """If no bug is left, time runs from when every filter had met a row: when one could have come."""
    if len(at):
        first = export.opened[at[0]]
    else:
        kept = (export.opened[each.kept | ~each.kept.any()] for each in export.filters)
        first = max(np.fmin.reduce(opened) for opened in kept)
        if np.isnat(first):
            raise DataError("The rows that a filter keeps have no dates.")
    start = midnight(np.array([first]))[0]
    return start - DAY * (start == first and not per)


def _now(export: Export, at: np.ndarray, origin: np.datetime64, per: str | None) -> float:
    """The export's last moment, in days. Counted by day, it takes in the whole of its day."""
    own = export.opened[at[-1]] if len(at) else origin
    days = (max(own, own if export.last is None else export.last) - origin) / DAY
    days = np.floor(days) + 1 if per else days
    if export.cut_off:
        cut = (export.cut_off[1] - origin) / DAY
        days = min(days, max(np.floor(cut), np.floor((own - origin) / DAY) + 1) if per else cut)
    return float(days)


def dated_history(
    days: np.ndarray, start: np.datetime64, stop: float | None, per: str | None, bugs: Bugs | None, column: str
) -> History:  # fmt: skip
    if stop is not None and stop <= 0:
        raise DataError("The end is not after the start.")
    history = _counted(days, stop, 7 if per == "week" else 1) if per else FailureTimes(days, stop)
    history.start_date, history.unit = as_datetime(start), "days"
    if bugs:
        history.bugs = bugs._replace(opened=np.minimum(bugs.opened, history.end)).until(history.end)
    ended = history.start_date + datetime.timedelta(days=history.end)
    history.source = (
        f"{plural(len(days), 'bug')} dated by column {column}{f', counted by {per}' if per else ''}; "
        f"time is in days from {history.start_date:%Y-%m-%d %H:%M}, and testing ended {words.ending(ended)}"
    )
    return history


def _counted(days: np.ndarray, stop: float | None, width: int) -> History:
    stop = stop or np.floor(days[-1]) + 1
    if stop / width > _MOST_INTERVALS:
        raise DataError(f"Testing would last {stop / 365.25:,.0f} years. Check --start and --end.")
    edges = np.append(np.arange(width, stop, width), stop)
    slots = np.minimum(np.searchsorted(edges, days, side="right"), len(edges) - 1)
    return FailureCounts(np.bincount(slots, minlength=len(edges)), edges)


def _bound(name: str, value: object) -> Stamp:
    if value is None:
        return None
    try:
        given = value if isinstance(value, datetime.date) else iso_or_today(str(value))
        exact = datetime.datetime.fromisoformat(given) if isinstance(given, str) else given
        return np.datetime64(end_of(given) if name == "end" else moment(exact), "us")
    except ValueError:
        raise DataError(
            f"--{name} is {value!r}, but for dated rows it must be a date such as 2024-03-31."
        ) from None
