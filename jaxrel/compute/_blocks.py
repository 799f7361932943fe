"""Run one optimised kernel over a flat batch, in blocks that stay in the processor's cache.

`_chunks` pads its series once, for work that calls many kernels. Here each series is read only once, so it is
copied straight into the kernel's buffers. What lies past its size is then left over from other series, and the
function must not look at it. A series has no ``seen``, no ``start`` and no exact failures among its counts.
"""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxrel._precision import check_not_forked
from jaxrel._typing import Array
from jaxrel.compute._chunks import buffers_for, busy_workers, called, thread_map
from jaxrel.compute._compile import Shape, Static
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Series

Extras = Callable[[Series], Sequence[Array]]  # of a block, each as (series, entry)
_LANES = 64
_BLOCK = 2**16  # padded observations in one call
_FEW = 2**11  # the same, for a small job


def shape_for(kind: Kind, capacity: int, is_large: bool, extras: Sequence[int] = ()) -> Shape:
    """``extras`` are the lengths of any further vectors that the function takes for each series."""
    width = max((_BLOCK if is_large else _FEW) // capacity, 1)
    forms = [
        ((width, capacity + 1), "d"),
        ((width,), np.dtype(int).char),
        ((width,), "d"),
        ((width,), "d"),
    ]
    forms += [((width, capacity), "d")] * (kind == Kind.COUNTS)
    layout = tuple(range(len(forms)))
    forms += [((width, length), "d") for length in extras]
    return Shape(layout, tuple(forms), min(_LANES, width) if is_large else 1, True)


class Blocks(NamedTuple):
    """The kernel of ``function(*static, series, *extras)``."""

    function: Callable[..., Array]
    static: tuple[Static, ...]
    shape: Shape

    def run(self, batch: FlatBatch, rows: np.ndarray, extras: Extras) -> np.ndarray:
        """The function's vector for each of these series, as (entry, series)."""
        check_not_forked()
        width = self.shape.forms[0][0][0]
        if len(rows) <= width:
            return self._block(batch, rows, extras, None).T
        devices = jax.local_devices()

        def block(first: int) -> np.ndarray:
            with np.errstate(all="ignore"):
                return self._block(
                    batch,
                    rows[first : first + width],
                    extras,
                    devices[first // width % len(devices)],
                )

        return np.concatenate(thread_map(block, range(0, len(rows), width), busy_workers())).T

    def _block(
        self, batch: FlatBatch, rows: np.ndarray, extras: Extras, device: jax.Device | None
    ) -> np.ndarray:
        count, fields = len(rows), len(self.shape.layout)
        buffers = buffers_for(self.shape.forms, threading.get_ident())
        series = Series(*(buffer[:count] for buffer in buffers[:fields]))
        _fill(series, batch, rows)
        for buffer, values in zip(buffers[fields:], extras(series), strict=True):
            buffer[:count] = values
        return called(self.function, self.static, self.shape, device, count, buffers)


def _fill(series: Series, batch: FlatBatch, rows: np.ndarray) -> None:
    edges, size, failures, end, counts = (
        field if field is None else np.asarray(field) for field in series[:5]
    )
    size[:], end[:], first = batch.size[rows], batch.end[rows], batch.first[rows]
    longest = size[0] if len(rows) == 1 else size.max()
    edges[:, 0] = 0.0
    np.subtract(
        _runs(batch.times, first, longest), batch.origin[rows, None], edges[:, 1 : longest + 1]
    )
    if counts is None or batch.counts is None:
        failures[:] = size
    else:
        counts[:, :longest] = _runs(batch.counts, first, longest) * (
            np.arange(longest) < size[:, None]
        )
        failures[:] = counts[:, :longest].sum(axis=1)


def _runs(column: np.ndarray, first: np.ndarray, length: int) -> np.ndarray:
    """So many entries from each of some places on, as (place, entry)."""
    if len(first) == 1:
        return column[first[0] : first[0] + length]
    if first.max() + length > len(column):
        return column.take(first[:, None] + np.arange(length), mode="clip")
    return sliding_window_view(column, length)[first]
