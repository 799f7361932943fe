"""A parameter in which the likelihood jumps, such as a change point, is scanned and not solved for."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._batch import Batch
from jaxrel.data._histories import Kind
from jaxrel.inference._estimates import Estimates, Recipe

Estimate = Callable[[Recipe, Batch, Array], Estimates]


def scanned(recipe: Recipe, batch: Batch, estimate: Estimate) -> tuple[Estimates, Array]:
    """A fit at every candidate of every series, as one batch, and the series that each is of."""
    candidates = [_candidates(batch, row) for row in range(len(batch))]
    owner = np.repeat(np.arange(len(batch)), [len(times) for times in candidates])
    return estimate(recipe.take(owner), batch._take(owner), np.concatenate(candidates)), owner


def best_of_scan(recipe: Recipe, batch: Batch, estimate: Estimate) -> Estimates:
    fits, owner = scanned(recipe, batch, estimate)
    order = np.lexsort((np.where(fits.ok, fits.optima.loss, np.inf), owner))
    best = fits.take(order[np.unique(owner[order], return_index=True)[1]])
    return dataclasses.replace(best, recipe=recipe)


def scan_limits(best: Estimates, estimate: Estimate, drop: float) -> Array:
    """The first and last candidates whose log-likelihood is within ``drop`` of the best."""
    fits, owner = scanned(best.recipe, best.batch, estimate)
    times = fits.optima.params[list(best.model.domains).index(str(best.model._scanned))]
    times = np.where(fits.ok & (fits.optima.loss <= best.optima.loss[owner] + drop), times, np.nan)
    firsts = np.unique(owner, return_index=True)[1]
    return np.array([np.fmin.reduceat(times, firsts), np.fmax.reduceat(times, firsts)])


def _candidates(batch: Batch, row: int) -> Array:
    first, size = batch._first[row], batch._size[row]
    margin = max(size // 10, 2)
    times = np.unique(
        batch._times[first + margin - 1 : first + max(size - margin, 0)] - batch._origin[row]
    )
    if batch._kind[row] == Kind.TIMES:  # a failure may fall on either side of the change
        times = np.concatenate([times * (1 - 1e-10), times * (1 + 1e-10)])
    return times[times > 0] if (times > 0).any() else np.array([batch.end[row] / 2])
