"""Many predictors as one, weighted by their past record and corrected by its bias."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel._errors import DataError, ModelError
from jaxrel._text import Table, Tabular
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import History, history_at
from jaxrel.predictors._replay import Predictor, Replay
from jaxrel.uncertainty._prediction import NextGap, Prediction, for_user, logs_of, widened

_BINS = 5  # of the past u values, smoothed into a Bernstein polynomial


def fit_ensemble(
    members: Callable[[History], list[Predictor]], batch: FlatBatch, single: bool
) -> EnsembleFit:
    if (batch.kind != Kind.TIMES).any():
        raise ModelError("For counts, the ensemble's forecasts come from jaxrel.backtest.")
    usable = np.flatnonzero((batch.size > 0) & (batch.end > 0))
    if single and not usable.size:
        raise DataError(
            "No time has passed: every failure is at time 0."
            if batch.size[0]
            else "There are no failures."
        )
    logs = {int(row): history_at(batch, int(row)) for row in usable}
    mixtures = {row: combined(members(data), Replay(data, 1)) for row, data in logs.items()}
    return EnsembleFit(mixtures, len(batch), single)


@np.errstate(all="ignore")
def combined(predictors: list[Predictor], replay: Replay) -> _Mixture:
    members = [widened(prediction) for prediction in replay.predictions(predictors)]
    above, density = np.stack([replay.logs(member) for member in members], axis=1)
    present = ~np.isnan([member.mean for member in members])
    # An outcome is known only once its horizon has passed.
    ends = replay.prefixes.end
    due = np.arange(len(ends)) + 1
    if replay.horizons is not None:
        due = np.maximum(due, np.searchsorted(ends, (ends + replay.horizons) * (1 - 1e-12)))
    weights = _weights(density, present, due)
    mixture = _Mixture([p.name for p in predictors], members, weights)
    if replay.horizons is None:
        mixture.bins = _recalibration(-np.expm1(_mixed(weights, above)))
    return mixture


def _mixed(weights: np.ndarray, logs: np.ndarray) -> np.ndarray:
    terms = np.where((weights > 0) & ~np.isnan(logs), np.log(weights) + logs, -np.inf)
    return np.where(np.isnan(weights[0]), np.nan, np.logaddexp.reduce(terms, axis=0))


def _weights(density: np.ndarray, present: np.ndarray, due: np.ndarray) -> np.ndarray:
    """(member, step). A member with no forecast at a step neither gains nor loses by it."""
    count, steps = density.shape
    belief, weights, learnt = np.full(count, 1 / count), np.zeros((count, steps)), 0
    for step in range(steps):
        while due[learnt] <= step:
            here = present[:, learnt]
            scaled = np.exp(density[:, learnt] - np.fmax.reduce(density[:, learnt]))
            odds = belief * here * np.nan_to_num(scaled)
            if odds.sum() > 0:
                belief = np.where(here, odds / odds.sum() * belief[here].sum(), belief)
            learnt += 1
            belief += (1 / count - belief) / (learnt + 1)
        weights[:, step] = belief * present[:, step] / (belief * present[:, step]).sum()
    return weights


def _bernstein(u: np.ndarray) -> np.ndarray:
    from scipy.stats import beta

    order = np.arange(_BINS)[:, None]
    return beta.pdf(np.clip(u, 0.0, 1.0), order + 1, _BINS - order)


def _recalibration(u: np.ndarray) -> np.ndarray:
    """(bin, step): the shares of a density for u. Equal shares leave a forecast as it is."""
    hits = np.minimum(np.floor(u * _BINS), _BINS - 1) == np.arange(_BINS)[:, None]
    before = np.cumsum(hits, axis=1) - hits + 1.0
    shares = before / before.sum(axis=0)
    gains = np.nan_to_num(np.log((shares * _bernstein(u)).sum(axis=0)))
    trust = 1 / (1 + np.exp(-(np.cumsum(np.append(0.0, gains[:-1])))))
    return trust * shares + (1 - trust) / _BINS


class _Mixture(NextGap):
    bins: np.ndarray | None = None

    def __init__(self, names: list[str], members: list[Prediction], weights: np.ndarray) -> None:
        self.names, self.members, self.weights = names, members, weights
        means = np.array([member.mean for member in members])
        if isinstance(members[0], NextGap):  # rates add, and some members' mean gap is infinite
            self.mean = 1 / np.exp(_mixed(weights, -np.log(means)))
        else:
            self.mean = np.exp(_mixed(weights, np.log(means)))

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import betainc

        logs = np.stack([logs_of(member, outcomes) for member in self.members], axis=1)
        above = np.minimum(_mixed(self.weights, logs[0]), 0.0)
        density = _mixed(self.weights, logs[1])
        if self.bins is None:
            return above, density
        order = np.arange(_BINS)[:, None]
        survival = (self.bins * betainc(_BINS - order, order + 1, np.exp(above))).sum(axis=0)
        correction = (self.bins * _bernstein(-np.expm1(above))).sum(axis=0)
        return np.log(survival), density + np.log(correction)


class EnsembleFit(Tabular):
    """An ensemble at the end of each series. ``weights`` holds each member's weight, by name."""

    def __init__(self, mixtures: dict[int, _Mixture], size: int, single: bool) -> None:
        self._mixtures, self._size, self._single = mixtures, size, single
        self.weights: dict[str, Any] = {}
        for row, mixture in mixtures.items():
            for name, weight in zip(mixture.names, mixture.weights[:, -1], strict=True):
                self.weights.setdefault(name, np.full(size, np.nan))[row] = weight
        if single:
            self.weights = {name: float(weight[0]) for name, weight in self.weights.items()}

    def _table(self) -> Table:
        means = [(name, float(np.nanmean(weight))) for name, weight in self.weights.items()]
        rows = sorted(means, key=lambda row: -row[1])
        return Table("ensemble", ["member", "weight"], rows)

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure."""
        return for_user(_Latest(self._mixtures, self._size), self._single)


class _Latest(NextGap):
    def __init__(self, mixtures: dict[int, _Mixture], size: int) -> None:
        self._mixtures = mixtures
        means = [mixtures[row].mean[-1] if row in mixtures else np.nan for row in range(size)]
        self.mean = np.array(means)

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = np.full((2, len(outcomes)), np.nan)
        for row, mixture in self._mixtures.items():
            above, density = logs_of(mixture, np.full(len(mixture.mean), outcomes[row]))
            logs[:, row] = above[-1], density[-1]
        return logs[0], logs[1]
