"""A short stand-in for long series of failure times, on which sums over the failures barely change."""

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._series import Series


def sketch(series: Series) -> Series:
    """Replace each group by the two-point Gauss rule that has its first three moments in log time."""
    rows = 32 if series.size.mean() < 400 else 128
    # Groups of neighbouring failures shrink toward both ends, where a single one can matter.
    steps = np.linspace(0.0, 1.0, rows // 2 + 1)
    bounds = steps**2 / (steps**2 + (1 - steps) ** 2)
    counts = np.diff(np.round(series.size[:, None] * bounds).astype(int))
    groups = np.repeat(np.arange(counts.size), counts.ravel())

    def average(values: Array) -> Array:
        return np.bincount(groups, values, counts.size).reshape(counts.shape) / counts

    logs = np.log(series.edges[:, 1:][series.valid])
    mean = average(logs)
    logs -= mean.ravel()[groups]
    variance = average(logs * logs)
    lean = average(logs * logs * logs) / (2 * variance + 1e-300)
    half = np.sqrt(variance + lean**2) + 1e-300
    nodes = np.exp(np.hstack([mean + lean - half, mean + lean + half]))
    repeats = np.hstack([counts * (1 + lean / half) / 2, counts * (1 - lean / half) / 2])
    empty = np.tile(counts == 0, 2)
    edges = np.hstack([series.edges[:, :1], np.where(empty, series.end[:, None], nodes)])
    size = np.full(len(edges), rows)
    return Series(edges, size, series.failures, series.end, repeats=np.where(empty, 0.0, repeats))
