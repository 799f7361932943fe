"""Forecasts by simulation, for a hazard with a state.

Each path is drawn by inverting the cumulative hazard, one failure at a time. The exponential variables
are the same at any parameters, and each failure's are stratified over the paths (Latin hypercube
sampling). No estimate here counts failures. Each integrates the hazard along the path instead, which
varies less, and is continuous in the parameters. It is still too rough to differentiate.
Arrays have one entry for each path.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Scalar
from jaxrel.models._next_failures import Ahead, moments_of, power_steps
from jaxrel.models._process import HistoryState, Process
from jaxrel.solvers._roots import reach

_PATHS = 509  # a prime, so that any stride runs through them all
# A forecast of few failures has the largest relative error and the least cost, so it gets more rounds of paths.
_MOST_ROUNDS, _FEW_STEPS = 4, 150
_MOST_FAILURES = 1000  # on one path, beyond twice those seen; past that, a forecast is unknown
_WINDOW = 0.03  # an intensity is averaged over this share of the wait, either side of its end
_SHARES = (np.arange(_PATHS) + 0.5) / _PATHS
_EXPOSURES = np.log(_SHARES) / np.log(_SHARES).mean()
_SHUFFLES = np.random.default_rng(0).integers(1, _PATHS, (2048, 2), dtype=np.int32)


class _Paths(NamedTuple):
    waited: Array
    last: Array
    memory: Array
    is_going: Array


class _Run(NamedTuple):
    steps: Array  # over all the rounds
    rounds: Array  # that have ended
    failures: Array  # so far on each path of this round
    paths: _Paths
    sums: Array


def simulated(
    process: Process, since: HistoryState, wait: Array, mission: Scalar, k: int = 1
) -> tuple[Ahead, Array]:
    """What lies ahead, and the chance of at least k failures within the wait."""
    wait = jnp.maximum(wait, 1e-12 * process.series.end)
    early, late = wait * (1 - _WINDOW), wait * (1 + _WINDOW)

    def step(path: _Paths, count: Array, exposure: Array, share: Array) -> tuple[_Paths, Array]:
        own = process.remembering(path.memory)
        at = HistoryState(since.time + path.waited, since.seen + count, path.last)
        gap, fails = _gap(own, at, exposure, late - path.waited, path.is_going)
        left = jnp.maximum(wait - path.waited, 0.0)
        opens = jnp.clip(early - path.waited, 0.0, gap)
        start = opens + share * (gap - opens)  # of a mission, at a random time within the window
        waits = jnp.stack([jnp.minimum(gap, left), left, opens, gap, start, start + mission])
        met, whole, before, after, on_start, on_end = jnp.maximum(own.exposure(at, waits), 0.0)
        strikes = -(gap - opens) * jnp.expm1(on_start - on_end)
        terms = jnp.stack([met, -jnp.expm1(-whole), after - before, strikes])
        memory = own.memory_after(path.memory, at.time + gap - path.last)
        ahead = _Paths(path.waited + gap, at.time + gap, memory, fails)
        ended = path._replace(is_going=fails)
        moved = jax.tree.map(lambda new, old: jnp.where(fails, new, old), ahead, ended)
        return moved, jnp.where(path.is_going, terms, 0.0)

    first = _Paths(
        jnp.zeros(()),
        jnp.asarray(since.last, dtype=float),
        process.memory(since.seen),
        jnp.array(True),
    )
    fresh = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (_PATHS, *leaf.shape)), first)

    def follow(run: _Run) -> _Run:
        """One more failure on each path. Once they have all ended, a fresh round begins."""
        turn = (run.failures + run.rounds * len(_SHUFFLES) / _MOST_ROUNDS).astype(jnp.int32)
        stride, shift = jnp.asarray(_SHUFFLES)[turn % len(_SHUFFLES)]
        order = (stride * np.arange(_PATHS, dtype=np.int32) + shift) % _PATHS
        exposures, count = jnp.asarray(_EXPOSURES)[order], run.failures + 1
        paths, terms = jax.vmap(step, (0, None, 0, 0))(run.paths, run.failures, exposures, _SHARES)
        mean, chance, rise, strikes = terms.mean(axis=0)
        own = jnp.stack([mean, rise, strikes, chance * (count == k)])
        sums, goes_on = (
            run.sums + jnp.append(own, chance * power_steps(count)),
            paths.is_going.any(),
        )
        paths = jax.tree.map(lambda old, new: jnp.where(goes_on, old, new), paths, fresh)
        return _Run(run.steps + 1, run.rounds + ~goes_on, count * goes_on, paths, sums)

    def is_unfinished(run: _Run) -> Array:
        wants_more = (run.rounds < _MOST_ROUNDS) & (run.steps < _FEW_STEPS)
        most = _MOST_FAILURES + 2 * process.series.failures
        return jnp.where(run.failures > 0, run.failures < most, wants_more)

    zero = jnp.zeros(())
    run = jax.lax.while_loop(is_unfinished, follow, _Run(zero, zero, zero, fresh, jnp.zeros(7)))
    mean, rise, strikes, chance, *powers = jnp.where(
        run.failures > 0, jnp.nan, run.sums / run.rounds
    )
    exposure = -jnp.log1p(-jnp.minimum(strikes / (late - early), 1 - 1e-16))
    return Ahead(moments_of(*powers)._replace(mean=mean), rise / (late - early), exposure), chance


def _gap(
    process: Process, at: HistoryState, exposure: Array, room: Array, wanted: Array
) -> tuple[Array, Array]:
    """The wait until the next failure, or all the ``room`` if none comes within it; and whether one does."""

    def accumulated(wait: Array) -> Array:
        return process.exposure(at, wait)

    fails, scale = (
        wanted & (accumulated(room) > exposure),
        process.series.end / process.series.magnitude,
    )
    root = reach(accumulated, jnp.where(fails, exposure, 0.0), jnp.minimum(scale, room), room)
    return jnp.where(fails, jnp.minimum(root, room), room), fails
