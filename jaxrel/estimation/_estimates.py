"""Fits as plain arrays: what the intervals, the forecasts and `Fit` itself work from.

A `Recipe` is how a fit was asked for, and `Estimates` is what came of it. A point is in the model's
coordinates, as (coordinate, series). Parameters are in the user's units, as (parameter, series).
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxrel._legacy._states import Upgraded
from jaxrel._status import CODES, Status
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch, Rows
from jaxrel.estimation._limits import on_faces, toward_limit
from jaxrel.estimation._one_step import OneStep
from jaxrel.estimation._optima import Optima
from jaxrel.estimation._problem import Problem
from jaxrel.models._model import Model, ModelSpec, loads_in_double, spec_of
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import put, take


class Coupling(NamedTuple):
    """What ties some fits to the other series of a joint fit."""

    batch: FlatBatch  # all the series
    names: tuple[str, ...]  # the shared parameters, then the regression's coefficients
    design: np.ndarray  # (series, coefficient), standardised
    to_natural: np.ndarray  # from the coefficients of that design to those of the metrics as given
    point: np.ndarray  # the joint optimum
    members: np.ndarray  # which of the series these fits are


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that a bootstrap can ask again."""

    model: ModelSpec
    objective: Objective
    fixed: dict[str, np.ndarray]
    solver: object = None
    coupling: Coupling | None = None
    starts: np.ndarray | None = None  # (parameter, start, series), with NaN where none was given
    thorough: bool = False
    # With the faults fixed, the model keeps its chart. Fits saved before format version 3 did not.
    keeps_chart: bool = True

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle  # weights and optax optimisers can be closures

        rest = self.objective, self.fixed, self.solver, self.coupling, self.starts, self.thorough
        return _revive, (self.model, cloudpickle.dumps(rest), self.keeps_chart)

    def take(self, rows: Rows) -> Recipe:
        fixed = {name: value[rows] if value.ndim else value for name, value in self.fixed.items()}
        coupling = self.coupling and self.coupling._replace(members=self.coupling.members[rows])
        starts = None if self.starts is None else self.starts[..., rows]
        return dataclasses.replace(self, fixed=fixed, coupling=coupling, starts=starts)

    @property
    def one_step(self) -> bool:
        return isinstance(self.solver, OneStep)

    @property
    def method(self) -> str:
        options = {name for name, value in vars(self.objective).items() if value is not None}
        penalised = "penalised " * bool(getattr(self.objective, "ridge", 0) or "penalty" in options)
        if "loss" in options:
            return "least squares with a loss of your own"
        if "weights" in options and isinstance(self.objective, Likelihood):
            penalised += "weighted "
        return "one Newton step" if self.one_step else penalised + self.objective._name

    @property
    def scans(self) -> bool:
        return (
            bool(self.model.scanned) and self.model.scanned not in self.fixed and not self.one_step
        )

    @property
    def maximises_likelihood(self) -> bool:
        return self.objective._has_profile and not self.one_step

    @functools.cached_property
    def working_model(self) -> ModelSpec:
        """The model in the coordinates that the fit's points are in."""
        if self.one_step:
            return self.model.natural
        if self.fixed:
            return self.model.holding(self.fixed, self.keeps_chart)
        return self.model


def _revive(model: ModelSpec | Model, rest: bytes, keeps_chart: bool = False) -> Recipe:
    recipe = Recipe(spec_of(model) if isinstance(model, Model) else model, *loads_in_double(rest))
    return dataclasses.replace(recipe, keeps_chart=keeps_chart)


@dataclass(frozen=True)
class Estimates(Upgraded):
    """Every array has the batch last."""

    recipe: Recipe
    batch: FlatBatch
    optima: Optima
    pins: np.ndarray
    loglik: np.ndarray
    test: np.ndarray  # the Goldfeld-Quandt test, where it gated the weights

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def model(self) -> ModelSpec:
        return self.recipe.working_model

    @functools.cached_property
    def problem(self) -> Problem:
        return Problem(self.model, self.recipe.objective)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """Where to evaluate each fit: its optimum, moved on toward any limit that it stands for."""
        return toward_limit(self.model.axes, self.optima.point)

    @property
    def ok(self) -> np.ndarray:
        return self.optima.code <= CODES[Status.AT_LIMIT]

    @property
    def free(self) -> np.ndarray:
        """How many parameters each fit estimated."""
        return np.isnan(self.pins).sum(axis=0) + self.recipe.scans

    @functools.cached_property
    def failures(self) -> np.ndarray:
        return self.batch.failures

    @functools.cached_property
    def edge_names(self) -> np.ndarray:
        """The simpler model that each fit has become, or None."""
        params = dict(zip(self.model.layout.entries, self.optima.params, strict=True))
        names = np.full(len(self), None, dtype=object)
        for name, values in reversed(list(self.model.edges.items())):
            names[np.all([params[key] == value for key, value in values.items()], axis=0)] = name
        names[self.overflows] = None
        return names

    @functools.cached_property
    def on_edge(self) -> np.ndarray:
        """Which fits stand for a limit, or lie on a bound."""
        faces = on_faces(self.model.axes, self.optima.point, "bound", "limit")
        return np.asarray((faces | (self.optima.drift != 0)).any(axis=0))

    @functools.cached_property
    def overflows(self) -> np.ndarray:
        """Which fits start so late in the tail that the faults before are too many for a float."""
        return (self.batch.start > 0) & np.isinf(self.optima.params).any(axis=0) & ~self.on_edge

    def take(self, rows: Rows) -> Estimates:
        arrays = take((self.optima, self.pins, self.loglik, self.test), rows)
        return Estimates(self.recipe.take(rows), self.batch.take(rows), *arrays)

    def replaced(self, rows: np.ndarray, other: Estimates) -> Estimates:
        """With other fits for some of the series."""
        arrays = jax.tree.map(np.copy, (self.optima, self.pins, self.loglik, self.test))
        put(arrays, rows, (other.optima, other.pins, other.loglik, other.test))
        batch = self.batch
        if batch.weights is not None and other.batch.weights is not None:
            weights = batch.weights.copy()
            weights[rows, : other.batch.weights.shape[1]] = other.batch.weights
            batch = batch.with_weights(weights)
        return Estimates(self.recipe, batch, *arrays)

    def each(
        self, work: Callable[[Chunk], np.ndarray], shape: tuple[int, ...] = (), repeats: float = 1
    ) -> np.ndarray:
        """Do ``work`` on the chunks of the sound fits. The others get NaN."""
        results = over_chunks(self.batch, work, np.flatnonzero(self.ok), repeats, self.model.cost)
        return gather(results, len(self), shape)

    def run(
        self, function: Callable[..., Array], size: int, *arrays: np.ndarray, repeats: float = 0.05
    ) -> np.ndarray:
        """``function(model, series, point, *arrays)``, a vector of ``size``, at each optimum."""

        def work(chunk: Chunk) -> np.ndarray:
            parts = (array[..., chunk.rows] for array in (self.points, *arrays))
            return chunk.run(function, (self.model,), chunk.all, *parts)

        return self.each(work, (size,), repeats)

    def by_row(
        self, work: Callable[[Chunk], np.ndarray], shape: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Like `each`, for ``work`` that gives (..., observation, series). Padding becomes NaN."""
        longest = int(self.batch.size.max())

        def trimmed(chunk: Chunk) -> np.ndarray:
            values = np.where(chunk.series.valid.T, work(chunk), np.nan)[..., :longest, :]
            short = [(0, 0)] * len(shape) + [(0, longest - values.shape[-2]), (0, 0)]
            return np.pad(values, short, constant_values=np.nan)

        return self.each(trimmed, (*shape, longest), repeats=0.2)
