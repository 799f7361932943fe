"""The best split of the next interval's testing effort."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import DataError, JaxrelError, check_amounts, unknown
from jaxrel._typing import Array
from jaxrel.data._series import Series
from jaxrel.estimation._plans import activities
from jaxrel.models._model import ModelSpec
from jaxrel.results._fit import Fit, estimates_of, is_single, require_sound

_MOST_MONEY = 1e27


class Allocation(NamedTuple):
    """The effort for each activity in the next interval, its cost, and the faults it should find."""

    effort: dict[str, float]
    budget: float
    faults: float


def allocate(
    fit: Fit,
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

    Examples:
        >>> effort = {"hours": [8, 20, 5, 30, 12, 25, 6, 28]}
        >>> data = jr.FailureCounts([9, 17, 4, 21, 6, 8, 2, 6], covariates=effort)
        >>> print(round(jr.allocate(jr.fit("logit", data), budget=40).faults, 1))
        6.9
    """
    if (budget is None) == (faults is None):
        raise JaxrelError("Give either budget= or faults=.")
    estimates, spent = estimates_of(fit), activities(estimates_of(fit), is_single(fit))
    require_sound(fit)
    names = tuple(spent)
    goal = float(check_amounts("budget or faults", faults if budget is None else budget))
    cost = _by_activity("costs", costs, names, 1.0)
    cap = _by_activity("most", most, names, np.inf)
    if not cost.all():
        raise JaxrelError("Every cost must be above 0.")

    def found(effort: np.ndarray) -> np.ndarray:
        return estimates.run(_found, len(names) + 1, effort[:, None])[:, 0]

    worth = found(np.mean(list(spent.values()), axis=1))[1:] / cost
    order = [k for k in np.argsort(-worth) if worth[k] > 0]

    def split(money: float) -> np.ndarray:
        effort = np.zeros(len(names))
        for k in order:
            effort[k] = min(cap[k], money / cost[k])
            money = max(money - effort[k] * cost[k], 0.0)
        return effort

    money = goal
    if budget is None:
        reachable = float(found(split(_MOST_MONEY))[0])
        if reachable < goal:
            return Allocation(dict.fromkeys(names, np.inf), np.inf, reachable)
        money = 0.0
        if found(split(1 / _MOST_MONEY))[0] < goal:
            from scipy.optimize import brentq

            span = np.log(_MOST_MONEY)
            log_money = brentq(lambda x: found(split(np.exp(x)))[0] - goal, -span, span, xtol=1e-13)
            money = float(np.exp(log_money))
    effort = split(money)
    by_name = dict(zip(names, effort.tolist(), strict=True))
    return Allocation(by_name, float(effort @ cost), float(found(effort)[0]))


def _found(model: ModelSpec, series: Series, point: Array, effort: Array) -> Array:
    def expected(effort: Array) -> Array:
        planned = jnp.asarray(series.covariates).at[series.size].set(effort)
        process = model.process_at(point, series._replace(covariates=planned))
        return process.count(process.now, series.edges[series.size + 1] - series.end).mean

    return jnp.append(expected(effort), jax.jacfwd(expected)(effort))


def _by_activity(
    what: str, given: Mapping[str, float] | None, names: tuple[str, ...], default: float
) -> np.ndarray:
    for name, value in (given or {}).items():
        if name not in names:
            raise DataError(unknown(f"covariate in {what},", name, names))
        check_amounts(f"{what}[{name!r}]", value)
    return np.array([(given or {}).get(name, default) for name in names], dtype=float)
