"""A fit that runs off along a curved ridge answers as the model that lies at the ridge's end."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel as jr


def best(loglik, start):
    options = {"xatol": 1e-9, "fatol": 1e-12}
    return optimize.minimize(lambda x: -loglik(x), start, method="Nelder-Mead", options=options).x


def test_two_phases_end_as_a_constant_rate_and_an_early_burst():
    times = np.sort(np.random.default_rng(0).uniform(0, 50, 40))
    end = 1.05 * times[-1]

    def intensity(logs, t):
        steady, burst, decay = np.exp(logs)
        return steady + burst * decay * np.exp(-decay * t)

    def loglik(logs):
        steady, burst, decay = np.exp(logs)
        return np.log(intensity(logs, times)).sum() - steady * end + burst * np.expm1(-decay * end)

    logs, fit = best(loglik, [0, 1, 0]), jr.fit("phase-type-2", jr.FailureTimes(times, end))
    assert (fit.status, fit.params["faults"]) == ("at-limit", np.inf)
    assert fit.params["rate_2"] == pytest.approx(np.exp(logs[2]), 1e-3)
    at = np.array([0, 1, end])
    assert fit.intensity(at) == pytest.approx(intensity(logs, at), 1e-3)


@pytest.mark.parametrize("model", ["logit", "probit", "cloglog"])
def test_a_link_without_growth_ends_as_a_poisson_regression(model):
    counts = [1, 0, 2, 3, 2, 4, 3, 5, 4, 6, 5, 7]
    hours = np.random.default_rng(0).uniform(1, 2, 12)
    b = best(lambda b: stats.poisson.logpmf(counts, np.exp(b[0] + b[1] * hours)).sum(), [1, 0.1])
    fit = jr.fit(model, jr.FailureCounts(counts, covariates={"hours": hours}))
    assert (fit.status, fit.remaining_faults()) == ("at-limit", np.inf)
    means = np.diff(fit.mean_value(np.arange(13)))
    assert means == pytest.approx(np.exp(b[0] + b[1] * hours), 1e-3)


def test_a_ridge_that_ends_at_a_bound_is_no_limit():
    times = np.sort(np.random.default_rng(0).uniform(0, 50, 40))
    edges = np.linspace(0, 1.05 * times[-1], 13)
    data = jr.FailureCounts(np.histogram(times, edges)[0], edges[1:])
    fit = jr.fit("phase-type-2", data, objective=jr.LeastSquares())
    assert fit.status == "at-bound"
    assert fit.params["rate_1"] == fit.params["rate_2"]
    assert fit.remaining_faults() == pytest.approx(fit.params["faults"] - fit.mean_value())


def test_a_chance_that_settles_along_a_ridge_stays_a_chance():
    fit = jr.fit("phase-type-2", jr.FailureCounts([12, 4, 3, 3, 2, 2, 1, 1, 1, 0, 1, 0]))
    # In the limit some faults are found at once, and the rest follow Goel-Okumoto.
    rest = jr.fit("goel-okumoto", jr.FailureCounts(fit.data.counts[1:]))
    assert (fit.status, fit.params["rate_2"]) == ("at-limit", np.inf)
    assert 0 < fit.params["alpha_1"] < 1
    assert fit.params["faults"] == pytest.approx(12 + rest.params["faults"], 1e-3)


def test_rounding_error_in_a_limit_is_not_taken_for_infinity():
    data = jr.FailureTimes(np.sort(np.random.default_rng(1).gamma(1.3, size=30)))
    fit, plain = jr.fit("yamada-exponential", data), jr.fit("goel-okumoto", data)
    assert (fit.status, fit.loglik) == ("at-limit", pytest.approx(plain.loglik, abs=1e-4))
    horizons = data.end * np.geomspace(1e-6, 1, 13)
    assert fit.expected_failures(horizons) == pytest.approx(
        plain.expected_failures(horizons), abs=1e-4
    )


@pytest.mark.parametrize("power", [1, 0.5])
def test_intervals_in_a_limit_hold_those_of_the_model_that_lies_there(power):
    data = jr.FailureTimes(np.sort(np.random.default_rng(1).gamma(1.3, size=30)) ** power)
    fit, plain = jr.fit("yamada-exponential", data), jr.fit("goel-okumoto", data)
    assert (fit.status, fit.loglik) == ("at-limit", pytest.approx(plain.loglik, abs=1e-4))
    limits = fit.confint()
    assert (limits["a"][1], limits["r"][0]) == (np.inf, 0)
    for answer in ("intensity", "remaining_faults"):
        (_, low, high), inner = (getattr(f, answer)(level=0.95) for f in (fit, plain))
        assert low <= inner.low * 1.001
        assert high >= inner.high * 0.999
