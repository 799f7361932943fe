"""Many series in one likelihood: shared parameters, and fault totals that follow static metrics.

Newton's method runs on the common parameters alone. At each of its points the engine fits what is
left of every series as one batch, and the envelope theorem gives the derivatives.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel._errors import DataError, JaxrelError, ModelError, check_choice
from jaxrel._text import Table, Tabular
from jaxrel._typing import Array
from jaxrel.data._batch import Batch, as_batch
from jaxrel.data._checks import same_length
from jaxrel.data._histories import named_columns
from jaxrel.data._series import Series
from jaxrel.inference._estimates import Estimates, Recipe
from jaxrel.inference._estimation import estimate_batch, pins_for
from jaxrel.inference._fit import Fit
from jaxrel.inference._information import inverse, sandwiched
from jaxrel.inference._intervals import normal_score
from jaxrel.inference._kernels import Chunk, double_precision
from jaxrel.inference._problem import NEARER, box_of, in_the_limit, on_faces, toward_limit
from jaxrel.inference._status import Status
from jaxrel.models._domains import LINE, MeanFaults
from jaxrel.models._effort import EffortModel, check_columns
from jaxrel.models._model import Model
from jaxrel.models._registry import find_model
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.solvers._extremes import Place, maximize
from jaxrel.solvers._newton import Jet, minimize, take


def fit_joint(
    model: str | Model, data: Any, *, shared: Sequence[str] = (), metrics: Any = None
) -> "JointFit":
    """Fit many series at once, so that each borrows strength from the others.

    Args:
        model: A name, or a model.
        data: As for `fit_many`.
        shared: Parameters with one value for all. Sharing every one pools copies of one system.
        metrics: A mapping or frame of columns, with a row for each series. The log of each
            series' ``faults`` is then linear in them.
    """
    return JointFit(
        _Joint(
            find_model(model),
            as_batch(data),
            [shared] if isinstance(shared, str) else list(shared),
            metrics,
        )
    )


class _Joint:
    """A point holds the shared parameters' coordinates, then the regression on standardised metrics."""

    def __init__(self, model: Model, batch: Batch, shared: list[str], metrics: Any) -> None:
        if isinstance(model, EffortModel) or model._scanned:
            raise ModelError(f"{model.name} cannot be fitted jointly.")
        if not shared and metrics is None:
            raise JaxrelError("Give shared=, metrics= or both; with neither, use fit_many.")
        for name in shared:
            check_choice(f"{model.name} parameter", name, model.domains)
        self.model, self.batch, self.shared, self.names = model, batch, shared, list(shared)
        self.reference = Series(None, None, np.float64(batch.failures.max()), batch.end.max())
        self.axes = tuple(model.domains[name]._axis for name in shared)
        self.design, self.to_natural = np.zeros((len(batch), 0)), np.eye(len(shared))
        if metrics is not None:
            self._regress_on(named_columns("metrics", metrics))

    def _regress_on(self, columns: dict[str, Array]) -> None:
        if not isinstance(self.model.domains.get("faults"), MeanFaults) or "faults" in self.shared:
            raise ModelError(
                "metrics= needs an NHPP with the parameter faults, and that not shared."
            )
        same_length(series=self.batch, **columns)
        table, first = np.stack(list(columns.values()), axis=1), len(self.shared)
        check_columns("metric", columns, table)
        mean, spread = table.mean(axis=0), table.std(axis=0)
        self.design = np.column_stack([np.ones(len(table)), (table - mean) / spread])
        self.names += ["intercept", *columns]
        if len(set(self.names)) < len(self.names):
            raise DataError("A metric has the name of a parameter, or of the intercept; rename it.")
        self.axes += (LINE,) * self.design.shape[1]
        self.to_natural = np.diag([*[1.0] * (first + 1), *1 / spread])
        self.to_natural[first, first + 1 :] = -mean / spread

    @property
    def logged(self) -> Array:
        """Which common parameters can only approach 0."""
        return np.array(
            [name in self.shared and self.model.domains[name]._logged for name in self.names]
        )

    def values(self, point: Array) -> Array:
        """The common parameters, as users see them."""
        values = self.to_natural @ point
        with double_precision():
            for k, name in enumerate(self.shared):
                domain = self.model.domains[name]
                unitless = np.asarray(domain._value(point[k], self.reference))
                values[k] = domain._in_units(unitless, self.model._period(self.reference.end))
        return values

    def recipe(self, point: Array) -> Recipe:
        fixed = dict(zip(self.shared, map(np.asarray, self.values(point)), strict=False))
        if self.design.size:
            fixed["faults"] = np.exp(self.design @ point[len(self.shared) :])
        return Recipe(self.model, Likelihood(), fixed)

    def fits(self, point: Array) -> Estimates:
        return estimate_batch(self.recipe(point), self.batch)

    def jet(self, point: Array) -> Jet:
        fits = self.fits(point)
        size, pinned = len(fits.pins), ~np.isnan(fits.pins)

        def derivatives(chunk: Chunk) -> Array:
            found = fits.problem.evaluate(chunk, chunk.all, fits.optima.point[:, chunk.rows])[0]
            return np.concatenate([found.gradient[None], found.hessian])

        both = fits.each(derivatives, (size + 1, size))
        gradient, hessian = both[0] * pinned, both[1:]
        moving = ~pinned & ~on_faces(fits.model._axes, fits.optima.point, "bound", "limit")
        response = np.nan_to_num(inverse(hessian, moving & (np.abs(fits.optima.drift) < 0.5)))
        hessian = hessian - sandwiched(hessian, response)
        # Each pin is a smooth map of the point, known in closed form on the host: difference it.
        step = 1e-4 * np.clip(np.abs(point), 0.05, 1.0)
        up, down = (
            np.nan_to_num(
                [pins_for(self.recipe(point + sign * move), self.batch) for move in np.diag(step)],
                posinf=np.nan,
            )
            for sign in (1, -1)
        )
        here, width = np.nan_to_num(fits.pins), step[:, None, None]
        slope = np.where(
            np.isnan(up),
            (here - down) / width,
            np.where(np.isnan(down), (up - here) / width, (up - down) / (2 * width)),
        )
        bend = np.nan_to_num((up - 2 * here + down) / width**2)
        return Jet(
            np.where(fits.ok.all(), fits.optima.loss.sum(), np.nan),
            np.einsum("kib,ib->k", slope, gradient),
            np.einsum("kib,ijb,ljb->kl", slope, hessian, slope)
            + np.diag(np.einsum("kib,ib->k", bend, gradient)),
        )

    def evaluate(self, lanes: Array, points: Array) -> Jet:
        return Jet(
            *(np.stack(parts, axis=-1) for parts in zip(*map(self.jet, points.T), strict=True))
        )

    def starts(self) -> Array:
        regression = np.linalg.lstsq(self.design, np.log(1.3 * self.batch.failures + 1))[0]
        guesses = [self.model.domains[name]._starts for name in self.shared]
        return np.unique(
            [[*(options[k % len(options)] for options in guesses), *regression] for k in range(3)],
            axis=0,
        ).T


class JointFit(Tabular):
    """The result of `fit_joint`.

    Attributes:
        params: The shared parameters, then ``intercept`` and a coefficient for each metric.
        fits: A batch with each series' fit, for forecasts. Its intervals take ``params`` as known.
        status: A `Status`.
        loglik: Over all the series.
        aic: Counting every parameter, common or not.
    """

    @np.errstate(all="ignore")
    def __init__(self, joint: _Joint) -> None:
        axes, starts = joint.axes, joint.starts()
        box = box_of(axes, np.full(starts.shape, np.nan))
        found = minimize(joint.evaluate, np.clip(starts, *box), box)
        best = take(found, np.argsort(found.value + 1e-5 * ~found.stationary)[:1])
        point = toward_limit(axes, best.point)[:, 0]
        self._joint, self._point, self._loss = joint, best.point, best.value
        self.fits = Fit(joint.fits(point))
        if not self.fits._estimates.ok.all():
            row = int(np.argmin(self.fits._estimates.ok))
            label = row if joint.batch.labels is None else joint.batch.labels[row]
            raise DataError(
                f"Series {label} cannot take part in a joint fit. {self.fits.message[row]}"
            )
        values = self._limits(best.point, best.drift)
        self.params = dict(zip(joint.names, values.tolist(), strict=True))
        self.loglik = float(self.fits.loglik.sum())
        self.aic = 2 * (len(axes) + int(self.fits._estimates.free.sum()) - self.loglik)
        self.status = Status.CONVERGED if best.definite[0] else Status.NOT_ESTIMABLE
        if not best.stationary[0]:
            self.status = Status.NOT_CONVERGED
        elif best.drift.any() or (np.isinf(values) | ((values == 0) & joint.logged)).any():
            self.status = Status.AT_LIMIT
        elif on_faces(axes, best.point, "bound", "limit").any():
            self.status = Status.AT_BOUND
        self.aic = self.aic if self.status.ok else np.nan

    def _limits(self, point: Array, drift: Array = 0.0) -> Array:
        axes, values = self._joint.axes, self._joint.values
        return in_the_limit(
            values(toward_limit(axes, point)[:, 0]),
            values((toward_limit(axes, point, NEARER) + drift)[:, 0]),
        )

    @np.errstate(all="ignore")
    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals for ``params``, over everything else."""
        if not self.status.ok:
            raise ModelError(f"The fit is {self.status}, so it has no intervals.")
        joint, size = self._joint, len(self._point)
        goals = np.concatenate([-joint.to_natural, joint.to_natural]).T
        height = self._loss + normal_score(level) ** 2 / 2

        def place(lanes: Array, points: Array) -> Place:
            loss, goal = joint.evaluate(lanes, points), goals[:, lanes]
            return Place(
                points,
                loss._replace(value=loss.value - height),
                Jet((goal * points).sum(axis=0), goal, 0 * loss.hessian),
            )

        start = np.repeat(self._point, 2 * size, axis=1)
        ends = maximize(
            place, place(np.arange(2 * size), start), box_of(joint.axes, np.nan * start)
        ).point
        limits = np.array([self._limits(ends[:, [lane]])[lane % size] for lane in range(2 * size)])
        return {
            name: (float(min(pair)), float(max(pair)))
            for name, pair in zip(joint.names, limits.reshape(2, size).T, strict=True)
        }

    def _table(self) -> Table:
        title = f"{self._joint.model.name}, fitted jointly to {len(self.fits):,} series"
        notes = [
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}",
            f"{self.status}: {self.status.advice}",
        ]
        return Table(title, ["parameter", "estimate"], list(self.params.items()), notes)
