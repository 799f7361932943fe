"""The bugs of some rows of an export, each once, with when it was opened and closed."""

import numpy as np

from jaxrel._errors import DataError
from jaxrel._text import plural
from jaxrel.data._bugs import Bugs
from jaxrel.data._doubts import Correction, Doubt, listed, row_numbers
from jaxrel.reading._dates import DAY
from jaxrel.reading._export import Export
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._statuses import CLOSED, OPEN
from jaxrel.reading._table import RawTable

_FEWEST = 10  # closed bugs and no open one, for a forecast of the backlog to warn


def without_repeats(table: RawTable, export: Export) -> RawTable:
    """One row for each issue: the one updated last, or else one that has a closing date."""
    at = export.positions(table)
    issues = export.issues[at]
    if len(np.unique(issues)) == len(issues):
        return table
    ranks = [~export.closings.is_open[at]]
    ranks += [] if export.updated is None else [export.updated[at].astype(np.int64)]
    order = np.lexsort([-at, *ranks, issues])
    kept = np.zeros(len(table), dtype=bool)
    kept[order[np.append(np.diff(issues[order]) != 0, True)]] = True
    names = " and ".join(export.table.names[k] for k in export.keys[:2])
    return table.keeping(kept, f"left out as repeated, by {names}")


def bugs_of(
    table: RawTable, options: ReadOptions, export: Export, known: np.ndarray, start: np.datetime64
) -> tuple[Bugs | None, np.ndarray]:
    """For the rows that were ``known`` by the end, in days from the start; and each one's position."""
    closings, at = export.closings, export.positions(table)[known]
    rows = table.rows[known]
    table.warnings += filter(None, [closings.warning])
    if not closings.places:
        return None, at[:0]
    unread = [closings.faults[k] for k in at if k in closings.faults]
    if unread:
        if options.closed:
            raise DataError(unread[0])
        table.warnings.append(f"The closing dates were not used. {unread[0]}")
        return None, at[:0]
    born, gone = ((stamps[at] - start) / DAY for stamps in (export.born, export.closed))
    has_date, states = ~np.isnan(gone), closings.states[at]
    reopened = has_date & (states == OPEN)
    backward = has_date & ~reopened & (gone < born - 1)
    undated = ~has_date & (states == CLOSED)
    for odd, what, done in (
        (backward, "closed before being opened", "left out of the backlog"),
        (undated, "marked as closed with no date", "left out of the backlog"),
        (reopened, "open again after being closed", "counted as never closed"),
    ):
        if odd.any():
            table.notes.append(f"{plural(odd.sum(), 'bug')} {what} ({listed(rows[odd])}) {done}")
    disputed = has_date & ~reopened & ~backward & _open_elsewhere(export, at)
    for odd, what in (
        (backward & (states != CLOSED), "closed before being opened"),
        (disputed, "closed on one row and open on another"),
    ):
        if odd.any():
            finding = f"{plural(odd.sum(), 'bug')} {what} ({listed(rows[odd])}) may still be open."
            correction = Correction(still_open=tuple(born[odd].tolist()))
            blamed = row_numbers(rows[odd])
            table.doubts.append(Doubt("closing-dates", finding, blamed, correction, minor=True))
    kept = ~backward & ~undated
    gone = np.where(has_date & ~reopened, np.maximum(gone, born), np.inf)
    only_closed = not closings.is_open.any() and len(export.table) >= _FEWEST
    return Bugs(born[kept], gone[kept], bool(only_closed)), at[kept]


def _open_elsewhere(export: Export, at: np.ndarray) -> np.ndarray:
    """Where nothing tells which of an issue's rows is the newer."""
    if export.updated is not None or not export.has_repeats:
        return np.zeros(len(at), dtype=bool)
    return np.isin(export.issues[at], export.issues[export.closings.is_open])
