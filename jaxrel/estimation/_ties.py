"""Whether tied failure times leave a likelihood without a maximum.

A hazard with a state may be made as high as one likes just after a failure, at no cost later. A gap of
0 then earns a reward without limit. That shows as a loss that falls at a steady rate along some
coordinate, over far more e-folds than any real optimum is away. Points are (coordinate, ..., series).
"""

import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._limits import box_of
from jaxrel.estimation._multistart import own_starts
from jaxrel.estimation._problem import Problem
from jaxrel.objectives._least_squares import LeastSquares

_DISTANCES = np.array([40.0, 70.0, 100.0])
_FALL = 1.0  # in the loss, from each distance to the next


def unbounded_at_ties(
    problem: Problem, chunk: Chunk, which: np.ndarray, pins: np.ndarray
) -> np.ndarray:
    found, series = np.zeros(len(which), dtype=bool), chunk.series
    if not (problem.model.process.remembers and pins.size) or isinstance(
        problem.objective, LeastSquares
    ):
        return found
    starts, size = own_starts(problem), len(pins)
    moves = np.hstack([np.eye(size), -np.eye(size)])[..., None] * _DISTANCES
    points = (starts[:, :, None, None] + moves[:, None]).reshape(size, -1)
    has_ties = ((np.diff(series.edges) == 0) & series.valid)[which, 1:].any(axis=1)
    short = chunk._replace(series=series.trimmed(step=2), optimised=False)
    for place in np.flatnonzero(has_ties):
        within = np.clip(points, *box_of(problem.axes, pins[:, [place]]))
        losses = short.run(_loss, (problem,), np.full(points.shape[1], which[place]), within)[0]
        falls = -np.diff(losses.reshape(-1, len(_DISTANCES)))
        found[place] = ((falls > _FALL) & np.isfinite(falls)).all(axis=1).any()
    return found


def _loss(problem: Problem, series: Series, point: Array) -> Array:
    """Unguarded, since so far out a formula is rarely free of rounding error."""
    return problem.unguarded(point, series)[0]
