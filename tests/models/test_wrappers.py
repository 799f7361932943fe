"""Effort clocks and change points, against NumPy."""

import functools

import numpy as np
import properties
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxrel as jr

INNER = {"faults": 150, "rate": 0.1}


@functools.cache
def on_effort(unit=1.0):
    return jr.effort_clock("goel-okumoto", times=[4 * unit, 10 * unit], effort=[2, 20])


WRAPPED = {
    "effort": (on_effort(), INNER),
    "change": (jr.change_point("goel-okumoto"), INNER | {"change_ratio": 6, "change_time": 4}),
}
each_wrapper = pytest.mark.parametrize("name", WRAPPED)


def mean_and_intensity(t, faults, rate, change_ratio=None, change_time=4):
    before, after = (1, change_ratio) if change_ratio else (0.5, 3)
    clock = before * np.minimum(t, change_time) + after * np.maximum(t - change_time, 0)
    pace = np.where(t > change_time, after, before)
    return -faults * np.expm1(-rate * clock), faults * rate * np.exp(-rate * clock) * pace


def sample(name, seed=0):
    random, grid = np.random.default_rng(seed), np.linspace(0, 10, 2001)
    means = mean_and_intensity(grid, **WRAPPED[name][1])[0]
    levels = np.sort(random.uniform(0, means[-1], random.poisson(means[-1])))
    return jr.FailureTimes(np.interp(levels, means, grid), end=10)


@each_wrapper
def test_the_fit_is_a_maximum_with_exact_derivatives(name):
    data = sample(name)

    def loglik(params):
        mean, intensity = mean_and_intensity(np.append(data.times, 10), **params)
        return np.log(intensity[:-1]).sum() - mean[-1]

    fit = jr.fit(WRAPPED[name][0], data)
    properties.is_a_maximum(fit, loglik)
    properties.has_exact_derivatives(fit)


@given(seed=st.integers(0, 99), power=st.floats(-6, 9))
def test_the_unit_of_time_changes_no_change_point(seed, power):
    data = sample("change", seed).head(40)
    scaled = jr.FailureTimes(data.times * 10**power)
    properties.ignores_the_unit(
        *jr.fit_many(WRAPPED["change"][0], [data, scaled]), 40 * np.log(10**power)
    )


def test_the_unit_of_time_changes_no_fit_on_effort():
    data = sample("effort")
    scaled = jr.fit(on_effort(1e6), jr.FailureTimes(data.times * 1e6, 1e7))
    properties.ignores_the_unit(jr.fit(on_effort(), data), scaled, len(data) * np.log(1e6))


@each_wrapper
def test_a_batch_equals_its_single_fits_and_a_bad_series_harms_none(name):
    good = [sample(name, seed).head(size) for seed, size in enumerate((30, 50, 70))]
    properties.batches_like_single_fits(WRAPPED[name][0], good, jr.FailureTimes([0, 0]))


def test_a_change_point_never_fits_worse_than_none(ntds26):
    properties.never_fits_worse(WRAPPED["change"][0], "goel-okumoto", ntds26.prefixes(8))


@each_wrapper
def test_simulations_pass_time_rescaling_and_give_back_their_parameters(name):
    model, truth = WRAPPED[name]
    drawn = jr.simulate(model, truth, end=10, size=20, seed=0)
    steps = [np.diff(mean_and_intensity(data.times, **truth)[0], prepend=0) for data in drawn]
    assert stats.kstest(np.concatenate(steps), "expon").pvalue > 0.001
    properties.gives_back(truth, jr.fit_many(model, drawn))


@each_wrapper
def test_degenerate_data_give_a_fit_or_a_reason(name):
    series = [([5], 9), ([1, 9], 9), ([4] * 5, 4), ([4] * 5, 9), ([0, 1, 3, 7, 20], 30)]
    fits = jr.fit_many(WRAPPED[name][0], [jr.FailureTimes(*history) for history in series])
    properties.gives_a_fit_or_a_reason(fits)


@pytest.mark.parametrize(
    ("curve", "clock", "pace"),
    [
        (
            {"times": [100, 300], "effort": [50, 70]},
            lambda t: np.interp(t, [0, 100, 300], [0, 50, 70]),
            lambda t: np.where(t <= 100, 0.5, 0.1),
        ),
        (
            {"weibull": (90, 1, 200)},
            lambda t: -90 * np.expm1(-t / 200),
            lambda t: 0.45 * np.exp(-t / 200),
        ),
    ],
)
def test_an_effort_clock_is_the_model_on_effort(curve, clock, pace, ntds26):
    plain = jr.fit("musa-okumoto", jr.FailureTimes(clock(ntds26.times)))
    fit = jr.fit(jr.effort_clock("musa-okumoto", **curve), ntds26)
    assert fit.params == pytest.approx(plain.params, rel=1e-6)
    assert fit.loglik == pytest.approx(plain.loglik + np.log(pace(ntds26.times)).sum())


def test_a_change_point_is_found_and_tested():
    data = jr.FailureCounts([9, 11, 10, 12, 8, 10, 2, 3, 1, 2, 2, 2])
    test = jr.change_point_test("poisson", data, replicates=39)
    assert test.fit.params == pytest.approx({"rate": 10, "change_ratio": 0.2, "change_time": 6})
    assert test.fit.aic == pytest.approx(
        6 - 2 * stats.poisson.logpmf(data.counts, [10] * 6 + [2] * 6).sum()
    )
    assert test.statistic == pytest.approx(2 * (60 * np.log(10 / 6) + 12 * np.log(2 / 6)))
    assert test.p_value == 1 / 40
    assert (
        jr.change_point_test(
            "poisson", jr.FailureCounts([5, 6, 4, 5, 6, 4, 5, 5]), replicates=39
        ).p_value
        > 0.5
    )
