import jax.numpy as jnp
import numpy as np
import pytest
from kinds import P, equation, intensity
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.estimation import _pilot


def test_goel_okumoto_as_an_equation_is_the_built_in_model(tmp_path):
    data = jr.datasets.load("sys1")
    own, built_in = jr.fit(equation, data), jr.fit("goel-okumoto", data)
    assert (own.status, own.loglik) == ("converged", pytest.approx(built_in.loglik, abs=1e-4))
    assert own.params == pytest.approx(built_in.params, rel=1e-5)
    for name, limits in built_in.confint().items():
        assert own.confint()[name] == pytest.approx(limits, rel=1e-4)
    own.save(tmp_path / "fit.json")
    answers = [
        fit.remaining_faults(level=0.9)
        for fit in (jr.load(tmp_path / "fit.json", equation), built_in)
    ]
    assert answers[0] == pytest.approx(answers[1], rel=1e-4)


def test_a_pole_at_zero_is_integrated(sys1):
    shape = sys1.failures / np.log(sys1.end / sys1.times).sum()
    fit = jr.fit(intensity, sys1)
    assert fit.params == pytest.approx(
        {"level": sys1.failures / sys1.end**shape, "shape": shape}, 1e-5
    )
    assert fit.mean_value(3 * sys1.end) == pytest.approx(sys1.failures * 3**shape)


def test_penalised_steps_against_scipy(ntds26, tmp_path):
    knots = np.array([60.0, 120.0, 180.0])
    counts, lengths = np.bincount(np.searchsorted(knots, ntds26.times)), np.diff([0, *knots, 250])
    bends = np.diff(np.eye(4), 2, axis=0)

    @jr.nhpp(returns="intensity", breaks=knots, logs=jr.Real(size=4))
    def steps(t, logs):
        return jnp.exp(logs[jnp.searchsorted(knots, t)])

    def loglik(logs):
        return counts @ logs - lengths @ np.exp(logs)

    smooth = jr.Likelihood(penalty=lambda p: 3 * ((bends @ p["logs"]) ** 2).sum())
    best = optimize.minimize(
        lambda x: 3 * ((bends @ x) ** 2).sum() - loglik(x), np.zeros(4), tol=1e-9
    ).x
    information = np.diag(lengths * np.exp(best))
    covariance = np.linalg.inv(information + 6 * bends.T @ bends)
    fit = jr.fit(steps, ntds26, objective=smooth)
    assert fit.params["logs"] == pytest.approx(best, rel=1e-5)
    assert fit.loglik == pytest.approx(loglik(best), abs=1e-5)
    assert fit.stderr()["logs"] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-4)
    assert fit.aic / 2 + fit.loglik == pytest.approx(np.trace(covariance @ information), rel=1e-4)
    fit.save(path := tmp_path / "fit.json")
    assert jr.load(path, steps, smooth).aic == fit.aic
    with pytest.raises(jr.ModelError, match="pass the same objective"):
        jr.load(path, steps)


@pytest.mark.parametrize(("rival", "searched"), [(0.0, [16]), (1.0, [16, 48])])
def test_a_large_batch_starts_from_a_pilot_unless_that_shows_rival_optima(
    rival, searched, monkeypatch
):
    """The search is given made-up rivals, a little worse than each best."""
    wide, ends_of_many, best_of_many = [], _pilot.ends_of_many, _pilot.best_of_many

    def with_rivals(problem, chunk, which, *rest):
        wide.append(len(which))
        ends = ends_of_many(problem, chunk, which, *rest)
        ends.value[-len(which) :] += rival
        return ends

    monkeypatch.setattr(_pilot, "ends_of_many", with_rivals)
    monkeypatch.setattr(
        _pilot, "best_of_many", lambda *a: wide.append(len(a[2])) or best_of_many(*a)
    )
    times = np.sort(np.random.default_rng(0).random((64, 30)) ** 2)
    fits = jr.fit_many(intensity, [jr.FailureTimes(own, 1) for own in times])
    assert fits.params["shape"] == pytest.approx(-1 / np.log(times).mean(axis=1), rel=1e-4)
    assert wide == searched


def test_an_intensity_that_is_negative_is_refused(ntds26):
    with pytest.raises(jr.ModelError, match="intensity that is negative"):
        jr.fit(jr.nhpp(returns="intensity", a=P)(lambda t, a: -a * t), ntds26)


def test_an_intensity_that_cannot_be_integrated_is_never_converged(ntds26):
    fit = jr.fit(
        jr.nhpp(returns="intensity", a=P)(lambda t, a: a * (1.1 + jnp.sin(50 * t))), ntds26
    )
    assert fit.status == "not-converged" and "cannot be integrated accurately" in fit.message


def test_a_keyword_whose_value_is_a_domain_is_a_parameter():
    assert list(jr.nhpp(returns="intensity", breaks=P)(lambda t, breaks: breaks).domains) == [
        "breaks"
    ]
    model = jr.markov(initial=P, after=P)(lambda t, i, initial, after: initial * after**i * t)
    assert list(model.domains) == ["initial", "after"]


def test_a_fast_oscillation_is_followed_outside_a_fit_too():
    @jr.nhpp(returns="intensity", level=P)
    def weekly(t, level):
        return level * (1 + 0.7 * jnp.sin(2 * jnp.pi * t / 7))

    days = np.arange(701.0)
    means = np.diff(10 * (days - 0.7 * 7 / (2 * np.pi) * np.cos(2 * np.pi * days / 7)))
    logs = jr.simulate(weekly, {"level": 10}, times=days[1:], size=20, seed=0)
    counts = np.array([log.counts for log in logs])
    by_weekday = counts[:, 350:].reshape(-1, 7).mean(axis=0)
    assert by_weekday == pytest.approx(means[:7], abs=0.5)  # four standard errors
    exact = stats.poisson.logpmf(counts[0], means).sum()
    assert jr.loglik(weekly, {"level": 10}, logs[0]) == pytest.approx(exact, abs=1e-6)
    with pytest.raises(jr.ModelError, match="cannot be integrated accurately"):
        jr.loglik(weekly, {"level": 1}, jr.FailureTimes([1, 2], end=1e5))


def test_an_equation_that_is_stiff_at_every_start():
    @jr.nhpp(returns="intensity", faults=P)
    def lagged(t, m, faults):
        return 10 * (faults * (1 - jnp.exp(-t / 40)) - m)

    found = 1 - 10 / (10 - 1 / 40) * np.exp(-100 / 40)
    fit = jr.fit(lagged, jr.FailureTimes([5, 9, 20, 31, 50], end=100))
    assert (fit.status, fit.params["faults"]) == ("converged", pytest.approx(5 / found, rel=1e-4))


def test_an_intensity_may_not_turn_negative_just_before_the_end():
    line = jr.nhpp(returns="intensity", a=P, b=P)(lambda t, a, b: a - b * t)
    fit = jr.fit(line, jr.FailureCounts([30, 20, 10, 3], times=[1, 2, 3, 6]))
    assert fit.params == pytest.approx(
        {"a": 21, "b": 3.5}, rel=1e-3
    )  # 63 failures, and 0 at time 6
