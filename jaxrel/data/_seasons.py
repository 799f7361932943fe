"""Working time: a clock that runs at the pace at which a log's events usually come.

On the calendar, a night, a weekend or the turn of the year looks like a fall in the rate. In working
time it is short. A whole year is as long on both clocks, so a rate in working time is the rate on an
average day.

The pace is that of the time of day, times the weekday's, times that of the year's turn. Each is found
by the ratio to a moving average, as in a classical seasonal decomposition, and is shrunk toward even
by empirical Bayes under a gamma prior. A log that has no calendar, or shows no pattern, has no
`Seasons`.

A batch has an array with `Seasons` or None for each series, and times as (series, ...).
"""

import datetime
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel._typing import Floats
from jaxrel.data._durations import calendar_unit
from jaxrel.data._flat import FlatBatch
from jaxrel.data._histories import History, history_at, trusted

_PARTS = 8  # of a day
_DAYS = 728  # the most that the week's pattern is learned from
_YEAR, _LULL, _FLANK = 365.2425, 10, 28  # days: from 23 December, and compared with on each side
_SHAPES = np.array([[1.0], [3.0], [10.0], [30.0]])  # of the gamma priors that are tried
_EVIDENCE = 2.0  # the log of the Bayes factor that a pattern needs
_BUSY = 10.0  # events in a day or a part of one, beyond which more tell little, as they bunch
_EPOCH = np.datetime64("2019-12-23")  # a Monday

Counter = Callable[[Floats], Floats]  # from days since the epoch, to the events by then


class Cycle(NamedTuple):
    places: Floats  # parts of the cycle, from 0 to 1
    shares: Floats  # of its events, that have come by each
    length: float  # in the data's unit
    phase: float  # the place at time 0

    @np.errstate(invalid="ignore")
    def worked(self, times: Floats) -> Floats:
        leads = self.shares - self.places
        lead = np.interp((self.phase + times / self.length) % 1, self.places, leads)
        return times + self.length * np.nan_to_num(lead - np.interp(self.phase, self.places, leads))

    def pace(self, times: Floats) -> Floats:
        slots = np.searchsorted(self.places, (self.phase + times / self.length) % 1, "right") - 1
        return (np.diff(self.shares) / np.diff(self.places)).take(slots, mode="clip")

    def inverse(self) -> "Cycle":
        phase = float(np.interp(self.phase, self.places, self.shares))
        return Cycle(self.shares, self.places, self.length, phase)


class Seasons(NamedTuple):
    """Each cycle runs on the clock of the one before."""

    cycles: tuple[Cycle, ...]

    def worked(self, times: Floats | float) -> Floats:
        """The working time from 0 to each of some times."""
        return functools.reduce(lambda t, cycle: cycle.worked(t), self.cycles, np.asarray(times))

    def elapsed(self, amounts: Floats | float) -> Floats:
        """The times by which so much has been worked."""
        return Seasons(tuple(cycle.inverse() for cycle in self.cycles[::-1])).worked(amounts)

    def pace(self, times: Floats) -> Floats:
        pace = np.ones_like(times)
        for cycle in self.cycles:
            pace, times = pace * cycle.pace(times), cycle.worked(times)
        return pace

    def since(self, time: float) -> "Seasons":
        """The same, on a clock that reads 0 at this time."""
        cycles = []
        for cycle in self.cycles:
            cycles.append(cycle._replace(phase=(cycle.phase + time / cycle.length) % 1))
            time = float(cycle.worked(np.asarray(time)))
        return Seasons(tuple(cycles))


def seasons_of(data: History) -> Seasons | None:
    """The pattern of a history's failures."""
    return seasons_from(data, data.times, None if data.counts is None else data.cumulative)


def seasons_from(data: History, times: Floats, running: Floats | None = None) -> Seasons | None:
    """The pattern of events on a history's clock: their sorted times, or the running count at those."""
    if data.start_date is None:
        return None
    try:
        day = datetime.timedelta(days=1) / calendar_unit(data.unit)
    except DataError:
        return None
    start = data.start_date  # a user may have set a plain date, or one with a zone
    start = start.replace(tzinfo=None) if isinstance(start, datetime.datetime) else start
    zero = float((np.datetime64(start, "us") - _EPOCH) / np.timedelta64(1, "D"))
    first, last = zero + data.start / day, zero + data.end / day

    def seen_by(days: Floats) -> Floats:
        if running is None:
            return np.searchsorted(times, (days - zero + 1e-9) * day).astype(float)
        return np.interp((days - zero) * day, np.r_[0, times], np.r_[0, running])

    has_hours = running is None or len(times) > 2 * data.end / day
    found = _week(seen_by, max(first, last - _DAYS), last, has_hours), _year(seen_by, first, last)
    if not any(found):
        return None
    cycles = [cycle._replace(length=cycle.length * day) for cycle in found if cycle]
    return Seasons(tuple(cycles)).since(zero * day)


def _week(seen_by: Counter, first: float, last: float, has_hours: bool) -> Cycle | None:
    def paces(width: float, size: int, offset: float) -> Floats:
        cells = np.arange(np.ceil((first - offset) / width), (last - offset) / width + 1e-9)
        return _paces(np.diff(seen_by(cells * width + offset)), cells, size)

    hours = paces(1 / _PARTS, _PARTS, 0.0) if has_hours else np.ones(_PARTS)
    # The team's own day begins in its quietest hours, whatever its time zone.
    busiest = (hours - 1) @ np.exp(2j * np.pi * (np.arange(_PARTS) + 0.5) / _PARTS)
    night = round(float(np.angle(-busiest)) / (2 * np.pi) * _PARTS) if busiest else 0
    slots = np.outer(paces(1.0, 7, night / _PARTS), np.roll(hours, -night)).ravel()
    if (slots == 1).all():
        return None
    shares = np.append(0.0, slots.cumsum()) / slots.sum()
    return Cycle(np.linspace(0, 1, len(shares)), shares, 7.0, -night / len(slots) % 1)


def _year(seen_by: Counter, first: float, last: float) -> Cycle | None:
    """From the turns of the year that lie well inside the log. Only a lull is taken."""
    years = np.arange(np.ceil((first + _FLANK) / _YEAR), (last - _LULL - _FLANK) / _YEAR)
    edges = years * _YEAR + np.array([[-_FLANK], [0], [_LULL], [_LULL + _FLANK]])
    before, within, after = np.diff(seen_by(edges), axis=0)
    due = np.sqrt(before * after) * _LULL / _FLANK  # an import on one side moves this mean less
    weights = 1 / (1 + due / (_BUSY * _LULL))
    [pace] = _shrunk(np.array([weights @ within]), np.array([weights @ due]))
    if pace >= 1:
        return None
    share = pace * _LULL / (_YEAR - (1 - pace) * _LULL)
    return Cycle(np.array([0, _LULL / _YEAR, 1]), np.array([0, share, 1]), _YEAR, 0.0)


def _paces(counts: np.ndarray, cells: Floats, size: int) -> Floats:
    """The pace in each of a cycle's places. Cell k is in the place k mod ``size``."""
    if len(counts) < 1.5 * size or not counts.any():
        return np.ones(size)
    places = cells[:-1].astype(int) % size
    usual = np.convolve(counts, np.ones(size) / size, "valid")
    usual = usual.take(np.arange(len(counts)) - size // 2, mode="clip")
    weights = 1 / (1 + usual / _BUSY)
    seen, due = (np.bincount(places, weights * each, size) for each in (counts, usual))
    due *= seen.sum() / due.sum()
    fitted = usual * ((seen + 0.5) / (due + 0.5))[places]
    # Events that bunch, as in an import, are fewer independent ones than their number.
    spread = (weights**2 * (counts - fitted) ** 2).sum() / (weights * fitted).sum()
    spread = max(spread * len(counts) / (len(counts) - size), 1.0)
    return _shrunk(seen / spread, due / spread)


def _shrunk(seen: Floats, due: Floats) -> Floats:
    """The posterior mean of each ratio, under the prior that suits them best; or 1 for all."""
    from scipy.special import gammaln

    marginal = gammaln(_SHAPES + seen) - gammaln(_SHAPES) - (_SHAPES + seen) * np.log(_SHAPES + due)
    evidence = (marginal + _SHAPES * np.log(_SHAPES) + due).sum(axis=1)
    if evidence.max() < _EVIDENCE:
        return np.ones(len(seen))
    shape = _SHAPES[evidence.argmax()]
    return (seen + shape) / (due + shape)


def in_working_time(data: History) -> tuple[History, Seasons | None]:
    """A history's failures on its own clock, with no calendar, and that clock."""
    if (own := seasons_of(data)) is None:
        return data, None
    times = own.worked(np.r_[data.start, data.times, data.end])
    fields = {"start": float(times[0]), "times": times[1:-1], "end": float(times[-1])}
    return trusted(type(data), counts=data.counts, exact=data.exact, **fields), own


def batch_seasons(batch: FlatBatch) -> np.ndarray:
    """Each series' `Seasons`, on a clock that reads 0 at its end."""
    seasons = np.full(len(batch), None)
    for row in np.flatnonzero(batch.dated & ~batch.invalid):
        if own := seasons_of(history_at(batch, int(row))):
            seasons[row] = own.since(batch.end[row])
    return seasons


def worked(seasons: np.ndarray, waits: Floats) -> Floats:
    amounts = np.array(waits, dtype=float)
    for row in np.flatnonzero(seasons):
        amounts[row] = seasons[row].worked(amounts[row])
    return amounts


def elapsed(seasons: np.ndarray, amounts: Floats) -> Floats:
    waits = np.array(amounts, dtype=float)
    for row in np.flatnonzero(seasons):
        waits[row] = seasons[row].elapsed(waits[row])
    return waits
