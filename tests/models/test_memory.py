import numpy as np
import pytest
from kinds import state
from scipy import optimize, stats

import jaxrel as jr


def hawkes_loglik(params, data):
    faults, rate, branching, decay = params
    lags = data.times[:, None] - data.times
    excitement = np.where(lags > 0, np.exp(-decay * np.abs(lags)), 0.0).sum(axis=1)
    hazards = faults * rate * np.exp(-rate * data.times) + branching * decay * excitement
    bred = -np.expm1(-decay * (data.end - data.times)).sum()
    return np.log(hazards).sum() + faults * np.expm1(-rate * data.end) - branching * bred


def hawkes_mean(params, data, wait):
    """The expected intensity solves a linear equation, whose integral this is."""
    faults, rate, branching, decay = params
    found = faults * rate * np.exp(-rate * data.end)
    excited = branching * decay * np.exp(-decay * (data.end - data.times)).sum()
    net = decay * (1 - branching)
    forced = branching * decay * found / (net - rate)
    slowly, quickly = (-np.expm1(-pace * wait) / pace for pace in (rate, net))
    return (found + forced) * slowly + (excited - forced) * quickly


def test_hawkes_against_closed_forms_and_scipys_profile():
    data, wait = jr.datasets.load("sys6"), 2000.0
    fit = jr.fit("hawkes", data)
    best = np.log(list(fit.params.values()))

    def loss(x):
        return -hawkes_loglik(np.exp(x), data)

    polished = optimize.minimize(loss, best + 0.1)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(-polished.fun, abs=1e-6))

    def log_mean(x):
        return np.log(hawkes_mean(np.exp(x), data, wait))

    inside = {"type": "ineq", "fun": lambda x: polished.fun + 0.5 - loss(x)}
    near = optimize.Bounds(*best + np.outer([-1, 1], [1, 1, 0.5, 1]))
    ends = [
        optimize.minimize(lambda x, s=s: s * log_mean(x), best, constraints=inside, bounds=near).x
        for s in (1, -1)
    ]
    level = 2 * stats.norm.cdf(1) - 1
    expected = np.exp([log_mean(x) for x in (best, *ends)])
    assert fit.expected_failures(wait, level=level) == pytest.approx(expected, rel=0.04)
    slope = optimize.approx_fprime(best, log_mean)
    hessian = optimize.approx_fprime(best, lambda x: optimize.approx_fprime(x, loss, 1e-4), 1e-4)
    factor = np.exp((slope @ np.linalg.solve(hessian, slope)) ** 0.5)
    wald = fit.expected_failures(wait, level=level, method="wald")
    assert wald == pytest.approx(expected[0] * factor ** np.array([0, -1, 1]), rel=0.05)


@pytest.mark.parametrize(("name", "kept"), [("kijima-1", 1.0), ("kijima-2", 0.3)])
def test_kijimas_likelihoods(name, kept, ntds26):
    age, expected = 0.0, 0.0
    for gap in np.diff(ntds26.times, prepend=0):
        law = stats.weibull_min(1.4, scale=20)
        expected += law.logpdf(age + gap) - law.logsf(age)
        age = kept * age + 0.3 * gap
    assert jr.loglik(name, {"shape": 1.4, "scale": 20, "q": 0.3}, ntds26) == pytest.approx(expected)


def test_a_state_that_is_the_age_gives_a_power_law(ntds26):
    shape = 26 / np.log(250 / ntds26.times).sum()
    fit = jr.fit(state, ntds26)
    assert fit.params == pytest.approx({"shape": shape, "scale": 250 / 26 ** (1 / shape)})
    # The next failure needs no simulation, so its limits are exact.
    exact = jr.fit("power-law", ntds26).intensity(level=0.9)
    assert fit.intensity(level=0.9) == pytest.approx(exact, rel=1e-5)
    now = 26 * shape / 250
    with pytest.warns(UserWarning, match="more failures ahead"):
        waits = fit.time_to_intensity([2 * now, now * 3 ** (shape - 1), now / 1000])
    assert waits == pytest.approx([0, 500, np.nan], rel=0.01, nan_ok=True)
    drawn = jr.simulate(state, fit.params, end=250, size=400, seed=0).failures
    assert drawn.mean() == pytest.approx(26, abs=3 * (26 / 400) ** 0.5)


def test_a_tie_leaves_no_maximum(sys1):
    fit = jr.fit("hawkes", sys1)
    assert fit.status == "not-estimable" and "at one instant" in fit.message
