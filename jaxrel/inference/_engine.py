"""The one engine: screen a chunk of series, search for each optimum, and say what was found."""

from typing import NamedTuple

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.inference._kernels import Chunk
from jaxrel.inference._problem import (
    NEARER,
    Problem,
    box_of,
    in_the_limit,
    on_faces,
    toward_limit,
)
from jaxrel.inference._search import Polish, newton, search, walled
from jaxrel.inference._status import CODES, Status
from jaxrel.models._model import Model
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import Solution, put


class Optima(NamedTuple):
    """Fits as arrays, batch last."""

    point: Array  # in the model's full coordinates, inside the search box
    drift: Array
    params: Array
    loss: Array
    code: Array
    reason: Array


def blank(model: Model, size: int) -> Optima:
    def nans(rows: int) -> Array:
        return np.full((rows, size), np.nan)

    code = np.full(size, CODES[Status.NOT_ESTIMABLE])
    point = nans(len(model._axes))
    return Optima(
        point,
        np.zeros_like(point),
        nans(len(model.domains)),
        nans(1)[0],
        code,
        np.full(size, "", dtype=object),
    )


def solve(
    model: Model, objective: Objective, chunk: Chunk, pins: Array, polish: Polish = newton
) -> Optima:
    """Fit each series of a chunk. ``pins`` holds the coordinates that are fixed, and NaN elsewhere."""
    problem = Problem.of(model, objective, chunk.series.kind)
    optima = blank(model, len(chunk.rows))
    optima.reason[:] = _screen(chunk.series, np.isnan(pins).sum(axis=0))
    which = np.flatnonzero(optima.reason == "")
    if which.size:
        pins = pins[problem.concentrated :, which]
        solution = search(problem, chunk, which, box_of(problem.axes, pins), polish)
        put(optima, which, _interpret(problem, chunk, which, solution, np.isnan(pins)))
    return optima


def _screen(series: Series, free: Array) -> Array:
    """Why each series cannot be fitted, where that is plain from the data alone."""
    reason = np.full(len(series.size), "", dtype=object)
    if series.kind == Kind.TIMES:
        together = series.edges[:, 1] == series.edges[np.arange(len(reason)), series.size]
        reason[together & (free > 2)] = (
            "All the failures came at one instant, so the likelihood has no maximum."
        )
    else:
        first = (series.counts[:, 0] == series.failures) & (free > 1)
        reason[first] = (
            "All the failures are in the first interval, which says nothing of their pace."
        )
        reason[series.size < free] = "There are fewer intervals than the model has parameters."
    reason[series.failures < free] = "There are fewer failures than the model has parameters."
    reason[series.end <= 0] = "No time has passed: every failure is at time 0."
    reason[series.failures == 0] = "There are no failures."
    return reason


def _interpret(
    problem: Problem, chunk: Chunk, which: Array, found: Solution, free: Array
) -> Optima:
    """Turn the end of a search into parameters and a status."""
    axes, point = problem.axes, found.point
    final, extra = problem.evaluate(chunk, which, toward_limit(axes, point))
    loss, level, params = final.value, extra[0], extra[1:]
    # Only a coordinate that was fixed in its limit can make the loss rise on the way there.
    allowed = np.where((on_faces(axes, point, "limit") & ~free).any(axis=0), 1.0, 1e-6)
    if (lost := np.flatnonzero(~(loss <= found.value + allowed) & np.isfinite(found.value))).size:
        # The formula cannot be evaluated so near its limit; the margin has to serve.
        margin, extra = problem.evaluate(chunk, which[lost], point[:, lost])
        loss[lost], level[lost] = margin.value, extra[0]
        params[:, lost] = np.where(np.isnan(params[:, lost]), extra[1:], params[:, lost])
    drifting = found.drift.any(axis=0)
    if (open_ := np.flatnonzero(on_faces(axes, point, "limit").any(axis=0) | drifting)).size:
        beyond = (toward_limit(axes, point, NEARER) + found.drift)[:, open_]
        params[:, open_] = in_the_limit(
            params[:, open_], problem.evaluate(chunk, which[open_], beyond)[1][1:]
        )

    domains = problem.model.domains.values()
    params = np.minimum(params, [[domain._most] for domain in domains])
    logged = np.array([[domain._logged] for domain in domains])
    endless = drifting | (np.isinf(params) | (logged & (params == 0))).any(axis=0)
    bounded = (on_faces(axes, point, "bound", "limit") & free).any(axis=0)
    code = np.select(
        [~found.stationary, endless, bounded],
        [CODES[Status.NOT_CONVERGED], CODES[Status.AT_LIMIT], CODES[Status.AT_BOUND]],
        CODES[Status.CONVERGED],
    )
    reason = np.full(len(which), "", dtype=object)
    reason[(code == CODES[Status.CONVERGED]) & ~found.definite] = (
        "The objective is flat in some direction, so the data do not determine every parameter."
    )
    reason[(walled(problem, found) & free).any(axis=0)] = (
        "The likelihood has no maximum: it rises as the model collapses onto single instants."
    )
    undefined = ~np.isfinite(loss)
    reason[undefined] = "The model gives these data no finite likelihood."
    reason[undefined & (chunk.series.edges[which, 1] == 0)] = (
        "A failure came at time 0, where this model's intensity is zero or unbounded."
    )
    drift = found.drift
    if problem.concentrated:
        point, drift = np.vstack([level, point]), np.vstack([np.zeros_like(level), drift])
    refused = reason != ""
    code[refused] = CODES[Status.NOT_ESTIMABLE]
    point, params, loss = (np.where(refused, np.nan, array) for array in (point, params, loss))
    return Optima(point, drift, params, loss, code, reason)
