"""Groups, releases, changes and advice, against pandas on the same export."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.cli._main import main

FILE, VERSION = "examples/shop.csv", "Affects Version/s"
READING = {"where": "Issue Type=Bug", "end": "2026-05-24"}
ASKED = {"release_date": "2026-06-30", "level": 0.8, "models": ["poisson"]}
COMMAND = ["report", FILE, "--where", "Issue Type=Bug", "--end", "2026-05-24", "--model", "poisson"]


@pytest.fixture(scope="module")
def rows():
    return pd.read_csv(FILE, parse_dates=["Created", "Resolved"], dtype={VERSION: str}).query(
        "`Issue Type` == 'Bug'"
    )


@pytest.fixture(scope="module")
def bugs():
    return jr.read(FILE, **READING)


def open_at(rows, moment):
    return ((rows.Created <= moment) & ~(rows.Resolved <= moment)).sum()


@pytest.mark.parametrize(
    ("by", "reading"),
    [("Component", {}), (VERSION, {"per": "day"}), ("Priority", {"start": "2026-03-01"})],
)
def test_groups_agree_with_pandas_and_with_a_batch(by, reading, rows):
    groups = jr.assess(jr.read(FILE, **READING, **reading), by=by, **ASKED).to_dict()["groups"]
    batch = jr.read_many(FILE, by=by, **READING, **reading)
    table = jr.forecast(batch).backlog().to_frame("2026-06-30", level=0.8)
    coming = jr.forecast(batch).to_frame("2026-06-30", level=0.8).failures_in_horizon_high
    assert {g["group"]: g["open_now"] for g in groups} == rows.Resolved.isna().groupby(
        rows[by]
    ).sum().to_dict()
    large = [group for group in groups if group["failures"] >= 5]
    for group in large:
        assert (
            list(group["open_then"].values())
            == table.filter(like="then").loc[group["group"]].tolist()
        )
        assert group["failures_in_horizon"]["high"] == coming[group["group"]]
    estimates = [group["open_then"]["estimate"] for group in large]
    assert estimates == sorted(estimates, reverse=True) and groups[: len(large)] == large


def test_small_groups_keep_their_counts_and_many_are_cut_short(bugs, rows):
    report = jr.assess(bugs, by="Issue key", **ASKED)
    groups = report.to_dict()["groups"]
    assert len(groups) == len(rows) and {group["open_then"] for group in groups} == {None}
    assert [group["open_now"] for group in groups[:16]] == [1] * rows.Resolved.isna().sum() + [0]
    assert f"Left out: {len(rows) - 15} more groups" in " ".join(str(report).split())


def test_a_bug_is_in_each_of_its_groups_and_an_export_needs_no_closing_dates(rows):
    frame = rows[["Issue key", "Created"]].assign(Labels=np.resize(["ui", "ui,db", ""], len(rows)))
    repeated = pd.concat([frame, frame.head(3).assign(Labels="late")])
    found = jr.assess(jr.read(repeated), by="Labels", models=["poisson"]).to_dict()
    counts = {group["group"]: group["failures"] for group in found["groups"]}
    assert counts == {"ui": 291, "db": 145, "": 145, "late": 3} and found["failures"] == 436
    assert found["groups"][0]["group"] == "ui" and found["groups"][0]["open_now"] is None


def test_releases_at_the_same_age(bugs, rows):
    report = jr.assess(bugs, by=VERSION, align={"3.4": "2025-10-20", "3.5": None}, **ASKED)
    found = report.to_dict()["aligned"]
    tenth = rows.Created[rows[VERSION] == "3.5"].sort_values().iloc[9].normalize()
    age = pd.Timestamp("2026-05-25") - tenth
    assert (
        found["age"] == age.days
        and "3.5, so it starts on the day of its tenth" in report.to_markdown()
    )
    for release, start in zip(found["releases"], (pd.Timestamp("2025-10-20"), tenth), strict=True):
        own = rows[rows[VERSION] == release["group"]]
        assert release["start"] == str(start.date())
        assert release["before"] == (own.Created < start).sum()
        assert release["found"] == own.Created.between(start, start + age).sum()
        assert release["open"] == open_at(own, start + age)
    [line] = jr.assess(bugs, by=VERSION, align="3.*=2025-01-01", **ASKED).to_dict()["aligned"][
        "releases"
    ]
    assert line["found"] == len(rows)


def test_since_is_what_a_report_of_that_day_would_have_said(bugs, rows):
    report = jr.assess(bugs, since="2026-05-03", max_open=20, by="Component", **ASKED)
    found, cut = report.to_dict(), pd.Timestamp("2026-05-04")
    since, earlier = found["since"], jr.forecast(jr.read(FILE, **READING | {"end": "2026-05-03"}))
    counts = (rows.Created > cut).sum(), (rows.Resolved > cut).sum(), open_at(rows, cut)
    assert (since["opened"], since["closed"], since["open_before"]) == counts
    assert sum(group["opened"] for group in found["groups"]) == since["opened"]
    assert tuple(since["expected"].values()) == earlier.failures("2026-05-24").interval(0.8)
    assert tuple(since["expected_open"].values()) == earlier.open_bugs("2026-05-24").interval(0.8)
    wait = earlier.backlog().wait(20, 0.5, after="2026-06-30")
    assert since["moved"]["backlog"]["wait_then"] == wait - 21


def test_since_on_a_log_without_a_calendar(sys1):
    since = jr.assess(sys1, since=60_000, models=["poisson"]).to_dict()["since"]
    assert (since["opened"], since["closed"]) == ((sys1.times > 60_000).sum(), None)


def test_the_advice_is_borne_out_and_a_scenario_never_opens_the_gate(bugs, rows, capsys):
    advice = jr.assess(bugs, max_open=15, **ASKED).to_dict()["advice"]
    oldest = rows[rows.Resolved.isna()].nsmallest(5, "Created")
    assert [bug["key"] for bug in advice["oldest_open"]] == oldest["Issue key"].tolist()
    backlog = jr.forecast(bugs).backlog()
    for each in advice["dates"]["backlog"]:
        if each["date"]:
            assert backlog.probability(15, each["date"]) >= each["probability"]
            assert backlog.probability(15, each["wait"] - 1) < each["probability"]
    asked = ["--release-date", "2026-06-30", "--level", "0.8", "--max-open", "15", "--gate"]
    assert main([*COMMAND, *asked, "--pace", str(advice["pace_needed"]), "--json"]) == 3
    found = json.loads(capsys.readouterr().out)
    assert 0.8 <= found["scenario"]["probability"] < 0.85 and not found["gate"]["passed"]
    law = backlog.what_if(advice["pace_needed"]).open_bugs("2026-06-30")
    assert tuple(found["scenario"]["open_then"].values()) == law.interval(0.8)
    assert main([*COMMAND, *asked, "--new-bugs", "0", "--markdown"]) == 3
    said = capsys.readouterr()
    assert "With no new bugs" in said.out and said.err.startswith("Gate not passed.")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--by", "Componet"], "Did you mean 'Component'"),
        (["--by", VERSION, "--align", "4.0=2026-01-01"], "Unknown group '4.0'"),
        (["--by", VERSION, "--align", "3.4=soon"], "must be a date"),
        (["--by", VERSION, "--align", "3.4=2027-01-01"], "the log ends on 2026-05-24"),
        (["--by", VERSION, "--align", "3.4,3.4"], "given twice"),
        (["--by", "Component", "--align", "Installer"], "has only 6 bugs"),
        (["--by", "Issue key", "--align"], "No group has 10 bugs"),
        (["--by", VERSION, "--by", "Component", "--align"], "one column"),
        (["--align"], "--by"),
        (["--by", VERSION, "--align", "--start", "2026-01-01"], "leave out --start"),
        (["--since", "2020-01-01"], "runs from 2025-06-03 to 2026-05-24"),
        (["--since", "2026-05-24"], "before its end"),
        (["--since", "Monday"], "not a date"),
        (["--since", "7"], "must be a date"),
        (["--pace", "-1"], "pace must be finite and not negative"),
        (["--new-bugs", "nan"], "must be finite"),
    ],
)
def test_bad_requests_are_refused(flags, said, capsys):
    assert main([*COMMAND, *flags]) == 1
    assert said in capsys.readouterr().err


def test_a_limit_must_hold_even_if_a_fresh_burst_goes_on():
    """Half a bug a day for a year, and then four a day. Each stays open for 15 days, on average."""
    random = np.random.default_rng(0)
    opened = np.r_[random.uniform(0, 358, 180), random.uniform(358, 365, 28)]
    days = {"Created": opened, "Resolved": opened + random.exponential(15, len(opened))}
    frame = pd.DataFrame(days).where(lambda table: table < 365).apply(pd.to_timedelta, unit="D")
    bugs = jr.read(frame + pd.Timestamp("2025-01-01"), end="2025-12-31")
    most = int(jr.forecast(bugs).open_bugs(60).quantile(0.8))
    report = jr.assess(bugs, horizon=60, max_open=most, level=0.8, models=["poisson"])
    assert most < 4 * 15 and "burst goes on" in report.gate.reasons[0]
    assert report.to_dict()["advice"]["pace_needed"] > 1
    assert jr.assess(bugs, horizon=60, max_open=200, level=0.8).gate.passed


def test_a_comma_is_part_of_a_name_where_each_value_has_a_column(rows):
    frame = rows[["Issue key", "Created"]].assign(a="API, public", b=["UI", ""] * 218)
    frame.columns = ["Issue key", "Created", "Component/s", "Component/s"]
    batch = jr.read_many(io.StringIO(frame.to_csv(index=False)), by="Component/s")
    assert batch.labels.tolist() == ["API, public", "UI"]


def test_what_needs_an_export_says_so(sys1):
    for wish, said in ({"by": "x"}, "export"), ({"pace": 2}, "closing date"), ({"since": "2020-01-01"}, "no calendar"):  # fmt: skip
        with pytest.raises(jr.JaxrelError, match=said):
            jr.assess(sys1, **wish)


def test_a_pickled_report_is_whole_and_a_pickled_log_lacks_its_export(bugs):
    wishes = {"by": VERSION, "align": True, "since": "2026-05-17", "pace": 2, "max_open": 9}
    report = jr.assess(bugs, **wishes, **ASKED)
    again = pickle.loads(pickle.dumps(report))
    assert (again.to_dict(), str(again)) == (report.to_dict(), str(report))
    assert again.to_markdown() == report.to_markdown() and "New bugs by age" in again.to_html()
    assert b"Checkout" not in pickle.dumps(bugs)
