"""The `JointFit` that `fit_joint` returns."""

import os
from collections.abc import Callable, Collection

import numpy as np

from jaxrel._errors import DataError, ModelError, check_choice
from jaxrel._legacy._states import Upgraded
from jaxrel._text import Table, Tabular
from jaxrel.estimation._joint import JointProblem, is_uninformative, level_of
from jaxrel.estimation._limits import box_of, toward_limit
from jaxrel.results import _storage as storage
from jaxrel.results._fit import Fit, estimates_of
from jaxrel.solvers._extremes import ProfilePoint, maximize
from jaxrel.solvers._newton import Box, Derivatives, take
from jaxrel.uncertainty._crow import Crow, Sample
from jaxrel.uncertainty._methods import normal_score


class JointFit(Tabular, Upgraded):
    """The result of `fit_joint`.

    Attributes:
        params: The shared parameters, then ``intercept`` and a coefficient for each metric. For each
            varying parameter NAME there are ``log_NAME_mean`` and ``log_NAME_spread``. A fraction has
            ``logit`` in place of ``log``, and a real number has neither.
        fits: A batch with each series' fit. Its intervals include the uncertainty of ``params``.
        status: A `Status`.
        loglik: Over all the series.
        aic: Counting every parameter, common or not.
    """

    def __init__(self, joint: JointProblem) -> None:
        best = joint.best()
        point = np.asarray(best.point)
        estimates = joint.fits(toward_limit(joint.axes, point))
        if not (usable := estimates.ok | is_uninformative(estimates)).all():
            row = int(np.argmin(usable))
            label = row if joint.batch.labels is None else joint.batch.labels[row]
            raise DataError(
                f"Series {label} cannot take part in a joint fit. {Fit(estimates)[row].message}"
            )
        self.status = joint.status(best)
        self.fits = Fit(joint.coupled(estimates, point[:, 0], self.status))
        values = joint.limits(point, np.asarray(best.drift))[:, 0]
        self.params: dict[str, float] = dict(
            zip(joint.coupling.names, values.tolist(), strict=True)
        )
        self.loglik = float(np.nansum(estimates.loglik))
        count = len(joint.axes) + int(estimates.free.sum())
        self.aic = 2 * (count - self.loglik) if self.status.ok else np.nan

    @np.errstate(all="ignore")
    def confint(
        self, level: float = 0.95, method: str = "profile"
    ) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals for ``params``, over everything else.

        For ``power-law``, ``method="crow"`` gives the shape its exact limits.
        """
        check_choice("method", method, ("profile", "crow"))
        recipe = estimates_of(self.fits).recipe
        if method == "crow":
            if refusal := Crow().refusal(recipe, None):
                raise ModelError(refusal)
            others, sample = self.confint(level), Sample.of(estimates_of(self.fits).batch)
            low, high = sample.shape_limits(np.array([1 - level, 1 + level]) / 2).tolist()
            return others | {"shape": (low, high)}
        if not (self.status.ok and recipe.coupling):
            raise ModelError(f"The fit is {self.status}, so it has no intervals.")
        joint = JointProblem(recipe.model, recipe.coupling)
        box = box_of(joint.axes, np.full((len(self.params), 1), np.nan))
        ends = profile_ends(
            joint.total, recipe.coupling.point, recipe.coupling.to_natural, box, level
        )
        return limits_by_name(self.params, joint.limits(ends.point))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as versioned JSON, which `jaxrel.load` reads back."""
        own = {name: value for name, value in vars(self).items() if name != "fits"}
        state = storage.state_of(estimates_of(self.fits), single=False)
        storage.write(state | {"version": storage.VERSION, "joint_fit": own}, path)

    def _table(self) -> Table:
        title = f"{self.fits.model.name}, fitted jointly to {len(self.fits):,} series"
        notes = [
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}",
            f"{self.status}: {self.status.advice}",
        ]
        if "intercept" in self.params and "intercept" not in self.fits.params:
            level = level_of(estimates_of(self.fits).recipe.model)
            notes += [f"The regression gives the log of {level}."] * (level != "faults")
        return Table(title, ["parameter", "estimate"], list(self.params.items()), notes)


def profile_ends(
    total: Callable[[np.ndarray], Derivatives],
    optimum: np.ndarray,
    to_natural: np.ndarray,
    box: Box,
    level: float,
) -> ProfilePoint:
    """The points of the likelihood region at which each common parameter is least, and then greatest."""
    goals = np.concatenate([-to_natural, to_natural]).T
    height = total(optimum[:, None]).value + normal_score(level) ** 2 / 2

    def place(lanes: np.ndarray, points: np.ndarray) -> ProfilePoint:
        loss, goal = total(points), goals[:, lanes]
        linear = Derivatives((goal * points).sum(axis=0), goal, 0 * loss.hessian)
        return ProfilePoint(points, loss._replace(value=loss.value - height), linear)

    lanes = np.arange(2 * len(optimum))
    start = np.repeat(optimum[:, None], len(lanes), axis=1)
    return maximize(place, place(lanes, start), take(box, 0 * lanes))


def limits_by_name(names: Collection[str], values: np.ndarray) -> dict[str, tuple[float, float]]:
    """``values`` are the common parameters at each of `profile_ends`."""
    limits = values.reshape(len(names), 2, -1).diagonal(axis1=0, axis2=2)
    limits = np.where(
        limits[0] > limits[1], limits[::-1], limits
    )  # a coordinate may fall as its value rises
    return {name: (float(low), float(high)) for name, low, high in zip(names, *limits, strict=True)}
