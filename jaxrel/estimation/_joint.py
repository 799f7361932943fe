"""Many series in one likelihood: shared parameters, and levels that follow static metrics.

Newton's method runs on the common parameters alone. At each of its points the engine fits what is
left of every series as one batch, and the envelope theorem gives the derivatives.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError, ModelError, check_choice
from jaxrel._status import CODES, Status
from jaxrel.compute._chunks import Chunk
from jaxrel.data._checks import named_columns, same_length
from jaxrel.data._flat import FlatBatch
from jaxrel.data._labels import in_order_of
from jaxrel.data._series import Series
from jaxrel.estimation._driver import estimate_as_given
from jaxrel.estimation._estimates import Coupling, Estimates, Recipe
from jaxrel.estimation._limits import (
    box_of,
    falls_for_ever,
    further_on,
    in_the_limit,
    on_faces,
    runs_off,
    toward_limit,
)
from jaxrel.estimation._request import pins_for
from jaxrel.estimation._status_rules import judge_joint
from jaxrel.models._domains import LINE, Axis, in_units, without_units
from jaxrel.models._effort import check_columns
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.solvers._linalg import inverse, sandwiched
from jaxrel.solvers._newton import Derivatives, Solution, minimize, take

_AT_ONCE = 50_000  # fits held in memory


class Pins(NamedTuple):
    """Some series' fixed coordinates, with their first and second derivatives in the common ones."""

    value: np.ndarray  # (coordinate, series), and NaN for those that are the series' own
    slope: np.ndarray  # (common, coordinate, series)
    bend: np.ndarray

    def pulled_back(
        self, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Derivatives in the series' coordinates, as derivatives in the common ones."""
        bends = np.einsum("kib,ib->kb", self.bend, gradient)
        return (
            np.einsum("kib,ib->kb", self.slope, gradient),
            sandwiched(self.slope, hessian) + np.eye(len(bends))[..., None] * bends,
        )


def level_of(model: ModelSpec) -> str:
    """The parameter whose log a regression on metrics gives."""
    if (
        "faults" in model.domains
        and model.fault_count != "faults"
        and model.scales["faults"].logged
    ):
        return "faults"
    if model.multiplier and model.scales[model.multiplier].logged:
        return model.multiplier
    raise ModelError(
        f"metrics= acts on a model's level, and {model.name} has none. That is a positive parameter "
        "that is called faults, or that multiplies the whole hazard."
    )


def entries_of(model: ModelSpec, names: Sequence[str] | str) -> list[str]:
    """The parameters named, each once, with an array as its entries."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        check_choice(
            f"{model.name} parameter", name, dict.fromkeys([*model.domains, *model.layout.entries])
        )
    return list(dict.fromkeys(entry for name in names for entry in model.layout.entries_of(name)))


def coupling_of(
    model: ModelSpec, batch: FlatBatch, shared: Sequence[str], metrics: object
) -> Coupling:
    """Check a request for a joint fit."""
    if model.uses_covariates or model.scanned:
        raise ModelError(f"{model.name} cannot be fitted jointly.")
    if not batch.failures.any() and not batch.invalid.any():
        raise DataError("No series has a failure, so there is nothing to fit.")
    for name in shared:
        unit = model.dimensions.get(name)
        if (
            model.layout.domains[name].unit
            or not model.has_units
            or (unit and (unit.time or unit.per))
        ):
            batch.check_one_unit(f"Sharing {name}")
    names, design = tuple(dict.fromkeys(shared)), np.zeros((len(batch), 0))
    to_natural = np.eye(first := len(names))
    if metrics is not None:
        if isinstance(metrics, Mapping):
            metrics = {k: in_order_of(batch.labels, "metrics", v) for k, v in metrics.items()}
        columns = named_columns("metrics", in_order_of(batch.labels, "metrics", metrics))
        if level_of(model) in shared:
            raise ModelError(
                f"metrics= makes {level_of(model)} differ between the series, so it cannot be shared."
            )
        same_length(series=batch, **columns)
        table = np.stack(list(columns.values()), axis=1)
        check_columns("metric", columns, table)
        mean, deviation = table.mean(axis=0), table.std(axis=0)
        design = np.column_stack([np.ones(len(table)), (table - mean) / deviation])
        names += ("intercept", *columns)
        if len(set(names)) < len(names):
            raise DataError("A metric has the name of a parameter, or of the intercept; rename it.")
        to_natural = np.diag([*[1.0] * (first + 1), *1 / deviation])
        to_natural[first, first + 1 :] = -mean / deviation
    return Coupling(batch, names, design, to_natural, np.zeros(len(names)), np.arange(len(batch)))


class JointProblem:
    """A point holds the shared parameters' coordinates, then the regression on standardised metrics.

    Points come as (common, lane), and every lane has its own copy of all the series.
    """

    def __init__(self, model: ModelSpec, coupling: Coupling) -> None:
        self.model, self.coupling, self.batch = model, coupling, coupling.batch
        self.shared = coupling.names[: len(coupling.names) - coupling.design.shape[1]]
        self.axes: tuple[Axis, ...] = tuple(model.layout.scales[name].axis for name in self.shared)
        self.axes += (LINE,) * coupling.design.shape[1]
        # Shared parameters are measured against the longest test, and the most failures.
        most, longest = np.float64(self.batch.failures.max()), self.batch.end.max()
        self._reference = Series(np.zeros(1), np.array(0), np.array(most), np.array(longest))

    def values(self, points: np.ndarray) -> np.ndarray:
        """The common parameters, as users see them."""
        values, period = self.coupling.to_natural @ points, self.model.period(self._reference.end)
        for k, name in enumerate(self.shared):
            unitless = self.model.layout.scales[name].value(points[k], self._reference)
            values[k] = in_units(self.model.layout.domains[name], unitless, period)
        return values

    def limits(self, points: np.ndarray, drift: np.ndarray | float = 0.0) -> np.ndarray:
        """The same, with infinity or 0 for those that stand for a limit."""
        near, nearer = toward_limit(self.axes, points), further_on(self.axes, points, drift)
        return np.asarray(in_the_limit(self.values(near), self.values(nearer)))

    def recipe(self, points: np.ndarray, members: np.ndarray) -> Recipe:
        """For fitting each of ``members`` at its own point."""
        fixed = dict(zip(self.shared, self.values(points), strict=False))
        if self.coupling.design.size:
            fixed[level_of(self.model)] = np.exp(
                (self.coupling.design[members].T * points[len(self.shared) :]).sum(axis=0)
            )
        return Recipe(self.model, Likelihood(), fixed)

    def pins(self, points: np.ndarray, members: np.ndarray, batch: FlatBatch) -> Pins:
        """They are known in closed form on the host, and are differentiated by differences."""

        def at(moved: np.ndarray) -> np.ndarray:
            return np.nan_to_num(pins_for(self.recipe(moved, members), batch), posinf=np.nan)

        value, here = pins_for(self.recipe(points, members), batch), at(points)
        step = 1e-4 * np.clip(np.abs(points), 0.05, 1.0)
        moves = np.eye(len(points))[..., None] * step
        up, down = (np.array([at(points + sign * move) for move in moves]) for sign in (1, -1))
        forward, backward = (up - here) / step[:, None], (here - down) / step[:, None]
        slope = np.where(
            np.isnan(up), backward, np.where(np.isnan(down), forward, (forward + backward) / 2)
        )
        return Pins(value, slope, np.nan_to_num((forward - backward) / step[:, None]))

    def fits(self, points: np.ndarray, batch: FlatBatch | None = None) -> Estimates:
        """Every series in every lane, one lane after another. ``batch`` gives the lanes other data."""
        members = np.tile(np.arange(len(self.batch)), points.shape[1])
        recipe = self.recipe(np.repeat(points, len(self.batch), axis=1), members)
        return estimate_as_given(recipe, self.batch.take(members) if batch is None else batch)

    def by_series(self, points: np.ndarray, batch: FlatBatch | None = None) -> Derivatives:
        """Each series' least loss given the common parameters, as (..., lane, series)."""
        fits, size = self.fits(points, batch), len(self.batch)
        gradient, hessian, response = own_derivatives(fits)
        members = np.tile(np.arange(size), points.shape[1])
        pins = self.pins(np.repeat(points, size, axis=1), members, fits.batch)
        profiled = pins.pulled_back(
            gradient * ~np.isnan(fits.pins), hessian - sandwiched(hessian, response)
        )
        whole = (np.where(fits.ok, fits.optima.loss, np.nan), *profiled)
        parts = (np.where(is_uninformative(fits), 0.0, part) for part in whole)
        return Derivatives(*(part.reshape(*part.shape[:-1], -1, size) for part in parts))

    def total(
        self, points: np.ndarray, batch: FlatBatch | None = None, without: np.ndarray | None = None
    ) -> Derivatives:
        """The loss of all the series in each lane, or of all but the one named ``without``."""
        size, parts = len(self.batch), []
        for first in range(0, points.shape[1], step := max(_AT_ONCE // size, 1)):
            data = None if batch is None else batch.take(slice(first * size, (first + step) * size))
            each = self.by_series(points[:, first : first + step], data)
            kept = (
                True if without is None else np.arange(size) != without[first : first + step, None]
            )
            parts.append([np.where(kept, part, 0.0).sum(axis=-1) for part in each])
        return Derivatives(
            *(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        )

    def minimize(self, starts: np.ndarray, batch: FlatBatch | None = None) -> Solution:
        box, size = box_of(self.axes, np.nan * starts), len(self.batch)

        def evaluate(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
            rows = (lanes[:, None] * size + np.arange(size)).ravel()
            return self.total(points, None if batch is None else batch.take(rows))

        return minimize(evaluate, np.clip(starts, *box), box)

    def best(self) -> Solution:
        """The joint optimum, as a batch of one."""
        guesses = [self.model.layout.scales[name].starts for name in self.shared]
        shared = [[options[k % len(options)] for options in guesses] for k in range(3)]
        if self.model.is_plain_formula and self.shared:  # its parameters may be far from 1
            shared += self._of_separate_fits()
        starts = [[*own, *self._first_regression(own)] for own in shared]
        found = self.minimize(np.unique(starts, axis=0).T)
        return take(found, np.argsort(found.value + 1e-5 * ~found.stationary)[:1])

    @np.errstate(all="ignore")
    def _of_separate_fits(self) -> list[list[float]]:
        """The shared coordinates at the median of each series' own estimates, if that is finite."""
        alone = estimate_as_given(Recipe(self.model, Likelihood(), {}), self.batch)
        layout, period, start = self.model.layout, self.model.period(self._reference.end), []
        for name in self.shared:
            values = alone.optima.params[layout.row(name)]
            values = values[layout.scales[name].contains(values)]
            if not values.size:
                return []
            unit_free = without_units(layout.domains[name], np.median(values), np.asarray(period))
            start.append(float(layout.scales[name].coordinate(unit_free, self._reference)))
        return [start] if np.isfinite(start).all() else []

    def _first_regression(self, shared: list[float]) -> np.ndarray:
        design, logs = self.coupling.design, np.log(1.3 * self.batch.failures + 1)
        if design.size and not self.model.scales[level := level_of(self.model)].is_total:
            values = self.values(np.array([*shared, *0 * design[0]])[:, None])[:, 0]
            fixed = dict(zip(self.shared, map(np.array, values), strict=False))
            alone = estimate_as_given(Recipe(self.model, Likelihood(), fixed), self.batch)
            with np.errstate(divide="ignore"):
                logs = np.log(alone.optima.params[self.model.layout.row(level)])
        is_known = np.isfinite(logs)
        return np.linalg.lstsq(design[is_known], logs[is_known])[0]

    def status(self, found: Solution) -> Status:
        point = np.asarray(found.point)
        logged = [
            name in self.shared and self.model.layout.scales[name].logged
            for name in self.coupling.names
        ]
        endless = runs_off(
            found.drift, self.limits(point, np.asarray(found.drift)), np.array(logged)
        )
        bounded = on_faces(self.axes, point, "bound", "limit").any(axis=0)
        is_unbounded = not found.stationary[0] and falls_for_ever(
            self.axes, point, self.total(point).gradient
        )
        return judge_joint(found, endless, bounded, is_unbounded)

    def coupled(self, fits: Estimates, point: np.ndarray, status: Status) -> Estimates:
        """The series' fits at the joint optimum, marked so that their intervals allow for it."""
        recipe = dataclasses.replace(fits.recipe, coupling=self.coupling._replace(point=point))
        optima = fits.optima._replace(code=np.maximum(fits.optima.code, CODES[status]))
        return dataclasses.replace(fits, recipe=recipe, optima=optima)


def is_uninformative(fits: Estimates) -> np.ndarray:
    """The series without a failure whose own parameters can explain that, whatever the common ones."""
    return (fits.batch.failures == 0) & np.isnan(fits.pins).any(axis=0) & ~fits.batch.invalid


def own_derivatives(fits: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each loss's gradient and Hessian, and that Hessian's inverse over the coordinates that move."""

    def work(chunk: Chunk) -> np.ndarray:
        found = fits.problem.evaluate(chunk, chunk.all, fits.optima.point[:, chunk.rows])[0]
        return np.concatenate([found.gradient[None], found.hessian])

    both = fits.each(work, (len(fits.pins) + 1, len(fits.pins)))
    moving = np.isnan(fits.pins) & ~on_faces(fits.model.axes, fits.optima.point, "bound", "limit")
    response = inverse(both[1:], moving & (np.abs(fits.optima.drift) < 0.5))
    return both[0], both[1:], np.nan_to_num(response)
