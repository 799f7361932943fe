"""When each bug of a tracker's export was closed, and which column says so."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._oddities import clock_time
from jaxrel.reading._cells import texts
from jaxrel.reading._dates import DAY, NOT_A_DATE, is_date, midnight, readable_dates
from jaxrel.reading._names import key, short, topics
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import Places, spare
from jaxrel.reading._statuses import CLOSED, OPEN, stated, with_inferred
from jaxrel.reading._table import RawTable, looks_numeric

_STANDARD = re.compile(
    r"(date)?(resolved|resolution|closed?)(at|on|date|time|datetime)?|cflastresolved|erledigt|gelöst"
    r"|résolue?|resuelt[ao]|resolvid[ao]"
)
# What trackers, databases and spreadsheets write for "no date".
_PLACEHOLDER = re.compile(
    r"[-0/.,: t]+z?|-\d+|000[01][-/].*|\d\d?[./-]\d\d?[./-](000[01]|1899|1900)\b.*"
    r"|open|unresolved|not resolved|pending|never|tbd"
)
_AGREEMENT = 0.95  # with the statuses, for a column whose name says nothing


class Closings(NamedTuple):
    """One entry for each row of a table."""

    places: list[int]  # the columns used
    stamps: np.ndarray  # NaT where there is none
    states: np.ndarray  # by the status: OPEN, CLOSED or UNKNOWN
    faults: dict[int, str]  # the cells that could not be read, by their row's position
    warning: str | None = None

    @property
    def is_open(self) -> np.ndarray:
        """Or, without closing dates, not known to be closed."""
        return (self.states == OPEN) | (np.isnat(self.stamps) & (self.states != CLOSED))


def closings_of(
    table: RawTable, options: ReadOptions, places: Places, opened: np.ndarray
) -> Closings:
    states = stated(table)
    none = Closings([], np.full(len(table), NOT_A_DATE), states, {})
    try:
        chosen, warning = _columns(table, options, places, opened, states)
        read = [_closing_dates(table, place, options, opened) for place in chosen]
    except DataError as error:
        if options.closed:
            raise
        return none._replace(warning=f"The closing dates were not used. {error}")
    if not chosen:
        return none._replace(warning=warning)
    stamps = np.fmin.reduce([stamps for stamps, _ in read])
    faults = {row: fault for _, own in read for row, fault in own.items()}
    states = with_inferred(table, states, ~np.isnat(stamps))
    return Closings(chosen, stamps, states, faults, warning)


def _closing_dates(
    table: RawTable, place: int, options: ReadOptions, opened: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """A placeholder is no date, and nor is a date that has not come yet."""
    column = table.columns[place]
    if column.dtype.kind != "M":
        cells = texts(column)
        blanks = {text for text in set(cells) if _PLACEHOLDER.fullmatch(text)}
        column = np.where([text in blanks for text in cells], "", column.astype(object))
    columns = [column if k == place else other for k, other in enumerate(table.columns)]
    blanked = replace(table, columns=columns)
    stamps, faults = readable_dates(blanked, place, options.dates or table.order)
    is_placeholder = (stamps < np.datetime64("1970-01-03")) & ~(stamps >= opened - DAY)
    # Any one date that several bugs share, from before the first of them all, is a placeholder too.
    early, counts = np.unique(stamps[stamps < np.fmin.reduce(opened) - DAY], return_counts=True)
    is_placeholder |= np.isin(stamps, early[counts > 1])
    is_ahead = stamps > np.datetime64(clock_time()) + 2 * DAY
    return np.where(is_placeholder | is_ahead, NOT_A_DATE, stamps), faults


def _columns(
    table: RawTable, options: ReadOptions, places: Places, opened: np.ndarray, states: np.ndarray
) -> tuple[list[int], str | None]:
    """The column of closing dates; or none, with a warning if one may have been passed over.

    Azure DevOps has both a Resolved Date and a Closed Date, and a bug may skip the first, so
    columns with a tracker's own names are taken together. Any other stands alone.
    """
    if options.closed:
        return [table.find(options.closed)], None
    others = spare(table, options, places)
    possible = [k for k in others if not topics(table.names[k]) & {"planned", "updating"}]
    dated = [k for k in possible if _is_dated(table, k)]
    if standard := [k for k in dated if _is_standard(table.names[k])]:
        return standard, None
    filled = {k: f for k in dated if (f := _filled(table, k, options, opened)) is not None}
    known, is_closed = states != 0, states == CLOSED
    agreement = {
        k: np.mean((f == is_closed)[known]) if known.any() else 1.0 for k, f in filled.items()
    }
    named = [k for k in filled if "closing" in topics(table.names[k]) and agreement[k] > 0.5]
    can_tell = is_closed.sum() >= 3 and (states == OPEN).any()
    agreeing = [k for k in filled if can_tell and agreement[k] >= _AGREEMENT]
    fitting = named or [k for k in agreeing if "opening" not in topics(table.names[k])]
    if fitting:
        best = max(fitting, key=lambda k: (agreement[k], filled[k].sum()))
        rivals = [k for k in fitting if k != best]
        return [best], _choice(table, best, rivals[0]) if rivals else None
    if partly := [k for k, f in filled.items() if f.any() and not f[~np.isnat(opened)].all()]:
        likeliest = max(partly, key=lambda k: agreement[k])
        return [], (
            f"No column is known to hold closing dates, but {table.names[likeliest]} may. If it does, "
            f"use {table.option('closed', likeliest)}."
        )
    return [], None


def _choice(table: RawTable, taken: int, rival: int) -> str:
    return (
        f"The closing dates were taken from column {table.names[taken]}, and not from "
        f"{table.names[rival]}. If that is wrong, use {table.option('closed', rival)}."
    )


def _is_standard(name: str) -> bool:
    return bool(_STANDARD.fullmatch(key(short(name))))


def _is_dated(table: RawTable, place: int) -> bool:
    """A tracker's own column counts even if it is empty, or holds dates as numbers."""
    name = table.names[place]
    cells = [c for c in table.sample(place) if not _PLACEHOLDER.fullmatch(str(c).casefold())][:3]
    if any(map(is_date, cells)):
        return True
    is_numbers = all(looks_numeric(cell) and len(str(cell)) >= 5 for cell in cells)
    return is_numbers and _is_standard(name) and key(name) not in ("resolution", "resolutiontime")


def _filled(
    table: RawTable, place: int, options: ReadOptions, opened: np.ndarray
) -> np.ndarray | None:
    """Which rows have a date, or None if the dates often come before the bugs were opened."""
    try:
        stamps, _ = _closing_dates(table, place, options, opened)
    except DataError:
        if "closing" in topics(table.names[place]):
            raise
        return None
    filled = ~np.isnat(stamps)
    return None if (midnight(stamps) < midnight(opened)).sum() > filled.sum() / 4 else filled
