"""Answers that are easy to get wrong under a sound status. Each is right, or else unknown."""

import datetime
import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.compute import _cache, _compile

P = jr.Positive


def mean_of(function, **domains):
    return jr.nhpp(returns="mean", **domains)(function)


def test_an_integrators_breakdown_is_not_taken_for_the_end_of_the_faults(sys1):
    def stepped(t, a, b):
        z = -b * t / 32
        factor = 1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24
        return jax.lax.scan(lambda m, _: (a + (m - a) * factor, None), 0 * t, length=32)[0]

    fit = jr.fit(mean_of(stepped, a=P(), b=P()), sys1)
    assert fit.remaining_faults() == pytest.approx(fit.params["a"] - sys1.failures, 1e-3)
    with pytest.warns(UserWarning, match="unknown: the model's function falls"):
        assert np.isnan(fit.expected_failures(40 * sys1.end))


def test_a_mean_that_falls_has_unknown_faults_left(ntds26):
    fits = jr.fit_many(mean_of(lambda t, a, b: a * t - b * t**2, a=P(), b=P()), [ntds26] * 2)
    with pytest.warns(UserWarning, match="faults left are unknown for 2 series"):
        assert np.isnan(fits.remaining_faults()).all()


def test_a_slow_tail_is_summed_and_a_logarithm_is_not():
    data = jr.datasets.load("sys40")
    model = mean_of(lambda t, a, b, c: a * (1 - (1 + b * t) ** -c), a=P(), b=P(), c=P())
    for c in (0.3, 0.01):
        fit = jr.fit(model, data, fixed={"c": c})
        a, b, _ = fit.params.values()
        assert fit.remaining_faults() == pytest.approx(a * (1 + b * data.end) ** -c, 1e-6)
    assert (
        jr.fit(mean_of(lambda t, a, b: a * jnp.log1p(b * t), a=P(), b=P()), data).remaining_faults()
        == np.inf
    )


def test_a_profile_that_meets_nan_is_unknown(ntds26):
    """The likelihood has no value for a log rate between -1.9 and -0.7."""
    model = mean_of(lambda t, x: t * jnp.exp(x + 0 * jnp.sqrt((x + 1.9) * (x + 0.7))), x=jr.Real())
    fit = jr.fit(model, ntds26)
    with pytest.warns(UserWarning, match="limit of the interval is unknown"):
        low, high = np.exp(fit.confint(0.999)["x"])
    assert np.isnan(high) and 26 * np.log(0.104 / low) - 26 + 250 * low == pytest.approx(
        stats.chi2.ppf(0.999, 1) / 2
    )
    assert "is unknown" in str(fit.summary(0.999))


def test_a_profile_takes_in_a_second_optimum():
    fit = jr.fit("yamada-imperfect-2", data := jr.datasets.load("sys4-daily"))
    a, b, alpha, t = 2.3217, 27.194, 0.30333, np.r_[0, data.times]
    means = np.diff(-a * np.expm1(-b * t) * (1 - alpha / b) + alpha * a * t)
    assert fit.loglik - stats.poisson.logpmf(data.counts, means).sum() < 1.92
    assert fit.confint()["a"][0] < a < fit.params["a"] / 5


def test_an_endless_total_is_finite_where_its_growth_may_be_zero():
    fit = jr.fit("yamada-imperfect-2", data := jr.datasets.load("sys3"))
    plain = jr.fit("goel-okumoto", data)
    estimate, low, high = fit.remaining_faults(level=0.9999)
    spare = stats.chi2.ppf(0.9999, 1) - 2 * (fit.loglik - plain.loglik)
    assert (estimate, high) == (np.inf, np.inf)
    assert low == pytest.approx(plain.remaining_faults(level=stats.chi2.cdf(spare, 1)).low, 1e-3)


CONTAINS = {
    "littlewood": ["musa-okumoto", "jelinski-moranda"],
    "pareto": ["musa-okumoto", "goel-okumoto"],
    "gamma": ["goel-okumoto", "delayed-s", "power-law"],
    "weibull": ["goel-okumoto", "rayleigh", "power-law"],
    **{name: ["power-law"] for name in ("lognormal", "log-logistic", "frechet")},
    **{
        name: ["cox-lewis"]
        for name in ("truncated-normal", "inflection-s", "gompertz", "truncated-gumbel-max")
    },
    **{
        name: ["poisson"]
        for name in ("musa-okumoto", "geometric", "jelinski-moranda", "goel-okumoto")
    },
}


def test_no_model_fits_worse_than_one_that_it_contains_or_tends_to():
    logs = [jr.datasets.load(name) for name in ("ss1b", "sys1", "sys6", "sys40")]
    prefixes = [log.head(size) for log in logs for size in range(7, min(len(log), 140), 7)]
    names = set(CONTAINS).union(*CONTAINS.values())
    loglik = {name: jr.fit_many(name, prefixes).loglik for name in names}
    for name, inner in CONTAINS.items():
        for other in inner:
            assert (loglik[name] > loglik[other] - 1e-4).all(), (name, other)


@pytest.mark.parametrize("model", ["gompertz", "truncated-normal"])
def test_with_the_faults_fixed_a_model_still_reaches_its_limit(model, tmp_path):
    data = jr.datasets.load("ntds")
    best = optimize.minimize_scalar(
        lambda rate: rate * data.times.sum() - 31 * np.log(37 * rate) - 37 * np.expm1(-rate * data.end),
        bounds=(1e-3, 1e-2), options={"xatol": 1e-10},
    )  # fmt: skip
    fit = jr.fit(model, data, fixed={"faults": 37})
    assert (fit.status, fit.loglik) == ("at-limit", pytest.approx(-best.fun, abs=1e-6))
    fit.save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").intensity() == pytest.approx(
        37 * best.x * np.exp(-best.x * data.end), 1e-5
    )


def test_the_age_at_entry_does_not_change_what_an_exponential_leaves():
    times = np.sort(np.random.default_rng(2).exponential(20, 60))
    times = times[times < 100]
    fits = jr.fit_many(
        "goel-okumoto",
        [jr.FailureTimes(times + s, 100 + s, start=s) for s in (0, 200, 400, 20_000)],
    )
    assert list(fits.reduces_to) == [None] * 4 and "too many for a float" in fits.message[3]
    for answer in fits.remaining_faults(level=0.95):
        np.testing.assert_allclose(answer, answer[0], 1e-4)


def test_second_derivatives_of_an_estimate():
    counts = np.array([9, 17, 6, 21, 6, 8, 2, 6, 1, 2.0])

    def faults(more):
        total, edges = counts + more * (np.arange(10) == 9), np.arange(11)

        def score(b):
            mass, rise = -np.diff(np.exp(-b * edges)), np.diff(edges * np.exp(-b * edges))
            return total @ (rise / mass) - total.sum() * rise.sum() / mass.sum()

        return total.sum() / -np.expm1(-10 * optimize.brentq(score, 0.01, 2, xtol=1e-15))

    with jax.enable_x64(True):
        bend = jax.hessian(
            lambda more: jr.estimate(
                "goel-okumoto", jr.FailureCounts(jnp.asarray(counts).at[9].add(more))
            )["faults"]
        )
        assert float(bend(0.0)) == pytest.approx(
            (faults(0.01) - 2 * faults(0) + faults(-0.01)) / 1e-4, 1e-4
        )


@pytest.mark.parametrize("ends", [(13467, 13760, 12011), (13467, 13760, 12011, 7798, 7928)])
def test_a_joint_fit_with_no_maximum_says_so(ends):
    units = [jr.FailureTimes([end] * (end == 13760), end=end) for end in ends]
    joint = jr.fit_joint("power-law", units, shared=["shape", "scale"])
    assert joint.status == "not-estimable" and "solver" not in str(joint)


def test_units_are_not_mixed():
    logs = [jr.datasets.load(name) for name in ("sys2", "sys3", "ntds")]
    for pool in (
        lambda: jr.priors.from_releases("weibull", logs),
        lambda: jr.fit_joint("weibull", logs, shared=["scale"]),
    ):
        with pytest.raises(jr.DataError, match="in days and seconds"):
            pool()
    assert jr.fit_joint("weibull", logs, shared=["shape"]).status.ok
    data = jr.FailureTimes([1, 5, 9, 30], end=48)
    data.unit, data.start_date = "hours", datetime.datetime(2025, 1, 6)
    outlook = jr.forecast(data)
    assert outlook.date(12) == datetime.date(2025, 1, 8)
    assert outlook.failures("2025-01-08").mean == pytest.approx(outlook.failures(24).mean)
    assert data.windows(2)[2].start_date == datetime.datetime(2025, 1, 6, 5)


@jr.markov(faults=jr.Faults(), rate=P("1/time"), multiplier="rate")
def squared(t, i, faults, rate):
    return rate * jnp.maximum(faults - i, 0) ** 2 * t


@pytest.mark.parametrize("model", ["schick-wolverton", squared])
def test_later_failures_agree_with_a_simulation_of_their_gaps(model, ntds26):
    fit, left = jr.fit(model, ntds26, fixed={"faults": 40}), np.arange(14, 0, -1)
    draws = np.random.default_rng(0).exponential(size=(200_000, 14)) / (fit.params["rate"] * left)
    times = (draws / left if model is squared else np.sqrt(2 * draws)).cumsum(axis=1)

    def by(wait):
        return (times <= wait).sum(axis=1)

    assert fit.failure_probability(40, 3) == pytest.approx((by(40) >= 3).mean(), abs=0.004)
    assert fit.expected_failures(100) == pytest.approx(by(100).mean(), 0.004)
    assert fit.intensity(350) == pytest.approx((by(104) - by(96)).mean() / 8, 0.02)
    assert fit.reliability(10, after=60) == pytest.approx((by(70) == by(60)).mean(), abs=0.004)


def test_chaos_limit_without_singletons():
    assert jr.unseen_faults([2, 2, 2, 2, 3]).remaining_faults(0.95).high == pytest.approx(
        2.04, abs=0.005
    )  # as iNEXT's formula gives


def test_starts_and_thoroughness_are_stored(ntds26, tmp_path):
    fit = jr.fit("goel-okumoto", ntds26, start={"rate": 0.01}, search="thorough")
    fit.save(tmp_path / "fit.json")
    for again in (pickle.loads(pickle.dumps(fit)), jr.load(tmp_path / "fit.json")):
        assert again._estimates.recipe.thorough
        np.testing.assert_array_equal(again._estimates.recipe.starts.ravel(), [np.nan, 0.01])


def test_flat_and_vague_priors():
    data = jr.datasets.load("ntds").head(24)
    flat = jr.posterior(
        "goel-okumoto",
        data,
        {"faults": jr.priors.Uniform(0, 10_000), "rate": jr.priors.Uniform(0, 1)},
    )
    a, b = np.geomspace(5, 10_000, 2000)[:, None], np.geomspace(1e-9, 1, 2000)
    logs = (data.failures + 1) * np.log(a * b) - b * data.times.sum() + a * np.expm1(-b * data.end)
    running = np.exp(logs - logs.max()).sum(axis=1).cumsum()
    assert flat.confint()["faults"][1] == pytest.approx(
        a[np.searchsorted(running, 0.975 * running[-1]), 0], 0.05
    )
    vague = jr.priors.Gamma(0.001, 0.001)
    assert not jr.posterior(
        "goel-okumoto", data.head(15), {"faults": vague, "rate": vague}
    ).warnings


def test_jaxs_own_cache_does_not_poison_ours(tmp_path):
    code = "import jaxrel as jr; jr.fit('poisson', jr.datasets.load('ntds'))"
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in ("old", "new", "new"):
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | settings | {"JAXREL_CACHE": str(tmp_path / ours)},
            check=True,
        )


def test_a_kernel_that_loads_and_does_not_run_costs_only_time(ntds26, monkeypatch):
    def broken(*arguments):
        raise jax.errors.JaxRuntimeError("NOT_FOUND")

    monkeypatch.setattr(_compile, "_compiled", {})
    monkeypatch.setattr(_cache, "load", lambda *arguments: broken)
    assert jr.fit("poisson", ntds26).params["rate"] == pytest.approx(26 / 250)
