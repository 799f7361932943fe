import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxrel as jr

JM = "jelinski-moranda"
NAMED = {
    None: (32.0564, 0.006209, lambda i, t: 1 + 0 * i),
    "mean-gap": (33.2502, 0.004965, lambda i, t: t / i),
    "inverse-mean-gap": (31.0558, 0.007679, lambda i, t: i / t),
    "sqrt-index": (32.3541, 0.005994, lambda i, t: i**0.5),
    "inverse-sqrt-index": (32.7955, 0.005709, lambda i, t: i**-0.5),
    "index": (33.0854, 0.005511, lambda i, t: i),
    "inverse-index": (37.7379, 0.004010, lambda i, t: 1 / i),
    "time": (34.9912, 0.004175, lambda i, t: t),
    "inverse-time": (40.1833, 0.004112, lambda i, t: 1 / t),
    "optimal": (31.1081, 0.006899, None),
    "inverse-squared-residual": (38.5667, 0.004832, None),
}


def fitted(data, *arguments, **options):
    return jr.fit(JM, data, objective=jr.LeastSquares(*arguments, **options))


@pytest.mark.parametrize("weights", NAMED)
def test_the_known_estimates(weights, ntds26):
    params = fitted(ntds26, weights).params
    assert params["faults"] == pytest.approx(NAMED[weights][0], abs=1e-4)
    assert params["rate"] == pytest.approx(NAMED[weights][1], abs=5e-7)


@pytest.mark.parametrize(
    ("weights", "power", "gate"),
    [
        *((w, 1, None) for w in NAMED),
        *((w, 2, None) for w in list(NAMED)[1:9]),
        *((w, 1, 0.05) for w in list(NAMED)[9:]),
    ],
)
def test_no_dense_search_finds_a_lower_sum(weights, power, gate):
    series = [
        data
        for name in ("ntds", "musa-1", "musa-2", "musa-3")
        for data in jr.datasets.load(name).prefixes(3)
    ]
    fits = jr.fit_many(JM, series, objective=jr.LeastSquares(weights, power, gate=gate))
    assert all(status.ok for status in fits.status)
    first, residuals = (
        jr.fit_many(JM, series, objective=jr.LeastSquares()).residuals(),
        fits.residuals(),
    )
    for data, errors, plain in zip(series, residuals, first, strict=True):
        size, x = len(data), data.gaps
        i, plain = np.arange(1.0, size + 1), plain[:size]
        w = (
            NAMED[weights][2](i, data.times) ** power
            if NAMED[weights][2]
            else (x - plain if weights == "optimal" else plain) ** -2.0
        )
        if weights == "inverse-squared-residual":  # a zero residual takes the largest other weight
            w = np.minimum(w, w[np.abs(plain) > 1e-6 * x].max())
        if gate and (size < 8 or jr.goldfeld_quandt(plain).p_value >= gate):
            w = np.ones(size)
        shapes = 1 / (np.append(0, np.geomspace(1e-3, 1e9, 1500))[:, None] + size + 1 - i)
        least = (w * x * x).sum() - ((shapes @ (w * x)) ** 2 / (shapes**2 @ w)).max()
        assert (w * errors[:size] ** 2).sum() <= least + 1e-9 * (w * x * x).sum()


def test_weights_as_an_array_a_function_or_a_power(ntds26):
    expected = fitted(ntds26, "sqrt-index").params
    for objective in ((np.arange(1, 27) ** 0.5,), (lambda i, t: np.sqrt(i),), ("index", 0.5)):
        assert fitted(ntds26, *objective).params == pytest.approx(expected)


def test_iterated_optimal_weights_give_the_maximum_likelihood(ntds26):
    assert fitted(ntds26, "optimal", iterate=True).params["faults"] == pytest.approx(
        31.2159, abs=5e-5
    )


def test_the_gate(ntds26):
    errors = fitted(ntds26).residuals()
    ratio = (errors[-10:] ** 2).sum() / (errors[:10] ** 2).sum()
    assert jr.goldfeld_quandt(errors) == pytest.approx((ratio, 8, stats.f.sf(ratio, 8, 8)))
    gated = fitted(ntds26, "optimal", gate=0.05)
    assert gated.goldfeld_quandt == pytest.approx(jr.goldfeld_quandt(errors))
    assert gated.params["faults"] == pytest.approx(31.1081, abs=5e-5)
    assert fitted(ntds26, "optimal", gate=1e-9).params == fitted(ntds26).params
    assert (
        "needs 8 points" in fitted(jr.datasets.load("musa-2").head(7), "optimal", gate=0.05).message
    )
    with pytest.raises(jr.DataError, match="at least 8 points"):
        jr.goldfeld_quandt(errors[:7])


def test_the_sandwich_and_no_likelihood_answers(ntds26):
    fit, i = fitted(ntds26), np.arange(26)
    faults, rate = fit.params.values()
    mean = 1 / (rate * (faults - i))
    error, slopes = ntds26.gaps - mean, -mean * np.array([1 / (faults - i), 1 / rate + 0 * i])
    bends = slopes[:, None] * slopes / mean * (1 + np.eye(2))[..., None]
    bread = np.linalg.inv(slopes @ slopes.T - bends @ error)
    np.testing.assert_allclose(
        fit.cov(), bread @ (slopes * error**2 @ slopes.T) @ bread * 26 / 24, rtol=1e-6
    )
    assert np.isnan(fit.aic)
    assert "AIC" not in str(fit)
    with pytest.raises(jr.ModelError, match="maximum of the likelihood"):
        fit.confint(method="profile")


def test_cumulative_counts_against_scipy():
    data = jr.datasets.load("sys3-daily")
    best = optimize.least_squares(
        lambda p: data.cumulative + p[0] * np.expm1(-p[1] * data.times),
        [50, 0.02],
        xtol=1e-14,
        ftol=1e-14,
    ).x
    assert list(
        jr.fit("goel-okumoto", data, objective=jr.LeastSquares()).params.values()
    ) == pytest.approx(best, rel=1e-5)


def test_optimal_weights_on_counts_are_one_over_the_mean():
    data = jr.FailureCounts([9, 2, 4, 5], times=[1, 2, 4, 8])
    fit = jr.fit("poisson", data, objective=jr.LeastSquares("optimal"))
    assert fit.params["rate"] == pytest.approx(data.cumulative.sum() / data.times.sum())


def test_the_asymptotic_solution_predicts_the_mean_gap(ntds26):
    fit = jr.fit(JM, ntds26, objective=jr.LeastSquares(), fixed={"faults": np.inf})
    assert (fit.status, fit.next_gap().mean) == ("at-limit", pytest.approx(250 / 26))


def test_an_infinite_weight_takes_the_largest_finite_one():
    data = jr.FailureTimes.from_gaps([0, 2, 3, 5, 4, 9, 15])
    assert fitted(data, "inverse-time").params == pytest.approx(
        fitted(data, 1 / np.maximum(data.times, 2)).params
    )


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, -1], r"\[1\] is -1"),
        ([np.nan], "nan"),
        ([0, 0], "all zero"),
        ([1, 2], "2 weights for 26"),
        ("optimum", "'optimal'"),
    ],
)
def test_bad_weights(weights, words, ntds26):
    with pytest.raises(jr.JaxrelError, match=words):
        fitted(ntds26, weights)


@pytest.mark.parametrize(
    ("solver", "objective"),
    [(optax.lbfgs(), None), ("l-bfgs-b", None), ("levenberg-marquardt", jr.LeastSquares())],
)
def test_other_solvers_agree_with_newton_inside_and_on_both_edges(solver, objective, ntds26):
    series = [ntds26, jr.datasets.load("musa-1"), jr.FailureTimes.from_gaps([1, 2, 4, 30, 400])]
    theirs, ours = (jr.fit_many(JM, series, objective=objective, solver=s) for s in (solver, None))
    assert list(theirs.status) == list(ours.status) == ["converged", "at-limit", "at-bound"]
    np.testing.assert_allclose(theirs.params["faults"], ours.params["faults"], rtol=1e-5)


def test_a_solver_that_stops_short_is_not_believed(ntds26):
    fit = jr.fit(JM, ntds26, solver=optax.sgd(1e-16))
    assert fit.status == "not-converged"
    assert np.isnan(fit.aic)
    with pytest.raises(jr.ModelError, match="not-converged"):
        fit.intensity()


@jr.markov(scale=jr.Positive(), shape=jr.Positive(), growth=jr.Real(), clock="gap")
def weibull_gaps(t, i, scale, shape, growth):
    return (t / scale * jnp.exp(-growth * i)) ** shape


@pytest.mark.parametrize("model", ["littlewood-verrall", weibull_gaps])
def test_mean_gaps_say_nothing_of_the_spread(model, sys1):
    fit = jr.fit(model, sys1, objective=jr.LeastSquares())
    assert fit.status == "not-estimable"
    assert "only the mean gaps" in fit.message


@pytest.mark.parametrize("fixed", [{"shape": 3}, {"base": 10}, {"growth": 1}])
def test_with_one_parameter_fixed_littlewood_verrall_is_a_line_through_the_gaps(fixed):
    number = np.arange(1, 41)
    gaps = np.random.default_rng(0).gamma(4, 5 + number / 4)
    data = jr.FailureTimes.from_gaps(gaps)
    fit = jr.fit("littlewood-verrall", data, objective=jr.LeastSquares(), fixed=fixed)
    shape, base, growth = fit.params.values()
    assert np.array([growth, base]) / (shape - 1) == pytest.approx(
        np.polyfit(number, gaps, 1), 1e-5
    )
