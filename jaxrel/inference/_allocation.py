"""Plans of future testing effort: forecasts under one, and the best one for a budget."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import DataError, JaxrelError, ModelError, check_amounts, unknown
from jaxrel._typing import Array
from jaxrel.data._histories import FailureCounts, named_columns
from jaxrel.data._series import Series
from jaxrel.inference._estimates import Estimates
from jaxrel.models._effort import EffortModel
from jaxrel.models._model import Model

if TYPE_CHECKING:
    from jaxrel.inference._fit import Fit


class Allocation(NamedTuple):
    """The effort for each activity in the next interval, its cost, and the faults it should find."""

    effort: dict[str, float]
    budget: float
    faults: float


def planned(fit: "Fit", plan: Any, times: Any) -> Estimates:
    names, data = _activities(fit), fit.data
    columns = named_columns("The plan", plan)
    for name in (*columns, *names):
        if name not in names:
            raise DataError(unknown("covariate in the plan,", name, names))
        if name not in columns:
            raise DataError(f"The plan has no column {name!r}.")
    count = len(columns[names[0]])
    times = data.end * (1 + np.arange(1, count + 1) / len(data)) if times is None else times
    covariates = {name: np.append(data.covariates[name], columns[name]) for name in names}
    batch = FailureCounts(
        np.append(data.counts, np.zeros(count)), np.append(data.times, times), covariates
    )._batch()
    batch._size, batch._ahead, batch.end = (
        np.array([len(data)]),
        np.array([count]),
        np.array([data.end]),
    )
    if (weights := fit._estimates.batch._weights) is not None:
        batch._weights = np.pad(weights, [(0, 0), (0, count)])
    return dataclasses.replace(fit._estimates, batch=batch)


def allocate(
    fit: "Fit",
    *,
    budget: float | None = None,
    faults: float | None = None,
    costs: Mapping[str, float] | None = None,
    most: Mapping[str, float] | None = None,
) -> Allocation:
    """Split the next interval's effort to find the most faults, or some number at the least cost.

    The faults found rise with one weighted sum of the efforts. So their gradient ranks the
    activities once and for all, and the best split fills them in that order, each up to ``most``.

    Args:
        fit: Of a model with covariates.
        budget: The most to spend.
        faults: In place of that, how many faults to find. The budget is inf if no effort can.
        costs: Of one unit of each activity; 1 by default.
        most: A cap on each activity; none by default.
    """
    if (budget is None) == (faults is None):
        raise JaxrelError("Give either budget= or faults=.")
    names, goal = (
        _activities(fit),
        float(check_amounts("budget or faults", faults if budget is None else budget)),
    )
    cost, cap = (
        _by_activity(what, given, names, default)
        for what, given, default in (("costs", costs, 1.0), ("most", most, np.inf))
    )
    if not cost.all():
        raise JaxrelError("Every cost must be above 0.")

    def found(effort: Array) -> Array:
        return fit._estimates.run(_found, len(names) + 1, effort[:, None])[:, 0]

    worth = found(np.mean(list(fit.data.covariates.values()), axis=1))[1:] / cost
    order = [k for k in np.argsort(-worth) if worth[k] > 0]

    def split(money: float) -> Array:
        effort = np.zeros(len(names))
        for k in order:
            effort[k] = min(cap[k], money / cost[k])
            money = max(money - effort[k] * cost[k], 0.0)
        return effort

    money = goal
    if budget is None:
        log_money = -64.0
        for width in 2.0 ** np.arange(6, -40, -1):  # bisection on its log
            log_money += width * (found(split(np.exp(log_money + width)))[0] < goal)
        money = 0.0 if found(split(0.0))[0] >= goal else float(np.exp(log_money))
        if log_money > 63:
            return Allocation(dict.fromkeys(names, np.inf), np.inf, float(found(split(money))[0]))
    effort = split(money)
    return Allocation(
        dict(zip(names, effort.tolist(), strict=True)),
        float(effort @ cost),
        float(found(effort)[0]),
    )


def _found(model: Model, series: Series, point: Array, effort: Array) -> Array:
    def expected(effort: Array) -> Array:
        process = model._at(
            point, series._replace(covariates=series.covariates.at[series.size].set(effort))
        )
        return process.count(process.now, series.edges[series.size + 1] - series.end).mean

    return jnp.append(expected(effort), jax.jacfwd(expected)(effort))


def _activities(fit: "Fit") -> tuple[str, ...]:
    if not (isinstance(fit.model, EffortModel) and fit._single):
        raise ModelError(
            "A plan of effort needs one fit of a model with covariates, such as logit."
        )
    fit._require_sound()
    return fit._estimates.batch._covariate_names


def _by_activity(
    what: str, given: Mapping[str, float] | None, names: tuple[str, ...], default: float
) -> Array:
    for name, value in (given or {}).items():
        if name not in names:
            raise DataError(unknown(f"covariate in {what},", name, names))
        check_amounts(f"{what}[{name!r}]", value)
    return np.array([(given or {}).get(name, default) for name in names], dtype=float)
