"""The gate: bad data cannot open it, sound data can, and its confidence is real."""

import datetime
import io
import json
import pickle
import re

import numpy as np
import pytest
from exports import FIRST, flow, jira_csv, jira_json, jira_xml, read, report, stamp, table
from scipy import stats

import jaxrel as jr
from jaxrel.cli._main import main
from jaxrel.evaluation._scan import p_below
from jaxrel.forecasting._outlook import answers_of
from jaxrel.report._assessment import findings_of
from jaxrel.report._gate import Limits, limits_met
from jaxrel.report._printing import pieces

OPENED, CLOSED = flow()  # one bug a day, and 98 open at the end
TODAY = (datetime.datetime.now() - FIRST).days


def shutting(found):
    return {doubt["name"]: doubt["rows"] for doubt in found.doubts if doubt["shuts_gate"]}


def test_a_report_ends_at_the_exports_last_moment():
    rows = [("A-1", "old", stamp(1.5), stamp(40)), ("A-2", "old", stamp(3.5), stamp(50))]
    rows += [(f"A-{k}", "new", stamp(k), "") for k in range(3, 61)]
    content, where = table("Key,Component,Created,Resolved", rows), {"where": "Component=old"}
    assert read(content, **where).end == 2.5
    found = report(content, where).to_dict()
    assert (found["end"], found["backlog"]["open_now"]) == (59, 0)
    found = report(content, where | {"end": stamp(45)}).to_dict()
    assert (found["end"], found["backlog"]["open_now"]) == (44, 1)
    assert (
        jr.assess(pickle.loads(pickle.dumps(read(content, **where))), models=["poisson"]).to_dict()[
            "end"
        ]
        == 59
    )


def test_a_filter_that_cuts_off_later_dates_ends_the_log_there():
    content, where = jira_csv(OPENED, CLOSED), {"where": f"Created<{stamp(150)}"}
    found = report(content, where, target=0.3)
    assert found.to_dict()["end"] == pytest.approx(
        OPENED[OPENED >= 150][0] - int(OPENED[0]), abs=1e-4
    )
    assert not found.gate.passed
    updated = {"where": f"Updated<{stamp(150)}"}
    assert not report(
        jira_csv(OPENED, OPENED + 9, closing="Updated").replace("Done", ""), updated, target=0.3
    ).gate.passed
    assert "filter" in shutting(report(content, where | {"end": stamp(300)}, target=0.3))


def test_a_stray_date_shuts_the_gate_only_if_it_matters():
    content = jira_csv(
        OPENED + 365 * (np.arange(300) == 150), np.where(np.arange(300) == 150, np.inf, CLOSED)
    )
    found = report(content, target=0.2)
    assert shutting(found) == {"stray-dates": [152]} and found.target_met is False
    assert found.gate == (False, found.warnings[:1]) and "--vouch stray-dates" in found.warnings[0]
    assert report(content, target=0.2, vouch="stray-dates").gate == (True, [])
    loose = report(content, target=3)
    assert loose.gate.passed and "row 152" in loose.warnings[0]
    with pytest.raises(jr.JaxrelError, match="Did you mean 'stray-dates'"):
        report(content, vouch=["stray"])


def test_counts_have_stray_dates_and_days_to_come_too():
    days = [*range(99), 99 + 365]
    stray = table("Date,Failures", [(stamp(day)[:10], 2) for day in days])
    assert shutting(report(stray, target=0.5)) == {"stray-dates": [101]}
    ahead = table("Date,Failures", [(stamp(TODAY + k)[:10], 2 * (k <= 0)) for k in range(-100, 90)])
    assert shutting(report(ahead, target=0.5))["future-days"][-1] == 191
    gaps = table("gap", [[10]] * 30 + [[9000]])
    assert shutting(report(gaps, {"layout": "gaps"}, target=0.03)) == {"stray-dates": [32]}
    made = jr.FailureTimes(np.arange(1.0, 100), end=200)
    made.start_date = datetime.datetime.now() - datetime.timedelta(days=100)
    assert "future-days" in shutting(jr.assess(made, target=0.3, models=["poisson"]))


def test_closed_bugs_are_judged_on_the_file():
    done = np.isfinite(CLOSED)
    found = report(jira_csv(OPENED[done], CLOSED[done]), target=9, max_open=99)
    assert (found.target_met, found.backlog_met, list(shutting(found))) == (
        False,
        False,
        ["closed-only"],
    )
    assert "closed-only" in shutting(
        report(jira_csv(OPENED, CLOSED), {"where": "Status=Done"}, target=9)
    )
    early = ",".join(f"APP-{k + 1}" for k in np.flatnonzero(done)[:12])
    assert report(
        jira_csv(OPENED, CLOSED), {"where": {"Issue key": early}}, max_open=0, release_date=1
    ).gate.passed


def test_doubts_stay_with_a_group(tmp_path):
    content = jira_json(OPENED, CLOSED, total=999).replace('"created"', '"team": "a", "created"')
    group = pickle.loads(pickle.dumps(jr.read_many(io.StringIO(content), by="team")))[0]
    assert list(shutting(jr.assess(group, target=9, models=["poisson"]))) == ["partial"]
    jr.fit("poisson", group).save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").data == group


@pytest.mark.parametrize("reading", [{}, {"per": "day"}])
def test_a_bulk_import_is_named_and_is_no_growth(reading):
    opened = np.r_[np.linspace(0.5, 0.5007, 500), OPENED]
    content = jira_csv(opened, np.r_[np.full(500, np.inf), CLOSED])
    found = report(content, reading).to_dict()
    assert found["trend"]["verdict"] == "none" and "bulk import" in found["warnings"][0]
    assert (found["failures"], found["backlog"]["open_now"]) == (800, 598)
    assert report(content, reading, vouch="bulk-import").to_dict()["trend"]["verdict"] == "growth"


def damaged(random, opened, closed):
    """One of the ways in which an export comes to look better than the project is."""
    size, kind = len(opened), random.integers(10)
    if kind == 0:  # a few years mistyped
        late = 365.0 * np.isin(np.arange(size), random.choice(size, random.integers(1, 4)))
        return jira_csv(opened + late, closed + late), {}
    if kind == 1:  # a closing date mistyped
        row = random.choice(np.flatnonzero(np.isfinite(closed)))
        return jira_csv(opened, closed + 365 * (np.arange(size) == row)), {}
    if kind == 2:  # an end that has not come
        shift = TODAY - opened[-1] - 1
        end = stamp(TODAY + random.integers(20, 400))[:10]
        return jira_csv(opened + shift, np.where(closed < opened[-1], closed + shift, np.inf)), {
            "end": end
        }
    if kind in (3, 4):  # one page of several
        first, end = random.integers(20, size // 2), {"end": stamp(300)}
        page = opened[:first], closed[:first]
        says = [{"total": size}, {"isLast": False}, {"pageInfo": {"hasNextPage": True}}][
            random.integers(3)
        ]
        return (jira_json(*page, **says) if kind == 3 else jira_xml(*page, total=size)), end
    if kind == 5:  # cut off by the tracker
        return jira_csv(opened[:1000], closed[:1000]), {"end": stamp(300)}
    if kind == 6:  # closed bugs only
        return jira_csv(opened[closed < np.inf], closed[closed < np.inf]), {}
    if kind == 7:
        return jira_csv(opened, closed), {
            "where": random.choice(["Status=Done", "Resolved>2020-01-01"])
        }
    if kind == 8:
        blank = random.choice(["0001-01-01T00:00:00Z", "1970-01-01", "1900-01-01"])
        return jira_csv(opened, closed, blank).replace("To Do", ""), {}
    imported = np.linspace(0, 0.01, random.integers(100, 3000))
    return jira_csv(np.r_[imported, opened], np.r_[imported + 1, closed]), {}


@pytest.mark.parametrize("seed", range(6))
def test_no_damage_opens_a_gate_that_was_shut(seed):
    random = np.random.default_rng(seed)
    opened, closed = flow(size := int(random.integers(1500, 2500)), seed=seed)
    limits = [
        {"target": 0.75 * size / 300},
        {"max_open": int(0.7 * np.isinf(closed).sum()), "release_date": 7},
    ]
    for limit in limits:
        assert not report(jira_csv(opened, closed), **limit).gate.passed
    for _ in range(6):
        content, reading = damaged(random, opened, closed)
        for limit in limits:
            found = report(content, reading, **limit)
            assert not found.gate.passed and found.gate.reasons, (reading, limit, content[:200])


def test_the_command_prints_one_line_and_keeps_its_json_pure(tmp_path, capsys):
    (path := tmp_path / "bugs.json").write_text(jira_json(OPENED, CLOSED, total=400))
    arguments = ["report", str(path), "--model", "poisson", "--target", "3", "--gate"]
    assert main(arguments) == 3
    assert (
        capsys.readouterr()
        .out.splitlines()[-1]
        .startswith("Gate not passed. The file has 300 of the 400")
    )
    assert main([*arguments, "--vouch", "partial", "--json"]) == 0
    out, err = capsys.readouterr()
    assert re.fullmatch(r"Gate passed. The target of 3 failures per day is met: with 95% .*\n", err)
    assert json.loads(out)["gate"] == {"passed": True, "reasons": []}
    assert json.loads(out)["doubts"][0]["vouched"]


def steady(random, mean):
    return jr.FailureTimes(np.sort(random.uniform(0, 100, random.poisson(mean))), end=100)


@pytest.mark.parametrize("mean", [6, 40, 400])
def test_the_scans_p_value_is_uniform_at_the_target(mean):
    random = np.random.default_rng(mean)
    p = np.array([p_below(steady(random, mean), mean / 100) for _ in range(1500)])
    for risk in (0.05, 0.2):
        low, high = stats.binom.interval(0.999, len(p), risk)
        assert 0.7 * low <= (p <= risk).sum() <= high  # whole counts make it a little cautious


def test_with_no_failure_the_scan_is_the_classical_test():
    assert p_below(jr.FailureTimes([], end=100), 0.03) == pytest.approx(np.exp(-3))
    assert p_below(jr.FailureCounts([0, 0], [50, 100]), 0.03) == pytest.approx(np.exp(-3))


def test_at_a_constant_rate_the_gate_keeps_its_confidence():
    random = np.random.default_rng(0)
    logs = [steady(random, 30) for _ in range(150)]
    cores = [answers_of(outlook) for outlook in jr.forecast(logs)]

    def passing(target, level):
        limits = Limits(target, None, None, level)
        return sum(
            bool(limits_met(core, log, limits)) for core, log in zip(cores, logs, strict=True)
        )

    assert passing(0.3, 0.8) <= stats.binom.ppf(0.99, 150, 0.2)
    assert passing(0.3, 0.95) <= stats.binom.ppf(0.99, 150, 0.05)
    assert passing(0.9, 0.95) >= 135


@pytest.mark.parametrize("flags", [["--brief"], ["--gate"], ["--gate", "--brief"]])
def test_a_short_report_fits_no_curve(flags, monkeypatch, capsys):
    monkeypatch.setattr("jaxrel.report._findings.compare", lambda *_: pytest.fail("curves"))
    assert main(["report", "sys1", "--target", "0.01", *flags]) == 0
    said = capsys.readouterr().out
    assert "is met" in said and "faults" not in said


def test_a_short_report_gives_the_faults_left_where_they_have_a_limit():
    times = -np.log1p(-(np.arange(200) + 0.5) / 200)
    found = findings_of(jr.assess(jr.FailureTimes(times, end=12)))
    assert found.needs_curves
    assert "Probably no fault remains" in "".join(pieces(found, brief=True, for_gate=True))
