"""The drifting rate as a `Forecaster`: a Bayesian average of state-space models of the failure rate.

`_windows` turns a log into counts, `_filter` follows the rate through them under each of several
models (the members), and `_projection` carries the weighted members into the future. Those modules
measure working time in lengths of the log, and this one converts to the data's units.

A `Kernel` takes one series, and is vmapped over the batch. The filter's final state is stored
as (value, series). Distributions of the rate come back as (series, case, component).
"""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import DataError
from jaxrel._legacy import _states
from jaxrel._typing import Array, Floats
from jaxrel.compute._chunks import over_arrays
from jaxrel.data._flat import FlatBatch
from jaxrel.data._seasons import batch_seasons, worked
from jaxrel.data._series import Series
from jaxrel.forecasting import _projection as projection
from jaxrel.forecasting._filter import Members, State
from jaxrel.forecasting._forecasters import Forecaster
from jaxrel.forecasting._mixture import Mixture
from jaxrel.forecasting._projection import Belief, Prior
from jaxrel.forecasting._windows import Windows, windows
from jaxrel.nonparametric._local_rate import RateFit
from jaxrel.uncertainty._prediction import NextGap, Prediction, Prefixes, for_user

Kernel = Callable[..., Array]

_COST = 300  # of filtering one series, in evaluations of a closed formula
# A few failures say nothing of a trend, so the forecast is mixed with a constant rate, whose upper
# limit is the classical one for a Poisson count. That component has the weight exp(−failures/_FEW).
_FEW = 4.0
# A log's traits add to these settings, and multiply the others.
SIGNED = ("decline", "first_slope", "log_weight", "reach", "future_decline", "skew")


@dataclass(frozen=True)
class DriftingRate(Forecaster):
    """The predictor behind `jaxrel.forecast`, named ``drifting-rate``."""

    name = "drifting-rate"

    def forecast(self, batch: FlatBatch) -> "Beliefs":
        return Beliefs.of(batch)

    def fit(self, batch: FlatBatch, single: bool = False) -> "DriftFit":
        return DriftFit(self, Beliefs.of(batch), single)

    def predict(self, replay: Prefixes) -> Prediction:
        """All the prefixes go through the filter in one vmapped pass."""
        if replay.horizons is None:
            return self.fit(replay.prefixes).next_gap()
        return super().predict(replay)


class Beliefs(NamedTuple):
    """Each series' windows, and the filter's belief after them: NaN where ``problem`` says why not."""

    windows: Windows
    seasons: np.ndarray
    packed: Floats
    problem: np.ndarray

    @classmethod
    def of(cls, batch: FlatBatch) -> "Beliefs":
        problem = np.where(batch.end > 0, "", "No time has passed: every failure is at time 0.")
        problem = np.where(batch.invalid, batch.errors, problem)
        seasons = batch_seasons(batch)
        return cls.after(windows(batch, seasons), seasons, problem)

    @classmethod
    def after(cls, found: Windows, seasons: np.ndarray, problem: np.ndarray) -> "Beliefs":
        return cls(found, seasons, _run(_believe, found, np.flatnonzero(problem == "")), problem)

    @classmethod
    def joined(cls, parts: list["Beliefs"]) -> "Beliefs":
        found, seasons, packed, problem = zip(*parts, strict=True)
        whole = Windows(*map(np.concatenate, zip(*found, strict=True)))
        return cls(whole, np.concatenate(seasons), np.hstack(packed), np.concatenate(problem))

    @property
    def length(self) -> Floats:
        return self.windows.length

    def take(self, rows: np.ndarray) -> "Beliefs":
        part = Windows(*(field[rows] for field in self.windows))
        return Beliefs(part, self.seasons[rows], self.packed[:, rows], self.problem[rows])

    def mean_rate(self, horizon: Floats) -> Mixture:
        """The law of the mean rate over each horizon, given as (series, case). At 0, the rate now."""
        series, cases = horizon.shape
        owner = np.repeat(np.arange(series), cases)
        with np.errstate(all="ignore"):
            relative = np.minimum(horizon / self.windows.length[:, None], 1e100).ravel()
        laws = self.evaluate(_mean_rate, owner, relative)
        return self._in_units(laws.T.reshape(series, cases, 3, -1))

    def rates(self) -> Mixture:
        """The law of the rate in each of the future's steps, as (series, step)."""
        laws = self.evaluate(_rates, np.arange(len(self.problem)))
        return self._in_units(laws.T.reshape(len(self.problem), -1, 3, projection.COMPONENTS + 1))

    def evaluate(self, kernel: Kernel, owner: np.ndarray, *arrays: Floats) -> Floats:
        lanes = np.flatnonzero(self.problem[owner] == "")
        return _run(kernel, self.windows, lanes, owner, self.packed, *arrays)

    def _in_units(self, laws: Floats) -> Mixture:
        with np.errstate(all="ignore"):
            return Mixture(*np.moveaxis(laws, 2, 0)).scaled(1 / self.windows.length[:, None])


class DriftFit(RateFit):
    """``params["rate"]`` is the mean rate now."""

    model: DriftingRate

    def __init__(self, model: DriftingRate, beliefs: Beliefs, single: bool) -> None:
        if single and beliefs.problem[0]:
            raise DataError(beliefs.problem[0])
        self._beliefs = beliefs
        self._rate = beliefs.mean_rate(np.zeros((len(beliefs.problem), 1))).average[:, 0]
        super().__init__(model, self._rate, single)

    def __setstate__(self, state: _states.State) -> None:
        """An earlier release's rate is of other priors."""
        DriftFit.__init__(self, state["model"], state["_beliefs"], state["_single"])

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure."""
        return for_user(_Gap(self._beliefs, self._rate), self._single)


class _Gap(NextGap):
    def __init__(self, beliefs: Beliefs, rate: Floats) -> None:
        self._beliefs, self.mean = beliefs, 1 / rate
        self._typical = self.mean / beliefs.windows.length

    def _logs(self, outcomes: Floats) -> tuple[Floats, Floats]:
        length, seasons = self._beliefs.length, self._beliefs.seasons
        above, density = self._beliefs.evaluate(
            _next_gap, np.arange(len(length)), worked(seasons, outcomes) / length, self._typical
        )
        for row in np.flatnonzero(seasons):
            density[row] += np.log(seasons[row].pace(outcomes[row]))
        return np.minimum(above, 0.0), density - np.log(length)


@functools.cache
def learned_priors() -> dict[str, Floats]:
    """Each setting as (1 + trait, member): its plain value, and then the effect of each trait."""
    text = (resources.files("jaxrel.forecasting") / "priors.json").read_text("utf-8")
    return {name: np.array(values) for name, values in json.loads(text).items()}


def prior_from(settings: Mapping[str, Array | Floats], traits: Array) -> Prior:
    chosen = {}
    for name, table in settings.items():
        effect = (traits[:, None] * table[1:]).sum(axis=0)
        chosen[name] = table[0] + effect if name in SIGNED else table[0] * jnp.exp(effect)
    return Prior(Members(*(chosen.pop(name) for name in Members._fields)), **chosen)


def with_constant_rate(law: projection.GammaMixture, failures: Array) -> Array:
    """(3, component): the law with one more component, for a rate that does not change."""
    share = jnp.exp(-failures / _FEW)
    return jnp.stack(
        [
            jnp.append((1 - share) * law.weight, share),
            jnp.append(law.mean, failures + 1),
            jnp.append(law.shape, failures + 1),
        ]
    )


def _unpacked(traits: Array, packed: Array) -> tuple[Prior, Belief]:
    prior = prior_from(learned_priors(), traits)
    rows, size = packed.reshape(-1, len(prior.log_weight)), len(State._fields)
    return prior, Belief(State(*rows[:size]), rows[size:])


def _believe(series: Series, traits: Array) -> Array:
    belief = projection.believe(prior_from(learned_priors(), traits), series.edges, series.counts)
    return jnp.concatenate([jnp.stack(belief.state), belief.log_weights])


def _mean_rate(series: Series, traits: Array, packed: Array, horizon: Array) -> Array:
    prior, belief = _unpacked(traits, packed)
    law = projection.mean_rate(prior, belief, projection.paths(prior, belief), horizon)
    return with_constant_rate(law, series.failures)


def _rates(series: Series, traits: Array, packed: Array) -> Array:
    laws = projection.step_rates(*_unpacked(traits, packed))
    return jax.vmap(with_constant_rate, (0, None))(laws, series.failures)


def _next_gap(series: Series, traits: Array, packed: Array, gap: Array, typical: Array) -> Array:
    found, share = series.failures + 1, jnp.exp(-series.failures / _FEW)
    constant = jnp.stack([0.0, jnp.log(found / (1 + gap))]) - found * jnp.log1p(gap)
    drifting = projection.next_gap(*_unpacked(traits, packed), gap, typical)
    return jnp.logaddexp(jnp.log1p(-share) + drifting, jnp.log(share) + constant)


def _run(
    kernel: Kernel,
    found: Windows,
    lanes: np.ndarray,
    owner: np.ndarray | None = None,
    packed: Floats | None = None,
    *arrays: Floats,
) -> Floats:
    """``kernel`` on some entries of ``arrays``. The entry ``lane`` is of the series ``owner[lane]``."""
    size = len(found.length)
    owner = np.arange(size) if owner is None else owner
    series = Series(
        found.edges, np.full(size, found.counts.shape[1]), found.counts.sum(axis=1), np.ones(size),
        found.counts,
    )  # fmt: skip
    shared = [found.traits.T] if packed is None else [found.traits.T, packed]
    return over_arrays(kernel, series, shared, owner, arrays, lanes, _COST)
