"""Le Cam's one-step estimator: a single Newton step on the likelihood, from a first estimate.

The step is taken in the parameters themselves, which are (parameter, series).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._status import CODES, Status
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._optima import Optima, blank
from jaxrel.estimation._problem import Problem
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood


@runtime_checkable
class HasParams(Protocol):
    @property
    def params(self) -> Mapping[str, ArrayLike]: ...


@dataclass(frozen=True, eq=False)
class OneStep:
    """A solver that takes one Newton step on the log-likelihood, in the parameters themselves.

    From a √n-consistent start, the result is as efficient as the maximum in large samples. It is
    not the maximum, so it has Wald intervals and no AIC.

    Attributes:
        start: The first estimate: parameters by name, or a `Fit` to the same data.
    """

    start: Mapping[str, ArrayLike] | HasParams


def start_table(solver: OneStep, model: ModelSpec, size: int) -> np.ndarray:
    """The first estimate, as (parameter, series)."""
    if isinstance(solver.start, HasParams):  # a fit may hold NaN or infinity
        start = model.layout.by_entry(
            {name: solver.start.params[name] for name in model.domains}, model.name
        )
    else:
        start = model.checked(solver.start)
    return np.array([np.broadcast_to(value, size) for value in start.values()], dtype=float)


def step_once(model: ModelSpec, chunk: Chunk, start: np.ndarray) -> Optima:
    """``model`` has the parameters as its coordinates."""
    problem, optima = Problem(model, Likelihood()), blank(model, len(chunk.rows))
    there = problem.evaluate(chunk, chunk.all, start)[0]
    # In units of the curvature, as parameters can differ by many orders of magnitude.
    unit = np.abs(np.diagonal(there.hessian)) ** -0.5
    hessian = there.hessian.T * unit[:, None] * unit[..., None]
    sound = there.finite & np.isfinite(hessian).all(axis=(1, 2))
    hessian[~sound] = np.eye(len(start))
    sound &= np.linalg.eigvalsh(hessian)[:, 0] > 0
    hessian[~sound] = np.eye(len(start))
    aim = start - (unit * np.linalg.solve(hessian, (there.gradient.T * unit)[..., None])[..., 0]).T
    point = aim.copy()
    for row, (entry, scale) in zip(point, model.layout.scales.items(), strict=True):
        floor = 0.0 if scale.may_be_zero else -np.inf
        np.clip(
            row, chunk.series.failures if entry == model.fault_count else floor, scale.most, out=row
        )
        sound &= scale.contains(row)
    loss = problem.evaluate(chunk, chunk.all, point)[0].value
    sound &= np.isfinite(loss)
    stepped = np.where((point == aim).all(axis=0), CODES[Status.CONVERGED], CODES[Status.AT_BOUND])
    optima.code[:] = np.where(sound, stepped, CODES[Status.NOT_CONVERGED])
    optima.reason[:] = np.where(
        sound,
        "This is one Newton step from the start, not the maximum.",
        "No Newton step is possible: the start is not finite, the likelihood is not concave "
        "there, or the step leaves the parameters' domain.",
    )
    point = np.where(sound, point, np.nan)
    return optima._replace(point=point, params=point.copy(), loss=np.where(sound, loss, np.nan))
