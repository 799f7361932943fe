"""Fits made one at a time, again and again: Newton's whole loop as one compiled call.

A single fit spends most of its time in Python between kernels. `minimize_traced` has none of that, but
takes longer to compile. Points are (coordinate, lane), with a lane for each start of the one series.
"""

import collections

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import FlatBatch
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Recipe
from jaxrel.estimation._problem import Problem
from jaxrel.solvers._newton import Box, Derivatives, Solution, minimize_traced

# By then the user is in a loop, which should repay the second or two that compiling takes.
_OFTEN = 100
_fits: collections.Counter[object] = collections.Counter()


def is_often_asked(recipe: Recipe, batch: FlatBatch) -> bool:
    """Count this request, if it is for one series and of a kind that one small kernel can serve."""
    model = recipe.working_model
    if len(batch) > 1 or not model.is_builtin or model.cost > 1 or len(model.axes) > 3:
        return False
    _fits[key := (model.cache_key, recipe.objective._name, batch.kind[0])] += 1
    return _fits[key] > _OFTEN and recipe.objective._is_likelihood


def compiled_newton(
    problem: Problem, chunk: Chunk, which: np.ndarray, start: np.ndarray, box: Box, first: Derivatives,
    known: Solution | None,
) -> Solution:  # fmt: skip
    """The same steps as `minimize` takes, without Python between them."""
    if not (size := len(start)):
        return Solution(start, first.value, first.finite, first.finite, start)
    flat = chunk.run(_descend, (problem,), which, np.concatenate([start, *box]))
    return Solution(flat[:size], flat[-3], flat[-2] > 0, flat[-1] > 0, flat[size:-3])


def _descend(problem: Problem, series: Series, given: Array) -> Array:
    start, lower, upper = jnp.reshape(given, (3, -1))
    end = minimize_traced(lambda z: problem.solved(z, series)[0], start, Box(lower, upper))
    return jnp.hstack([end.point, end.drift, end.value, end.stationary, end.definite])
