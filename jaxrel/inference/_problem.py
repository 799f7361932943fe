"""A model and an objective as a function on a box, and the meaning of the box's faces."""

import functools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.data._histories import Kind
from jaxrel.data._series import Series
from jaxrel.inference._kernels import Chunk
from jaxrel.models._domains import MARGIN, Axis
from jaxrel.models._model import Model
from jaxrel.models._process import Process
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._newton import Box, Evaluate, Jet, jet, needs_reverse

# A value in a limit is taken from NEAR it. If it still moves on the way to NEARER, it diverges.
NEAR, NEARER = 1e-12, 1e-14


@dataclass(frozen=True)
class Problem:
    """If ``concentrated``, the multiplier has a closed form and is no coordinate of the search."""

    model: Model
    objective: Objective
    concentrated: bool = False

    @classmethod
    def of(cls, model: Model, objective: Objective, kind: Kind) -> "Problem":
        """The smallest problem that gives the fit."""
        core = objective._core
        return cls(model, core, bool(model._multiplier) and core._concentrates(model, kind))

    @property
    def _token(self) -> str:
        return f"{self.model._token} {self.objective} {self.concentrated}"

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.model._axes[self.concentrated :]

    @property
    def rugged(self) -> bool:
        """Whether local optima are so common that every start is worth following."""
        return self.model._chart.rugged or self.objective._rugged

    def solved(self, point: Array, series: Series) -> tuple[Array, Process]:
        """The loss at a point, and the process there."""
        if not self.concentrated:
            process = self.model._at(point, series)
            return self.objective._loss(process), process
        process = self.model._shape(point, series)
        loss, log_factor = self.objective._concentrated(process)
        return loss, process.scaled(log_factor)

    def evaluate(self, chunk: Chunk, which: Array, points: Array) -> tuple[Jet, Array]:
        """The loss's jets, and the level followed by the parameters."""
        return unpack(chunk.run(_evaluate, (self,), which, points), len(points))

    def on(self, chunk: Chunk, which: Array) -> Evaluate:
        """The loss of these series, in the form that the solver takes."""
        return lambda lanes, points: self.evaluate(chunk, which[lanes], points)[0]


def pack(derivatives: Jet, *extra: Array) -> Array:
    return jnp.concatenate([jnp.ravel(part) for part in (*derivatives, *extra)])


def unpack(flat: Array, size: int) -> tuple[Jet, Array]:
    end = 1 + size + size**2
    hessian = flat[1 + size : end].reshape(size, size, flat.shape[-1])
    return Jet(flat[0], flat[1 : 1 + size], hessian), flat[end:]


def for_dimension(series: Series, size: int) -> Series:
    return series._replace(span=None) if needs_reverse(size) else series


def _evaluate(problem: Problem, series: Series, point: Array) -> Array:
    series = for_dimension(series, point.size)

    def loss(point: Array) -> tuple[Array, Array]:
        value, process = problem.solved(point, series)
        return value, process.log_factor

    derivatives, log_factor = jet(loss, point)
    model = problem.model
    process = model._shape(point[bool(model._multiplier) and not problem.concentrated :], series)
    process = process.scaled(log_factor - process.log_factor)
    level = process.log_size() - jnp.log(series.failures)
    return pack(derivatives, level, *process.params().values())


@functools.cache
def _whole_box(axes: tuple[Axis, ...], margin: float) -> Box:
    return Box(*np.array([axis.inset(margin) for axis in axes]).reshape(-1, 2).T[..., None])


def box_of(axes: tuple[Axis, ...], pins: Array) -> Box:
    """The box for each series. ``pins`` holds a coordinate's fixed value, or NaN."""
    lower, upper = _whole_box(axes, MARGIN)
    held = np.clip(pins, lower, upper)
    return Box(np.where(np.isnan(pins), lower, held), np.where(np.isnan(pins), upper, held))


def on_faces(axes: tuple[Axis, ...], points: Array, *kinds: str) -> Array:
    """Which coordinates lie on a face of one of these kinds."""
    box = _whole_box(axes, MARGIN)
    wanted = np.array([[face in kinds for face in axis.faces] for axis in axes], dtype=bool)
    lower, upper = wanted.reshape(-1, 2).T[..., None]
    return (lower & (points <= box.lower)) | (upper & (points >= box.upper))


def toward_limit(axes: tuple[Axis, ...], points: Array, margin: float = NEAR) -> Array:
    """Move the coordinates that have reached a limit's margin on toward the limit."""
    box, nearer = _whole_box(axes, MARGIN), _whole_box(axes, margin)
    return np.where(
        points == box.lower, nearer.lower, np.where(points == box.upper, nearer.upper, points)
    )


@np.errstate(all="ignore")
def in_the_limit(near: Array, nearer: Array) -> Array:
    """The limit of a value, given two steps toward it: the value itself, 0, or ±infinity."""
    xp = near.__array_namespace__()
    moves = xp.abs(nearer - near) > 1e-3 * xp.minimum(xp.abs(near), xp.abs(nearer))
    limit = xp.where(xp.abs(nearer) > xp.abs(near), xp.where(nearer > 0, np.inf, -np.inf), 0.0)
    return xp.where(moves, limit, near)
