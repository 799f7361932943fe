"""Short stand-ins for long series, whose optima lie close to those of the series themselves."""

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._series import Series

BINS = 16  # that counts are merged into


def rows_of_sketch(sizes: Array) -> int:
    return 32 if sizes.mean() < 400 else 128


def sketch(series: Series, rows: int = 0) -> Series:
    """Replace each group by the two-point Gauss rule that has its first three moments in log time."""
    rows = rows or rows_of_sketch(series.size)
    # Groups of neighbouring failures shrink toward both ends, where a single one can matter.
    steps = np.linspace(0.0, 1.0, rows // 2 + 1)
    cuts = np.round(series.size[:, None] * (steps**2 / (steps**2 + (1 - steps) ** 2))).astype(int)
    counts, size = np.diff(cuts), len(cuts)
    logs = np.zeros((size, series.size.max() + 1))
    np.log(series.edges[:, 1 : logs.shape[1]], logs[:, :-1])
    mean = _sums(logs, cuts) / counts
    # The last group is the padding.
    centres = np.repeat(
        np.hstack([mean, np.zeros((size, 1))]), np.diff(cuts, append=logs.shape[1]).ravel()
    )
    logs -= centres.reshape(logs.shape)
    squares = logs * logs
    variance = _sums(squares, cuts) / counts
    lean = _sums(squares * logs, cuts) / (counts * (2 * variance + 1e-300))
    half = np.sqrt(variance + lean**2) + 1e-300
    nodes = np.exp(np.hstack([mean + lean - half, mean + lean + half]))
    repeats = np.hstack([counts * (1 + lean / half) / 2, counts * (1 - lean / half) / 2])
    empty = np.tile(counts == 0, 2)
    edges = np.hstack([series.edges[:, :1], np.where(empty, series.end[:, None], nodes)])
    return Series(
        edges,
        np.full(size, rows),
        series.failures,
        series.end,
        repeats=np.where(empty, 0.0, repeats),
    )


def coarse(series: Series) -> Series:
    """Counts in fewer intervals. The first stay short, as a curve changes fastest there."""
    steps = np.arange(BINS + 1)
    cuts = steps + np.round((series.size[:, None] - BINS) * (steps / BINS) ** 2.5).astype(int)
    counts = _sums(np.pad(series.counts[:, : series.size.max()], [(0, 0), (0, 1)]), cuts)
    edges = np.take_along_axis(np.asarray(series.edges), cuts, axis=1)
    seen = counts.cumsum(axis=1) - counts
    return Series(edges, np.full(len(edges), BINS), series.failures, series.end, counts, seen)


def widened(short: Series, capacity: int) -> Series:
    """With padding, up to so many rows."""
    spare = np.arange(1, capacity - short.capacity + 1)
    edges = np.hstack([short.edges, short.end[:, None] * (1 + spare / capacity)])
    columns = {
        name: np.pad(column, [(0, 0), (0, len(spare))])
        for name in ("counts", "seen", "repeats")
        if (column := getattr(short, name)) is not None
    }
    return short._replace(edges=edges, **columns)


def _sums(values: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Of each row, between its neighbouring cuts, which must all be columns. An empty group's means nothing."""
    places = cuts + values.shape[1] * np.arange(len(values))[:, None]
    return np.add.reduceat(values.ravel(), places.ravel()).reshape(cuts.shape)[:, :-1]
