"""Group any history into counts in a fixed number of windows, which narrow toward the present.

Every series then has the same shape, so the filter is compiled once for all logs. Edges have the
shape (series, WINDOWS + 1), and counts (series, WINDOWS).
"""

from typing import NamedTuple

import numpy as np

from jaxrel._typing import Floats, Ints
from jaxrel.data._flat import FlatBatch, Kind

WINDOWS = 32
EDGES = 1 - np.linspace(1.0, 0.0, WINDOWS + 1) ** 1.7


class Windows(NamedTuple):
    """One row a series. ``edges`` run from 0 to 1, in units of ``length``."""

    edges: Floats
    counts: Floats
    length: Floats
    dated: Floats


def windows(batch: FlatBatch) -> Windows:
    """Counted data keep their own interval ends, so some of their windows may have no width."""
    first, size, origin = batch.first[:, None], batch.size[:, None], batch.origin[:, None]
    end, counted = batch.end[:, None], (batch.kind != Kind.TIMES)[:, None]
    times = batch.times if len(batch.times) else np.zeros(1)
    running = np.concatenate([[0.0], np.cumsum(batch.found())])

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
    edges = start + (end - start) * EDGES
    edges[:, -1] = end[:, 0]
    rows = rows_by(edges)
    rows[:, :1] *= start > 0  # a failure at time 0 belongs to the first window
    rows[:, -1:] = size
    edges = np.where(counted, time_of(rows), edges)
    length = np.where(batch.end > 0, edges[:, -1] - edges[:, 0], np.nan)
    with np.errstate(all="ignore"):
        edges = (edges - edges[:, :1]) / length[:, None]
    return Windows(edges, np.diff(running[first + rows]), length, batch.dated * 1.0)
