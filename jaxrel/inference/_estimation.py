"""Fit a batch: check the request, run the engine on each chunk, and put the results together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel._errors import JaxrelError, ModelError
from jaxrel._typing import Array
from jaxrel.data._batch import Batch
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.inference._engine import Optima, blank, solve
from jaxrel.inference._estimates import Estimates, Recipe
from jaxrel.inference._kernels import Chunk, over_chunks
from jaxrel.inference._one_step import step_once
from jaxrel.inference._problem import toward_limit
from jaxrel.inference._reweighting import solve_weighted
from jaxrel.inference._scan import best_of_scan
from jaxrel.inference._solvers import polisher
from jaxrel.models._model import Model
from jaxrel.objectives._least_squares import LeastSquares
from jaxrel.objectives._likelihood import Likelihood, log_factorials
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import put


def recipe_for(
    model: Model, size: int, objective: Objective | None = None, solver: Any = None,
    fixed: Mapping[str, Any] | None = None,
) -> Recipe:  # fmt: skip
    if objective is not None and not isinstance(objective, Objective):
        raise JaxrelError(
            f"An objective is Likelihood(), LeastSquares() or ModifiedScore(), not {objective!r}."
        )
    if model._objective and objective not in (None, model._objective):
        raise JaxrelError(f"{model.name} is fitted by its {model._objective._name} alone.")
    held = model._checked(fixed or {}, complete=False)
    for name, value in held.items():
        if value.shape not in ((), (size,)):
            raise JaxrelError(f"Fix {name} at one value, or at one for each of the {size} series.")
    recipe = Recipe(model, objective or model._objective or Likelihood(), held, solver)
    if recipe.one_step and (held or not recipe.objective._is_likelihood):
        raise JaxrelError(
            "OneStep improves every parameter on the likelihood; drop fixed= and objective=."
        )
    return recipe


def estimate_batch(recipe: Recipe, batch: Batch, scan: Array = None) -> Estimates:
    """A NaN among the fixed values leaves that parameter free in that series."""
    if recipe.scans and scan is None:
        return best_of_scan(recipe, batch, estimate_batch)
    model, objective, size = recipe.working_model, recipe.objective, len(batch)
    optima = blank(model, size)
    rows = _admit(recipe, batch, optima.reason)
    pins = pins_for(recipe, batch)
    if scan is not None:
        with np.errstate(all="ignore"):
            pins[-1] = np.log(scan / batch.end)
    if (impossible := rows[np.isinf(pins[:, rows]).any(axis=0)]).size:
        optima.reason[impossible] = "The faults are fixed at fewer than the failures seen."
        rows = np.setdiff1d(rows, impossible)
    loglik, test, longest = (
        np.full(size, np.nan),
        np.full((3, size), np.nan),
        int(batch._size.max()),
    )
    batch = batch._take(slice(None))
    batch._weights = objective._weights(batch)
    weights = np.zeros((size, longest)) if isinstance(objective, LeastSquares) else None
    start = recipe.solver._table(recipe.model, size) if recipe.one_step else None
    polish = polisher(None if recipe.one_step else recipe.solver, objective)

    def work(chunk: Chunk) -> None:
        held = pins[:, chunk.rows]

        def search(part: Chunk, which: Array) -> Optima:
            return solve(model, objective, part, held[:, which], polish)

        if start is not None:
            found = step_once(model, chunk, start[:, chunk.rows])
        elif isinstance(objective, LeastSquares) and weights is not None:
            free = np.isnan(held).sum(axis=0)
            found, used, test[:, chunk.rows] = solve_weighted(
                model, objective, chunk, free, longest, search
            )
            weights[chunk.rows, : used.shape[1]] = used[:, :longest]
        else:
            found = search(chunk, chunk.all)
        loss = found.loss
        if not objective._is_likelihood:
            loss = chunk.run(
                _likelihood, (model,), chunk.all, toward_limit(model._axes, found.point)
            )[0]
        loglik[chunk.rows] = np.where(
            np.isnan(found.loss), np.nan, -loss - log_factorials(chunk.series)
        )
        put(optima, chunk.rows, found)

    repeats = max(len(model._chart.starts) / (4 if model._chart.rugged else 12), 1)
    cost = model._cost * objective._cost(batch._size)
    over_chunks(batch, work, rows, repeats, cost, forecasts=False)
    if weights is not None:
        batch._weights = weights
    for row, name in zip(optima.params, model.domains, strict=True):
        if name in recipe.fixed:  # exactly as given, without a round trip through a coordinate
            np.copyto(row, recipe.fixed[name], where=~np.isnan(row) & ~np.isnan(recipe.fixed[name]))
    return Estimates(recipe, batch, optima, pins, loglik, test)


def _admit(recipe: Recipe, batch: Batch, reason: Array) -> Array:
    """The series that are valid and of a kind that the model takes. The others get their reason."""
    admitted = np.equal(batch._errors, None)  # type: ignore[call-overload]
    reason[~admitted] = batch._errors[~admitted]
    for kind in np.unique(batch._kind[admitted]):
        same = admitted & (batch._kind == kind)
        try:
            recipe.objective._require(recipe.model, Kind(kind))
        except ModelError as error:
            if (same == np.equal(batch._errors, None)).all():  # type: ignore[call-overload]
                raise
            reason[same], admitted[same] = str(error), False
    return np.flatnonzero(admitted)


@np.errstate(all="ignore")
def pins_for(recipe: Recipe, batch: Batch) -> Array:
    """The fixed parameters as coordinates: NaN if free, and infinity if impossible."""
    model = recipe.working_model
    pins = np.full((len(model._axes), len(batch)), np.nan)
    if not recipe.fixed:
        return pins
    series, period = Series(None, batch._size, batch.failures, batch.end), model._period(batch.end)
    if batch._covariate_names:
        series = batch._padded(np.arange(len(batch)), int((batch._size + batch._ahead).max()))
    for name, value in recipe.fixed.items():
        domain = model.domains[name]
        unitless = (
            value - np.log(period)
            if domain.unit == "log time"
            else value / domain._in_units(1.0, period)
        )
        coordinate = domain._coordinate(unitless, series)
        row = list(model._free).index(name) + bool(model._multiplier)
        pins[row] = np.where(np.isnan(coordinate) & ~np.isnan(value), np.inf, coordinate)
    return pins


def _likelihood(model: Model, series: Series, point: Array) -> Array:
    return Likelihood()._loss(model._at(point, series))
