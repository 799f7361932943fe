"""What must hold for every model."""

import functools

import numpy as np
import properties
import pytest
import textbook
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxrel as jr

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
    properties.is_a_maximum(jr.fit(model, data), lambda p: textbook.loglik(model, p, data))


@every_model
@given(gaps=gaps, power=st.floats(-6, 9))
def test_the_unit_of_time_changes_nothing_else(model, gaps, power):
    data = jr.FailureTimes.from_gaps(gaps, end=1.1 * sum(gaps))
    fit, other = jr.fit_many(
        model, [data, jr.FailureTimes(data.times * 10**power, data.end * 10**power)]
    )
    properties.ignores_the_unit(fit, other, len(data) * np.log(10**power))


@every_model
def test_a_batch_equals_its_single_fits_and_a_bad_series_harms_none(model):
    good = [jr.datasets.load(name) for name in ("ss2", "musa-2", "ntds")]
    properties.batches_like_single_fits(model, good, jr.FailureTimes([0, 0]))


@every_model
def test_derivatives_agree_with_finite_differences(model):
    properties.has_exact_derivatives(jr.fit(model, sample(model)))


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
    properties.never_fits_worse(wide, narrow, series)


@every_model
def test_simulations_pass_time_rescaling_and_give_back_their_parameters(model):
    truth = textbook.TRUTHS[model]
    drawn = jr.simulate(model, truth, end=10, size=30, seed=0)
    exposures = np.concatenate(
        [textbook.pieces(model, truth, data.times, 10)[0][:-1] for data in drawn]
    )
    assert stats.kstest(exposures, "expon").pvalue > 0.001
    properties.gives_back(truth, jr.fit_many(model, drawn))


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
    properties.gives_a_fit_or_a_reason(jr.fit_many(model, series))
