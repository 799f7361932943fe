"""Any NHPP, or its name, on another clock or with overdispersed counts."""

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError
from jaxrel.catalogue._names import find_model
from jaxrel.models._model import Model, spec_of
from jaxrel.models._overdispersion import with_dispersion
from jaxrel.models._wrappers import on_effort, with_change_point


def overdispersed(model: str | Model) -> Model:
    """An NHPP whose counts are negative binomial, with a variance of the mean times 1 + ``dispersion``.

    Examples:
        >>> fit = jr.fit(jr.overdispersed("weibull"), jr.datasets.load("sys6-daily"))
        >>> print(round(fit.params["dispersion"], 2))
        1.85
    """
    found = find_model(model)
    # A user's formula is taken as it was written, so that each fit checks what it computes then.
    return with_dispersion(
        found if found.is_builtin or isinstance(model, str) else spec_of(model)
    ).public


def change_point(model: str | Model) -> Model:
    """An NHPP whose clock runs ``change_ratio`` times as fast from ``change_time`` on.

    The likelihood jumps as the change passes a failure, so ``change_time`` is scanned over the
    middle 80% of the observations. Profile intervals for everything else take it as known;
    bootstrap intervals do not.

    Examples:
        >>> data = jr.FailureCounts([9, 11, 10, 12, 2, 3, 1, 2])
        >>> print(round(jr.fit(jr.change_point("poisson"), data).params["change_time"], 3))
        4.0
    """
    return with_change_point(find_model(model)).public


def effort_clock(
    model: str | Model,
    *,
    times: ArrayLike | None = None,
    effort: ArrayLike | None = None,
    weibull: tuple[float, float, float] | None = None,
    smooth: bool = False,
) -> Model:
    """An NHPP that runs on cumulative testing effort. Its parameters are then per unit of effort.

    Args:
        model: An NHPP, or its name.
        times: When the effort was measured. They may go on into the future, as a plan.
        effort: The effort spent by each of those times. It is interpolated, and goes on beyond the
            last at its average pace.
        weibull: In place of those, ``(total, shape, scale)`` of the effort curve
            total·(1 − exp(−(t/scale)^shape)).
        smooth: Fit such a curve to ``times`` and ``effort`` by least squares, and run on that.

    Examples:
        >>> model = jr.effort_clock("poisson", times=[100, 600], effort=[500, 1000])
        >>> print(round(jr.fit(model, jr.FailureTimes([20, 90], end=600)).params["rate"], 4))
        0.002
    """
    if smooth:
        on_effort(find_model(model), times, effort, weibull)  # for its checks
        times, effort, weibull = None, None, weibull or _weibull_through(times, effort)
    return on_effort(find_model(model), times, effort, weibull).public


def _weibull_through(
    times: ArrayLike | None, effort: ArrayLike | None
) -> tuple[float, float, float]:
    from scipy.optimize import least_squares

    t, spent = np.asarray(times, dtype=float), np.asarray(effort, dtype=float)
    if len(t) < 3:
        raise JaxrelError("A smooth effort curve takes at least three measurements.")

    def errors(logs: np.ndarray) -> np.ndarray:
        total, shape, scale = np.exp(logs)
        return -total * np.expm1(-((t / t[-1] / scale) ** shape)) - spent / spent[-1]

    bounds = [-3, -3, -9], [20, 3, 9]
    ends = (least_squares(errors, [0.3, k, -0.5], bounds=bounds, xtol=1e-12) for k in (-0.7, 0, 1))
    total, shape, scale = np.exp(min(ends, key=lambda end: end.cost).x)
    return total * spent[-1], shape, scale * t[-1]
