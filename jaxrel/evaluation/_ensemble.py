"""Many predictors as one, weighted by their past record and corrected by its bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel._errors import DataError, ModelError
from jaxrel._text import Table, Tabular
from jaxrel._typing import Array
from jaxrel.data._batch import Batch
from jaxrel.data._histories import History, Kind
from jaxrel.evaluation._predictors import Predictor, resolve
from jaxrel.evaluation._record import Record
from jaxrel.inference._prediction import NextGap, Prediction
from jaxrel.models._catalogue import suited_to
from jaxrel.nonparametric._local_rate import LocalRate

_BINS = 5  # of the past u values, smoothed into a Bernstein polynomial
# Memories of about 4, 16 and 64 failures. Their Pareto forecasts give every gap a chance.
_LOCAL = (LocalRate(3 / 4), LocalRate(15 / 16), LocalRate(63 / 64))


@dataclass(frozen=True)
class Ensemble:
    """A mixture of predictors that uses the past alone.

    Each member's forecast is widened for the error in its parameters. The weights follow Bayes's
    rule on the members' past predictions, with a share 1/t given back to all after the t-th, so
    that a member can recover. For gaps, the mixture is then recalibrated by its own past u-plot,
    as far as doing so would have helped.

    Attributes:
        members: Names or predictors; by default every standard model that suits the data. Three
            local rates are always added.
    """

    members: Sequence[Any] | None = None
    name = "ensemble"

    def __post_init__(self) -> None:
        if self.members is not None:
            object.__setattr__(self, "members", tuple(self.members))

    def _fit(self, batch: Batch, single: bool = False) -> EnsembleFit:
        if (batch._kind != Kind.TIMES).any():
            raise ModelError("For counts, the ensemble's forecasts come from jaxrel.backtest.")
        if single and batch.end[0] == 0:
            raise DataError("No time has passed: every failure is at time 0.")
        usable = np.flatnonzero((batch._size > 0) & (batch.end > 0))
        mixtures = {int(row): self._combine(Record(batch[row], 1)) for row in usable}
        return EnsembleFit(mixtures, len(batch), single)

    def _resolved(self, data: History) -> list[Predictor]:
        return [*map(resolve, suited_to(data) if self.members is None else self.members), *_LOCAL]

    @np.errstate(all="ignore")
    def _combine(self, record: Record) -> _Mixture:
        predictors = self._resolved(record.data)
        members = [prediction._widened() for prediction in record.predictions(predictors)]
        above, density = np.stack([record.logs(member) for member in members], axis=1)
        present = ~np.isnan([member.mean for member in members])
        # An outcome is known only once its horizon has passed.
        ends = record.prefixes.end
        due = np.arange(len(ends)) + 1
        if record.horizons is not None:
            due = np.maximum(due, np.searchsorted(ends, (ends + record.horizons) * (1 - 1e-12)))
        weights = _weights(density, present, due)
        mixture = _Mixture([p.name for p in predictors], members, weights)
        if record.horizons is None:
            mixture.bins = _recalibration(-np.expm1(_mixed(weights, above)))
        return mixture


def _mixed(weights: Array, logs: Array) -> Array:
    terms = np.where((weights > 0) & ~np.isnan(logs), np.log(weights) + logs, -np.inf)
    return np.where(np.isnan(weights[0]), np.nan, np.logaddexp.reduce(terms, axis=0))


def _weights(density: Array, present: Array, due: Array) -> Array:
    """(member, step). A member with no forecast at a step neither gains nor loses by it."""
    count, steps = density.shape
    belief, weights, learnt = np.full(count, 1 / count), np.zeros((count, steps)), 0
    for step in range(steps):
        while due[learnt] <= step:
            here = present[:, learnt]
            odds = (
                belief
                * here
                * np.nan_to_num(np.exp(density[:, learnt] - np.fmax.reduce(density[:, learnt])))
            )
            if odds.sum() > 0:
                belief = np.where(here, odds / odds.sum() * belief[here].sum(), belief)
            learnt += 1
            belief += (1 / count - belief) / (learnt + 1)
        weights[:, step] = belief * present[:, step] / (belief * present[:, step]).sum()
    return weights


def _bernstein(u: Array) -> Array:
    from scipy.stats import beta

    order = np.arange(_BINS)[:, None]
    return beta.pdf(np.clip(u, 0.0, 1.0), order + 1, _BINS - order)


def _recalibration(u: Array) -> Array:
    """(bin, step): the shares of a density for u. Equal shares leave a forecast as it is."""
    hits = np.minimum(np.floor(u * _BINS), _BINS - 1) == np.arange(_BINS)[:, None]
    before = np.cumsum(hits, axis=1) - hits + 1.0
    shares = before / before.sum(axis=0)
    gains = np.nan_to_num(np.log((shares * _bernstein(u)).sum(axis=0)))
    trust = 1 / (1 + np.exp(-(np.cumsum(np.append(0.0, gains[:-1])))))
    return trust * shares + (1 - trust) / _BINS


class _Mixture(NextGap):
    bins: Array = None

    def __init__(self, names: list[str], members: list[Prediction], weights: Array) -> None:
        self.names, self.members, self.weights = names, members, weights
        means = np.array([member.mean for member in members])
        if isinstance(members[0], NextGap):  # rates add, and some members' mean gap is infinite
            self.mean = 1 / np.exp(_mixed(weights, -np.log(means)))
        else:
            self.mean = np.exp(_mixed(weights, np.log(means)))

    def _logs(self, outcomes: Array) -> tuple[Array, Array]:
        from scipy.special import betainc

        logs = np.stack([member._logs(outcomes) for member in self.members], axis=1)
        above, density = (
            np.minimum(_mixed(self.weights, logs[0]), 0.0),
            _mixed(self.weights, logs[1]),
        )
        if self.bins is None:
            return above, density
        order = np.arange(_BINS)[:, None]
        survival = (self.bins * betainc(_BINS - order, order + 1, np.exp(above))).sum(axis=0)
        return np.log(survival), density + np.log(
            (self.bins * _bernstein(-np.expm1(above))).sum(axis=0)
        )


class EnsembleFit(Tabular):
    """An ensemble at the end of each series. ``weights`` holds each member's say, by name."""

    def __init__(self, mixtures: dict[int, _Mixture], size: int, single: bool) -> None:
        self._mixtures, self._size, self._single = mixtures, size, single
        self.weights: dict[str, Any] = {}
        for row, mixture in mixtures.items():
            for name, weight in zip(mixture.names, mixture.weights[:, -1], strict=True):
                self.weights.setdefault(name, np.full(size, np.nan))[row] = weight
        if single:
            self.weights = {name: float(weight[0]) for name, weight in self.weights.items()}

    def _table(self) -> Table:
        rows = sorted(
            ((name, float(np.nanmean(w))) for name, w in self.weights.items()),
            key=lambda row: -row[1],
        )
        return Table("ensemble", ["member", "weight"], rows)

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure."""
        return _Latest(self._mixtures, self._size)._for(self._single)


class _Latest(NextGap):
    def __init__(self, mixtures: dict[int, _Mixture], size: int) -> None:
        self._mixtures = mixtures
        self.mean = np.array(
            [mixtures[row].mean[-1] if row in mixtures else np.nan for row in range(size)]
        )

    def _logs(self, outcomes: Array) -> tuple[Array, Array]:
        logs = np.full((2, len(outcomes)), np.nan)
        for row, mixture in self._mixtures.items():
            logs[:, row] = np.array(mixture._logs(np.full(len(mixture.mean), outcomes[row])))[:, -1]
        return logs[0], logs[1]
