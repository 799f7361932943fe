"""The report's section on the backlog."""

from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import percent, plural, span
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.forecasting._backlog import Backlog


class BacklogFindings(NamedTuple):
    """The last four are None without a limit on the open bugs."""

    open_now: int
    horizon: float
    open_then: Interval
    max_open: int | None
    probability: float | None
    met: bool | None
    wait: float | None

    def sentence(self, data: History, level: float) -> str:
        day, now = words.when(data, data.end + self.horizon), plural(self.open_now, "bug")
        text = f"{now} {'is' if self.open_now == 1 else 'are'} open; expect {span(*self.open_then[1:])} on {day}"
        if self.wait is None or self.probability is None:
            return f"{text}."
        sure = f"{100 * level:g}%"
        text += f". At most {self.max_open:,} is {percent(self.probability, level)} likely then"
        if self.probability >= level:
            return f"{text}."
        if self.wait < self.horizon:  # in a report that an earlier release stored
            return f"{text}, short of {sure}."
        if self.wait == np.inf:
            return f"{text}. At this pace, the chance will stay below {sure}."
        return f"{text}, and {sure} likely from {words.when(data, data.end + self.wait)}."

    def to_dict(self, data: History) -> dict[str, object]:
        dates = {
            "release_date": words.iso_day(data, self.horizon),
            "date": words.iso_day(data, self.wait),
        }
        return self._asdict() | {"open_then": self.open_then._asdict()} | dates


def findings(
    backlog: Backlog, horizon: float, max_open: int | None, level: float
) -> BacklogFindings:
    law = backlog.open_bugs(horizon)
    known = int(backlog.open_now), horizon, plain(law.interval(level))
    if max_open is None:
        return BacklogFindings(*known, None, None, None, None)
    chance = float(law.cdf(max_open))
    wait = wait_for(backlog, max_open, level, horizon)
    return BacklogFindings(*known, max_open, chance, chance >= level, wait)


def wait_for(backlog: Backlog, max_open: int, probability: float, release: float) -> float:
    """Until the limit is met. One that is met now, and will not be at the release, does not count."""
    if backlog.probability(max_open, release) >= probability:
        return min(float(backlog.wait(max_open, probability)), release)
    return float(backlog.wait(max_open, probability, after=release))


def plain(interval: Interval) -> Interval:
    return Interval(*np.array(interval).tolist())
