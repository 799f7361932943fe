"""Any quantity's value and derivatives, for every series and every case of a question at once.

Arguments come as (argument, case, series). Each pair of a case and a series is one lane of a batch.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel._tolerances import MARGIN, NEAR, NEARER
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._limits import (
    amount_in_the_limit,
    has_endless_total,
    in_the_limit,
    stands_for_limit,
    toward_limit,
)
from jaxrel.estimation._problem import for_dimension, pack, unpack
from jaxrel.models._model import ModelSpec
from jaxrel.solvers._newton import Derivatives, differentiate
from jaxrel.uncertainty._quantities import Quantity


class Lanes(NamedTuple):
    """A quantity at each case of each series of a chunk."""

    estimates: Estimates
    quantity: Quantity
    chunk: Chunk
    which: np.ndarray  # each lane's series in the chunk
    arguments: np.ndarray

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        quantity: Quantity,
        chunk: Chunk,
        arguments: np.ndarray,
        copies: int = 1,
    ) -> Lanes:
        which = np.tile(chunk.all, copies * arguments.shape[1])
        cases = np.tile(arguments[..., chunk.rows], (1, copies, 1))
        return cls(estimates, quantity, chunk, which, cases.reshape(len(arguments), len(which)))

    @property
    def rows(self) -> np.ndarray:
        """Each lane's series in the whole batch."""
        return self.chunk.rows[self.which]

    @property
    def at_time_zero(self) -> np.ndarray:
        """The lanes whose quantity may exist only as a limit."""
        return (self.arguments == 0).any(axis=0) & self.quantity.is_rate

    def only(self, lanes: np.ndarray) -> Lanes:
        return self._replace(which=self.which[lanes], arguments=self.arguments[:, lanes])

    def with_noise(self, array: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Add a coordinate for a future count's own randomness, if the quantity has one."""
        return np.vstack([array, np.full(array.shape[1], fill)]) if self.quantity.noisy else array

    def optima(self) -> np.ndarray:
        return self.with_noise(self.estimates.optima.point[:, self.rows])

    def derivatives(self, points: np.ndarray, margin: float = NEAR) -> Derivatives:
        """Of the quantity on its working scale."""
        arguments = self.arguments
        if self.quantity.is_rate:
            arguments = np.maximum(arguments, margin**3 * self.chunk.series.end[self.which])
        model, chunk = self.estimates.model, self.chunk
        if self.quantity.is_simulated(model):  # one series' paths fill the vector units
            chunk = chunk._replace(optimised=True, lanes=1)

        def at(points: np.ndarray) -> np.ndarray:
            return chunk.run(_derivatives, (model, self.quantity), self.which, points, arguments)

        found = at(points)
        if self.quantity.kind == "faults" and model.is_plain_formula:
            # A term that grows for ever makes the total infinite, unless its factor is exactly 0.
            zero = may_be_zero(model)[:, None] & (points <= MARGIN)
            if (endless := np.isinf(found[0]) & zero.any(axis=0)).any():
                exact = at(np.where(zero, 0.0, points))
                found = np.where(endless & np.isfinite(exact[0]), np.nan_to_num(exact), found)
        return unpack(found, len(points))[0]

    def finished(self, raw: Array) -> np.ndarray:
        """From the working scale to what the user is told."""
        end = self.chunk.series.end[self.which]
        return self.quantity.finished(raw, self.estimates.model, self.arguments, end)

    def values(self, points: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """The quantity at some points, or its limit where they stand for one."""
        axes = self.estimates.model.axes

        def toward(lanes: np.ndarray, margin: float, step: np.ndarray | float) -> np.ndarray:
            moved, part = points[:, lanes].copy(), self.only(lanes)
            moved[: len(axes)] = toward_limit(axes, moved[: len(axes)], margin) + step
            return part.finished(part.derivatives(moved, margin).value)

        values = toward(np.arange(len(self.which)), NEAR, 0.0)
        open_ = stands_for_limit(axes, points[: len(axes)], drift)
        if (lanes := np.flatnonzero(open_ | self.at_time_zero)).size:
            nearer = toward(lanes, NEARER, drift[:, lanes])
            values[lanes] = self.only(lanes).limit(values[lanes], nearer)
        if (lanes := np.flatnonzero(np.isnan(values))).size:
            part = self.only(lanes)
            values[lanes] = part.finished(part.derivatives(points[:, lanes]).value)
        if self.estimates.model.multiplier:
            total = self.quantity.is_total(self.estimates.model, self.arguments)
            values[total & has_endless_total(points[0])] = np.inf
        return values

    def limit(self, near: np.ndarray, nearer: np.ndarray) -> np.ndarray:
        """The quantity's limit, from two steps toward it."""
        limit = np.asarray(in_the_limit(near, nearer))
        if self.quantity.kind not in ("amount", "faults"):
            return limit
        period = self.chunk.series.end[self.which] if self.quantity.is_rate else 1.0
        return np.where(self.at_time_zero, limit, amount_in_the_limit(near, nearer, period))


def may_be_zero(model: ModelSpec) -> np.ndarray:
    """Which of a typed formula's coordinates are of a parameter that may be 0, and is so at 0."""
    own = np.array([entry != model.multiplier for entry in model.layout.entries])
    return np.append(
        np.zeros(int(bool(model.multiplier)), dtype=bool), model.layout.may_be_zero[own]
    )


def _derivatives(
    model: ModelSpec, quantity: Quantity, series: Series, point: Array, arguments: Array
) -> Array:
    size = len(model.axes)

    def value(point: Array) -> tuple[Array, None]:
        process = model.process_at(point[:size], for_dimension(series, point.size))
        return quantity(process, [*arguments, *point[size:]]), None

    if quantity.is_simulated(model):  # too rough to differentiate; see `_simulated_limits`
        return pack(Derivatives(value(point)[0], 0 * point, jnp.zeros((point.size, point.size))))
    return pack(differentiate(value, jnp.asarray(point))[0])


def values(
    estimates: Estimates, quantity: Quantity, arguments: np.ndarray, noise: np.ndarray | None = None
) -> np.ndarray:
    """The quantity at the estimates, as (case, series)."""
    cases = arguments.shape[1]

    def work(chunk: Chunk) -> np.ndarray:
        lanes = Lanes.of(estimates, quantity, chunk, arguments)
        points = lanes.optima()
        if noise is not None:
            points[-1] = noise[lanes.rows]
        return lanes.values(points, estimates.optima.drift[:, lanes.rows]).reshape(cases, -1)

    return estimates.each(work, (cases,), effort(estimates, cases / 30))


def effort(estimates: Estimates, wanted: float) -> float:
    """The work in each series, in fits. A few series never wait for optimised code."""
    return wanted if len(estimates) > 50 else min(wanted, 1.0)
