"""Particular values where two features meet. The general rules are in test_matrix.py."""

import gc
import os
import pickle
import subprocess
import sys
import weakref
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import textbook
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.catalogue._names import PREDICTORS
from jaxrel.compute import _compile
from jaxrel.predictors._resolve import BY_NAME

GO, JM = "goel-okumoto", "jelinski-moranda"
RISING = jr.FailureTimes(100 * np.linspace(0.02, 1, 40) ** 0.5)


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", f"import jaxrel as jr\n{script}"],
        env=os.environ | environment, capture_output=True, text=True, timeout=200,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", [GO, "pareto", "rayleigh"])
def test_reverse_mode_in_single_precision(name, ntds26):
    params = {
        GO: {"rate": 0.005},
        "pareto": {"shape": 2.0, "scale": 300.0},
        "rayleigh": {"rate": 1e-4},
    }[name]
    loglik = lambda p: jr.loglik(name, p, ntds26)  # noqa: E731
    reverse, forward = (d(loglik)(params | {"faults": 35.0}) for d in (jax.grad, jax.jacfwd))
    assert np.array(jax.tree.leaves(reverse)) == pytest.approx(
        np.array(jax.tree.leaves(forward)), rel=1e-5
    )
    if name == GO:
        exact = 26 / 0.005 - ntds26.times.sum() - 35 * 250 * np.exp(-1.25)
        assert reverse["rate"] == pytest.approx(exact, rel=1e-5)


def test_other_solvers_on_a_warm_cache_in_a_second_process():
    data = jr.datasets.load("ntds")
    best = textbook.maximum(
        lambda x: textbook.loglik(GO, dict(zip(("faults", "rate"), np.exp(x), strict=True)), data),
        [3.5, -5],
    )
    for solver in ("l-bfgs-b", optax.lbfgs()):
        assert jr.fit(GO, data, solver=solver).loglik == pytest.approx(best, abs=1e-6)
    squares = jr.fit(JM, data.head(26), objective=jr.LeastSquares(), solver="levenberg-marquardt")
    said = python(f"""data = jr.datasets.load("ntds")
print(jr.fit("{GO}", data, solver="l-bfgs-b").loglik)
print(jr.fit("{JM}", data.head(26), objective=jr.LeastSquares(), solver="levenberg-marquardt").loglik)""")
    assert list(map(float, said.split())) == pytest.approx([best, squares.loglik], abs=1e-6)


def test_an_absurd_total_is_a_limit():
    fit = jr.fit(GO, jr.datasets.load("ntds"), objective=jr.LeastSquares())
    assert (fit.status, fit.params["faults"]) == ("at-limit", np.inf)


def test_jaxs_debugging_switches():
    script = """import jax.numpy as jnp
mine = jr.nhpp(rate=jr.Positive())(lambda t, rate: -jnp.expm1(-rate * t))
data = jr.datasets.load("ntds").head(26)
print(jr.fit(mine, data).loglik, jr.loglik(mine, jr.estimate(mine, data), data), jr.forecast(data).intensity().mean > 0)"""
    said = python(script, JAX_DISABLE_JIT="1", JAX_DEBUG_NANS="1", JAX_DEBUG_INFS="1").split()
    assert (list(map(float, said[:2])), said[2]) == (
        pytest.approx([-82.69015] * 2, abs=1e-5),
        "True",
    )


def test_users_code_is_known_by_what_it_computes(ntds26):
    @dataclass
    class Scaled:
        factors: list

        def __repr__(self):
            return "always the same"

        def __call__(self, params):
            return self.factors[0] * params["rate"]

    fit, function = jr.fit(GO, ntds26), Scaled([1.0])
    pace = np.array([1.0])
    model = jr.nhpp(a=jr.Positive("1/time"), returns="mean", multiplier="a")(
        lambda t, a: pace[0] * a * t
    )
    for factor in (2.0, 3.0):
        function.factors[0] = pace[0] = factor
        assert fit.interval(function).estimate == pytest.approx(factor * fit.params["rate"])
        assert jr.fit(model, ntds26).params["a"] == pytest.approx(26 / 250 / factor)
    assert jr.fit(model, ntds26).model is model


def test_users_kernels_do_not_pile_up(ntds26, monkeypatch):
    monkeypatch.setattr(_compile, "_MOST_OF_USERS", 2)
    fit, alive = jr.fit(GO, ntds26), weakref.WeakSet()
    for k in range(5):
        alive.add(function := lambda p, k=k: k * p["rate"])
        fit.interval(function, method="wald")
    del function
    gc.collect()
    assert (len(_compile._of_users), len(alive)) == (2, 0)


def test_a_model_keeps_its_float64_arrays_when_it_travels():
    with jax.enable_x64(True):
        third = jnp.array(1 / 3)
    model = jr.nhpp(a=jr.Positive(), returns="mean")(lambda t, a: third)
    assert pickle.loads(pickle.dumps(model))(1.0, a=1.0).dtype == np.float64


def test_whole_faults_are_still_estimated(ntds26):
    fit = jr.fit(JM, ntds26)
    whole = fit.whole_faults()
    assert whole.aic == pytest.approx(4 - 2 * whole.loglik)
    assert whole.aic > fit.aic
    assert whole.remaining_faults(level=0.95) == pytest.approx((5, 0, 68.86), abs=0.2)


def test_limits_at_time_zero(sys1, ntds26):
    assert jr.fit("power-law", sys1).intensity(0, level=0.95, method="wald") == (np.inf,) * 3
    fit = jr.fit("power-law", ntds26)  # its shape may be on either side of 1
    assert fit.confint(method="wald")["shape"][1] > 1
    assert fit.intensity(0, level=0.95, method="wald") == (np.inf, 0, np.inf)


def test_a_rising_rate_never_comes_down():
    fit = jr.fit("cox-lewis", RISING)
    assert fit.time_to_intensity(0.01, level=0.95) == (np.inf,) * 3
    assert (fit.release_time(1, 1, 100), fit.release_time(1, 100, 1)) == (np.inf, RISING.end)
    barely = jr.fit("cox-lewis", jr.FailureTimes(100 * np.linspace(0.02, 1, 40) ** 0.93))
    assert barely.confint()["slope"][0] < 0 < barely.params["slope"]
    estimate, low, high = barely.time_to_intensity(0.1, level=0.95)
    assert (estimate, high) == (np.inf, np.inf)

    def deviance(wait):
        """The best fit whose intensity is 0.1 after this wait."""
        times = barely.data.times

        def loss(slope):
            first = 0.1 * np.exp(-slope * (100 + wait))
            return first * np.expm1(slope * 100) / slope - (np.log(first) + slope * times).sum()

        return 2 * (optimize.minimize_scalar(loss, bounds=(-0.1, -1e-6)).fun + barely.loglik)

    assert deviance(low) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_no_level_means_the_default(ntds26):
    fit = jr.fit(GO, ntds26)
    assert fit.predict_failures(10, level=None) == fit.predict_failures(10, level=0.95)
    assert fit.confint(level=None) == fit.confint()


def test_the_verdict_follows_the_table_on_the_nist_example():
    result = jr.trend(jr.FailureTimes([5, 40, 43, 175, 389, 712, 747, 795, 1299, 1478], 1500))
    assert result.mil_hdbk_189 == pytest.approx((37.23, 0.022), abs=0.005)
    assert (result.verdict, "MIL-HDBK-189" in result.message) == ("growth", True)


def test_any_name_of_a_covariate_survives(tmp_path):
    counts = jr.FailureCounts(
        [9, 12, 5, 7, 2, 3, 1],
        covariates={"user hours": [1, 3, 1, 2, 1, 3, 1], "status": [1, 0, 0, 1, 1, 0, 0]},
    )
    (fit := jr.fit("logit", counts)).save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").params == fit.params
    assert fit.to_frame().loc[0, ["status", "status_estimate"]].tolist() == [
        fit.status,
        fit.params["status"],
    ]


def test_one_resolver_knows_every_name(ntds26):
    fit = jr.fit("kernel-adaptive", ntds26)
    assert jr.loglik("kernel-adaptive", fit.params, ntds26) == pytest.approx(fit.loglik)
    assert tuple(BY_NAME) == PREDICTORS
    uses = [
        lambda name: jr.estimate(name, ntds26), lambda name: jr.simulate(name, {}, end=1),
        lambda name: jr.fit_joint(name, [ntds26], shared="faults"), jr.change_point,
        lambda name: jr.select_covariates(name, ntds26),
    ]  # fmt: skip
    for use in uses:
        for name in ("kernel-gaussian", "ensemble"):
            with pytest.raises(jr.ModelError, match=rf"^(?!Unknown).*{name}"):
                use(name)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_forked_process_is_told_what_to_do():
    said = python("""import multiprocessing
def work(_): return jr.fit("poisson", jr.FailureTimes([1, 2, 6])).loglik
work(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    try: pool.map_async(work, [0]).get(60)
    except jr.JaxrelError as error: print(error)""")
    assert '"spawn"' in said


def test_reverse_mode_solvers_are_not_misled_by_padding():
    import optax

    data = jr.FailureCounts([2, 5, 4, 6, 3, 1, 1, 1, 2, 0, 0, 1])
    fit = jr.fit("cox-lewis", data, solver=optax.lbfgs())
    assert fit.loglik == pytest.approx(jr.fit("goel-okumoto", data).loglik)


def test_an_own_hazard_forecasts_to_the_last_fault(ntds26):
    @jr.markov(ceiling=jr.Positive(), rate=jr.Positive())
    def dwindling(t, i, ceiling, rate):
        return rate * (ceiling - i) * t

    fit = jr.fit(dwindling, ntds26, fixed={"ceiling": 32, "rate": 0.007})
    waits = 250.0 * np.array([1, 3, 10, 100, 1e4])
    found = stats.expon(scale=1 / 0.007).cdf(waits)
    assert fit.expected_failures(waits) == pytest.approx(6 * found, 1e-3)
    assert fit.failure_probability(waits, 6) == pytest.approx(found**6, abs=1e-3)
    assert fit.time_to_failure(0.9, 6) == pytest.approx(-np.log(1 - 0.9 ** (1 / 6)) / 0.007, 1e-3)


def test_every_fault_is_found_in_the_end_when_the_clock_restarts(ntds26):
    fit = jr.fit("schick-wolverton", ntds26, fixed={"faults": 36, "rate": 0.0007})
    assert fit.failure_probability([1250, 2500, 25_000], 10) == pytest.approx(1, abs=1e-3)


def test_a_rate_that_overflows_makes_failure_certain():
    fit = jr.fit("cox-lewis", RISING)
    assert (fit.reliability(1, 1e6), fit.failure_probability(1e6, 2)) == (0, 1)


def test_phase_type_has_answers_far_in_its_tail(ntds26):
    fit, times = jr.fit("phase-type-2", ntds26), np.geomspace(5e3, 1e6, 20)
    assert fit.intensity(times) == pytest.approx(0, abs=1e-9)
    assert fit.reliability(10, times) == pytest.approx(1, abs=1e-9)
