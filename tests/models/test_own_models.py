import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special

import jaxrel as jr
from jaxrel.models._special import log_gamma_tail


@jr.nhpp(shape=jr.Positive(), scale=jr.Positive(unit="time"))
def my_weibull(t, shape, scale):
    return -jnp.expm1(-((t / scale) ** shape))


def test_a_share_needs_no_starts_and_finds_its_limits():
    series = [jr.datasets.load(name) for name in ("sys1", "ss2", "ss1b", "sys5", "musa-1", "sys27")]
    mine, built_in = jr.fit_many(my_weibull, series), jr.fit_many("weibull", series)
    assert "at-limit" in list(mine.status)
    assert list(mine.status) == list(built_in.status)
    np.testing.assert_allclose(mine.loglik, built_in.loglik, atol=1e-6, rtol=0)
    np.testing.assert_allclose(mine.confint()["faults"], built_in.confint()["faults"], rtol=1e-4)
    assert pickle.loads(pickle.dumps(mine)).model == my_weibull


def test_a_hazard_with_no_hints_at_all(ntds26):
    @jr.markov(total=jr.Faults(), speed=jr.Positive())
    def mine(t, i, total, speed):
        return speed * (total - i) * t

    fit = jr.fit(mine, jr.FailureTimes(ntds26.times * 1e7))
    assert fit.params == pytest.approx({"total": 31.2159, "speed": 0.006849e-7}, rel=1e-4)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda t, rate: jnp.exp(-rate * t), "not increasing"),
        (lambda t, rate: jnp.sqrt(-rate - t), "NaN"),
        (lambda t, rate: 1 - np.exp(-rate * t), "cannot be traced"),
        (lambda t, rate: 3 * rate * t, "exceeds 1"),
        (lambda t, rate: jax.nn.sigmoid(rate * t), "at time 0"),
    ],
)
def test_a_broken_model_says_how(function, words, ntds26):
    with pytest.raises(jr.ModelError, match=words):
        jr.fit(jr.nhpp(rate=jr.Positive(unit="1/time"))(function), ntds26)


def test_parameters_that_cannot_be_told_apart(ntds26):
    model = jr.nhpp(a=jr.Positive(unit="1/time"), b=jr.Positive())(
        lambda t, a, b: -jnp.expm1(-a * b * t)
    )
    assert jr.fit(model, ntds26).status == "not-estimable"


def test_the_incomplete_gamma_function():
    shape, ratio = (
        v.ravel() for v in np.meshgrid(np.geomspace(0.02, 2000, 15), np.geomspace(0.6, 1.7, 9))
    )
    x = np.concatenate([(shape + 1) * ratio, np.minimum(shape, 20) / 100])
    shape = np.tile(shape, 2)[: len(x)]
    with jax.enable_x64(True):
        value, upper = jax.device_get(jax.jit(log_gamma_tail)(shape, np.log(x)))
    share = np.where(upper, special.gammaincc(shape, x), special.gammainc(shape, x))
    kept = share > 1e-300
    np.testing.assert_allclose(
        (value - special.gammaln(shape))[kept], np.log(share[kept]), atol=1e-9
    )


def test_a_far_tail_at_sixty_digits():
    data = jr.datasets.load("ss1c")
    fit = jr.fit("frechet", data)
    faults, location, scale = map(mpmath.mpf, fit.params.values())
    with mpmath.workdps(60):
        scores = [(mpmath.log(t) - location) / scale for t in (*data.times, data.end)]
        events = sum(
            mpmath.log(faults / (scale * t)) - z - mpmath.exp(-z)
            for t, z in zip(data.times, scores, strict=False)
        )
        assert fit.loglik == pytest.approx(
            float(events - faults * mpmath.exp(-mpmath.exp(-scores[-1]))), abs=1e-7
        )
