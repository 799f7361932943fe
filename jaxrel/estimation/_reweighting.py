"""Weighted least squares: choose the weights, with a first fit where they depend on one.

Repeating that until the fitted means settle is iteratively reweighted least squares. The
Goldfeld-Quandt test may decide whether weights are needed at all. Weights are (series, observation).
"""

from collections.abc import Callable

import numpy as np

from jaxrel._status import CODES, Status
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._limits import toward_limit
from jaxrel.estimation._optima import Optima
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._goldfeld_quandt import points_needed, test_rows
from jaxrel.objectives._least_squares import LeastSquares, fitted, observed_on_host
from jaxrel.objectives._weights import FROM_FIT, from_data, usable
from jaxrel.solvers._newton import put, take

_ROUNDS = 200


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
    model: ModelSpec, objective: LeastSquares, chunk: Chunk, free: np.ndarray, longest: int,
    solve: Callable[[Chunk, np.ndarray], Optima],
) -> tuple[Optima, np.ndarray, np.ndarray]:  # fmt: skip
    """The optima, the weights that they minimise, and the gate's test."""
    series, scheme = chunk.series, objective.weights
    observed = observed_on_host(series)
    weights = usable(np.ones(observed.shape), 1.0, series, observed)
    test = np.full((3, len(weights)), np.nan)

    def refit(which: np.ndarray, raw: np.ndarray, power: float) -> Optima:
        weights[which] = usable(raw, power, series.take(which), observed[which])
        part = series._replace(weights=weights).take(which)
        return solve(chunk._replace(rows=chunk.rows[which], series=part), which)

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
