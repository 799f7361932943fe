"""Simulate any model, by inverting its cumulative hazard one failure at a time.

The hazard accumulated between two failures is a standard exponential variable (the time-rescaling
theorem), so each wait is the root of one equation. Parameters are (parameter, series), and failures
are drawn in blocks, as (failure, series).
"""

import copy
import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError, check_amounts, check_whole
from jaxrel._typing import Array
from jaxrel.catalogue._names import find_parametric
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import Batch, FailureCounts, flat_of
from jaxrel.data._series import Series
from jaxrel.estimation._refinement import FINER, FINEST, TOO_ROUGH
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._observation import Observation
from jaxrel.models._process import HistoryState, Process
from jaxrel.solvers._roots import reach

_BLOCK = 32  # failures drawn in one call; a series gets as many calls as it needs
_MANY = 60_000  # failures, from which optimised code repays its compilation
_CHECKED, _INTERVALS = 32, 101  # series, and intervals of each, on which an integration is checked
_MOST = 2_000_000  # failures in one series


def simulate(
    model: str | Model,
    params: Mapping[str, ArrayLike],
    *,
    end: float | None = None,
    failures: int | None = None,
    times: ArrayLike | None = None,
    covariates: object = None,
    size: int = 1,
    seed: object = None,
) -> Batch:
    """Draw failure histories from a model, as a batch that `fit_many` takes.

    Args:
        model: A name, or a model.
        params: Every parameter by name: one value, or one for each series.
        end: Test until this time.
        failures: Test until this many failures, or until ``end`` if that comes first. A series
            whose faults run out sooner ends at its last failure.
        times: In place of those two, count the failures in intervals that end at these times.
        covariates: The testing effort in those intervals, for a model that depends on it.
        size: How many series.
        seed: An integer or a JAX key. The same seed gives the same series.

    Examples:
        >>> jr.simulate("poisson", {"rate": 2.0}, failures=5, size=3, seed=0)
        <Batch: 3 series, 15 failures>
    """
    size = check_whole("size", size)
    if (times is None) == (end is None and failures is None):
        raise JaxrelError(
            "Say when testing stops: with end=, failures= or both, or else with times=."
        )
    if times is not None:
        template = flat_of(FailureCounts(np.zeros(np.size(times)), times, covariates)).repeated(
            size
        )
    else:
        if end is not None and check_amounts("end", end) == 0:
            raise JaxrelError("end must be above 0.")
        template = FlatBatch.of_rows(
            np.zeros(1), np.zeros(size, int), np.full(size, float(end or 1.0))
        )
    spec = find_parametric(model, "simulated from parameters alone").bound_to(template)
    spec.require_hazard("histories to simulate")
    values = spec.checked(params)
    try:
        points = np.array([np.broadcast_to(value, size) for value in values.values()])
    except ValueError:
        raise JaxrelError(
            f"Give each parameter one value, or one for each of the {size} series."
        ) from None
    limit = np.inf if failures is None else check_whole("failures", failures)
    timed = end is not None or times is not None
    random = generator(seed)
    if spec.fineness and not timed:  # an intensity is integrated over a test of a known length
        first = draw(spec.natural, points, template, copy.deepcopy(random), limit, timed)
        template = dataclasses.replace(template, end=np.where(first.end > 0, 2 * first.end, 1.0))
    spec = _fine_enough(spec, points, template.end)
    return Batch(draw(spec.natural, points, template, random, limit, timed))


def _fine_enough(model: ModelSpec, points: np.ndarray, ends: np.ndarray) -> ModelSpec:
    """The model in steps whose error is far below the chance variation of the counts."""
    if model.fineness is None:
        return model
    some = np.unique(np.linspace(0, len(ends) - 1, _CHECKED).astype(int))
    times = np.outer(ends[some], np.arange(1, _INTERVALS + 1) / _INTERVALS).ravel()
    grid = FlatBatch.of_rows(times, np.full(len(some), _INTERVALS), ends[some], 0 * times)

    def means(each: ModelSpec) -> np.ndarray:
        def work(chunk: Chunk) -> np.ndarray:
            return chunk.run(
                _params_and_means, (each.natural,), chunk.all, points[:, some[chunk.rows]]
            )

        return gather(over_chunks(grid, work), len(some))[len(points) :][:_INTERVALS]

    usual, finer = means(model), means(model.with_fineness(2 * model.fineness))
    with np.errstate(invalid="ignore"):
        if (np.abs(usual - finer).sum(axis=0) <= 0.01 * np.sqrt(finer.sum(axis=0))).all():
            return model
    if model.fineness >= FINEST:
        raise ModelError(TOO_ROUGH.format("these parameters"))
    return _fine_enough(model.with_fineness(FINER * model.fineness), points, ends)


def generator(seed: object) -> np.random.Generator:
    if isinstance(seed, jax.Array):
        is_key = jnp.issubdtype(seed.dtype, jax.dtypes.prng_key)
        seed = np.asarray(jax.random.key_data(seed) if is_key else seed).ravel().tolist()
    try:
        return np.random.default_rng(seed)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise JaxrelError(
            f"A seed is a whole number, 0 or more, or a JAX key, not {seed!r}."
        ) from None


def draw(
    model: ModelSpec, points: np.ndarray, template: FlatBatch, random: np.random.Generator,
    limit: float = np.inf, timed: bool = True,
) -> FlatBatch:  # fmt: skip
    """A new history for each of ``template``'s, observed as that one was."""
    if model.observation and model.observation.draws_counts:
        return _drawn_counts(model, model.observation, points, template, random)
    streams = random.integers(2**63, size=len(template), dtype=np.uint64)

    size = model.memory_size

    def work(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        stop = chunk.series.end if timed else np.full(len(chunk.rows), np.finfo(float).max)
        going, now = chunk.all, np.zeros((2 + size, len(chunk.rows)))
        now[0] = template.start[chunk.rows]
        blocks: list[tuple[np.ndarray, np.ndarray]] = []
        while going.size:
            rows, seen = chunk.rows[going], len(blocks) * _BLOCK
            if seen > _MOST:
                raise JaxrelError(
                    f"A simulated series passed {_MOST:,} failures; check the parameters."
                )
            # How many failures there will be shows only as they come.
            chunk = chunk._replace(optimised=chunk.optimised or len(going) * seen > _MANY)
            state = np.vstack([stop[going], now[:, going]])
            exposures = _exponentials(streams[rows], seen)
            found = chunk.run(_advance, (model,), going, points[:, rows], state, exposures)
            times, now[2:, going] = found[:_BLOCK], found[_BLOCK:]
            kept = (times <= stop[going]) & (seen + np.arange(_BLOCK)[:, None] < limit)
            blocks.append((np.broadcast_to(rows, times.shape)[kept], times[kept]))
            now[0, going], now[1, going] = times[-1], seen + _BLOCK
            going = going[kept[-1]]
        return np.concatenate([b[0] for b in blocks]), np.concatenate([b[1] for b in blocks])

    results = [result for _, result in over_chunks(template, work, repeats=4)]
    owner, times = (np.concatenate(part) for part in zip(*results, strict=True))
    order = np.argsort(owner, kind="stable")
    times, sizes = times[order], np.bincount(owner, minlength=len(template))
    last = np.where(sizes > 0, np.append(times, 0.0)[np.cumsum(sizes) - 1], 0.0)
    drawn = FlatBatch.of_rows(
        np.append(times, 0.0), sizes, np.where(timed & (sizes < limit), template.end, last)
    )
    if template.starts is not None:
        drawn = dataclasses.replace(drawn, starts=template.start)
    return _observed_like(drawn, template)


def _drawn_counts(
    model: ModelSpec, observation: Observation, points: np.ndarray, template: FlatBatch,
    random: np.random.Generator,
) -> FlatBatch:  # fmt: skip
    """For an observation that draws each interval's count itself."""
    if (template.kind != Kind.COUNTS).any():
        raise JaxrelError(f"{model.name} describes counts, so give the intervals' ends as times=.")
    batch = dataclasses.replace(template, ahead=0 * template.ahead, weights=None).compact()
    counts, size = np.zeros(len(batch.times)), len(model.layout)

    def work(chunk: Chunk) -> np.ndarray:
        return chunk.run(_params_and_means, (model,), chunk.all, points[:, chunk.rows])

    for rows, found in over_chunks(batch, work):
        is_data = np.arange(len(found) - size)[:, None] < batch.size[rows]
        params = model.layout.named(found[:size])
        drawn = observation.draw(np.where(is_data, found[size:], 1.0), params, random)
        counts[batch.take(rows).positions()] = drawn.T[is_data.T]
    return batch.with_counts(counts)


def _params_and_means(model: ModelSpec, series: Series, point: Array) -> Array:
    process, rows = model.process_at(point, series), series.rows()
    means = jax.vmap(process.count)(HistoryState.before(rows), rows.stop - rows.start).mean
    return jnp.append(model.layout.flat(process.params()), means)


def wait_until(process: Process, since: HistoryState, exposure: Array) -> Array:
    """How long until the hazard accumulated reaches ``exposure``; infinity if it never does."""
    guess = exposure * jnp.exp(-process.log_hazard(since))
    return reach(
        lambda wait: process.exposure(since, wait), exposure, guess, process.series.end + since.time
    )


def _advance(
    model: ModelSpec, series: Series, point: Array, state: Array, exposures: Array
) -> Array:
    """The next failures' times, and then the hazard's state after them.

    ``state`` is the end of the test, the time, the failures so far, and the hazard's state.
    """
    process, (stop, time, seen) = model.process_at(point, series), state[:3]

    def fail(now: tuple[Array, ...], exposure: Array) -> tuple[tuple[Array, ...], Array]:
        time, seen, memory = now
        # Past the end there is nothing to solve, and no exposure takes no iterations.
        exposure = jnp.where(time <= stop, exposure, 0.0)
        wait = wait_until(process.remembering(memory), HistoryState(time, seen, time), exposure)
        return (time + wait, seen + 1, process.memory_after(memory, wait)), time + wait

    memory = jnp.where(seen > 0, state[3:], process.memory(0.0))
    first: tuple[Array, ...] = (time, seen, memory)
    last, times = jax.lax.scan(fail, first, exposures)
    return jnp.append(times, last[2])


def _exponentials(streams: np.ndarray, first: int) -> np.ndarray:
    """SplitMix64 at each series' own counter, so that draws do not depend on how work is split."""
    bits = streams + np.arange(first + 1, first + _BLOCK + 1, dtype=np.uint64)[:, None] * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return -np.log(((bits >> np.uint64(12)) + 0.5) / 2.0**52)


def _observed_like(drawn: FlatBatch, template: FlatBatch) -> FlatBatch:
    """Count the failures in the template's intervals, for the series that have intervals."""
    counted = template.kind != Kind.TIMES
    if not counted.any():
        return drawn
    if not counted.all():
        raise JaxrelError("Simulate from a batch of one kind: all times, or all counts.")
    batch = dataclasses.replace(template, ahead=0 * template.ahead, weights=None).compact()
    # Complex numbers sort by their real part first: here the series, and then the time.
    series = np.arange(len(batch))
    edges = np.repeat(series, batch.size) + 1j * (batch.times - np.repeat(batch.origin, batch.size))
    failures = np.repeat(series, drawn.size) + 1j * drawn.times[:-1]
    return batch.with_counts(
        np.bincount(np.searchsorted(edges, failures), minlength=len(edges)) * 1.0
    )
