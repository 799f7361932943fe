"""A model: one JAX function and its parameters' domains, as users hold it and as the engine does."""

from __future__ import annotations

import dataclasses
import functools
import math
import pickle
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError
from jaxrel._legacy._states import OldModel, upgraded
from jaxrel._pickles import old_names
from jaxrel._typing import Array
from jaxrel.data._checks import traced
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Series
from jaxrel.models._charts import Chart
from jaxrel.models._dimensions import Dimension
from jaxrel.models._domains import (
    LOG,
    Axis,
    Domain,
    Faults,
    MeanFaults,
    Scale,
    in_units,
    scale_of,
    without_units,
)
from jaxrel.models._layout import Layout
from jaxrel.models._observation import Observation
from jaxrel.models._process import Process


class Model(OldModel):
    """A reliability growth model, as `jaxrel.nhpp`, `jaxrel.markov` and `jaxrel.model` make it.

    Calling it calls the function that defines it.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self._spec = spec

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self._spec.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Model {self.name}({', '.join(self.domains)})>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._spec == spec_of(other)

    def __hash__(self) -> int:
        return hash(self._spec)

    def __reduce__(self) -> tuple[object, ...]:
        return getattr, (self._spec, "public")

    @property
    def name(self) -> str:
        """As it appears in results."""
        return self._spec.name

    @property
    def domains(self) -> Mapping[str, Domain]:
        """Each parameter's domain, by name."""
        return self._spec.domains

    @property
    def summary(self) -> str:
        """The first line of the model's docstring."""
        return (self._spec.function.__doc__ or "").strip().partition("\n")[0]


def spec_of(model: Model) -> ModelSpec:
    return model._spec  # noqa: SLF001


@dataclass(frozen=True, eq=False, repr=False)
class ModelSpec:
    """All that the engine knows of a model. It is never changed; `variant` makes another."""

    name: str
    domains: Mapping[str, Domain]
    function: Callable[..., Any]
    process: type[Process]
    # The parameter that scales the whole hazard. A point is then (log ratio, *chart coordinates),
    # where the ratio is of the failures expected to those seen.
    multiplier: str | None = None
    custom_chart: Chart | None = None
    unimodal: bool = False
    # The simpler model that a fit has become, by which parameters are 0 or infinite.
    edges: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # A time at which the likelihood jumps. It is the last parameter, and the last coordinate.
    scanned: str | None = None
    # The objective that it is fitted by, if that is not maximum likelihood.
    objective: object = None
    # How it is observed, if not in the usual way.
    observation: Observation | None = None
    # Of evaluating it once, relative to a closed formula.
    cost: float = 1.0
    # Names the model among compiled kernels. Only built-in models have the same one in every run.
    cache_key: str = field(default_factory=lambda: f"user {uuid.uuid4().hex}")
    # A plain formula, typed as a paper prints it, has no starts and no care for rounding, so it is guarded and widely searched.
    is_plain_formula: bool = False
    # The rest is what trying such a formula found. These take the place of the domains' units.
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)
    has_units: bool = True  # whether they make it mean the same in any unit of time
    redundant: tuple[str, ...] = ()  # parameters that it can never tell apart
    declared: tuple[str | None] | None = None  # once it has been tried: its author's multiplier

    def __repr__(self) -> str:
        return repr(self.public)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelSpec) and self.cache_key == other.cache_key

    def __hash__(self) -> int:
        return hash(self.cache_key)

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle  # a model holds functions that were made on the spot

        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        return _revive_spec, (type(self), cloudpickle.dumps(fields))

    @functools.cached_property
    def public(self) -> Model:
        return Model(self)

    @property
    def is_builtin(self) -> bool:
        return not self.cache_key.startswith("user ")

    @functools.cached_property
    def scales(self) -> dict[str, Scale]:
        return {name: scale_of(domain) for name, domain in self.domains.items()}

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(self.domains)

    def coordinate_of(self, entry: str) -> int:
        """Its row in a point, for a model that has one coordinate for each entry."""
        return [name for name in self.layout.entries if name != self.multiplier].index(
            entry
        ) + bool(self.multiplier)

    @functools.cached_property
    def free(self) -> dict[str, Domain]:
        """The parameters that the chart gives: all but the multiplier."""
        return {name: d for name, d in self.domains.items() if name != self.multiplier}

    @functools.cached_property
    def chart(self) -> Chart:
        return self.custom_chart or Chart.of(self.free)

    @functools.cached_property
    def axes(self) -> tuple[Axis, ...]:
        return ((LOG,) if self.multiplier else ()) + self.chart.axes

    @property
    def fault_count(self) -> str | None:
        """The parameter that counts the faults, if the hazard stops when they are all found."""
        return next((name for name, d in self.domains.items() if isinstance(d, Faults)), None)

    def takes(self, kind: Kind) -> bool:
        return self.process.takes(kind) and (not self.observation or self.observation.takes(kind))

    def require(self, kind: Kind) -> None:
        if self.observation and not self.observation.takes(kind):
            advice = " Count the failures in intervals first." * self.observation.takes(Kind.COUNTS)
            raise ModelError(f"{self.name} cannot take {kind.name.lower()}.{advice}")
        if not self.takes(kind):
            raise ModelError(
                f"{self.name} needs the time of each failure, and cannot take counts. "
                "The parametric NHPP models can, and so can jelinski-moranda and littlewood."
            )

    def observed_by(self, observation: Observation) -> Self:
        """The same process under another likelihood, whose own parameters come last."""
        own, function = dict(observation.domains), self.function

        @functools.wraps(function)
        def without_own(*clock: Array, **params: Array) -> object:
            return function(*clock, **{name: params[name] for name in params if name not in own})

        key = self.cache_key if observation.is_builtin else f"user {uuid.uuid4().hex}"
        return dataclasses.replace(
            self, name=f"{self.name}-{observation.name}", domains={**self.domains, **own},
            function=without_own, observation=observation, unimodal=False, edges={},
            custom_chart=self.custom_chart and self.custom_chart.followed_by(Chart.of(own)),
            cache_key=f"{key} {observation.name}",
        )  # fmt: skip

    @property
    def uses_covariates(self) -> bool:
        return False

    @property
    def formula(self) -> ModelSpec:
        """The model that its author wrote, without any other clock that it has been put on."""
        return self

    def with_formula(self, formula: ModelSpec) -> ModelSpec:
        """The same, with that model in other coordinates."""
        return formula

    def bound_to(self, batch: FlatBatch) -> ModelSpec:
        """The model for a given batch, if its parameters depend on the batch's columns."""
        return self

    def with_covariates(self, names: tuple[str, ...]) -> ModelSpec:
        """The same, given only the columns' names."""
        return self

    def with_columns(self, names: tuple[str, ...]) -> ModelSpec:
        """The same model, told what the data's covariates are called."""
        return self

    def prepared(self, batch: FlatBatch) -> FlatBatch:
        """The batch, set to give its series whatever else this model reads."""
        return batch

    @property
    def memory_size(self) -> int:
        """How many numbers its hazard's state has."""
        return 0

    @property
    def fineness(self) -> int | None:
        """How many times the usual steps its mean value is integrated in; None for a closed form."""
        return None

    def with_fineness(self, fineness: int) -> ModelSpec:
        return self

    def as_stiff(self) -> ModelSpec | None:
        """The same, to be solved in steps that stay stable, if it is an equation whose steps may not."""
        return None

    @property
    def has_likelihood(self) -> bool:
        """A user's own loss has none."""
        return self.process.has_hazard or self.objective is None

    @property
    def can_be_probed(self) -> bool:
        """Whether trying its formula can show how each parameter scales with time and with the failures."""
        return self.process.has_hazard and not self.layout.has_arrays

    def require_hazard(self, what: str) -> None:
        if not self.process.has_hazard:
            raise ModelError(
                f"{self.name} is written as terms to sum, which say nothing of the failures to come, so it "
                f"has no {what}. Write its mean or its intensity under jaxrel.nhpp, or its hazard under "
                "jaxrel.markov. For a function of its parameters, use fit.interval."
            )

    def period(self, end: Array) -> Array:
        """The length of the test, on the clock that the parameters' units refer to."""
        return end

    def variant(self, tag: str, **changes: Any) -> Self:
        return dataclasses.replace(self, cache_key=f"{self.cache_key} {tag}", **changes)

    def revised(self, tag: str, **changes: object) -> Self:
        """A variant that is still the same model to its user."""
        other = self.variant(tag, **changes)
        vars(other).update(public=self.public)
        vars(other).update({name: kept for name, kept in vars(self).items() if name == "examiner"})
        return other

    def plain(self, keep_multiplier: bool) -> Self:
        """The same model with one coordinate a parameter, so that some can be held fixed."""
        if self.custom_chart is None and (keep_multiplier or not self.multiplier):
            return self
        multiplier = self.multiplier if keep_multiplier else None
        return self.variant(
            f"plain {multiplier}", custom_chart=None, multiplier=multiplier, unimodal=False
        )

    def can_keep_chart(self, fixed: Collection[str]) -> bool:
        """Whether the fixed parameters are just a total of faults that the chart does not give."""
        first = next(iter(self.domains))
        is_total = isinstance(self.domains[first], MeanFaults) and self.process.exchangeable
        return bool(self.custom_chart) and is_total and list(fixed) == [self.multiplier] == [first]

    def holding(self, fixed: Collection[str], keeps_chart: bool = False) -> Self:
        """The same model in coordinates of which those of the ``fixed`` parameters stay constant."""
        if keeps_chart and self.can_keep_chart(fixed):
            name = str(self.multiplier)
            total = dataclasses.replace(Chart.of({name: self.domains[name]}), starts=[(0.0,)])
            chart = total.followed_by(self.chart)
            return self.variant(
                f"given {name}", custom_chart=chart, multiplier=None, unimodal=False
            )
        scaling = {self.multiplier, *(name for name, d in self.dimensions.items() if d.count)}
        plain = self.plain(keep_multiplier=scaling.isdisjoint(fixed))
        if not (loose := [name for name, d in self.dimensions.items() if d.per and name in fixed]):
            return plain
        return plain.variant(
            f"holding {loose}", dimensions={**self.dimensions, **dict.fromkeys(loose, Dimension())}
        )

    def unit_free(self, name: str, value: np.ndarray, series: Series) -> np.ndarray:
        """A fixed parameter's value with time in test periods, on the host."""
        period, domain = np.asarray(self.period(series.end)), self.layout.domains[name]
        if dimension := self.dimensions.get(name):
            per_period = dimension.scaled(value, {}, -np.log(period))
            return np.asarray(per_period / series.magnitude**dimension.count)
        return without_units(domain, value, period)

    @functools.cached_property
    def natural(self) -> Self:
        """The same model with the parameters themselves as coordinates."""
        layout = self.layout
        chart = Chart((Axis(-math.inf, math.inf),) * len(layout), lambda x, _: layout.named(x), [])
        unitless = {name: dataclasses.replace(d, unit=None) for name, d in self.domains.items()}
        plain = self.variant("natural", multiplier=None, dimensions={}, is_plain_formula=False)
        return dataclasses.replace(plain, domains=unitless, custom_chart=chart)

    def shape_at(self, coordinates: Array, series: Series) -> Process:
        """The process at some chart coordinates, before its multiplier is set."""
        values, period = self.chart.to_params(coordinates, series), self.period(series.end)
        params = {name: in_units(d, values[name], period) for name, d in self.free.items()}
        for name, dimension in self.dimensions.items():
            # With a multiplier, counts are relative to it until it is set.
            count = 1.0 if self.multiplier else series.magnitude**dimension.count
            params[name] = count * dimension.scaled(values.get(name, 1.0), values, jnp.log(period))
        return self.process(self, params, series)

    def process_at(self, point: Array, series: Series) -> Process:
        if not self.multiplier:
            return self.shape_at(point, series)
        process = self.shape_at(point[1:], series)
        return process.scaled(point[0] + jnp.log(series.magnitude) - process.log_size())

    def params_at(self, point: Array, series: Series) -> Array:
        """The parameters at a point, as a vector of their entries."""
        return self.layout.flat(self.process_at(point, series).params())

    def checked(
        self, params: Mapping[str, ArrayLike], complete: bool = True
    ) -> dict[str, np.ndarray]:
        """The values by entry. It refuses any that are unknown, missing or outside their domain."""
        values = self.layout.by_entry(params, self.name)
        missing = dict.fromkeys(
            name for entry, name in self.layout.owners.items() if entry not in values
        )
        if complete and missing:
            raise JaxrelError(f"{self.name} needs a value for {' and '.join(missing)}.")
        for entry, value in values.items():
            if traced(value):
                continue
            scale = self.layout.scales[entry]
            endless = (value == np.inf) & (not complete and entry == self.fault_count)
            if (bad := ~(scale.contains(value) | endless)).any():
                raise JaxrelError(
                    f"{entry} is {value[bad][0]:g}, but must be a finite number, {scale.words}."
                )
        return values


def loads_in_double(payload: bytes) -> Any:
    """Unpickle without rounding the float64 JAX arrays that a user's function may refer to."""
    with jax.enable_x64(True):
        return pickle.loads(payload)


def _revive_spec(cls: type[ModelSpec], fields: bytes) -> ModelSpec:
    return cls(**upgraded(object.__new__(cls), loads_in_double(fields)))


globals()["__getattr__"] = old_names(__name__)
