"""Fit one chunk of series: screen out those that cannot be fitted, search for each optimum, and judge it.

The search ends at a point in the model's coordinates. That point is turned into parameters, with
infinity or 0 for those that run off, and into a status. Arrays have the series last.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._status import CODES, Status
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import Kind
from jaxrel.estimation._given_starts import coordinates
from jaxrel.estimation._limits import (
    box_of,
    empties_intervals,
    further_on,
    in_the_limit,
    on_faces,
    stands_for_limit,
    toward_limit,
    walled,
)
from jaxrel.estimation._mean_gaps import hidden_from_means
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._search import Search
from jaxrel.estimation._status_rules import REASONS, SAME_MEANS, TIED, judge, screen
from jaxrel.estimation._ties import unbounded_at_ties
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import Solution, put, take


class Optima(NamedTuple):
    """Fits as arrays, batch last."""

    point: np.ndarray  # in the model's full coordinates, inside the search box
    drift: np.ndarray  # the direction in which the point runs on toward infinity, or zero
    params: np.ndarray
    loss: np.ndarray
    code: np.ndarray
    reason: np.ndarray


def blank(model: ModelSpec, size: int) -> Optima:
    """Optima that are all ``not-estimable``, to be filled in."""
    point, params = (np.full((rows, size), np.nan) for rows in (len(model.axes), len(model.layout)))
    code, reason = np.full(size, CODES[Status.NOT_ESTIMABLE]), np.full(size, "", dtype=object)
    return Optima(point, np.zeros_like(point), params, np.full(size, np.nan), code, reason)


def solve(
    model: ModelSpec,
    objective: Objective,
    chunk: Chunk,
    pins: np.ndarray,
    search: Search,
    starts: np.ndarray | None,
) -> Optima:
    """Fit each series of a chunk. ``pins`` holds the coordinates that are fixed, and NaN elsewhere."""
    series = chunk.series
    problem, optima = Problem.of(model, objective, series.kind), blank(model, len(chunk.rows))
    reason = screen(
        series,
        series.edges[chunk.all, series.size],
        objective._least_data(np.isnan(pins).sum(axis=0)),
    )
    pins, which = pins[problem.concentrated :], np.flatnonzero(reason == 0)
    reason[which[hidden_from_means(problem, chunk, which, pins[:, which])]] = SAME_MEANS
    reason[which[unbounded_at_ties(problem, chunk, which, pins[:, which])]] = TIED
    optima.reason[:] = REASONS[reason]
    if (which := np.flatnonzero(reason == 0)).size:
        pins = pins[:, which]
        given = np.zeros((len(pins), 0, len(which)))
        if starts is not None and len(pins):
            given = coordinates(problem, chunk, which, starts[..., which])
        box = box_of(problem.axes, pins)
        solution = search.best(problem, chunk, which, box, given)
        put(optima, which, _interpret(problem, chunk, which, solution, np.isnan(pins)))
    return optima


def _interpret(
    problem: Problem, chunk: Chunk, which: np.ndarray, found: Solution, free: np.ndarray
) -> Optima:
    """Turn the end of a search into parameters and a status."""
    axes, point, drift = problem.axes, np.asarray(found.point), np.asarray(found.drift)
    loss, extra = problem.values(chunk, which, toward_limit(axes, point))
    log_ratio, params = extra[0], extra[1:]
    # Only a coordinate that was fixed in its limit can make the loss rise on the way there.
    allowed = np.where((on_faces(axes, point, "limit") & ~free).any(axis=0), 1.0, 1e-6)
    if (lost := np.flatnonzero(~(loss <= found.value + allowed) & np.isfinite(found.value))).size:
        # Use the value at the margin, 1e-5 from the limit, since the formula fails nearer.
        margin, extra = problem.evaluate(chunk, which[lost], point[:, lost])
        loss[lost], log_ratio[lost] = margin.value, extra[0]
        params[:, lost] = np.where(np.isnan(params[:, lost]), extra[1:], params[:, lost])
        if found.limiting is not None:  # so its estimates on that face cannot be put into it
            found.limiting[lost] = True
    if (open_ := np.flatnonzero(stands_for_limit(axes, point, drift))).size:
        params[:, open_] = _limits(
            problem, chunk, which[open_], *take((point, drift, params), open_)
        )
    series = chunk.series
    is_poisson = problem.model.process.is_poisson and problem.model.observation is None
    if series.kind == Kind.COUNTS and is_poisson and problem.objective._is_likelihood:
        counts = np.where(series.valid, series.counts, np.nan)[which]
        collapsed = empties_intervals(counts, loss, free.sum(axis=0) + problem.concentrated)
        collapsed &= np.asarray(found.definite) & ~walled(axes, found).any(axis=0)
        found = found._replace(
            limiting=collapsed if found.limiting is None else collapsed | found.limiting
        )
    verdict = judge(problem, found, free, params, loss, log_ratio, series.edges[which, 1])
    if problem.concentrated:
        point, drift = np.vstack([log_ratio, point]), np.vstack([np.zeros_like(log_ratio), drift])
    point, loss = (np.where(verdict.reason > 0, np.nan, array) for array in (point, loss))
    params, code, reason = map(np.asarray, verdict)
    said = REASONS[reason]
    if found.remark is not None:
        said = np.where(
            (said == "") | (found.remark == ""), said + found.remark, said + " " + found.remark
        )
    return Optima(point, drift, params, loss, code, said)


def _limits(
    problem: Problem, chunk: Chunk, which: np.ndarray, point: np.ndarray, drift: np.ndarray,
    params: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The parameters, with infinity or 0 for those that run off."""
    series, model = chunk.series, problem.model
    is_closed_form = (
        model.process.is_poisson and model.process.exchangeable and not model.is_plain_formula
    )
    if is_closed_form and problem.objective._is_likelihood:
        # They follow from the number of failures and the end, so the sum over the rows is cut short.
        chunk = chunk._replace(series=series._replace(size=np.minimum(series.size, 1)))

    def along(step: np.ndarray) -> np.ndarray:
        beyond = further_on(problem.axes, point, step)
        return np.asarray(in_the_limit(params, problem.values(chunk, which, beyond)[1][1:]))

    limits = along(drift)
    # A coordinate between two bounds only settles along a ridge, and takes nothing to infinity.
    settles = np.array([[axis.faces == ("bound", "bound")] for axis in problem.axes])
    if not (settles * drift).any():
        return limits
    return np.where(limits == along(drift * ~settles), limits, params)
