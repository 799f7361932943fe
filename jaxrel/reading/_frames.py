"""Frames and Parquet, whose typed columns are converted once, here.

A column becomes numbers, datetime64 in UTC, timedelta64, or objects with None for what is missing.
"""

from __future__ import annotations

import decimal
import io
from typing import TYPE_CHECKING

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._cells import Several
from jaxrel.reading._names import likely_role
from jaxrel.reading._table import RawTable, check_size, from_columns, objects

if TYPE_CHECKING:
    import pandas
    import pyarrow

_NAMING = ("name", "login", "title", "displayName", "username", "value", "key", "node")


def is_frame(source: object) -> bool:
    package = type(source).__module__.partition(".")[0]
    return package in ("pandas", "polars", "pyarrow") or hasattr(source, "columns")


def from_frame(source: object, first_row: int = 1) -> RawTable:
    import pandas

    is_series = hasattr(source, "to_frame") and not hasattr(source, "columns")
    frame = _as_pandas(source)
    check_size(len(frame))
    names = [
        " ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in frame.columns
    ]
    columns = [_converted(frame.iloc[:, k]) for k in range(len(names))]
    unnamed = is_series and names in (["0"], [""], ["None"])
    index = _index_columns(frame.index, names, is_series)
    if unnamed and index and columns[0].dtype.kind in "iu":
        names, unnamed = ["count"], False  # as size() gives
    indexes = [_converted(pandas.Series(values)) for values in index.values()]
    table = from_columns([*index, *names], [*indexes, *columns], first_row)
    table.indexes, table.headless = frozenset(index), unnamed and not index
    return table


def _as_pandas(source: object) -> pandas.DataFrame:
    import pandas
    import pyarrow

    for step in ("collect", "to_frame"):  # a lazy frame, or a lone column
        if hasattr(type(source), step):
            source = getattr(source, step)()
    if isinstance(source, pandas.DataFrame):
        return source
    try:
        table = source.to_arrow() if hasattr(type(source), "to_arrow") else pyarrow.table(source)  # type: ignore[attr-defined]
        return table.to_pandas(integer_object_nulls=True)
    except (pyarrow.ArrowException, TypeError, ValueError) as error:
        raise DataError(f"A {type(source).__name__} cannot be read as a table: {error}.") from None


def _index_columns(
    index: pandas.Index, names: list[str], is_series: bool
) -> dict[str, pandas.Index]:
    """``groupby``, ``resample`` and ``set_index`` put the time there; filtering leaves row numbers."""
    import pandas

    found = {}
    has_clock = any(likely_role(n) in ("time", "period", "date", "gap", "length") for n in names)
    for depth, name in enumerate(index.names):
        values = index.get_level_values(depth)
        is_dates = isinstance(values, pandas.DatetimeIndex | pandas.PeriodIndex)
        if name is not None:
            is_the_clock = is_dates and likely_role(str(name)) != "date" and not has_clock
            label = "date" if is_the_clock else str(name)
        elif has_clock:
            continue
        elif is_dates or values.dtype.kind == "m":
            label = "date" if is_dates else "time"
        elif values.dtype.kind in "iuf" and _rises_with_gaps(np.diff(values)):
            label = "time" if is_series or values.dtype.kind == "f" else "row labels"
        else:
            continue
        if label not in names:
            found[label] = values
    return found


def _rises_with_gaps(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() and (steps != 1).any())


def _converted(column: pandas.Series) -> np.ndarray:
    import pandas

    if isinstance(column.dtype, pandas.CategoricalDtype):
        values = _converted(pandas.Series(column.cat.categories))
        codes = column.cat.codes.to_numpy()
        if (codes >= 0).all():
            return values[codes]
        blank = np.array(["NaT"], values.dtype) if values.dtype.kind in "mM" else objects([None])
        return np.concatenate([values, blank])[codes]
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        stamps = pandas.DatetimeIndex(column)
        return (stamps.tz_convert(None) if stamps.tz else stamps).to_numpy()
    if column.dtype.kind == "m":
        return pandas.TimedeltaIndex(column).to_numpy()
    missing = column.isna().to_numpy()
    if column.dtype.kind in "biuf" and not missing.any():
        return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    cells = np.array(column.astype(object), dtype=object)
    cells[missing] = None
    if column.dtype.kind == "f" and all(cell.is_integer() for cell in cells[~missing]):
        cells[~missing] = [int(cell) for cell in cells[~missing]]  # they were, before a NaN came
    if pandas.api.types.infer_dtype(cells) in ("string", "integer", "floating", "empty"):
        return cells
    return objects([_cell(cell) for cell in cells])


def _cell(cell: object) -> object:
    if isinstance(cell, decimal.Decimal):
        return int(cell) if cell.is_finite() and cell == int(cell) else float(cell)
    if isinstance(cell, list | tuple | set | dict | np.ndarray):
        return as_text(cell)
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, np.number) and cell.dtype.kind != "m":
        return cell.item()
    return getattr(cell, "start_time", cell)


def as_text(value: object) -> str:
    """Labels and users, as trackers nest them, become text to filter on."""
    if isinstance(value, dict):
        named = (value[key] for key in ("nodes", "edges", *_NAMING) if key in value)
        return as_text(next(named, "…" if any(v is not None for v in value.values()) else ""))
    if isinstance(value, list | tuple | set | np.ndarray):
        return Several.of(map(as_text, value))
    return "" if value is None else str(value)


def from_parquet(raw: bytes) -> RawTable:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        check_size(file.metadata.num_rows)
        whole: pyarrow.Table = file.read()
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}.") from None
    return from_frame(whole)
