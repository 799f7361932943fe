import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr
from jaxrel.cli._main import main

FIRST = pd.Timestamp("2020-01-01")


def export(opened, closed, end, **more):
    def stamps(days):
        return FIRST + pd.to_timedelta(np.where(days < end, days, np.nan), unit="D")

    return pd.DataFrame({"created": stamps(opened), "resolved": stamps(closed), **more})


def queue(rate, life, end, seed=0):
    random = np.random.default_rng(seed)
    opened = np.sort(random.uniform(0, end, random.poisson(rate * end)))
    return opened, opened + random.exponential(life, len(opened))


def read(frame, end):
    return jr.read(frame, start=FIRST, end=FIRST + pd.Timedelta(days=end))


@pytest.fixture(scope="module")
def steady():
    return jr.forecast(read(export(*queue(8, 20, 1500), 1500), 1500))


def test_it_agrees_with_the_infinite_server_queue(steady):
    """Those open now stay as a binomial, and the newcomers still open are Poisson."""
    now = int(steady.backlog().open_now)
    for days in (5, 30, 100):
        stay, counts = np.exp(-days / 20), np.arange(600)
        exact = np.convolve(
            stats.binom.pmf(counts, now, stay), stats.poisson.pmf(counts, 160 * (1 - stay))
        )
        law = steady.open_bugs(days)
        assert law.mean == pytest.approx(exact[:600] @ counts, rel=0.1)
        low, high = np.searchsorted(exact.cumsum(), [0.1, 0.9])
        assert law.quantile(0.1) <= low + 2 and high - 2 <= law.quantile(0.9)
        alone = steady.open_bugs(days, pace=2, new_bugs=False)
        assert alone.mean == pytest.approx(now * stay**2, rel=0.2, abs=0.5)
    assert steady.backlog().time_to_close([0, 10]).quantile(0.5) == pytest.approx(
        20 * np.log(2), rel=0.1
    )
    assert steady.open_bugs(0).interval() == (now, now, now)
    assert steady.open_bugs(50, pace=0, new_bugs=False).interval() == (now, now, now)


def test_the_answers_agree_with_each_other(steady):
    backlog = steady.backlog()
    assert backlog.wait(10) == np.inf and backlog.date(10) is None
    frozen = backlog.what_if(new_bugs=False)
    days = frozen.wait(10, 0.8)
    assert frozen.probability(10, days - 1) < 0.8 <= frozen.probability(10, frozen.date(10, 0.8))
    pace = backlog.pace_needed(60, on=90)
    assert (
        backlog.what_if(0.99 * pace).probability(60, 90)
        < 0.8
        <= backlog.what_if(pace).probability(60, 90)
    )
    law = steady.open_bugs(30)
    assert (law.cdf(law.quantile([0.01, 0.5, 0.99])) >= [0.01, 0.5, 0.99]).all()
    assert (law.cdf(law.quantile([0.01, 0.5, 0.99]) - 1) < [0.01, 0.5, 0.99]).all()
    assert backlog.plot(60, max_open=100, ax=Figure().subplots()).get_ylabel() == "open bugs"
    assert pickle.loads(pickle.dumps(steady)).open_bugs(30).mean == law.mean


def test_a_mass_closing_is_not_the_teams_pace():
    opened, closed = queue(1, 400, 700)
    stale = (opened < 500) & (closed > 690) & (np.arange(len(opened)) % 2 == 0)
    swept, kept = (
        jr.forecast(read(export(opened, np.where(stale, day, closed), 700), 700)).backlog()
        for day in (690.3, np.inf)
    )
    assert swept.time_to_close(300).quantile(0.5) == pytest.approx(
        kept.time_to_close(300).quantile(0.5), rel=0.1
    )
    assert "mass closings" in swept.warnings[0] and not kept.warnings


def test_a_short_log_is_warned_of():
    [warning] = jr.forecast(read(export(*queue(5, 15, 21), 21), 21)).backlog().warnings
    assert "older bugs" in warning


def test_closing_dates_are_read_with_their_faults_named(tmp_path):
    text = """Key,Status,Created,Closed Date
a,Closed,2024-01-01 10:00,2024-01-03 10:00
b,Closed,2024-01-09 10:00,2024-01-02 10:00
c,Closed,2024-01-10 10:00,
d,Closed,2024-01-11 10:00,2024-03-01 10:00
e,Open,2024-01-12 10:00,
"""
    data = jr.read(io.StringIO(text), start="2024-01-02", end="2024-01-31")
    assert "before being opened (row 3)" in data.source and "no date (row 4)" in data.source
    assert data.bugs.closed == pytest.approx([34 / 24, np.inf, np.inf])
    assert jr.forecast(data.head(3)).backlog().open_now == 1
    jr.fit("poisson", data).save(tmp_path / "fit.json")
    assert jr.forecast(jr.load(tmp_path / "fit.json").data).backlog().open_now == 2
    other = text.replace("Closed Date", "Gone")
    assert jr.read(io.StringIO(other), closed="Gone").bugs
    with pytest.raises(jr.DataError, match="closed="):
        jr.forecast(jr.read(io.StringIO(other))).open_bugs(5)


def test_an_export_of_closed_bugs_alone_is_warned_of_and_fails_the_gate():
    data = jr.read(export(*queue(1, 5, 100), 999))
    with pytest.warns(UserWarning, match="--state all"):
        jr.forecast(data).open_bugs(10)
    assert jr.assess(data, max_open=1000, models=["poisson"]).backlog_met is False


def test_a_batch_equals_its_series():
    opened, closed = queue(2, 30, 300)
    frame = export(opened, closed, 300, part=np.where(np.arange(len(opened)) % 3, "ui", "db"))
    parts = list(jr.read_many(frame, by="part", end="2020-10-26"))
    many = jr.forecast([*parts, jr.FailureTimes([1, 2, 5])])
    expected = [jr.forecast(part).open_bugs([3, 9]).quantile(0.9) for part in parts]
    np.testing.assert_array_equal(many.open_bugs([3, 9]).quantile(0.9), [*expected, [np.nan] * 2])
    assert np.isnan(many.backlog().wait(5)[2])


def test_a_batch_has_a_frame_with_one_horizon():
    logs = {end: read(export(*queue(2, 20, end), end), end) for end in (80, 200, 800)}
    outlooks = jr.forecast(logs | {"plain": jr.FailureTimes([1, 2, 5])})
    table = outlooks.backlog().to_frame(max_open=40, level=0.8)
    assert table.horizon.tolist()[:3] == outlooks.to_frame().horizon.tolist()[:3] == [50] * 3
    for end, log in logs.items():
        law = jr.forecast(log).open_bugs(50)
        now = np.isinf(log.bugs.closed).sum()
        expected = [now, 50, *law.interval(0.8), law.cdf(40)]
        assert table.loc[end].iloc[:-1].tolist() == pytest.approx(expected)
    assert table.loc["plain"].iloc[:-1].isna().all() and "no closing" in table.message["plain"]


def test_the_backlogs_record_is_of_forecasts_from_the_past_alone():
    opened, closed = queue(2, 20, 300)
    backlog = jr.forecast(read(export(opened, closed, 300), 300)).backlog()
    record = backlog.track_record(30, level=0.8)
    cut = record.times[7]
    then = jr.forecast(read(export(opened[opened < cut], closed[opened < cut], cut), cut))
    assert then.open_bugs(30).interval(0.8)[1:] == (record.low[7], record.high[7])
    assert record.outcomes[7] == ((opened <= cut + 30) & (closed > cut + 30)).sum()
    with pytest.raises(jr.JaxrelError, match="scenario"):
        backlog.what_if(pace=2).track_record()


def test_the_gate(tmp_path, capsys):
    export(*queue(1, 10, 200), 200).to_csv(path := tmp_path / "bugs.csv", index=False)
    command = ["report", str(path), "--model", "poisson", "--release-date", "2020-08-15", "--gate"]
    assert main([*command, "--max-open", "2", "--json"]) == 3
    found = json.loads(capsys.readouterr().out)["backlog"]
    assert (found["release_date"], found["met"], found["date"]) == ("2020-08-15", False, None)
    assert main([*command, "--max-open", "80", "--html", str(tmp_path / "r.html")]) == 0
    assert "Open bugs, and the forecast" in (tmp_path / "r.html").read_text()


def test_scenarios_multiply(steady):
    backlog = steady.backlog()

    def mean(scenario):
        return scenario.open_bugs(30).mean

    assert mean(backlog.what_if(pace=4).what_if(new_bugs=False)) == mean(backlog.what_if(4, 0))
    assert mean(backlog.what_if(2, 0.5).what_if(2, 0.5)) == mean(backlog.what_if(4, 0.25))
    none, half = (mean(backlog.what_if(new_bugs=share)) for share in (False, 0.5))
    assert half == pytest.approx((none + mean(backlog)) / 2)
    needed = backlog.pace_needed(60, on=90)
    assert backlog.what_if(pace=2).pace_needed(60, on=90) == pytest.approx(needed / 2, rel=0.01)
    with pytest.raises(jr.JaxrelError, match="new_bugs"):
        backlog.what_if(new_bugs=-1)


def test_a_change_of_pace_is_taken_up_within_months():
    """For two years a bug lived 60 days. Since 90 days ago, it lives 10."""
    opened, closed = queue(4, 60, 820)
    faster = np.maximum(opened, 730) + np.random.default_rng(1).exponential(10, len(opened))
    frame = export(opened, np.where(closed < 730, closed, faster), 820)
    median = jr.forecast(read(frame, 820)).backlog().time_to_close().quantile(0.5)
    assert median < np.log(2) * np.sqrt(60 * 10)  # nearer the new pace than the old


def test_a_team_that_has_stopped_may_yet_clear_its_backlog():
    opened, closed = queue(0.3, 30, 900)
    frame = export(opened, np.where(closed < 300, closed, np.inf), 900)
    backlog = jr.forecast(read(frame, 900)).backlog().what_if(new_bugs=False)
    low, median = backlog.open_bugs(365).quantile([0.025, 0.5]) / backlog.open_now
    assert low < 0.6 and median > 0.8


def test_no_pace_will_do_for_a_limit_that_is_due_now(steady):
    assert steady.backlog().pace_needed(0, 0) == np.inf
