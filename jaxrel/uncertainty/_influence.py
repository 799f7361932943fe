"""The derivative of each estimate in each gap or count, by the implicit function theorem.

The gradient g stays 0 at the optimum as the data move, so the estimates move by −H⁻¹ ∂g/∂data. This is
the infinitesimal jackknife's calculation, in the observations and not in their weights. Results are
(parameter, observation, series).
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._status import CODES, Status
from jaxrel._tolerances import FLAT
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import ABSENT, Series
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._limits import box_of
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._traced import implicit_optimum
from jaxrel.models._process import slope
from jaxrel.uncertainty._information import parameter_covariance


@dataclass(frozen=True)
class _Pinned:
    """The parameters that are not solved for: those fixed, and any that was scanned."""

    fixed: tuple[str, ...]
    scanned: tuple[str, ...]
    is_builtin = True

    @property
    def cache_key(self) -> str:
        return repr(self)


def influence(estimates: Estimates) -> np.ndarray:
    """(parameter, observation, series)."""
    if estimates.recipe.coupling:
        return _in_joint_fit(estimates)
    model, recipe, optima = estimates.model, estimates.recipe, estimates.optima
    box, count = box_of(model.axes, estimates.pins), len(model.layout)
    free = (optima.point > box.lower) & (optima.point < box.upper) & (np.abs(optima.drift) < 0.5)
    flat = FLAT * (optima.code == CODES[Status.AT_LIMIT])
    pinned = _Pinned(tuple(recipe.fixed), (str(model.scanned),) * recipe.scans)
    stays = np.isinf(optima.params) | (optima.params == 0)
    for row, name in zip(stays, model.layout.entries, strict=True):
        row |= ~np.isnan(recipe.fixed.get(name, np.nan))

    def work(chunk: Chunk) -> np.ndarray:
        arrays = (a[..., chunk.rows] for a in (optima.point, free, ~np.isnan(estimates.pins), flat))
        slopes = chunk.run(_influence, (estimates.problem, pinned), chunk.all, *arrays)
        return np.where(stays[:, None, chunk.rows], 0.0, slopes.reshape(count, -1, len(chunk.rows)))

    return estimates.by_row(work, (count,))


def _influence(
    problem: Problem, pinned: _Pinned, series: Series, point: Array, free: Array, is_pinned: Array,
    flat: Array,
) -> Array:  # fmt: skip
    model, series = problem.model, series._replace(span=ABSENT)
    point = jnp.asarray(point)

    def params(moved: Series) -> Array:
        start = point
        # A coordinate is relative to the test's length or its failures, so it moves to hold a value.
        for name in (*pinned.fixed, *pinned.scanned):
            row = model.coordinate_of(name)

            def value(x: Array, series: Series = series, name: str = name, row: int = row) -> Array:
                return model.params_at(point.at[row].set(x), series)[model.layout.row(name)]

            held, rate = slope(value, point[row])
            if name in pinned.scanned:  # it lies at a failure, and moves with it
                held += (moved.edges - series.edges)[jnp.abs(series.edges - held).argmin()]
            start = start.at[row].add(is_pinned[row] * (held - value(point[row], moved)) / rate)
        optimum = implicit_optimum(problem, start, free > 0, moved, flat)
        return model.params_at(optimum, moved)

    return _in_each_observation(params, series)


def _in_joint_fit(estimates: Estimates) -> np.ndarray:
    """The covariance, which allows for the other series, times the change in this one's score."""
    problem = Problem(estimates.model.natural, estimates.recipe.objective)
    count = len(estimates.model.layout)
    spread = parameter_covariance(estimates, "observed")

    def work(chunk: Chunk) -> np.ndarray:
        params = estimates.optima.params[:, chunk.rows]
        pulls = chunk.run(_score_slopes, (problem,), chunk.all, params)
        return -np.einsum(
            "ijs,jos->ios", spread[..., chunk.rows], pulls.reshape(count, -1, len(chunk.rows))
        )

    return estimates.by_row(work, (count,))


def _score_slopes(problem: Problem, series: Series, params: Array) -> Array:
    return _in_each_observation(
        lambda moved: jax.jacfwd(lambda x: problem.unguarded(x, moved)[0])(params),
        series._replace(span=ABSENT),
    )


def _in_each_observation(function: Callable[[Series], Array], series: Series) -> Array:
    """A function's derivative in each gap or count. A longer gap delays all that follows it."""

    def changed(change: Array) -> Array:
        change = jnp.where(series.valid, change, 0.0)
        if series.counts is not None:
            return function(series.with_counts(series.counts + change))
        edges = series.edges.at[1:].add(change.cumsum())
        return function(series._replace(edges=edges, end=series.end + change.sum()))

    return jax.jacrev(changed)(jnp.zeros(series.capacity))
