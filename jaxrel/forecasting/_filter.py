"""A failure rate that drifts, and its likelihood by an approximate Kalman filter.

The log of the rate is a base plus a burst. The base is a random walk with a slope, the slope reverts
to a long-run decline, and the burst is an Ornstein-Uhlenbeck process about zero. Failures are Poisson
given the rate. Each count updates the normal state by Laplace's method. A growth curve is the same
process with no random steps, so one filter serves both.

Time is in lengths of the log, which ends at 1. A member is one setting of the process, and arrays
have the shape (member,). `filtered` takes counts as (window,), and returns (window, member).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel._typing import Array

_TINY = 1e-12


class Members(NamedTuple):
    """The settings of the process. Variances are of the log rate, per length of the log."""

    level_variance: Array  # of the base's random steps; priors.json stores it under this name
    slope_variance: Array  # about the decline, in the long run
    reversion: Array  # how fast the slope returns to the decline
    decline: Array
    burst_variance: Array
    burst_decay: Array
    first_slope: Array
    first_slope_variance: Array
    # The slope is per unit of a clock that runs as (t + shift)^power, or as its log at power 0.
    shift: Array
    power: Array
    onset: Array  # the rate has the factor t^(onset − 1), as a Weibull density does


class State(NamedTuple):
    """The means of the base, the slope and the burst at a time on the clock, and their covariances."""

    clock: Array
    base: Array
    slope: Array
    burst: Array
    base_base: Array
    base_slope: Array
    base_burst: Array
    slope_slope: Array
    slope_burst: Array
    burst_burst: Array


class Reading(NamedTuple):
    """The log of the mean rate over a window: offset + base + share·burst + noise."""

    offset: Array
    share: Array
    noise_variance: Array

    def mean(self, state: State) -> Array:
        return self.offset + state.base + self.share * state.burst

    def covariances(self, state: State) -> tuple[Array, Array, Array]:
        """With the base, the slope and the burst."""
        return (
            state.base_base + self.share * state.base_burst,
            state.base_slope + self.share * state.slope_burst,
            state.base_burst + self.share * state.burst_burst,
        )

    def variance(self, state: State) -> Array:
        with_base, _, with_burst = self.covariances(state)
        return with_base + self.share * with_burst + self.noise_variance


class Transition(NamedTuple):
    """How much of the slope passes into the base, and how much of slope and burst is kept."""

    carried: Array
    slope_kept: Array
    burst_kept: Array


def clock(members: Members, t: Array) -> Array:
    """A Box-Cox transform of time, with the value 0 and the derivative 1 at the end of the log."""
    scale = 1 + members.shift
    return scale * jnp.expm1(members.power * jnp.log((t + members.shift) / scale)) / members.power


def first_state(members: Members, log_rate: Array) -> State:
    """A vague belief about the start of the log, centred on the log's average rate."""
    zero = jnp.zeros_like(members.shift)
    start, spread = clock(members, zero), members.first_slope_variance
    # For a growth curve the prior is set at t = 0.4, and carried back to the start along the slope.
    back = jnp.where(members.level_variance > 0, 0.0, start - clock(members, zero + 0.4))
    return State(
        start, log_rate + back * members.first_slope, members.first_slope, zero,
        2.0 + back**2 * spread, back * spread, zero, spread, zero, members.burst_variance,
    )  # fmt: skip


def predict(
    members: Members, state: State, start: Array, stop: Array
) -> tuple[State, Reading, Transition]:
    """Carry the belief to the middle of a window, and say how that window's rate depends on it."""
    middle = clock(members, (start + stop) / 2)
    step = jnp.maximum(middle - state.clock, 0.0)
    kept, faded = jnp.exp(-members.reversion * step), jnp.exp(-members.burst_decay * step)
    carried = step / (1 + members.reversion * step * (0.5 + members.reversion * step / 12))
    slope_noise = members.slope_variance * (1 - kept**2)
    base_slope = state.base_slope + carried * state.slope_slope
    moved = State(
        middle,
        state.base + members.decline * step + carried * (state.slope - members.decline),
        members.decline + kept * (state.slope - members.decline),
        faded * state.burst,
        state.base_base
        + carried * (state.base_slope + base_slope)
        + members.level_variance * step
        + slope_noise * step * carried / 3,
        kept * base_slope + slope_noise * carried / 2,
        faded * (state.base_burst + carried * state.slope_burst),
        kept**2 * state.slope_slope + slope_noise,
        kept * faded * state.slope_burst,
        faded**2 * state.burst_burst + members.burst_variance * (1 - faded**2),
    )
    width = jnp.maximum(stop - start, _TINY)
    # A wide window averages bursts out. What is left of them keeps the same mean rate.
    share = 1 / (1 + members.burst_decay * width / 2)
    onset = ((start + width) ** members.onset - (start + _TINY) ** members.onset) / width
    offset = jnp.log(onset / members.onset + _TINY) - members.burst_variance * share / 2
    reading = Reading(offset, share, members.burst_variance * share * (1 - share))
    return moved, reading, Transition(carried, kept, faded)


def observe(state: State, reading: Reading, width: Array, count: Array) -> tuple[State, Array]:
    """The belief after a window's count, and that count's log-likelihood less log(count!).

    Both are by Laplace's method. A window of no width changes nothing.
    """
    prior, variance = reading.mean(state) + jnp.log(width + _TINY), reading.variance(state)
    # At the mode, variance·expected is Wright's omega function of this.
    target = jnp.maximum(jnp.log(variance) + prior + variance * count, -60.0)
    omega = jax.nn.softplus(target)
    omega = omega * (1 - jnp.log1p(omega) / (2 + omega))
    for _ in range(2):
        omega = omega * (1 + target - jnp.log(omega)) / (1 + omega)
    expected = omega / variance
    surprise = count - expected
    loglik = (
        count * (prior + variance * surprise)
        - expected
        - (variance * surprise**2 + jnp.log1p(omega)) / 2
    )
    pull = surprise - omega / (2 * (1 + omega) ** 2)  # to the mean, which lies below the mode
    learnt = expected / (1 + omega)
    base, slope, burst = reading.covariances(state)
    updated = State(
        state.clock,
        state.base + pull * base,
        state.slope + pull * slope,
        state.burst + pull * burst,
        state.base_base - learnt * base * base,
        state.base_slope - learnt * base * slope,
        state.base_burst - learnt * base * burst,
        state.slope_slope - learnt * slope * slope,
        state.slope_burst - learnt * slope * burst,
        state.burst_burst - learnt * burst * burst,
    )
    return updated, loglik


def filtered(members: Members, edges: Array, counts: Array) -> tuple[State, Array]:
    """The belief after each window, and each count's log-likelihood given those before it."""

    def step(state: State, window: tuple[Array, Array, Array]) -> tuple[State, tuple[State, Array]]:
        start, stop, count = window
        moved, reading, _ = predict(members, state, start, stop)
        state, loglik = observe(moved, reading, stop - start, count)
        return state, (state, loglik)

    first = first_state(members, jnp.log(counts.sum() + 0.5))
    return jax.lax.scan(step, first, (edges[:-1], edges[1:], counts))[1]
