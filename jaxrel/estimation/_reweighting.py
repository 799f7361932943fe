"""Fits whose observations have weights: choose them, with a first fit where they depend on one.

For least squares, repeating that until the fitted means settle is iteratively reweighted least squares,
and the Goldfeld-Quandt test may decide whether weights are needed at all. Weights also put a loss on the
scale of a log-likelihood, for which the tolerances are set. They are (series, observation).
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._status import CODES, Status
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._limits import toward_limit
from jaxrel.estimation._optima import Optima
from jaxrel.estimation._problem import Problem
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._goldfeld_quandt import points_needed, test_rows
from jaxrel.objectives._least_squares import LeastSquares, fitted, observed_on_host
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._objective import Objective
from jaxrel.objectives._weights import FROM_FIT, capped, from_data, usable
from jaxrel.solvers._newton import put, take

_ROUNDS = 200
_RESCALINGS, _ORDER_ONE = 3, 30.0  # a size within this factor of 1 will do
# (some of a chunk's series, their places in it) -> their optima
Solve = Callable[[Chunk, np.ndarray], Optima]


def fitted_rows(
    model: ModelSpec, chunk: Chunk, which: np.ndarray, points: np.ndarray
) -> np.ndarray:
    return chunk.run(fitted_at, (model,), which, toward_limit(model.axes, points)).T


def fitted_at(model: ModelSpec, series: Series, point: Array) -> Array:
    rows = series.rows()
    if series.counts is None:  # rows beyond the data count on, for a holdout
        rows = rows._replace(seen=np.arange(float(series.capacity)))
    return fitted(model.process_at(point, series), rows)


def solve_weighted(
    model: ModelSpec,
    objective: Objective,
    chunk: Chunk,
    free: np.ndarray,
    longest: int,
    solve: Solve,
) -> tuple[Optima, np.ndarray, np.ndarray]:
    """The optima, the weights that they minimise, and the gate's test."""
    if isinstance(objective, LeastSquares):
        return _least_squares(model, objective, chunk, free, longest, solve)
    series, no_test = chunk.series, np.full((3, len(chunk.rows)), np.nan)
    if not isinstance(objective, Likelihood):
        return *_rescaled(Problem(model, objective), chunk, solve), no_test
    weights = from_data(objective.weights, series, longest)
    # Beside a penalty, the weights' scale is part of the objective.
    is_penalised = objective.penalty or objective.ridge
    weights = capped(weights, series) if is_penalised else usable(weights, series, 1.0)
    return solve(_with(chunk, weights, chunk.all), chunk.all), weights, no_test


def _with(chunk: Chunk, weights: np.ndarray, which: np.ndarray) -> Chunk:
    return chunk._replace(
        rows=chunk.rows[which], series=chunk.series._replace(weights=weights).take(which)
    )


def _rescaled(problem: Problem, chunk: Chunk, solve: Solve) -> tuple[Optima, np.ndarray]:
    """A user's loss may be of any size, so it is fitted again until its terms are of order 1."""
    weights, which = np.array(chunk.series.valid, dtype=float), chunk.all
    optima = solve(_with(chunk, weights, which), which)
    for _ in range(_RESCALINGS):
        part = _with(chunk, weights, which)
        sizes = part.run(_mean_size, (problem,), part.all, np.nan_to_num(optima.point[:, which]))[0]
        is_off = (sizes > 0) & np.isfinite(sizes) & (np.abs(np.log(sizes)) > np.log(_ORDER_ONE))
        which = which[is_off]
        if not which.size:
            break
        weights[which] /= sizes[is_off, None]
        put(optima, which, solve(_with(chunk, weights, which), which))
    return optima, weights


def _mean_size(problem: Problem, series: Series, point: Array) -> Array:
    return (
        jnp.abs(problem.objective._scores(problem.model.process_at(point, series))).sum()
        / series.size
    )


def _least_squares(
    model: ModelSpec,
    objective: LeastSquares,
    chunk: Chunk,
    free: np.ndarray,
    longest: int,
    solve: Solve,
) -> tuple[Optima, np.ndarray, np.ndarray]:
    series, scheme = chunk.series, objective.weights
    observed = observed_on_host(series)
    with double_precision():
        sizes = np.abs(2 * objective.loss(observed)) if objective.loss else observed**2
    weights = usable(np.ones(observed.shape), series, sizes)
    test = np.full((3, len(weights)), np.nan)

    def refit(which: np.ndarray, raw: np.ndarray, power: float) -> Optima:
        weights[which] = usable(raw**power, series.take(which), sizes[which])
        return solve(_with(chunk, weights, which), which)

    from_fit = FROM_FIT.get(scheme) if isinstance(scheme, str) else None
    given = weights if from_fit or scheme is None else from_data(scheme, series, longest)
    if not from_fit and objective.gate is None:
        return refit(chunk.all, given, 1.0 if scheme is None else objective.power), weights, test

    optima = refit(chunk.all, weights, 1.0)
    which = np.flatnonzero(optima.code <= CODES[Status.AT_LIMIT])
    means = fitted_rows(model, chunk, which, optima.point[:, which])
    if objective.gate is not None:
        test[:, which] = test_rows(
            observed[which] - means, np.asarray(series.size)[which], free[which]
        )
        for row in which[np.isnan(test[2, which])]:
            needed = points_needed(free[row])
            optima.reason[row] = (
                f"It is unweighted: the Goldfeld-Quandt test needs {needed} points."
            )
        rejected = (test[2, which] < objective.gate) & (scheme is not None)
        which, means = which[rejected], means[rejected]
    for _ in range(_ROUNDS):
        if not which.size:
            break
        raw = from_fit(series, observed[which], means) if from_fit else given[which]
        put(optima, which, refit(which, raw, objective.power))
        if not objective.iterate:
            break
        new = fitted_rows(model, chunk, which, take(optima.point, which))
        moving = ((np.abs(new / means - 1) > 1e-8) & series.valid[which]).any(axis=1)
        # Half a step in the logs, because the plain iteration can swing between two fits for ever.
        which, means = which[moving], np.sqrt(new * means)[moving]
    else:
        optima.code[which] = CODES[Status.NOT_CONVERGED]
        optima.reason[which] = "The iterated weights did not settle."
    return optima, weights, test
