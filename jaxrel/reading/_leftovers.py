"""A reading must account for the whole table: refuse where an unused column could change the answer."""

import re

import numpy as np

from jaxrel.data._doubts import Doubt
from jaxrel.reading._cells import texts
from jaxrel.reading._names import is_only, key, likely_role, role, topics, unit_named, words
from jaxrel.reading._numbers import most_numbers, numbers_or_none
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import Places, is_tracker, spare
from jaxrel.reading._table import Ambiguity, RawTable

_MAY_COUNT = ("n", "number")  # such a column may number the failures, or count them
_TICKETS = {"ticket", "issue", "jira", "ref", "reference"}


def check_one_system(table: RawTable, options: ReadOptions, places: Places) -> None:
    """Refuse a column that tells several units apart: by its name, or as the rows start over with it."""
    asked = {key(name) for name in options.filtered}
    counting = ("number", "time", "period", "total")
    counters = [k for k, name in enumerate(table.names) if likely_role(name) in counting]
    for place in spare(table, options, {r: p for r, p in places.items() if r != "number"}):
        name, column = table.names[place], table.columns[place]
        changes = np.flatnonzero(column[1:] != column[:-1])
        if is_only(name, "unit") or key(name) == "units":
            units = {unit_named(cell) for cell in set(texts(column))}
            if len(units) == 1 and None not in units:
                table.unit = units.pop()
                continue
            is_fleet = len(changes) > 0
        else:
            is_fleet = 0 < len(changes) < 0.7 * (len(table) - 1) and any(
                _starts_over(table, k, changes, options) for k in counters if k != place
            )
        if is_fleet and key(name) not in asked:
            raise Ambiguity(
                f"Column {name} tells several units apart, such as {column[0]} and {column[changes[0] + 1]}. "
                f"Read one with {table.option('where', place, f'={column[0]}')}, or each with read_many or "
                f"jaxrel batch {table.option('by', place)}. If they share one clock, use {table.option('ignore', place)}."
            )


def _starts_over(table: RawTable, place: int, changes: np.ndarray, options: ReadOptions) -> bool:
    values = numbers_or_none(table, place, options.decimal)
    falls = np.zeros(0) if values is None else np.flatnonzero(np.diff(values) < 0)
    return bool(2 * len(falls) >= len(changes) and np.isin(falls, changes).all())


def check_no_counts(
    table: RawTable, options: ReadOptions, places: Places, clock: int, when: np.ndarray
) -> None:
    """Each row is about to be taken as one failure. Refuse a number that may say how many it stands for."""
    steps, is_dated = np.abs(np.diff(when.astype(float))), when.dtype.kind == "M"
    if len(when) < 3 or (is_tracker(table, places) and "opening" in topics(table.names[clock])):
        return
    are_failure_times = (
        places.keys() & {"gap", "failed"}
        or ("number" in places and key(table.names[places["number"]]).startswith("f"))
        or "failure" in topics(table.names[clock])
        or key(table.names[clock]) == "ft"
    )
    # Nothing says that bare times are those of failures, and not the ends of intervals.
    is_bare = not is_dated and (steps > 0).all() and not are_failure_times
    is_regular = (steps > 0).all() and np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.75
    is_daily = is_dated and (steps > 0).all() and (when == when.astype("datetime64[D]")).all()
    is_periodic = is_regular or (is_daily and not is_tracker(table, places))
    taken = {r: p for r, p in places.items() if key(table.names[p]) not in _MAY_COUNT}
    for place in spare(table, options, taken | {"clock": clock}):
        name = table.names[place]
        if not (is_periodic or is_bare) and likely_role(name) not in ("count", "total"):
            continue
        values = most_numbers(table, place, options.decimal)
        if values is None or (values % 1).any() or values.min() < 0 or name in table.indexes:
            continue
        is_distinct = len(set(values)) == len(values)
        is_numbering = is_distinct and (np.abs(np.diff(values)) == 1).all()
        is_trait = topics(name) & {"trait", "clock", "calendar"} and key(name) not in _MAY_COUNT
        # Tickets are numbered far from 0, compared with how far apart they lie.
        is_ticket = likely_role(name) not in ("count", "total") and (
            bool(_TICKETS & set(words(name))) or values.min() > max(100, 2 * np.ptp(values))
        )
        is_identifier = is_distinct and (is_ticket or not key(name) or role(name))
        if not (is_numbering or is_trait or is_identifier or (values == 1).all()):
            layout = "cumulative-counts" if (np.diff(values) >= 0).all() else "counts"
            raise Ambiguity(
                f"Column {name} has a number beside each {'date' if is_dated else 'time'}, which may count failures. "
                f"If so, use {table.option('column', place)} --layout {layout}. If each row is one "
                f"failure, use {table.option('ignore', place)}."
            )


def check_one_clock(
    table: RawTable, options: ReadOptions, places: Places, times: np.ndarray
) -> None:
    """Refuse a second running clock beside failure times, unless it is the same in another unit."""
    if "time" not in places or options.column or len(table) < 3:
        return
    for place in spare(table, options, places):
        name = table.names[place]
        if likely_role(name) != "time" or "calendar" in topics(name):
            continue
        values = numbers_or_none(table, place, options.decimal)
        if values is None or (np.diff(values) < 0).any() or values[-1] == values[0]:
            continue
        if not np.allclose(values / values[-1], times / (times[-1] or 1), atol=0.01):
            raise Ambiguity(
                f"Columns {table.names[places['time']]} and {name} are two different clocks. Choose one with "
                f"{table.option('column', places['time'])} or {table.option('column', place)}."
            )


def check_covariate(table: RawTable, place: int, values: np.ndarray, clock: str | None) -> None:
    """Refuse to take for testing effort what may be the intervals' ends or lengths."""
    name, rises = table.names[place], len(values) > 2 and bool((np.diff(values) > 0).all())
    is_timed = bool(topics(name) & {"clock", "length", "calendar"})
    is_running = rises and (len(values) >= 7 or "running" in topics(name))
    is_second = clock in ("period", "date") and is_timed and is_running
    if is_second or (clock is None and (rises or (is_timed and values.min() > 0))):
        flag, what = ("clock", "ends") if rises else ("lengths", "lengths")
        raise Ambiguity(
            f"Column {name} may hold the intervals' {what}. If so, use {table.option(flag, place)}; "
            f"if it is testing effort, {table.option('covariates', place)}; and else {table.option('ignore', place)}."
        )


def check_order_in_time(
    table: RawTable, options: ReadOptions, places: Places, effort: bool
) -> None:
    """Counts with no clock are taken in the order of their rows, but a row may be a class or a module."""
    if "number" in places or options.covariates is not None or len(table) < 3:
        return
    others = list(spare(table, options, places))
    numeric = [v for k in others if (v := numbers_or_none(table, k, options.decimal)) is not None]
    if any((np.diff(values) == 1).all() for values in numeric):
        return
    undated = [k for k in others if "calendar" not in topics(table.names[k])]
    distinct = (set(texts(table.columns[k])) for k in undated)
    labels = [own for own in distinct if len(own) == len(table)]
    if effort or any(not all(re.search(r"\d", text) for text in own) for own in labels):
        finding = (
            "No column gives the time, so the rows were taken as intervals of testing, one after "
            "another. If they are modules or classes, this is no failure history. Name a column of "
            "time with --clock, or the columns of testing effort with --covariates."
        )
        table.doubts.append(Doubt("no-clock", finding))
