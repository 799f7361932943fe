"""Trend tests that are pooled over a fleet."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr


def test_times_are_pooled_without_a_failure_that_ends_a_test():
    fleet = {
        "a": jr.FailureTimes([1, 3], end=20),
        "b": jr.FailureTimes([2, 10]),
        "c": jr.FailureTimes([], end=9),
    }
    times, ends = np.array([1, 3, 2]), np.array([20, 20, 10])
    laplace = (times - ends / 2).sum() / np.sqrt((ends**2).sum() / 12)
    chi = 2 * np.log(ends / times).sum()
    for given in (fleet, list(fleet.values()), jr.Batch(fleet)):
        found = jr.trend(given)
        assert (found.laplace, found.p_value) == pytest.approx(
            (laplace, 2 * stats.norm.cdf(laplace))
        )
        assert found.mil_hdbk_189 == pytest.approx((chi, 2 * stats.chi2.sf(chi, 6)))
    assert found.verdict == "growth" and "pooled over 3 series" in found.message
    assert found.running_laplace.size == found.running_average.size == 0


def test_counts_are_pooled_with_each_other_and_with_times():
    counts = [np.array([5, 2, 1]), np.array([4, 4, 0, 1]), np.array([7])]
    excess = sum(own @ (np.arange(len(own)) - (len(own) - 1) / 2) for own in counts)
    variance = sum(own.sum() * (len(own) ** 2 - 1) / 12 for own in counts)
    fleet = [jr.FailureCounts(own) for own in counts]
    assert jr.trend(fleet).laplace == pytest.approx(excess / np.sqrt(variance))
    found = jr.trend([*fleet, jr.FailureTimes([1], end=6)])
    assert found.laplace == pytest.approx((excess - 2) / np.sqrt(variance + 3))
    assert found.mil_hdbk_189 is None


def test_a_fleet_without_failures_has_no_trend():
    found = jr.trend([jr.FailureTimes([], end=5), jr.FailureCounts([0, 0])])
    assert (found.verdict, found.laplace, found.p_value) == ("none", 0, 1)


def test_what_cannot_be_pooled_is_refused():
    hours, days = jr.FailureTimes([1, 2]), jr.FailureTimes([1, 2])
    hours.unit, days.unit = "hours", "days"
    for fleet, message in [
        ([hours, days], "one unit of time"),
        ({"a": hours, "b": [3, -1]}, "Series b is not valid"),
        ([hours, jr.FailureTimes([5], end=9, start=2)], "Series 1: Observation starts late"),
        (jr.Batch([hours])[:0], "empty"),
        ([1, 2, 3], "Say what the numbers are"),
    ]:
        with pytest.raises(jr.DataError, match=message):
            jr.trend(fleet)
