"""An NHPP that is given by its intensity, which may depend on the mean value so far."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Self, cast

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Params
from jaxrel.data._series import Series
from jaxrel.graphs._tools import with_safe_powers
from jaxrel.models._extrapolation import WAITS, failures_to_come
from jaxrel.models._laws import log_of_mass
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import Formula
from jaxrel.solvers import _integration as integration

_STABLE_FROM = 4  # the fineness from which an equation takes implicit steps
_TRUSTED = 1e-3  # the error of a step beyond the test, relative to the failures since its end


@dataclass(frozen=True, eq=False, repr=False)
class IntensityModel(ModelSpec):
    breaks: tuple[float, ...] = ()  # times at which the intensity jumps
    takes_mean: bool = False
    steps: int = 1  # how many times the usual number

    @property
    def fineness(self) -> int | None:
        return self.steps

    def with_fineness(self, fineness: int) -> ModelSpec:
        return self if fineness == self.steps else self.revised(f"steps {fineness}", steps=fineness)

    def as_stiff(self) -> ModelSpec | None:
        return (
            replace(self, steps=_STABLE_FROM)
            if self.takes_mean and self.steps < _STABLE_FROM
            else None
        )


class Intensity(Poisson):
    exchangeable = True
    runs_on_any_clock = True
    not_rising = (
        "has an intensity that is negative, or is 0 throughout, and so a mean that does not rise"
    )
    no_value = (
        "Its intensity may be negative at a failure, or have no integral from 0; or its equation may be "
        "stiff or explode."
    )

    def __init__(self, model: Formula, params: Params, series: Series) -> None:
        super().__init__(model, params, series)
        own, end = cast(IntensityModel, model), jnp.asarray(series.end)
        self._takes_mean, self._looks_beyond = own.takes_mean, True
        self._step_beyond = integration.rosenbrock if own.takes_mean else integration.gauss
        is_explicit = own.takes_mean and own.steps < _STABLE_FROM
        self._step = integration.runge_kutta if is_explicit else self._step_beyond

        def nodes(grid: np.ndarray) -> Array:
            if not own.breaks:
                return end * grid
            return jnp.sort(
                jnp.append(
                    end * grid, jnp.clip(np.array(own.breaks), end * grid[0], end * grid[-1])
                )
            )

        within, beyond = (
            nodes(integration.grid_within(own.steps)),
            nodes(integration.grid_beyond(own.steps)),
        )
        first = integration.first_value(self._rate, within[0])
        self._within = integration.tabulated(self._rate, self._step, within, first)
        self._beyond = integration.tabulated(
            self._rate, self._step_beyond, beyond, self._within.values[-1]
        )

    @classmethod
    def curve(cls, model: Formula, params: Params, t: Array, seen: Array, period: Array) -> Array:
        series = Series(np.zeros(1), np.array(0), np.array(0.0), period)
        return cls(model, params, series).during_test().mean(t)

    def during_test(self) -> Self:
        during = copy.copy(self)
        vars(during).update(_looks_beyond=False)
        return during

    def _rate(self, t: Array, mean: Array) -> Array:
        t, mean = jnp.broadcast_arrays(t, mean)
        given = (t, mean) if self._takes_mean else (t,)
        rate = with_safe_powers(lambda: self.model.function(*given, **self.arguments))
        return jnp.broadcast_to(rate, t.shape)

    def mean(self, t: Array) -> Array:
        """Before the factor."""
        t, end = jnp.asarray(t, dtype=float), self.series.end
        mean = integration.value_at(
            self._rate, self._step, self._within, jnp.where(t > end, end, t)
        )
        if self._looks_beyond:
            later = integration.value_at(self._rate, self._step_beyond, self._beyond, t)
            mean = jnp.where(t > end, later, mean)
        return jnp.where(t > 0, mean, 0.0)

    def log_intensity(self, t: Array) -> Array:
        rate = self._rate(self.just_before(t), self.mean(t))
        return jnp.log(jnp.maximum(rate, 0.0)) + self.log_factor

    def log_masses(self, edges: Array) -> Array:
        masses = jnp.diff(self.mean(edges))
        return log_of_mass(jnp.where(masses < 0, 0.0, masses)) + self.log_factor

    def log_size(self) -> Array:
        before = 0.0 if self.series.start is None else self.during_test().mean(self.series.start)
        return jnp.log(self._within.values[-1] - before) + self.log_factor

    def violation(self) -> Array:
        times, values, _ = self._within
        # No step shows an intensity that turns negative just before the end.
        at_end = self._rate(self.just_before(times[-1]), values[-1]) * times[-1]
        changes = jnp.append(30 * jnp.diff(values), at_end) / values[-1]
        return (jnp.where(changes < -1e-9, changes, 0.0) ** 2).sum()

    def is_valid_until(self, t: Array) -> Array:
        """Until the intensity turns negative, or varies faster than the steps can follow."""
        times, values, errors = self._beyond
        rounding = 1e-9 * values
        is_wrong = (jnp.abs(errors) > _TRUSTED * (values - values[0]) + rounding) | (
            jnp.diff(values, prepend=values[0]) < -rounding
        )
        is_used = jnp.append(times[0], times[:-1]) < jnp.asarray(t)[..., None]
        return ~(is_wrong & is_used).any(axis=-1) & (t <= times[-1])

    def remaining(self) -> Array:
        times, now = self.series.end * (1 + WAITS), self._within.values[-1]
        # A mean that cannot be trusted counts as one that falls, which leaves the limit unknown.
        means = jnp.where(self.is_valid_until(times), self.mean(times), -now)
        means = jnp.where(times <= self._beyond.times[-1], means, jnp.nan)
        return jnp.log(failures_to_come(means, now, may_break_down=False)) + self.log_factor
