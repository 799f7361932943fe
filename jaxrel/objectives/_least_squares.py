"""Least squares: gaps against the model's mean gap, or cumulative counts against its mean value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError, check_choice, check_share
from jaxrel._typing import Array
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows, Series
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState, Process, slope
from jaxrel.objectives._objective import Objective, key_of
from jaxrel.objectives._weights import FROM_DATA, FROM_FIT, checked_weights


@dataclass(frozen=True, eq=False)
class LeastSquares(Objective):
    """Minimise Σ wᵢ(observedᵢ − fittedᵢ)², after Liu, Liu and Xu.

    Attributes:
        weights: None for equal weights; a name; one weight for each observation; or a function
            ``f(index, times)`` of one series' 1, 2, ... and times, that returns them. The names
            are ``"mean-gap"``, ``"index"``, ``"sqrt-index"`` and ``"time"``, each also with the
            prefix ``"inverse-"``; and ``"optimal"`` (1/variance) and
            ``"inverse-squared-residual"``, which are taken from a first, unweighted fit.
        power: Raise the weights to this: 2 for the paper's squares, or β with ``"index"``.
        iterate: Refit with ``"optimal"`` weights until they settle, and not only once.
        gate: Use the weights only where the Goldfeld-Quandt test rejects equal variances at this
            significance, such as 0.05.
        loss: A JAX function of an array of residuals, to take the place of half their squares. With
            ``optax.huber_loss``, say, outliers count for less.
    """

    weights: str | Callable[[np.ndarray, np.ndarray], ArrayLike] | ArrayLike | None = None
    power: float = 1.0
    iterate: bool = False
    gate: float | None = None
    loss: Callable[[Array], Array] | None = field(default=None, kw_only=True)

    _name = "least squares"
    _rugged = True
    _has_sandwich = True

    def __post_init__(self) -> None:
        named = self.weights if isinstance(self.weights, str) else None
        if named is not None:
            check_choice("weighting", named, [*FROM_DATA, *FROM_FIT])
        elif self.weights is not None and not callable(self.weights):
            object.__setattr__(self, "weights", checked_weights(self.weights))
        if not np.isfinite(self.power):
            raise JaxrelError(f"power must be finite, but is {self.power}.")
        if self.iterate and named != "optimal":
            raise JaxrelError('Only weights="optimal" can be iterated.')
        if self.gate is not None:
            check_share("gate", self.gate)
        if not (self.loss is None or callable(self.loss)):
            raise JaxrelError(f"loss is a function of the residuals, not {self.loss!r}.")

    @property
    def _code(self) -> dict[str, object]:
        return {"loss": self.loss} if self.loss else {}

    def _cache_key(self, model: ModelSpec) -> str:
        """The weights are data, which each series carries."""
        return self._name + (key_of("The loss", self.loss, np.ones(3), (3,)) if self.loss else "")

    def _check_suits(self, model: ModelSpec, kind: Kind) -> None:
        if kind == Kind.MIXED:
            raise ModelError("Least squares takes times or counts, but not a mixture.")
        model.require(kind)
        self._cache_key(model)  # which checks a user's loss
        model.require_hazard("mean for least squares to fit")
        if model.observation and model.observation.domains:
            own = " and ".join(model.observation.domains)
            raise ModelError(f"Least squares sees only the mean, which says nothing of {own}.")

    def _loss(self, process: Process) -> Array:
        process, loss = process.during_test(), self.loss
        if loss:
            return process.series.total(
                lambda r: r.weights * loss(observed(r) - fitted(process, r))
            )
        return (
            process.series.total(lambda r: r.weights * (observed(r) - fitted(process, r)) ** 2) / 2
        )

    def _scores(self, process: Process) -> Array:
        rows, valid = process.series.rows(), process.series.valid
        mean = fitted(process, rows)
        error, weights = jax.lax.stop_gradient(observed(rows) - mean), rows.weights
        if (loss := self.loss) and rows.counts is None:
            weights = weights * slope(loss, error)[1] / jnp.where(error == 0, 1.0, error)
        elif loss:  # a surprise moves each later residual's pull by the loss's curvature there
            weights = weights * slope(lambda e: slope(loss, e)[1], error)[1]
        leverage = jnp.where(valid, weights * mean, 0.0)
        if rows.counts is not None:
            # One interval's surprise stays in every later cumulative count.
            error, leverage = jnp.diff(error, prepend=0.0), jnp.cumsum(leverage[::-1])[::-1]
        return jnp.where(valid, error * leverage, 0.0)

    def _concentrates(self, model: ModelSpec, kind: Kind) -> bool:
        if self.loss:
            return False
        if kind == Kind.TIMES:
            return not model.process.restarts_clock
        return model.process.is_poisson

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        series, process = process.series, process.during_test()
        # At about the right size first, so that nothing overflows when it is squared.
        shift = jnp.log(series.failures) - process.log_size()

        def products(rows: Rows) -> tuple[Array, ...]:
            y, mean = observed(rows), fitted(process.scaled(shift), rows)
            return rows.weights * y * y, rows.weights * y * mean, rows.weights * mean * mean

        yy, ym, mm = series.total(products)
        sign = -1 if series.kind == Kind.TIMES else 1
        return (yy - ym * (ym / mm)) / 2, shift + sign * jnp.log(ym / mm)


def observed(rows: Rows) -> Array:
    return rows.stop - rows.start if rows.counts is None else rows.seen + rows.counts


def observed_on_host(series: Series) -> np.ndarray:
    return np.diff(series.edges) if series.counts is None else np.add(series.seen, series.counts)


def fitted(process: Process, rows: Rows) -> Array:
    if rows.counts is None:
        return process.mean_gap(HistoryState.before(rows))
    return jax.vmap(lambda t: process.count(HistoryState(0.0, 0.0, 0.0), t).mean)(rows.stop)


def residuals(process: Process) -> Array:
    rows = process.series.rows()
    return jnp.where(
        process.series.valid, jnp.sqrt(rows.weights) * (observed(rows) - fitted(process, rows)), 0.0
    )
