"""Covariates, clocks and phases, against pysrat and NumPy."""

import itertools
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from pysrat import nhpp
from pysrat.data import DMetricsData, NHPPData
from pysrat.nhpp.models import CanonicalPhaseTypeNHPP
from scipy import special, stats

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pysrat")
COLUMNS = ["day", "tc", "ctc", "cov", "ccov"]
EFFORT = dict(zip("xy", np.random.default_rng(0).uniform(0, 2, (2, 25)), strict=True))
STEP = np.arange(1, 26)
BASELINES = {
    "geometric": ({"b": 0.05}, lambda b: b + 0 * STEP),
    "negative-binomial": ({"b": 0.1}, lambda b: STEP * b**2 / (1 + b * (STEP - 1))),
    "weibull-2": ({"b": 0.997}, lambda b: 1 - b ** (STEP**2 - (STEP - 1) ** 2)),
    "weibull-3": ({"c": 0.02, "b": 0.6}, lambda c, b: 1 - np.exp(-c * STEP**b)),
    "s": ({"p": 0.15, "pi": 0.7}, lambda p, pi: p * (1 - pi**STEP)),
    "truncated-logistic": (
        {"c": 9.0, "d": 4.0},
        lambda c, d: (1 - np.exp(-1 / d)) / (1 + np.exp(-(STEP - c) / d)),
    ),
    "salvia-bollinger": ({"c": 0.9}, lambda c: 1 - c / STEP),
    "generalized-salvia-bollinger": (
        {"c": 0.97, "alpha": 0.01},
        lambda c, alpha: 1 - c / ((STEP - 1) * alpha + 1),
    ),
}


def dmetrics(number, columns=COLUMNS):
    frame = pd.read_csv(resources.files("pysrat") / f"datasets/dmetrics/dmetrics{number}.csv")
    return frame, jr.FailureCounts(frame.fault, covariates=frame[columns])


def means(faults, chances):
    return faults * chances * np.append(1, np.cumprod(1 - chances)[:-1])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_links_match_pysrat(link):
    frames, series = zip(*(dmetrics(number) for number in (1, 2, 3)), strict=True)
    theirs = [
        getattr(nhpp, f"MF{link.title()}NHPP")().fit(
            DMetricsData.from_dataframe(f, metrics=COLUMNS, fault="fault")
        )
        for f in frames
    ]
    for peer, data, fit in zip(theirs, series, jr.fit_many(link, series), strict=True):
        assert fit.loglik >= peer.llf_ - 1e-6
        params = dict(zip(["faults", "intercept", *COLUMNS], peer.params_, strict=True))
        expected = stats.poisson.logpmf(
            data.counts, np.diff(peer.mvf(np.arange(len(data) + 1)))
        ).sum()
        assert jr.loglik(link, params, data) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", BASELINES)
def test_proportional_hazards_recover_their_parameters(name):
    own, baseline = BASELINES[name]

    def expected(faults, x, y, **own):
        return means(faults, 1 - (1 - baseline(**own)) ** np.exp(x * EFFORT["x"] + y * EFFORT["y"]))

    truth = {"faults": 1e6, **own, "x": 0.4, "y": -0.3}
    data = jr.FailureCounts(np.random.default_rng(0).poisson(expected(**truth)), covariates=EFFORT)
    fit = jr.fit(f"hazards-{name}", data)
    assert fit.loglik == pytest.approx(
        stats.poisson.logpmf(data.counts, expected(**fit.params)).sum(), abs=1e-6
    )
    assert fit.params == pytest.approx(truth, rel=0.05)


def test_selection_meets_the_known_aic_and_units_change_only_coefficients():
    frame, data = dmetrics(1)
    chosen = jr.select_covariates("logit", data)
    assert chosen.covariates == ("day", "tc", "ctc")
    assert chosen.best.aic <= 79.0745
    assert len(chosen.to_frame()) == 32
    fit = jr.fit("logit", data)
    assert fit.aic <= 82.8955
    scaled = jr.fit(
        "logit", jr.FailureCounts(frame.fault, covariates=frame[COLUMNS].assign(tc=frame.tc * 1e6))
    )
    assert scaled.params == pytest.approx(fit.params | {"tc": fit.params["tc"] / 1e6}, rel=1e-6)


def test_plans_allocations_and_ridge():
    truth = {"faults": 3000, "intercept": -4, "x": 0.6, "y": 0.3}
    data = jr.simulate("logit", truth, times=STEP, covariates=EFFORT, seed=0)[0]
    fit = jr.fit("logit", data)
    faults, intercept, x, y = fit.params.values()
    for name, (low, high) in fit.confint(0.999).items():
        assert low < truth[name] < high

    def found(a, b):
        scores = intercept + x * np.append(EFFORT["x"], a) + y * np.append(EFFORT["y"], b)
        return means(faults, special.expit(scores))[25:].sum()

    assert fit.with_plan({"x": [1, 2], "y": [0, 3]}).expected_failures(2) == pytest.approx(
        found([1, 2], [0, 3])
    )
    limits = {"costs": {"x": 1.5}, "most": {"x": 1}}
    best = jr.allocate(fit, budget=3, **limits)
    grid = itertools.product(np.linspace(0, 1, 11), np.linspace(0, 3, 31))
    assert best.faults == pytest.approx(
        max(found(a, b) for a, b in grid if 1.5 * a + b <= 3 + 1e-9)
    )
    assert jr.allocate(fit, faults=best.faults, **limits).budget == pytest.approx(3)
    assert jr.allocate(fit, faults=1e6).budget == np.inf
    assert 0 < jr.fit("logit", data, objective=jr.Likelihood(ridge=1e4)).params["x"] < x / 2
    with pytest.raises(jr.DataError, match="no column 'y'"):
        fit.with_plan({"x": [1]})


def test_separation_is_a_limit():
    effort = {"x": [0, 1, 0, 1, 0, 1, 0, 1], "y": [1, 2, 4, 3, 2, 1, 5, 2]}
    fit = jr.fit("logit", jr.FailureCounts([0, 20, 0, 12, 0, 3, 0, 2], covariates=effort))
    assert (fit.status, fit.params["x"]) == ("at-limit", np.inf)


@pytest.mark.parametrize(
    ("other", "words"), [([2, 2, 2, 2], "'y' is constant"), ([3, 5, 9, 7], "'y' is collinear")]
)
def test_useless_covariates_are_named(other, words):
    with pytest.raises(jr.DataError, match=words):
        jr.fit("logit", jr.FailureCounts([5, 3, 2, 1], covariates={"x": [1, 2, 4, 3], "y": other}))


def test_phase_type_is_never_below_pysrat():
    series = [jr.datasets.load(name) for name in ("sys2", "sys17", "sys27")]
    for data, fit in zip(series, jr.fit_many(jr.phase_type(2), series), strict=True):
        peer = CanonicalPhaseTypeNHPP(2).fit(
            NHPPData.from_intervals(intervals=data.gaps, te=data.end - data.times[-1])
        )
        faults, alpha, _, slow, fast = peer.params_
        expected = np.log(peer.intensity(data.times)).sum() - peer.mvf(np.array([data.end]))[0]
        at_theirs = jr.loglik(
            "phase-type-2",
            {"faults": faults, "alpha_1": alpha, "rate_1": slow, "rate_2": fast},
            data,
        )
        assert at_theirs == pytest.approx(expected, abs=1e-5)
        assert fit.status.ok
        assert fit.loglik >= expected - 1e-6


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
    assert test.p_value == 1 / 40
    assert (
        jr.change_point_test(
            "poisson", jr.FailureCounts([5, 6, 4, 5, 6, 4, 5, 5]), replicates=39
        ).p_value
        > 0.5
    )
