"""Read failure data from files and frames."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jaxrel._errors import DataError
from jaxrel.data._histories import Batch, History
from jaxrel.data._oddities import untold_gap, wild_gap
from jaxrel.reading._conditions import Where, conditions
from jaxrel.reading._filters import filtered, no_rows
from jaxrel.reading._formats import load_table
from jaxrel.reading._groups import crossed_groups, is_one_release, key_columns, keys_of
from jaxrel.reading._layouts import Reading, group_reader, interpret, is_export
from jaxrel.reading._ledger import Subject, set_subject
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._table import Ambiguity, RawTable


def read(
    source: object,
    *,
    column: str | None = None,
    layout: str | None = None,
    where: Where | None = None,
    start: object = None,
    end: object = None,
    per: str | None = None,
    covariates: Sequence[str] | None = None,
    sheet: str | int | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    clock: str | None = None,
    lengths: str | None = None,
    event: str | None = None,
    closed: str | None = None,
    ignore: Sequence[str] | None = None,
) -> History:
    r"""Read one failure history. Its ``source`` says what the file was taken to be.

    Where that would be a guess, the error names the option that settles it, spelled as on the
    command line: ``--layout gaps`` is ``layout="gaps"``.

    Args:
        source: A path to CSV, TSV, plain numbers, xlsx, JSON, JSON Lines, XML or Parquet; ``"-"`` for
            standard input; an open file; or a frame or a column from pandas, polars or Arrow.
        column: The column to use.
        layout: What it holds: ``"gaps"``, ``"times"``, ``"counts"``, ``"cumulative-counts"`` or
            ``"dates"``.
        where: Keep the rows that meet these filters: ``"Priority!=Trivial"``, a list of such, or a
            mapping such as ``{"Type": "Bug", "Priority": ["Blocker", "Critical"], "Votes": ">=3"}``.
        start: For dated bugs, when testing began.
        end: When testing stopped: a date or ``"today"`` for dated bugs, and else a number.
        per: Count dated bugs by ``"day"`` or ``"week"``.
        covariates: The columns of testing effort beside counts; by default, all further numeric ones.
        sheet: A workbook's sheet, by name or from 0.
        dates: ``"day-first"``, ``"month-first"`` or ``"year-first"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        encoding: The text's encoding, where it is not marked and is not UTF-8 or Western.
        clock: The column of the intervals' ends, beside counts.
        lengths: The column of the intervals' lengths, in place of that.
        event: The column that tells failures from the start and the end of testing.
        closed: For dated bugs, the column of closing dates.
        ignore: Columns to pass over.

    Examples:
        >>> import io
        >>> jr.read(io.StringIO("Week,Failures\n1,4\n2,1\n"))
        <FailureCounts: 5 failures in 2 intervals up to time 2>
    """
    options = ReadOptions(
        column, layout, where, start, end, per, covariates, sheet, dates, decimal, encoding,
        clock, lengths, event, closed, ignore,
    )  # fmt: skip
    history = reading_of(source, options).history
    if wild := wild_gap(history):
        warnings.warn(wild, stacklevel=2)
    return history


def reading_of(source: object, options: ReadOptions) -> Reading:
    with naming(source):
        table = load_table(source, options.wanted, options.sheet, options.encoding)
        with _minding_encoding(table):
            reading = interpret(filtered(table, options), options)
    reading.history.warnings += untold_gap(reading.history)
    is_path = isinstance(source, str | os.PathLike) and source != "-"
    filters = tuple(map(str, conditions(options.where, table.names)))
    set_subject(
        reading.history, Subject(os.path.basename(str(source)) if is_path else None, filters)
    )
    return reading


def read_many(source: object, by: str | Sequence[str], **options: Any) -> Batch:
    r"""Read a long table as a batch, with one series for each value of the column ``by``.

    With a list of several columns, there is a series for each combination that occurs, and its label
    is a tuple. A list of one column is the same as its name.

    A bug with several values is in the group of each. The groups of a dated table all end at its
    last moment, unless ``end`` is given. The labels stay text. A group that is not valid keeps its place, and is fitted as
    ``not-estimable`` with the reason. The options are those of `read`.

    Examples:
        >>> import io
        >>> jr.read_many(io.StringIO("unit,gap\na,4\nb,1\na,9\n"), by="unit")
        <Batch: 2 series, 3 failures>
    """
    keys, chosen = keys_of(by), ReadOptions(**options)
    with naming(source):
        table = load_table(source, [*keys, *chosen.wanted], chosen.sheet, chosen.encoding)
        with _minding_encoding(table):
            return grouped(filtered(table, chosen), keys, chosen)


def grouped(table: RawTable, keys: Sequence[str], options: ReadOptions) -> Batch:
    if not len(table):
        raise no_rows(table)
    places = key_columns(table, keys)
    rest = table.without([place for own in places for place in own])
    if not rest.names:
        raise DataError(
            f"No column is left for the failures, once the rows are grouped by {' and '.join(map(str, keys))}. "
            "The table needs a column that names each series, and another of gaps, times, counts or dates."
        )
    rest.notes, rest.left_out = [], []
    read_group = group_reader(rest, options)
    histories: dict[str | tuple[str, ...], object] = {}
    for label, rows in crossed_groups(table, places, bool(is_export(rest, options))).items():
        try:
            histories[label] = history = read_group(rows)
            if history.start_date and is_one_release(table, places, label):
                history.one_release = True
        except DataError as error:
            histories[label] = error
    if all(isinstance(history, Ambiguity) for history in histories.values()):
        # The fault is the table's, and not one group's.
        raise Ambiguity(str(next(iter(histories.values()))))
    return Batch(histories)


@contextlib.contextmanager
def _minding_encoding(table: RawTable) -> Iterator[None]:
    """A message with garbled words in it is explained by the encoding."""
    try:
        yield
    except DataError as error:
        is_garbled = not str(error).isascii() or not "".join(table.names).isascii()
        if not (table.encoding and is_garbled):
            raise
        raise type(error)(
            f"{error} The file is not UTF-8, and was read as {table.encoding}; if its words are "
            "garbled, give --encoding."
        ) from None


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before a message."""
    try:
        yield
    except DataError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise DataError(f"{'Standard input' if source == '-' else source}: {error}") from None
