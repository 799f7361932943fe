"""The two usual ways to observe a process: as the counting process that it is, and as binomial counts.

A counting process's log-likelihood is Σ log hazard at the failures, less the hazard accumulated in
all (Andersen, Borgan, Gill and Keiding, 1993). For a Poisson process, an interval's count contributes
its own number times the log of its mean.
"""

from typing import cast

import jax
import jax.numpy as jnp

from jaxrel._typing import Array
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows
from jaxrel.models._markov import PerFault
from jaxrel.models._model import ModelSpec
from jaxrel.models._observation import Observation
from jaxrel.models._poisson import MeanValue, Poisson
from jaxrel.models._process import HistoryState, Process
from jaxrel.models._rows import rows_of
from jaxrel.models._special import log1mexp, log_falling


def observation_of(model: ModelSpec, kind: Kind) -> Observation:
    """The model's own, or else the usual one for this kind of data."""
    is_binomial = model.process.has_independent_faults and kind == Kind.COUNTS
    return model.observation or (Binomial() if is_binomial else CountingProcess())


def observing(process: Process) -> Observation:
    return observation_of(cast(ModelSpec, process.model), process.series.kind)


class CountingProcess(Observation):
    name = "counting process"

    def terms(self, process: Process) -> Array:
        series, rows = process.series, process.series.rows()
        if series.kind != Kind.TIMES:
            means = jnp.exp(cast(Poisson, process).log_masses(rows.edges))
            return jnp.where(series.valid, _counted(cast(Poisson, process), rows) - means, 0.0)
        gaps = rows_of(series, ())
        since = HistoryState(gaps.start, gaps.seen, gaps.start)
        at = since._replace(time=jnp.where(gaps.failed, gaps.stop, series.end))
        exposures = jax.vmap(process.exposure)(since, gaps.stop - gaps.start)
        return jnp.where(
            gaps.valid, jnp.where(gaps.failed, process.log_hazard(at), 0.0) - exposures, 0.0
        )

    def loglik(self, process: Process) -> Array:
        return -(jnp.exp(self.log_compensator(process)) - self.events(process))

    def concentrates(self, process: type[Process], kind: Kind) -> bool:
        return kind == Kind.TIMES or process.is_poisson

    def concentrated(self, process: Process) -> tuple[Array, Array]:
        """At its best, the hazard accumulated equals the failures seen."""
        found = process.series.failures
        log_factor = jnp.log(found) - self.log_compensator(process)
        return -(found * (1 - log_factor) - self.events(process)), log_factor

    def log_compensator(self, process: Process) -> Array:
        return process.log_compensator()

    def events(self, process: Process) -> Array:
        """The part of the log-likelihood that the failures contribute."""
        if process.series.kind == Kind.TIMES:
            return process.total_log_hazard()
        poisson = cast(Poisson, process)  # no other takes counts in this way
        return process.series.total(lambda rows: _counted(poisson, rows))


class CountsByNodes(CountingProcess):
    """An approximation for a search to follow: each interval's mean is taken by so many Gauss nodes.

    The first is exact, since an intensity may have a pole at time 0. The series must be observed from 0.
    """

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes

    def events(self, process: Process) -> Array:
        own = cast(MeanValue, process)

        def later(rows: Rows) -> Array:
            log_means = own.log_masses_by_nodes(rows.edges, self._nodes)
            return rows.counts * jnp.where((rows.counts > 0) & (rows.start > 0), log_means, 0.0)

        first = own.series.counts[0]
        return first * jnp.where(first > 0, self._first_and_rest(own)[0], 0.0) + own.series.total(
            later
        )

    def log_compensator(self, process: Process) -> Array:
        return jnp.logaddexp(*self._first_and_rest(cast(MeanValue, process)))

    def _first_and_rest(self, process: MeanValue) -> Array:
        """The log means of the first interval and of all the rest, which share one evaluation of the tails."""
        return process.log_masses(jnp.append(process.series.edges[:2], process.series.end))


def _counted(process: Poisson, rows: Rows) -> Array:
    counted = rows.counts * jnp.where(rows.counts > 0, process.log_masses(rows.edges), 0.0)
    if rows.exact is None:
        return counted
    return counted + jnp.where(rows.exact > 0, process.log_intensity(rows.stop), 0.0)


class Binomial(Observation):
    """Each interval finds each remaining fault with the same chance."""

    name = "binomial"

    def terms(self, process: Process) -> Array:
        own, rows = cast(PerFault, process), process.series.rows()
        ways = log_falling(own.faults - rows.seen, rows.counts)
        return jnp.where(process.series.valid, _chances(own, rows) + ways, 0.0)

    def loglik(self, process: Process) -> Array:
        own, series = cast(PerFault, process), process.series
        return series.total(lambda rows: _chances(own, rows)) + log_falling(
            own.faults, series.failures
        )


def _chances(process: PerFault, rows: Rows) -> Array:
    exposure = process.fault_exposure(rows.start, rows.stop - rows.start)
    return rows.counts * log1mexp(exposure) - (process.faults - rows.seen - rows.counts) * exposure
