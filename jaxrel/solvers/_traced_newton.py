"""The iteration of `_newton`, driven inside JAX, for use under ``jit`` and ``vmap``.

All is of one problem: a point and a gradient are vectors, and a Hessian is a matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel._tolerances import ACCEPTABLE_GAIN
from jaxrel._typing import Array
from jaxrel.solvers._newton import (
    ITERATIONS,
    STALLED,
    Box,
    Derivatives,
    Solution,
    State,
    advance,
    closing_in,
    conclude,
    differentiate,
    select,
)

_IN_TIME = 60  # iterations from one start in `best_traced`, where other problems may be waiting


def minimize_traced(function: Callable[[Array], Array], start: Array, box: Box) -> Solution:
    """From one start."""

    def iterate(carry: tuple[jax.Array, State]) -> tuple[jax.Array, State]:
        count, state = carry
        return count + 1, advance(state, _derivatives(function, state.trial), box)

    _, state = jax.lax.while_loop(
        lambda carry: ~carry[1].done & (carry[0] < ITERATIONS),
        iterate,
        (jnp.array(0), _before(start)),
    )
    return conclude(state, polish=True)


class Contest(NamedTuple):
    """The outcome of several starts."""

    best: Solution
    lead: Array  # how far the next optimum is behind it, or infinity
    settled: Array  # whether every start came to its end in time
    first: Array  # the value at the first start


class _Progress(NamedTuple):
    place: Array  # among the starts
    steps: Array  # from this start
    idle: Array  # those of them that promised next to nothing
    state: State
    contest: Contest


def best_traced(
    function: Callable[[Array], Array], start_at: Callable[[Array], Array], count: int, box: Box,
    merit: Callable[[Solution], Array],
) -> Contest:  # fmt: skip
    """Follow ``count`` starts in turn, each until it ends or closes in on the best so far.

    One loop serves them all, so that under ``vmap`` no problem waits for another between its starts.
    """

    def iterate(carry: _Progress) -> _Progress:
        place, steps, idle, state, (best, lead, settled, first) = carry
        state = advance(state, _derivatives(function, state.trial), box)
        idle = idle + (state.gain < ACCEPTABLE_GAIN / 10)
        same, late = closing_in(state, best), (idle > STALLED) | (steps >= _IN_TIME)
        ends, end = state.done | same | late, conclude(state, polish=True)
        counts = state.done & ~same
        apart = jnp.abs(end.value - best.value)
        contest = Contest(
            select(counts & (merit(end) < merit(best) - 1e-9), end, best),
            jnp.where(counts & (apart > 1e-6), jnp.minimum(apart, lead), lead),
            settled & (state.done | same | ~late),
            jnp.where(place + steps == 0, state.local.value, first),
        )
        if count > 1:
            state = select(ends, _before(start_at(place + 1)), state)
        return _Progress(place + ends, ~ends * (steps + 1), ~ends * idle, state, contest)

    zero, no, infinity = jnp.array(0.0), jnp.array(False), jnp.array(jnp.inf)
    first = start_at(zero)
    none = Contest(Solution(first, infinity, no, no, 0 * first), infinity, ~no, infinity)
    carry = _Progress(zero, zero, zero, _before(first), none)
    return jax.lax.while_loop(lambda carry: carry.place < count, iterate, carry).contest


def _derivatives(function: Callable[[Array], Array], point: Array) -> Derivatives:
    return differentiate(lambda point: (function(point), None), point)[0]


def _before(start: Array) -> State:
    """A state whose first iteration accepts the start, so that the function is compiled once."""
    blank = Derivatives(
        jnp.array(jnp.inf), jnp.zeros_like(start), jnp.zeros((start.size, start.size))
    )
    zero, one = jnp.array(0.0), jnp.array(1.0)
    return State(start, blank, one, start, 0 * start, one, zero, jnp.array(False))
