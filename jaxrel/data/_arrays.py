"""Batches straight from arrays, checked all at once, with no Python object for each series."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError
from jaxrel.data import _checks as checks
from jaxrel.data._flat import FlatBatch


def of_counts(matrix: ArrayLike, times: ArrayLike | None) -> FlatBatch:
    counts = _floats("matrix", matrix)
    if counts.ndim != 2 or not counts.size:
        raise DataError(f"matrix must be (series, intervals), but has the shape {counts.shape}.")
    size, width = counts.shape
    ends = checks.ordered("times", np.arange(width) + 1 if times is None else times, strictly=True)
    if len(ends) != width:
        raise DataError(f"times has {len(ends)} ends, but each series has {width} intervals.")
    suspect = ~((counts >= 0) & (counts == np.floor(counts)) & (counts < np.inf)).all(axis=1)
    errors = _errors(suspect, lambda row: checks.whole("counts", counts[row]))
    counts[suspect] = 0.0
    batch = FlatBatch.of_rows(
        np.tile(ends, size), np.full(size, width), np.full(size, ends[-1]), counts.ravel()
    )
    return replace(batch, errors=errors)


def of_times(times: ArrayLike, offsets: ArrayLike, end: ArrayLike | None) -> FlatBatch:
    flat = _floats("times", times)
    edges = checks.whole("offsets", checks.ordered("offsets", offsets)).astype(int)
    if flat.ndim != 1 or len(edges) < 2 or edges[0] != 0 or edges[-1] != len(flat):
        raise DataError(
            f"offsets must run from 0 to the {flat.size:,} times, which are one flat array, "
            "and have one entry more than there are series."
        )
    size = np.diff(edges)
    last = np.where(size > 0, np.append(flat, 0.0)[edges[1:] - 1], 0.0)
    try:
        ends = last if end is None else np.broadcast_to(_floats("end", end), size.shape)
    except ValueError:
        raise DataError(f"Give one end, or one for each of the {len(size):,} series.") from None
    before = np.append(0.0, flat)
    before[edges] = 0.0
    suspect = ~((ends >= last * (1 - 1e-12)) & np.isfinite(ends) & ((ends > 0) | (size > 0)))
    suspect[np.searchsorted(edges, np.flatnonzero(~(flat >= before[:-1])), side="right") - 1] = True

    def check(row: int) -> None:
        own = checks.ordered("times", flat[edges[row] : edges[row + 1]], may_be_empty=True)
        checks.end_of_testing(ends[row], own.max(initial=0.0))
        raise DataError("There are no data: no failure, and no time without one.")

    errors = _errors(suspect, check)
    batch = FlatBatch.of_rows(flat, size, np.where(suspect, 0.0, np.maximum(ends, last)))
    return replace(batch, errors=errors, size=size * ~suspect)


def _floats(name: str, values: ArrayLike) -> np.ndarray:
    """A private copy, with NaN for what is masked."""
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True, order="C"), np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be an array of real numbers.") from None


def _errors(suspect: np.ndarray, check: Callable[[int], object]) -> np.ndarray:
    """The same words that one series would get by itself."""
    errors = np.full(len(suspect), None, dtype=object)
    for row in np.flatnonzero(suspect):
        try:
            check(int(row))
        except DataError as error:
            errors[row] = str(error)
    return errors
