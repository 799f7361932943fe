"""What must hold for every model."""

import functools

import numpy as np
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxrel as jr
from jaxrel.inference._kernels import over_chunks
from jaxrel.inference._problem import Problem

MODELS = list(textbook.TRUTHS)
ON_COUNTS = [model for model in MODELS if model not in ("geometric", *textbook.RENEWING)]
every_model = pytest.mark.parametrize("model", MODELS)
gaps = st.lists(st.floats(0.01, 100), min_size=4, max_size=30)


@functools.cache
def sample(model):
    return jr.FailureTimes(textbook.draw(model, seed=1), end=10)


@every_model
def test_the_fit_is_a_maximum_of_the_textbook_likelihood(model):
    check_maximum(model, sample(model))


@pytest.mark.parametrize("model", ON_COUNTS)
def test_the_same_on_uneven_counts(model):
    edges = 10 * np.linspace(0, 1, 31) ** 1.5
    check_maximum(model, jr.FailureCounts(np.histogram(sample(model).times, edges)[0], edges[1:]))


def check_maximum(model, data):
    fit = jr.fit(model, data)
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(textbook.loglik(model, fit.params, data), abs=1e-8)
    for name, value in fit.params.items():
        for factor in (0.9999, 1.0001):
            assert (
                textbook.loglik(model, fit.params | {name: value * factor}, data)
                < fit.loglik + 1e-9
            )


@every_model
@given(gaps=gaps, power=st.floats(-6, 9))
def test_the_unit_of_time_changes_nothing_else(model, gaps, power):
    data = jr.FailureTimes.from_gaps(gaps, end=1.1 * sum(gaps))
    fit, other = jr.fit_many(
        model, [data, jr.FailureTimes(data.times * 10**power, data.end * 10**power)]
    )
    assert fit.status == other.status != "not-converged"
    assert other.loglik + len(data) * np.log(10**power) == pytest.approx(fit.loglik, abs=1e-6)
    assert 1 / other.params.get("faults", 1) == pytest.approx(
        1 / fit.params.get("faults", 1), rel=1e-4
    )


@every_model
def test_a_batch_equals_its_single_fits_and_a_bad_series_harms_none(model):
    good = [jr.datasets.load(name) for name in ("ss2", "musa-2", "ntds")]
    fits = jr.fit_many(model, [good[0], [3, -1], good[1], jr.FailureTimes([0, 0]), good[2]])
    assert list(fits.status[1::2]) == ["not-estimable"] * 2
    assert "times[1] is -1" in fits[1].message
    for fit, data in zip(fits[::2], good, strict=True):
        assert fit.params == pytest.approx(jr.fit(model, data).params, rel=1e-9)


@every_model
def test_derivatives_agree_with_finite_differences(model):
    fit = jr.fit(model, sample(model))
    problem = Problem(fit.model, jr.Likelihood(), concentrated=True)
    point = 0.9 * fit._estimates.optima.point[1:]
    steps = 1e-5 * np.eye(len(point))
    points = np.hstack([point, point + steps, point - steps])
    [(_, (jets, _))] = over_chunks(
        fit._estimates.batch, lambda c: problem.evaluate(c, np.zeros(points.shape[1], int), points)
    )
    for exact, lower in ((jets.gradient, jets.value), (jets.hessian, jets.gradient)):
        up, down = np.split(lower[..., 1:], 2, axis=-1)
        np.testing.assert_allclose(exact[..., 0], (up - down) / 2e-5, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("wide", "narrow"),
    [
        *((wide, "goel-okumoto") for wide in ("gamma", "weibull", "pareto", "truncated-normal", "inflection-s", "gompertz", "truncated-gumbel-max", "cox-lewis")),
        *((wide, "power-law") for wide in ("gamma", "weibull", "lognormal", "log-logistic", "frechet")),
        *((wide, "poisson") for wide in ("jelinski-moranda", "geometric", "musa-okumoto", "goel-okumoto", "power-law", "littlewood-verrall")),
        ("littlewood", "jelinski-moranda"), ("littlewood", "musa-okumoto"), ("pareto", "musa-okumoto"),
        ("gamma", "delayed-s"), ("weibull", "rayleigh"),
    ],
)  # fmt: skip
def test_a_model_never_fits_worse_than_one_it_contains(wide, narrow):
    series = [
        data for name in ("ntds", "sys27", "musa-1") for data in jr.datasets.load(name).prefixes(3)
    ]
    fits = jr.fit_many(wide, series)
    assert all(status.ok for status in fits.status)
    assert (fits.loglik >= jr.fit_many(narrow, series).loglik - 1e-6).all()


@every_model
def test_simulations_pass_time_rescaling_and_give_back_their_parameters(model):
    truth = textbook.TRUTHS[model]
    drawn = jr.simulate(model, truth, end=10, size=30, seed=0)
    exposures = np.concatenate(
        [textbook.pieces(model, truth, data.times, 10)[0][:-1] for data in drawn]
    )
    assert stats.kstest(exposures, "expon").pvalue > 0.001
    for name, values in jr.fit_many(model, drawn).params.items():
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        assert low <= truth[name] <= high


@every_model
def test_degenerate_data_give_a_fit_or_a_reason(model):
    series = [
        jr.FailureTimes(times, end)
        for times, end in (
            ([5], 9),
            ([1, 9], 9),
            ([4] * 5, 4),
            ([4] * 5, 9),
            ([0, 1, 3, 7, 20], 30),
        )
    ]
    series += [
        jr.FailureCounts(counts) for counts in ([7, 0, 0, 0], [0, 0, 0], [0, 0, 0, 9], [0, 6, 0, 0])
    ]
    for fit in jr.fit_many(model, series):
        if fit.status.ok:
            assert np.isfinite([fit.loglik, fit.aic]).all()
            assert not np.isnan(list(fit.params.values())).any()
        else:
            assert fit.status == "not-estimable"
            assert fit.message != fit.status.advice
