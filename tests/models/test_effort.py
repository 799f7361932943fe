"""Covariates and phases, against pysrat and NumPy."""

import functools
import itertools
from importlib import resources

import numpy as np
import pandas as pd
import properties
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysrat import nhpp
from pysrat.data import DMetricsData, NHPPData
from pysrat.nhpp.models import CanonicalPhaseTypeNHPP
from scipy import optimize, special, stats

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
LINKS = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda x: -np.expm1(-np.exp(x))}
MODELS = [*LINKS, *(f"hazards-{name}" for name in BASELINES)]
every_model = pytest.mark.parametrize("model", MODELS)


def dmetrics(number, columns=COLUMNS):
    frame = pd.read_csv(resources.files("pysrat") / f"datasets/dmetrics/dmetrics{number}.csv")
    return frame, jr.FailureCounts(frame.fault, covariates=frame[columns])


def means(faults, chances):
    return faults * chances * np.append(1, np.cumprod(1 - chances)[:-1])


@pytest.mark.parametrize("link", LINKS)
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
        due = stats.poisson.logpmf(data.counts, np.diff(peer.mvf(np.arange(len(data) + 1)))).sum()
        assert jr.loglik(link, params, data) == pytest.approx(due, abs=1e-7)


def expected(model, faults, x, y, **own):
    score = x * EFFORT["x"] + y * EFFORT["y"]
    if model in LINKS:
        return means(faults, LINKS[model](own["intercept"] + score))
    baseline = BASELINES[model.removeprefix("hazards-")][1](**own)
    return means(faults, 1 - (1 - baseline) ** np.exp(score))


def truth_of(model, faults):
    own = {"intercept": -2.0} if model in LINKS else BASELINES[model.removeprefix("hazards-")][0]
    return {"faults": faults, **own, "x": 0.4, "y": -0.3}


@functools.cache
def sample(model, faults=3000, seed=0):
    counts = np.random.default_rng(seed).poisson(expected(model, **truth_of(model, faults)))
    return jr.FailureCounts(counts, covariates=EFFORT)


@every_model
def test_the_fit_is_a_maximum_of_the_textbook_likelihood_near_the_truth(model):
    data = sample(model, 1e6)
    fit = jr.fit(model, data)
    properties.is_a_maximum(
        fit, lambda p: stats.poisson.logpmf(data.counts, expected(model, **p)).sum()
    )
    assert fit.params == pytest.approx(truth_of(model, 1e6), rel=0.05)


@every_model
@given(seed=st.integers(0, 99), power=st.floats(-6, 9))
def test_units_change_nothing_else(model, seed, power):
    data = sample(model, 300, seed)
    scaled = jr.FailureCounts(
        data.counts, STEP * 10**power, EFFORT | {"x": EFFORT["x"] / 10**power}
    )
    properties.ignores_the_unit(jr.fit(model, data), jr.fit(model, scaled), 0.0)


@every_model
def test_a_batch_equals_its_single_fits_and_a_bad_series_harms_none(model):
    good = [sample(model), sample(model).head(18), sample(model, 1e6)]
    properties.batches_like_single_fits(model, good, jr.FailureCounts(0 * STEP, covariates=EFFORT))


@every_model
def test_derivatives_agree_with_finite_differences(model):
    properties.has_exact_derivatives(jr.fit(model, sample(model)))


@pytest.mark.parametrize(
    ("wide", "narrow"),
    [
        ("cloglog", "hazards-geometric"), ("hazards-geometric", "cloglog"),
        ("hazards-weibull-3", "cloglog"), ("hazards-s", "cloglog"),
        ("hazards-truncated-logistic", "cloglog"),
        ("hazards-generalized-salvia-bollinger", "cloglog"),
        ("hazards-generalized-salvia-bollinger", "hazards-salvia-bollinger"),
    ],
)  # fmt: skip
def test_a_model_never_fits_worse_than_one_it_contains(wide, narrow):
    series = [sample(model, 300, seed) for model in MODELS for seed in range(2)]
    properties.never_fits_worse(wide, narrow, series)


@every_model
def test_simulations_have_the_right_means_and_give_back_their_parameters(model):
    truth = truth_of(model, 600)
    drawn = jr.simulate(model, truth, times=STEP, covariates=EFFORT, size=30, seed=0)
    seen, due = sum(data.counts for data in drawn), 30 * expected(model, **truth)
    assert stats.chi2.sf(((seen - due) ** 2 / due)[due > 5].sum(), (due > 5).sum()) > 0.001
    properties.gives_back(truth, jr.fit_many(model, drawn))


@every_model
def test_degenerate_data_give_a_fit_or_a_reason(model):
    spikes = [9 * (step == STEP) for step in (1, 2, 25)]
    series = [jr.FailureCounts(counts, covariates=EFFORT) for counts in (*spikes, 0 * STEP, STEP)]
    properties.gives_a_fit_or_a_reason(jr.fit_many(model, [*series, series[-1].head(3)]))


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


def test_without_growth_a_link_tends_to_a_poisson_regression():
    data = jr.FailureCounts(STEP, covariates=EFFORT)
    design = np.column_stack([np.ones(25), *EFFORT.values()])
    found = optimize.root(lambda b: (STEP - np.exp(design @ b)) @ design, [2, 0, 0]).x
    for link in ("logit", "probit"):
        fit = jr.fit(link, data)
        assert (fit.status, fit.params["faults"]) == ("at-limit", np.inf)
        limit = stats.poisson.logpmf(STEP, np.exp(design @ found)).sum()
        assert fit.loglik == pytest.approx(limit, abs=1e-4)
        assert fit.expected_failures(1) == pytest.approx(
            np.exp(design.mean(axis=0) @ found), rel=1e-4
        )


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


def test_two_phases_never_fit_worse_than_two_equal_ones():
    properties.never_fits_worse(
        "phase-type-2", "delayed-s", jr.datasets.load("ntds").prefixes(4)[::3]
    )


def test_phase_type_is_never_below_pysrat():
    series = [jr.datasets.load(name) for name in ("sys2", "sys17", "sys27")]
    for data, fit in zip(series, jr.fit_many(jr.phase_type(2), series), strict=True):
        peer = CanonicalPhaseTypeNHPP(2).fit(
            NHPPData.from_intervals(intervals=data.gaps, te=data.end - data.times[-1])
        )
        faults, alpha, _, slow, fast = peer.params_
        due = np.log(peer.intensity(data.times)).sum() - peer.mvf(np.array([data.end]))[0]
        at_theirs = jr.loglik(
            "phase-type-2",
            {"faults": faults, "alpha_1": alpha, "rate_1": slow, "rate_2": fast},
            data,
        )
        assert at_theirs == pytest.approx(due, abs=1e-5)
        assert fit.status.ok
        assert fit.loglik >= due - 1e-6
