"""Fit a model with a change point, by fitting it at every candidate time and keeping the best.

The likelihood jumps as a change point passes a failure, so that time cannot be solved for.
"""

import dataclasses

import numpy as np

from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._run import run


def best_of_scan(recipe: Recipe, batch: FlatBatch) -> Estimates:
    fits, owner = _scanned(recipe, batch)
    order = np.lexsort((np.where(fits.ok, fits.optima.loss, np.inf), owner))
    best = fits.take(order[np.unique(owner[order], return_index=True)[1]])
    return dataclasses.replace(best, recipe=recipe)


def scan_limits(best: Estimates, drop: float) -> np.ndarray:
    """The first and last candidates whose log-likelihood is within ``drop`` of the best."""
    fits, owner = _scanned(best.recipe, best.batch)
    times = fits.optima.params[best.model.layout.row(str(best.model.scanned))]
    times = np.where(fits.ok & (fits.optima.loss <= best.optima.loss[owner] + drop), times, np.nan)
    firsts = np.unique(owner, return_index=True)[1]
    return np.array([np.fmin.reduceat(times, firsts), np.fmax.reduceat(times, firsts)])


def _scanned(recipe: Recipe, batch: FlatBatch) -> tuple[Estimates, np.ndarray]:
    """A fit at every candidate change point of every series, and the series that each is of."""
    candidates = [_candidates(batch, row) for row in range(len(batch))]
    owner = np.repeat(np.arange(len(batch)), [len(times) for times in candidates])
    return run(recipe.take(owner), batch.take(owner), np.concatenate(candidates)), owner


def _candidates(batch: FlatBatch, row: int) -> np.ndarray:
    first, size = batch.first[row], batch.size[row]
    margin = max(size // 10, 2)
    times = np.unique(
        batch.times[first + margin - 1 : first + max(size - margin, 0)] - batch.origin[row]
    )
    if batch.kind[row] == Kind.TIMES:  # a failure may fall on either side of the change
        times = np.concatenate([times * (1 - 1e-10), times * (1 + 1e-10)])
    return times[times > 0] if (times > 0).any() else np.array([batch.end[row] / 2])
