"""Confirm a fit of a user's model: its own function, at the estimates, must give the loss reported.

That catches any shortcut of the search that does not hold for the formula. Built-in models are held to
the same by the tests, so that their fits need not pay for it. Results have one value for each series.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._status import CODES, Status
from jaxrel._tolerances import SAME_LOSS
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._problem import Problem
from jaxrel.models._shortcuts import check_derivatives

UNCONFIRMED = (
    "The model's function, called with these estimates, does not give the likelihood that the search "
    "saw. It may not be elementwise in t, or may change from one call to the next."
)


def unconfirmed(estimates: Estimates) -> np.ndarray:
    """Which sound fits their model's function contradicts."""
    optima = estimates.optima
    if not estimates.model.is_plain_formula or estimates.model.is_builtin:
        return np.zeros(len(estimates), dtype=bool)
    # An estimate in a limit cannot be put into the function, so the point that stands for it is.
    is_plain = optima.code == CODES[Status.CONVERGED]
    params = np.where(is_plain, optima.params, np.nan)

    def work(chunk: Chunk) -> np.ndarray:
        arrays = (array[:, chunk.rows] for array in (optima.point, params))
        return chunk.run(_both_ways, (estimates.problem,), chunk.all, *arrays)

    own, searched = estimates.each(work, (2,), repeats=2 if estimates.model.fineness else 0.05)
    reported = np.where(is_plain, optima.loss, searched)
    with np.errstate(invalid="ignore"):
        differs = np.abs(own - reported) > SAME_LOSS + 1e-9 * np.abs(reported)
    return estimates.ok & (differs | (is_plain & np.isnan(own)))


def gives_other_loss(estimates: Estimates) -> bool:
    """Whether the objective, as it is now, is not the one that the estimates minimised."""

    def work(chunk: Chunk) -> np.ndarray:
        return estimates.problem.values(chunk, chunk.all, estimates.optima.point[:, chunk.rows])[0]

    return bool(
        (np.abs(estimates.each(work, repeats=0.05) - estimates.optima.loss) > SAME_LOSS).any()
    )


def confirmed(estimates: Estimates) -> Estimates:
    """The same, with any fit that is contradicted marked as unsound."""
    wrong, optima = unconfirmed(estimates), estimates.optima
    code = np.where(wrong, CODES[Status.NOT_CONVERGED], optima.code)
    reason = np.where(wrong, UNCONFIRMED, optima.reason)
    return dataclasses.replace(estimates, optima=optima._replace(code=code, reason=reason))


def with_sound_derivatives(estimates: Estimates) -> Estimates:
    """The same, but unsound if the search followed a derivative that is not the formula's."""
    recipe, optima = estimates.recipe, estimates.optima
    try:
        check_derivatives(recipe.model, recipe.fixed)
    except ModelError as error:
        code = np.where(estimates.ok, CODES[Status.NOT_CONVERGED], optima.code)
        reason = np.where(estimates.batch.invalid, optima.reason, str(error))
        return dataclasses.replace(estimates, optima=optima._replace(code=code, reason=reason))
    return estimates


def _both_ways(problem: Problem, series: Series, point: Array, params: Array) -> Array:
    """The loss from the parameters themselves, and from the search's coordinates."""
    searched, process = problem.unguarded(point, series)
    params = jnp.where(jnp.isnan(params), problem.model.layout.flat(process.params()), params)
    own = problem.objective._loss(problem.model.natural.process_at(params, series))
    return jnp.stack([jnp.where(jnp.isfinite(params).all(), own, jnp.nan), searched])
