"""Run a planned fit on each chunk of a batch, and put the results together.

`_routes` first gives what it can to the one kernel of `_whole_fit`, and the host drives the rest.

The estimator is a search, a search within rounds of reweighting, or a single Newton step. Whatever it
minimised, the log-likelihood is then taken at its estimates. Arrays have the series last.
"""

import dataclasses

import numpy as np

from jaxrel.compute._chunks import Chunk, over_chunks
from jaxrel.data._flat import FlatBatch
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._limits import toward_limit
from jaxrel.estimation._logliks import minus_loglik
from jaxrel.estimation._one_step import OneStep, start_table, step_once
from jaxrel.estimation._optima import Optima, blank, solve
from jaxrel.estimation._request import admit, pins_for, search_for
from jaxrel.estimation._reweighting import solve_weighted
from jaxrel.estimation._routes import by_kernel, routes_for, timed
from jaxrel.objectives._likelihood import log_factorials
from jaxrel.solvers._newton import put


def run(
    recipe: Recipe, batch: FlatBatch, scan: np.ndarray | None = None, near: np.ndarray | None = None
) -> Estimates:
    """``scan`` gives each series the time of its change point.

    ``near`` is each one's optimum for an objective that is almost this one. It spares a wide search.
    """
    groups = routes_for(recipe, batch)
    if not any(route.is_open for route, _ in groups):
        with timed(groups):
            return _from_host(recipe, batch, scan, near)
    found, deferred = by_kernel(recipe, batch, groups)
    if not deferred.size:
        return found
    return found.replaced(deferred, _from_host(recipe, batch.take(deferred), scan, near))


def _from_host(
    recipe: Recipe, batch: FlatBatch, scan: np.ndarray | None, near: np.ndarray | None
) -> Estimates:
    model, objective, size = recipe.working_model, recipe.objective, len(batch)
    optima = blank(model, size)
    rows = admit(recipe, batch, optima.reason)
    pins = pins_for(recipe, batch)
    if scan is not None:
        with np.errstate(all="ignore"):
            pins[-1] = np.log(scan / batch.end)
    if (impossible := rows[np.isinf(pins[:, rows]).any(axis=0)]).size:
        optima.reason[impossible] = "The faults are fixed at fewer than the failures seen."
        rows = np.setdiff1d(rows, impossible)
    loglik, test = np.full(size, np.nan), np.full((3, size), np.nan)
    longest = int(batch.size.max())
    batch = batch.with_weights(objective._row_weights(batch))
    weights = np.zeros((size, longest)) if objective._has_sandwich else None
    solver = recipe.solver
    start = start_table(solver, recipe.model, size) if isinstance(solver, OneStep) else None
    method = search_for(recipe)
    if near is not None and method.breadth:
        method = dataclasses.replace(method, near=near)

    def work(chunk: Chunk) -> None:
        held = pins[:, chunk.rows]

        def search(part: Chunk, which: np.ndarray) -> Optima:
            given = None if recipe.starts is None else recipe.starts[..., part.rows]
            return solve(model, recipe.objective, part, held[:, which], method, given)

        if start is not None:
            found = step_once(model, chunk, start[:, chunk.rows])
        elif weights is not None:
            free = np.isnan(held).sum(axis=0)
            found, used, test[:, chunk.rows] = solve_weighted(
                model, objective, chunk, free, longest, search
            )
            weights[chunk.rows, : used.shape[1]] = used[:, :longest]
        else:
            found = search(chunk, chunk.all)
        loss = found.loss
        if not model.has_likelihood:
            loss = np.nan * loss
        elif not objective._is_likelihood:
            loss = chunk.run(
                minus_loglik, (model,), chunk.all, toward_limit(model.axes, found.point)
            )[0]
        loglik[chunk.rows] = np.where(
            np.isnan(found.loss), np.nan, -loss - log_factorials(chunk.series)
        )
        put(optima, chunk.rows, found)

    cost = model.cost * objective._cost(batch.size)
    over_chunks(batch, work, rows, method.work(model), cost, forecasts=False)
    if weights is not None:
        batch = batch.with_weights(weights)
    for row, name in zip(optima.params, model.layout.entries, strict=True):
        if name in recipe.fixed:  # exactly as given, without a round trip through a coordinate
            np.copyto(row, recipe.fixed[name], where=~np.isnan(row) & ~np.isnan(recipe.fixed[name]))
    return Estimates(recipe, batch, optima, pins, loglik, test)
