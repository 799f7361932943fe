"""A fleet's mean cumulative function."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr


def check(fleet, ages, failures, observed):
    """Against the estimators as they are printed, with a row for each unit and a column for each age."""
    failures, observed = np.array(failures), np.array(observed)
    at_risk = observed.sum(axis=0)
    steps = failures.sum(axis=0) / at_risk
    variance = (np.cumsum(observed * (failures - steps) / at_risk, axis=1) ** 2).sum(axis=0)
    high = steps.cumsum() + stats.norm.ppf(0.95) * np.sqrt(variance)
    ax = jr.plot.failures(fleet, level=0.9, ax=Figure().subplots())
    assert np.interp(ages, *ax.lines[-1].get_data()) == pytest.approx(steps.cumsum())
    corners = ax.collections[0].get_paths()[0].vertices
    for point in zip(ages, high, strict=True):
        assert np.isclose(corners, point).all(axis=1).any()


def test_times_with_ties_late_starts_and_a_unit_that_never_failed():
    units = [([0, 2, 2, 7], 0, 9), ([2, 5], 0, 5), ([], 0, 6), ([4, 8], 4, 10), ([7], 5, 8)]
    ages = np.arange(11)
    failures = [np.bincount(np.array(times, int), minlength=11) for times, _, _ in units]
    observed = [
        (first <= ages) & (ages <= last)
        for first, last in [(0, 9), (0, 5), (0, 6), (4, 10), (6, 8)]
    ]
    fleet = [jr.FailureTimes(times, end=end, start=start) for times, start, end in units]
    kept = [0, 2, 4, 5, 7, 8, 10]
    check(fleet, ages[kept], np.array(failures)[:, kept], np.array(observed)[:, kept])


def test_counts_are_spread_over_intervals_that_differ():
    fleet = [
        jr.FailureCounts([3, 1, 2]),
        jr.FailureCounts([6, 2], [2, 4]),
        jr.MixedFailures([1], [1], [1]),
    ]
    failures = [[3, 1, 2, 0], [3, 3, 1, 1], [2, 0, 0, 0]]
    check(fleet, [1, 2, 3, 4], failures, [[1, 1, 1, 0], [1, 1, 1, 1], [1, 0, 0, 0]])


def test_a_large_fleet_is_thinned_but_counted_in_full():
    times = np.sort(np.random.default_rng(0).uniform(size=(100, 30)))
    ax = jr.plot.failures([jr.FailureTimes(own, end=1) for own in times], ax=Figure().subplots())
    assert len(ax.lines) == 51 and ax.lines[-1].get_ydata()[-1] == pytest.approx(30)


def test_one_unit_has_no_band_and_a_fleet_no_horizon():
    fleet = [jr.FailureTimes([], end=2)]
    assert not jr.plot.failures(fleet, ax=Figure().subplots()).collections
    with pytest.raises(jr.JaxrelError, match="no horizon"):
        jr.plot.failures(fleet, horizon=5)
