"""Cells under a header, each row with its place in the file, and a record of what was left out."""

from __future__ import annotations

import datetime
import re
import shlex
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError, unknown
from jaxrel._text import plural
from jaxrel.data._doubts import Doubt
from jaxrel.reading._names import key, short

MOST_ROWS = 10_000_000
NO_VALUE = "=formula"  # stands for a workbook's formula that was never calculated
_NUMBER = re.compile(r"[-+−]?[\d.,'’ \xa0\u202f]*\d[\d.,]*(e[-+]?\d+)?", re.I)
_CUSTOM = re.compile(r"Custom field \((.*)\)", re.I)  # as Jira names them
_DATE = re.compile(r"(?:\w+,? )?\d{1,4}[-/. ]\w{1,9}\.?[-/. ]\d{2,4}(?!\d)")


class Ambiguity(DataError):
    """The table can be read in more than one way. The message gives the options that settle it."""


class Paging(NamedTuple):
    """What a file says, or shows, of whether it is whole."""

    total: int | None = None  # the items that the search found
    has_more: bool | None = None
    withheld: int = 0  # bugs that it names and does not hold
    size: int = 0  # in bytes
    lacking: int = 0  # items, summed over all the searches that were joined
    last_part: int = 0  # its rows, if several exports were joined
    is_cut: bool = False  # whether it ends in the middle of a row

    @classmethod
    def of_pages(cls, pages: Sequence[tuple[int | None, int | None]], items: int) -> Paging:
        """From each page's total and offset. A search's pages agree on its total, give or take a few."""
        totals = sorted(total for total, _ in pages if total is not None)
        firsts = [total for total, offset in pages if total is not None and offset == 0]
        steps = zip(totals, [*totals[1:], np.inf], strict=False)
        searches = firsts or [total for total, above in steps if above - total > 5]
        return cls(max(totals, default=None), lacking=max(sum(searches) - items, 0))


class Filter(NamedTuple):
    name: str
    place: int
    operator: str
    kept: np.ndarray  # for each row of the whole table


@dataclass
class RawTable:
    names: list[str]
    columns: list[np.ndarray]
    rows: np.ndarray
    delimiter: str | None = None
    headless: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: list[tuple[str, np.ndarray]] = field(default_factory=list)  # why, and which rows
    epoch: datetime.datetime = datetime.datetime(1899, 12, 30)  # day 0 of a spreadsheet's dates
    unit: str | None = None  # of time, where the file gives it apart from the names
    order: str | None = None  # of day, month and year, once a column of dates has shown it
    indexes: frozenset[str] = frozenset()  # the columns that were a frame's index
    doubts: list[Doubt] = field(default_factory=list)
    paging: Paging = field(default_factory=Paging)
    encoding: str | None = None  # if it had to be guessed
    whole: RawTable | None = None  # the table before it was filtered or grouped
    filters: list[Filter] = field(default_factory=list)
    # `export_of` keeps its work here.
    exports: dict[tuple[str, ...], object] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray | slice) -> RawTable:
        return replace(
            self, columns=[column[rows] for column in self.columns], rows=self.rows[rows],
            notes=list(self.notes), warnings=list(self.warnings), left_out=list(self.left_out),
            doubts=list(self.doubts),
        )  # fmt: skip

    def keeping(self, kept: np.ndarray, why: str) -> RawTable:
        """``why`` completes "3 rows ...", for those that are not kept."""
        if kept.all():
            return self
        table = self.take(kept)
        table.leave_out(self.rows[~kept], why)
        return table

    def leave_out(self, rows: np.ndarray, why: str) -> None:
        self.left_out.append((why, rows))
        self.notes.append(f"{plural(len(rows), 'row')} {why}")

    def without(self, places: list[int]) -> RawTable:
        table, kept = self.take(np.s_[:]), [k for k in range(len(self.names)) if k not in places]
        table.names, table.columns = [self.names[k] for k in kept], [self.columns[k] for k in kept]
        return table

    def find_all(self, name: str) -> list[int]:
        """The columns with this name, as it is spelled or else more and more loosely."""
        for spelling in (str, _letters, lambda own: _letters(_CUSTOM.sub(r"\1", own))):
            found = [k for k, own in enumerate(self.names) if spelling(own) == spelling(str(name))]
            if found and spelling(str(name)):
                return found
        for spelling in (key, lambda own: key(short(own))):
            found = [k for k, own in enumerate(self.names) if spelling(own) == spelling(str(name))]
            if found and not _CUSTOM.fullmatch(self.names[found[0]]):
                return found
        raise DataError(unknown("column", name, self.names))

    def find(self, name: str) -> int:
        return self.find_all(name)[0]

    def sample(self, place: int, size: int = 200) -> list[object]:
        """The first cells of a column that are not empty."""
        cells = cells_of(self.columns[place][: 25 * size])
        return [cell for cell in cells if not is_blank(cell)][:size]

    def option(self, flag: str, place: int, value: str = "") -> str:
        """An option that names a column, ready to paste into a shell."""
        return f"--{flag} {shlex.quote(self.names[place] + value)}"

    def error(self, place: int, position: int, fault: str) -> DataError:
        return DataError(f"Column {self.names[place]}, row {self.rows[position]}: {fault}")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", name).casefold())


def cells_of(column: np.ndarray) -> np.ndarray | list[object]:
    """Python's own values, except for dates and durations, which could turn into integers."""
    return column if column.dtype.kind in "mM" else column.tolist()


def is_blank(cell: object) -> bool:
    return cell is None or (cell == "" if isinstance(cell, str) else bool(cell != cell))


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell))
    return isinstance(cell, int | float | np.number | datetime.timedelta)


def looks_like_data(cell: object) -> bool:
    """A number or a date, which no column is named by."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell) or _DATE.match(cell))
    return cell is not None


def objects(cells: list[object] | tuple[object, ...]) -> np.ndarray:
    return np.fromiter(cells, object, len(cells))


def check_size(rows: int) -> None:
    if rows > MOST_ROWS + 100:
        raise DataError(
            f"There are {rows:,} rows, and the limit is {MOST_ROWS:,}. Count the failures by day first."
        )


def from_columns(names: list[str], columns: list[np.ndarray], first_row: int = 1) -> RawTable:
    if not columns or not len(columns[0]):
        raise DataError("There are no data: it is empty.")
    return RawTable(names, columns, np.arange(len(columns[0])) + first_row)
