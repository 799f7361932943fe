"""Run a function of one series over a batch, a chunk at a time, across cores and devices.

Series of one kind and of similar length are padded to one width, and form a chunk. A few widths serve
every length, so few kernels are compiled. A chunk's own data are (series, observation), as XLA reads
them. What callers pass in and get back has the series last.
"""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxrel._precision import check_not_forked, running
from jaxrel._typing import Array
from jaxrel.compute._compile import Forms, Shape, Static, cores, kernel_for
from jaxrel.data._flat import FlatBatch
from jaxrel.data._padding import padded
from jaxrel.data._series import Series

T = TypeVar("T")
Item = TypeVar("Item")
_CHUNK = 2**20  # padded observations that one thread holds at a time
_WORTH_OPTIMISING = 100_000  # observations from which optimised code repays its compilation
_LANES = 32
_FEWEST_SHARED = 8  # evaluations that repay the start of a thread


class Chunk(NamedTuple):
    """Series of one kind and one padded width, with their places in the batch."""

    rows: np.ndarray
    series: Series
    optimised: bool = False
    device: jax.Device | None = None
    lanes: int = _LANES  # series that optimised code takes at a time
    threads: int = 1  # that share one call, where a few series need many costly evaluations

    def run(
        self,
        function: Callable[..., Array],
        static: tuple[Static, ...],
        which: np.ndarray,
        *arrays: Array,
    ) -> np.ndarray:
        """``function(*static, series, *arrays)``, a vector, for each of ``which``, batch last.

        The function is traced once for each value of ``static``.
        """
        check_not_forked()
        if self.threads > 1 and len(which) >= _FEWEST_SHARED:
            alone = self._replace(threads=1)

            def share(some: np.ndarray) -> np.ndarray:
                return alone.run(function, static, which[some], *(a[..., some] for a in arrays))

            return np.hstack(thread_map(share, np.array_split(np.arange(len(which)), self.threads)))
        width = max((2**16 if self.optimised else 2**13) // self.series.capacity, 1)
        layout = tuple(k for k, field in enumerate(self.series) if field is not None)
        fields = [np.asarray(self.series[k]) for k in layout]
        forms = (
            *(((width, *field.shape[1:]), field.dtype.char) for field in fields),
            *(((width, *array.shape[:-1]), "d") for array in arrays),
        )
        lanes = min(self.lanes, width) if self.optimised else 1
        shape = Shape(layout, forms, lanes, self.optimised)
        buffers, parts = buffers_for(forms, threading.get_ident()), []
        for first in range(0, max(len(which), 1), width):
            part = slice(first, first + width)
            count = len(which[part])
            for buffer, field in zip(buffers, fields, strict=False):
                field.take(which[part], axis=0, out=buffer[:count], mode="clip")
            for buffer, array in zip(buffers[len(fields) :], arrays, strict=True):
                buffer[:count] = array[..., part].T
            parts.append(called(function, static, shape, self.device, count, buffers))
        return np.concatenate(parts).T.copy()

    @property
    def all(self) -> np.ndarray:
        return np.arange(len(self.rows))


def called(
    function: Callable[..., Array], static: tuple[Static, ...], shape: Shape, device: jax.Device | None,
    count: int, buffers: list[np.ndarray],
) -> np.ndarray:  # fmt: skip
    """The kernel's results for the first ``count`` series in the buffers, as (series, entry)."""
    if shape.lanes > 1:  # idle lanes repeat a real one, or its loops might never end
        for buffer in buffers:
            buffer[count : count + shape.lanes] = buffer[0]
    device = device or jax.local_devices()[0]

    def result(afresh: bool) -> np.ndarray:
        kernel = kernel_for(function, static, shape, device, afresh)
        with running():
            return np.asarray(kernel(np.array(count), *buffers))[:count]

    try:
        return result(afresh=False)
    except jax.errors.JaxRuntimeError:  # a kernel from the cache may load and yet not run
        return result(afresh=True)


def over_chunks(
    batch: FlatBatch,
    work: Callable[[Chunk], T],
    rows: np.ndarray | None = None,
    repeats: float = 1,
    cost: float = 1,
    forecasts: bool = True,
) -> list[tuple[np.ndarray, T]]:
    """Do ``work`` on each chunk of a batch, across the cores and the JAX devices.

    ``repeats`` is how many fits' worth of work each series takes, and ``cost`` that of one
    observation. Where that is high, it has sums of its own, and one series fills the vector units.
    """
    rows = np.arange(len(batch)) if rows is None else rows
    stored = (batch.size + batch.ahead)[rows]
    optimised = bool((stored + 32).sum() * repeats * cost > _WORTH_OPTIMISING)
    # A large job pays for copying padding, and a small one for compiling.
    least, step = 256 if optimised else 1024, 8
    if optimised and stored.max(initial=0) <= 128 and not forecasts:
        least = 128
    if batch.covariate_names:  # these models work through every row, and forecast in the padding
        least, step, stored = 32, 4, stored + 64 * forecasts
    steps = np.ceil(np.log2(np.maximum(stored / least, 1)) / np.log2(step))
    capacity = least * step ** steps.astype(int)
    group = capacity * 4 + batch.kind[rows]
    devices = jax.local_devices()
    workers = busy_workers() if optimised else 1
    plans = []
    for code in np.unique(group):
        members = rows[group == code]
        members = members[np.argsort(batch.size[members], kind="stable")]
        pieces = workers * -(-len(members) * (code // 4) // (_CHUNK * workers))
        # Dealt out in turn, so that each piece is as much work as the next.
        plans += [(members[k::pieces], int(code // 4)) for k in range(min(pieces, len(members)))]

    def do(place: int) -> tuple[np.ndarray, T]:
        part, width = plans[place]
        with np.errstate(all="ignore"):
            device = devices[place % len(devices) if optimised else 0]
            lanes = _LANES if cost < 8 else 1
            return part, work(Chunk(part, padded(batch, part, width), optimised, device, lanes))

    return thread_map(do, range(len(plans)), workers)


def over_arrays(
    function: Callable[..., Array],
    series: Series,
    of_series: Sequence[np.ndarray],
    owner: np.ndarray,
    of_lanes: Sequence[np.ndarray],
    lanes: np.ndarray,
    cost: float,
) -> np.ndarray:
    """``function(series, *of_series, *of_lanes)`` on some lanes of series that have one width.

    ``owner`` is each lane's series. The lanes left out get NaN.
    """
    optimised, devices = len(lanes) * cost > _WORTH_OPTIMISING, jax.local_devices()
    workers = max(cores(), len(devices)) if optimised else 1
    pieces = np.array_split(lanes, workers * (len(lanes) // (4096 * workers) + 1))

    def do(place: int) -> tuple[np.ndarray, np.ndarray]:
        part = pieces[place]
        chunk = Chunk(part, series, optimised, devices[place % len(devices) if optimised else 0], 8)
        arrays = [*(a[..., owner[part]] for a in of_series), *(a[..., part] for a in of_lanes)]
        return part, chunk.run(function, (), owner[part], *arrays)

    return gather(thread_map(do, range(len(pieces)), workers), len(owner))


def gather(
    results: list[tuple[np.ndarray, np.ndarray]], size: int, shape: tuple[int, ...] = ()
) -> np.ndarray:
    """Put chunks' results, batch last, back in the batch's order. Series left out get NaN."""
    whole = np.full((*(results[0][1].shape[:-1] if results else shape), size), np.nan)
    for rows, values in results:
        whole[..., rows] = values
    return whole


def busy_workers() -> int:
    """Threads for a large job. A spare one keeps the cores busy while another waits for the interpreter."""
    return max(cores() + (cores() > 1), len(jax.local_devices()))


def thread_map(function: Callable[[Item], T], items: Iterable[Item], workers: int = 0) -> list[T]:
    """Map over threads. XLA lets go of the interpreter while it compiles or runs."""
    items = list(items)
    workers = min(workers or cores(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@functools.lru_cache(maxsize=16)
def buffers_for(forms: Forms, thread: int) -> list[np.ndarray]:
    """Arrays for one thread to fill again and again, aligned so that XLA reads them in place."""
    buffers = []
    for shape, dtype in forms:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raw = np.zeros(size + 64, dtype=np.uint8)
        start = -raw.ctypes.data % 64
        buffers.append(raw[start : start + size].view(dtype).reshape(shape))
    return buffers
