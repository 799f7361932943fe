"""Nights, weekends and the turn of the year, on logs whose true rate is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.data._seasons import seasons_of

MONDAY = pd.Timestamp("2024-01-01")


def office(seed, days=91, per_day=10, zone=0, off=(5, 6), **options):
    """A steady flow from 9 to 17 on working days. A bug is closed at such a time, some days later."""
    random = np.random.default_rng(seed)
    working = np.array([day for day in range(days + 400) if day % 7 not in off])
    index = np.repeat(np.arange(len(working)), random.poisson(per_day, len(working)))
    index = index[working[index] < days]
    later = index + random.geometric(0.15, len(index))
    opened, closed = (
        working[k] + (9 - zone + 8 * random.random(len(k))) / 24 for k in (index, later)
    )
    frame = pd.DataFrame(
        {
            name: MONDAY + pd.to_timedelta(np.where(t < days - zone / 24, t, np.nan), unit="D")
            for name, t in {"created": opened, "resolved": closed}.items()
        }
    )
    return jr.read(frame, end=MONDAY + pd.Timedelta(days=days, hours=-zone), **options)


@pytest.mark.parametrize(
    "options", [{}, {"zone": 9}, {"zone": -8}, {"per": "day"}, {"off": (4, 5), "days": 90}]
)
def test_a_weekend_is_not_growth(options):
    outlook = jr.forecast([office(seed, **options) for seed in range(12)])
    assert np.median(outlook.failures(7).quantile(0.5)) == pytest.approx(50, rel=0.12)
    assert np.median(outlook.intensity().quantile(0.5)) == pytest.approx(50 / 7, rel=0.12)
    assert np.median(outlook.failures(1).mean) == pytest.approx(10, rel=0.2)


def test_little_comes_and_little_is_closed_over_a_weekend():
    outlook = jr.forecast(office(0, days=89))
    assert outlook.failures("2024-03-31").mean < 1
    now = outlook.backlog().open_now
    assert outlook.open_bugs(2, new_bugs=False).mean > 0.97 * now
    assert outlook.open_bugs(7, new_bugs=False).mean == pytest.approx(now * 0.85**5, rel=0.2)
    wait = outlook.time_to_intensity(outlook.intensity().quantile(0.3))
    assert wait.cdf(wait.quantile(0.4)) == pytest.approx(0.4)
    assert wait.cdf(2) - wait.cdf(0) < 0.1 * (wait.cdf(4) - wait.cdf(2))


def test_a_weekend_moves_neither_the_trend_nor_the_gate():
    logs = [office(seed, days=21, per_day=40) for seed in range(20)]
    assert abs(np.mean([jr.trend(log).laplace for log in logs])) < 0.6
    assert not any(jr.assess(log, target=0.9 * 200 / 7, level=0.8).target_met for log in logs[:6])
    assert jr.trend(office(0, days=92, per_day=40)).burst is None


def test_the_next_gap_spans_the_weekend():
    gap = jr.fit("drifting-rate", office(0, days=89)).next_gap()
    assert gap.cdf(2) < 0.5 and gap.cdf(3) > 0.99
    slope = (gap.cdf(2.4501) - gap.cdf(2.4499)) / 2e-4
    assert np.exp(gap.log_density(2.45)) == pytest.approx(slope, rel=1e-3)


def test_a_log_without_a_pattern_or_a_calendar_keeps_its_clock(sys1):
    assert seasons_of(sys1) is None
    dated = jr.FailureCounts([9, 9, 9, 9, 9, 0, 0] * 4)
    for dated.start_date in (MONDAY.date(), MONDAY.tz_localize("UTC")):
        assert jr.forecast(dated).failures(5).mean == pytest.approx(45, rel=0.15)
    found = []
    for seed in range(100):
        days = np.sort(np.random.default_rng(seed).exponential(300, 500))
        imported = np.append(days, np.full(300 * (seed % 2), 100.5))
        found.append(seasons_of(jr.FailureTimes(MONDAY + pd.to_timedelta(np.sort(imported), "D"))))
    assert sum(map(bool, found)) <= 5


def test_a_teams_lull_at_the_turn_of_the_year_is_learned():
    days = pd.date_range("2020-06-01", "2024-01-01")
    is_off = ((days.month == 12) & (days.day >= 23)) | (days.day_of_year == 1)
    counts = np.random.default_rng(0).poisson(np.where(is_off, 1, 8))
    frame = pd.DataFrame({"created": days.repeat(counts)})
    after, before = (jr.forecast(jr.read(frame, end=end)) for end in ("2024-01-01", "2023-12-22"))
    assert after.failures(14).quantile(0.5) == pytest.approx(8 * 14, rel=0.12)
    low, high = stats.poisson.interval(0.95, 10)
    assert low <= before.failures(10).quantile(0.5) <= high + 3


def test_the_clock_and_its_inverse_agree():
    seasons, times = seasons_of(office(0)), np.linspace(-30, 400, 1001)
    assert seasons.elapsed(seasons.worked(times)) == pytest.approx(times)
    assert seasons.worked(np.array([0, 7, 700, np.inf])) == pytest.approx([0, 7, 700, np.inf])
    assert seasons.since(3.3).worked(2.0) == pytest.approx(
        seasons.worked(5.3) - seasons.worked(3.3)
    )


def test_a_filter_or_groups_on_versions_mark_one_release(tmp_path):
    days = MONDAY + pd.to_timedelta(np.linspace(0.3, 200, 240), "D")
    columns = {"Affects Version/s": ["3.4", "3.5", ""] * 80, "Browser version": ["99", "100"] * 120}
    frame = pd.DataFrame({"Created": days, **columns})
    release = jr.read(frame, where="Affects Version/s=3.4")
    others = [None, "Affects Version/s!=3.4", "Browser version=99"]
    assert release.one_release and not any(jr.read(frame, where=w).one_release for w in others)
    groups = jr.read_many(frame, by="Affects Version/s")
    assert [log.one_release for log in groups] == [True, True, False]
    jr.fit("poisson", release).save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").data.one_release and release.head(9).one_release
    outlook = pickle.loads(pickle.dumps(jr.forecast(release)))
    release.one_release = False
    assert outlook.failures(200).quantile(0.5) < jr.forecast(release).failures(200).quantile(0.5)
