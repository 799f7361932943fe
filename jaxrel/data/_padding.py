"""From a flat batch to arrays of one width, which JAX can map over."""

import numpy as np

from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Series


def padded(batch: FlatBatch, rows: np.ndarray, capacity: int) -> Series:
    """Some series of one kind, each with ``capacity`` rows."""
    kind, size, end = batch.kind[rows[0]], batch.size[rows], batch.end[rows]
    stored = size + batch.ahead[rows]
    width = int(stored.max())
    held = np.arange(width) < stored[:, None]
    # Series of one length are the rows of a matrix, and can be copied whole.
    is_block = len(rows) > 1 and width > 0 and (stored == width).all()
    is_block = is_block and not (len(batch.times) % width or (batch.first[rows] % width).any())

    def spread(column: np.ndarray, into: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        if is_block and into.ndim == 2 and not np.any(shift):
            into[:, :width] = column.reshape(-1, width)[batch.first[rows] // width]
        elif width:
            positions = batch.first[rows, None] + np.arange(width)
            values = column.take(positions, axis=0, mode="clip") - shift
            np.copyto(into[:, :width], values, where=held if into.ndim == 2 else held[..., None])
        return into

    step = end / np.maximum(size, 1)
    edges = np.multiply.outer(step, np.arange(capacity + 1.0))
    spread(batch.times, edges[:, 1:], batch.origin[rows, None])
    if batch.ahead[rows].any():
        edges = _continued(edges, stored, step)
    series, blank = Series(edges, size, size.astype(float), end), (len(rows), capacity)
    if batch.starts is not None:
        series = series._replace(start=batch.start[rows])
    if batch.weights is not None:
        weights, given = np.zeros(blank), batch.weights[rows, :width]
        weights[:, : given.shape[1]] = given
        series = series._replace(weights=weights)
    if batch.priors is not None:
        series = series._replace(prior=batch.priors[rows])
    if batch.pads_closings and kind == Kind.TIMES:
        series = series._replace(closed=closings(batch.take(rows), capacity))
    if kind == Kind.TIMES or batch.counts is None:
        return series
    found = counts = spread(batch.counts, np.zeros(blank))
    if kind == Kind.MIXED and batch.exact is not None:
        exact = spread(batch.exact, np.zeros(blank))
        series, found = series._replace(exact=exact), counts + exact
    series = series._replace(
        counts=counts, seen=found.cumsum(axis=1) - found, failures=found.sum(axis=1)
    )
    if batch.covariates is not None:
        # Beyond the data and any plan, testing goes on at its average effort.
        effort = spread(batch.covariates, np.zeros((*blank, len(batch.covariate_names))))
        mean = (effort * series.valid[..., None]).sum(axis=1) / np.maximum(size, 1)[:, None]
        effort = spread(batch.covariates, np.repeat(mean[:, None], capacity, axis=1))
        series = series._replace(covariates=effort)
    return series


def closings(batch: FlatBatch, capacity: int) -> np.ndarray:
    closed = np.full((len(batch), capacity), np.inf)
    for row, bugs in enumerate(() if batch.bugs is None else batch.bugs):
        if bugs:
            closed[row, : batch.size[row]] = bugs.closings(batch.size[row], batch.origin[row])
    return np.where(
        closed <= batch.end[:, None], closed, np.inf
    )  # a prefix must not see the future


def _continued(edges: np.ndarray, stored: np.ndarray, step: np.ndarray) -> np.ndarray:
    past = np.arange(edges.shape[1]) - stored[:, None]
    last = np.take_along_axis(edges, stored[:, None], axis=1)
    return np.where(past > 0, last + past * step[:, None], edges)
