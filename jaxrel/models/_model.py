"""A model: one JAX function, its parameters' domains, and a chart to search in."""

from __future__ import annotations

import dataclasses
import functools
import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import JaxrelError, ModelError, unknown
from jaxrel._typing import Array, Params
from jaxrel.data._checks import traced
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.models._charts import Chart
from jaxrel.models._domains import LOG, Axis, Domain, Faults

if TYPE_CHECKING:
    from jaxrel.models._process import Process


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A reliability growth model, as `jaxrel.nhpp` and `jaxrel.markov` make it.

    Calling it calls the function that defines it.

    Attributes:
        name: As it appears in results.
        domains: Each parameter's domain, by name.
    """

    name: str
    domains: Mapping[str, Domain]
    _function: Callable[..., Any]
    _process: type[Process]
    # The parameter that scales the whole hazard. A point is then (log level, *chart coordinates).
    _multiplier: str | None = None
    _custom_chart: Chart | None = None
    _unimodal: bool = False
    # The simpler model that a fit has become, by which parameters are 0 or infinite.
    _edges: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # A time at which the likelihood jumps. It is the last parameter, and the last coordinate.
    _scanned: str | None = None
    # What it is fitted by, if not by maximum likelihood.
    _objective: Any = None
    # Of evaluating it once, relative to a closed formula.
    _cost: float = 1.0
    # Names the model among compiled kernels. Only built-in models have the same one in every run.
    _token: str = field(default_factory=lambda: f"user {uuid.uuid4().hex}")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Model {self.name}({', '.join(self.domains)})>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._token == other._token

    def __hash__(self) -> int:
        return hash(self._token)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        from jaxrel.models._registry import BUILT_IN, find_model

        if BUILT_IN.get(self.name) == self:
            return find_model, (self.name,)
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        return _revive, (type(self), cloudpickle.dumps(fields))

    @property
    def summary(self) -> str:
        """The first line of the model's docstring."""
        return (self._function.__doc__ or "").strip().partition("\n")[0]

    @functools.cached_property
    def _free(self) -> dict[str, Domain]:
        return {name: d for name, d in self.domains.items() if name != self._multiplier}

    @functools.cached_property
    def _chart(self) -> Chart:
        return self._custom_chart or Chart.of(self._free)

    @functools.cached_property
    def _axes(self) -> tuple[Axis, ...]:
        return ((LOG,) if self._multiplier else ()) + self._chart.axes

    @property
    def _fault_count(self) -> str | None:
        """The parameter that counts the faults, if the hazard stops when they are all found."""
        return next((name for name, d in self.domains.items() if isinstance(d, Faults)), None)

    def _takes(self, kind: Kind) -> bool:
        return self._process.takes(kind)

    def _require(self, kind: Kind) -> None:
        if not self._takes(kind):
            raise ModelError(
                f"{self.name} needs the time of each failure, and cannot take counts. "
                "The parametric NHPP models can, and so can jelinski-moranda and littlewood."
            )

    def _bound_to(self, data: Any) -> Model:
        """The model for a given history or batch, if its parameters depend on their columns."""
        return self

    def _period(self, end: Array) -> Array:
        """The length of the test, on the clock that the parameters' units refer to."""
        return end

    def _variant(self, tag: str, **changes: Any) -> Self:
        return dataclasses.replace(self, _token=f"{self._token} {tag}", **changes)

    def _plain(self, keep_multiplier: bool) -> Self:
        """The same model with one coordinate a parameter, so that some can be held fixed."""
        if self._custom_chart is None and (keep_multiplier or not self._multiplier):
            return self
        multiplier = self._multiplier if keep_multiplier else None
        return self._variant(
            f"plain {multiplier}", _custom_chart=None, _multiplier=multiplier, _unimodal=False
        )

    @functools.cached_property
    def _natural(self) -> Self:
        """The same model with the parameters themselves as coordinates."""
        names = list(self.domains)
        chart = Chart(
            (Axis(-math.inf, math.inf),) * len(names),
            lambda point, series: dict(zip(names, point, strict=True)),
            [],
        )
        unitless = {name: dataclasses.replace(d, unit=None) for name, d in self.domains.items()}
        return self._variant("natural", domains=unitless, _custom_chart=chart, _multiplier=None)

    def _shape(self, coordinates: Array, series: Series) -> Process:
        """The process at some chart coordinates, before its level is set."""
        values = self._chart.to_params(coordinates, series)
        params = {
            name: d._in_units(values[name], self._period(series.end))
            for name, d in self._free.items()
        }
        return self._process(self, params, series)

    def _at(self, point: Array, series: Series) -> Process:
        if not self._multiplier:
            return self._shape(point, series)
        process = self._shape(point[1:], series)
        return process.scaled(point[0] + jnp.log(series.failures) - process.log_size())

    def _checked(self, params: Mapping[str, Any], complete: bool = True) -> Params:
        """Refuse parameters that are unknown, missing or outside their domain."""
        if not isinstance(params, Mapping):
            raise JaxrelError(
                f"Give parameters by name, as a mapping of {', '.join(self.domains)}."
            )
        for name in params:
            if name not in self.domains:
                raise JaxrelError(unknown(f"{self.name} parameter", name, self.domains))
        if complete and (missing := [name for name in self.domains if name not in params]):
            raise JaxrelError(f"{self.name} needs a value for {' and '.join(missing)}.")
        checked = {name: params[name] for name in self.domains if name in params}
        for name, value in checked.items():
            if traced(value):
                continue
            try:
                checked[name] = value = np.asarray(value, dtype=float)
            except (TypeError, ValueError):
                raise JaxrelError(f"{name} is {value!r}, which is not a number.") from None
            domain = self.domains[name]
            endless = (value == np.inf) & (not complete and isinstance(domain, Faults))
            if (bad := ~(domain._contains(value) | endless)).any():
                raise JaxrelError(
                    f"{name} is {value[bad][0]:g}, but must be a finite number, {domain._words}."
                )
        return checked


def _revive(cls: type[Model], fields: bytes) -> Model:
    import cloudpickle

    return cls(**cloudpickle.loads(fields))
