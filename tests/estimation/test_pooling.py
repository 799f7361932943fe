import pickle

import numpy as np
import pytest
from kinds import terms
from scipy import optimize, special, stats

import jaxrel as jr

FAILURES, ENDS = np.array([0, 3, 25, 9, 40, 2]), np.array([4.0, 10, 8, 12, 9, 3])
SERIES = [
    jr.FailureTimes(end * np.arange(1, n + 1) / (n + 1), end)
    for n, end in zip(FAILURES, ENDS, strict=True)
]
SCORES = np.linspace(-10, 10, 4001)[:, None]


def marginal(means, spread):
    """Of lognormal rates, by the trapezoid rule."""
    logs = means + spread * SCORES
    terms = FAILURES * logs - ENDS * np.exp(logs) + stats.norm.logpdf(SCORES)
    return (special.logsumexp(terms, axis=0) + np.log(0.005)).sum()


def test_lognormal_rates_against_plain_integration(tmp_path):
    best = optimize.minimize(lambda x: -marginal(*x), [0, 1], tol=1e-8)
    joint = jr.fit_joint("poisson", SERIES, varying=["rate"])
    assert list(joint.params) == ["log_rate_mean", "log_rate_spread"]
    assert list(joint.params.values()) == pytest.approx(best.x, abs=1e-4)
    assert joint.aic == pytest.approx(2 * best.fun + 4, abs=1e-5)
    logs = np.log(joint.fits.params["rate"])
    assert FAILURES - ENDS * np.exp(logs) == pytest.approx(
        (logs - best.x[0]) / best.x[1] ** 2, abs=1e-3
    )
    for spread in joint.confint()["log_rate_spread"]:
        profile = optimize.minimize_scalar(lambda mean, s=spread: -marginal(mean, s), (-1, 1))
        assert profile.fun - best.fun == pytest.approx(1.9207, abs=2e-3)
    joint.save(tmp_path / "joint.json")
    for again in (jr.load(tmp_path / "joint.json"), pickle.loads(pickle.dumps(joint))):
        assert str(again) == str(joint)
        np.testing.assert_array_equal(again.fits.confint()["rate"], joint.fits.confint()["rate"])


def test_metrics_move_the_mean():
    load = np.array([1.0, 2, 5, 1, 4, 3])
    best = optimize.minimize(lambda x: -marginal(x[0] + x[1] * load, x[2]), [0, 0, 1], tol=1e-8)
    joint = jr.fit_joint("poisson", SERIES, varying=["rate"], metrics={"load": load})
    assert list(joint.params.values()) == pytest.approx([*best.x[:2], abs(best.x[2])], abs=1e-3)


def test_series_that_are_alike_have_no_spread():
    joint = jr.fit_joint("poisson", [SERIES[2]] * 3, varying=["rate"])
    assert (joint.status, joint.params["log_rate_spread"]) == ("at-bound", 0)
    assert joint.fits.params["rate"] == pytest.approx(25 / 8, rel=1e-5)


def test_two_effects_against_a_value_from_scipy():
    """The exact marginal likelihood and its maximum were computed apart from jaxrel."""
    series = [jr.datasets.load(name) for name in ("sys1", "sys2", "sys3", "sys4", "sys6")]
    joint = jr.fit_joint("goel-okumoto", series, varying=["faults", "rate"])
    assert joint.loglik == pytest.approx(-2506.463669, abs=2e-3)


@pytest.mark.parametrize(
    ("model", "size", "options", "words"),
    [
        ("poisson", 2, {}, "at least 3"),
        ("poisson", 6, {"shared": ["rate"]}, "both shared and varying"),
        ("jelinski-moranda", 6, {}, "counts its faults"),
    ],
)
def test_what_cannot_be_pooled_is_refused(model, size, options, words):
    with pytest.raises(jr.JaxrelError, match=words):
        jr.fit_joint(model, SERIES[-size:], varying=["rate"], **options)


def test_a_bare_likelihood_is_pooled_as_the_built_in_model_is():
    logs = [jr.FailureTimes(np.arange(1, n + 1) ** 2 / n**2, end=1.2) for n in (5, 12, 30)]
    own, built_in = (
        jr.fit_joint(model, logs, varying=["faults"], shared=["rate"]) for model in (terms, "go")
    )
    assert own.params == pytest.approx(built_in.params, rel=1e-4)
