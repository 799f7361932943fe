"""Turn starts that a user gives as parameters into coordinates of the search.

A chart has no inverse in closed form, so each start is the solution of a small least-squares problem:
the point whose parameters are nearest, in logs, to those given. Starts are (parameter or coordinate,
start, series).
"""

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._limits import box_of
from jaxrel.estimation._problem import Problem, pack, unpack
from jaxrel.estimation._wide_search import starts_for
from jaxrel.models._model import ModelSpec
from jaxrel.solvers._newton import Derivatives, differentiate, minimize, take

_GUESSES = 12


def coordinates(
    problem: Problem, chunk: Chunk, which: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """From (parameter, start, series) to (coordinate, start, series). NaN leaves a parameter open."""
    model, shape = problem.model, wanted.shape[1:]
    whole = Problem(model, problem.objective)
    guesses = starts_for(whole, _GUESSES, np.asarray(chunk.series.end)[which])
    points = np.broadcast_to(guesses[:, :, None], (*guesses.shape[:2], *shape)).reshape(
        len(guesses), -1
    )
    owner = np.tile(which, _GUESSES * shape[0])
    targets = np.tile(wanted.reshape(len(wanted), -1), _GUESSES)

    def evaluate(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
        return unpack(
            chunk.run(_distance, (model,), owner[lanes], points, targets[:, lanes]), len(points)
        )[0]

    box = box_of(model.axes, np.nan * points)
    found = minimize(evaluate, np.clip(points, *box), box, iterations=60)
    nearest = np.round(np.reshape(found.value, (_GUESSES, -1)), 6).argmin(axis=0)
    chosen = take(found.point, nearest * len(nearest) + np.arange(len(nearest)))
    return np.reshape(chosen, (-1, *shape))[problem.concentrated :]


def _distance(model: ModelSpec, series: Series, point: Array, wanted: Array) -> Array:
    def distance(point: Array) -> tuple[Array, None]:
        found = model.params_at(point, series)
        size = jnp.where(jnp.abs(wanted) > 0, jnp.abs(wanted), 1 / series.end) / 1e3
        gaps = jnp.arcsinh(found / size) - jnp.arcsinh(jnp.nan_to_num(wanted) / size)
        logged = model.layout.is_logged
        gaps = jnp.where(
            logged, jnp.log(jnp.where(logged, found / jnp.nan_to_num(wanted, nan=1.0), 1.0)), gaps
        )
        return (jnp.where(jnp.isnan(wanted), 0.0, gaps) ** 2).sum(), None

    return pack(differentiate(distance, jnp.asarray(point))[0])
