"""A fit by the one kernel is the fit by the host."""

import functools

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.catalogue._standard import STANDARD, suited_to
from jaxrel.compute import _compile
from jaxrel.estimation import _multistart, _routes, _run

LOGS = ("sys1", "sys3", "sys6", "sys40", "ss1a")
USUAL = [("pareto", ""), ("jelinski-moranda", "-daily"), ("gamma", ""), ("lognormal", "-daily")]


def pytest_generate_tests(metafunc):
    if "suffix" in metafunc.fixturenames:
        every = [
            (name, suffix)
            for suffix in ("", "-daily")
            for name in suited_to(jr.datasets.load(f"sys1{suffix}"))
            if name in STANDARD and name != "poisson"
        ]
        metafunc.parametrize(
            ("model", "suffix"), every if metafunc.config.getoption("--whole") else USUAL
        )


@pytest.fixture
def on_host(monkeypatch, tmp_path):
    """Forget the routes taken so far, and list how many series each fit leaves to the host."""
    sizes, usual = [], _run._from_host
    monkeypatch.setenv("JAXREL_CACHE", str(tmp_path))
    monkeypatch.setattr(_routes, "is_at_hand", _compile.is_at_hand)
    monkeypatch.setattr(_routes, "_route", functools.cache(_routes.Route))
    monkeypatch.setattr(
        _run, "_from_host", lambda r, batch, *a: sizes.append(len(batch)) or usual(r, batch, *a)
    )
    return sizes


def assert_same(fits, expected):
    assert list(fits.status) == list(expected.status)
    np.testing.assert_allclose(fits.loglik, expected.loglik, atol=1e-7)
    for name, values in expected.params.items():
        np.testing.assert_allclose(fits.params[name], values, rtol=1e-4)


def test_both_routes_give_the_same_fits(model, suffix, on_host, monkeypatch):
    logs = [jr.datasets.load(name + suffix) for name in LOGS]
    logs = [log.head(len(log) * k // 5) for log in logs for k in range(1, 6)]
    odd = (
        [jr.FailureCounts([5, 0, 0]), jr.FailureCounts([0, 0])]
        if suffix
        else [[0, 1, 3], [2, 2, 2], [-1]]
    )
    logs += [*odd, jr.FailureTimes([], end=5)]
    expected = jr.fit_many(model, logs)
    monkeypatch.setattr(_routes, "_COMPILING", -1)
    jr.fit_many(model, logs)
    assert_same(jr.fit_many(model, logs), expected)
    assert on_host[0] == len(logs) > 2 * on_host[-1]
    # A large job has more lanes, a sketch and a pilot.
    monkeypatch.setitem(_multistart.LARGE, int(bool(suffix)), 0)
    long = [row for row, log in enumerate(logs[:25]) if 48 <= len(log) <= 256] * 40
    assert_same(jr.fit_many(model, [logs[row] for row in long]), expected[long])


def test_single_fits_by_the_kernel_keep_six_digits(on_host, monkeypatch):
    logs = [jr.datasets.load(name) for name in ("sys1", "musa-1", "ss2", "sys27", "ntds")]
    usual = jr.fit_many("pareto", logs)
    monkeypatch.setattr(_routes, "_COMPILING", -1)
    jr.fit("pareto", logs[0])
    for log, expected in zip(logs, usual, strict=True):
        fit = jr.fit("pareto", log)
        assert (fit.status, fit.params) == (
            expected.status,
            pytest.approx(expected.params, rel=1e-6),
        )
    assert len(on_host) < 2 + len(logs)


def test_a_loop_gets_the_kernel_and_the_next_process_starts_with_it(sys1, on_host, monkeypatch):
    monkeypatch.setattr(_routes, "_IN_A_LOOP", 0)
    fits = [jr.fit("rayleigh", sys1) for _ in range(40)]
    assert len(on_host) == 31
    _routes._route.cache_clear()
    assert jr.fit("rayleigh", sys1).params == pytest.approx(fits[0].params, rel=1e-7)
    assert len(on_host) == 31


def test_quadrature_is_not_trusted_on_a_sharp_peak(on_host, monkeypatch):
    monkeypatch.setattr(_routes, "_COMPILING", -1)
    counts, ends = np.array([0, 3, 200, 4, 0]), np.array([1.0, 30, 60, 61, 90])
    for _ in range(2):
        fit = jr.fit("lognormal", jr.FailureCounts(counts, ends))
    faults, location, scale = fit.params.values()
    means = faults * np.diff(stats.norm.cdf(np.log(ends), location, scale), prepend=0)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-8)
    assert on_host == [1, 1]


def test_sufficient_statistics_keep_their_digits_on_a_tight_cluster():
    times = 1e6 + np.linspace(-1, 1, 50)
    params = {"faults": 50, "location": 1e6, "scale": 0.5}
    exact = (np.log(50) + stats.norm.logpdf(times, 1e6, 0.5)).sum() - 50
    assert jr.loglik("truncated-normal", params, jr.FailureTimes(times, 3e6)) == pytest.approx(
        exact, abs=1e-7
    )


def test_an_xla_without_our_options_only_loses_speed(on_host, monkeypatch):
    monkeypatch.setitem(_compile._OPTIONS, True, [{"xla_no_such_option": True}])
    monkeypatch.setattr(_routes, "_COMPILING", -1)
    data = jr.FailureTimes([1, 2, 4, 7], end=20)
    first, second = (jr.fit("cox-lewis", data) for _ in range(2))
    assert (on_host, second.params) == ([1], pytest.approx(first.params, rel=1e-7))
