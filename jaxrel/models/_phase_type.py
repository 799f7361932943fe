"""The canonical phase-type NHPP."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import check_whole
from jaxrel._typing import Array, Params
from jaxrel.data._series import Series
from jaxrel.models._charts import Chart
from jaxrel.models._decorators import nhpp
from jaxrel.models._domains import LOG, Axis, NonNegative, Positive
from jaxrel.models._model import Model

# The upper half of Trefethen, Weideman and Schmelzer's parabolic contour, for inverting a Laplace
# transform. Unlike a sum of exponentials, it stays exact when rates coincide, as optima often do.
_ANGLES = np.pi * (np.arange(18) + 0.5) / 18
_NODES = 36 * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = 2 * np.exp(_NODES) * (0.25j - 0.2388 * _ANGLES) / (1j * _NODES)


@functools.cache
def phase_type(phases: int) -> Model:
    """The NHPP whose detection time passes through ever faster phases: pysrat's CF1.

    A fault starts in phase k with chance ``alpha_k`` (the last takes what is left), and leaves it
    at ``rate_k``.
    """
    count = check_whole("phases", phases)
    alphas, rates = [f"alpha_{k}" for k in range(1, count)], [f"rate_{k + 1}" for k in range(count)]

    def share(t: Array, **params: Array) -> Array:
        """Phase-type detection times."""
        chances = [params[name] for name in alphas]
        chances.append(1 - sum(chances))
        transform: Array = 0.0
        for chance, rate in zip(chances, rates, strict=True):
            exposure = (params[rate] * t)[..., None]
            transform = (transform + chance) * exposure / (_NODES + exposure)
        return jnp.where(chances[-1] > -1e-12, (_WEIGHTS * transform).real.sum(axis=-1), jnp.nan)

    def to_params(point: Array, series: Series) -> Params:
        """Break the chances off one by one, and step the rates down from the fastest."""
        params, left, log_rate = {}, 1.0, point[0]
        for k, name in enumerate(alphas):
            params[name], left = left * point[count + k], left * (1 - point[count + k])
        for k, name in enumerate(reversed(rates)):
            log_rate = log_rate - point[k] * (k > 0)
            params[name] = jnp.exp(log_rate)
        return params

    axes = (
        LOG,
        *[Axis(0.0, 300.0, ("bound", "wall"))] * (count - 1),
        *[Axis(0.0, 1.0, ("bound", "bound"))] * (count - 1),
    )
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
    return dataclasses.replace(nhpp(**domains)(share), name=name, _token=name, _custom_chart=chart)  # type: ignore[arg-type]
