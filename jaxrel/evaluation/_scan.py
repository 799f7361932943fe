"""An exact test that the failure rate is now below a target, with no assumption of growth.

Method: a scan statistic for a Poisson process (Naus, 1966; Kulldorff, 1997), with every window
ending now. Each window gets the chance of so few failures at the target rate. The least of those
chances is the statistic, and its exact law at a constant rate equal to the target gives the
p-value. A long window finds a rate that was always low, and a short one a rate that has fallen.
"""

import numpy as np
from scipy.special import gammainccinv, gammaln, pdtr, xlogy

from jaxrel._typing import Floats
from jaxrel.data._histories import History


def p_below(data: History, target: float) -> float:
    """The chance of evidence as strong as this, if the rate had been the target all along."""
    whole, size = target * data.end, data.failures
    # A window reaches back to the failure of each rank from the end, and does not include it.
    ranks = np.unique(np.round(2 ** np.arange(0, 40, 0.5))).astype(int)
    seen = ranks[ranks <= size]
    latest = data.times[np.searchsorted(data.cumulative, size - seen + 1)]  # for counts, at worst
    windows = np.append(data.end - latest, data.end)
    least = float(np.min(pdtr(np.append(seen - 1, size), target * windows)))
    if least < 1e-12 or least > 1 - 1e-12:
        return min(least * len(ranks), 1.0)  # Bonferroni's bound
    lengths = gammainccinv(ranks, least)  # in expected failures: a window this long would tie
    counts = np.arange(int(whole + 10 * np.sqrt(whole) + 10))
    most = int((pdtr(counts, whole) <= least * (1 + 1e-9)).sum()) - 1  # in the whole log, to tie
    inside = lengths <= whole
    return _crossing(np.append(lengths[inside], whole), np.append(ranks[inside] - 1, most))


def _crossing(times: Floats, bounds: np.ndarray) -> float:
    """The chance that a Poisson process of rate 1 is at or below its bound at any of these times."""
    chances = np.ones(1)  # of each count from ``first`` on, without a crossing
    first, crossed = 0, 0.0
    for step, bound in zip(np.diff(times, prepend=0.0), bounds, strict=True):
        reach = 12 * np.sqrt(step) + 30
        arrivals = np.arange(max(int(step - reach), 0), int(step + reach))
        chances = np.convolve(chances, np.exp(xlogy(arrivals, step) - step - gammaln(arrivals + 1)))
        first += arrivals[0]
        below = int(np.clip(bound - first + 1, 0, len(chances) - 1))
        crossed += chances[:below].sum()
        chances, first = chances[below:], first + below
        chances = chances[: max(int(np.flatnonzero(chances > 1e-30).max(initial=0)) + 1, 1)]
    return float(min(crossed, 1.0))
