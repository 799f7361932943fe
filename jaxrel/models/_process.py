"""A model at given parameters, beside its data: a counting process.

Likelihoods, least squares, forecasts and the simulator ask a process for its hazard and its
cumulative hazard, and never which model it is.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp

from jaxrel._errors import ModelError
from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows, Series
from jaxrel.models._dimensions import Dimension
from jaxrel.models._domains import Domain, Scale, in_units
from jaxrel.models._laws import Share
from jaxrel.models._layout import Layout

Tree = TypeVar("Tree")


class Formula(Protocol):
    """What a process needs of its model."""

    @property
    def name(self) -> str: ...
    @property
    def domains(self) -> Mapping[str, Domain]: ...
    @property
    def scales(self) -> Mapping[str, Scale]: ...
    @property
    def layout(self) -> Layout: ...
    @property
    def function(self) -> Callable[..., Any]: ...
    @property
    def multiplier(self) -> str | None: ...
    @property
    def fault_count(self) -> str | None: ...
    @property
    def is_plain_formula(self) -> bool: ...
    @property
    def is_builtin(self) -> bool: ...
    @property
    def dimensions(self) -> Mapping[str, Dimension]: ...


class HistoryState(NamedTuple):
    """A time in a history: the failures so far, and when the latest came."""

    time: Scalar
    seen: Scalar
    last: Scalar

    @classmethod
    def before(cls, rows: Rows) -> HistoryState:
        """As each row begins."""
        return cls(rows.start, rows.seen, rows.start)


class CountMoments(NamedTuple):
    """A count's mean, variance, and skew: its third central moment over its variance."""

    mean: Array
    variance: Array
    skew: Scalar

    def chance_of_several(self, k: int, some: Array) -> Array:
        """Of at least k, given the chance of ``some``, by Katz's recursion.

        That is exact for a count that is binomial, Poisson or negative binomial.
        """
        mean, variance = (jnp.where(moment > 1e100, 1e100, moment) for moment in self[:2])
        mean = mean + 1e-300
        share = jnp.minimum(1 - (variance + 1e-300) / mean, 1 - 1e-15)
        small = jnp.abs(share) < 1e-6
        safe = jnp.where(small, 0.5, share)
        log_none = mean * jnp.where(small, -1 - share / 2, jnp.log1p(-safe) / safe)
        j = jnp.arange(k - 1.0)
        steps = jnp.log(jnp.maximum(mean - j * share, 1e-300) / ((j + 1) * (1 - share)))
        between = jnp.exp(log_none + jnp.cumsum(steps)).sum()
        return some * jnp.clip(1 + between / jnp.expm1(log_none), 0.0, 1.0)


def slope(function: Callable[[Array], Tree], at: Scalar) -> tuple[Tree, Tree]:
    """An elementwise function's value and derivative."""
    at = jnp.asarray(at, dtype=float)
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


class Process:
    """The hazard is the model's function's, times ``exp(log_factor)``."""

    # Whether quantities that cannot be 0 are best handled as logs, because they can be huge.
    logged = False
    # Whether the likelihood sums one function of each failure's time, whatever came before it.
    exchangeable = False
    # Whether the hazard depends on the time alone. Such a process has `log_masses`, and may start late.
    is_poisson = False
    # Whether the hazard is (faults − i) times that of one fault.
    has_independent_faults = False
    # Whether the hazard depends on the time since the latest failure.
    restarts_clock = False
    # Whether the hazard depends on a state that the gaps so far have built up.
    remembers = False
    # Whether what lies beyond the next failure is found by simulation.
    simulates = False
    # Whether it works through padding too, so that data should be padded as little as they can be.
    reads_every_row = False
    # Whether it has a hazard at all. A user's bare likelihood has none.
    has_hazard = True
    # What is wrong with its function, if its cumulative hazard does not rise.
    not_rising = "is not increasing in time, as a cumulative must be"
    # The likely cause, if it has no value at any start.
    no_value = ""
    # The likely cause, if a search ends where it could still gain.
    still_rising = (
        "The likelihood was still rising where rounding error in the formula ended the search. Write "
        "it with expm1 or log1p, or return one of jaxrel.laws."
    )

    def __init__(self, model: Formula, params: Params, series: Series) -> None:
        self.model, self.series = model, series
        self.arguments = dict(params)
        self.log_factor: Scalar = 0.0
        if name := model.multiplier:
            self.arguments.setdefault(name, in_units(model.domains[name], 1.0, series.end))
            # A function that takes **parameters may rely on their order.
            self.arguments = {k: self.arguments[k] for k in model.domains if k in self.arguments}

    @staticmethod
    def takes(kind: Kind) -> bool:
        return kind == Kind.TIMES

    @classmethod
    def curve(
        cls, model: Formula, params: Params, t: Array, seen: Array, period: Array
    ) -> Array | Share:
        """The cumulative hazard at trial values, in a test of length ``period``, for `Probe`."""
        return model.function(t, **params)

    @property
    def has_costly_masses(self) -> bool:
        """Whether its mean in an interval costs far more than quadrature does, by `log_masses_by_nodes`."""
        return False

    def during_test(self) -> Self:
        """The same, for times up to the end alone, if that is cheaper."""
        return self

    def memory(self, seen: Scalar) -> Array:
        """The state after so many of the series' failures, as a vector."""
        return jnp.zeros(0)

    def memory_after(self, memory: Array, gap: Array) -> Array:
        return memory

    def remembering(self, memory: Array) -> Self:
        """The same in this state, whatever its series' failures were."""
        return self

    @property
    def now(self) -> HistoryState:
        return HistoryState(self.series.end, self.series.failures, self.series.last)

    def just_before(self, t: Array) -> Array:
        """Where a user's hazard jumps, a failure belongs to the stretch that it ends."""
        return t if self.model.is_builtin else t * (1 - 1e-14)

    def scaled(self, log_factor: Scalar) -> Self:
        scaled = copy.copy(self)
        scaled.log_factor = self.log_factor + log_factor
        return scaled

    def params(self) -> Params:
        """The parameters, with the factor folded into the multiplier."""
        params = dict(self.arguments)
        if self.model.multiplier in self.model.dimensions:
            for key, dimension in self.model.dimensions.items():
                if dimension.count:
                    params[key] = params[key] * jnp.exp(dimension.count * self.log_factor)
        elif name := self.model.multiplier:
            # The hazard goes as a power of the multiplier; doubling it shows which.
            doubled = copy.copy(self)
            doubled.arguments = params | {name: 2 * params[name]}
            power = (doubled.log_size() - self.log_size()) / jnp.log(2.0)
            params[name] = params[name] * jnp.exp(self.log_factor / power)
        return {name: params[name] for name in self.model.domains}

    def log_parameter(self, name: str) -> Array:
        return jnp.log(self.params()[name])

    def violation(self) -> Array:
        """How far a typed formula is from valid over the test, or 0 where it is valid."""
        return jnp.zeros(())

    def is_valid_until(self, t: Array) -> Array:
        """Whether the formula still is a model at this time. Where it is not, a forecast is unknown."""
        return jnp.array(True)

    def roughness(self) -> Array:
        """What a ridge penalty acts on."""
        raise ModelError(f"A ridge penalty acts on covariates, and {self.model.name} has none.")

    def log_size(self) -> Array:
        """The log of roughly how many failures the test period should hold."""
        raise NotImplementedError

    def log_hazard(self, at: HistoryState) -> Array:
        raise NotImplementedError

    def total_log_hazard(self) -> Array:
        """The sum of the log hazards at the failures, whose times are exact."""
        return self.series.total(
            lambda rows: self.log_hazard(HistoryState(rows.stop, rows.seen, rows.start))
        )

    def exposure(self, since: HistoryState, wait: Array) -> Array:
        """The hazard accumulated while ``wait`` passes without a failure."""
        raise NotImplementedError

    def log_compensator(self) -> Array:
        """The log of the hazard accumulated over the whole history."""
        raise NotImplementedError

    def mean_gap(self, since: HistoryState) -> Array:
        """The mean time to failure: one over the hazard, which is exact while that is constant.

        A hazard can be 0 or infinite at time 0, so the first gap takes it from its middle.
        """
        first = self.series.edges[1]
        early = jnp.where(first > 0, first, self.series.end / self.series.failures) / 2
        at = since._replace(time=jnp.where(since.time > 0, since.time, early))
        return jnp.exp(-self.log_hazard(at))

    def count(self, since: HistoryState, wait: Array) -> CountMoments:
        """The number of failures in the next ``wait``."""
        raise NotImplementedError

    def chance_of_several(self, k: int, within: Array) -> Array:
        """The chance of at least ``k`` more failures ``within`` this time, for a k of 2 or more."""
        some = -jnp.expm1(-self.exposure(self.now, within))
        return self.count(self.now, within).chance_of_several(k, some)

    def intensity(self, since: HistoryState, wait: Array) -> Array:
        """The hazard expected after ``wait``, with failures and fixes going on meanwhile."""
        raise NotImplementedError

    def mission_exposure(self, wait: Array, mission: Array) -> Array:
        """Minus the log chance that a mission which starts after ``wait`` has no failure."""
        raise NotImplementedError

    def remaining(self) -> Array:
        """The faults left, as a log if ``logged``."""
        raise NotImplementedError
