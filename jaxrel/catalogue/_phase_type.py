"""The canonical phase-type NHPP."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import check_whole
from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._series import Series
from jaxrel.models._charts import Chart
from jaxrel.models._decorators import nhpp
from jaxrel.models._domains import LOG, Axis, NonNegative, Positive
from jaxrel.models._laws import Identity, Share, log_of_mass
from jaxrel.models._model import Model, spec_of

# The upper half of Trefethen, Weideman and Schmelzer's parabolic contour, for inverting a Laplace
# transform. Unlike a sum of exponentials, it stays exact when rates coincide, as optima often do.
_ANGLES = np.pi * (np.arange(18) + 0.5) / 18
_NODES = 36 * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = 2 * np.exp(_NODES) * (0.25j - 0.2388 * _ANGLES) / (1j * _NODES)


class PhaseType(Identity):
    """Its density comes from the transform too, which spares a third order of autodiff."""

    def __init__(self, chances: list[Array], rates: list[Array]) -> None:
        self._location, self._width = 0.0, 1.0
        self._chances, self._rates = [*chances, 1 - sum(chances)], rates

    def _inverted(self, t: Array, weights: Array) -> Array:
        # In real arithmetic, because XLA's complex division is many times slower.
        nodes, weights = (column.reshape(-1, *[1] * t.ndim) for column in (_NODES, weights))
        real: Scalar = 0.0
        imaginary: Scalar = 0.0
        for chance, rate in zip(self._chances, self._rates, strict=True):
            exposure = jnp.minimum(rate * t, 1e50)
            shrink = exposure / ((nodes.real + exposure) ** 2 + nodes.imag**2)
            across, up, real = (nodes.real + exposure) * shrink, nodes.imag * shrink, real + chance
            real, imaginary = real * across + imaginary * up, imaginary * across - real * up
        value = (weights.real * real - weights.imag * imaginary).sum(axis=0)
        return jnp.where(self._chances[-1] > -1e-12, value, jnp.nan)

    def _log_density(self, anchor: Scalar, offset: Array) -> Array:
        t = jnp.maximum(offset, 1e-100)
        # Far in the tail only rounding error is left, of either sign.
        return jnp.log(jnp.abs(self._inverted(t, _WEIGHTS * _NODES)) / t)

    def _log_tails(self, anchor: Scalar, offset: Array) -> tuple[Array, Array]:
        return super()._log_tails(anchor, jnp.minimum(self._inverted(offset, _WEIGHTS), 1.0))

    def _log_masses(self, anchor: Scalar, offsets: Array) -> Array:
        return log_of_mass(jnp.abs(jnp.diff(self._inverted(offsets, _WEIGHTS))))


@functools.cache
def phase_type(phases: int) -> Model:
    """The NHPP whose detection time passes through ever faster phases: pysrat's CF1.

    A fault starts in phase k with chance ``alpha_k`` (the last takes what is left), and leaves it
    at ``rate_k``.

    Examples:
        >>> jr.phase_type(2)
        <Model phase-type-2(faults, alpha_1, rate_1, rate_2)>
    """
    count = check_whole("phases", phases)
    alphas, rates = [f"alpha_{k}" for k in range(1, count)], [f"rate_{k + 1}" for k in range(count)]

    def share(t: Array, **params: Array) -> Share:
        """Phase-type detection times."""
        return PhaseType([params[name] for name in alphas], [params[name] for name in rates]).cdf(t)

    def to_params(point: Array, series: Series) -> Params:
        """Break the chances off one by one, and step the rates down from the fastest."""
        params, log_rate = {}, point[0]
        left: Scalar = 1.0
        for k, name in enumerate(alphas):
            params[name], left = left * point[count + k], left * (1 - point[count + k])
        for k, name in enumerate(reversed(rates)):
            log_rate = log_rate - point[k] * (k > 0)
            params[name] = jnp.exp(log_rate)
        return params

    of_rates, of_chances = Axis(0.0, 300.0, ("bound", "wall")), Axis(0.0, 1.0, ("bound", "bound"))
    axes = (LOG, *[of_rates] * (count - 1), *[of_chances] * (count - 1))
    # From an Erlang-like hump to a mixture of very different rates.
    starts = [
        (
            fastest + np.log(count),
            *[spread / max(count - 1, 1)] * (count - 1),
            *[first] * (count - 1),
        )
        for fastest, spread in (
            (0.0, 0.3),
            (1.0, 0.3),
            (1.5, 2.0),
            (2.0, 5.0),
            (3.5, 4.0),
            (5.5, 6.0),
        )
        for first in (0.5, 0.9)
    ]
    domains = dict.fromkeys(alphas, NonNegative()) | dict.fromkeys(rates, Positive(unit="1/time"))
    name, chart = f"phase-type-{count}", Chart(axes, to_params, starts, rugged=True)
    model = nhpp(**domains)(share)  # type: ignore[arg-type]
    cost = len(_NODES) * count**3
    return dataclasses.replace(
        spec_of(model), name=name, cache_key=name, custom_chart=chart, cost=cost
    ).public
