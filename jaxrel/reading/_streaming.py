"""Read a long table that is larger than memory, a batch of whole groups at a time."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._histories import Batch
from jaxrel.reading._dates import DAY, as_datetime, midnight
from jaxrel.reading._export import export_of
from jaxrel.reading._filters import filtered
from jaxrel.reading._frames import from_frame
from jaxrel.reading._groups import keys_of
from jaxrel.reading._layouts import is_export
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._reading import grouped, naming, read_many
from jaxrel.reading._table import RawTable

ROWS = 1_000_000  # held at a time
LARGE = 64 * 2**20  # bytes of CSV from which it is streamed


def parts(source: str) -> list[str]:
    """The files of a Parquet data set, or the one file."""
    if not Path(source).is_dir():
        return [source]
    if not (files := sorted(str(file.resolve()) for file in Path(source).rglob("*.parquet"))):
        raise DataError(f"{source} is a folder with no Parquet files in it.")
    return files


def with_shared_end(files: list[str], by: str | Sequence[str], options: ReadOptions) -> ReadOptions:
    """A dated table that is read in parts is read twice: first, for the moment at which all groups end."""
    if options.end is not None:
        return options
    lasts, cuts = [], []
    for file in files:
        with naming(file):
            for table, is_whole in _tables(file, keys_of(by)):
                if (is_whole and len(files) == 1) or not (places := is_export(table, options)):
                    return options
                export = export_of(filtered(table, options, is_part=True), options, places)
                if (last := export.last) is not None:
                    by_day = options.per or export.dates_only
                    lasts.append(midnight(np.array([last]))[0] + DAY if by_day else last)
                cuts += [export.cut_off[1]] if export.cut_off else []
    return replace(options, end=as_datetime(min([max(lasts), *cuts]))) if lasts else options


def stream(
    source: str, by: str | Sequence[str], options: ReadOptions, alone: bool = True
) -> Iterator[Batch]:
    """In a table that is streamed, each group's rows must lie together.

    Unless it stands ``alone``, the file is one of a data set, and a filter may keep none of its rows.
    """
    by = keys_of(by)
    if _blocks(source, by) is None:
        yield read_many(source, by, **vars(options))
        return
    with naming(source):
        for table, is_whole in _tables(source, by):
            is_part = not (is_whole and alone)
            kept = filtered(table, options, is_part)
            if len(kept) or not is_part:
                yield grouped(kept, by, options)


def _tables(source: str, by: Sequence[str]) -> Iterator[tuple[RawTable, bool]]:
    """Whole groups, a part of the file at a time; and whether that part is all of it."""
    import pyarrow

    if (blocks := _blocks(source, by)) is None:
        return
    held, row = None, 1
    try:
        for block in blocks:
            held = pyarrow.concat_tables([*([held] if held else []), pyarrow.table(block)])
            if len(held) > ROWS:
                table = from_frame(held, row)
                keys = [table.columns[table.find(key)] for key in by]
                differs = np.any([labels != labels[-1] for labels in keys], axis=0)
                # The rows of the last group, which may go on in the next block; 0 if it is the only one.
                last_group = int(np.argmax(differs[::-1]))
                if last_group:
                    whole = len(table) - last_group
                    yield table.take(np.s_[:whole]), False
                    held, row = held.slice(whole), row + whole
    except pyarrow.ArrowException as error:
        raise DataError(f"It cannot be read: {error}.") from None
    if held is None:
        raise DataError("There are no data: it is empty.")
    yield from_frame(held, row), row == 1


def _blocks(source: str, by: Sequence[str]) -> Iterator[object] | None:
    import pyarrow.csv
    import pyarrow.parquet

    if not Path(source).is_file():
        return None
    with open(source, "rb") as file:
        first = file.readline(2**16)

    def parquet() -> Iterator[object]:
        file = pyarrow.parquet.ParquetFile(source, pre_buffer=False, buffer_size=2**20)
        yield from file.iter_batches(ROWS // 8)

    def text() -> Iterator[object]:
        # All text, so that one bad cell costs its own group and not the run.
        types = dict.fromkeys(next(csv.reader([first.decode("utf-8-sig", "replace")])), "string")
        as_text = pyarrow.csv.ConvertOptions(column_types=types)
        yield from pyarrow.csv.open_csv(source, convert_options=as_text)

    if first.startswith(b"PAR1"):
        return parquet()
    is_named = all(key.encode() in first for key in by)
    plain = is_named and b"," in first and b"{" not in first and b"<" not in first[:1]
    return text() if plain and Path(source).stat().st_size > LARGE else None
