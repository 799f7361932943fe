"""Run a function over a batch on the workers of a Dask cluster.

The batch is cut along its series into consecutive pieces, each of which is one task. The results come
back as a list in the same order, and the caller joins their arrays. A worker refuses a task unless it
has the same version and source of jaxrel as the client.
"""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._version import __version__
from jaxrel.compute._cache import source_digest
from jaxrel.data._flat import FlatBatch

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
_MOST = 20_000  # series in one task
PATIENCE = 10.0  # seconds without a worker, before saying so


@contextlib.contextmanager
def connected(cluster: object) -> Iterator[Client]:
    try:
        import distributed
    except ImportError:
        raise JaxrelError(
            'A cluster needs Dask. In a clone of jaxrel, run: pip install ".[dask]"'
        ) from None
    if isinstance(cluster, distributed.Client):
        yield cluster
        return
    try:
        client = distributed.Client(cluster, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise JaxrelError(f"Cannot reach a Dask scheduler at {cluster!r}: {error}") from None
    with client:
        yield client


def in_pieces(
    cluster: object,
    function: Callable[..., T],
    batch: FlatBatch,
    before: Callable[[np.ndarray], tuple[object, ...]] = lambda rows: (),
) -> list[T]:
    """``function(*before(rows), those series)`` for consecutive pieces of a batch."""
    with connected(cluster) as client:
        count = max(2 * len(client.nthreads()), len(batch) // _MOST, 1)
        pieces = np.array_split(np.arange(len(batch)), min(count, len(batch)))
        tasks = [(*before(rows), batch.take(rows).compact()) for rows in pieces]
        return list(mapped(client, function, tasks))


def mapped(
    client: Client, function: Callable[..., T], tasks: Sequence[tuple[object, ...]]
) -> Iterator[T]:
    """Results in order. Each task carries its own input, so a lost worker's tasks are run again.

    Tasks travel as bytes, so the scheduler needs neither jaxrel nor the user's code.
    """
    import cloudpickle

    ours = f"{__version__} ({source_digest()[:8]})"

    def run(payload: bytes) -> tuple[str | None, object]:
        """Cloudpickle sends a local function by value, so this runs even where jaxrel is missing."""
        import importlib
        import pickle

        try:
            version = importlib.import_module("jaxrel").__version__
        except ImportError:
            return f"A worker does not have jaxrel. Install {ours} on every worker.", None
        try:
            digest = importlib.import_module("jaxrel.compute._cache").source_digest()[:8]
        except (ImportError, AttributeError):
            digest = "older"
        theirs = f"{version} ({digest})"
        if theirs != ours:
            refusal = f"A worker has jaxrel {theirs}, but this is {ours}. Install the same on both."
            return refusal, None
        try:
            work, arguments = pickle.loads(payload)
        except (ImportError, AttributeError) as error:
            return f"A worker cannot load your code: {error}. Install it on every worker.", None
        return None, work(*arguments)

    futures = [
        client.submit(run, cloudpickle.dumps((function, task)), pure=False) for task in tasks
    ]
    while futures:
        refusal, result = _awaited(client, futures.pop(0))
        if refusal:
            raise JaxrelError(refusal)
        yield cast(T, result)


def _awaited(client: Client, future: Future) -> tuple[str | None, object]:
    from distributed import KilledWorker

    had_workers_at, warned = time.monotonic(), False
    while True:
        try:
            return future.result(timeout=PATIENCE / 10)
        except KilledWorker:
            sentence = "Each worker that took one task died; it may need more memory."
            raise JaxrelError(sentence) from None
        except TimeoutError:
            if future.done():
                return future.result()
        if client.nthreads():
            had_workers_at = time.monotonic()
        elif time.monotonic() - had_workers_at > PATIENCE and not warned:
            sentence = f"The Dask scheduler at {client.scheduler.address} has no workers."
            # A cluster that has a plan is still starting its workers.
            if not getattr(client.cluster, "plan", None):
                raise JaxrelError(f"{sentence} Start some, and try again.")
            warnings.warn(f"{sentence} Waiting for those that were asked for.", stacklevel=2)
            warned = True
