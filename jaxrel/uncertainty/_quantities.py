"""The answers, each as a differentiable function of a process. `_methods` puts limits on them.

Each is a scalar, for one series and one case of its arguments. A wait is found by bisection on its
log, and gets its derivative from one secant step at the root.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._typing import Array, Params, Scalar
from jaxrel.graphs._tools import fingerprint, without_derivatives
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState, Process
from jaxrel.objectives._observations import observing

# A wait of fewer e-folds of the test period than this is none, and of more is for ever.
SPAN = 20.0


@dataclass(frozen=True)
class Quantity:
    """``function(process, *static, *arguments)``, on whichever scale is smooth and does not overflow.

    A "parameter" or a user's "function" may be negative. The other kinds are forecasts: the
    "faults" left, a "wait" in log test periods, or any other "amount".
    """

    function: Callable[..., Array]
    kind: Literal["parameter", "function", "faults", "wait", "amount"] = "amount"
    static: tuple[object, ...] = ()
    # Whether the last argument is a standard normal variable, for a prediction interval.
    noisy: bool = False
    # Whether it is a rate at a time. At time 0 that may exist only as a limit.
    is_rate: bool = False
    fingerprint: str = ""  # of a user's function
    # Whether it looks no further than the next failure, so that a hazard with a state needs no simulation.
    is_near: bool = False

    @property
    def cache_key(self) -> str:
        return f"{self.function.__name__} {self.fingerprint or self.static}{' near' * self.is_near}"

    @property
    def is_builtin(self) -> bool:
        return not self.fingerprint

    @property
    def is_forecast(self) -> bool:
        return self.kind not in ("parameter", "function")

    def is_simulated(self, model: ModelSpec) -> bool:
        return self.is_forecast and model.process.remembers and not self.is_near

    def suited(self, model: ModelSpec, arguments: np.ndarray, end: Array) -> "Quantity":
        """The same, exact where these arguments need no simulation."""
        is_now = (self.function is _intensity and (arguments[0] <= end).all()) or (
            self.function is _mission and not arguments[1].any()
        )
        return replace(self, is_near=True) if is_now and model.process.remembers else self

    def __call__(self, process: Process, arguments: Sequence[Array]) -> Array:
        if self.is_near and process.remembers:
            process = process.during_test()
        value = self.function(process, *self.static, *arguments)
        return jnp.asarray(value, dtype=float).reshape(())

    def is_log(self, model: ModelSpec, arguments: np.ndarray) -> np.ndarray:
        if self.kind == "parameter":
            return model.layout.is_logged[arguments[0].astype(int)]
        return np.array(self.kind == "wait" or (self.kind == "faults" and model.process.logged))

    def finished(
        self, raw: Array, model: ModelSpec, arguments: np.ndarray, end: Array
    ) -> np.ndarray:
        """From the working scale to what the user is told."""
        value = np.where(self.is_log(model, arguments), np.exp(raw), raw)
        if self.kind == "wait":
            return np.where(raw <= -SPAN, 0.0, np.where(raw >= SPAN, np.inf, value * end))
        return value

    def is_signed(self, model: ModelSpec, arguments: np.ndarray) -> np.ndarray:
        """Whether it is a parameter that may be negative."""
        if self.kind != "parameter":
            return np.array(False)
        return model.layout.least[arguments[0].astype(int)] < 0

    def most(self, model: ModelSpec, arguments: np.ndarray) -> np.ndarray:
        """The largest value that its domain allows."""
        if self.kind != "parameter":
            return np.array(np.inf)
        return model.layout.most[arguments[0].astype(int)]

    def is_total(self, model: ModelSpec, arguments: np.ndarray) -> np.ndarray:
        """Whether it is a number of faults, in all or still to find."""
        if self.kind != "parameter":
            return np.array(self.kind == "faults")
        return model.layout.is_total[arguments[0].astype(int)]


def _parameter(process: Process, index: Array) -> Array:
    params = process.params()
    for name, scale in process.model.scales.items():
        if scale.logged:
            params[name] = process.log_parameter(name)
    return process.model.layout.flat(params)[index.astype(jnp.int32)]


def _custom(process: Process, function: Callable[..., Array]) -> Array:
    return function(process.params())


def _remaining(process: Process) -> Array:
    return process.remaining()


def _intensity(process: Process, t: Array) -> Array:
    """Given the failures before ``t``, as far as they are known."""
    series, now = process.series, process.now
    passed = jnp.sum((series.edges[1:] <= t) & series.valid)
    seen = passed.astype(float) if series.seen is None else series.seen[passed]
    since = HistoryState(
        jnp.minimum(t, now.time), jnp.where(t < now.time, seen, now.seen), series.edges[passed]
    )
    return _known(process, t - now.time, process.intensity(since, t - since.time))


def _mean_value(process: Process, t: Array) -> Array:
    return _known(
        process, t - process.series.end, process.count(HistoryState(*jnp.zeros(3)), t).mean
    )


def _expected(process: Process, horizon: Array) -> Array:
    return _known(process, horizon, process.count(process.now, horizon).mean)


def _count(process: Process, horizon: Array, normal: Array) -> Array:
    """The count at a normal score, by Cornish and Fisher's expansion, where that rises."""
    mean, variance, skew = observing(process).count(process, process.now, horizon)
    deviation = jnp.sqrt(variance + 1e-4)
    normal = jnp.where(skew * normal < -3 * deviation, -3 * deviation / (skew + 1e-300), normal)
    return _known(process, horizon, mean + deviation * normal + skew * (normal**2 - 1) / 6)


def _mission(process: Process, mission: Array, wait: Array) -> Array:
    return _known(
        process,
        wait + mission,
        process.mission_exposure(wait, mission) * observing(process).bursts(process),
    )


def _chance(process: Process, k: int, within: Array) -> Array:
    """The chance of at least k failures."""
    if k == 1:
        return _known(
            process,
            within,
            -jnp.expm1(-process.exposure(process.now, within) * observing(process).bursts(process)),
        )
    return _known(process, within, observing(process).chance_of_several(process, k, within))


def _known(process: Process, wait: Array, value: Array) -> Array:
    """NaN if the formula is no longer a model after this wait."""
    return jnp.where(process.is_valid_until(process.series.end + wait), value, jnp.nan)


def _wait(
    process: Process,
    measure: Callable[[Process, Array], Array],
    target: Array,
    since: Scalar = -SPAN,
) -> Array:
    """The log of the wait, in test periods, until a measure falls to a target.

    Beyond ±SPAN it goes on as the measure's excess, so that a search still sees which way to go.
    """

    def excess(process: Process, u: Array) -> Array:
        value = measure(process, jnp.where(u > -SPAN, process.series.end * jnp.exp(u), 0.0))
        return jnp.where(value < 1e150, (value - target) / (value + target), jnp.sign(value))

    probe = without_derivatives(lambda u: excess(process, u), jnp.zeros(()))
    search = _bracket_from_below if process.simulates else _bracket
    low, high, above, below = search(probe, jnp.asarray(since, dtype=float))
    fall = jnp.where(high > low, (above - below) / (high - low), 1.0)
    # A measure that overflowed as it grew never comes down. One that ends otherwise may or may not.
    lost = jnp.where(above > 1 - 1e-9, SPAN + 1, jnp.nan)
    at_low = excess(process, low)  # again, for its derivative
    if process.simulates:
        at_low = jnp.where(high > low, above, jnp.where(above > 0, above, below))
    return jnp.where(jnp.isnan(below), lost, low + at_low / fall)


class _Bracket(NamedTuple):
    """Two logs of a wait, and a falling function's values there."""

    low: Array
    high: Array
    above: Array
    below: Array

    def narrowed(self, u: Array, value: Array) -> "_Bracket":
        unmet, met = self._replace(low=u, above=value), self._replace(high=u, below=value)
        return jax.tree.map(lambda a, b: jnp.where(value > 0, a, b), unmet, met)


def _bracket(function: Callable[[Array], Array], since: Array) -> _Bracket:
    """About its root, from both ends and then by halving."""

    def halve(index: Array, known: _Bracket) -> _Bracket:
        middle = (known.low + known.high) / 2
        u = jnp.where(index == 0, known.low, jnp.where(index == 1, known.high, middle))
        return known.narrowed(u, function(u))

    return jax.lax.fori_loop(0, 20, halve, _Bracket(since, jnp.array(SPAN), *jnp.zeros(2)))


def _bracket_from_below(function: Callable[[Array], Array], since: Array) -> _Bracket:
    """The same for a function that is simulated, and so costs the more the longer the wait.

    Longer waits are tried in turn, and the root is then approached by false position.
    """

    def narrow(state: tuple[Array, _Bracket]) -> tuple[Array, _Bracket]:
        index, (low, high, above, below) = state
        longer = jnp.clip(low + 1 + jnp.maximum(low - 1, 0.0) / 2, -3.0, SPAN)
        share = jnp.clip(jnp.nan_to_num(above / (above - below), nan=0.5), 0.1, 0.9)
        u = jnp.select([index == 0, high == SPAN], [low, longer], low + share * (high - low))
        return index + 1, state[1].narrowed(u, function(u))

    def goes_on(state: tuple[Array, _Bracket]) -> Array:
        index, (low, high, above, below) = state
        # Beside a wait that is too long to simulate, each trial is costly and few are worth making.
        is_wide = high - low > jnp.where(jnp.isnan(below), 0.8, 0.02)
        is_close = (high - low < 2) & (jnp.minimum(above, -below) < 0.02 * (above - below))
        return is_wide & ~is_close & (index < 30)

    first: tuple[Array, _Bracket] = (jnp.array(0), _Bracket(since, jnp.array(SPAN), *jnp.zeros(2)))
    return jax.lax.while_loop(goes_on, narrow, first)[1]


def _future_intensity(process: Process, wait: Array) -> Array:
    return _known(process, wait, process.intensity(process.now, wait))


def _wait_for_intensity(process: Process, target: Array) -> Array:
    return _wait(process, _future_intensity, target)


def _wait_for_reliability(process: Process, target: Array, mission: Array) -> Array:
    return _wait(process, lambda process, wait: _mission(process, mission, wait), -jnp.log(target))


def _wait_for_failure(process: Process, k: int, probability: Array) -> Array:
    return _wait(process, lambda process, wait: 1 - _chance(process, k, wait), 1 - probability)


def _release(process: Process, rate: Array) -> Array:
    """Testing pays while failures come faster than ``rate``, or will once a peak has been climbed."""
    trials = np.linspace(-4.0, 1.0, 6) if process.simulates else np.linspace(-6.0, 6.0, 49)
    logs = jnp.append(-SPAN, trials)
    waits = process.series.end * jnp.exp(logs)
    ahead = partial(_future_intensity, process)
    each = partial(jax.lax.map, ahead) if process.simulates else jax.vmap(ahead)
    intensities = without_derivatives(each, waits)(waits)
    peak = jnp.argmax(jnp.where(jnp.isnan(intensities), 0.0, intensities))
    log_wait = _wait(process, _future_intensity, rate, logs[peak])
    wait = jax.lax.stop_gradient(process.series.end * jnp.exp(log_wait))
    if process.simulates:  # without a peak the failures are not needed, so none are simulated
        wait = jnp.where(peak > 0, wait, 0.0)
    shortfall = _expected(process, wait) / (rate * wait) - 1
    return jnp.where((peak > 0) & (shortfall < 0), shortfall - SPAN, log_wait)


PARAMETER = Quantity(_parameter, "parameter")
REMAINING = Quantity(_remaining, "faults")
INTENSITY = Quantity(_intensity, is_rate=True)
MEAN_VALUE = Quantity(_mean_value)
EXPECTED = Quantity(_expected)
COUNT = Quantity(_count, noisy=True)
MISSION = Quantity(_mission)
WAIT_FOR_INTENSITY = Quantity(_wait_for_intensity, "wait")
WAIT_FOR_RELIABILITY = Quantity(_wait_for_reliability, "wait")
RELEASE = Quantity(_release, "wait")


def custom(function: Callable[[Params], Scalar], model: ModelSpec) -> Quantity:
    """A user's function is known by what it and its derivative compute now, and not by its name."""

    def with_slope(values: Array) -> object:
        return jax.jvp(lambda v: 1.0 * function(model.layout.named(v)), (values,), (values,))

    with double_precision():
        digest = fingerprint(with_slope, np.ones(len(model.layout)))
    return Quantity(_custom, "function", (function,), fingerprint=digest)


def chance(k: int) -> Quantity:
    return Quantity(_chance, static=(k,), is_near=k == 1)


def wait_for_failure(k: int) -> Quantity:
    return Quantity(_wait_for_failure, "wait", (k,), is_near=k == 1)
