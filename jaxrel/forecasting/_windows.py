"""Group any history into counts in a fixed number of windows, which narrow toward the present.

Every series then has the same shape, so the filter is compiled once for all logs. Time is working
time. Edges have the shape (series, WINDOWS + 1), counts (series, WINDOWS) and traits (series, trait).
"""

from typing import NamedTuple

import numpy as np

from jaxrel._typing import Floats, Ints
from jaxrel.data._durations import SECONDS
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._seasons import elapsed, worked

WINDOWS = 32
_AT_ONCE = 256  # series, which bounds the memory
EDGES = 1 - np.linspace(1.0, 0.0, WINDOWS + 1) ** 1.7
TRAITS = ("dated", "one release", "age", "size", "short", "old", "rise", "slow start")
# Each edge is the mean of several, spread in a triangle between its neighbours. So a burst passes by degrees from one window
# to the next as the log grows, and the forecast does not jump.
_EVEN = np.arange(-5, 6) / 5.5
_STAGGER = np.sign(_EVEN) * (1 - np.sqrt(1 - np.abs(_EVEN)))
_STAGGERED = np.interp(np.arange(WINDOWS + 1)[:, None] + _STAGGER, np.arange(WINDOWS + 1), EDGES)
_STAGGERED[[0, -1]] = [[0.0], [1.0]]


class Windows(NamedTuple):
    """One row a series. ``edges`` run from 0 to 1, in units of ``length``."""

    edges: Floats
    counts: Floats
    length: Floats
    traits: Floats


def windows(batch: FlatBatch, seasons: np.ndarray) -> Windows:
    """Counted data keep their own interval ends, so some of their windows may have no width."""
    running = np.concatenate([[0.0], np.cumsum(batch.found())])
    pieces = (np.s_[first : first + _AT_ONCE] for first in range(0, len(batch), _AT_ONCE))
    found = (_windows(batch.take(rows), seasons[rows], running) for rows in pieces)
    return Windows(*map(np.concatenate, zip(*found, strict=True)))


def _windows(batch: FlatBatch, seasons: np.ndarray, running: Floats) -> Windows:
    """``running`` are the failures before each row of the flat arrays."""
    first, size, origin = batch.first[:, None], batch.size[:, None], batch.origin[:, None]
    end, counted = batch.end[:, None], (batch.kind != Kind.TIMES)[:, None]
    times = batch.times if len(batch.times) else np.zeros(1)

    def time_of(rows: Ints) -> Floats:
        return np.where(rows > 0, times.take(first + rows - 1, mode="clip") - origin, 0.0)

    def rows_by(t: Floats) -> Ints:
        """A binary search within each series, for the rows that end by ``t``."""
        rows = np.zeros(t.shape, dtype=int)
        for power in reversed(range(int(size.max()).bit_length())):
            further = np.minimum(rows + 2**power, size)
            rows = np.where(time_of(further) <= t, further, rows)
        return rows

    # A few stragglers long before the rest must not set the time scale: the log is taken to be at
    # most twice as long as the part that holds the latest nine tenths of its failures.
    total = running[first + size] - running[first]
    tenth = np.searchsorted(running, running[first] + total / 10, side="right") - first - 1
    start = np.maximum(2 * time_of(np.where(total >= 10, tenth, 0)) - end, 0.0)
    start = np.where(start < end * (1 - 1e-6), start, 0.0)
    start = np.maximum(start, batch.start[:, None])
    back = worked(seasons, start - end) * (1 - _STAGGERED.ravel())
    rows = rows_by(np.maximum(end + elapsed(seasons, back), start))
    rows[:, : len(_STAGGER)] *= start > 0  # a failure at time 0 belongs to the first window
    rows[:, -len(_STAGGER) :] = size
    back = np.where(counted, worked(seasons, time_of(rows) - end), back)
    rows, back = rows.reshape(-1, *_STAGGERED.shape), back.reshape(-1, *_STAGGERED.shape)
    seen = running[first[..., None] + rows] - running[first[..., None]]
    # An interval that is about as wide as a window is kept whole.
    whole = counted & (rows[..., -1] - rows[..., 0] < 3)
    edges, seen = (
        np.maximum.accumulate(
            np.where(whole, each[..., len(_STAGGER) // 2], each.mean(axis=-1)), axis=1
        )
        for each in (back, seen)
    )
    length = np.where(batch.end > 0, edges[:, -1] - edges[:, 0], np.nan)
    with np.errstate(all="ignore"):
        edges = (edges - edges[:, :1]) / length[:, None]
    counts = np.diff(seen)
    return Windows(edges, counts, length, traits_of(batch, edges, counts, length))


@np.errstate(all="ignore")
def traits_of(batch: FlatBatch, edges: Floats, counts: Floats, length: Floats) -> Floats:
    """What the priors depend on. Each is bounded, so that no log is far from those learned from."""
    units = [None] if batch.units is None else batch.units
    seconds = np.array([SECONDS.get(unit or "", SECONDS["days"]) for unit in units])
    age = np.tanh(np.log(length * seconds / (365 * SECONDS["days"])) / 2)
    widths = np.diff(edges)
    first_third, last_third = (
        (counts * np.nan_to_num(np.clip(inside / widths, 0, 1))).sum(axis=1) + 3
        for inside in (1 / 3 - edges[:, :-1], edges[:, 1:] - 2 / 3)
    )
    middle_third = counts.sum(axis=1) + 9 - first_third - last_third
    traits = {
        "dated": batch.dated,
        "one release": batch.dated & batch.of_one_release,
        "age": batch.dated * age,
        "size": np.tanh(np.log((counts.sum(axis=1) + 1) / 100) / 2),
        "short": (batch.kind == Kind.COUNTS) / (1 + (batch.size / WINDOWS) ** 4),
        "old": batch.dated * np.maximum(age, 0),
        "rise": batch.dated * np.tanh(np.log(last_third / middle_third)),
        "slow start": batch.dated * np.tanh(np.log(middle_third / first_third) / 2),
    }
    return np.stack([traits[name] for name in TRAITS], axis=1)
