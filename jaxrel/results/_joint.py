"""`fit_joint`, and the `JointFit` that it returns."""

from collections.abc import Sequence

import numpy as np

from jaxrel._errors import DataError, ModelError, check_choice
from jaxrel._legacy._states import Upgraded
from jaxrel._text import Table, Tabular
from jaxrel.catalogue._names import find_parametric
from jaxrel.data._histories import Many, flat_of_many
from jaxrel.estimation._confirmation import UNCONFIRMED, unconfirmed
from jaxrel.estimation._joint import JointProblem, coupling_of, is_uninformative
from jaxrel.estimation._limits import box_of, toward_limit
from jaxrel.models._model import Model
from jaxrel.models._shortcuts import suited, without_shortcuts
from jaxrel.results._fit import Fit, estimates_of
from jaxrel.solvers._extremes import ProfilePoint, maximize
from jaxrel.solvers._newton import Derivatives
from jaxrel.uncertainty._crow import Crow, Sample
from jaxrel.uncertainty._methods import normal_score


@np.errstate(all="ignore")
def fit_joint(
    model: str | Model, data: Many, *, shared: Sequence[str] = (), metrics: object = None
) -> "JointFit":
    """Fit many series at once, so that each borrows strength from the others.

    Args:
        model: A name, or a model.
        data: As for `fit_many`.
        shared: Parameters with one value for all. Sharing every one pools copies of one system.
        metrics: A mapping or frame of columns, with a row for each series. The log of each
            series' ``faults`` is then linear in them.

    Examples:
        >>> names = ["sys1", "sys2", "sys3"]
        >>> logs = {name: jr.datasets.load(name) for name in names}
        >>> print(jr.fit_joint("goel-okumoto", logs, shared=["rate"]).fits.params["faults"].round())
        [142.  55.  41.]
    """
    spec = find_parametric(model, "fitted jointly")
    names = [shared] if isinstance(shared, str) else list(shared)
    batch = flat_of_many(data)
    spec = suited(spec, batch)
    coupling = coupling_of(spec, batch, names, metrics)
    found = JointFit(JointProblem(spec, coupling))
    if not unconfirmed(estimates_of(found.fits)).any():
        return found
    found = JointFit(JointProblem(without_shortcuts(spec), coupling))
    if unconfirmed(estimates_of(found.fits)).any():
        raise ModelError(UNCONFIRMED)
    return found


class JointFit(Tabular, Upgraded):
    """The result of `fit_joint`.

    Attributes:
        params: The shared parameters, then ``intercept`` and a coefficient for each metric.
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
        joint, size = JointProblem(recipe.model, recipe.coupling), len(self.params)
        goals = np.concatenate([-recipe.coupling.to_natural, recipe.coupling.to_natural]).T
        optimum = recipe.coupling.point[:, None]
        height = joint.total(optimum).value + normal_score(level) ** 2 / 2

        def place(lanes: np.ndarray, points: np.ndarray) -> ProfilePoint:
            loss, goal = joint.total(points), goals[:, lanes]
            linear = Derivatives((goal * points).sum(axis=0), goal, 0 * loss.hessian)
            return ProfilePoint(points, loss._replace(value=loss.value - height), linear)

        start = np.repeat(optimum, 2 * size, axis=1)
        ends = maximize(
            place, place(np.arange(2 * size), start), box_of(joint.axes, np.nan * start)
        )
        limits = joint.limits(ends.point).reshape(size, 2, size)
        return {
            name: (float(limits[k, :, k].min()), float(limits[k, :, k].max()))
            for k, name in enumerate(self.params)
        }

    def _table(self) -> Table:
        title = f"{self.fits.model.name}, fitted jointly to {len(self.fits):,} series"
        notes = [
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}",
            f"{self.status}: {self.status.advice}",
        ]
        return Table(title, ["parameter", "estimate"], list(self.params.items()), notes)
