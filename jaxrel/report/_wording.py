"""The report's findings as sentences, and its table of answers."""

from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import Table, number, plural, span
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.evaluation._trend import Trend
from jaxrel.forecasting._answers import TESTED
from jaxrel.forecasting._track_record import TrackRecord
from jaxrel.report._backlog import BacklogFindings
from jaxrel.results._fit import Fit

Answers = dict[str, Interval]


class Questions(NamedTuple):
    horizon: float
    mission: float | None
    target: float | None
    level: float


def failures(data: History, questions: Questions, answers: Answers) -> str:
    _, low, high = answers["failures_in_horizon"]
    return (
        f"Expect {span(low, high)} failure{'s' * (high != 1)} {words.within(data, questions.horizon)} "
        f"({100 * questions.level:g}% interval)."
    )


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
    data: History, questions: Questions, answers: Answers, met: bool | None, trend: Trend,
    is_falling: bool, limit: float,
) -> str:  # fmt: skip
    """``limit`` is the intensity's one-sided upper limit, which is what decides."""
    goal = _goal(data, questions)
    sure, wait = (
        f"{100 * questions.level:g}% confidence",
        in_reach(data, answers["time_to_target"].estimate),
    )
    if met:
        return f"{goal} is met: with {sure}, the rate is at most {_beside(limit, questions)}."
    if trend.burst is not None:
        return f"{goal} is not met while the burst lasts."
    if limit <= (questions.target or 0):
        return f"{goal} looks met, but a test that assumes no decline does not yet show it with {sure}."
    if wait == 0:
        return f"{goal} looks met, but not yet with {sure}: the rate may be up to {_beside(limit, questions)}."
    if not data.failures:
        return f"{goal} is not yet shown to be met: that takes more testing."
    if np.isinf(wait):
        return f"{goal} is not met, and is out of reach on the present trend."
    if not is_falling:
        return f"{goal} is not met, and without clear growth no date for it can be trusted."
    return f"{goal} is not met; there is an even chance of reaching it {words.within(data, wait)}."


def in_reach(data: History, wait: float) -> float:
    """A wait for the target, or infinity if it is longer than forecasts have been tested for."""
    return float(wait) if wait <= TESTED * data.end else np.inf


def _beside(limit: float, questions: Questions) -> str:
    """With the digits that it takes to show on which side of the target it lies."""
    target = questions.target or 0
    digits = next(
        (k for k in range(3, 9) if (float(f"{limit:.{k}g}") > target) == (limit > target)), 9
    )
    return number(limit, digits)


def target_in_doubt(data: History, questions: Questions) -> str:
    return f"{_goal(data, questions)} looks met, but the data are in doubt."


def _goal(data: History, questions: Questions) -> str:
    rate = words.rate_name(data).replace("failures", "failure", int(questions.target == 1))
    return f"The target of {number(questions.target)} {rate}"


def record(data: History, past: TrackRecord, of_backlog: TrackRecord | None) -> str:
    if not past.made:
        return "This log is too short to check earlier forecasts against."
    return (
        f"On this log, {past.held} of {past.made} such intervals made earlier held the failures "
        f"of the next {words.amount(data, past.horizon)}"
        + (f", and {of_backlog.held} of {of_backlog.made} the open bugs." if of_backlog else ".")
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
    limit: float | None,
    backlog: BacklogFindings | None,
    notes: list[str],
) -> Table:
    """The wait for a target is left to the advice, which gives it where it can be trusted."""
    labels = {
        "remaining_faults": f"faults left ({counter and counter.model.name})",
        "intensity": f"{words.rate_name(data)}, now",
        "failures_in_horizon": f"failures {words.within(data, questions.horizon)}",
        "reliability": f"chance of no failure in {words.amount(data, questions.mission or 0)}",
    }

    def cell(name: str, value: float) -> str:
        if np.isinf(value):
            return "no limit"
        is_count = name in ("remaining_faults", "failures_in_horizon")
        return number(round(value, 1) if is_count else value, 3)

    rows: list[list[str | float]] = []
    for name, answer in answers.items():
        if name in labels and (name != "remaining_faults" or np.isfinite(answer.high)):
            rows.append([labels[name], *(cell(name, value) for value in answer)])
        if name == "intensity" and limit is not None:
            decides = f"its one-sided {100 * questions.level:g}% limit, for the target"
            rows.append([decides, "", "", _beside(limit, questions)])
    if backlog:
        day = words.when(data, data.end + backlog.horizon)
        rows.append([f"bugs open on {day}", *backlog.open_then])
    title = f"The outlook, with {100 * questions.level:g}% intervals"
    return Table(title, ["", "estimate", "low", "high"], rows, notes)
