"""The questions that a fit answers."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import numpy as np

from jaxrel._errors import (
    JaxrelError,
    ModelError,
    check_amounts,
    check_choice,
    check_share,
    check_whole,
)
from jaxrel._typing import Array, Params
from jaxrel.inference import _bootstrap, _intervals
from jaxrel.inference import _quantities as quantities
from jaxrel.inference._estimates import Estimates
from jaxrel.inference._quantities import Quantity
from jaxrel.inference._status import Status

Method = Literal["profile", "wald", "bootstrap"]


class Interval(NamedTuple):
    """An estimate and its limits."""

    estimate: Array
    low: Array
    high: Array


class Options(TypedDict, total=False):
    """How to find an interval. Any of these turns an answer into an `Interval`.

    Attributes:
        level: The confidence; 0.95 by default.
        method: ``"profile"`` (the default for maximum likelihood), ``"wald"`` or ``"bootstrap"``.
        side: ``"both"``, or ``"lower"`` or ``"upper"`` for that limit alone.
        information: For Wald: ``"observed"`` or ``"expected"``.
        replicates: For the bootstrap; 2,000 by default.
        seed: For the bootstrap; 0 by default.
    """

    level: float | None
    method: Method | None
    side: Literal["both", "lower", "upper"]
    information: Literal["observed", "expected"]
    replicates: int
    seed: Any


class Forecasts:
    """Each answer is a number, or with `Options` an `Interval`.

    Times may be arrays, which gives a band. A batch adds a leading axis, and has NaN where a
    series has no sound fit.
    """

    _estimates: Estimates
    _single: bool
    status: Any
    message: Any

    def remaining_faults(self, **options: Unpack[Options]) -> Any:
        """The faults still to be found: infinite if the model or the data set no limit."""
        return self._answer(quantities.REMAINING, (), options)

    def mean_value(self, t: Any = None, **options: Unpack[Options]) -> Any:
        """The failures that the model expects from the start up to ``t``, by default the end."""
        return self._answer(quantities.MEAN_VALUE, (self._time(t),), options)

    def intensity(self, t: Any = None, **options: Unpack[Options]) -> Any:
        """Failures per unit of time at ``t``, by default now."""
        return self._answer(quantities.INTENSITY, (self._time(t),), options)

    def mttf(self, t: Any = None, **options: Unpack[Options]) -> Any:
        """The mean time to failure, were fixing to stop at ``t``: one over the intensity."""
        return self._answer(quantities.INTENSITY, (self._time(t),), options, falling=np.reciprocal)

    def expected_failures(self, horizon: Any, **options: Unpack[Options]) -> Any:
        """The mean number of failures in the next ``horizon``."""
        return self._answer(quantities.EXPECTED, (check_amounts("horizon", horizon),), options)

    def predict_failures(self, horizon: Any, **options: Unpack[Options]) -> Interval:
        """The same mean, with whole-number limits for the count itself."""
        mean = self.expected_failures(horizon)
        _, low, high = self._answer(
            quantities.COUNT, (check_amounts("horizon", horizon),), {"level": 0.95} | options
        )
        low = np.maximum(np.ceil(low), 0.0) + 0.0
        high = np.maximum(np.floor(high), low)
        return Interval(mean, *(float(x) if np.ndim(x) == 0 else x for x in (low, high)))

    def reliability(self, mission: Any, after: Any = 0.0, **options: Unpack[Options]) -> Any:
        """The chance of no failure during a ``mission`` that starts ``after`` more testing."""
        arguments = check_amounts("mission", mission), check_amounts("after", after)
        return self._answer(quantities.MISSION, arguments, options, falling=lambda x: np.exp(-x))

    def failure_probability(self, within: Any, k: int = 1, **options: Unpack[Options]) -> Any:
        """The chance that the ``k``-th next failure comes ``within`` this time."""
        quantity = quantities.chance(check_whole("k", k))
        return self._answer(quantity, (check_amounts("within", within),), options, most=1.0)

    def time_to_failure(
        self, probability: Any = 0.5, k: int = 1, **options: Unpack[Options]
    ) -> Any:
        """The wait within which the ``k``-th next failure comes with this chance; inf for never."""
        quantity = quantities.wait_for_failure(check_whole("k", k))
        return self._answer(quantity, (_shares("probability", probability),), options)

    def time_to_intensity(self, target: Any, **options: Unpack[Options]) -> Any:
        """The testing still needed to bring the intensity down to ``target``: 0 if it is met."""
        target = np.maximum(check_amounts("target", target), 1e-300)
        return self._answer(quantities.WAIT_FOR_INTENSITY, (target,), options)

    def time_to_reliability(self, target: Any, mission: Any, **options: Unpack[Options]) -> Any:
        """The testing still needed for a ``mission`` to have no failure with chance ``target``."""
        arguments = _shares("target", target), check_amounts("mission", mission)
        return self._answer(quantities.WAIT_FOR_RELIABILITY, arguments, options)

    def release_time(
        self, test_cost: Any, fix_cost: Any, field_cost: Any, **options: Unpack[Options]
    ) -> Any:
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
        return (
            Interval(*(end + part for part in wait)) if isinstance(wait, Interval) else end + wait
        )

    def interval(self, function: Callable[[Params], Array], **options: Unpack[Options]) -> Interval:
        """An interval for any differentiable ``function`` of the dict of parameters."""
        return self._answer(quantities.custom(function), (), {"level": 0.95} | options)

    def _time(self, t: Any) -> Array:
        return None if t is None else check_amounts("t", t)

    def _shaped(self, values: Array) -> Any:
        """From a leading batch axis to what the user sees."""
        if not self._single:
            return values
        return values[0].item() if isinstance(values[0], np.generic) else values[0]

    def _require_sound(self) -> None:
        if self._single and not self.status.ok:
            raise ModelError(f"The fit is {self.status}, so it gives no answers. {self.message}")

    def _require_interior(self) -> None:
        self._require_sound()
        if self._single and self.status != Status.CONVERGED:
            other = "profile" if self._estimates.recipe.maximises_likelihood else "bootstrap"
            raise ModelError(
                f"The fit is {self.status}, where standard errors and Wald intervals do not hold. "
                f'Use method="{other}".'
            )

    def _require_likelihood(self, what: str) -> None:
        recipe = self._estimates.recipe
        if not recipe.maximises_likelihood:
            raise ModelError(
                f"{what} needs a maximum of the likelihood, and this fit is by {recipe.method}."
            )

    @np.errstate(all="ignore")
    def _answer(
        self, quantity: Quantity, given: tuple[Array, ...], options: Any,
        falling: Callable[[Array], Array] | None = None, most: float = np.inf,
    ) -> Any:  # fmt: skip
        """``falling`` is a decreasing function to apply to the quantity. None stands for the end."""
        for name in options:
            check_choice("option", name, Options.__annotations__)
        self._require_sound()
        estimates = self._estimates
        shape = np.broadcast_shapes(*(np.shape(argument) for argument in given))
        arguments = np.empty((len(given), int(np.prod(shape)), len(estimates)))
        for row, argument in zip(arguments, given, strict=True):
            row[:] = (
                estimates.batch.end
                if argument is None
                else np.broadcast_to(argument, shape).reshape(-1, 1)
            )
        if not arguments.shape[1]:
            raise JaxrelError("There are no times to answer for: the array is empty.")
        parts = [_intervals.values(estimates, quantity, arguments)]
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

    def _limits(
        self, quantity: Quantity, arguments: Array, estimate: Array, options: Any, flipped: bool
    ) -> list[Array]:
        estimates, side = self._estimates, options.get("side", "both")
        level = 0.95 if options.get("level") is None else options["level"]
        method = options.get("method") or (
            "profile" if estimates.recipe.maximises_likelihood else "wald"
        )
        check_share("level", level)
        check_choice("method", method, ("profile", "wald", "bootstrap"))
        check_choice("side", side, ("both", "lower", "upper"))
        upper = (side == "upper") != flipped
        shares = np.array(
            [(1 - level) / 2, (1 + level) / 2]
            if side == "both"
            else [level if upper else 1 - level]
        )
        scores = np.array([NormalDist().inv_cdf(share) for share in shares])
        if method == "profile":
            self._require_likelihood("A profile-likelihood interval")
            limits = _intervals.profile(estimates, quantity, arguments, scores)
            if (
                not quantity.noisy
            ):  # an estimate in a limit lies just beyond where the search begins
                limits = np.where(
                    scores[:, None, None] < 0,
                    np.minimum(limits, estimate),
                    np.maximum(limits, estimate),
                )
        elif method == "wald":
            self._require_interior()
            limits = _intervals.wald(
                estimates, quantity, arguments, scores, options.get("information", "observed")
            )
        else:
            replicates, seed = options.get("replicates", 2000), options.get("seed", 0)
            limits = _bootstrap.percentiles(
                estimates, quantity, arguments, shares, replicates, seed
            )
        if side == "both":
            return list(limits)
        open_end = np.where(np.isnan(limits[0]), np.nan, np.inf)
        return [-open_end, limits[0]] if upper else [limits[0], open_end]


def _shares(name: str, values: Any) -> Array:
    values = check_amounts(name, values)
    for value in values.ravel():
        check_share(name, float(value))
    return values
