"""The faults left: a number that rests on a growth curve, and so is given only with its limits.

Real logs often go quiet and then revive, and a curve's own upper limit is then passed. So there is
an upper limit only once the outlook, which allows for that, agrees that little is left to come.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel.data._histories import History
from jaxrel.evaluation._compare import Comparison, ranking
from jaxrel.forecasting._outlook import Outlook
from jaxrel.results._fit import Fit

FEWEST = 30  # failures, for an upper limit
NEARLY_DONE = 0.3  # the most that may be left, as a share of the failures seen


class FaultsLeft(NamedTuple):
    fit: Fit
    answer: Interval


def may_have_upper_limit(outlook: Outlook, data: History) -> bool:
    """Whether the outlook allows one. No curve need be fitted to know that."""
    if data.start_date and not data.one_release:  # a project that goes on has no total
        return False
    seen = data.failures
    return seen >= FEWEST and bool(outlook.failures(data.end).quantile(0.975) <= NEARLY_DONE * seen)


def faults_left(
    comparison: Comparison, outlook: Outlook, level: float, soon: Interval
) -> FaultsLeft | None:
    """From the best curve that puts a credible number on the faults. The rate must be falling.

    ``soon`` are the failures that the report expects, and there are at least as many faults.
    """
    credible = [row for row in ranking(comparison) if np.isfinite(row["remaining_faults"])]
    if not credible:
        return None
    fit = comparison.fits[credible[0]["model"]]
    estimate, low, high = fit.remaining_faults(level=level)
    coming = outlook.failures(fit.data.end)  # in as much time again
    _, fewest, most = coming.interval(level)
    trusted = may_have_upper_limit(outlook, fit.data) and high <= NEARLY_DONE * fit.data.failures
    lower = max(np.floor(min(low, fewest)), soon.low)
    upper = np.ceil(max(high, most, soon.high)) if trusted else np.inf
    return FaultsLeft(
        fit, Interval(*np.array([max(estimate, soon.estimate), lower, upper]).tolist())
    )
