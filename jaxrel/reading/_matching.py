"""Which rows meet one filter: by value, list or pattern, or by the order of numbers and dates."""

import collections
import contextlib
import datetime
import difflib
import fnmatch
import operator
import re
from collections.abc import Sequence

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._doubts import Doubt
from jaxrel.reading._cells import folded, items_of
from jaxrel.reading._conditions import Condition
from jaxrel.reading._dates import dates, holds_dates
from jaxrel.reading._moments import NUMERIC, iso_or_today, moment
from jaxrel.reading._names import words
from jaxrel.reading._numbers import most_numbers, numbers
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._table import RawTable, cells_of, is_blank

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_VERSIONS = {"version", "versions", "release", "milestone", "build"}


class Values:
    """The values of a column, or of several under one name, and the rows that have each.

    Case does not matter, and a row with a list of labels has each of them.
    """

    def __init__(
        self, table: RawTable, places: Sequence[int], options: ReadOptions, is_part: bool
    ) -> None:
        self._table, self._place, self._options = table, places[0], options
        self._holds_dates = holds_dates(table, self._place)
        self._is_part = is_part
        self._rows: dict[str, list[int]] = collections.defaultdict(list)
        self._shown: dict[str, str] = {"": "an empty cell"}
        filled = np.zeros(len(table), dtype=bool)
        for place in places:
            by_cell = collections.defaultdict(list)
            for row, cell in enumerate(cells_of(table.columns[place])):
                if not is_blank(cell):
                    by_cell[cell].append(row)
            for cell, rows in by_cell.items():
                filled[rows] = True
                self._shown.setdefault(_spelled(cell), str(cell))
                for value in {_spelled(cell), *map(_spelled, items_of(cell))} - {""}:
                    self._rows[value] += rows
        if not filled.all():
            self._rows[""] = np.flatnonzero(~filled).tolist()

    def has(self, value: str) -> bool:
        return _spelled(value) in self._rows

    def meeting(self, alternatives: Sequence[Condition]) -> np.ndarray:
        """For conditions on this column that are all =, or all !=."""
        name, sign = alternatives[0].name, alternatives[0].operator
        wanted = [item for condition in alternatives for item in self._items(condition.value)]
        found, missing = np.zeros(len(self._table), dtype=bool), []
        for item in wanted:
            rows = self._matching(item)
            found[rows] = True
            if not len(rows) and not self._is_part:
                missing.append(item)
        if sign == "=" and len(missing) == len(wanted):
            shown, some = " or ".join(map(repr, wanted)), sorted(self._rows)[:8]
            option = self._table.option("where", self._place, "=")
            empty = f" For an empty cell, use {option}." if self.has("") else ""
            raise DataError(
                f"No row has {name} = {shown}. It has: {', '.join(self._shown.get(v, v) for v in some)}.{empty} "
                "If there is truly no such bug, leave out the other values with != instead."
            )
        for item in filter(None, missing):
            self._report_missing(name, sign, item)
        return found if sign == "=" else ~found

    def _items(self, value: str) -> list[str]:
        """A value that occurs as it stands is no list."""
        return [value] if self.has(value) else [item.strip() for item in value.split(",")]

    def _matching(self, item: str) -> Sequence[int] | np.ndarray:
        if self._holds_dates and re.fullmatch(r"\d{4}-\d\d-\d\d|today", item):
            table, place, name = self._table, self._place, self._table.names[self._place]
            since = ordered(table, place, Condition(name, ">=", item), self._options)
            until = ordered(table, place, Condition(name, "<=", item), self._options)
            return np.flatnonzero(since & until)
        if self.has(item) or not set(item) & set("*?"):
            return self._rows.get(_spelled(item), [])
        fitting = [value for value in self._rows if value and _fits(value, folded(item))]
        return [row for value in fitting for row in self._rows[value]]

    def _report_missing(self, name: str, sign: str, item: str) -> None:
        """A value may be absent for good reason, as when there is no blocker; or it is mistyped."""
        said = f"No row has {name} = {item!r}"
        has_digit = re.search(r"\d", item)
        near = [] if has_digit else difflib.get_close_matches(folded(item), self._rows, 1, 0.8)
        hint = f" Did you mean {self._shown.get(near[0], near[0])!r}?" if near else ""
        if re.search(r"[=<>]", item):
            raise DataError(f"{said}. Give each condition a --where of its own.")
        if sign == "!=" and near:
            raise DataError(f"{said}.{hint}")
        if near:
            self._table.doubts.append(Doubt("filter", f"{said}.{hint}"))
        else:
            self._table.warnings.append(f"{said}, so that part of the filter changes nothing.")


def _spelled(value: object) -> str:
    return re.sub(r"^(-?\d+)\.0$", r"\1", folded(value))


def _fits(text: str, pattern: str) -> bool:
    """* stands for any text and ? for one character. Brackets are common in labels, and stay text."""

    return fnmatch.fnmatchcase(text, pattern.replace("[", "[[]"))


def ordered(table: RawTable, place: int, condition: Condition, options: ReadOptions) -> np.ndarray:
    """The rows that meet <, <=, > or >=. An empty cell meets none."""
    filled = np.array([not is_blank(cell) for cell in table.columns[place]], dtype=bool)
    met, compare = np.zeros(len(table), dtype=bool), _COMPARISONS[condition.operator]
    if not filled.any():
        return met
    some = table.take(filled)
    if holds_dates(some, place) or (_is_iso(condition.value) and _holds_stamps(some, place)):
        stamps, (first, after) = dates(some, place, options.dates), _moments(condition)
        if first != after and condition.operator in ("<=", ">"):  # a date stands for its whole day
            compare, first = operator.lt if condition.operator == "<=" else operator.ge, after
        met[filled] = compare(stamps, first)
    else:
        _check_numeric(some, place, condition, options)
        met[filled] = compare(numbers(some, place, options.decimal), _number(condition, options))
    return met


def _is_iso(text: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d", text))


def _holds_stamps(table: RawTable, place: int) -> bool:
    """Dates as numbers: seconds since 1970, or a spreadsheet's days."""
    with contextlib.suppress(DataError):
        return all(map(moment, table.sample(place, 3)))
    return False


def _moments(condition: Condition) -> tuple[np.datetime64, np.datetime64]:
    """When a date begins and ends. They are the same for one with a time of day."""
    try:
        text = iso_or_today(condition.value)
        if NUMERIC.match(text):
            raise ValueError("the day or the month may come first")
        first = moment(text)
        after = first + datetime.timedelta(days=":" not in text and first.time() == datetime.time())
    except ValueError:
        raise DataError(
            f"In the filter {condition}, the column holds dates, so give one such as 2024-03-31."
        ) from None
    return np.datetime64(first, "us"), np.datetime64(after, "us")


def _number(condition: Condition, options: ReadOptions) -> float:
    with contextlib.suppress(ValueError):
        text = condition.value.replace(",", ".") if options.decimal == "," else condition.value
        if np.isfinite(value := float(text)):
            return value
    raise DataError(f"In the filter {condition}, the column holds numbers, so give one number.")


def _check_numeric(table: RawTable, place: int, condition: Condition, options: ReadOptions) -> None:
    """Version 3.10 comes after 3.9, so dotted versions are text too."""
    seen = list(dict.fromkeys(map(str, table.sample(place))))
    is_version = any(text.count(".") > 1 for text in seen) or (
        _VERSIONS & set(words(table.names[place])) and any("." in text for text in seen)
    )
    if is_version or most_numbers(table, place, options.decimal) is None:
        example = ",".join(list(dict.fromkeys([condition.value, *seen]))[:2])
        raise DataError(
            f"The filter {condition} asks for an order, but column {table.names[place]} holds "
            f"{'versions' if is_version else 'text'}. List the values that you want, as in "
            f"{table.option('where', place, f'={example}')}. It has: {', '.join(seen[:8])}."
        )
