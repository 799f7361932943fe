"""Dates that do not belong with the rest: a few far from all others, or hundreds at once."""

from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._dates import DAY
from jaxrel.reading._table import RawTable

_YEAR = 365 * DAY
_HOUR = DAY // 24
# A steady flow has a gap thrice as long as the last thirty about once in 5,000 times.
_COMPARED, _TIMES_AS_LONG, _SHORTEST = 30, 3, 7 * DAY
_TIMES_THE_LAST = 15  # the mean of the last three
_FAR = 3  # times as long again, beyond which even a tenth of the rows may be strays
# A bulk import has so many bugs in a day or an hour, and so many times more than the days around it.
_BULK, _TIMES_AS_MANY, _AROUND = 20, 8, 14 * DAY


class Strays(NamedTuple):
    positions: np.ndarray  # of their rows
    nearest: np.datetime64  # the stray date next to the rest
    edge: np.datetime64  # the date of the rest that is next to them


def late_strays(stamps: np.ndarray, positions: np.ndarray) -> Strays | None:
    """A few rows whose dates come after a gap that is far longer than those before it.

    A row may have several dates. ``positions`` gives each date's row.
    """
    moments, size = np.unique(stamps), len(np.unique(positions))
    few, some = min(max(5, size // 50), 20, size // 4), size // 10
    gaps = np.diff(moments)
    candidates = np.flatnonzero(gaps >= _SHORTEST)
    for k in candidates[candidates >= len(gaps) - 2 * max(few, some)]:
        if (excess := _excess(gaps[: k + 1])) >= 1:
            late = np.unique(positions[stamps > moments[k]])
            if len(late) <= (max(few, some) if excess >= _FAR else few):
                return Strays(late, moments[k + 1], moments[k])
    return None


def is_sudden(moments: np.ndarray) -> bool:
    """Whether the last of these moments comes far later than the pace of the rest would have it."""
    return _excess(np.diff(moments)) >= _FAR


def _excess(gaps: np.ndarray) -> float:
    """The last gap, over the longest that those before it make plausible. Bugs may be thinning out."""
    if len(gaps) < 4 or gaps[-1] < _SHORTEST:
        return 0.0
    before = gaps[-_COMPARED - 1 : -1]
    plausible = max(_TIMES_AS_LONG * before.max(), _TIMES_THE_LAST * before[-3:].mean())
    return float(gaps[-1] / plausible)


def early_strays(stamps: np.ndarray, positions: np.ndarray) -> Strays | None:
    mirror = np.datetime64("2000-01-01", "us")
    if found := late_strays(mirror - (stamps - mirror), positions):
        return Strays(found.positions, *(mirror - (stamp - mirror) for stamp in found[1:]))
    return None


def bulk_imports(opened: np.ndarray) -> list[np.ndarray]:
    """For each day or hour with far more bugs than is usual around it, the positions of the surplus."""
    rest = np.flatnonzero(~np.isnat(opened))
    rest = rest[np.argsort(opened[rest], kind="stable")]
    found: list[np.ndarray] = []
    if len(rest) < _BULK or opened[rest[-1]] - opened[rest[0]] < _AROUND:
        return found
    for width in (DAY, _HOUR):
        slots = (opened[rest] - np.datetime64("1970-01-01")) // width
        busy, firsts, counts = np.unique(slots, return_index=True, return_counts=True)
        surplus = np.zeros(len(rest), dtype=bool)
        for k in np.flatnonzero(counts >= _BULK):
            low, high = np.searchsorted(busy, busy[k] + np.array([-1, 1]) * (_AROUND // width))
            around = np.sort(np.append([1, 1, 1], np.delete(counts[low:high], k - low)))
            # An import may take a few days, so the busiest two neighbours are no measure.
            if counts[k] >= _TIMES_AS_MANY * around[-3]:
                own = np.arange(firsts[k] + int(np.median(around)), firsts[k] + counts[k])
                surplus[own] = True
                found.append(rest[own])
        rest = rest[~surplus]
    return found


def refuse_impossible(
    table: RawTable,
    place: int,
    stamps: np.ndarray,
    inside: np.ndarray,
    has_start: bool,
    has_end: bool,
) -> None:
    """Refuse a date in the future, or very far from the rest. A start or an end that was given settles it.

    Real logs have a few bugs some years before or after the rest, and those must pass.
    """
    rows = np.flatnonzero(inside)[np.argsort(stamps[inside], kind="stable")]
    ordered, size = stamps[rows], len(rows)

    def refuse(stray: int, fault: str, flag: str, rest: np.datetime64) -> DataError:
        day, kept = (stamp.astype("datetime64[D]") for stamp in (ordered[stray], rest))
        advice = (
            f"Correct it, or leave it out with --{flag} {kept}. If it is right, use --{flag} {day}."
        )
        return table.error(place, rows[stray], f"{day} is {fault}. {advice}")

    tomorrow = np.datetime64("now") + 2 * DAY
    if not has_end and ordered[-1] > tomorrow:
        stray = int(np.searchsorted(ordered, tomorrow, side="right"))
        latest = ordered[stray - 1] if stray else np.datetime64("today")
        raise refuse(stray, "in the future", "end", latest)
    few = min(max(size // 50, 3), (size - 1) // 3)
    for k in range(few, 0, -1):
        span = ordered[size - few - 1] - ordered[few]
        late, early = ordered[-k] - ordered[-k - 1], ordered[k] - ordered[k - 1]
        if not has_end and (late > max(2 * _YEAR, 30 * span) or late > max(10 * _YEAR, span)):
            fault = f"{late / _YEAR:.0f} years after the rest"
            raise refuse(size - k, fault, "end", ordered[-k - 1])
        if not has_start and early > max(6 * _YEAR, min(span, 15 * _YEAR)):
            fault = f"{(ordered[k] - ordered[0]) / _YEAR:.0f} years before the rest"
            raise refuse(0, fault, "start", ordered[k])
