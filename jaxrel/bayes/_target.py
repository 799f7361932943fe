"""The log posterior, in coordinates that have no bounds."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import JaxrelError, ModelError, check_choice
from jaxrel._typing import Array, Floats
from jaxrel.bayes._priors import LogNormal, Normal, Prior, Uniform, fields_of, log_density
from jaxrel.data._flat import FlatBatch
from jaxrel.data._series import Series
from jaxrel.models._domains import Faults, Fraction, MeanFaults, Real, in_units
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood

_OUTSIDE = 0.05  # the most of a prior that may lie outside its parameter's domain


@dataclass(frozen=True)
class Target:
    """``settings`` are (parameter, 5): the two ends of its range, and its prior's fields."""

    model: ModelSpec
    families: tuple[type[Prior], ...]

    @property
    def cache_key(self) -> str:
        return f"{self.model.cache_key} {[family.__name__ for family in self.families]}"

    @property
    def is_builtin(self) -> bool:
        return self.model.is_builtin

    def parts(self, series: Series, settings: Array, point: Array) -> tuple[Array, Array, Array]:
        """The log posterior up to a constant, the log-likelihood, and the parameters."""
        params, log_slope = constrained(point, settings[:, 0], settings[:, 1])
        loglik = -Likelihood()._loss(self.model.natural.process_at(params, series))
        prior = sum(log_density(f, params[k], settings[k, 2:]) for k, f in enumerate(self.families))
        return loglik + prior + log_slope.sum(), loglik, params

    def shear(self, series: Series, settings: Array, point: Array) -> Array:
        """The move of the multiplier's coordinate after which the failures expected depend on it alone.

        That takes the bend out of the likelihood's ridge, and a shear changes no volume.
        """
        if not (name := self.model.multiplier):
            return jnp.zeros_like(point)
        place = self.model.layout.row(name)
        params = constrained(point, settings[:, 0], settings[:, 1])[0]
        trials = (jnp.asarray(params).at[place].set(value) for value in (1.0, 2.0))
        once, twice = (self.model.natural.process_at(x, series).log_size() for x in trials)
        shift = jnp.nan_to_num((jnp.log(series.magnitude) - once) * np.log(2) / (twice - once))
        return jnp.zeros_like(point).at[place].set(jnp.clip(shift, -1e4, 1e4))


def constrained(point: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The parameters, and the log of each one's derivative."""
    is_open, is_line = jnp.isinf(high), jnp.isinf(low)
    floor = jnp.where(is_line, 0.0, low)
    width = jnp.where(is_open, 1.0, high - floor)
    rise = jnp.where(
        is_open, jnp.exp(jnp.where(is_line, 0.0, point)), width * jax.nn.sigmoid(point)
    )
    log_slope = jnp.where(is_open, point, jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point))
    return jnp.where(is_line, point, floor + rise), jnp.where(is_line, 0.0, log_slope)


def unconstrained(params: Floats, low: float, high: float) -> Floats:
    log_room = np.where(np.isinf(high), 0, np.log(high - params))
    return np.where(np.isinf(low), params, np.log(params - low) - log_room)


def by_entry(model: ModelSpec, given: Mapping[str, Prior] | None) -> dict[str, Prior]:
    """A prior for an array holds for each of its entries."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise JaxrelError('Give priors by name, as in {"rate": jaxrel.priors.Gamma(3, 40)}.')
    layout = model.layout
    for name in given:
        check_choice(
            f"{model.name} parameter", name, [*model.domains, *layout.entries * layout.has_arrays]
        )
    return {entry: prior for name, prior in given.items() for entry in layout.entries_of(name)}


def completed(
    model: ModelSpec, given: Mapping[str, Prior], batch: FlatBatch, estimates: np.ndarray
) -> list[dict[str, Prior]]:
    """Each series' priors by entry: those given, once checked, and weak ones for the rest."""
    for name, prior in given.items():
        if not isinstance(prior, Prior):
            raise JaxrelError(f"The prior for {name} must be one of jaxrel.priors, not {prior!r}.")
        low, high = _domain(model, name)
        outside = float(1 - prior.cdf(high) + prior.cdf(low))
        if outside > (0 if isinstance(prior, Uniform) else _OUTSIDE + 1e-9):
            raise ModelError(
                f"{prior!r} puts {outside:.0%} of its belief outside the range of {name}, which "
                f"must be {model.layout.scales[name].words}."
            )
    ends, failures = np.where(batch.end > 0, batch.end, 1.0), np.maximum(batch.failures, 1)
    return [
        {
            name: given.get(name) or _about(model, name, best) or _weak(model, name, end, found)
            for name, best in zip(model.layout.entries, own, strict=True)
        }
        for end, found, own in zip(ends, failures, estimates.T, strict=True)
    ]


def settings_of(model: ModelSpec, priors: Mapping[str, Prior], failures: int) -> Floats:
    rows = []
    for name, prior in priors.items():
        (low, high), (least, most) = _domain(model, name), prior.quantile([0.0, 1.0])
        low = max(
            low, least, failures if isinstance(model.layout.domains[name], Faults) else -np.inf
        )
        rows.append([low, min(high, most if most < 1e300 else np.inf), *fields_of(prior)])
    return np.array(rows)


def _domain(model: ModelSpec, name: str) -> tuple[float, float]:
    domain = model.layout.domains[name]
    return model.layout.scales[name].least, 1.0 if isinstance(domain, Fraction) else np.inf


def _about(model: ModelSpec, name: str, estimate: float) -> Prior | None:
    """Where nothing shows a parameter's scale, a very wide prior about its estimate; and else None."""
    scale = model.layout.scales[name]
    if model.can_be_probed or scale.most == 1 or scale.is_total or not np.isfinite(estimate):
        return None
    if scale.least < 0:
        return Normal(estimate, 10 * max(abs(estimate), 1.0))
    return LogNormal(float(np.log(estimate)), 3.0) if estimate > 0 else None


def _weak(model: ModelSpec, name: str, end: np.float64, failures: int) -> Prior:
    """Centred on the scale of the test, and wide enough for the data to decide."""
    domain, dimension = model.layout.domains[name], model.dimensions.get(name)
    period = np.asarray(model.period(np.asarray(end)))
    if isinstance(domain, Fraction):
        return Uniform(0, 1)
    if isinstance(domain, Faults | MeanFaults):
        return LogNormal(np.log(2 * failures), 1.5)
    typical = in_units(domain, 1.0, period)
    if dimension and dimension.kind != "log":
        typical = (
            dimension.scaled(1.0, dict.fromkeys(model.domains, np.ones(())), np.log(period))
            * failures**dimension.count
        )
    if not isinstance(domain, Real):
        return LogNormal(float(np.log(typical)), 1.5 if typical == 1 else 3.0)
    if domain.unit == "log time" or (dimension and dimension.kind == "shift"):
        return Normal(float(typical) - 1, 3.0)
    return Normal(0.0, 3 * float(typical))
