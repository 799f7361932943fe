"""Decide what kind of history a table holds, and refuse where that would be a guess."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._histories import (
    FailureTimes,
    History,
    continue_to_now,
    set_doubts,
    trusted,
    up_to_now,
)
from jaxrel.data._oddities import future_days, long_stretch
from jaxrel.reading._completeness import stated_partial
from jaxrel.reading._counts import from_counts, without_start_mark
from jaxrel.reading._dates import dates, holds_dates, times_of_day
from jaxrel.reading._filters import no_rows
from jaxrel.reading._leftovers import check_one_system
from jaxrel.reading._names import names_releases, role, topics
from jaxrel.reading._numbers import numbers, unit_of
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import (
    ASK,
    COUNTED,
    TIMED,
    Places,
    is_tracker,
    numbers_failures,
    roles_of,
)
from jaxrel.reading._table import Ambiguity, RawTable, looks_numeric
from jaxrel.reading._times import from_times
from jaxrel.reading._tracker import from_bugs

_LISTED = 40  # names of columns in a message


class Reading(NamedTuple):
    """A history, with the table that it came from and each column's role."""

    history: History
    layout: str
    table: RawTable
    places: Places


def interpret(table: RawTable, options: ReadOptions, in_fleet: bool = False) -> Reading:
    if not len(table):
        return _without_rows(table, options)
    places = _places(table, options)
    if places.keys() & COUNTED:
        table = without_start_mark(table, options, places)
        if numbers_failures(table, places, options.decimal):
            places = {"number" if found in COUNTED else found: k for found, k in places.items()}
    if places.keys() & COUNTED:
        _refuse(options, "start", "end", "per", "closed")
        days = table.columns[places["date"]].astype(str) if "date" in places else None
        if days is None or len(np.unique(days)) < len(table):
            check_one_system(table, options, places)
        layout = "counts" if "count" in places else "cumulative-counts"
        history = from_counts(table, options, places)
    elif places.keys() & TIMED:
        _refuse(options, "start", "per", "closed")
        check_one_system(table, options, places)
        layout = "times" if "time" in places else "gaps"
        try:
            history = from_times(table, options, places, in_fleet)
        except DataError as error:
            if "date" not in places or isinstance(error, Ambiguity):
                raise
            advice = f"To go by the dates, use {table.option('column', places['date'])}."
            raise DataError(f"{error} {advice}") from None
    elif "date" in places:
        return _dated(table, options, places)
    else:
        raise _unknown(table, places)
    file = table.whole or table
    table.doubts += filter(None, [stated_partial(file, len(file))])
    _annotate(history, table, _rows_of(history, table))
    return Reading(history, layout, table, places)


def is_export(table: RawTable, options: ReadOptions) -> Places | None:
    """The columns' roles if each row is a bug with its date, and else None."""
    with contextlib.suppress(DataError):
        places = _places(table.take(np.s_[:]), options)
        if "date" in places and not places.keys() & (COUNTED | TIMED):
            return places
    return None


def _places(table: RawTable, options: ReadOptions) -> Places:
    places = roles_of(table, options) or _lone_column(table, options)
    if {"date", "time"} <= places.keys() and times_of_day(table, places["time"]) is not None:
        places["time of day"] = places.pop("time")
    return places


def _dated(table: RawTable, options: ReadOptions, places: Places) -> Reading:
    ledger, table, history, continued = from_bugs(table, options, places)
    is_release = any(each.operator == "=" and names_releases(each.name) for each in table.filters)
    for each in filter(None, (history, continued)):
        _annotate(each, table)
        vars(each)["_ledger"] = ledger
        if is_release:
            each.one_release = True
    if continued:
        continue_to_now(history, continued)
    return Reading(history, "dates", table, places)


def _without_rows(table: RawTable, options: ReadOptions) -> Reading:
    """An export can show that a release has no blocker. Other tables say nothing without rows."""
    places = is_export(table.whole, options) if table.whole else None
    each_matches = all(each.kept.any() or each.operator == "!=" for each in table.filters)
    if not (places and table.filters and each_matches):
        raise no_rows(table)
    table.warnings.append(f"{no_rows(table)} That was taken to mean that there is no such bug.")
    return _dated(table, options, places)


def _rows_of(history: History, table: RawTable) -> np.ndarray | None:
    """The file's row for each of the history's times."""
    rows = np.setdiff1d(table.rows, np.concatenate([[], *(own for _, own in table.left_out)]))
    return rows[: len(history)] if len(rows) >= len(history) else None


def _annotate(history: History, table: RawTable, rows: np.ndarray | None = None) -> None:
    history.source = "; ".join([str(history.source), *table.notes])
    history.warnings = tuple(table.warnings)
    # Stray dates after the history's end do not touch it.
    doubts = [
        d for d in table.doubts if not (d.correction and history.end <= d.correction.end < np.inf)
    ]
    doubts += filter(None, [future_days(history, rows)])
    if not history.start_date:  # dates have a finer check of their own
        doubts += filter(None, [long_stretch(history, rows)])
    set_doubts(history, doubts)


def _lone_column(table: RawTable, options: ReadOptions) -> Places:
    """A bare column of numbers is gaps, if they rise and fall."""
    if len(table.names) > 1:
        return {}
    values = numbers(table, 0, options.decimal)
    rising = np.mean(np.diff(values) >= 0) if len(values) > 1 else 1.0
    if (rising >= 0.85 and values[-1] >= 0) or not table.headless:
        return {}
    if values[-1] >= 0:
        table.notes.append("taken as gaps, as the values rise and fall; else use --layout")
    return {"gap": 0}


def _unknown(table: RawTable, places: Places) -> Ambiguity:
    if len(table.names) == 1:
        return Ambiguity(
            f"Its one column could be gaps between failures, or times since the start. {ASK}."
        )
    dated = [k for k in range(len(table.names)) if holds_dates(table, k)]
    likely = [k for k in dated if not topics(table.names[k]) & {"closing", "updating", "planned"}]
    if likely:
        choices = " or ".join(table.option("column", k) for k in likely[:6])
        return Ambiguity(
            f"No column is known to say when each failure came. If one of its dates does, use {choices}."
        )
    numeric = [k for k in range(len(table.names)) if any(map(looks_numeric, table.sample(k, 3)))]
    are_traits = all(topics(table.names[k]) & {"numbering", "trait"} for k in numeric)
    if dated or (is_tracker(table, places) and are_traits):
        others = f", only {', '.join(table.names[k] for k in dated[:6])}" * bool(dated)
        return Ambiguity(
            f"It has no creation date{others}. Export it again with the column that says when each bug "
            "was created: Created in Jira, Opened in Bugzilla."
        )
    shown = table.names
    if len(shown) > _LISTED and numeric:
        shown = [table.names[k] for k in numeric]
    listed = ", ".join(shown[:_LISTED])
    if len(shown) > _LISTED:
        listed += f", and {len(shown) - _LISTED} more"
    return Ambiguity(
        f"None of the columns ({listed}) has a known name. Choose one with --column. {ASK}."
    )


def _refuse(options: ReadOptions, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise DataError(
                f"--{name} does not apply to these columns; it is for one row a bug, with its date."
            )


def group_reader(table: RawTable, options: ReadOptions) -> Callable[[np.ndarray], History]:
    """Reads some of a table's rows. What can be checked or converted once, for all of them, is."""
    values, found = None, role(table.names[0]) if len(table.names) == 1 else None
    with contextlib.suppress(DataError):
        if found in TIMED and not table.doubts and replace(options, where=None) == ReadOptions():
            values = numbers(table, 0)
        elif not is_export(table, options):
            place = roles_of(table.take(np.s_[:]), options).get("date")
            if place is not None:
                # One group's dates may not show whether the day or the month comes first.
                table.columns[place] = dates(table, place, options.dates)
    unit = None if values is None else unit_of(table, 0)

    def read(rows: np.ndarray) -> History:
        if values is not None and (own := values[rows]).min() >= 0:
            times = own.cumsum() if found == "gap" else own
            if times[-1] < np.inf and (found == "gap" or (times[1:] >= times[:-1]).all()):
                return trusted(FailureTimes, times=times, end=float(times[-1]), unit=unit)
        return up_to_now(interpret(table.take(rows), options, in_fleet=True).history)

    return read
