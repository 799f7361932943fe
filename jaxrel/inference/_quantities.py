"""The answers, each as a differentiable function of a process. `_intervals` does the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.models._model import Model
from jaxrel.models._process import Moment, Process

# A wait of fewer e-folds of the test period than this is none, and of more is for ever.
_SPAN = 20.0


@dataclass(frozen=True)
class Quantity:
    """``function(process, *arguments)``, on whichever scale is smooth and does not overflow."""

    function: Callable[..., Array]
    arguments: int = 0
    static: tuple[Any, ...] = ()
    # Whether the last argument is a standard normal variable, for a prediction interval.
    noisy: bool = False

    @property
    def _token(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__} {self.static}"

    def __call__(self, process: Process, arguments: Array) -> Array:
        return jnp.asarray(self.function(process, *self.static, *arguments), dtype=float).reshape(
            ()
        )

    def is_log(self, model: Model, arguments: Array) -> Array:
        if self.function is _parameter:
            return np.array([d._logged for d in model.domains.values()])[arguments[0].astype(int)]
        return np.array(self.is_wait or (self.function is _remaining and model._process.logged))

    @property
    def is_forecast(self) -> bool:
        """Forecasts are never negative."""
        return self.function not in (_parameter, _custom)

    @property
    def is_wait(self) -> bool:
        return self.function in (
            _wait_for_intensity,
            _wait_for_reliability,
            _wait_for_failure,
            _release,
        )

    def value(self, raw: Array, model: Model, arguments: Array, end: Array) -> Array:
        value = np.where(self.is_log(model, arguments), np.exp(raw), raw)
        if self.is_wait:
            return np.where(raw <= -_SPAN, 0.0, np.where(raw >= _SPAN, np.inf, value * end))
        return value


def _parameter(process: Process, index: Array) -> Array:
    params = process.params()
    values = [
        process.log_parameter(name) if d._logged else params[name]
        for name, d in process.model.domains.items()
    ]
    return jax.lax.select_n(index.astype(jnp.int32), *(jnp.asarray(v, dtype=float) for v in values))


def _custom(process: Process, function: Callable[..., Array]) -> Array:
    return function(process.params())


def _remaining(process: Process) -> Array:
    return process.remaining()


def _intensity(process: Process, t: Array) -> Array:
    """Given the failures before ``t``, as far as they are known."""
    series, now = process.series, process.now
    passed = jnp.sum((series.edges[1:] <= t) & series.valid)
    seen = passed.astype(float) if series.seen is None else series.seen[passed]
    since = Moment(
        jnp.minimum(t, now.time), jnp.where(t < now.time, seen, now.seen), series.edges[passed]
    )
    return process.intensity(since, t - since.time)


def _mean_value(process: Process, t: Array) -> Array:
    return process.count(Moment(*jnp.zeros(3)), t).mean


def _expected(process: Process, horizon: Array) -> Array:
    return process.count(process.now, horizon).mean


def _count(process: Process, horizon: Array, normal: Array) -> Array:
    """The count at a normal score, by Cornish and Fisher's expansion, where that rises."""
    mean, variance, lean = process.count(process.now, horizon)
    deviation = jnp.sqrt(variance + 1e-4)
    normal = jnp.where(lean * normal < -3 * deviation, -3 * deviation / (lean + 1e-300), normal)
    return mean + deviation * normal + lean * (normal**2 - 1) / 6


def _mission(process: Process, mission: Array, wait: Array) -> Array:
    return process.mission_exposure(wait, mission)


def _chance(process: Process, k: int, within: Array) -> Array:
    """The chance of at least k failures. Katz's recursion is exact for Poisson and binomial."""
    some = -jnp.expm1(-process.exposure(process.now, within))
    if k == 1:
        return some
    mean, variance, _ = process.count(process.now, within)
    mean = mean + 1e-300
    share = jnp.minimum(1 - (variance + 1e-300) / mean, 1 - 1e-15)
    small = jnp.abs(share) < 1e-6
    safe = jnp.where(small, 0.5, share)
    log_none = mean * jnp.where(small, -1 - share / 2, jnp.log1p(-safe) / safe)
    j = jnp.arange(k - 1.0)
    steps = jnp.log(jnp.maximum(mean - j * share, 1e-300) / ((j + 1) * (1 - share)))
    between = jnp.exp(log_none + jnp.cumsum(steps)).sum()
    return some * jnp.clip(1 + between / jnp.expm1(log_none), 0.0, 1.0)


def _wait(
    process: Process,
    measure: Callable[[Process, Array], Array],
    target: Array,
    since: Array = -_SPAN,
) -> Array:
    """The log of the wait, in test periods, until a measure falls to a target.

    Beyond ±_SPAN it goes on as the measure's excess, so that a search still sees which way to go.
    """

    def excess(process: Process, u: Array) -> Array:
        value = measure(process, jnp.where(u > -_SPAN, process.series.end * jnp.exp(u), 0.0))
        return (value - target) / (value + target)

    def halve(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, low_excess, high_excess = state
        u = jnp.where(index == 0, low, jnp.where(index == 1, high, (low + high) / 2))
        value = jax.lax.stop_gradient(excess(process, u))
        unmet = (u, high, value, high_excess)
        met = (low, u, low_excess, value)
        return jax.tree.map(lambda a, b: jnp.where(value > 0, a, b), unmet, met)

    start = (jnp.asarray(since, dtype=float), jnp.array(_SPAN), jnp.array(0.0), jnp.array(0.0))
    low, high, above, below = jax.lax.fori_loop(0, 20, halve, start)
    fall = jnp.where(high > low, (above - below) / (high - low), 1.0)
    return low + excess(process, low) / fall


def _future_intensity(process: Process, wait: Array) -> Array:
    return process.intensity(process.now, wait)


def _wait_for_intensity(process: Process, target: Array) -> Array:
    return _wait(process, _future_intensity, target)


def _wait_for_reliability(process: Process, target: Array, mission: Array) -> Array:
    return _wait(
        process, lambda process, wait: process.mission_exposure(wait, mission), -jnp.log(target)
    )


def _wait_for_failure(process: Process, k: int, probability: Array) -> Array:
    return _wait(process, lambda process, wait: 1 - _chance(process, k, wait), 1 - probability)


def _release(process: Process, rate: Array) -> Array:
    """Testing pays while failures come faster than ``rate``, or will once a peak has been climbed."""
    logs = jnp.concatenate([jnp.array([-_SPAN]), jnp.linspace(-6.0, 6.0, 49)])
    waits = process.series.end * jnp.exp(logs)
    peak = jnp.argmax(jax.vmap(lambda wait: _future_intensity(process, wait))(waits))
    log_wait = _wait(process, _future_intensity, rate, logs[peak])
    wait = jax.lax.stop_gradient(process.series.end * jnp.exp(log_wait))
    shortfall = _expected(process, wait) / (rate * wait) - 1
    return jnp.where((peak > 0) & (shortfall < 0), shortfall - _SPAN, log_wait)


PARAMETER = Quantity(_parameter, 1)
REMAINING = Quantity(_remaining)
INTENSITY = Quantity(_intensity, 1)
MEAN_VALUE = Quantity(_mean_value, 1)
EXPECTED = Quantity(_expected, 1)
COUNT = Quantity(_count, 1, noisy=True)
MISSION = Quantity(_mission, 2)
WAIT_FOR_INTENSITY = Quantity(_wait_for_intensity, 1)
WAIT_FOR_RELIABILITY = Quantity(_wait_for_reliability, 2)
RELEASE = Quantity(_release, 1)


def custom(function: Callable[..., Array]) -> Quantity:
    return Quantity(_custom, static=(function,))


def chance(k: int) -> Quantity:
    return Quantity(_chance, 1, (k,))


def wait_for_failure(k: int) -> Quantity:
    return Quantity(_wait_for_failure, 1, (k,))
