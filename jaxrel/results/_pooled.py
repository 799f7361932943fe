"""A joint fit with parameters that vary between the series."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from jaxrel._errors import DataError, ModelError, check_choice
from jaxrel._legacy._states import State
from jaxrel._status import CODES, Status
from jaxrel._text import Table
from jaxrel._tolerances import FLAT, NO_SPREAD
from jaxrel.estimation._driver import estimate_as_given
from jaxrel.estimation._estimates import Coupling, Recipe
from jaxrel.estimation._pooling import PooledProblem, first_guess
from jaxrel.estimation._request import admit
from jaxrel.estimation._status_rules import judge_joint
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._shrunk import Shrunk, link_of
from jaxrel.results._fit import Fit, estimates_of
from jaxrel.results._joint import JointFit, limits_by_name, profile_ends
from jaxrel.solvers._newton import Box

_FEWEST = 3  # series, of which a spread can be estimated
_ON_THE_EDGE = 0.01  # a profile's end is this near the edge of the region, in log-likelihood


class PooledFit(JointFit):
    """``_pooling`` holds plain values, from which its problem is built again for the intervals."""

    _pooling: State

    @np.errstate(all="ignore")
    def confint(
        self, level: float = 0.95, method: str = "profile"
    ) -> dict[str, tuple[float, float]]:
        """Profile-likelihood intervals for ``params``. A limit that the search does not reach is NaN."""
        check_choice("method", method, ("profile",))
        if not self.status.ok:
            raise ModelError(f"The fit is {self.status}, so it has no intervals.")
        estimates, saved = estimates_of(self.fits), self._pooling
        design, to_natural, point = (
            np.array(saved[key], dtype=float) for key in ("design", "to_natural", "point")
        )
        size = len(saved["names"])
        coupling = Coupling(
            estimates.batch,
            tuple(saved["names"]),
            design,
            to_natural.reshape(size, size),
            point,
            np.arange(len(design)),
        )
        near = np.asarray(estimates.batch.priors)[:, : len(estimates.model.layout)].T
        problem = PooledProblem(estimates.recipe.model, coupling, saved["varying"], near)
        box = Box(*np.full((2, len(point), 1), [[[-1e300]], [[1e300]]]))
        box.lower[problem.spreads] = 0.0
        ends = profile_ends(problem.total, point, _to_natural(problem), box, level)
        at_bound = np.diagonal(np.tile(ends.point <= box.lower, (2, 1)))
        is_reached = (ends.excess.value > -_ON_THE_EDGE) | at_bound
        values = np.where(is_reached, _values(problem, ends.point), np.nan)
        return limits_by_name(self.params, values)

    def _table(self) -> Table:
        table = super()._table()
        if not self.status.ok:
            return table
        rows = [(name, self.params[name], *limits) for name, limits in self.confint().items()]
        return dataclasses.replace(table, header=[*table.header, "95% low", "95% high"], rows=rows)


def pooled(model: ModelSpec, coupling: Coupling, varying: Sequence[str]) -> PooledFit:
    batch, plain = coupling.batch, Recipe(model, Likelihood(), {})
    if len(batch) < _FEWEST:
        raise DataError(f"A spread between series needs at least {_FEWEST} of them. Use shared=.")
    batch.check_one_unit("Pooling")
    reasons = np.where(batch.end > 0, "", "No time has passed.").astype(object)
    admit(plain, batch, reasons)
    for row in np.flatnonzero(reasons != ""):
        label = row if batch.labels is None else batch.labels[row]
        raise DataError(f"Series {label} cannot take part in a joint fit. {reasons[row]}")
    problem = PooledProblem(model, coupling, varying, first_guess(estimate_as_given(plain, batch)))
    best = problem.best()
    point = np.array(best.point)[:, 0]
    point[problem.spreads] *= point[problem.spreads] > NO_SPREAD
    total = problem.total(point[:, None])
    if not total.finite.all():
        raise DataError(f"{model.name} gives these series no finite likelihood together.")
    # Without growth in the series as a whole, the means run off along a ridge.
    is_flat = (
        np.linalg.eigvalsh(total.hessian[: problem.spreads.start, : problem.spreads.start, 0])[:1]
        < FLAT
    )
    status = judge_joint(best, is_flat, (point[problem.spreads] == 0).any(keepdims=True), False)
    batch = dataclasses.replace(batch, priors=problem.priors(point))
    shrunk = estimate_as_given(Recipe(model, Shrunk(), {}), batch)
    if not status.ok:
        shrunk.optima.code[:] = np.maximum(shrunk.optima.code, CODES[status])
    loglik, count = -float(total.value[0]), len(point) + problem.own.shape[1] * len(batch)
    state = {
        "status": status,
        "params": dict(zip(problem.names, _values(problem, point[:, None])[:, 0], strict=True)),
        "loglik": loglik,
        "aic": 2 * (count - loglik) if status.ok else np.nan,
        "_pooling": {
            "names": coupling.names, "varying": list(varying), "design": coupling.design,
            "to_natural": coupling.to_natural, "point": point,
        },
    }  # fmt: skip
    return cast(PooledFit, restored_joint(state, Fit(shrunk)))


def restored_joint(state: State, fits: Fit) -> JointFit:
    """A joint fit of either kind, from the plain values that it saves."""
    joint = object.__new__(PooledFit if "_pooling" in state else JointFit)
    params = {name: float(value) for name, value in state["params"].items()}
    scores = {name: float(state[name]) for name in ("loglik", "aic")}
    vars(joint).update(state, **scores, fits=fits, status=Status(state["status"]), params=params)
    return joint


def _to_natural(problem: PooledProblem) -> np.ndarray:
    matrix, size = np.eye(len(problem.names)), len(problem.coupling.names)
    matrix[:size, :size] = problem.coupling.to_natural
    return matrix


def _values(problem: PooledProblem, points: np.ndarray) -> np.ndarray:
    """The common parameters as users see them: the shared ones without their links."""
    values = _to_natural(problem) @ points
    from scipy.special import expit

    inverses = {"": np.positive, "log": np.exp, "logit": expit}
    for row, name in enumerate(problem.shared):
        values[row] = inverses[link_of(problem.model.layout, name)](values[row])
    return values
