"""The two usual ways to observe a process: as the counting process that it is, and as binomial counts.

A counting process's log-likelihood is Σ log hazard at the failures, less the hazard accumulated in
all (Andersen, Borgan, Gill and Keiding, 1993). For a Poisson process, an interval's count contributes
its own number times the log of its mean.
"""

from typing import cast

import jax.numpy as jnp

from jaxrel._typing import Array
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows
from jaxrel.models._markov import PerFault
from jaxrel.models._model import ModelSpec
from jaxrel.models._observation import Observation
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import Process
from jaxrel.models._special import log1mexp, log_falling


def observation_of(model: ModelSpec, kind: Kind) -> Observation:
    """The model's own, or else the usual one for this kind of data."""
    is_binomial = model.process.has_independent_faults and kind == Kind.COUNTS
    return model.observation or (Binomial() if is_binomial else CountingProcess())


def observing(process: Process) -> Observation:
    return observation_of(cast(ModelSpec, process.model), process.series.kind)


class CountingProcess(Observation):
    name = "counting process"

    def loglik(self, process: Process) -> Array:
        return -(jnp.exp(process.log_compensator()) - _events(process))

    def concentrates(self, process: type[Process], kind: Kind) -> bool:
        return kind == Kind.TIMES or process.is_poisson

    def concentrated(self, process: Process) -> tuple[Array, Array]:
        """At its best, the hazard accumulated equals the failures seen."""
        found = process.series.failures
        log_factor = jnp.log(found) - process.log_compensator()
        return -(found * (1 - log_factor) - _events(process)), log_factor


def _events(process: Process) -> Array:
    if process.series.kind == Kind.TIMES:
        return process.total_log_hazard()
    poisson = cast(Poisson, process)  # no other takes counts in this way

    def term(rows: Rows) -> Array:
        counted = rows.counts * jnp.where(rows.counts > 0, poisson.log_masses(rows.edges), 0.0)
        if rows.exact is None:
            return counted
        return counted + jnp.where(rows.exact > 0, poisson.log_intensity(rows.stop), 0.0)

    return process.series.total(term)


class Binomial(Observation):
    """Each interval finds each remaining fault with the same chance."""

    name = "binomial"

    def loglik(self, process: Process) -> Array:
        faults = cast(PerFault, process).faults
        fault_exposure = cast(PerFault, process).fault_exposure

        def term(rows: Rows) -> Array:
            exposure = fault_exposure(rows.start, rows.stop - rows.start)
            return rows.counts * log1mexp(exposure) - (faults - rows.seen - rows.counts) * exposure

        return process.series.total(term) + log_falling(faults, process.series.failures)
