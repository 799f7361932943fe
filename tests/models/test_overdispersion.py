import numpy as np
import pytest
import textbook
from kinds import overdispersed
from scipy import stats

import jaxrel as jr


def law_of(means, dispersion):
    return stats.nbinom(means / dispersion, 1 / (1 + dispersion))


def test_it_reaches_the_likelihood_the_forecasts_and_the_simulations(tmp_path):
    data = jr.datasets.load("sys6-daily")

    def loglik(logs):
        faults, rate, dispersion = np.exp(logs)
        means = -faults * np.diff(np.exp(-rate * np.r_[0, data.times]))
        return law_of(means, dispersion).logpmf(data.counts).sum()

    fit = jr.fit(overdispersed, data)
    assert fit.loglik == pytest.approx(textbook.maximum(loglik, [4.5, -4, 0]), abs=1e-6)
    faults, rate, dispersion = fit.params.values()
    ahead = law_of(faults * np.exp(-rate * data.end) * -np.expm1(-rate * 10), dispersion)
    assert fit.reliability(10) == pytest.approx(ahead.pmf(0))
    assert fit.failure_probability(10, k=4) == pytest.approx(ahead.sf(3))
    totals = jr.simulate(overdispersed, fit.params, times=data.times, size=2000, seed=0).failures
    assert totals.var() / totals.mean() == pytest.approx(1 + dispersion, rel=0.1)
    fit.save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").reliability(10) == fit.reliability(10)


def test_counts_that_vary_too_little_give_the_poisson_fit():
    data = jr.FailureCounts([20, 16, 13, 11, 8, 7, 5, 4])
    fit, poisson = jr.fit(overdispersed, data), jr.fit("goel-okumoto", data)
    assert fit.status.ok and fit.params["dispersion"] == 0
    assert fit.loglik == pytest.approx(poisson.loglik, abs=1e-6)
    assert "overdispersed" not in poisson.message


def test_a_poisson_fit_to_bursts_points_here():
    assert "overdispersed" in jr.fit("goel-okumoto", jr.datasets.load("sys6-daily")).message


def test_it_needs_an_nhpp_and_counts(ntds26):
    with pytest.raises(jr.ModelError, match="Only an NHPP"):
        jr.overdispersed("jelinski-moranda")
    with pytest.raises(jr.ModelError, match="cannot take times"):
        jr.fit(overdispersed, ntds26)
