"""Models in which the chance of finding a fault in an interval depends on the effort spent in it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import DataError, ModelError
from jaxrel._pickles import old_names
from jaxrel._typing import Array, Params
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import ABSENT, Series
from jaxrel.models._charts import Chart
from jaxrel.models._domains import Axis, Domain, NonNegative, Real, Scale
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import Formula, slope
from jaxrel.models._special import log_cloglog


@dataclass(frozen=True)
class Chance(Domain):
    """A number between 0 and 1, searched by its log-odds."""

    def _scale(self) -> Scale:
        return Scale(
            "between 0 and 1",
            Axis(-300.0, 36.0),
            (-3.0, 0.0, 3.0, 7.0),
            lambda x, _: jax.nn.sigmoid(x),
            lambda value, _: np.log(value / (1 - value)),
            lambda value: (value > 0) & (value < 1),
            logged=True,
            most=1.0,
        )


@dataclass(frozen=True)
class Coefficient(Real):
    """Searched per standard deviation of its covariate, so that the unit changes nothing."""

    column: int = 0

    def _scale(self) -> Scale:
        return replace(
            super()._scale(),
            starts=(0.0,),
            value=lambda x, series: x / _deviation(series, self.column),
            coordinate=lambda value, series: np.asarray(value * _deviation(series, self.column)),
        )


def _deviation(series: Series, column: int) -> Array:
    values = series.covariates[..., column] * series.valid
    mean = values.sum(axis=-1, keepdims=True) / series.size[..., None]
    return (((values - mean) ** 2 * series.valid).sum(axis=-1) / series.size + 1e-300) ** 0.5


class Effort(Poisson):
    """The model's function is the log of a fault's hazard, accumulated over the i-th interval."""

    def __init__(self, model: Formula, params: Params, series: Series) -> None:
        super().__init__(model, params, series._replace(span=ABSENT))
        self.coefficients = {
            name: d for name, d in model.domains.items() if isinstance(d, Coefficient)
        }
        score = sum(
            params[name] * series.covariates[:, d.column] for name, d in self.coefficients.items()
        )
        own = {k: v for k, v in params.items() if k != "faults" and k not in self.coefficients}
        self.log_hazards = model.function(jnp.arange(1.0, series.capacity + 1), score, **own)
        # Without growth the hazards underflow, so they are kept in units of the largest.
        logs = jnp.minimum(self.log_hazards, 6.0)
        self.log_unit = jax.lax.stop_gradient(jnp.where(series.valid, logs, -1e300).max())
        self.unit = jnp.exp(self.log_unit)
        self.hazards = jnp.exp(jnp.minimum(logs - self.log_unit, 100.0))
        self.accumulated: Array = jnp.concatenate([jnp.zeros(1), self.hazards.cumsum()])
        self.log_factor = jnp.log(self.arguments.pop("faults"))

    @staticmethod
    def takes(kind: Kind) -> bool:
        return kind == Kind.COUNTS

    def _accumulated_by(self, t: Array) -> Array:
        """The hazard is level within an interval, and stays as it was in the last."""
        edges = self.series.edges
        row = jnp.clip((edges < t[..., None]).sum(axis=-1) - 1, 0, len(edges) - 2)
        return self.accumulated[row] + self.hazards[row] * (t - edges[row]) / (
            edges[row + 1] - edges[row]
        )

    def log_intensity(self, t: Array) -> Array:
        accumulated, hazard = slope(self._accumulated_by, t)
        return jnp.log(hazard) + self.log_unit - accumulated * self.unit + self.log_factor

    def log_masses(self, edges: Array) -> Array:
        if edges is self.series.edges:
            accumulated, logs = self.accumulated, self.log_hazards
        else:
            accumulated = self._accumulated_by(edges)
            logs = jnp.log(jnp.diff(accumulated)) + self.log_unit
        return log_cloglog(logs) - accumulated[:-1] * self.unit + self.log_factor

    def log_size(self) -> Array:
        whole = jnp.log((self.hazards * self.series.valid).sum()) + self.log_unit
        return log_cloglog(whole) + self.log_factor

    def params(self) -> Params:
        params = {"faults": jnp.exp(self.log_factor), **self.arguments}
        return {name: params[name] for name in self.model.domains}

    def remaining(self) -> Array:
        return self.log_factor - (self.hazards * self.series.valid).sum() * self.unit

    def roughness(self) -> Array:
        terms = [
            (self.arguments[name] * _deviation(self.series, d.column)) ** 2
            for name, d in self.coefficients.items()
        ]
        return jnp.stack(terms).sum()


class EffortModel(ModelSpec):
    """It gains a coefficient for each covariate, under that covariate's name, when it meets data."""

    @property
    def uses_covariates(self) -> bool:
        return True

    def require(self, kind: Kind) -> None:
        if not self.takes(kind):
            raise ModelError(f"{self.name} needs counts with covariates.")

    def bound_to(self, batch: FlatBatch) -> ModelSpec:
        bound = self.with_covariates(batch.covariate_names)
        if batch.covariates is not None and batch.found().any():
            check_columns("covariate", batch.covariate_names, batch.covariates)
        return bound

    def with_covariates(self, names: tuple[str, ...]) -> ModelSpec:
        if not names:
            raise ModelError(
                f"{self.name} needs counts with covariates, the same ones in every series."
            )
        own = {name: d for name, d in self.domains.items() if not isinstance(d, Coefficient)}
        if clash := set(own) & set(names):
            raise DataError(
                f"Rename the covariate {clash.pop()!r}: {self.name} has a parameter of that name."
            )
        domains = own | {name: Coefficient(column=k) for k, name in enumerate(names)}
        if list(domains) == list(self.domains):
            return self
        chart = Chart.of({name: d for name, d in domains.items() if name != "faults"})
        return self.variant(str(names), domains=domains, custom_chart=replace(chart, rugged=True))


def check_columns(what: str, names: Collection[str], table: np.ndarray) -> None:
    """Refuse a column that a constant and the columns before it already account for."""
    centred = table - table.mean(axis=0)
    for place, name in enumerate(names):
        if np.ptp(table[:, place]) <= 1e-12 * np.abs(table[:, place]).max():
            raise DataError(f"The {what} {name!r} is constant, so its effect cannot be estimated.")
        columns = centred[:, : place + 1] / np.linalg.norm(centred[:, : place + 1], axis=0)
        if np.linalg.matrix_rank(columns, tol=1e-8) <= place:
            before = ", ".join(map(repr, list(names)[:place]))
            raise DataError(f"The {what} {name!r} is collinear with {before}; leave one out.")


@dataclass(frozen=True)
class Rise(NonNegative):
    """A formula that holds at 0 itself, so that the search can end there."""

    def _scale(self) -> Scale:
        return replace(super()._scale(), axis=Axis(0.0, 300.0, ("bound", "wall")))


@dataclass(frozen=True)
class Intercept(Real):
    """From an even chance of finding a fault in one interval, down to a remote one."""

    def _scale(self) -> Scale:
        return replace(super()._scale(), starts=(0.0, -1.5, -3.0, -6.0))


globals()["__getattr__"] = old_names(__name__)
