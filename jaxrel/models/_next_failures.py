"""The law of the next few failures, where each one changes the hazard of the next.

A wait is cut into cells. From the chance that one failure falls in each cell, a step gives the same
for the failure after it. Within a cell failures are taken to be spread evenly, so the error is of
second order in a cell's width. Arrays of chances have one entry for each cell.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Scalar
from jaxrel.data._series import Series
from jaxrel.models._process import CountMoments, HistoryState
from jaxrel.models._special import expm1_over

_CELLS, _CELLS_EACH = 256, 4  # at least, and for each failure asked about
_MOST_STEPS = 400
_NODES, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(2))


class Hazard(Protocol):
    """What a grid needs of a process."""

    series: Series

    def cumulative(self, t: Array, seen: Scalar) -> Array: ...
    def exposure(self, since: HistoryState, wait: Array) -> Array: ...
    def hazard(self, at: HistoryState) -> Array: ...


class Ahead(NamedTuple):
    """The failures during a wait, the intensity at its end, and the exposure of a mission after it."""

    failures: CountMoments
    intensity: Array
    mission_exposure: Array


class Step(NamedTuple):
    """The last two are the parts of `Ahead` that come from histories which end with this failure."""

    chances: Array  # of the failure after it
    intensity: Array
    strikes: Array  # the chance of a failure during the mission


class Grid:
    def __init__(
        self, process: Hazard, since: HistoryState, wait: Array, failures: int = 0
    ) -> None:
        self.process, self.since = process, since
        self.mean_gap = process.series.end / process.series.failures
        shares = np.linspace(0, 1, max(_CELLS, _CELLS_EACH * failures) + 1)
        self.edges = self._edges(jnp.maximum(wait, 1e-12 * self.mean_gap), shares)

    def _edges(self, wait: Array, shares: np.ndarray) -> Array:
        raise NotImplementedError

    def step(self, chances: Array, seen: Array, mission: Scalar) -> Step:
        """``chances`` are those of the failure that brings the count to ``seen``."""
        raise NotImplementedError

    def first(self, mission: Scalar) -> Step:
        """For the histories with no further failure."""
        process, since, wait = self.process, self.since, self.edges[-1]
        waits = jnp.append(self.edges, wait + mission)
        exposures = jnp.maximum(jax.vmap(lambda wait: process.exposure(since, wait))(waits), 0.0)
        chances = -jnp.exp(-exposures[:-1]) * jnp.expm1(-jnp.diff(exposures))
        hazard = jnp.maximum(process.hazard(since._replace(time=since.time + wait)), 0.0)
        return Step(chances[:-1], hazard * jnp.exp(-exposures[-2]), chances[-1])


class RunningClock(Grid):
    """The hazard depends on the time, so a step runs through the cells in order."""

    def _edges(self, wait: Array, shares: np.ndarray) -> Array:
        """Half of the cells follow the log of the time, and half the hazard, which may pause or jump."""

        def at(shares: Array) -> Array:
            return self.mean_gap * jnp.expm1(jnp.log1p(wait / self.mean_gap) * shares)

        fine = np.linspace(0, 1, 8 * _CELLS + 1)
        exposures = jax.vmap(lambda wait: self.process.exposure(self.since, wait))(at(fine))
        passed = jnp.log1p(jnp.clip(jnp.nan_to_num(jax.lax.stop_gradient(exposures)), 0.0, 1e100))
        measure = (fine + jax.lax.cummax(passed) / (passed.max() + 1e-300)) / (
            1 + (passed.max() > 0)
        )
        return at(jnp.interp(shares, measure, fine))

    def step(self, chances: Array, seen: Array, mission: Scalar) -> Step:
        times = self.since.time + jnp.append(self.edges, self.edges[-1] + mission)
        # A hazard may have no derivative at time 0, where its integral is 0.
        accumulated = self.process.cumulative(jnp.where(times > 0, times, self.mean_gap), seen)
        exposures = jnp.clip(jnp.diff(jnp.where(times > 0, accumulated, 0.0)), 0.0, 1e100)

        def cell(waiting: jax.Array, this: tuple[Array, Array]) -> tuple[jax.Array, Array]:
            chance, exposure = this
            still = waiting * jnp.exp(-exposure) + chance * expm1_over(jnp.ones(()), -exposure)
            return still, waiting + chance - still

        waiting, following = jax.lax.scan(cell, jnp.zeros(()), (chances, exposures[:-1]))
        hazard = jnp.maximum(self.process.hazard(HistoryState(times[-2], seen, times[-2])), 0.0)
        return Step(following, waiting * hazard, -waiting * jnp.expm1(-exposures[-1]))


class RestartingClock(Grid):
    """The hazard depends on the time since the last failure, so a step is a convolution."""

    def _edges(self, wait: Array, shares: np.ndarray) -> Array:
        return wait * shares

    def step(self, chances: Array, seen: Array, mission: Scalar) -> Step:
        width, size = self.edges[1], len(chances)

        def survival(gaps: Array) -> Array:
            return jnp.exp(-jnp.maximum(self.process.cumulative(gaps, seen), 0.0))

        # Averaged over where in its cell the gap begins.
        gaps = self.edges[:-1, None] + width * (0.5 + _NODES)
        lasts, outlasts = survival(gaps) @ _WEIGHTS, survival(gaps + mission) @ _WEIGHTS
        ends = -jnp.diff(lasts, prepend=1.0)
        spectrum = jnp.fft.rfft(chances, 2 * size) * jnp.fft.rfft(ends, 2 * size)
        density = -jnp.diff(survival(self.edges[1:]), prepend=1.0) / width
        backward = chances[::-1]
        return Step(
            jnp.fft.irfft(spectrum)[:size], backward @ density, backward @ (lasts - outlasts)
        )


def chance_of(k: int, grid: Grid) -> Array:
    """Of at least k failures within the grid's wait."""

    def follow(j: Array, chances: Array) -> Array:
        return grid.step(chances, grid.since.seen + j, 0.0).chances

    return jnp.maximum(jax.lax.fori_loop(1, k, follow, grid.first(0.0).chances).sum(), 0.0)


def ahead(grid: Grid, mission: Scalar, wanted: Array) -> Ahead:
    """Follow failures until no more are likely. Unless ``wanted``, follow none."""

    def goes_on(state: tuple[Array, Array, Step]) -> Array:
        k, powers, step = state
        return wanted & (step.chances.sum() > 1e-12 * powers[0]) & (k < _MOST_STEPS)

    def follow(state: tuple[Array, Array, Step]) -> tuple[Array, Array, Step]:
        k, powers, so_far = state
        powers += so_far.chances.sum() * power_steps(k)
        step = grid.step(so_far.chances, grid.since.seen + k, mission)
        intensity, strikes = so_far.intensity + step.intensity, so_far.strikes + step.strikes
        return k + 1, powers, Step(step.chances, intensity, strikes)

    start: tuple[Array, Array, Step] = (jnp.ones(()), jnp.zeros(3), grid.first(mission))
    _, powers, total = jax.lax.while_loop(goes_on, follow, start)
    exposure = -jnp.log1p(-jnp.clip(total.strikes, 0.0, 1 - 1e-16))
    return Ahead(moments_of(*powers), jnp.maximum(total.intensity, 0.0), exposure)


def power_steps(k: Array) -> Array:
    """A count's first three powers are sums over k of these, times the chance of k or more."""
    return jnp.stack([1.0, 2 * k - 1, 3 * k * (k - 1) + 1])


def moments_of(mean: Array, square: Array, cube: Array) -> CountMoments:
    variance = jnp.maximum(square - mean**2, 0.0)
    skew = (cube - 3 * mean * square + 2 * mean**3) / (variance + 1e-300)
    return CountMoments(mean, variance, jnp.where(variance > 1e-6, skew, 1.0))
