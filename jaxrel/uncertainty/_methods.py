"""The ways to put limits on a quantity. A new one is a class here, and an entry in `method_for`.

They are the profile likelihood, the delta method, the parametric bootstrap and Crow's exact limits. Each
takes a question's arguments as (argument, case, series), and gives limits as (share, case, series).
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, Protocol, TypedDict

import numpy as np

from jaxrel._errors import check_choice, check_share
from jaxrel._status import Status
from jaxrel._tolerances import NEAR, NEARER
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._limits import in_the_limit
from jaxrel.uncertainty._bootstrap import percentiles
from jaxrel.uncertainty._crow import Crow
from jaxrel.uncertainty._information import covariance
from jaxrel.uncertainty._lanes import Lanes, effort, values
from jaxrel.uncertainty._profile import profile_curve
from jaxrel.uncertainty._quantities import Quantity
from jaxrel.uncertainty._simulated_limits import variance_by_differences

Method = Literal["profile", "wald", "log-wald", "bootstrap", "crow"]


class Options(TypedDict, total=False):
    """How to find an interval. Any of these turns an answer into an `Interval`.

    Attributes:
        level: The confidence; 0.95 by default.
        method: ``"profile"`` (the default for maximum likelihood), ``"wald"``, ``"log-wald"``,
            ``"bootstrap"``, or for ``power-law`` ``"crow"``.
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
    seed: object


class IntervalMethod(Protocol):
    def refusal(self, recipe: Recipe, status: Status | None) -> str | None:
        """Why it does not apply to a fit, if it does not. A batch has no one status."""

    def limits(
        self, estimates: Estimates, quantity: Quantity, arguments: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """(share, case, series): the values that have these shares of the confidence below them."""


def method_for(recipe: Recipe, options: Options) -> IntervalMethod:
    methods: dict[str, IntervalMethod] = {
        "profile": ProfileLikelihood(),
        "wald": Wald(options.get("information") or "observed"),
        "log-wald": Wald(options.get("information") or "observed", in_logs=True),
        "crow": Crow(),
        "bootstrap": Bootstrap(options.get("replicates", 2000), options.get("seed", 0)),
    }
    name = options.get("method") or ("profile" if recipe.maximises_likelihood else "wald")
    check_choice("method", name, methods)
    return methods[name]


def normal_score(level: float, side: str = "both") -> float:
    """How many standard deviations out the limits lie, at a confidence of ``level``."""
    check_share("level", level)
    return NormalDist().inv_cdf((1 + level) / 2 if side == "both" else level)


class ProfileLikelihood:
    """Every value whose best log-likelihood is within χ²/2 of the maximum."""

    def refusal(self, recipe: Recipe, status: Status | None) -> str | None:
        if recipe.maximises_likelihood:
            return None
        return f"A profile needs a maximum of the likelihood, and this fit is by {recipe.method}."

    def limits(
        self, estimates: Estimates, quantity: Quantity, arguments: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        return profile_curve(estimates, quantity, arguments, _scores(shares))[0]


@dataclass(frozen=True)
class Wald:
    """The delta method: parameters and users' functions on their own scale, forecasts in logs.

    With ``in_logs``, a parameter that cannot be negative is taken in logs too, and so is a
    function that is positive.
    """

    information: str = "observed"
    in_logs: bool = False

    def refusal(self, recipe: Recipe, status: Status | None) -> str | None:
        if status in (None, Status.CONVERGED):
            return None
        other = "profile" if recipe.maximises_likelihood else "bootstrap"
        return (
            f"The fit is {status}, where standard errors and Wald intervals do not hold. "
            f'Use method="{other}".'
        )

    def limits(
        self, estimates: Estimates, quantity: Quantity, arguments: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        shape, spread = (len(shares), arguments.shape[1]), covariance(estimates, self.information)

        def work(chunk: Chunk) -> np.ndarray:
            lanes = Lanes.of(estimates, quantity, chunk, arguments)
            limits = self._near(lanes, spread[..., lanes.rows], shares, NEAR)
            if lanes.at_time_zero.any():
                nearer = self._near(lanes, spread[..., lanes.rows], shares, NEARER)
                limits = np.where(lanes.at_time_zero, in_the_limit(limits, nearer), limits)
            return limits.reshape(*shape, -1)

        return estimates.each(work, shape, effort(estimates, shape[1] / 30))

    def _near(
        self, lanes: Lanes, spread: np.ndarray, shares: np.ndarray, margin: float
    ) -> np.ndarray:
        raw, gradient, _ = lanes.derivatives(lanes.optima(), margin)
        quantity, size = lanes.quantity, len(spread)
        if quantity.is_simulated(lanes.estimates.model):
            variance = variance_by_differences(lanes, spread)
        else:
            variance = np.einsum("i...,ij...,j...->...", gradient[:size], spread, gradient[:size])
            variance = np.maximum(variance, 0.0) + (gradient[size:] ** 2).sum(axis=0)
        shift = _scores(shares)[:, None] * np.sqrt(variance)
        logged = quantity.is_log(lanes.estimates.model, lanes.arguments)
        if quantity.noisy or not quantity.is_forecast:
            limits = np.where(logged, np.exp(raw) * (1 + shift), raw + shift)
            if self.in_logs and not quantity.noisy:
                positive = (raw > 0) & ~quantity.is_signed(lanes.estimates.model, lanes.arguments)
                in_logs = np.where(positive, raw * np.exp(shift / raw), limits)
                limits = np.where(logged, np.exp(raw + shift), in_logs)
        else:
            limits = lanes.finished(
                np.where(logged, raw + shift, raw * np.exp(shift / (raw + 1e-300)))
            )
        # A value that is infinite, or "never", does not move with the parameters.
        is_unmoved = np.isnan(limits) & (not quantity.is_simulated(lanes.estimates.model))
        fixed = (~np.isfinite(raw) | is_unmoved) & np.isfinite(spread[0, 0])
        return np.where(fixed, lanes.finished(raw), limits)


@dataclass(frozen=True)
class Bootstrap:
    """Percentiles of refits to simulated tests."""

    replicates: int
    seed: object

    def refusal(self, recipe: Recipe, status: Status | None) -> str | None:
        return None

    def limits(
        self, estimates: Estimates, quantity: Quantity, arguments: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        limits = percentiles(estimates, quantity, arguments, shares, self.replicates, self.seed)
        if quantity.noisy:
            return limits
        # A biased estimate may lie outside the percentiles, and the interval is then widened to hold it.
        estimate, below = values(estimates, quantity, arguments), shares[:, None, None] < 0.5
        return np.where(below, np.minimum(limits, estimate), np.maximum(limits, estimate))


def _scores(shares: np.ndarray) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(share) for share in shares])
