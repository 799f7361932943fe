"""The report's findings as sentences, and its table of answers."""

from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import Table, number, plural
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.evaluation._trend import Trend, is_falling
from jaxrel.forecasting._track_record import TrackRecord
from jaxrel.results._fit import Fit

Answers = dict[str, Interval]


class Questions(NamedTuple):
    horizon: float
    mission: float | None
    target: float | None
    level: float


def failures(data: History, questions: Questions, answers: Answers) -> str:
    _, low, high = answers["failures_in_horizon"]
    span = f"{number(low)} to " * (low != high) + plural(high, "failure")
    return f"Expect {span} {words.within(data, questions.horizon)}."


def faults_left(answer: Interval | None) -> str:
    if answer is not None and np.isfinite(answer.high):
        count = round(answer.estimate)
        amount = f"About {plural(count, 'fault')} remain{'s' * (count == 1)}"
        return f"{amount if count else 'Probably no fault remains'} ({answer.low:,.0f} to {answer.high:,.0f})."
    if answer is not None and answer.low >= 1:
        return (
            f"At least {plural(answer.low, 'fault')} remain{'s' * (answer.low == 1)}; "
            "the data give no upper limit that can be trusted."
        )
    return "The data do not tell how many faults remain."


def target(
    data: History, questions: Questions, answers: Answers, met: bool | None, trend: Trend
) -> str:
    goal = _goal(data, questions)
    sure, wait = f"{100 * questions.level:g}% confidence", answers["time_to_target"].estimate
    if met:
        return f"{goal} is met, with {sure}."
    if trend.burst is not None:
        return f"{goal} is not met while the burst lasts."
    if wait == 0:
        return f"{goal} looks met, but not yet with {sure}."
    if not data.failures:
        return f"{goal} is not yet shown to be met: that takes more testing."
    if np.isinf(wait):
        return f"{goal} is not met, and is out of reach on the present trend."
    if not is_falling(trend):
        return f"{goal} is not met, and without clear growth no date for it can be trusted."
    return f"{goal} is not met; there is an even chance of reaching it {words.within(data, wait)}."


def target_in_doubt(data: History, questions: Questions) -> str:
    return f"{_goal(data, questions)} looks met, but the data are in doubt."


def _goal(data: History, questions: Questions) -> str:
    return f"The target of {number(questions.target)} {words.rate_name(data)}"


def record(data: History, past: TrackRecord) -> str:
    if not past.made:
        return "This log is too short to check earlier forecasts against."
    return (
        f"On this log, {past.held} of {past.made} such intervals made earlier held the failures "
        f"of the next {words.amount(data, past.horizon)}."
    )


def poor_record(past: TrackRecord) -> str | None:
    """Overlapping forecasts miss together, so only thrice the misses promised are worth a warning."""
    if past.made - past.held <= max(min(3 * (1 - past.level), 1 - past.level / 2) * past.made, 2):
        return None
    return (
        f"This log has surprised the forecaster before: {past.made - past.held} of {past.made} "
        "earlier intervals missed. Allow a wider margin."
    )


def answer_table(
    data: History,
    questions: Questions,
    answers: Answers,
    counter: Fit | None,
    past: TrackRecord | None,
) -> Table:
    wait = f"{data.unit or 'more testing'} to reach the target"
    labels = {
        "remaining_faults": f"faults left ({counter and counter.model.name})",
        "intensity": f"{words.rate_name(data)}, now",
        "failures_in_horizon": f"failures {words.within(data, questions.horizon)}",
        "reliability": f"chance of no failure in {words.amount(data, questions.mission or 0)}",
        "time_to_target": "target reached" if data.start_date else wait,
    }

    def cell(name: str, value: float) -> str:
        if np.isinf(value):
            return "never" if name == "time_to_target" else "no limit"
        if name == "time_to_target" and data.start_date:
            return str(words.day_of(data, data.end + value) or "never") if value else "now"
        is_count = name in ("remaining_faults", "failures_in_horizon")
        return number(round(value, 1) if is_count else value, 3)

    rows = [
        [labels[name], *(cell(name, value) for value in answer)]
        for name, answer in answers.items()
        if name != "remaining_faults" or np.isfinite(answer.high)
    ]
    title = f"The outlook, with {100 * questions.level:g}% intervals"
    return Table(title, ["", "estimate", "low", "high"], rows, [record(data, past)] if past else [])
