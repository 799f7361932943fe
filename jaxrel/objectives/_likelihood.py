"""Objectives that rest on the likelihood, which the model's observation gives.

The log-factorials of the counts are constants, which `log_factorials` supplies once.
"""

from dataclasses import dataclass
from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError, check_amounts
from jaxrel._typing import Array, Scalar
from jaxrel.data._flat import Kind
from jaxrel.data._series import Series
from jaxrel.models._markov import PerFault
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState, Process
from jaxrel.objectives._objective import Objective
from jaxrel.objectives._observations import observation_of, observing


@dataclass(frozen=True)
class Likelihood(Objective):
    """Maximum likelihood: Σ log hazard at the failures, less the hazard accumulated in all.

    Attributes:
        ridge: Subtract ridge/2 times the sum of the squared coefficients of the covariates, each
            per standard deviation.
    """

    ridge: float = 0.0

    _name = "maximum likelihood"
    _sums_failures = True
    _allows_late_start = True

    def __post_init__(self) -> None:
        check_amounts("ridge", self.ridge)

    @property
    def _is_likelihood(self) -> bool:
        return not self.ridge

    def _cache_key(self, model: ModelSpec) -> str:
        return f"likelihood {float(self.ridge)}"

    def _penalty(self, process: Process) -> Scalar:
        return self.ridge * process.roughness() / 2 if self.ridge else 0.0

    def _loss(self, process: Process) -> Array:
        return -observing(process).loglik(process) + self._penalty(process)

    def _concentrates(self, model: ModelSpec, kind: Kind) -> bool:
        return observation_of(model, kind).concentrates(model.process, kind)

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        loglik, log_factor = observing(process).concentrated(process)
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
