"""Any quantity's estimate, and its limits by the profile likelihood or the delta method.

Arguments come as (argument, case, series), and limits are asked for as normal scores: −1.96 and
1.96 for a 95% interval. Every series, case and score is one lane of one batch.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import check_share
from jaxrel._typing import Array
from jaxrel.data._series import Series
from jaxrel.inference._estimates import Estimates
from jaxrel.inference._information import covariance
from jaxrel.inference._kernels import Chunk
from jaxrel.inference._problem import (
    NEAR,
    NEARER,
    box_of,
    for_dimension,
    in_the_limit,
    on_faces,
    pack,
    toward_limit,
    unpack,
)
from jaxrel.inference._quantities import INTENSITY, Quantity
from jaxrel.models._domains import LOG, Axis
from jaxrel.models._model import Model
from jaxrel.solvers._extremes import Place, maximize
from jaxrel.solvers._newton import Box, Jet, jet, take


def normal_score(level: float, side: str = "both") -> float:
    """How many standard deviations out the limits lie, at a confidence of ``level``."""
    check_share("level", level)
    return NormalDist().inv_cdf((1 + level) / 2 if side == "both" else level)


class _Lanes(NamedTuple):
    """A quantity at each case of each series of a chunk."""

    estimates: Estimates
    quantity: Quantity
    chunk: Chunk
    which: Array
    arguments: Array

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        quantity: Quantity,
        chunk: Chunk,
        arguments: Array,
        copies: int = 1,
    ) -> "_Lanes":
        which = np.tile(chunk.all, copies * arguments.shape[1])
        cases = np.tile(arguments[..., chunk.rows], (1, copies, 1))
        return cls(estimates, quantity, chunk, which, cases.reshape(len(arguments), len(which)))

    def spread(self, array: Array) -> Array:
        return array[..., self.chunk.rows[self.which]]

    def only(self, lanes: Array) -> "_Lanes":
        return self._replace(which=self.which[lanes], arguments=self.arguments[:, lanes])

    def with_noise(self, array: Array, fill: float = 0.0) -> Array:
        return np.vstack([array, np.full(array.shape[1], fill)]) if self.quantity.noisy else array

    def jets(self, points: Array, margin: float = NEAR) -> Jet:
        arguments = self.arguments
        if self.quantity is INTENSITY:  # at time 0 it may exist only as a limit
            arguments = np.maximum(arguments, margin**3 * self.chunk.series.end[self.which])
        flat = self.chunk.run(
            _jets, (self.estimates.model, self.quantity), self.which, points, arguments
        )
        return unpack(flat, len(points))[0]

    def finished(self, raw: Array) -> Array:
        return self.quantity.value(
            raw, self.estimates.model, self.arguments, self.chunk.series.end[self.which]
        )

    def values(self, points: Array, drift: Array) -> Array:
        """The quantity at some points, or its limit where they stand for one."""
        axes = self.estimates.model._axes

        def toward(lanes: Array, margin: float, step: Array) -> Array:
            moved, part = points[:, lanes].copy(), self.only(lanes)
            moved[: len(axes)] = toward_limit(axes, moved[: len(axes)], margin) + step
            return part.finished(part.jets(moved, margin).value)

        values = toward(np.arange(len(self.which)), NEAR, 0.0)
        open_ = on_faces(axes, points[: len(axes)], "limit").any(axis=0) | drift.any(axis=0)
        open_ |= (self.arguments == 0).any(axis=0) & (self.quantity is INTENSITY)
        if (lanes := np.flatnonzero(open_)).size:
            values[lanes] = in_the_limit(values[lanes], toward(lanes, NEARER, drift[:, lanes]))
        if (lanes := np.flatnonzero(np.isnan(values))).size:
            part = self.only(lanes)
            values[lanes] = part.finished(part.jets(points[:, lanes]).value)
        return values


def _jets(
    model: Model, quantity: Quantity, series: Series, point: Array, arguments: Array
) -> Array:
    size = len(model._axes)

    def value(point: Array) -> tuple[Array, None]:
        process = model._at(point[:size], for_dimension(series, point.size))
        return quantity(process, [*arguments, *point[size:]]), None

    return pack(jet(value, jnp.asarray(point))[0])


def values(
    estimates: Estimates, quantity: Quantity, arguments: Array, noise: Array = None
) -> Array:
    """(case, series)."""
    cases = arguments.shape[1]

    def work(chunk: Chunk) -> Array:
        lanes = _Lanes.of(estimates, quantity, chunk, arguments)
        points = lanes.with_noise(lanes.spread(estimates.optima.point))
        if noise is not None:
            points[-1] = lanes.spread(noise)
        return lanes.values(points, lanes.spread(estimates.optima.drift)).reshape(cases, -1)

    return estimates.each(work, (cases,), _repeats(estimates, cases / 30))


def wald(
    estimates: Estimates, quantity: Quantity, arguments: Array, scores: Array, information: str
) -> Array:
    """(score, case, series). Parameters and users' functions on their own scale, forecasts in logs."""
    shape, spread = (len(scores), arguments.shape[1]), covariance(estimates, information)

    def work(chunk: Chunk) -> Array:
        lanes = _Lanes.of(estimates, quantity, chunk, arguments)
        raw, gradient, _ = lanes.jets(lanes.with_noise(lanes.spread(estimates.optima.point)))
        size = len(spread)
        variance = np.einsum(
            "i...,ij...,j...->...", gradient[:size], lanes.spread(spread), gradient[:size]
        )
        shift = scores[:, None] * np.sqrt(variance + (gradient[size:] ** 2).sum(axis=0))
        logged = quantity.is_log(estimates.model, lanes.arguments)
        if quantity.noisy or not quantity.is_forecast:
            limits = np.where(logged, np.exp(raw) * (1 + shift), raw + shift)
        else:
            limits = lanes.finished(
                np.where(logged, raw + shift, raw * np.exp(shift / (raw + 1e-300)))
            )
        fixed = ~np.isfinite(raw) & np.isfinite(lanes.spread(spread)[0, 0])
        return np.where(fixed, lanes.finished(raw), limits).reshape(*shape, -1)

    return estimates.each(work, shape, _repeats(estimates, shape[1] / 30))


def profile(estimates: Estimates, quantity: Quantity, arguments: Array, scores: Array) -> Array:
    """(score, case, series): the extremes of the quantity where the deviance is within score²."""
    return profile_curve(estimates, quantity, arguments, scores)[0]


def profile_curve(
    estimates: Estimates, quantity: Quantity, arguments: Array, scores: Array
) -> Array:
    """Those extremes, and how far the log-likelihood has dropped at each."""
    shape, problem = (2, len(scores), arguments.shape[1]), estimates.problem
    size = len(problem.axes)

    def work(chunk: Chunk) -> Array:
        lanes = _Lanes.of(estimates, quantity, chunk, arguments, copies=len(scores))
        score = np.repeat(scores, len(lanes.which) // len(scores))
        level = lanes.spread(estimates.optima.loss) + score**2 / 2

        def place(some: Array, points: Array, loss: Jet | None = None) -> Place:
            loss = loss or problem.evaluate(chunk, lanes.which[some], points[:size])[0]
            if quantity.noisy:
                loss = _with_normal(loss, points[-1])
            goal = Jet(*(np.sign(score[some]) * part for part in lanes.only(some).jets(points)))
            return Place(points, loss._replace(value=loss.value - level[some]), goal)

        lower, upper = box_of(problem.axes, lanes.spread(estimates.pins))
        box = Box(lanes.with_noise(lower, -np.inf), lanes.with_noise(upper, np.inf))
        at_optima = problem.evaluate(chunk, chunk.all, estimates.optima.point[:, chunk.rows])[0]
        start = lanes.with_noise(lanes.spread(estimates.optima.point))
        ends = maximize(
            place, place(np.arange(len(score)), start, take(at_optima, lanes.which)), box
        )
        extremes = lanes.values(ends.point, _runaway(problem.axes, ends, box))
        return np.stack([extremes, ends.excess.value + score**2 / 2]).reshape(*shape, -1)

    return estimates.each(work, shape, _repeats(estimates, shape[1] * shape[2]))


def _repeats(estimates: Estimates, wanted: float) -> float:
    """One series alone never waits for optimised code."""
    return wanted if len(estimates) > 50 else min(wanted, 1.0)


def _with_normal(loss: Jet, normal: Array) -> Jet:
    """Add the future count's own randomness, as one more coordinate."""
    hessian = np.pad(loss.hessian, [(0, 1), (0, 1), (0, 0)])
    hessian[-1, -1] = 1.0
    return Jet(loss.value + normal**2 / 2, np.vstack([loss.gradient, normal]), hessian)


def _runaway(axes: tuple[Axis, ...], end: Place, box: Box) -> Array:
    """The coordinates that have gone far out to where the likelihood no longer depends on them."""
    felt = np.abs(end.excess.gradient) + np.abs(np.diagonal(end.excess.hessian).T)
    onward = end.goal.gradient * end.point > 0
    out = np.abs(end.point)
    gone = (out > 10) & (felt * out < 1e-4)
    # So far out on a log scale, the derivatives overflow before they can be seen to vanish.
    gone[: len(axes)] |= (out[: len(axes)] > 100) & np.array([[axis == LOG] for axis in axes])
    step = np.sign(end.point) * np.maximum(out / 100, 1.0)
    return np.where(gone & onward & (box.lower < box.upper), step, 0.0)[: len(axes)]
