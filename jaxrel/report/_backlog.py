"""The report's section on the backlog."""

from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import number, plural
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
        _, low, high = self.open_then
        span = f"{number(low)} to " * (low != high) + number(high)
        day = words.when(data, data.end + self.horizon)
        text = f"{plural(self.open_now, 'bug')} {'is' if self.open_now == 1 else 'are'} open; expect {span} on {day}"
        if self.wait is None or self.probability is None:
            return f"{text}."
        sure, chance = f"{100 * level:g}%", min(max(int(100 * self.probability), 1), 99)
        text += f". At most {self.max_open:,} is {chance}% likely then"
        if self.probability >= level:
            return f"{text}."
        if self.wait < self.horizon:
            return f"{text}, short of {sure}."
        if self.wait == np.inf:
            return f"{text}, and never {sure} likely at this pace."
        return f"{text}, and {sure} likely from {words.when(data, data.end + self.wait)}."

    def to_dict(self, data: History) -> dict[str, object]:
        def day(wait: float | None) -> str | None:
            found = None if wait is None or wait == np.inf else words.day_of(data, data.end + wait)
            return found.isoformat() if found else None

        dates = {"release_date": day(self.horizon), "date": day(self.wait)}
        return self._asdict() | {"open_then": self.open_then._asdict()} | dates


def findings(
    backlog: Backlog, horizon: float, max_open: int | None, level: float
) -> BacklogFindings:
    law = backlog.open_bugs(horizon)
    known = int(backlog.open_now), horizon, Interval(*np.array(law.interval(level)).tolist())
    if max_open is None:
        return BacklogFindings(*known, None, None, None, None)
    chance = float(law.cdf(max_open))
    wait = float(backlog.wait(max_open, level))
    return BacklogFindings(*known, max_open, chance, chance >= level, wait)
