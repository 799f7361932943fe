"""When a fit takes the one kernel of `_whole_fit`, and when the host drives it.

That kernel runs many times faster, and takes seconds to compile. It is used whenever the cache holds it. It is
compiled for a large job, which would need optimised kernels anyway, or once the host has spent long enough on
fits that it would have served. Either route gives the same results, to rounding error.
"""

import contextlib
import functools
import time
from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.compute._blocks import Blocks, shape_for
from jaxrel.compute._compile import is_at_hand
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Series
from jaxrel.data._sketch import BINS, coarse, rows_of_sketch, sketch
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._multistart import LARGE, PILOT, can_be_sketched, has_one_optimum, own_starts
from jaxrel.estimation._optima import Optima
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._whole_fit import WholeFit, whole_fit
from jaxrel.graphs._tools import loops_with_argument
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood

_COMPILING = 3.0  # seconds, roughly
# So many fits of one kind are a loop. That is likely to go on, or to be run again, so fewer seconds repay.
_A_LOOP, _IN_A_LOOP = 30, 0.2
_LEAST, _STEP = 256, 8  # of the padded widths
_MOST_COORDINATES = 3  # with more, Newton's step needs LAPACK, and the kernel could not be cached


class Route:
    """The kernel for one model, kind of data and width, and the time that the host has spent in its place."""

    def __init__(
        self, problem: Problem, kind: Kind, capacity: int, is_large: bool, sketched: int
    ) -> None:
        self._problem, self._sketched = problem, sketched
        lengths = (len(problem.axes), *((sketched + 1, sketched) if sketched else ()))
        shape = shape_for(kind, capacity, is_large, lengths)
        self._blocks, self._start = Blocks(whole_fit, (problem,), shape), own_starts(problem)[:, 0]
        self.is_open = is_large or is_at_hand(whole_fit, (problem,), shape)
        self._calls, self._seconds = 0, 0.0

    def run(self, batch: FlatBatch, rows: np.ndarray) -> np.ndarray:
        """The rows of a `WholeFit`. With one optimum any start will do, and a few series show a near one."""
        start = self._start
        if len(rows) >= 8 * PILOT and has_one_optimum(self._problem):
            few = self.run(batch, rows[:: len(rows) // PILOT][:PILOT])
            pilot = WholeFit.of(few, self._problem.model)
            if (points := pilot.point[1:, pilot.deferred == 0]).size:
                start = np.median(points, axis=1)
        return self._blocks.run(batch, rows, lambda block: (start, *self._sketch(block)))

    def _sketch(self, block: Series) -> Sequence[Array]:
        if not self._sketched:
            return ()
        if block.counts is None:
            short = sketch(block, self._sketched)
            return short.edges, short.repeats
        short = coarse(block)
        return short.edges, short.counts

    def record(self, seconds: float) -> None:
        """Of a fit by the host. The first is left out, as its time goes on compiling."""
        self._seconds += seconds * (self._calls > 0)
        self._calls += 1
        self.is_open |= self._seconds > (_IN_A_LOOP if self._calls > _A_LOOP else _COMPILING)


Groups = list[tuple[Route, np.ndarray]]  # each route, with the series that it would take
_route = functools.cache(Route)


def routes_for(recipe: Recipe, batch: FlatBatch) -> Groups:
    """Empty, unless this is a plain fit by maximum likelihood, of a model that has starts of its own."""
    kind = Kind(batch.kind[0])
    is_plain = (
        not (recipe.fixed or recipe.thorough) and recipe.solver is None and recipe.starts is None
    )
    has_more = any(
        x is not None for x in (batch.starts, batch.priors, batch.weights, batch.covariates)
    )
    if not is_plain or has_more or not recipe.objective._is_likelihood:
        return []
    if (problem := _problem(recipe.model, kind)) is None:
        return []
    if len(batch) == 1 and batch.size[0] <= _LEAST:  # the commonest case, at the least cost
        return (
            [] if batch.errors[0] else [(_route(problem, kind, _LEAST, False, 0), np.zeros(1, int))]
        )
    steps = np.ceil(np.log2(np.maximum(batch.size / _LEAST, 1)) / np.log2(_STEP)).astype(int)
    is_taken, groups = (batch.kind == kind) & ~batch.invalid & (batch.size > 0), []
    for step in np.flatnonzero(np.bincount(steps[is_taken])):
        rows = np.flatnonzero(is_taken & (steps == step))
        sizes = batch.size[rows]
        is_large = bool(sizes.sum() > LARGE[kind])
        sketched = 0
        if is_large and can_be_sketched(problem, kind, sizes) and _sums_at_each_step(problem, kind):
            sketched = BINS if kind == Kind.COUNTS else rows_of_sketch(sizes)
        route = _route(problem, kind, int(_LEAST * _STEP**step), is_large, sketched)
        groups.append((route, rows[np.argsort(sizes, kind="stable")]))
    return groups


@contextlib.contextmanager
def timed(groups: Groups) -> Iterator[None]:
    start = time.perf_counter()
    yield
    for route, _ in groups:
        route.record((time.perf_counter() - start) / len(groups))


def by_kernel(recipe: Recipe, batch: FlatBatch, groups: Groups) -> tuple[Estimates, np.ndarray]:
    """The fits by the open routes, and the series that are left to the host, whose entries mean nothing."""
    model, size = recipe.model, len(batch)
    flat = np.ones((WholeFit.rows(model), size))
    for route, rows in groups:
        if route.is_open:
            flat[:, rows] = route.run(batch, rows)
    found = WholeFit.of(flat, model)
    reason = np.full(size, "", dtype=object)
    optima = Optima(
        found.point, np.zeros(found.point.shape), found.params, found.loss, found.code, reason
    )
    pins, test = np.full(found.point.shape, np.nan), np.full((3, size), np.nan)
    estimates = Estimates(recipe, batch, optima, pins, found.loglik, test)
    return estimates, found.deferred.nonzero()[0]


@functools.lru_cache(maxsize=256)
def _problem(model: ModelSpec, kind: Kind) -> Problem | None:
    if not model.is_builtin or model.is_plain_formula or model.cost > 1 or model.scanned:
        return None
    if kind == Kind.MIXED or not model.takes(kind) or model.uses_covariates:
        return None
    problem = Problem.of(model, Likelihood(), kind)
    return problem if 0 < len(problem.axes) <= _MOST_COORDINATES else None


@functools.cache
def _sums_at_each_step(problem: Problem, kind: Kind) -> bool:
    """Whether the loss needs the data at each point, and not just sufficient statistics."""
    if kind != Kind.TIMES:
        return True

    def loss(point: Array) -> Array:
        size = jnp.array(_LEAST)
        return problem.solved(
            point, Series(jnp.arange(_LEAST + 1.0), size, 1.0 * size, 1.0 * size, span=size)
        )[0]

    with double_precision():
        return loops_with_argument(loss, np.ones(len(problem.axes)))
