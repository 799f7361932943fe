"""What to do: when each limit will be met, the pace that would pass, and a scenario beside the forecast."""

import math
from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import Table, number, percent, plural, span
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.forecasting._backlog import Backlog
from jaxrel.reading._ledger import keys
from jaxrel.report._backlog import BacklogFindings, plain
from jaxrel.report._section import Section

CHANCES = (0.5, 0.8, 0.95)
_OLDEST = 5


class OpenBug(NamedTuple):
    key: str | None
    opened: str
    age: int  # in days


class Advice(NamedTuple):
    waits: dict[str, list[float]]  # for "backlog" and "target", at each of `CHANCES`
    pace_needed: float | None  # if the backlog's limit is missed
    oldest_open: list[OpenBug]  # if the gate fails

    def to_dict(self, data: History) -> dict[str, object]:
        dates = {
            limit: [
                {"probability": chance, "wait": wait, "date": words.iso_day(data, wait)}
                for chance, wait in zip(CHANCES, waits, strict=True)
            ]
            for limit, waits in self.waits.items()
        }
        return {"dates": dates, "pace_needed": self.pace_needed, "oldest_open": self.oldest_open}


class Scenario(NamedTuple):
    pace: float
    new_bugs: float
    open_then: Interval
    probability: float | None


def pace_needed(backlog: Backlog, max_open: int, release: float, level: float) -> float:
    """Rounded up to two digits, so that the pace as printed does pass."""
    pace = float(backlog.pace_needed(max_open, release, level))
    if not 0 < pace < math.inf:
        return pace
    step = 10.0 ** (math.floor(math.log10(pace)) - 1)
    return float(f"{math.ceil(pace / step) * step:.2g}")


def oldest_open(data: History) -> list[OpenBug]:
    if not (data.bugs and data.start_date):
        return []
    still = np.flatnonzero(np.isinf(data.bugs.closed))
    rows = still[np.argsort(data.bugs.opened[still], kind="stable")[:_OLDEST]]
    return [
        OpenBug(key, f"{data.start_date + time * words.DAY:%Y-%m-%d}", int(data.end - time))
        for key, time in zip(keys(data, rows), data.bugs.opened[rows].tolist(), strict=True)
    ]


def section(found: Advice, data: History, limits: dict[str, str], level: float) -> Section | None:
    """``limits`` has the name of each limit."""

    def cell(wait: float) -> str:
        if wait in (0, math.inf):
            return "out of reach" if wait else "now"
        return words.iso_day(data, wait) or f"in {number(wait, 3)}"

    sentences = []
    if found.pace_needed == math.inf:
        sentences.append("No pace of closing would meet the limit on that date.")
    elif found.pace_needed is not None:
        sentences.append(
            f"To meet the limit on that date with {100 * level:g}% confidence, close bugs "
            f"{number(found.pace_needed)} times as fast."
        )
    if found.oldest_open:
        bugs = [
            f"{bug.key or f'one of {bug.opened}'} ({plural(bug.age, 'day')})"
            for bug in found.oldest_open
        ]
        sentences.append(f"The oldest open bugs: {', '.join(bugs)}.")
    rows = [
        [limits[limit], *map(cell, waits)] for limit, waits in found.waits.items() if any(waits)
    ]
    header = ["met with a chance of", *(f"{chance:.0%}" for chance in CHANCES)]
    notes = [f"Times are in {data.unit} from now."] if data.unit and not data.start_date else []
    if not (rows or sentences):
        return None
    return Section(
        "advice", "What to do", sentences, Table("", header, rows, notes) if rows else None
    )


def scenario(
    backlog: Backlog, pace: float, new_bugs: float, forecast: BacklogFindings, level: float
) -> Scenario:
    law = backlog.what_if(pace, new_bugs).open_bugs(forecast.horizon)
    chance = None if forecast.max_open is None else float(law.cdf(forecast.max_open))
    return Scenario(float(pace), float(new_bugs), plain(law.interval(level)), chance)


def scenario_section(
    found: Scenario, data: History, forecast: BacklogFindings, level: float
) -> Section:
    changes = [f"bugs closed {number(found.pace)} times as fast"] * (found.pace != 1)
    if found.new_bugs != 1:
        changes.append(f"{number(found.new_bugs)} times the new bugs" if found.new_bugs else "no new bugs")  # fmt: skip
    sentences = [
        f"With {' and '.join(changes) or 'no change'}, expect {span(*found.open_then[1:])} open on "
        f"{words.when(data, data.end + forecast.horizon)}, in place of {span(*forecast.open_then[1:])}."
    ]
    if found.probability is not None:
        sentences.append(
            f"At most {forecast.max_open:,} would be {percent(found.probability, level)} likely. "
            "The gate goes by the forecast, and never by a scenario."
        )
    return Section("scenario", "What if", sentences)
