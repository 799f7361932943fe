"""The criteria by which papers on growth models tabulate a fit, as Pham (2006) defines them."""

import numpy as np

from jaxrel.data._flat import Kind, kind_of
from jaxrel.data._histories import History, flat_of
from jaxrel.estimation._driver import estimate_batch
from jaxrel.evaluation._scores import carried_on
from jaxrel.results._fit import Fit, estimates_of

CRITERIA = ("mse", "r2", "prr", "pp", "holdout_mse")


@np.errstate(all="ignore")
def criteria_of(fit: object, train: int) -> dict[str, float]:
    """All NaN for a fit that is not sound, and for a predictor that has no mean value function."""
    if not (isinstance(fit, Fit) and fit.status.ok and estimates_of(fit).model.process.has_hazard):
        return dict.fromkeys(CRITERIA, np.nan)
    data, recipe = fit.data, estimates_of(fit).recipe
    seen, fitted = data.cumulative, _cumulative(fit, data)
    errors, spare = fitted - seen, len(data) - len(recipe.model.layout) + len(recipe.fixed)
    early = Fit(estimate_batch(recipe, flat_of(data.head(train))), single=True)
    later = (_cumulative(early, data) - seen)[train:] if early.status.ok else np.nan
    return {
        "mse": errors @ errors / spare if spare > 0 else np.nan,
        "r2": 1 - errors @ errors / np.sum((seen - seen.mean()) ** 2),
        "prr": np.sum(np.where(errors == 0, 0.0, errors / fitted) ** 2),
        "pp": np.sum((errors / seen)[seen > 0] ** 2),
        "holdout_mse": np.mean(np.square(later)),
    }


def _cumulative(fit: Fit, data: History) -> np.ndarray:
    if kind_of(data) == Kind.COUNTS and data.covariates:  # later effort is known, not planned
        return carried_on(fit, data)
    return np.asarray(fit.mean_value(data.times))
