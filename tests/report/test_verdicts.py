"""A report's sentences, read together: no two of its numbers may contradict each other."""

import re

import numpy as np
import pytest

import jaxrel as jr
from jaxrel._text import percent

NUMBER = r"(\d[\d,]*(?:\.\d+)?(?:e-\d+)?)"


def numbers(pattern, text):
    found = re.search(pattern.replace("#", NUMBER), text)
    return found and [
        float((each or found[found.lastindex]).replace(",", "")) for each in found.groups()
    ]


def check(report):
    found, text = report.to_dict(), " ".join([*report.verdict, *report.warnings])
    level, target, rate = 100 * found["level"], found["target"], report.answers["intensity"]
    assert not re.search(r"\bnan\b|\binf\b|never \d|to no limit", text)
    assert all(low <= middle <= high for middle, low, high in report.answers.values())
    low, high, stated = numbers(r"Expect (?:# to )?# failures? .*?\(#% interval", text)
    low = low if "Expect " + f"{low:,.0f} to" in text else high
    assert stated == level
    if left := numbers(r"At least # fault", text):
        assert left[0] >= low
    if left := numbers(r"remains? \(# to #\)", text):
        assert left[0] >= low and left[1] >= high
    if now := numbers(r"about # failures per", report.verdict[0]):
        assert now[0] == pytest.approx(rate.estimate, rel=0.05)
    if pair := numbers(r"about # .* now, against #", report.verdict[0]):
        assert pair[0] <= pair[1] if "rarer" in report.verdict[0] else pair[0] >= pair[1]
    if re.search("rarer|is growing", report.verdict[0]):
        assert "no growth" not in text and "without clear growth" not in text
    if limit := numbers(r"is met: .* at most #", text):
        assert report.target_met and rate.estimate <= limit[0] <= target
    if limit := numbers(r"may be up to #", text):
        assert not report.target_met and rate.estimate <= target < limit[0]
    dates = found["advice"]["dates"]
    assert not (report.target_met and "target" in dates)
    assert "target" not in dates or "no date for it" not in text
    for waits in ([float(each["wait"]) for each in own] for own in dates.values()):
        assert waits == sorted(waits)
    if backlog := found["backlog"]:
        is_met = backlog["probability"] >= found["level"]
        if chance := numbers(r"is #% likely then", text):
            assert (chance[0] >= level) == is_met and abs(
                chance[0] - 100 * backlog["probability"]
            ) < 1
        assert (float(backlog["wait"]) <= backlog["horizon"]) == is_met
        assert is_met or (backlog["open_then"]["high"] > backlog["max_open"])
        assert not is_met or backlog["open_then"]["estimate"] <= backlog["max_open"]
        assert is_met or float(found["advice"]["pace_needed"]) > 1
        assert (is_met and not report.backlog_met) == ("But " in text)
        for each in dates.get("backlog", []):
            assert (float(each["wait"]) <= backlog["horizon"]) == (
                backlog["probability"] >= each["probability"]
            )
    if found["start_date"]:
        assert not re.search(r"time \d", text)
    assert report.gate.passed == (False not in (report.target_met, report.backlog_met))


@pytest.mark.parametrize(
    "name", [n for n in jr.datasets.names() if n.startswith(("sys", "ss"))][::2]
)
def test_verdicts_on_cuts_of_real_logs(name):
    data, random = jr.datasets.load(name), np.random.default_rng(len(name))
    for share in (0.5, 0.75, 1):
        known = data.head(int(share * len(data)))
        target = known.failures / known.end * random.choice([0.1, 0.4, 1.5])
        asked = {
            "horizon": known.end * random.choice([0.25, 2]),
            "level": random.choice([0.8, 0.95]),
        }
        check(
            jr.assess(
                known,
                target=target,
                models=["goel-okumoto", "jelinski-moranda"][: 1 + (data.counts is None)],
                **asked,
            )
        )


@pytest.mark.parametrize(
    "end", ["2025-08-03", "2025-10-31", "2026-01-18", "2026-03-15", "2026-05-24"]
)
def test_verdicts_on_cuts_of_a_tracker(end):
    bugs = jr.read("examples/shop.csv", where="Issue Type=Bug", end=end)
    now = np.isinf(bugs.bugs.closed).sum()
    for most, level in ((now // 2, 0.95), (now + 2, np.float64(0.8))):
        check(
            jr.assess(
                bugs, target=1.0, max_open=most, horizon=45, level=level, models=["goel-okumoto"]
            )
        )


@pytest.mark.parametrize(
    ("chance", "level", "said"),
    [(6e-20, 0.8, "less than 1%"), (0.7999, 0.8, "79%"), (0.977, 0.975, "97.5%"),
     (0.9999, 0.95, "more than 99%"), (0.995, 0.999, "99%"), (1.0, 0.999, "99.9%")],
)  # fmt: skip
def test_a_chance_is_on_the_right_side_of_its_level(chance, level, said):
    assert percent(chance, level) == said


def test_a_dated_log_is_spoken_of_in_dates():
    with pytest.warns(UserWarning, match="One stretch"):
        bugs = jr.read("examples/bugs.csv", where="Issue Type=Bug", end="2026-12-01")
    assert "testing ended 2026-12-01;" in bugs.source and "up to 2026-12-01" in repr(bugs)
    assert "from 2026-05-13 to 2026-12-01" in " ".join(bugs.warnings)
