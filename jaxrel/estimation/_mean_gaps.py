"""Whether the mean gaps, which are all that least squares sees, determine a model's parameters.

Where the clock restarts at each failure, a parameter may shape the gaps' spread and not their mean.
A search would leave it near its start, and every forecast would rest on that.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import Kind
from jaxrel.data._series import ABSENT, Series
from jaxrel.estimation._limits import box_of, toward_limit
from jaxrel.estimation._multistart import own_starts
from jaxrel.estimation._problem import Problem
from jaxrel.objectives._least_squares import LeastSquares, fitted
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.solvers._linalg import eigh, restrict

_DEPENDENT = 1e-7  # an eigenvalue of the slopes' correlations that is only quadrature error
_LONGEST = 10.0  # a mean gap of more test lengths than this may stand for an infinite one


def hidden_from_means(
    problem: Problem, chunk: Chunk, which: np.ndarray, pins: np.ndarray
) -> np.ndarray:
    """The series for which some change in the free parameters leaves every mean gap as it is.

    It is tried at the likeliest start, since the quadrature is poor where gaps are far too short.
    """
    applies = isinstance(problem.objective, LeastSquares) and problem.model.process.restarts_clock
    if not (applies and pins.size and chunk.series.kind == Kind.TIMES):
        return np.zeros(len(which), dtype=bool)
    grid, series = own_starts(problem), np.arange(len(which))
    size, count = grid.shape
    owner = np.tile(series, count)
    starts = np.clip(np.repeat(grid, len(which), axis=1), *box_of(problem.axes, pins[:, owner]))
    found = chunk.run(_slope_products, (problem,), which[owner], toward_limit(problem.axes, starts))
    losses = np.where(np.isfinite(found).all(axis=0), found[0], np.inf).reshape(count, -1)
    products = found[1:, losses.argmin(axis=0) * len(which) + series].reshape(size, size, -1)
    lengths = np.sqrt(np.einsum("iis->is", products)) + 1e-150
    correlations = restrict(np.nan_to_num(products / lengths / lengths[:, None]), np.isnan(pins))
    return np.isfinite(losses.min(axis=0)) & (eigh(correlations)[0].min(axis=0) < _DEPENDENT)


def _slope_products(problem: Problem, series: Series, point: Array) -> Array:
    """Minus the log-likelihood, and then the sums of products of the log means' derivatives."""
    series = series._replace(span=ABSENT)

    def log_means(point: Array) -> Array:
        return jnp.log(fitted(problem.model.process_at(point, series), series.rows()))

    slopes = jnp.where(series.valid[:, None], jax.jacfwd(log_means)(point), 0.0)
    too_long = (log_means(point) > jnp.log(_LONGEST * series.end)) & series.valid
    loss = jnp.where(
        too_long.any(), jnp.inf, Likelihood()._loss(problem.model.process_at(point, series))
    )
    return jnp.append(loss, (slopes[:, None] * slopes[..., None]).sum(axis=0))
