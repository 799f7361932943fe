import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr
from jaxrel.data._histories import flat_of
from jaxrel.forecasting._distributions import Wait

CHANCES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


@pytest.fixture
def bugs():
    days = np.sort(np.random.default_rng(0).exponential(40, 90))
    created = pd.Timestamp("2024-01-01") + pd.to_timedelta(days[days < 91], unit="D")
    return jr.read(pd.DataFrame({"created": created}), start="2024-01-01", end="2024-03-31")


def loss(quantiles, came):
    error = np.log1p(came)[:, None] - np.log1p(quantiles)
    return np.maximum(CHANCES * error, (CHANCES - 1) * error).mean()


def test_intervals_hold_on_real_logs_and_beat_the_last_window():
    quantiles, naive, came = [], [], []
    for name in (n.removesuffix("-daily") for n in jr.datasets.names() if "daily" in n):
        data = jr.datasets.load(name)
        for cut in data.end * np.linspace(0.3, 0.8, 6):
            before, seen, after = np.searchsorted(data.times, cut * np.array([0.75, 1, 1.25]))
            outlook = jr.forecast(jr.FailureTimes(data.times[:seen], cut))
            quantiles.append(outlook.failures(cut / 4).quantile(CHANCES))
            naive.append(stats.nbinom.ppf(CHANCES, 3, 3 / (3.5 + seen - before)))
            came.append(after - seen)
    quantiles, came = np.array(quantiles), np.array(came)
    assert np.mean((quantiles[:, 0] <= came) & (came <= quantiles[:, -1])) >= 0.92
    assert loss(quantiles, came) < 0.95 * loss(np.array(naive), came)


def unlike_any_learned(kind, random):
    """A daily rate over 730 days. The priors were learned from real trackers and from growth curves."""
    days, level = np.arange(730), np.exp(random.uniform(np.log(0.2), np.log(5)))
    if kind == "a growing project":
        return level * (0.2 + days / 365) ** random.uniform(0.3, 1)
    if kind == "a release each quarter":
        return level * (0.5 + 2 * np.exp(-((days + random.integers(91)) % 91) / 20))
    return level * np.exp(np.cumsum(random.normal(0, 0.4, 730) * (random.random(730) < 1 / 60)))


@pytest.mark.parametrize(
    ("kind", "share"),
    [("a growing project", 0.92), ("a release each quarter", 0.92), ("sudden jumps", 0.85)],
)
def test_intervals_hold_on_kinds_of_log_that_were_not_learned_from(kind, share):
    """Jumps in an otherwise even log are a limit that the manual states."""
    random, logs, came, last = np.random.default_rng(0), [], [], []
    for _ in range(100):
        counts, cut = random.poisson(unlike_any_learned(kind, random)), random.integers(200, 670)
        logs.append(jr.FailureCounts(counts[:cut]))
        logs[-1].start_date = datetime.datetime(2020, 1, 1)
        came.append(counts[cut : cut + 60].sum())
        last.append(counts[cut - 60 : cut].sum())
    quantiles, came = jr.forecast(logs).failures(60).quantile(CHANCES), np.array(came)
    assert np.mean((quantiles[:, 0] <= came) & (came <= quantiles[:, -1])) >= share
    naive = stats.nbinom.ppf(CHANCES, 3, 3 / (3.5 + np.array(last)[:, None]))
    assert loss(quantiles, came) < loss(naive, came)


def test_more_quiet_time_does_not_raise_the_intensity():
    for name in ("sys1", "sys5", "sys6", "ss2", "ss4"):
        times = jr.datasets.load(name).times
        logs = [jr.FailureTimes(times, times[-1] * 1.009**step) for step in range(30)]
        limits = jr.forecast(logs).intensity().quantile([0.5, 0.95])
        assert (limits[1:] < 1.05 * limits[:-1]).all() and (limits[-1] < limits[0]).all()


def test_a_steady_log_of_few_failures_is_not_taken_to_be_nearly_over():
    random = np.random.default_rng(0)
    logs = [jr.FailureTimes(np.sort(random.random(random.poisson(20))), 1) for _ in range(200)]
    assert 0.75 < np.median(jr.forecast(logs).intensity().quantile(0.5)) / 20 < 1.1


def test_a_late_start_counts_toward_a_far_horizon():
    outlook = jr.forecast(jr.FailureTimes(np.linspace(1001, 1010, 30), start=1000))
    with pytest.warns(UserWarning, match="length of the log"):
        outlook.failures(40)
    assert outlook.to_frame().horizon[0] == 2 and outlook.track_record().times.min() > 1000


def test_it_is_nearly_as_sharp_as_the_true_curve():
    whole = jr.simulate("goel-okumoto", {"faults": 130, "rate": 1.5}, end=1.25, size=250, seed=0)
    logs = [jr.FailureTimes(log.times[log.times <= 1], 1) for log in whole]
    came = whole.failures - [log.failures for log in logs]
    quantiles = jr.forecast(logs).failures(0.25).quantile(CHANCES)
    assert np.mean((quantiles[:, 0] <= came) & (came <= quantiles[:, -1])) >= 0.93
    known_curve = stats.poisson.ppf(CHANCES, 130 * (np.exp(-1.5) - np.exp(-1.875)))
    assert loss(quantiles, came) < 1.5 * loss(known_curve, came)


def test_the_answers_agree_with_each_other(sys1):
    outlook = jr.forecast(sys1)
    law, counts = outlook.failures(20_000), np.arange(3000)
    assert law.mean == pytest.approx((1 - law.cdf(counts)).sum())
    assert (law.quantile(CHANCES) == np.searchsorted(law.cdf(counts), CHANCES)).all()
    assert law.interval(0.8) == tuple(law.quantile([0.5, 0.1, 0.9]))
    assert outlook.reliability(20_000) == law.cdf(0)
    assert outlook.failures(1.0).mean == pytest.approx(outlook.intensity().mean)
    assert (outlook.failures(0).quantile(0.999), outlook.reliability(0)) == (0, pytest.approx(1))
    target = outlook.intensity().quantile(0.3)
    wait = outlook.time_to_intensity(target)
    assert outlook.target_probability(target) == pytest.approx(0.3)
    assert wait.quantile(0.29) == 0 < wait.quantile(0.6)
    assert outlook.target_probability(target, by=wait.quantile(0.6)) == pytest.approx(0.6)
    assert outlook.time_to_intensity(0).quantile(0.5) == np.inf


def test_the_unit_of_time_changes_nothing(sys1):
    hours = jr.forecast(jr.FailureTimes(sys1.times / 3600, sys1.end / 3600))
    assert hours.failures(5).cdf(6) == pytest.approx(jr.forecast(sys1).failures(18_000).cdf(6))


def test_a_batch_equals_its_single_outlooks_and_a_bad_series_gets_a_message(sys1, bugs):
    mixed = jr.MixedFailures([2, 0, 1], [5, 8, 12], [0, 1, 0])
    good = {"times": sys1, "counts": jr.datasets.load("sys1-daily"), "mixed": mixed, "bugs": bugs}
    many = jr.forecast(good | {"bad": [3, -1], "instant": jr.FailureTimes([0.0])})
    limits = many.failures([5, 20]).quantile([0.1, 0.5, 0.9])
    assert limits.shape == (6, 2, 3)
    for row, data in enumerate(good.values()):
        assert many[list(good)[row]].data == data
        assert (limits[row] == jr.forecast(data).failures([5, 20]).quantile([0.1, 0.5, 0.9])).all()
        assert many[row].intensity().mean == pytest.approx(jr.forecast(data).intensity().mean)
    table = many.to_frame(5, mission=1, target=0.1)
    assert np.isnan(limits[4:]).all()
    assert (
        table.filter(regex="intensity|horizon|reliability|target").isna().mean(axis=1).tolist()
        == [0] * 4 + [1] * 2
    )
    assert "times[1] is -1" in table.message["bad"]
    assert "No time has passed" in many.message[5]
    assert np.isnan(many.failures("2024-04-10").mean).tolist() == [True] * 3 + [False, True, True]
    assert pickle.loads(pickle.dumps(many)).to_frame(5).equals(many.to_frame(5))
    assert "6 series" in str(many)


def test_times_may_be_dates(bugs):
    outlook = jr.forecast(bugs)
    ten_days = [
        "2024-04-10", datetime.date(2024, 4, 10), np.datetime64("2024-04-10"),
        pd.Timestamp("2024-04-11"), pd.Timedelta(days=10), np.timedelta64(240, "h"),
    ]  # fmt: skip
    assert {outlook.failures(time).mean for time in ten_days} == {outlook.failures(10).mean}
    assert outlook.target_probability(0.2, by="2024-04-10") == outlook.target_probability(0.2, 10)
    assert (outlook.date(10), outlook.date(np.inf)) == (datetime.date(2024, 4, 10), None)
    assert "failures per day" in str(outlook)
    with pytest.raises(jr.JaxrelError, match="before the end"):
        outlook.failures("2024-03-01")


@pytest.mark.parametrize(
    ("horizon", "said"),
    [(-1, "not negative"), (np.inf, "finite"), (np.nan, "finite"), ("2024-01-01", "no calendar"),
     ("soon", "number or a date"), (None, "finite"), ([], "empty")],
)  # fmt: skip
def test_a_bad_horizon_is_refused(sys1, horizon, said):
    with pytest.raises(jr.JaxrelError, match=said):
        jr.forecast(sys1).failures(horizon)


def test_a_far_horizon_is_answered_with_a_warning(sys1):
    horizons = sys1.end * np.array([0.1, 0.5, 1, 2, 5, 20, 1e3, 1e9, 1e300])
    with pytest.warns(UserWarning, match="length of the log"):
        quantiles = jr.forecast(sys1).failures(horizons).quantile(CHANCES)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, axis=0) >= 0).all()


def test_as_a_predictor_it_never_looks_ahead(ntds26):
    tested = jr.backtest("drifting-rate", ntds26, start=20, horizon=30)
    alone = jr.forecast(ntds26.head(21)).failures(30)
    came = tested.outcomes[1]
    assert tested.log_density("drifting-rate")[1] == pytest.approx(
        np.log(alone.cdf(came) - alone.cdf(came - 1))
    )
    gap = jr.fit("drifting-rate", ntds26).next_gap()
    assert np.exp(gap.log_density(7)) == pytest.approx((gap.cdf(7.001) - gap.cdf(6.999)) / 0.002)
    assert gap.cdf(7) == pytest.approx(1 - jr.forecast(ntds26).reliability(7), abs=0.02)
    ranking = jr.compare(ntds26, ["drifting-rate", "poisson"]).to_frame().set_index("model")
    assert (
        ranking.log_score["drifting-rate"]
        == jr.backtest("drifting-rate", ntds26).to_frame().log_score[0]
    )


def test_the_track_record_is_of_forecasts_from_the_past_alone(sys1):
    record = jr.forecast(sys1).track_record(10_000, level=0.8)
    cut = record.times[7]
    then = jr.forecast(jr.FailureTimes(sys1.times[sys1.times <= cut], cut))
    assert then.failures(10_000).interval(0.8)[1:] == (record.low[7], record.high[7])
    assert record.outcomes[7] == ((sys1.times > cut) & (sys1.times <= cut + 10_000)).sum()


def test_the_plot_shows_the_past_and_the_fan(sys1):
    outlook, ax = jr.forecast(sys1), Figure().subplots()
    assert outlook.plot(20_000, ax=ax) is ax
    median, _, high = outlook.failures(20_000).interval()
    assert [line.get_ydata()[-1] for line in ax.lines] == [136, 136 + median]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 136 + high


def test_an_outcome_on_a_limit_is_held():
    ends = np.array([1.0, 1.0]), np.array([3.0, 3.0])
    assert jr.TrackRecord(1.0, 0.95, np.zeros(2), *ends, np.array([1.0, 3.0])).held == 2


def test_a_waits_chances_never_fall(sys1):
    wait = Wait("", np.array([[0.0, 1, 2]]), np.array([[[0.2, 0.6, 0.4]]]), (), True, flat_of(sys1))
    assert wait.cdf([1, 2]) == pytest.approx([0.6, 0.6])


def test_the_reliabilitys_limits_are_those_of_the_rate(sys1):
    outlook = jr.forecast(sys1)
    _, slowest, fastest = outlook.intensity().interval(0.9)
    assert outlook.reliability(100, 0.9)[1:] == pytest.approx(
        np.exp([-100 * fastest, -100 * slowest]), 1e-3
    )
