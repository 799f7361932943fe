"""Barghout's kernel NHPP: the intensity is a smoothed copy of the failures so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Rows
from jaxrel.models._charts import Chart
from jaxrel.models._domains import Axis, Positive
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import Process, slope
from jaxrel.objectives._objective import Objective

# The coordinate is log(1 + 1/bandwidth), so that a kernel as good as flat is a near face. The
# leave-one-out likelihood has several maxima, so the search begins from a grid.
_CHART = Chart(
    (Axis(1e-4, 14.0, ("bound", "wall")),),
    lambda point, _: {"bandwidth": 1 / jnp.expm1(point[0])},
    [(start,) for start in np.logaddexp(0, np.linspace(-1.0, 6.0, 11))],
)


def kernel_model(
    cdf: Callable[[Array], Array], *, adaptive: bool = False, log_time: bool = False
) -> Model:
    """A kernel NHPP predictor, with parameters ``faults`` and ``bandwidth``.

    Args:
        cdf: The standard kernel's distribution function, in JAX.
        adaptive: Widen the kernels where failures are sparse, by the square-root law.
        log_time: Smooth the log of the time.

    Examples:
        >>> import jax
        >>> print(list(jr.kernel_model(jax.nn.sigmoid).domains))
        ['faults', 'bandwidth']
    """
    with double_precision():
        values = np.asarray(jax.jit(cdf)(np.array([-1e9, -1.0, 0.5, 1e9])))
    if not (np.allclose(values[[0, -1]], [0, 1], atol=1e-6) and (np.diff(values) >= 0).all()):
        raise ModelError("A kernel is given by its distribution function, which rises from 0 to 1.")
    return _model(f"kernel-{getattr(cdf, '__name__', 'own')}", cdf, adaptive, log_time).public


def _model(
    name: str,
    cdf: Callable[[Array], Array],
    adaptive: bool = False,
    log_time: bool = False,
    cache_key: str | None = None,
) -> ModelSpec:
    def found_by(t: Array, centre: Array, bandwidth: Array) -> Array:
        if not log_time:
            return cdf((t - centre) / bandwidth)
        return jnp.where(t > 0, cdf(jnp.log(jnp.where(t > 0, t, 1.0) / centre) / bandwidth), 0.0)

    found_by.__doc__ = cdf.__doc__
    domains = {"faults": Positive(), "bandwidth": Positive(unit=None if log_time else "time")}
    objective = LeaveOneOut(adaptive)
    model = ModelSpec(name, domains, found_by, Smoothed, "faults", _CHART, objective=objective)
    return replace(model, cache_key=cache_key) if cache_key else model


class Smoothed(Poisson):
    @staticmethod
    def takes(kind: Kind) -> bool:
        return kind == Kind.TIMES

    def found_by(self, t: Array, rows: Rows) -> Array:
        """The distribution function of the kernel on each of ``rows``."""
        factors = 1.0 if rows.weights is None else jnp.where(rows.weights > 0, rows.weights, 1.0)
        return self.model.function(t, rows.stop, self.arguments["bandwidth"] * factors)

    def density(self, t: Array, rows: Rows) -> Array:
        return slope(lambda t: self.found_by(t[..., None], rows), t)[1]

    def log_each(self) -> Array:
        return jnp.log(self.arguments["faults"] / self.series.failures) + self.log_factor

    def log_intensity(self, t: Array) -> Array:
        return jnp.log(self.series.total(lambda rows: self.density(t, rows))) + self.log_each()

    def log_masses(self, edges: Array) -> Array:
        masses = self.series.total(
            lambda rows: jnp.diff(self.found_by(edges[:, None], rows), axis=0)
        )
        return jnp.log(masses) + self.log_each()

    def remaining(self) -> Array:
        left = self.series.total(lambda rows: 1 - self.found_by(self.series.end, rows))
        return jnp.log(left) + self.log_each()


@dataclass(frozen=True)
class LeaveOneOut(Objective):
    """Each gap's likelihood under the kernels of all the other failures.

    Sums run tile by tile, so no n × n array is ever held.
    """

    adaptive: bool = False
    _name = "leave-one-out likelihood"
    _rugged = True

    def _concentrates(self, model: ModelSpec, kind: Kind) -> bool:
        return True

    def _cost(self, sizes: np.ndarray) -> float:
        return float(sizes.mean()) / 4

    def _loss(self, process: Process) -> Array:
        _, events, exposure = self._sums(process)
        return exposure - events

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        count, events, exposure = self._sums(process)
        log_factor = jnp.log(count / exposure)
        return count * (1 - log_factor) - events, log_factor

    def _sums(self, process: Process) -> tuple[Array, Array, Array]:
        assert isinstance(process, Smoothed)
        series = process.series
        # A kernel with no mass before its centre gives the first failure no density: skip that gap.
        skipped = 1.0 * (process.model.function(1.0, 1.0, 1.0) == 0)
        begin = skipped * series.edges[1]

        def log_density(own: Rows) -> Array:
            others = series.total(
                lambda rows: jnp.where(
                    own.seen[:, None] == rows.seen, 0.0, process.density(own.stop, rows)
                )
            )
            # Padding has no density either, and its log would make reverse-mode derivatives NaN.
            return jnp.log(jnp.where((own.seen >= skipped) & (own.stop <= series.end), others, 1.0))

        def outside_own_gap(rows: Rows) -> Array:
            own = process.found_by(rows.stop, rows) - process.found_by(rows.start, rows)
            return process.found_by(series.end, rows) - process.found_by(begin, rows) - own

        count = series.failures - skipped
        log_each = process.log_each() + jnp.log(series.failures / (series.failures - 1))
        events = series.total(log_density) + count * log_each
        return count, events, series.total(outside_own_gap) * jnp.exp(log_each)

    def _row_weights(self, batch: FlatBatch) -> np.ndarray | None:
        """Abramson's factors on the bandwidth, from a Gaussian pilot with Silverman's width."""
        if not self.adaptive:
            return None
        factors = np.ones((len(batch), batch.size.max()))
        for row, first, size in zip(factors, batch.first, batch.size, strict=True):
            times = batch.times[first : first + size]
            if size > 1 and times[-1] > times[0]:
                scaled = times / (1.06 * times.std() * size**-0.2)
                parts = np.array_split(scaled, size // 256 + 1)
                pilot = np.concatenate(
                    [np.exp(-((p[:, None] - scaled) ** 2) / 2).sum(axis=1) for p in parts]
                )
                row[:size] = np.exp((np.log(pilot).mean() - np.log(pilot)) / 2)
        return factors


def _normal(u: Array) -> Array:
    """Normal kernels on the failures so far."""
    return jax.lax.erfc(-u / math.sqrt(2)) / 2


def _half_normal(u: Array) -> Array:
    """Half-normal kernels that start at each failure and put no mass before it."""
    return jnp.where(u >= 0, jax.lax.erf(u / math.sqrt(2)), 0.0)


def _double_exponential(u: Array) -> Array:
    """Double-exponential kernels on the failures so far."""
    tail = jnp.exp(jnp.where(u > 0, -u, u)) / 2
    return jnp.where(u > 0, 1 - tail, tail)


_KINDS = {  # the kernel, whether it is adaptive, and whether it smooths the log of the time
    "kernel-gaussian": (_normal, False, False),
    "kernel-adaptive": (_normal, True, False),
    "kernel-folded": (_half_normal, False, False),
    "kernel-double-exponential": (_double_exponential, False, False),
    "kernel-lognormal": (_normal, False, True),
}
KERNELS = {name: _model(name, *kind, cache_key=name) for name, kind in _KINDS.items()}
