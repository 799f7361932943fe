"""Fisher information and the sandwich, as covariances of a fit's coordinates."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import JaxrelError, check_choice
from jaxrel._typing import Array
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.inference._estimates import Estimates
from jaxrel.inference._kernels import Chunk
from jaxrel.inference._status import CODES, Status
from jaxrel.models._model import Model
from jaxrel.models._poisson import Poisson
from jaxrel.models._process import Moment
from jaxrel.objectives._least_squares import LeastSquares, scores
from jaxrel.solvers._linalg import restrict

# Tanh-sinh quadrature on (0, 1), which copes with an intensity that is unbounded at 0.
_STEPS = np.arange(-4.6, 3.0, 0.01)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = 0.01 * np.pi * np.cosh(_STEPS) * _NODES * (1 - _NODES)


def covariance(estimates: Estimates, information: str = "observed") -> Array:
    """(k, k, series); NaN on an edge, where the normal approximation does not hold."""
    check_choice("information", information, ("observed", "expected"))
    model, squares = estimates.model, isinstance(estimates.recipe.objective, LeastSquares)
    if squares and information == "expected":
        raise JaxrelError(
            "A least-squares fit has no Fisher information; its covariance is the sandwich."
        )
    size = len(model._axes)

    def work(chunk: Chunk) -> Array:
        points, free = (
            estimates.optima.point[:, chunk.rows],
            np.isnan(estimates.pins[:, chunk.rows]),
        )
        if information == "expected":
            matrix = chunk.run(_expected, (model,), chunk.all, points).reshape(size, size, -1)
        else:
            matrix = estimates.problem.evaluate(chunk, chunk.all, points)[0].hessian
        result = inverse(matrix, free)
        if squares:
            meat = chunk.run(_meat, (model,), chunk.all, points).reshape(size, size, -1)
            spare = chunk.series.size - free.sum(axis=0)
            result = sandwiched(result, meat) * np.where(
                spare > 0, chunk.series.size / spare, np.nan
            )
        return result

    interior = estimates.optima.code == CODES[Status.CONVERGED]
    return np.where(interior, estimates.each(work, (size, size), repeats=0.2), np.nan)


def parameter_covariance(estimates: Estimates, information: str) -> Array:
    size = len(estimates.model.domains)
    jacobian = estimates.run(_jacobian, size * size).reshape(size, size, -1)
    return sandwiched(jacobian, covariance(estimates, information))


def inverse(matrix: Array, free: Array) -> Array:
    """The inverse over the free coordinates, and NaN if that part is not positive definite."""
    matrix = restrict(matrix, free).T
    unit = np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)) ** -0.5
    scale = unit[..., None] * unit[..., None, :]
    sound = np.isfinite(matrix * scale).all(axis=(-2, -1))
    values, axes = np.linalg.eigh(np.where(sound[..., None, None], matrix * scale, 0.0))
    result = (axes / np.where(values > 1e-14, values, np.nan)[..., None, :]) @ axes.mT * scale
    return result.T * free[:, None] * free[None]


def sandwiched(outer: Array, inner: Array) -> Array:
    return np.einsum("ij...,jk...,lk...->il...", outer, inner, outer)


def _jacobian(model: Model, series: Series, point: Array) -> Array:
    return jax.jacfwd(lambda point: jnp.stack(list(model._at(point, series).params().values())))(
        point
    )


def _meat(model: Model, series: Series, point: Array) -> Array:
    gradients = jax.jacfwd(lambda point: scores(model._at(point, series)))(point)
    return (gradients[:, :, None] * gradients[:, None]).sum(axis=0)


def _expected(model: Model, series: Series, point: Array) -> Array:
    """Σ weight·∇log(mean)·∇log(mean)ᵀ, over whatever the independent pieces of the data are."""
    rows = series.rows()

    def pieces(point: Array) -> tuple[Array, Array]:
        process = model._at(point, series)
        if series.kind == Kind.COUNTS:
            starts = Moment(rows.start, rows.seen, rows.start)
            mean, variance, _ = jax.vmap(process.count)(starts, rows.stop - rows.start)
            return jnp.log(mean), jnp.where(series.valid & (variance > 0), mean**2 / variance, 0.0)
        if isinstance(process, Poisson):
            log_intensity = process.log_intensity(series.end * _NODES)
            return log_intensity, jnp.exp(log_intensity) * series.end * _WEIGHTS
        # Given the number of failures, as in the classical result for Jelinski-Moranda.
        return process.log_hazard(Moment(rows.stop, rows.seen, rows.start)), 1.0 * series.valid

    gradients, weights = jax.jacfwd(pieces, has_aux=True)(point)
    gradients = jnp.where(weights[:, None] > 0, gradients, 0.0)
    return (weights[:, None, None] * gradients[:, :, None] * gradients[:, None]).sum(axis=0)
