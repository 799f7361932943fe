"""A model and an objective as a function on a box, with its exact derivatives.

Where one parameter multiplies the whole hazard, its best value has a closed form at any value of the
others. The search then runs on that concentrated (profile) likelihood, in one dimension fewer. In the
multiplier's place, a full point has the *log ratio* of the failures expected to those seen.

Inside a kernel, a point is one series' vector. On the host, points are (coordinate, series).
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._tolerances import MOST_JITTER
from jaxrel._typing import Array, Scalar
from jaxrel.compute._chunks import Chunk, cores
from jaxrel.data._flat import Kind
from jaxrel.data._series import ABSENT, Series
from jaxrel.graphs._tools import jittered
from jaxrel.models._domains import Axis
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import Process
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import Derivatives, Evaluate, differentiate, needs_reverse

_STEEP = 1e4  # the penalty, for each failure seen, on a mean value that falls


@dataclass(frozen=True)
class Problem:
    """If ``concentrated``, the multiplier has a closed form and is no coordinate of the search."""

    model: ModelSpec
    objective: Objective
    concentrated: bool = False

    @classmethod
    def of(cls, model: ModelSpec, objective: Objective, kind: Kind) -> "Problem":
        """The smallest problem that gives the fit."""
        return cls(
            model, objective, bool(model.multiplier) and objective._concentrates(model, kind)
        )

    @functools.cached_property
    def cache_key(self) -> str:
        return f"{self.model.cache_key} {self.objective._cache_key(self.model)} {self.concentrated}"

    @property
    def is_builtin(self) -> bool:
        return self.model.is_builtin and not self.objective._code

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.model.axes[self.concentrated :]

    @property
    def rugged(self) -> bool:
        """Whether local optima are so common that every start is worth following."""
        return self.model.chart.rugged or self.objective._rugged

    def solved(self, point: Array, series: Series) -> tuple[Array, Process]:
        """The loss at a point, and the process there.

        A typed formula's loss is NaN where rounding error shows in it, and steep where it is invalid.
        """
        loss, process = self.unguarded(point, series)
        if not self.model.is_plain_formula:
            return loss, process
        held, data = jax.lax.stop_gradient((jnp.asarray(point), series))
        error = jnp.abs(jittered(lambda x: jnp.asarray(self.unguarded(x, data)[0]), held) - loss)
        trusted = error < MOST_JITTER + 1e-8 * jnp.abs(loss)
        return jnp.where(
            trusted, loss + _STEEP * series.magnitude * process.violation(), jnp.nan
        ), process

    def unguarded(self, point: Array, series: Series) -> tuple[Array, Process]:
        """The same, whatever its rounding error or validity."""
        if not self.concentrated:
            process = self.model.process_at(point, series)
            return self.objective._loss(process), process
        process = self.model.shape_at(point, series)
        loss, log_factor = self.objective._concentrated(process)
        return loss, process.scaled(log_factor)

    def evaluate(
        self, chunk: Chunk, which: np.ndarray, points: Array
    ) -> tuple[Derivatives, np.ndarray]:
        """The loss's derivatives at some series' points; and the log ratio, then the parameters."""
        flat = self._short(chunk).run(_evaluate, (self,), which, points)
        return unpack(flat[:-1] if self.model.is_plain_formula else flat, len(points))

    def values(
        self, chunk: Chunk, which: np.ndarray, points: Array
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same without derivatives. Small batches reuse the derivative kernel, to avoid a second compilation."""
        if not chunk.optimised or self.model.is_plain_formula or len(chunk.rows) < 256:
            found, extra = self.evaluate(chunk, which, points)
            return np.asarray(found.value), extra
        flat = self._short(chunk).run(_values, (self,), which, points)
        return flat[0], flat[1:]

    def penalty(self, chunk: Chunk, which: np.ndarray, points: Array) -> np.ndarray:
        """How far a typed formula is from valid at some series' points."""
        return (
            self._short(chunk).run(_evaluate, (self,), which, points)[-1]
            * self.model.is_plain_formula
        )

    def _short(self, chunk: Chunk) -> Chunk:
        """As suits this loss: with little padding, where it would work through all of it."""
        if self.model.fineness and len(chunk.rows) == 1:
            # Groups of lanes take twice as long to compile, which one series does not repay.
            chunk = chunk._replace(lanes=1, threads=cores())
        is_weighted_likelihood = self.objective._has_sandwich and not self.objective._rugged
        if (
            self.model.process.reads_every_row
            or self.model.layout.has_arrays
            or is_weighted_likelihood
        ):
            # A bare likelihood's rows fill the vector units, and one series at a time compiles sooner.
            lanes = chunk.lanes if self.model.process.has_hazard else 1
            return chunk._replace(series=chunk.series.trimmed(step=2), lanes=lanes)
        return chunk

    def on(self, chunk: Chunk, which: np.ndarray) -> Evaluate:
        """The loss of these series, in the form that the solver takes."""
        return lambda lanes, points: self.evaluate(chunk, which[lanes], points)[0]


def pack(derivatives: Derivatives, *extra: Array) -> Array:
    return jnp.concatenate([jnp.ravel(part) for part in (*derivatives, *extra)])


def unpack(flat: np.ndarray, size: int) -> tuple[Derivatives, np.ndarray]:
    end = 1 + size + size**2
    hessian = flat[1 + size : end].reshape(size, size, flat.shape[-1])
    return Derivatives(flat[0], flat[1 : 1 + size], hessian), flat[end:]


def for_dimension(series: Series, size: int) -> Series:
    return series._replace(span=ABSENT) if needs_reverse(size) else series


def _evaluate(problem: Problem, series: Series, point: Array) -> Array:
    series = for_dimension(series, point.size)

    def loss(point: Array) -> tuple[Array, Scalar]:
        value, process = problem.solved(point, series)
        return value, process.log_factor

    derivatives, log_factor = differentiate(loss, point)
    model = problem.model
    process = model.shape_at(point[bool(model.multiplier) and not problem.concentrated :], series)
    process = process.scaled(log_factor - process.log_factor)
    log_ratio = process.log_size() - jnp.log(series.magnitude)
    violation = [process.violation()] if model.is_plain_formula else []
    return pack(derivatives, log_ratio, model.layout.flat(process.params()), *violation)


def _values(problem: Problem, series: Series, point: Array) -> Array:
    loss, process = problem.solved(point, series)
    log_ratio = process.log_size() - jnp.log(series.magnitude)
    return jnp.hstack([loss, log_ratio, problem.model.layout.flat(process.params())])
