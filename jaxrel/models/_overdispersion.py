"""Negative binomial counts whose variance is their mean times 1 + dispersion (NB1, in Cameron and Trivedi's terms).

Sums of such counts are of the same kind, so a forecast does not depend on how the data were binned. In
continuous time they are a Poisson process of bursts, whose sizes have a logarithmic law.
"""

from collections.abc import Mapping
from typing import ClassVar, cast

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._typing import Array
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows
from jaxrel.models._domains import Domain, NonNegative
from jaxrel.models._model import ModelSpec
from jaxrel.models._observation import Observation
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import CountMoments, HistoryState, Process
from jaxrel.models._special import log1p_over, log_rising_over_power


class NegativeBinomial(Observation):
    name = "overdispersed"
    domains: ClassVar[Mapping[str, Domain]] = {"dispersion": NonNegative()}
    draws_counts = True
    is_builtin = True

    def takes(self, kind: Kind) -> bool:
        return kind == Kind.COUNTS

    def terms(self, process: Process) -> Array:
        return jnp.where(process.series.valid, self._term(process, process.series.rows()), 0.0)

    def loglik(self, process: Process) -> Array:
        return process.series.total(lambda rows: self._term(process, rows))

    def _term(self, process: Process, rows: Rows) -> Array:
        """Poisson's term and a correction, so that it stays exact as the dispersion goes to 0."""
        dispersion, counts = _dispersion(process), rows.counts
        log_means = cast(Poisson, process).log_masses(rows.edges)
        counted = jnp.where(counts > 0, log_means, 0.0)
        rising = log_rising_over_power(jnp.exp(counted) / (dispersion + 1e-30), counts)
        none = jnp.exp(log_means) * self.bursts(process)
        return counts * (counted - jnp.log1p(dispersion)) + rising - none

    def count(self, process: Process, since: HistoryState, wait: Array) -> CountMoments:
        mean, dispersion = process.count(since, wait).mean, _dispersion(process)
        return CountMoments(mean, mean * (1 + dispersion), 1 + 2 * dispersion)

    def bursts(self, process: Process) -> Array:
        return log1p_over(jnp.ones(()), _dispersion(process))

    def chance_of_several(self, process: Process, k: int, within: Array) -> Array:
        count = self.count(process, process.now, within)
        return count.chance_of_several(k, -jnp.expm1(-count.mean * self.bursts(process)))

    def draw(
        self, means: np.ndarray, params: Mapping[str, Array], random: np.random.Generator
    ) -> np.ndarray:
        dispersion = np.maximum(np.asarray(params["dispersion"]), 1e-12)
        return random.poisson(random.gamma(means / dispersion, dispersion))


def _dispersion(process: Process) -> Array:
    return process.params()["dispersion"]


def with_dispersion(model: ModelSpec) -> ModelSpec:
    if model.formula is not model:
        return model.with_formula(with_dispersion(model.formula))
    if "dispersion" in model.domains:
        raise ModelError(f"{model.name} already has a parameter called dispersion.")
    if not (model.process.is_poisson and model.takes(Kind.COUNTS)):
        raise ModelError(
            f"Only an NHPP for counts can be overdispersed, and {model.name} is not one."
        )
    return model.observed_by(NegativeBinomial())
