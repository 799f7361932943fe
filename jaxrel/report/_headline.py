"""The report's first sentence: which way the failure rate is going now, and what it is.

A test over the whole log lags behind a turn, so the latest half and quarter are tested too. A rise or
a fall is claimed for the present only if the outlook's rate lies on that side of the recent average.
"""

import numpy as np

from jaxrel._text import number
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.data._seasons import in_working_time
from jaxrel.evaluation._trend import Trend, is_falling
from jaxrel.evaluation._turns import latest_half, recent_trend


def headline(data: History, trend: Trend, rate: float) -> str:
    """``rate`` is the outlook's median intensity now."""
    if not data.failures:
        return trend.message
    now = f"about {number(rate, 2)} {words.rate_name(data)}"
    working, seasons = in_working_time(data)
    recent = recent_trend(working)
    if trend.burst is None and recent and np.sign(rate - recent.rate) == recent.direction:
        since = words.when(data, float(seasons.elapsed(recent.since)) if seasons else recent.since)
        then = f"{now} now, against {number(recent.rate, 2)} on average since {since}."
        if recent.direction > 0:
            return f"Failures are becoming more frequent: {then}"
        if not is_falling(trend):
            return f"Failures have lately become rarer: {then}"
    elif trend.burst is None:
        is_lower = rate < latest_half(working)
        if is_falling(trend) and not is_lower:
            return f"The failure rate fell earlier, but is not falling now. It is {now}."
        if trend.verdict == "decay" and not is_falling(trend) and is_lower:
            return f"The failure rate rose earlier, but is not rising now. It is {now}."
    return f"{trend.message} The rate is now {now}."
