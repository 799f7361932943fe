"""The covariance of a fit's coordinates, as (coordinate, coordinate, series).

For maximum likelihood it is the inverse of the observed or the expected Fisher information. For least
squares, a weighted likelihood and a user's loss it is the Huber-White sandwich. The delta method carries it over to the parameters.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import JaxrelError, check_choice
from jaxrel._status import CODES, Status
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import Kind
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Coupling, Estimates
from jaxrel.estimation._joint import JointProblem, own_derivatives
from jaxrel.estimation._limits import on_faces
from jaxrel.estimation._problem import Problem
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import HistoryState
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._observations import observing
from jaxrel.solvers._linalg import inverse, sandwiched

# Tanh-sinh quadrature on (0, 1), which copes with an intensity that is unbounded at 0.
_STEPS = np.arange(-4.6, 3.0, 0.01)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = 0.01 * np.pi * np.cosh(_STEPS) * _NODES * (1 - _NODES)


def covariance(estimates: Estimates, information: str = "observed") -> np.ndarray:
    """(k, k, series); NaN on an edge, where the normal approximation does not hold."""
    check_choice("information", information, ("observed", "expected"))
    model, is_sandwich = estimates.model, estimates.recipe.objective._has_sandwich
    if is_sandwich and information == "expected":
        raise JaxrelError(
            f"A fit by {estimates.recipe.method} has no Fisher information; its covariance is the sandwich."
        )
    if information == "expected":
        model.require_hazard("expected information")
        is_usual = not (estimates.recipe.objective._code or estimates.batch.priors is not None)
        if not is_usual or model.observation or model.process.remembers:
            raise JaxrelError(
                "The expected information is not known for this fit; use the observed."
            )
    size = len(model.axes)

    def work(chunk: Chunk) -> np.ndarray:
        points = estimates.optima.point[:, chunk.rows]
        free = np.isnan(estimates.pins[:, chunk.rows])
        if information == "expected":
            matrix = chunk.run(_expected, (model,), chunk.all, points).reshape(size, size, -1)
        else:
            matrix = np.asarray(estimates.problem.evaluate(chunk, chunk.all, points)[0].hessian)
        result = inverse(matrix, free)
        if is_sandwich:
            meat = chunk.run(_meat, (estimates.problem,), chunk.all, points).reshape(size, size, -1)
            spare = chunk.series.size - free.sum(axis=0)
            result = sandwiched(result, meat) * np.where(
                spare > 0, chunk.series.size / spare, np.nan
            )
        return result

    interior = estimates.optima.code == CODES[Status.CONVERGED]
    result = estimates.each(work, (size, size), repeats=0.2)
    if coupling := estimates.recipe.coupling:
        result = result + _from_common(estimates, coupling, information)
    return np.where(interior, result, np.nan)


def _from_common(estimates: Estimates, coupling: Coupling, information: str) -> np.ndarray:
    """What the error in a joint fit's common parameters adds to each series' covariance."""
    joint, point = JointProblem(estimates.recipe.model, coupling), coupling.point[:, None]
    fits, size = joint.fits(point), len(coupling.batch)
    gradient, hessian, response = own_derivatives(fits)
    if information == "expected":
        gradient, hessian = (
            0 * gradient,
            fits.run(_expected, len(gradient) ** 2).reshape(hessian.shape),
        )
        response = inverse(hessian, np.isnan(fits.pins))
    pins = joint.pins(np.repeat(point, size, axis=1), np.arange(size), coupling.batch)
    total = pins.pulled_back(gradient, hessian - sandwiched(hessian, response))[1].sum(axis=-1)
    # A series' own estimates move too, to stay at their optimum.
    moves = pins.slope - np.einsum("ijb,jlb,klb->kib", response, hessian, pins.slope)
    common = inverse(total[..., None], np.ones((len(total), 1), dtype=bool))
    return sandwiched(moves.swapaxes(0, 1), common)[..., coupling.members]


def parameter_covariance(estimates: Estimates, information: str) -> np.ndarray:
    size = len(estimates.model.layout)
    jacobian = estimates.run(_jacobian, size * size).reshape(size, size, -1)
    return sandwiched(jacobian, covariance(estimates, information))


def effective_parameters(estimates: Estimates) -> np.ndarray:
    """The free parameters; or with a penalty whose Hessian is P, the trace of (H + P)⁻¹H."""
    objective = estimates.recipe.objective
    if objective._is_likelihood or not objective._has_profile:
        return estimates.free
    problems = estimates.problem, Problem(estimates.model, Likelihood())

    def work(chunk: Chunk) -> np.ndarray:
        points, pins = estimates.optima.point[:, chunk.rows], estimates.pins[:, chunk.rows]
        penalised, plain = (
            np.asarray(p.evaluate(chunk, chunk.all, points)[0].hessian) for p in problems
        )
        # A parameter on an edge counts as one, as it does without a penalty.
        on_edge = on_faces(estimates.model.axes, points, "bound", "limit") | (
            estimates.optima.drift[:, chunk.rows] != 0
        )
        inside = np.einsum("ijs,jis->s", inverse(penalised, np.isnan(pins) & ~on_edge), plain)
        return inside + (np.isnan(pins) & on_edge).sum(axis=0)

    return estimates.each(work, repeats=0.2) + estimates.recipe.scans


def _jacobian(model: ModelSpec, series: Series, point: Array) -> Array:
    return jax.jacfwd(lambda point: model.params_at(point, series))(point)


def _meat(problem: Problem, series: Series, point: Array) -> Array:
    gradients = jax.jacfwd(
        lambda point: problem.objective._scores(problem.model.process_at(point, series))
    )(point)
    return (gradients[:, :, None] * gradients[:, None]).sum(axis=0)


def _expected(model: ModelSpec, series: Series, point: Array) -> Array:
    """Σ weight·∇log(mean)·∇log(mean)ᵀ, over whatever the independent pieces of the data are."""
    rows = series.rows()

    def pieces(point: Array) -> tuple[Array, Array]:
        process = model.process_at(point, series)
        if series.kind == Kind.COUNTS:
            starts = HistoryState.before(rows)
            count = functools.partial(observing(process).count, process)
            mean, variance, _ = jax.vmap(count)(starts, rows.stop - rows.start)
            return jnp.log(mean), jnp.where(series.valid & (variance > 0), mean**2 / variance, 0.0)
        if process.is_poisson:
            start = 0.0 if series.start is None else series.start
            log_intensity = process.log_hazard(
                process.now._replace(time=start + (series.end - start) * _NODES)
            )
            return log_intensity, jnp.exp(log_intensity) * (series.end - start) * _WEIGHTS
        # Given the number of failures, as in the classical result for Jelinski-Moranda.
        return process.log_hazard(
            HistoryState(rows.stop, rows.seen, rows.start)
        ), 1.0 * series.valid

    gradients, weights = jax.jacfwd(pieces, has_aux=True)(point)
    gradients = jnp.where(weights[:, None] > 0, gradients, 0.0)
    return (weights[:, None, None] * gradients[:, :, None] * gradients[:, None]).sum(axis=0)
