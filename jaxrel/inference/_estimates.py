"""Fits as plain arrays: what the intervals, the forecasts and `Fit` itself work from."""

from __future__ import annotations

import dataclasses
import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._batch import Batch
from jaxrel.inference._engine import Optima
from jaxrel.inference._kernels import Chunk, gather, over_chunks
from jaxrel.inference._problem import Problem, toward_limit
from jaxrel.inference._status import CODES, Status
from jaxrel.models._model import Model
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import take


@dataclass(frozen=True)
class Recipe:
    """How a fit was asked for, so that a bootstrap can ask again."""

    model: Model
    objective: Objective
    fixed: dict[str, Array]
    solver: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # weights and optax optimisers can be closures

        return _revive, (self.model, cloudpickle.dumps((self.objective, self.fixed, self.solver)))

    def take(self, rows: Any) -> Recipe:
        fixed = {name: value[rows] if value.ndim else value for name, value in self.fixed.items()}
        return dataclasses.replace(self, fixed=fixed)

    @property
    def one_step(self) -> bool:
        from jaxrel.inference._one_step import OneStep

        return isinstance(self.solver, OneStep)

    @property
    def method(self) -> str:
        penalised = "penalised " if getattr(self.objective, "ridge", 0) else ""
        return "one Newton step" if self.one_step else penalised + self.objective._name

    @property
    def scans(self) -> bool:
        return (
            bool(self.model._scanned)
            and self.model._scanned not in self.fixed
            and not self.one_step
        )

    @property
    def maximises_likelihood(self) -> bool:
        return self.objective._is_likelihood and not self.one_step

    @functools.cached_property
    def working_model(self) -> Model:
        """The model in the coordinates that the fit's points are in."""
        if self.one_step:
            return self.model._natural
        if self.fixed:
            return self.model._plain(keep_multiplier=self.model._multiplier not in self.fixed)
        return self.model


def _revive(model: Model, rest: bytes) -> Recipe:
    return Recipe(model, *pickle.loads(rest))


@dataclass(frozen=True)
class Estimates:
    """Every array has the batch last."""

    recipe: Recipe
    batch: Batch
    optima: Optima
    pins: Array
    loglik: Array
    test: Array  # the Goldfeld-Quandt test, where it gated the weights

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def model(self) -> Model:
        return self.recipe.working_model

    @property
    def problem(self) -> Problem:
        return Problem(self.model, self.recipe.objective._core)

    @functools.cached_property
    def points(self) -> Array:
        """Where to evaluate each fit: its optimum, moved on toward any limit that it stands for."""
        return toward_limit(self.model._axes, self.optima.point)

    @property
    def ok(self) -> Array:
        return self.optima.code <= CODES[Status.AT_LIMIT]

    @property
    def free(self) -> Array:
        """How many parameters each fit estimated."""
        return np.isnan(self.pins).sum(axis=0) + self.recipe.scans

    @functools.cached_property
    def failures(self) -> Array:
        return self.batch.failures

    @functools.cached_property
    def edge_names(self) -> Array:
        """The simpler model that each fit has become, or None."""
        params = dict(zip(self.model.domains, self.optima.params, strict=True))
        names = np.full(len(self), None, dtype=object)
        for name, values in reversed(list(self.model._edges.items())):
            names[np.all([params[key] == value for key, value in values.items()], axis=0)] = name
        return names

    def take(self, rows: Any) -> Estimates:
        return Estimates(
            self.recipe.take(rows),
            self.batch._take(rows),
            *take((self.optima, self.pins, self.loglik, self.test), rows),
        )

    def each(
        self, work: Callable[[Chunk], Array], shape: tuple[int, ...] = (), repeats: float = 1
    ) -> Array:
        """Do ``work`` on the chunks of the sound fits. The others get NaN."""
        results = over_chunks(self.batch, work, np.flatnonzero(self.ok), repeats, self.model._cost)
        return gather(results, len(self), shape)

    def run(
        self, function: Callable[..., Array], size: int, *arrays: Array, repeats: float = 0.05
    ) -> Array:
        """``function(model, series, point, *arrays)``, a vector of ``size``, at each optimum."""

        def work(chunk: Chunk) -> Array:
            parts = (array[..., chunk.rows] for array in (self.points, *arrays))
            return chunk.run(function, (self.model,), chunk.all, *parts)

        return self.each(work, (size,), repeats)

    def by_row(self, work: Callable[[Chunk], Array], shape: tuple[int, ...] = ()) -> Array:
        """Like `each`, for ``work`` that gives (..., observation, series). Padding becomes NaN."""
        longest = int(self.batch._size.max())

        def trimmed(chunk: Chunk) -> Array:
            values = np.where(chunk.series.valid.T, work(chunk), np.nan)[..., :longest, :]
            short = [(0, 0)] * len(shape) + [(0, longest - values.shape[-2]), (0, 0)]
            return np.pad(values, short, constant_values=np.nan)

        return self.each(trimmed, (*shape, longest), repeats=0.2)
