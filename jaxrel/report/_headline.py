"""The report's first sentence: which way the failure rate is going now, and what it is.

A test over the whole log lags behind a turn, so its latest stretches are tested too. A rise or
a fall is claimed for the present only if the outlook's rate lies on that side of the recent average.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._text import number
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.data._seasons import in_working_time
from jaxrel.evaluation._trend import Trend, is_falling
from jaxrel.evaluation._turns import latest_rate, recent_trend


class Headline(NamedTuple):
    sentence: str
    is_falling: bool  # whether it says that the rate is falling now


def headline(data: History, trend: Trend, rate: float) -> Headline:
    """``rate`` is the outlook's median intensity now."""
    if not data.failures:
        return Headline(trend.message, False)
    now, fell = f"about {number(rate, 2)} {words.rate_name(data)}", is_falling(trend)
    working, seasons = in_working_time(data)
    recent = recent_trend(working)
    if trend.burst is None and recent and np.sign(rate - recent.rate) == recent.direction:
        since = words.when(data, float(seasons.elapsed(recent.since)) if seasons else recent.since)
        then = f"{now} now, against {number(recent.rate, 2)} on average since {since}."
        if recent.direction > 0:
            return Headline(f"Failures are becoming more frequent: {then}", False)
        if not fell:
            return Headline(f"Failures have lately become rarer: {then}", True)
    elif trend.burst is None:
        # The last quarter may hold few failures, so only a rate far above its own counts.
        is_lower = rate < min(latest_rate(working, 0.5), 2 * latest_rate(working, 0.25, more=2))
        if fell and not is_lower:
            return Headline(
                f"The failure rate fell earlier, but is not falling now. It is {now}.", False
            )
        if trend.verdict == "decay" and not fell and is_lower:
            return Headline(
                f"The failure rate rose earlier, but is not rising now. It is {now}.", False
            )
    return Headline(f"{trend.message} The rate is now {now}.", fell)
