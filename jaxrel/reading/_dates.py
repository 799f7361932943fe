"""A column of dates, read in the one way that suits all its cells."""

import contextlib
import datetime
import re

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._moments import NUMERIC, UNIX, ZONES, full_year, moment
from jaxrel.reading._numbers import cell_fault
from jaxrel.reading._table import NO_VALUE, RawTable, is_blank, looks_numeric

DAY = np.timedelta64(86400 * 10**6, "us")
NOT_A_DATE = np.datetime64("NaT", "us")
_TICK = datetime.timedelta(microseconds=1)
_NOT_A_TIME = np.iinfo(np.int64).min
_NOTHING = {"-", "--", "n/a", "na", "none", "null", "nat", "nan"}
_ZONE = re.compile(r"(?<=[\dMm]) ([A-Z]{3,4})(?= \d{4}$|$)")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([AP])M)?", re.I)


def is_date(cell: object) -> bool:
    if isinstance(cell, np.datetime64):
        return True
    with contextlib.suppress(DataError):
        is_number = looks_numeric(cell) and not NUMERIC.match(str(cell))
        text = _ZONE.sub("", cell) if isinstance(cell, str) else cell
        return not is_number and bool(moment(text))
    return False


def holds_dates(table: RawTable, place: int) -> bool:
    return any(map(is_date, table.sample(place, 3)))


def dates(table: RawTable, place: int, order: str | None) -> np.ndarray:
    """datetime64, in UTC. Every cell must have one."""
    found, faults = readable_dates(table, place, order)
    if faults:
        raise DataError(next(iter(faults.values())))
    if (missing := np.isnat(found)).any():
        raise table.error(place, int(missing.argmax()), "the date is missing.")
    return found


def readable_dates(
    table: RawTable, place: int, order: str | None
) -> tuple[np.ndarray, dict[int, str]]:
    """The same with NaT for any other cell; and, by position, why one that is not empty was not read."""
    column = table.columns[place]
    faults: dict[int, str] = {}
    if column.dtype.kind == "M":
        return column.astype("datetime64[us]"), faults
    cells = column.tolist()
    ticks = _iso(cells) or _each(table, place, cells, order, faults)
    return np.array(ticks, dtype=np.int64).view("datetime64[us]"), faults


def _iso(cells: list[str]) -> list[int] | None:
    """The quick way, for a column of nothing but ISO dates."""
    read, aware = datetime.datetime.fromisoformat, UNIX.replace(tzinfo=datetime.UTC)
    try:
        if any(cell and cell[4] != "-" for cell in cells):
            return None
        moments = (read(cell) if cell else None for cell in cells)
        return [(m - (aware if m.tzinfo else UNIX)) // _TICK if m else _NOT_A_TIME for m in moments]
    except (ValueError, TypeError, IndexError):
        return None


def _each(
    table: RawTable, place: int, cells: list[object], order: str | None, faults: dict[int, str]
) -> list[int]:
    cells = _without_lone_zone(table, place, cells)
    order = order or _order(table, place, cells)
    table.order = table.order or order
    known: dict[str, int] = {}
    ticks = []
    for position, cell in enumerate(cells):
        if not isinstance(cell, str) or (tick := known.get(cell)) is None:
            try:
                if is_blank(cell) or str(cell).casefold() in _NOTHING:
                    tick = _NOT_A_TIME
                elif cell == NO_VALUE:
                    raise DataError(cell_fault(cell))
                else:
                    tick = known[str(cell)] = (moment(cell, order, table.epoch) - UNIX) // _TICK
            except DataError as error:
                tick, faults[position] = _NOT_A_TIME, str(table.error(place, position, str(error)))
        ticks.append(tick)
    return ticks


def _without_lone_zone(table: RawTable, place: int, cells: list[object]) -> list[object]:
    """CST and IST each name several zones. If every row has the same one, it changes no gap."""
    zones = {m[1] for cell in cells if isinstance(cell, str) and (m := _ZONE.search(cell))}
    if len(zones) != 1 or (zones <= ZONES.keys() and zones != {"CST"}):
        return cells
    if (note := f"times are in the zone {zones.pop()}, and not in UTC") not in table.notes:
        table.notes.append(note)
    return [_ZONE.sub("", cell) if isinstance(cell, str) else cell for cell in cells]


def _order(table: RawTable, place: int, cells: list[object]) -> str | None:
    found = {
        k: m for k, cell in enumerate(cells) if isinstance(cell, str) and (m := NUMERIC.match(cell))
    }
    if not found:
        return None
    rows, (a, b, c) = list(found), np.array([(m[1], m[3], m[4]) for m in found.values()], int).T

    def refuse(at: int, fault: str) -> DataError:
        return table.error(place, rows[at], f"{cells[rows[at]]!r} {fault}")

    usual, by_year = min(_span(c, b, a), _span(c, a, b)), _span(a, b, c)
    is_past = max(map(full_year, set(a.tolist()))) <= datetime.date.today().year
    if c.max() < 100 and is_past and by_year < 3 * usual and (a != c).any() and usual > 0:
        # Taking days for years scatters a log over decades.
        if 3 * by_year < usual:
            return "year-first"
        raise refuse(0, "could have the year first or last. Say which, with --dates year-first, --dates day-first or --dates month-first.")  # fmt: skip
    if (a > 12).any() and (b > 12).any():
        other = table.rows[rows[int((a > 12).argmax())]]
        fault = f"has the month first, but row {other} has the day first."
        raise refuse(int((b > 12).argmax()), fault)
    if max(a.max(), b.max()) <= 12 and (a != b).any():
        if shown := _order_elsewhere(table.whole or table):
            return shown
        raise refuse(int((a != b).argmax()), "could have the day or the month first. Say which, with --dates day-first or --dates month-first.")  # fmt: skip
    return "day-first" if (a > 12).any() else "month-first"


def _order_elsewhere(table: RawTable) -> str | None:
    """What the file's other dates show, if they agree."""
    shown = set()
    for place, column in enumerate(table.columns):
        if column.dtype.kind == "O" and all(NUMERIC.match(str(c)) for c in table.sample(place, 3)):
            for cell in column.tolist():
                found = NUMERIC.match(cell) if isinstance(cell, str) else None
                if found and (found[2] != "." or len(found[4]) == 4 or ":" in cell):
                    if int(found[1]) > 12:
                        shown.add("day-first")
                    elif int(found[3]) > 12:
                        shown.add("month-first")
    return shown.pop() if len(shown) == 1 else None


def _span(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> float:
    """Roughly, in days; infinity if these cannot be dates."""
    if months.max() > 12 or days.max() > 31 or min(months.min(), days.min()) < 1:
        return np.inf
    full = {year: full_year(year) for year in set(years.tolist())}
    years = np.array([full[year] for year in years.tolist()])
    return float(np.ptp(365.25 * years + 30.44 * months + days))


def times_of_day(table: RawTable, place: int) -> np.ndarray | None:
    """A column such as 14:30, as timedelta64; or None if it is something else."""
    seconds = []
    for cell in table.columns[place].tolist():
        if not (m := _CLOCK.fullmatch(str(cell))) or int(m[1]) > 23:
            return None
        hour = int(m[1]) % 12 + 12 * (m[4] in "Pp") if m[4] else int(m[1])
        seconds.append(3600 * hour + 60 * int(m[2]) + float(m[3] or 0))
    return (np.array(seconds) * 1e6).round().astype("timedelta64[us]")


def as_datetime(stamp: np.datetime64) -> datetime.datetime:
    return stamp.astype("datetime64[us]").item()


def are_dates_only(stamps: np.ndarray) -> bool:
    """Whether none has a time of day."""
    return bool((stamps == midnight(stamps))[~np.isnat(stamps)].all())


def midnight(stamps: np.ndarray) -> np.ndarray:
    return stamps.astype("datetime64[D]").astype("datetime64[us]")
