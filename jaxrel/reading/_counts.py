"""Failure counts, with their intervals and any testing effort."""

import numpy as np

from jaxrel._errors import DataError
from jaxrel._text import number, plural
from jaxrel.data import _checks as checks
from jaxrel.data._histories import FailureCounts, FailureTimes, History, MixedFailures
from jaxrel.reading._dated_doubts import of_periods
from jaxrel.reading._leftovers import check_covariate, check_order_in_time
from jaxrel.reading._names import is_only, key, role
from jaxrel.reading._numbers import agree, blaming, numbers, numbers_or_none, unit_of
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._periods import period_ends
from jaxrel.reading._roles import CLOCKS, COUNTED, Places, spare
from jaxrel.reading._table import RawTable, looks_numeric


def from_counts(table: RawTable, options: ReadOptions, places: Places) -> History:
    names, calendar = table.names, None

    def column(found: str, check: checks.Check) -> np.ndarray:
        with blaming(table, places[found]):
            return check(found, numbers(table, places[found], options.decimal))

    if "total" in places:
        column("total", checks.whole)
        try:
            running = column("total", checks.ordered)
            counts = np.diff(running, prepend=0.0)
        except DataError as error:
            advice = f"{table.option('column', places['total'])} --layout counts"
            raise DataError(f"{error} If it is each interval's own total, use {advice}.") from None
    if "count" in places:
        counts = column("count", checks.whole)
        if "total" in places:
            agree(table, places["count"], places["total"], counts, running, slack=0.0)
    place = places.get("count", places.get("total", 0))
    clock = next((found for found in CLOCKS if found in places), None)
    # In pysrat's layout, time is each row's length.
    is_pysrat = clock == "time" and key(names[places["time"]]) == "time"
    is_pysrat = is_pysrat and key(names[place]) == "fault"
    lengths = clock in ("gap", "length") or (is_pysrat and not options.clock)
    if clock is None:
        times = np.arange(1.0, len(counts) + 1)
    elif clock == "date":
        times, calendar = period_ends(table, places["date"], options.dates)
        table.doubts += of_periods(times, np.datetime64(calendar, "us"), table.rows)
    elif lengths:
        times = column(clock, checks.column).cumsum()
    else:
        times = _ends(table, options, places[clock], is_period=clock == "period")
        for entry in list(spare(table, options, places)):
            if clock != "time" or not is_only(names[entry], "entry"):
                continue
            starts = numbers_or_none(table, entry, options.decimal)
            if starts is not None and (starts < times).all():
                times, places["start"] = (times - starts).cumsum(), entry
    exact = column("failed", checks.whole) if lengths and "failed" in places else None
    history: History
    with blaming(table, places.get(str(clock), place)):
        if exact is None or not exact.any():
            covariates = _covariates(table, options, places, counts, clock)
            history = FailureCounts(counts, times, covariates or None)
        else:
            history = MixedFailures(counts, times, exact)
            history = history if counts.any() else FailureTimes(times[exact == 1], times[-1])
    if clock is None:
        check_order_in_time(table, options, places, effort=bool(history.covariates))
    history.start_date = calendar
    history.unit = "days" if calendar else unit_of(table, places[clock]) if clock else None
    measure = "lengths" if lengths else "ends"
    timed = f", {measure} from column {names[places[clock]]}" if clock else ""
    effort = f"; covariates {', '.join(history.covariates)}" if history.covariates else ""
    intervals = "" if history.counts is None else f" in {plural(len(history), 'interval')}"
    source = names[places["failed"] if history.counts is None else place]
    history.source = f"{plural(history.failures, 'failure')}{intervals} from column {source}{timed}, testing ended at {number(history.end, 8)}{effort}"
    always_rises = len(counts) >= 8 and (np.diff(counts) > 0).all()
    if always_rises and places.keys() & COUNTED == {"count"} and not options.layout:
        table.warnings.append(
            f"Column {names[place]} rises in every row. If it is a running total, use "
            f"{table.option('column', place)} --layout cumulative-counts."
        )
    return history


def without_start_mark(table: RawTable, options: ReadOptions, places: Places) -> RawTable:
    """A first row with no failures at time 0, or with a total of 0 in week 0, is no interval."""
    clock = places.get("time", places.get("period") if "total" in places else None)
    counted = [places[found] for found in ("count", "total") if found in places]
    if clock is None or len(table) < 2 or "failed" in places:
        return table
    first = table.take(np.s_[:1])
    try:
        is_mark = not any(numbers(first, place, options.decimal)[0] for place in (clock, *counted))
    except DataError:
        return table
    return table.keeping(np.arange(len(table)) >= is_mark, "left out as marking the start")


def _ends(table: RawTable, options: ReadOptions, place: int, is_period: bool) -> np.ndarray:
    values = numbers(table, place, options.decimal)
    try:
        with blaming(table, place):
            times = checks.ordered("times", values, strictly=not is_period and values[0] > 0)
    except DataError as error:
        hint = f" If these are the intervals' lengths, use {table.option('lengths', place)}."
        raise DataError(f"{error}{hint * (not is_period)}") from None
    if is_period and len(times) > 1 and times[0] != times[1] - times[0]:
        table.notes.append(f"testing is taken to begin with {table.names[place]} {times[0]:g}")
        times = times - times[0] + np.diff(times).min()
    return times


def _covariates(
    table: RawTable, options: ReadOptions, places: Places, counts: np.ndarray, clock: str | None
) -> dict[str, np.ndarray]:
    """The columns asked for, or else every further one that is mostly numbers."""
    if options.covariates is not None:
        asked = map(table.find, options.covariates)
        return {table.names[k]: numbers(table, k, options.decimal) for k in asked}
    found, unused = {}, []
    for place in spare(table, options, places):
        name, cells = table.names[place], table.columns[place]
        if not key(name) or key(name).startswith("unnamed"):
            continue
        numeric = [looks_numeric(cell) for cell in cells[:1000].tolist()]
        is_numeric = cells.dtype.kind != "M" and np.mean(numeric) > 0.5
        is_label = key(name) in ("severity", "priority") or is_only(name, "unit")
        if role(name) or is_label or is_only(name, "entry") or not is_numeric:
            unused.append(name)
            continue
        try:
            values = numbers(table, place, options.decimal)
        except DataError as error:
            advice = f"If it is no covariate, use {table.option('ignore', place)}."
            raise DataError(f"{error} {advice}") from None
        is_numbering = clock in (None, "length") and (np.diff(values) == 1).all()
        if len(values) > 2 and (is_numbering or np.array_equal(values, counts.cumsum())):
            unused.append(name)
            continue
        check_covariate(table, place, values, clock)
        if name in table.indexes:
            unused.append(name)
        else:
            found[name] = values
    if unused:
        table.notes.append(f"not used: {', '.join(unused)}")
    return found
