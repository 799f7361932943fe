"""A new likelihood, and a new forecaster, is one class and one line that names it."""

import pickle
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.catalogue._names import find_model
from jaxrel.data._flat import Kind
from jaxrel.forecasting._forecasters import STEPS, Forecaster
from jaxrel.forecasting._mixture import Mixture
from jaxrel.forecasting._outlook import forecast_by
from jaxrel.models._observation import Observation
from jaxrel.predictors._resolve import BY_NAME


class NegativeBinomial(Observation):
    """Counts whose variance is their mean times 1 + excess."""

    name, draws_counts = "negative-binomial", True
    domains: ClassVar = {"excess": jr.Positive()}

    def takes(self, kind):
        return kind == Kind.COUNTS

    def loglik(self, process):
        excess = process.arguments["excess"]

        def term(rows):
            size, counts = jnp.exp(process.log_masses(rows.edges)) / excess, rows.counts
            ways = gammaln(counts + size) - gammaln(size)
            return ways + counts * jnp.log(excess) - (counts + size) * jnp.log1p(excess)

        return process.series.total(term)

    def count(self, process, since, wait):
        usual, excess = process.count(since, wait), process.arguments["excess"]
        return usual._replace(variance=usual.mean * (1 + excess), skew=1 + 2 * excess)

    def draw(self, means, params, random):
        return random.negative_binomial(means / params["excess"], 1 / (1 + params["excess"]))


def test_a_new_likelihood_reaches_fits_predictions_and_simulations():
    model = find_model("goel-okumoto").observed_by(NegativeBinomial()).public
    data = jr.datasets.load("sys6-daily")

    def loss(logs):
        faults, rate, excess = np.exp(logs)
        means = -faults * np.diff(np.exp(-rate * np.r_[0, data.times]))
        return -stats.nbinom.logpmf(data.counts, means / excess, 1 / (1 + excess)).sum()

    best = optimize.minimize(loss, [4.5, -4, 0], method="Nelder-Mead", options={"xatol": 1e-8})
    fit = jr.fit(model, data)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(list(fit.params.values()), np.exp(best.x), 1e-4)
    assert pickle.loads(pickle.dumps(fit)).params == fit.params
    held = jr.fit(model, data, fixed=fit.params).predict_failures(40)
    law = stats.nbinom(held.estimate / fit.params["excess"], 1 / (1 + fit.params["excess"]))
    assert held[1:] == pytest.approx(law.ppf([0.025, 0.975]), abs=1)
    totals = jr.simulate(model, fit.params, times=data.times, size=4000, seed=0).failures
    assert totals.var() / totals.mean() == pytest.approx(1 + fit.params["excess"], 0.1)
    with pytest.raises(jr.ModelError, match="cannot take"):
        jr.fit(model, jr.datasets.load("ntds"))


class Steady(NamedTuple):
    failures: np.ndarray
    length: np.ndarray
    problem: np.ndarray
    seasons: np.ndarray

    def mean_rate(self, horizon):
        shape = (self.failures[:, None] + 0.5 + 0 * horizon)[..., None]
        return Mixture(np.ones_like(shape), shape / self.length[:, None, None], shape)

    def rates(self):
        return self.mean_rate(np.zeros((1, len(STEPS) - 1)))

    def take(self, rows):
        return Steady(*(field[rows] for field in self))


class SteadyRate(Forecaster):
    """A constant rate, under Jeffreys's prior."""

    name = "steady-rate"

    def forecast(self, batch):
        return Steady(batch.failures, batch.end, np.full(len(batch), ""), np.full(len(batch), None))


def test_a_new_forecaster_reaches_outlooks_backlogs_records_and_backtests(monkeypatch, ntds26):
    monkeypatch.setitem(BY_NAME, "steady-rate", SteadyRate())
    outlook, law = forecast_by(SteadyRate(), ntds26), stats.nbinom(26.5, 250 / 350)
    assert outlook.failures(100).interval() == tuple(law.ppf([0.5, 0.025, 0.975]))
    assert outlook.target_probability(0.1) == pytest.approx(stats.gamma.cdf(25, 26.5))
    record = outlook.track_record(50)
    known = np.searchsorted(ntds26.times, record.times, side="right")
    assert (
        record.high.tolist()
        == stats.nbinom.ppf(0.975, known + 0.5, record.times / (record.times + 50)).tolist()
    )
    tested = jr.backtest(["steady-rate"], ntds26, 20, horizon=30)
    assert tested.mean("steady-rate")[0] == pytest.approx(30 * 20.5 / ntds26.times[19])
    bugs = jr.read("examples/bugs.csv")
    frozen = forecast_by(SteadyRate(), bugs).backlog().what_if(pace=0)
    coming = 10 * (bugs.failures + 0.5) / bugs.end
    assert frozen.open_bugs(10).mean == pytest.approx(frozen.open_now + coming, 0.01)
