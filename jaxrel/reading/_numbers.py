"""Numbers and durations, as people and spreadsheets spell them."""

import contextlib
import datetime
import re
from collections.abc import Iterator

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._checks import BadValue
from jaxrel.data._durations import SECONDS
from jaxrel.reading._names import likely_role, time_unit
from jaxrel.reading._table import NO_VALUE, RawTable, is_blank, looks_numeric

_SPACES = re.compile(r"(?<=\d)['’ \xa0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,375: a thousand and more, or one and a bit
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def numbers(table: RawTable, place: int, decimal: str | None = None) -> np.ndarray:
    values = _values(table, place, decimal)
    if (bad := ~np.isfinite(values)).any():
        position = int(bad.argmax())
        raise table.error(place, position, cell_fault(table.columns[place][position]))
    return values


def numbers_or_none(
    table: RawTable, place: int, decimal: str | None, blanks: bool = False
) -> np.ndarray | None:
    """For a column that may hold anything. With ``blanks``, an empty cell is NaN."""
    if not any(map(looks_numeric, table.sample(place, 3))):
        return None
    values = _rough_values(table, place, decimal)
    missing = table.columns[place][~np.isfinite(values)]
    return values if not len(missing) or (blanks and all(map(is_blank, missing))) else None


def most_numbers(table: RawTable, place: int, decimal: str | None) -> np.ndarray | None:
    """The numbers of a column that is mostly numbers. One bad cell must not hide what it holds."""
    if np.mean([*map(looks_numeric, table.sample(place, 20))] or [False]) <= 0.5:
        return None
    values = _rough_values(table, place, decimal)
    return values[np.isfinite(values)] if np.isfinite(values).any() else None


def _rough_values(table: RawTable, place: int, decimal: str | None) -> np.ndarray:
    try:
        return _values(table, place, decimal)
    except DataError:  # it is numbers, though which mark is decimal is in doubt
        return _values(table, place, ",")


def cell_fault(cell: object) -> str:
    if is_blank(cell):
        return "the cell is empty."
    if str(cell) == NO_VALUE:
        return (
            "it is a formula with no saved value. Open the workbook in a spreadsheet, and save it."
        )
    return f"{str(cell)[:60]!r} is not a finite number."


def unit_of(table: RawTable, place: int) -> str | None:
    """Durations are in days, unless the column's name has another unit."""
    unit = time_unit(table.names[place]) or table.unit
    return "days" if unit not in SECONDS and _holds_durations(table, place) else unit


def _values(table: RawTable, place: int, decimal: str | None) -> np.ndarray:
    """NaN for each cell that is not a number."""
    cells = table.columns[place]
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    if cells.dtype.kind == "M":
        return np.full(len(cells), np.nan)
    if _holds_durations(table, place):
        unit = SECONDS[str(unit_of(table, place))]
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s") / unit
        return np.array([*map(_seconds, cells)]) / unit
    if (plain := _plain(cells, "." * (table.delimiter != ";" and decimal != ","))) is not None:
        return plain
    texts = [
        _SPACES.sub("", cell.strip().translate(_ASCII)) if isinstance(cell, str) else cell
        for cell in cells.tolist()
    ]
    mark = decimal or _decimal_mark(table, place, texts)
    return np.array([_number(text, mark) for text in texts])


def _holds_durations(table: RawTable, place: int) -> bool:
    """A running clock that stays below 24:00 could be the time of day, and so is none."""
    cells = table.columns[place]
    if cells.dtype.kind != "O" or np.isnan(_seconds(cells[0])):
        return cells.dtype.kind == "m"
    is_gap = likely_role(table.names[place]) in ("gap", "length")
    return is_gap or any(
        isinstance(c, datetime.timedelta) or "day" in str(c) or _seconds(c) >= 86400 for c in cells
    )


def _seconds(cell: object) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if not (m := _DURATION.fullmatch(str(cell))):
        return np.nan
    days, hours, minutes, seconds = (float(part or 0) for part in m.groups())
    return sum([86400 * days, 3600 * hours, 60 * minutes, seconds])


def _plain(cells: np.ndarray, point: str) -> np.ndarray | None:
    """The quick way, for a column of text with nothing but digits and points."""
    try:
        return cells.astype(float) if not "".join(cells).strip(f"0123456789{point}") else None
    except (TypeError, ValueError):
        return None


def _number(text: object, mark: str) -> float:
    try:
        if isinstance(text, str):
            other = "," if mark == "." else "."
            if other in text:
                text = text.replace(other, "") if _GROUPED[mark].fullmatch(text) else "?"
            text = _TRUTHS.get(text.lower(), text.replace(",", ".").replace("_", "?"))
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _decimal_mark(table: RawTable, place: int, texts: list) -> str:
    """Any number that can be read only one way settles it, in this column or else in another."""
    marked = [text for text in texts if isinstance(text, str) and ("," in text or "." in text)]
    if not marked:
        return "."
    others = [cell for column in table.columns for cell in column[:1000] if isinstance(cell, str)]
    for text in (*marked, *others):
        marks = re.findall("[.,]", text)
        if marks and looks_numeric(text) and not _EITHER.fullmatch(text):
            if len(marks) == 1 or marks[0] != marks[-1]:
                return marks[-1]
            other = "." if marks[0] == "," else ","
            if _GROUPED[other].fullmatch(text):
                return other
    doubtful = next((text for text in marked if _EITHER.fullmatch(text)), None)
    if doubtful is None or table.delimiter == "," or ("." in doubtful and table.delimiter != ";"):
        return "."
    fault = f"{doubtful!r} could have a decimal mark or a thousands separator. Say which mark is decimal, with --decimal . or --decimal ,"
    raise table.error(place, texts.index(doubtful), fault)


@contextlib.contextmanager
def blaming(table: RawTable, place: int) -> Iterator[None]:
    """Name the file's row and column, in place of a position in an array."""
    try:
        yield
    except BadValue as error:
        raise table.error(place, error.position, f"the value {error.fault}.") from None


def agree(
    table: RawTable, steps: int, totals: int, values: np.ndarray, running: np.ndarray, slack: float
) -> None:
    """Refuse a column of ``totals`` that is not the running sum of the column of ``steps``."""
    precision = 3e-7 if (values % 1).any() or (running % 1).any() else 1e-9  # one may be float32
    wrong = np.abs(np.diff(running, prepend=0.0) - values) > slack + precision * running
    if wrong.any():
        at = int(wrong.argmax())
        expected = (running[at - 1] if at else 0.0) + values[at]
        fault = (
            f"it is {running[at]:.12g}, but column {table.names[steps]} makes it {expected:.12g}. Correct the "
            f"row, or choose one with {table.option('column', steps)} or {table.option('column', totals)}."
        )
        raise table.error(totals, at, fault)


def rounding(*columns: np.ndarray) -> float:
    """How far columns that were rounded for print can differ. Whole numbers must agree exactly."""
    for digits in range(10):
        if all(np.allclose(c, c.round(digits), rtol=1e-7 * bool(digits), atol=0) for c in columns):
            return 1.01 * 10.0**-digits if digits else 0.0
    return 1e-10
