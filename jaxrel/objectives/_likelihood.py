"""Objectives that rest on the likelihood, which the model's observation gives.

The log-factorials of the counts are constants, which `log_factorials` supplies once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError, check_amounts, check_choice
from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._flat import Kind
from jaxrel.data._series import Series
from jaxrel.graphs._tools import with_safe_powers
from jaxrel.models._markov import PerFault
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState, Process
from jaxrel.objectives._objective import Objective, key_of
from jaxrel.objectives._observations import observation_of, observing
from jaxrel.objectives._weights import FROM_DATA, checked_weights, weighted


@dataclass(frozen=True)
class Likelihood(Objective):
    """Maximum likelihood: Σ log hazard at the failures, less the hazard accumulated in all.

    Attributes:
        ridge: Subtract ridge/2 times the sum of the squared coefficients of the covariates, each
            per standard deviation.
        penalty: Subtract this function of the dict of parameters. Standard errors and profiles are
            then the penalised objective's, and AIC counts the effective parameters.
        weights: Multiply each observation's term by a weight: a name, an array or a function, as for
            `LeastSquares`. The fit then has sandwich errors, and no AIC.
    """

    ridge: float = 0.0
    penalty: Callable[[Params], Scalar] | None = field(default=None, kw_only=True)
    weights: str | Callable[[np.ndarray, np.ndarray], ArrayLike] | ArrayLike | None = field(
        default=None, kw_only=True
    )

    _name = "maximum likelihood"

    def __post_init__(self) -> None:
        check_amounts("ridge", self.ridge)
        if not (self.penalty is None or callable(self.penalty)):
            raise JaxrelError(
                f"penalty is a function of the dict of parameters, not {self.penalty!r}."
            )
        if isinstance(self.weights, str):
            check_choice("weighting", self.weights, FROM_DATA)
        elif self.weights is not None and not callable(self.weights):
            object.__setattr__(self, "weights", tuple(checked_weights(self.weights).tolist()))

    @property
    def _is_likelihood(self) -> bool:
        return self._has_profile and not self.penalty

    @property
    def _has_profile(self) -> bool:
        return not self.ridge and self.weights is None

    @property
    def _has_sandwich(self) -> bool:
        return self.weights is not None

    @property
    def _sums_failures(self) -> bool:
        return self.weights is None

    _allows_late_start = _sums_failures

    @property
    def _code(self) -> dict[str, object]:
        return {"penalty": self.penalty} if self.penalty else {}

    def _least_data(self, free: np.ndarray) -> np.ndarray:
        return np.minimum(free, 1) if self.penalty else free

    def _cache_key(self, model: ModelSpec) -> str:
        key, penalty, layout = (
            f"likelihood {float(self.ridge)} {self._has_sandwich}",
            self.penalty,
            model.layout,
        )
        if not penalty:
            return key
        return key + key_of(
            "The penalty", lambda x: penalty(layout.named(x)), np.ones(len(layout)), ()
        )

    def _penalty(self, process: Process) -> Scalar:
        ridge = self.ridge * process.roughness() / 2 if self.ridge else 0.0
        penalty = self.penalty
        return ridge + with_safe_powers(lambda: penalty(process.params())) if penalty else ridge

    def _loss(self, process: Process) -> Array:
        if self._has_sandwich:
            return self._scores(process).sum() + self._penalty(process)
        return -observing(process).loglik(process.during_test()) + self._penalty(process)

    def _scores(self, process: Process) -> Array:
        return -weighted(observing(process).terms(process.during_test()), process.series)

    def _concentrates(self, model: ModelSpec, kind: Kind) -> bool:
        is_plain = not (self.penalty or self._has_sandwich)
        return is_plain and observation_of(model, kind).concentrates(model.process, kind)

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        loglik, log_factor = observing(process).concentrated(process.during_test())
        return -loglik + self._penalty(process), log_factor


@dataclass(frozen=True)
class ModifiedScore(Objective):
    """Barendregt and van Pul's modified-score estimator, for models of independent faults.

    The detection times' distribution F maximises Σ log f(tᵢ)/F(end), and faults = n/F(end). Both
    are the maximum of the Poisson likelihood with mean faults·F(t), which is the loss here.
    """

    _name = "modified score"
    _sums_failures = True

    def _check_suits(self, model: ModelSpec, kind: Kind) -> None:
        if not model.process.has_independent_faults or kind != Kind.TIMES:
            raise ModelError(
                "The modified score needs failure times and a model of independent faults, "
                "such as littlewood or jelinski-moranda."
            )

    def _loss(self, process: Process) -> Array:
        process, series = cast(PerFault, process), process.series
        log_densities = process.total_log_fault_hazard() - process.lifetimes()
        mean = process.count(HistoryState(0.0, 0.0, 0.0), series.end).mean
        return mean - log_densities - series.failures * jnp.log(process.faults)


def log_factorials(series: Series) -> np.ndarray:
    """Σ log(count!) for each of a host's series."""
    if series.counts is None:
        return np.zeros(len(series.size))
    from scipy.special import gammaln

    counts = np.asarray(series.counts[:, : series.size.max()])
    if (most := counts.max(initial=0)) < counts.size / 8:  # a table is quicker
        return gammaln(np.arange(most + 1) + 1)[counts.astype(int)].sum(axis=-1)
    return gammaln(counts + 1).sum(axis=-1)
