import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.experimental.ode import odeint
from kinds import P, terms

import jaxrel as jr
from jaxrel.cli._main import main


@pytest.mark.parametrize("name", ["sys3", "sys3-daily"])
def test_goel_okumoto_as_terms_is_the_built_in_model(name):
    data = jr.datasets.load(name)
    own, built_in = jr.fit(terms, data), jr.fit("goel-okumoto", data)
    assert (own.status, own.aic) == ("converged", pytest.approx(built_in.aic, abs=1e-7))
    assert own.params == pytest.approx(built_in.params, rel=1e-6)
    assert own.stderr() == pytest.approx(built_in.stderr(), rel=1e-5)
    for parameter, limits in built_in.confint().items():
        assert own.confint()[parameter] == pytest.approx(limits, rel=1e-5)


def test_terms_are_batched_held_saved_and_differentiated(tmp_path):
    data = jr.datasets.load("sys3")
    fits = jr.fit_many(terms, {"sound": data, "bad": [3, -1]}, fixed={"rate": 1e-4})
    assert list(fits.status) == ["converged", "not-estimable"]
    share = -np.expm1(-1e-4 * data.end)
    assert fits["sound"].params["faults"] == pytest.approx(data.failures / share)
    fits.save(tmp_path / "fits.json")
    for again in (jr.load(tmp_path / "fits.json", terms), pickle.loads(pickle.dumps(fits))):
        assert again.to_frame().equals(fits.to_frame())
    slope = jax.grad(lambda faults: jr.loglik(terms, {"faults": faults, "rate": 1e-4}, data))(30.0)
    assert slope == pytest.approx(data.failures / 30 - share, rel=1e-5)
    with pytest.raises(jr.ModelError, match=r"no forecasts.*jaxrel\.nhpp"):
        fits.intensity()
    with pytest.raises(jr.ModelError, match="no histories to simulate"):
        jr.simulate(terms, {"faults": 9, "rate": 1}, end=1)


def test_the_command_line_takes_terms(capsys):
    assert (
        main(
            [
                "fit",
                "sys3",
                "--model",
                f"{terms._spec.function.__code__.co_filename}:terms",
                "--json",
            ]
        )
        == 0
    )
    expected = jr.fit("goel-okumoto", jr.datasets.load("sys3")).params
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected, rel=1e-6)


def test_closing_dates_reach_the_terms():
    @jr.model(pace=P)
    def fixing(rows, pace):
        waits = jnp.where(rows.failed, jnp.minimum(rows.closed, rows.end) - rows.stop, 0.0)
        return (rows.closed <= rows.end) * jnp.log(pace) - pace * waits

    days = pd.DataFrame({"created": [7, 1, 4, 12], "resolved": [9, 11, np.nan, 15]})
    export = days.apply(pd.to_timedelta, unit="D") + pd.Timestamp("2024-03-01 12:00")
    fit = jr.fit(fixing, jr.read(export, start="2024-03-01", end="2024-03-20"))
    assert fit.params["pace"] == pytest.approx(3 / (2 + 10 + 15.5 + 3))


def test_a_loss_has_sandwich_errors_and_no_aic():
    data = jr.datasets.load("sys3-daily")
    fit = jr.fit(
        jr.model(returns="loss", mean=P)(lambda rows, mean: (rows.counts - mean) ** 2), data
    )
    assert fit.params["mean"] == pytest.approx(data.counts.mean())
    assert fit.stderr()["mean"] == pytest.approx(data.counts.std(ddof=1) / len(data) ** 0.5)
    assert np.isnan([fit.aic, fit.loglik]).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rows, a: (a * rows.stop).sum(), r"one term for each row.*shape \(\)"),
        (lambda rows, a: (a * rows.stop, rows.start), "one term for each row.*a tuple"),
        (lambda rows, a: a * rows.stop / rows.stop.mean(), "padding.*rows.valid"),
        (lambda rows, a: a * rows.covariates["hours"], "'hours'.*no such covariate"),
        (lambda rows, a: rows.stop * odeint(lambda m, t: -a * m, 1.0, rows.stop[:2])[1], "forward"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(function, words, ntds26):
    with pytest.raises(jr.ModelError, match=words):
        jr.fit(jr.model(a=P)(function), ntds26)


@pytest.mark.parametrize(
    ("function", "status", "words"),
    [
        (
            lambda rows, a: jnp.log(-a - rows.stop),
            "not-estimable",
            "NaN or infinite at every start",
        ),
        (lambda rows, a: jnp.log(a) + 0 * rows.stop, "not-converged", "may be unbounded"),
    ],
)
def test_a_likelihood_without_a_maximum_says_why(function, status, words, ntds26):
    fit = jr.fit(jr.model(a=P)(function), ntds26)
    assert fit.status == status and words in fit.message


@pytest.mark.parametrize(
    "fit",
    [
        lambda x, data: jr.fit("poisson", jr.FailureTimes(x * data.times)),
        lambda x, data: jr.fit_many("poisson", [jr.FailureCounts(x * jnp.ones(3))]),
        lambda x, data: jr.fit("poisson", data, fixed={"rate": x}),
        lambda x, data: jr.fit("poisson", data, start={"rate": x}),
        lambda x, data: jr.fit(jr.model(a=P)(lambda rows, a: x * a * rows.stop), data),
        lambda x, data: jr.fit(
            "poisson", data, objective=jr.Likelihood(penalty=lambda p: x * p["rate"])
        ),
    ],
)
def test_a_fit_under_a_transformation_says_what_to_use(fit, ntds26):
    for transformation in (jax.jit, jax.grad):
        with pytest.raises(jr.JaxrelError, match=r"on the host.*jaxrel\.loglik"):
            transformation(lambda x: fit(x, ntds26).loglik)(1.0)


def test_a_covariate_may_be_used_row_by_row():
    @jr.model(rate=P)
    def hourly(rows, rate):
        return jax.scipy.stats.poisson.logpmf(rows.counts, rate * rows.covariates["hours"])

    data = jr.FailureCounts([4, 6, 2, 8], covariates={"hours": [2, 3, 1, 4]})
    assert jr.fit(hourly, data).params["rate"] == pytest.approx(2)


def test_a_formula_whose_derivative_is_lost_gives_no_answer():
    @jr.nhpp(returns="mean", a=P, b=P)
    def lost(t, a, b):
        return a * (1 - jnp.exp(-jax.lax.stop_gradient(b) * t))

    data = jr.datasets.load("sys3-daily")
    fit = jr.fit(lost, data)
    assert not fit.status.ok and "derivative by b" in fit.message
    with pytest.raises(jr.ModelError, match="derivative by b"):
        jr.fit_joint(lost, [data, data], shared=["b"])
