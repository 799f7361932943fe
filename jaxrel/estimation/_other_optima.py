"""The other optima that a fit's search passes by, for a profile interval to take in.

A fit does not store them. Its search is deterministic, so it is run again.
"""

import dataclasses

import numpy as np

from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._given_starts import coordinates
from jaxrel.estimation._limits import box_of
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._request import search_for

_MOST = 6  # for each series; along a ridge, any number of searches end at different points
_APART = 0.05  # relative to a coordinate's size


def other_optima(estimates: Estimates, chunk: Chunk, drop: float) -> tuple[np.ndarray, np.ndarray]:
    """Those within ``drop`` of each best loss, as (coordinate, optimum); and their series in the chunk."""
    recipe, rows, size = estimates.recipe, chunk.rows, len(chunk.rows)
    problem = Problem.of(estimates.model, recipe.objective, chunk.series.kind)
    pins, best = (a[problem.concentrated :, rows] for a in (estimates.pins, estimates.optima.point))
    if not len(pins):
        return np.zeros((len(estimates.pins), 0)), np.zeros(0, dtype=int)
    given = np.zeros((len(pins), 0, size))
    if recipe.starts is not None:
        given = coordinates(problem, chunk, chunk.all, recipe.starts[..., rows])
    search = search_for(dataclasses.replace(recipe, solver=None))
    ends = search.ends(problem, chunk, chunk.all, box_of(problem.axes, pins), given)
    points = np.reshape(ends.point, (len(pins), -1, size))
    inside = np.reshape(ends.value, (-1, size)) <= estimates.optima.loss[rows] + drop

    def distance(other: np.ndarray) -> np.ndarray:
        return (np.abs(points - other[:, None]) / (1 + np.abs(points))).max(axis=0)

    # Each time, take the one that is furthest from all those taken so far.
    away, taken = np.where(inside, distance(best), 0.0), []
    for _ in range(_MOST):
        furthest = away.argmax(axis=0)
        taken.append((furthest * size + chunk.all)[away.max(axis=0) > _APART])
        away = np.minimum(away, distance(points[:, furthest, chunk.all]))
    lanes = np.concatenate(taken)
    found, owner = np.asarray(ends.point)[:, lanes], lanes % size
    if problem.concentrated:  # a full point begins with the log ratio
        log_ratio = problem.values(chunk, owner, found)[1][:1] if len(lanes) else found[:1]
        found = np.vstack([log_ratio, found])
    return found, owner
