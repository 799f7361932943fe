"""Run any NHPP on another clock: testing effort, or one that changes pace."""

from __future__ import annotations

import copy
import dataclasses
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError, check_amounts
from jaxrel._typing import Array, Params
from jaxrel.data import _checks as checks
from jaxrel.data._series import Series
from jaxrel.models._charts import Chart
from jaxrel.models._domains import LOG, Axis, Positive
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import slope


@dataclass(frozen=True, eq=False, repr=False)
class Wrapped(ModelSpec):
    """``clock(t, **own)`` is the inner model's time; ``own`` names the clock's parameters."""

    inner: ModelSpec = field(kw_only=True)
    clock: Callable[..., Array] = field(kw_only=True)
    own: tuple[str, ...] = ()

    def period(self, end: Array) -> Array:
        return end if self.own else self.clock(end)

    @property
    def formula(self) -> ModelSpec:
        return self.inner

    @property
    def fineness(self) -> int | None:
        return self.inner.fineness

    def with_fineness(self, fineness: int) -> ModelSpec:
        inner = self.inner.with_fineness(fineness)
        return self if inner is self.inner else self.revised(f"steps {fineness}", inner=inner)

    def with_formula(self, formula: ModelSpec) -> ModelSpec:
        if formula is self.inner:
            return self
        if self.scanned:
            return with_change_point(formula)
        return _wrapped(formula, "on-effort", self.clock, f"{self.cache_key} {formula.cache_key}")


class Warped(Poisson):
    def __init__(self, model: Wrapped, params: Params, series: Series) -> None:
        self.model, self.series = model, series
        self.own = {name: params[name] for name in model.own}
        self.clock = lambda t: model.clock(t, **self.own)
        domains = {name: d for name, d in model.domains.items() if name not in self.own}
        inner = dataclasses.replace(
            model.inner, domains=domains, multiplier=model.multiplier, dimensions=model.dimensions
        )
        rest = {name: value for name, value in params.items() if name not in self.own}
        self.unscaled = cast(
            Poisson, inner.process(inner, rest, series._replace(end=self.clock(series.end)))
        )
        self.log_factor = 0.0

    @property
    def inner(self) -> Poisson:
        return self.unscaled.scaled(self.log_factor)

    def log_intensity(self, t: Array) -> Array:
        clock, pace = slope(self.clock, t)
        return self.inner.log_intensity(clock) + jnp.log(pace)

    def log_masses(self, edges: Array) -> Array:
        return self.inner.log_masses(self.clock(edges))

    def during_test(self) -> Self:
        during = copy.copy(self)
        during.unscaled = self.unscaled.during_test()
        return during

    def params(self) -> Params:
        return self.inner.params() | self.own

    def log_parameter(self, name: str) -> Array:
        return jnp.log(self.own[name]) if name in self.own else self.inner.log_parameter(name)

    def violation(self) -> Array:
        return self.inner.violation()

    def is_valid_until(self, t: Array) -> Array:
        return self.inner.is_valid_until(self.clock(t))

    def remaining(self) -> Array:
        return self.inner.remaining()


def with_change_point(model: ModelSpec) -> ModelSpec:
    inner = _nhpp(model)
    size = len(inner.chart.axes)

    def clock(t: Array, change_ratio: Array, change_time: Array) -> Array:
        return jnp.where(t > change_time, change_time + change_ratio * (t - change_time), t)

    def to_params(point: Array, series: Series) -> Params:
        own = {"change_ratio": jnp.exp(point[size]), "change_time": jnp.exp(point[size + 1])}
        return inner.chart.to_params(point[:size], series) | own

    starts = [(*start, 0.0, -1.0) for start in inner.chart.starts]
    own = {"change_ratio": Positive(), "change_time": Positive(unit="time")}
    return _wrapped(
        inner, "change-point", clock, f"{inner.cache_key} change-point", domains={**inner.domains, **own},
        custom_chart=Chart((*inner.chart.axes, LOG, Axis(-300.0, 0.0)), to_params, starts),
        own=tuple(own), scanned="change_time", unimodal=False,
    )  # fmt: skip


def on_effort(
    model: ModelSpec,
    times: ArrayLike | None,
    effort: ArrayLike | None,
    weibull: tuple[float, float, float] | None,
) -> ModelSpec:
    if (weibull is None) == (times is None) or (times is None) != (effort is None):
        raise JaxrelError("Give times= and effort=, or else weibull=.")
    if weibull is not None:
        if np.shape(weibull) != (3,) or not check_amounts("weibull", weibull).all():
            raise JaxrelError("weibull is (total, shape, scale), all above 0.")
        total, shape, scale = map(float, weibull)

        def clock(t: Array) -> Array:
            xp = t.__array_namespace__()
            return xp.where(
                t > 0, -total * xp.expm1(-((xp.where(t > 0, t, scale) / scale) ** shape)), 0.0
            )

    else:
        knots = checks.ordered("times", times, strictly=True)
        spent = checks.ordered("effort", effort)
        checks.same_length(times=knots, effort=spent)
        if not spent[-1]:
            raise JaxrelError("The effort is zero throughout.")

        def clock(t: Array) -> Array:
            xp = t.__array_namespace__()
            # Each knot belongs to the stretch before it, as a failure there does.
            within = -xp.interp(-t, -np.append(0, knots)[::-1], -np.append(0, spent)[::-1])
            return xp.where(t > knots[-1], spent[-1] * t / knots[-1], within)

    return _wrapped(_nhpp(model), "on-effort", clock, f"user {uuid.uuid4().hex}")


def _nhpp(found: ModelSpec) -> ModelSpec:
    if not (issubclass(found.process, Poisson) and found.process.runs_on_any_clock):
        raise ModelError(
            f"Only a plain NHPP can run on another clock, and {found.name} is not one."
        )
    return found


def _wrapped(
    inner: ModelSpec, label: str, clock: Callable[..., Array], token: str, **changes: Any
) -> ModelSpec:
    fields: dict[str, Any] = {
        each.name: getattr(inner, each.name) for each in dataclasses.fields(ModelSpec)
    }
    fields.update(name=f"{inner.name}-{label}", process=Warped, custom_chart=inner.chart, edges={})
    fields.update(changes, cache_key=token)
    return Wrapped(**fields, inner=inner, clock=clock)
