"""Check the numerical integration of an intensity at the optimum, and fit again in finer steps if it matters.

The error is taken as the change in the loss when the steps are halved, at the same parameters. Results
have one value for each series.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxrel._status import CODES, Status
from jaxrel._tolerances import PRECISE_LOSS, SAME_LOSS
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._run import run
from jaxrel.estimation._status_rules import NOT_FINITE, REASONS

_SLIGHT = (
    0.1  # an error in the loss that cannot have misled the search, so that it need not start again
)
FINER, FINEST = 4, 16  # times the usual number of steps
TOO_ROUGH = (
    "The intensity cannot be integrated accurately at {}. The equation may be "
    "stiff or explode, or the intensity may jump or oscillate. Name the times of any jumps with breaks=."
)


def refined(estimates: Estimates, fit: Callable[[Recipe, FlatBatch], Estimates]) -> Estimates:
    """The same fits, each precise or marked as not converged. They share the finest steps that any needed."""
    fineness = estimates.recipe.model.fineness
    if fineness is None:
        return estimates
    errors = integration_errors(estimates)
    # A search may also have stopped, or never started, where the first steps turn unstable.
    gave_up = estimates.optima.code == CODES[Status.NOT_CONVERGED]
    gave_up |= [reason.startswith(REASONS[NOT_FINITE]) for reason in estimates.optima.reason]
    rows = np.flatnonzero((errors > PRECISE_LOSS) | (gave_up & (fineness < FINER)))
    if not rows.size:
        return estimates
    if fineness >= FINEST:
        return _marked(estimates, errors)
    recipe = estimates.recipe
    finer = dataclasses.replace(recipe, model=recipe.model.with_fineness(FINER * fineness))
    finer, batch = finer.take(rows), estimates.batch.take(rows)
    if (errors[rows] < _SLIGHT).all() and not (gave_up[rows].any() or recipe.scans):
        again = refined(run(finer, batch, near=estimates.optima.point[:, rows]), fit)
    else:
        again = refined(fit(finer, batch), fit)
    finest = dataclasses.replace(recipe, model=again.recipe.model)
    return dataclasses.replace(estimates.replaced(rows, again), recipe=finest)


def integration_errors(estimates: Estimates) -> np.ndarray:
    """Infinite where the finer steps give no value, and NaN for a series without a fit."""

    def work(chunk: Chunk) -> np.ndarray:
        return chunk.run(
            _error, (estimates.problem,), chunk.all, estimates.optima.point[:, chunk.rows]
        )[0]

    rows = np.flatnonzero(np.isfinite(estimates.optima.loss))
    repeats = 2 * (estimates.model.fineness or 1) ** 2  # finer steps are of a costlier kind too
    return gather(
        over_chunks(estimates.batch, work, rows, repeats, forecasts=False), len(estimates)
    )


def _error(problem: Problem, series: Series, point: Array) -> Array:
    model = problem.model
    params = model.params_at(point, series)
    usual, finer = (
        problem.objective._loss(each.natural.process_at(params, series))
        for each in (model, model.with_fineness(2 * (model.fineness or 1)))
    )
    error = jnp.nan_to_num(jnp.abs(finer - usual), nan=jnp.inf, posinf=jnp.inf)
    return jnp.where(jnp.isfinite(params).all(), error, 0.0)


def _marked(estimates: Estimates, errors: np.ndarray) -> Estimates:
    code, reason = estimates.optima.code.copy(), estimates.optima.reason.copy()
    for row in np.flatnonzero(errors > SAME_LOSS):
        size = f": halving the steps moves the objective by {errors[row]:.2g}"
        code[row] = CODES[Status.NOT_CONVERGED]
        reason[row] = TOO_ROUGH.format(
            "the best parameters found" + (size if np.isfinite(errors[row]) else "")
        )
    return dataclasses.replace(
        estimates, optima=estimates.optima._replace(code=code, reason=reason)
    )
