"""A hazard that depends on a state, which each gap updates: self-excitation, or imperfect repair.

The likelihood is exact, from one scan over the gaps. So is all that concerns the next failure alone.
Forecasts beyond it are simulated, by `jaxrel.models._paths`.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel._errors import ModelError
from jaxrel._precision import double_precision
from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._series import Series
from jaxrel.graphs._tools import with_safe_powers
from jaxrel.models._markov import Renewing
from jaxrel.models._model import ModelSpec
from jaxrel.models._next_failures import Ahead
from jaxrel.models._paths import simulated
from jaxrel.models._process import CountMoments, Formula, HistoryState

_TRIAL_GAPS = np.array([0.11, 0.02, 0.23, 0.06])  # in test lengths, for trying a formula
_FOR_EVER = 1e30  # test lengths


@dataclass(frozen=True, eq=False, repr=False)
class MemoryModel(ModelSpec):
    after: Callable[..., object] = field(kw_only=True)
    initial: object = (
        0.0  # numbers in any container, or a function of the parameters that gives them
    )
    restarts: bool = True  # whether its function's time runs from the latest failure

    def first_state(self, params: Params) -> tuple[Array, Callable[[jax.Array], object]]:
        """As a vector, with the function that gives such a vector the user's form."""
        state = self.initial(**params) if callable(self.initial) else self.initial
        return ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), state))

    @property
    def memory_size(self) -> int:
        with double_precision():
            params = self.layout.named(np.ones(len(self.layout)))
            return jax.eval_shape(lambda: self.first_state(params)[0]).size


class Remembering(Renewing):
    """The model's function takes the state where another Markov model's takes the count."""

    remembers = simulates = True
    reads_every_row = True

    def __init__(self, model: Formula, params: Params, series: Series) -> None:
        super().__init__(model, params, series)
        self._own = cast(MemoryModel, model)
        first, self._unflattened = self._own.first_state(self.arguments)

        def advance(memory: Array, gap: Array) -> tuple[Array, Array]:
            return (self.memory_after(memory, gap),) * 2

        later = jax.lax.scan(advance, first, jnp.diff(series.edges))[1]
        self._memories, self._given = jnp.vstack([first, later]), cast(Array | None, None)

    @classmethod
    def curve(cls, model: Formula, params: Params, t: Array, seen: Array, period: Array) -> Array:
        edges, size = period * np.append(0, _TRIAL_GAPS.cumsum()), np.array(len(_TRIAL_GAPS))
        process = cls(model, params, Series(edges, size, 1.0 * size, period))
        seen = jnp.minimum(seen, size)
        if cast(MemoryModel, model).restarts:
            return process.cumulative(t, seen)
        last = edges[seen.astype(jnp.int32)]
        return process.exposure(HistoryState(last, seen, last), t)

    def during_test(self) -> Self:
        """It still knows all about the next failure."""
        during = copy.copy(self)
        during.simulates = False
        return during

    def memory(self, seen: Scalar) -> Array:
        return (
            self._memories[jnp.asarray(seen).astype(jnp.int32)]
            if self._given is None
            else self._given
        )

    def memory_after(self, memory: Array, gap: Array) -> Array:
        state = self._unflattened(jnp.asarray(memory))
        after = ravel_pytree(
            with_safe_powers(lambda: self._own.after(state, gap, **self.arguments))
        )[0]
        if after.shape != memory.shape:
            raise ModelError(
                f"In {self.model.name}, after= returns {after.size} numbers, but initial= has {memory.size}."
            )
        return after.astype(float)

    def remembering(self, memory: Array) -> Self:
        other = copy.copy(self)
        vars(other).update(_given=memory)
        return other

    def cumulative(self, t: Array, seen: Scalar) -> Array:
        def one(t: Array, seen: Array) -> Array:
            state = self._unflattened(jnp.asarray(self.memory(seen)))
            return with_safe_powers(lambda: self.model.function(t, state, **self.arguments))

        return jnp.vectorize(one)(t, seen) * jnp.exp(self.log_factor)

    def clock(self, at: HistoryState) -> Scalar:
        return at.time - at.last if self._own.restarts else at.time

    def log_size(self) -> Array:
        return self.log_compensator()

    def _ahead(self, since: HistoryState, wait: Array, mission: Scalar = 0.0) -> Ahead:
        if not self.simulates:
            unknown = jnp.full((), jnp.nan)
            return Ahead(CountMoments(unknown, unknown, unknown), unknown, unknown)
        return simulated(self, since, wait, mission)[0]

    def chance_of_several(self, k: int, within: Array) -> Array:
        return simulated(self, self.now, within, 0.0, k)[1]

    def remaining(self) -> Array:
        end, name = self.series.end, self.model.fault_count
        if name:
            return self.arguments[name] - self.series.failures
        if not self.model.is_builtin:  # a hazard that lasts now may die away after more failures
            return self.count(self.now, _FOR_EVER * end).mean
        far, farther = (self.exposure(self.now, end * factor) for factor in (1e15, _FOR_EVER))
        dies_away = farther < far * (1 + 1e-6)
        return jnp.where(dies_away, self.count(self.now, dies_away * _FOR_EVER * end).mean, jnp.inf)
