"""The questions that a fit answers."""

import warnings
from collections.abc import Callable
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import (
    JaxrelError,
    ModelError,
    check_amounts,
    check_choice,
    check_share,
    check_whole,
)
from jaxrel._interval import Interval
from jaxrel._status import STATUSES
from jaxrel._typing import Params, Scalar, Values
from jaxrel.estimation._estimates import Estimates
from jaxrel.models._model import ModelSpec
from jaxrel.results._summary import message
from jaxrel.uncertainty import _quantities as quantities
from jaxrel.uncertainty._lanes import values
from jaxrel.uncertainty._methods import IntervalMethod, Options, ProfileLikelihood, method_for
from jaxrel.uncertainty._quantities import Quantity

Answer = Values | Interval
_NO_VALUE = (
    "The answer is unknown{}: the model's function falls, or has no value, at the times or the "
    "parameters that it needs."
)
_NO_TOTAL = (
    "The faults left are unknown{}: the mean value function falls or breaks down before it settles, or "
    "settles too slowly for its limit to be found."
)
_ROUGH = " Or its intensity varies too fast out there to be integrated."
_TOO_MANY = "The answer is unknown{}: it lies more failures ahead than a hazard with a state is simulated for."
_LIMIT_TOO_FAR = (
    "A limit of the interval is unknown{}: at some parameters that the data allow, the answer lies more "
    "failures ahead than a hazard with a state is simulated for."
)
_LIMIT_UNKNOWN = (
    "A limit of the interval is unknown{}: on the way to it, the likelihood or the answer could not be "
    'computed. Try method="bootstrap".'
)


class UnknownAnswer(UserWarning):
    """Says why an answer is NaN."""


class Answers:
    """Each answer is a number, or with `Options` an `Interval`.

    Times may be arrays, which gives a band. A batch adds a leading axis, and has NaN where a
    series has no sound fit.
    """

    _estimates: Estimates
    _single: bool

    @overload
    def remaining_faults(self) -> Values: ...
    @overload
    def remaining_faults(self, **options: Unpack[Options]) -> Interval: ...
    def remaining_faults(self, **options: Unpack[Options]) -> Answer:
        """The faults still to be found: infinite if the model or the data set no limit."""
        return self._answer(quantities.REMAINING, (), options)

    @overload
    def mean_value(self, t: ArrayLike | None = None) -> Values: ...
    @overload
    def mean_value(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Interval: ...
    def mean_value(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Answer:
        """The failures that the model expects from the start up to ``t``, by default the end."""
        return self._answer(quantities.MEAN_VALUE, (self._time(t),), options)

    @overload
    def intensity(self, t: ArrayLike | None = None) -> Values: ...
    @overload
    def intensity(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Interval: ...
    def intensity(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Answer:
        """Failures per unit of time at ``t``, by default now."""
        return self._answer(quantities.INTENSITY, (self._time(t),), options)

    @overload
    def mttf(self, t: ArrayLike | None = None) -> Values: ...
    @overload
    def mttf(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Interval: ...
    def mttf(self, t: ArrayLike | None = None, **options: Unpack[Options]) -> Answer:
        """The mean time to failure, were fixing to stop at ``t``: one over the intensity."""
        return self._answer(quantities.INTENSITY, (self._time(t),), options, falling=np.reciprocal)

    @overload
    def expected_failures(self, horizon: ArrayLike) -> Values: ...
    @overload
    def expected_failures(self, horizon: ArrayLike, **options: Unpack[Options]) -> Interval: ...
    def expected_failures(self, horizon: ArrayLike, **options: Unpack[Options]) -> Answer:
        """The mean number of failures in the next ``horizon``."""
        return self._answer(quantities.EXPECTED, (check_amounts("horizon", horizon),), options)

    def predict_failures(self, horizon: ArrayLike, **options: Unpack[Options]) -> Interval:
        """The same mean, with whole-number limits for the count itself."""
        mean, horizons = self.expected_failures(horizon), check_amounts("horizon", horizon)
        _, low, high = self._answer(quantities.COUNT, (horizons,), _with_level(options))
        low = np.maximum(np.minimum(np.ceil(low), np.floor(mean)), 0.0) + 0.0
        high = np.maximum(np.floor(high), np.ceil(mean))
        return Interval(mean, *(x.item() if np.ndim(x) == 0 else x for x in (low, high)))

    @overload
    def reliability(self, mission: ArrayLike, after: ArrayLike = 0.0) -> Values: ...
    @overload
    def reliability(
        self, mission: ArrayLike, after: ArrayLike = 0.0, **options: Unpack[Options]
    ) -> Interval: ...
    def reliability(
        self, mission: ArrayLike, after: ArrayLike = 0.0, **options: Unpack[Options]
    ) -> Answer:
        """The chance of no failure during a ``mission`` that starts ``after`` more testing."""
        arguments = check_amounts("mission", mission), check_amounts("after", after)
        return self._answer(quantities.MISSION, arguments, options, falling=lambda x: np.exp(-x))

    @overload
    def failure_probability(self, within: ArrayLike, k: int = 1) -> Values: ...
    @overload
    def failure_probability(
        self, within: ArrayLike, k: int = 1, **options: Unpack[Options]
    ) -> Interval: ...
    def failure_probability(
        self, within: ArrayLike, k: int = 1, **options: Unpack[Options]
    ) -> Answer:
        """The chance that the ``k``-th next failure comes ``within`` this time."""
        quantity = quantities.chance(check_whole("k", k))
        return self._answer(quantity, (check_amounts("within", within),), options, most=1.0)

    @overload
    def time_to_failure(self, probability: ArrayLike = 0.5, k: int = 1) -> Values: ...
    @overload
    def time_to_failure(
        self, probability: ArrayLike = 0.5, k: int = 1, **options: Unpack[Options]
    ) -> Interval: ...
    def time_to_failure(
        self, probability: ArrayLike = 0.5, k: int = 1, **options: Unpack[Options]
    ) -> Answer:
        """The wait within which the ``k``-th next failure comes with this chance; inf for never."""
        quantity = quantities.wait_for_failure(check_whole("k", k))
        return self._answer(quantity, (_shares("probability", probability),), options)

    @overload
    def time_to_intensity(self, target: ArrayLike) -> Values: ...
    @overload
    def time_to_intensity(self, target: ArrayLike, **options: Unpack[Options]) -> Interval: ...
    def time_to_intensity(self, target: ArrayLike, **options: Unpack[Options]) -> Answer:
        """The testing still needed to bring the intensity down to ``target``: 0 if it is met."""
        target = np.maximum(check_amounts("target", target), 1e-300)
        return self._answer(quantities.WAIT_FOR_INTENSITY, (target,), options)

    @overload
    def time_to_reliability(self, target: ArrayLike, mission: ArrayLike) -> Values: ...
    @overload
    def time_to_reliability(
        self, target: ArrayLike, mission: ArrayLike, **options: Unpack[Options]
    ) -> Interval: ...
    def time_to_reliability(
        self, target: ArrayLike, mission: ArrayLike, **options: Unpack[Options]
    ) -> Answer:
        """The testing still needed for a ``mission`` to have no failure with chance ``target``."""
        arguments = _shares("target", target), check_amounts("mission", mission)
        return self._answer(quantities.WAIT_FOR_RELIABILITY, arguments, options)

    @overload
    def release_time(
        self, test_cost: ArrayLike, fix_cost: ArrayLike, field_cost: ArrayLike
    ) -> Values: ...
    @overload
    def release_time(
        self,
        test_cost: ArrayLike,
        fix_cost: ArrayLike,
        field_cost: ArrayLike,
        **options: Unpack[Options],
    ) -> Interval: ...
    def release_time(
        self,
        test_cost: ArrayLike,
        fix_cost: ArrayLike,
        field_cost: ArrayLike,
        **options: Unpack[Options],
    ) -> Answer:
        """When to release at the least expected cost, counted from the start of testing.

        Args:
            test_cost: Of one unit of testing time.
            fix_cost: Of a fault found before the release.
            field_cost: Of a fault found after it.
        """
        saving = check_amounts("field_cost", field_cost) - check_amounts("fix_cost", fix_cost)
        with np.errstate(all="ignore"):
            rate = np.where(saving > 0, check_amounts("test_cost", test_cost) / saving, np.inf)
        wait = self._answer(quantities.RELEASE, (np.clip(rate, 1e-300, 1e100),), options)
        end = self._shaped(self._estimates.batch.end.reshape(-1, *[1] * rate.ndim))

        def time(wait: Values) -> Values:
            """Where a fault costs no more in the field, no testing pays, however fast it finds them."""
            return end + np.where((saving > 0) | np.isnan(wait), wait, 0.0)[()]

        return Interval(*map(time, wait)) if isinstance(wait, Interval) else time(wait)

    def interval(
        self, function: Callable[[Params], Scalar], **options: Unpack[Options]
    ) -> Interval:
        """An interval for any differentiable ``function`` of the dict of parameters."""
        return self._answer(
            quantities.custom(function, self._estimates.model), (), _with_level(options)
        )

    def _time(self, t: ArrayLike | None) -> np.ndarray | None:
        return None if t is None else check_amounts("t", t)

    def _shaped(self, values: np.ndarray) -> Any:
        """From a leading batch axis to what the user sees."""
        if not self._single:
            return values
        return values[0].item() if isinstance(values[0], np.generic) else values[0]

    def _by_name(self, rows: np.ndarray) -> dict[str, Values]:
        """``rows`` is (entry, series, ...)."""
        named = self._estimates.model.layout.named(rows)
        return {name: self._shaped(np.asarray(values)) for name, values in named.items()}

    def _require(self, method: IntervalMethod | None = None) -> None:
        """A single fit must be sound, and any ``method`` must apply to it."""
        status = STATUSES[self._estimates.optima.code[0]] if self._single else None
        if status and not status.ok:
            raise ModelError(
                f"The fit is {status}, so it gives no answers. {message(self._estimates, 0)}"
            )
        if refusal := method and method.refusal(self._estimates.recipe, status):
            raise ModelError(refusal)

    @np.errstate(all="ignore")
    def _answer(
        self, quantity: Quantity, given: tuple[np.ndarray | None, ...], options: Options,
        falling: Callable[[np.ndarray], np.ndarray] | None = None, most: float = np.inf,
    ) -> Any:  # fmt: skip
        """``falling`` is a decreasing function to apply to the quantity. None stands for the end."""
        for name in options:
            check_choice("option", name, Options.__annotations__)
        self._require()
        estimates = self._estimates
        if quantity.is_forecast:
            estimates.model.require_hazard("forecasts")
        shape = np.broadcast_shapes(
            *(np.shape(argument) for argument in given if argument is not None)
        )
        arguments = np.empty((len(given), int(np.prod(shape)), len(estimates)))
        for row, argument in zip(arguments, given, strict=True):
            if argument is None:
                row[:] = estimates.batch.end
            else:
                row[:] = np.broadcast_to(argument, shape).reshape(-1, 1)
        if not arguments.shape[1]:
            raise JaxrelError("There are no times to answer for: the array is empty.")
        quantity = quantity.suited(estimates.model, arguments, estimates.batch.end)
        parts = [values(estimates, quantity, arguments)]
        self._warn_if_unknown(parts[0], why_unknown(quantity, estimates.model))
        if any(value is not None for value in options.values()):
            parts += self._limits(
                quantity, arguments, parts[0], options, flipped=falling is not None
            )
        if quantity.is_forecast and not quantity.noisy:
            parts = [np.clip(part, 0.0, most) for part in parts]
        if falling:
            parts = [falling(part) for part in (parts[0], *parts[:0:-1])]
        shaped = [self._shaped(part.T.reshape(-1, *shape)) for part in parts]
        return Interval(*shaped) if len(shaped) > 1 else shaped[0]

    def _warn_if_unknown(self, found: np.ndarray, reason: str) -> None:
        """``found`` has the series last. One without a sound fit has its status to explain it."""
        unknown = np.isnan(found).reshape(-1, found.shape[-1]).any(axis=0) & self._estimates.ok
        if unknown.any():
            where = (
                "" if self._single else f" for {unknown.sum():,} series, such as {unknown.argmax()}"
            )
            warnings.warn(reason.format(where), UnknownAnswer, stacklevel=2)

    def _limits(
        self,
        quantity: Quantity,
        arguments: np.ndarray,
        estimate: np.ndarray,
        options: Options,
        flipped: bool,
    ) -> list[np.ndarray]:
        level, side = _with_level(options)["level"] or 0.0, options.get("side") or "both"
        check_share("level", level)
        check_choice("side", side, ("both", "lower", "upper"))
        self._require(method := method_for(self._estimates.recipe, options))
        upper = (side == "upper") != flipped
        one_sided = level if upper else 1 - level
        shares = np.array([(1 - level) / 2, (1 + level) / 2] if side == "both" else [one_sided])
        limits = method.limits(self._estimates, quantity, arguments, shares)
        known = np.where(np.isnan(estimate), 0.0, limits)
        if quantity.is_simulated(self._estimates.model):
            self._warn_if_unknown(known, _LIMIT_TOO_FAR)
        elif isinstance(method, ProfileLikelihood):
            self._warn_if_unknown(known, _LIMIT_UNKNOWN)
        if side == "both":
            return list(limits)
        open_end = np.where(np.isnan(limits[0]), np.nan, np.inf)
        return [-open_end, limits[0]] if upper else [limits[0], open_end]


def why_unknown(quantity: Quantity, model: ModelSpec) -> str:
    if quantity.is_simulated(model):
        return _TOO_MANY
    return (_NO_TOTAL if quantity.kind == "faults" else _NO_VALUE) + _ROUGH * bool(model.fineness)


def _with_level(options: Options) -> Options:
    return options | {"level": 0.95} if options.get("level") is None else options


def _shares(name: str, given: ArrayLike) -> np.ndarray:
    shares = check_amounts(name, given)
    for value in shares.ravel():
        check_share(name, float(value))
    return shares
