import datetime
import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr

FEW = ["jelinski-moranda", "goel-okumoto", "poisson"]


@pytest.mark.parametrize("name", ["ntds", "sys1", "ss2", "sys4", "sys4-daily"])
def test_a_report_has_no_nan_and_nothing_absurd(name):
    data = jr.datasets.load(name)
    report = jr.assess(
        data, models=FEW, mission=data.end / 100, target=data.failures / data.end / 10
    )
    text = str(report)
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"\bnan\b|e\+\d\d", text)
    assert ("do not tell" in text) >= (name == "ss2") == ("remaining_faults" not in report.answers)
    for estimate, low, high in report.answers.values():
        assert 0 <= low <= estimate <= high
    json.dumps(report.to_dict(), allow_nan=False)


def declining(seed, faults=300, found=0.97):
    times = np.sort(np.random.default_rng(seed).exponential(100, faults))
    end = -100 * np.log1p(-found)
    return jr.FailureTimes(times[times <= end], end)


def test_the_answers_are_the_outlooks(sys1):
    report, outlook = (
        jr.assess(sys1, horizon=9000, mission=500, target=1e-4, models=FEW),
        jr.forecast(sys1),
    )
    assert report.answers["failures_in_horizon"] == outlook.failures(9000).interval()
    assert report.answers["intensity"] == outlook.intensity().interval()
    assert report.answers["reliability"] == outlook.reliability(500, level=0.95)
    assert report.answers["time_to_target"] == outlook.time_to_intensity(1e-4).interval()
    assert "9,000 seconds" in str(report)
    assert "units of time" not in str(report)
    assert f"{outlook.track_record(9000).held} of 20" in str(report)


@pytest.mark.parametrize(
    ("data", "between"),
    [
        (jr.datasets.load("sys1-daily"), (55, 85)),
        (jr.FailureCounts([4, 11, 25, 38, 41, 30, 19, 9, 4]), (4, 5)),
        (jr.FailureCounts([1, 5, 20, 40, 18, 6, 1]), (3, 4)),
        (jr.FailureTimes(stats.norm(60, 15).ppf(np.linspace(0.01, 0.99, 90)), 100), (55, 65)),
    ],
)
def test_a_rate_that_rose_and_fell_is_said_to_have_peaked(data, between):
    report = jr.assess(data, models=FEW)
    assert "peaked at about" in report.verdict[0]
    assert "no growth" not in str(report)
    assert between[0] <= report.comparison.trend.peak <= between[1]


def test_a_steady_rate_seldom_has_a_peak_or_a_burst():
    random = np.random.default_rng(0)
    trends = [jr.trend(jr.FailureTimes(np.sort(random.random(80)))) for _ in range(400)]
    assert sum(trend.peak is not None or trend.burst is not None for trend in trends) <= 6


def test_faults_have_an_upper_limit_only_when_few_can_be_left(sys1):
    for data in (jr.FailureTimes([1, 2], end=40), sys1, declining(0, found=0.6)):
        assert jr.assess(data, models=FEW).answers["remaining_faults"].high == np.inf
    dated = declining(1, found=0.995)
    dated.start_date = datetime.datetime(2020, 1, 1)
    for dated.one_release in (False, True):
        limit = jr.assess(dated, models=FEW).answers["remaining_faults"].high
        assert np.isfinite(limit) == dated.one_release
    logs = [declining(seed) for seed in range(9)]
    limits = np.array([jr.assess(log, models=FEW).answers["remaining_faults"].high for log in logs])
    assert np.isfinite(limits).sum() >= 6
    assert (limits >= [300 - log.failures for log in logs]).all()


@pytest.mark.parametrize(
    "data", [jr.FailureTimes([], end=100), jr.FailureCounts([0, 0], [40, 100])]
)
def test_a_test_without_a_failure_gets_the_classical_limit(data):
    assert jr.fit("goel-okumoto", data).status == "not-estimable"
    report = jr.assess(data, target=0.031, models=FEW)
    assert report.verdict[0] == "There has been no failure in 100 units of time."
    assert report.answers["intensity"].high == pytest.approx(stats.chi2.ppf(0.975, 2) / 200)
    assert (report.target_met, jr.assess(data, target=0.029, models=FEW).target_met) == (
        True,
        False,
    )
    assert "<img" in report.to_html()


@pytest.mark.parametrize("seed", range(3))
def test_a_fresh_burst_closes_the_gate(seed):
    quiet = declining(seed, found=0.995)
    burst = jr.FailureTimes(np.append(quiet.times, quiet.end + np.arange(1, 7)), quiet.end + 6.5)
    before, after = (jr.assess(data, target=0.15, models=FEW) for data in (quiet, burst))
    assert (before.target_met, after.target_met) == (True, False)
    assert "fresh burst" in after.verdict[0]


def test_covariates_that_matter_are_named():
    hours, noise = np.random.default_rng(0).uniform(0, 2, (2, 25))
    counts = np.round(np.diff(-900 * np.exp(-np.cumsum(np.append(0, 0.02 * np.exp(hours))))))
    report = jr.assess(
        jr.FailureCounts(counts, covariates={"x": hours, "y": noise}), models=["poisson"]
    )
    assert "matter, by AIC: x (more faults found). Those that add nothing: y." in report.verdict[-1]


def test_each_plot_draws_its_numbers(ntds26):
    fit, tested = jr.fit(FEW[0], ntds26), jr.backtest(FEW[1:], ntds26)
    fits = jr.fit_many(FEW[0], ntds26.prefixes(20))
    cases = [
        (jr.plot.failures, [fit], 26), (jr.plot.intensity, [fit], fit.intensity(312.5)),
        (jr.plot.trend, [ntds26], jr.trend(ntds26).laplace), (jr.plot.medians, [tested], 1),
        (jr.plot.profile, [fit, "rate"], -(2.807034**2) / 2), (jr.plot.u_plot, [tested], 1), (jr.plot.y_plot, [tested], 1),
        (jr.plot.prequential_ratio, [tested], tested.log_ratio("poisson", FEW[1])[-1]),
        (jr.plot.estimates, [fits], 31.2159), (jr.plot.diagnostics, [jr.fit("rank", ntds26)], jr.fit("rank", ntds26).diagnostics().external[26]),
    ]  # fmt: skip
    for plot, arguments, last in cases:
        ax = Figure().subplots()
        assert plot(*arguments, ax=ax) is ax
        assert np.asarray(ax.lines[0].get_ydata())[-1] == pytest.approx(last, rel=1e-5)
