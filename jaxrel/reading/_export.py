"""What a tracker's export says as a whole, whichever of its rows a filter or a group keeps."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._bugs import ONLY_CLOSED
from jaxrel.data._doubts import Doubt
from jaxrel.data._oddities import clock_time
from jaxrel.reading._cells import texts
from jaxrel.reading._closings import Closings, closings_of
from jaxrel.reading._completeness import at_a_limit, stated_partial
from jaxrel.reading._conditions import ORDERS
from jaxrel.reading._dates import (
    DAY,
    are_dates_only,
    holds_dates,
    midnight,
    readable_dates,
    times_of_day,
)
from jaxrel.reading._identities import issues_of
from jaxrel.reading._names import topics
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import Places, has_issues
from jaxrel.reading._statuses import status_columns
from jaxrel.reading._strays import Strays, bulk_imports, late_strays
from jaxrel.reading._table import Filter, RawTable


@dataclass
class Export:
    """Arrays have one entry for each row of the whole table, and "positions" index them."""

    table: RawTable
    places: Places
    filters: list[Filter]
    opened: np.ndarray  # NaT where the date cannot be read
    closings: Closings
    issues: np.ndarray  # the position of the first row of the same issue
    keys: list[int]  # the columns that tell issues apart

    def positions(self, part: RawTable) -> np.ndarray:
        return np.searchsorted(self.table.rows, part.rows)

    @functools.cached_property
    def dates_only(self) -> bool:
        return are_dates_only(self.opened)

    @functools.cached_property
    def has_repeats(self) -> bool:
        return bool((self.issues != np.arange(len(self.issues))).any())

    @functools.cached_property
    def closed(self) -> np.ndarray:
        """A date without a time of day stands for its noon."""
        return _at_noon(self.closings.stamps)

    @functools.cached_property
    def born(self) -> np.ndarray:
        return _at_noon(self.opened)

    @functools.cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Every opening and closing that has happened, and the position of each."""
        stamps = np.concatenate([self.opened, self.closed])
        past = np.flatnonzero(stamps <= np.datetime64(clock_time()) + 2 * DAY)
        return stamps[past], past % len(self.table)

    @functools.cached_property
    def last(self) -> np.datetime64 | None:
        return self.moments[0].max() if len(self.moments[0]) else None

    @functools.cached_property
    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        """The last few distinct openings, and the last few moments of any kind."""
        stamps, opened = np.unique(self.moments[0]), np.unique(self.opened)
        return opened[opened <= self.last][-100:], stamps[-100:]

    @functools.cached_property
    def late_strays(self) -> Strays | None:
        return late_strays(*self.moments)

    @functools.cached_property
    def bulk_imports(self) -> list[np.ndarray]:
        firsts = np.flatnonzero(self.issues == np.arange(len(self.issues)))
        return [firsts[own] for own in bulk_imports(self.opened[firsts])] if self.is_tracker else []

    @functools.cached_property
    def is_tracker(self) -> bool:
        name = self.table.names[self.places["date"]]
        return has_issues(self.table, self.places) or "opening" in topics(name)

    @functools.cached_property
    def updated(self) -> np.ndarray | None:
        """When each row last changed, if a column says so."""
        for place, name in enumerate(self.table.names):
            if "updating" in topics(name) and holds_dates(self.table, place):
                try:
                    return readable_dates(self.table, place, self.table.order)[0]
                except DataError:
                    return None
        return None

    @functools.cached_property
    def only_closed(self) -> bool:
        return self.is_tracker and not self.closings.is_open.any()

    @functools.cached_property
    def cut_off(self) -> tuple[Filter, np.datetime64] | None:
        """A filter that keeps one stretch of time and drops all that came later, and when that began.

        The quiet after it is the filter's doing, so the log ends there.
        """
        cuts = []
        for each in self.filters:
            kept = self.opened[each.kept & ~np.isnat(self.opened)]
            is_dated = each.operator != "!=" and holds_dates(self.table, each.place)
            if len(kept) and (is_dated or each.operator in ORDERS):
                # A bug is updated and closed after it is opened, so a limit on any date is one on all.
                since = kept.max() if is_dated and each.operator[0] != ">" else kept.min()
                later = self.opened[~each.kept & (self.opened > since)]
                if len(later) and later.min() >= kept.max():
                    cuts.append((each, later.min()))
        return min(cuts, key=lambda cut: cut[1], default=None)

    @functools.cached_property
    def doubts(self) -> list[Doubt]:
        """Those of unknown size, which hold for any part of the export."""
        partial = stated_partial(self.table, len(np.unique(self.issues)))
        found = [partial or (at_a_limit(self.table) if self.is_tracker else None)]
        if self.only_closed:
            found.append(Doubt("closed-only", ONLY_CLOSED))
        else:
            for each in filter(self._drops_open_bugs, self.filters):
                finding = (
                    f"The filter on {each.name} leaves out every open bug, and with them the newest "
                    "bugs and the backlog. Filter on what to leave out, as in Resolution!=Duplicate."
                )
                found.append(Doubt("closed-only", finding))
        return [doubt for doubt in found if doubt]

    def _drops_open_bugs(self, each: Filter) -> bool:
        """Because they are open, and not as a filter on priority may by good fortune."""
        is_open = self.closings.is_open
        if is_open[each.kept].any():
            return False
        about = topics(self.table.names[each.place])
        if each.place in (*self.closings.places, *status_columns(self.table)) or "closing" in about:
            return True
        cells = texts(self.table.columns[each.place])
        if is_open.sum() < 10 or "type" in about or len(set(cells)) > 20:
            return False
        return set(cells[is_open]).isdisjoint(cells[~is_open])


def export_of(part: RawTable, options: ReadOptions, places: Places) -> Export:
    """Of the table that ``part`` was taken from. It is worked out once for all groups."""
    names = {role: part.names[places[role]] for role in ("date", "time of day") if role in places}
    whole, chosen = part.whole, tuple(names.values())
    if whole is not None:
        if chosen not in whole.exports:
            try:
                own: Places = {role: whole.names.index(name) for role, name in names.items()}
                whole.exports[chosen] = _surveyed(whole, options, own, part.filters)
            except DataError:  # perhaps only for rows that are not in this part
                whole.exports[chosen] = None
        if isinstance(found := whole.exports[chosen], Export):
            return found
    return _surveyed(part, options, places, [])


def _surveyed(
    table: RawTable, options: ReadOptions, places: Places, filters: list[Filter]
) -> Export:
    opened, _ = readable_dates(table, places["date"], options.dates)
    if "time of day" in places:
        if (times := times_of_day(table, places["time of day"])) is None:
            raise DataError(f"Column {table.names[places['time of day']]} is not all times of day.")
        opened = midnight(opened) + times
    closings = closings_of(table, options, places, opened)
    return Export(table, places, filters, opened, closings, *issues_of(table, places, opened))


def _at_noon(stamps: np.ndarray) -> np.ndarray:
    return stamps + DAY // 2 * are_dates_only(stamps)
