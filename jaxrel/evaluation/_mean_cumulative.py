"""A fleet's mean cumulative function by Nelson's estimator, with Lawless and Nadeau's variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.data._axes import thinned
from jaxrel.data._histories import History


class MeanCumulative(NamedTuple):
    """The failures per unit by each age."""

    ages: np.ndarray
    mean: np.ndarray
    stderr: np.ndarray


class _Unit(NamedTuple):
    entry: float  # it is observed after this age, and up to its end
    end: float
    exact: np.ndarray  # the failures whose times are known
    edges: np.ndarray  # of the intervals in which the others were counted
    rates: np.ndarray  # counts are spread evenly, as units need not share their intervals

    @classmethod
    def of(cls, log: History) -> "_Unit":
        if log.counts is None:
            exact, edges, rates = log.times, np.zeros(1), np.zeros(0)
        else:
            exact = np.zeros(0) if log.exact is None else log.times[log.exact > 0]
            widths = np.diff(log.times, prepend=0.0)
            edges = np.append(0.0, log.times[widths > 0])
            rates = log.counts[widths > 0] / widths[widths > 0]
        sees_start = not log.start or log.start in exact
        entry = np.nextafter(log.start, -1) if sees_start else log.start
        return cls(float(entry), log.end, exact, edges, rates)


def mean_cumulative(logs: Sequence[History]) -> MeanCumulative:
    """At as many ages as can be drawn. Every failure counts, whichever ages those are."""
    units = [_Unit.of(log) for log in logs]
    spans = np.array([(unit.entry, unit.end) for unit in units])
    known = [ages for unit in units for ages in (unit.exact, unit.edges)]
    grid = np.unique(np.concatenate([np.maximum(spans.ravel(), 0), *known]))
    entered, left = (np.searchsorted(np.sort(ages), grid) for ages in spans.T)
    weight = 1 / np.maximum(entered - left, 1)  # where none is observed, none fails
    steps = _failures(units, grid) * weight

    shown = thinned(len(grid))
    ages, variance = grid[shown], np.zeros(len(shown))
    share = np.append(0.0, np.cumsum(steps * weight))  # of the mean, for a unit always observed
    exposure = np.cumsum(np.diff(grid, prepend=0.0) * weight)
    for unit, (first, stop) in zip(units, np.searchsorted(grid, spans, "right"), strict=True):
        jumps = np.append(0.0, np.cumsum(weight[np.searchsorted(grid, unit.exact)]))
        own = jumps[np.searchsorted(unit.exact, ages, "right")]
        if len(unit.rates):
            edges = exposure[np.searchsorted(grid, unit.edges)]
            counted = np.append(0.0, np.cumsum(unit.rates * np.diff(edges)))
            own += np.interp(exposure[shown], edges, counted)
        variance += (own - share[np.clip(shown + 1, first, stop)] + share[first]) ** 2
    return MeanCumulative(ages, np.cumsum(steps)[shown], np.sqrt(variance))


def _failures(units: Sequence[_Unit], grid: np.ndarray) -> np.ndarray:
    """Those of all units, since the grid's previous age."""
    exact = np.searchsorted(grid, np.concatenate([unit.exact for unit in units]))
    edges = np.searchsorted(grid, np.concatenate([unit.edges for unit in units]))
    changes = np.concatenate([np.diff(unit.rates, prepend=0.0, append=0.0) for unit in units])
    rates = np.maximum(np.cumsum(np.bincount(edges, changes, len(grid))), 0)
    return np.bincount(exact, minlength=len(grid)) + np.append(0.0, rates[:-1] * np.diff(grid))
