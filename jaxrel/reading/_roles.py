"""Give each column its role, from its name, its cells and the user's options."""

import re
from collections.abc import Iterator

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._dates import holds_dates, readable_dates
from jaxrel.reading._names import is_only, key, likely_role, role, topics, words
from jaxrel.reading._numbers import most_numbers, numbers, numbers_or_none
from jaxrel.reading._options import LAYOUTS, ReadOptions
from jaxrel.reading._periods import holds_periods
from jaxrel.reading._table import NO_VALUE, Ambiguity, RawTable

Places = dict[str, int]  # from a role to its column
ASK = f"Say what it holds with --layout {', '.join(LAYOUTS)}"
COUNTED, TIMED = {"count", "total"}, {"gap", "time"}
CLOCKS = ("length", "gap", "time", "period", "date")
_KEY = re.compile(r"[A-Z][A-Z0-9_]*-[1-9]\d*")


def roles_of(table: RawTable, options: ReadOptions) -> Places:
    places = _by_name(table, options)
    if options.column or options.layout:
        places = _as_asked(table, options, places)
    for name, found in ((options.clock, "time"), (options.lengths, "length")):
        if name:
            place = table.find(name)
            found = "date" if found == "time" and holds_dates(table, place) else found
            places = {r: p for r, p in places.items() if r not in CLOCKS and p != place}
            places[found] = place
    _add_likely(table, options, places)
    return places


def spare(table: RawTable, options: ReadOptions, places: Places) -> Iterator[int]:
    """The columns that have no role yet, and that no option speaks for."""
    spoken = [*(options.ignore or ()), *(options.covariates or ()), options.event, options.closed]
    taken = {*places.values(), *(k for name in spoken if name for k in table.find_all(name))}
    return (place for place in range(len(table.names)) if place not in taken)


def is_tracker(table: RawTable, places: Places) -> bool:
    """Whether each row describes one bug, so that its other numbers are the bug's own."""
    others = (name for k, name in enumerate(table.names) if k not in places.values())
    return any("tracker" in topics(name) for name in others)


def has_issues(table: RawTable, places: Places) -> bool:
    """The same, or in an unfamiliar language whether its rows have issues' keys."""
    return is_tracker(table, places) or any(
        holds_keys(table, k) for k, name in enumerate(table.names) if "unit" not in topics(name)
    )


def holds_keys(table: RawTable, place: int) -> bool:
    """Such as APP-12."""
    cells = table.sample(place, 3)
    return len(set(map(str, cells))) > 1 and all(_KEY.fullmatch(str(cell)) for cell in cells)


def _by_name(table: RawTable, options: ReadOptions) -> Places:
    places: Places = {}
    for place in spare(table, options, {}):
        name = table.names[place]
        if not (found := role(name)):
            continue
        if found in places and found in COUNTED | TIMED and not (options.column or options.clock):
            first = places[found]
            if not np.array_equal(table.columns[first], table.columns[place]):
                advice = f"Choose one with {table.option('column', first)} or {table.option('column', place)}."
                raise Ambiguity(
                    f"Columns {table.names[first]} and {name} could both be the {found}s. "
                    + ("Rename one." if table.names[first] == name else advice)
                )
        # A generic "date" gives way to "created".
        earlier = table.names[places.setdefault(found, place)]
        if found == "date" and "creat" in key(name) and "creat" not in key(earlier):
            places[found] = place
    for found in {"time", "period"} & set(places):
        if holds_dates(table, places[found]) or holds_periods(table, places[found]):
            places.setdefault("date", places.pop(found))
    if "date" in places and places.keys() & COUNTED and _holds_day_numbers(table, places["date"]):
        places.setdefault("period", places.pop("date"))
    if places.keys() & COUNTED == {"total"} and _is_own_total(table, options, places["total"]):
        places["count"] = places.pop("total")
        name = table.names[places["count"]]
        table.notes.append(f"{name} taken as each interval's own, as it rises and falls")
    for one, other in (("total", "count"), ("count", "total"), ("time", "gap"), ("gap", "time")):
        if {one, other} <= set(places) and NO_VALUE in table.columns[places[one]].astype(object):
            name = table.names[places.pop(one)]
            table.notes.append(f"{name} not used, as its formulas have no saved values")
    if "date" in places and places.keys() & COUNTED and _is_constant(table, places["date"]):
        del places["date"]  # when the table was exported, say
    if len(table.names) == 1 and not places and holds_dates(table, 0):
        places["date"] = 0
    return places


def _as_asked(table: RawTable, options: ReadOptions, places: Places) -> Places:
    chosen = LAYOUTS.get(options.layout or "")
    likely = [k for k, name in enumerate(table.names) if likely_role(name) == chosen]
    if options.column:
        place = table.find(options.column)
    elif chosen in places or len(table.names) == 1:
        place = places.get(str(chosen), 0)
    elif table.headless and len(table.names) == 2:
        places, place = {"time" if chosen in COUNTED else "number": 0}, 1
    elif len(likely) == 1:
        place = likely[0]
    else:
        names = ", ".join(table.names)
        raise Ambiguity(f"Choose the column of {options.layout} with --column: {names}.")
    name = table.names[place]
    chosen = chosen or ("date" if holds_dates(table, place) else likely_role(name))
    if chosen not in LAYOUTS.values():
        raise Ambiguity(f"Column {name} could be gaps, times or counts. {ASK}.")
    beside = {"time", "period", "date", "length"} if chosen in COUNTED else {"failed"}
    if chosen == "date":
        beside = set()
    return {r: p for r, p in places.items() if r in beside and p != place} | {str(chosen): place}


def _add_likely(table: RawTable, options: ReadOptions, places: Places) -> None:
    """Unfamiliar names fill only the roles that are still missing, where the cells agree."""
    asked = bool(options.column or options.layout)

    def take(found: str, fitting: list[int], flag: str = "column") -> None:
        if len(fitting) > 1:
            names = " and ".join(table.names[k] for k in fitting[:2])
            choices = " or ".join(table.option(flag, k) for k in fitting[:2])
            raise Ambiguity(
                f"Columns {names} could both be the {found}s. Choose one with {choices}."
            )
        if fitting:
            places[found] = fitting[0]

    def named(*roles: str) -> dict[int, np.ndarray]:
        likely = (k for k in spare(table, options, places) if likely_role(table.names[k]) in roles)
        return {k: v for k in likely if (v := most_numbers(table, k, options.decimal)) is not None}

    def exits() -> list[int]:
        return [k for k in spare(table, options, places) if is_only(table.names[k], "exit")]

    def clocks(strictly: bool) -> list[int]:
        rising = [k for k, values in named("time").items() if _is_clock(table, k, values, strictly)]
        return [k for k in rising if not is_only(table.names[k], "entry")]

    if not asked and not places.keys() & {"date", *TIMED}:
        dated = [k for k in spare(table, options, places) if "closing" not in topics(table.names[k]) and holds_dates(table, k) and not _is_constant(table, k)]  # fmt: skip
        opening = [k for k in dated if "opening" in topics(table.names[k])]
        is_counted = bool(places.keys() & COUNTED or named(*COUNTED))
        if not is_counted:
            plain = [k for k in dated if _is_plain_date(table.names[k])]
            take("date", opening or plain or _earliest(table, options, places, dated))
        elif not places.keys() & {"period", "length"} or (
            opening and is_tracker(table, places) and not places.keys() & COUNTED
        ):
            take("date", opening or dated[:1])
    is_export = "date" in places and is_tracker(table, places)
    if not (asked or is_export or places.keys() & {*COUNTED, "gap"}):
        counts = named(*COUNTED)
        if counts and ("time" not in places or not is_tracker(table, places)):
            totals = [k for k in counts if _is_running(table, k, counts[k], len(counts))]
            take("count", [k for k in counts if k not in totals])
            if "count" not in places:
                take("total", totals)
    if places.keys() & COUNTED:
        if places.keys() & CLOCKS <= {"period"} and not options.clock:
            take("length", list(named("length")), "lengths")
        if not places.keys() & CLOCKS:
            take("time", clocks(strictly=True), "clock")
        if not places.keys() & CLOCKS:
            ends = [k for k in exits() if numbers_or_none(table, k, options.decimal) is not None]
            take("time", ends, "clock")
        if not places.keys() & CLOCKS:
            take("period", list(named("period")), "clock")
    elif not asked and not places.keys() & {"date", *TIMED}:
        take("gap", list(named("gap")))
        if "gap" not in places:
            take("time", clocks(strictly=False) or exits()[:1])


def _holds_day_numbers(table: RawTable, place: int) -> bool:
    cells = table.sample(place, 3)
    return bool(cells) and all(re.fullmatch(r"\d{1,4}(\.0)?", str(cell)) for cell in cells)


def _is_own_total(table: RawTable, options: ReadOptions, place: int) -> bool:
    """A "total" that often falls is no running one. A single fall is more likely a slip.

    Beside a third column it may start over for each unit, so there the user is asked.
    """
    name = table.names[place]
    if options.layout or "running" in topics(name) or not key(name).startswith("total"):
        return False
    values = numbers_or_none(table, place, options.decimal)
    falls = 0 if values is None else int((np.diff(values) < 0).sum())
    return falls >= max(3, len(table) / 4) and len(table.names) <= 2


def _earliest(table: RawTable, options: ReadOptions, places: Places, dated: list[int]) -> list[int]:
    """In a tracker whose names are unfamiliar, bugs were created on the date that precedes all others."""
    if len(dated) < 2 or not has_issues(table, places):
        return []
    try:
        stamps = {k: readable_dates(table, k, options.dates)[0] for k in dated}
    except DataError:
        return []
    first = [
        k
        for k, own in stamps.items()
        if not np.isnat(own).any()
        and not topics(table.names[k]) & {"updating", "planned"}
        and not any((own > other).any() for other in stamps.values())
    ]
    if len(first) != 1:
        return []
    table.warnings.append(
        f"Column {table.names[first[0]]} was taken for the creation date, as no other date comes before "
        "it. If that is wrong, name another with --column."
    )
    return first


def _is_constant(table: RawTable, place: int) -> bool:
    return len(table) > 2 and bool((table.columns[place] == table.columns[place][0]).all())


def _is_plain_date(name: str) -> bool:
    return bool({"date", "datum", "fecha", "data", "when"} & set(words(name))) and (
        len(words(name)) == 1 or bool(topics(name) & {"failure", "event"})
    )


def _is_clock(table: RawTable, place: int, values: np.ndarray, strictly: bool) -> bool:
    """A few rising values could as well be lengths or gaps, unless the name says that they add up."""
    about, steps = topics(table.names[place]), np.diff(values)
    is_running = bool(about & {"running", "exit"}) or "age" in words(table.names[place])
    rises = (steps > 0).all() if strictly else (steps >= 0).all()
    return is_running or (len(values) >= 7 and bool(rises))


def _is_running(table: RawTable, place: int, values: np.ndarray, rivals: int) -> bool:
    name, never_falls = table.names[place], bool((np.diff(values) >= 0).all())
    if likely_role(name) == "total" or (never_falls and "total" in words(name)):
        return True
    is_numbering = np.array_equal(values, np.arange(len(values)) + 1)
    rises = never_falls and len(values) >= 5 and values[-1] > values[0]
    if rises and rivals == 1 and not is_numbering:
        column = table.option("column", place)
        raise Ambiguity(
            f"Column {name} never falls, so it could be counts or a running total. Say which, with "
            f"{column} --layout counts or {column} --layout cumulative-counts."
        )
    return False


def numbers_failures(table: RawTable, places: Places, decimal: str | None) -> bool:
    """Whether a "Fault" or "Cumulative" column beside failure times only numbers them."""
    counting = [places[found] for found in COUNTED if found in places]
    if len(counting) != 1 or not TIMED & set(places) or len(table) < 3:
        return False
    if key(table.names[counting[0]]) in ("fc", "cfc", "count"):
        return False
    try:
        return np.array_equal(numbers(table, counting[0], decimal), np.arange(len(table)) + 1)
    except DataError:
        return False
