"""From a failure history to a release decision, in plain words."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from jaxrel._errors import JaxrelError, check_amounts, check_share
from jaxrel._files import replacing, strict
from jaxrel._text import Table, number, plural, printable, wrap
from jaxrel.data._batch import as_history
from jaxrel.data._histories import History
from jaxrel.evaluation._compare import compare
from jaxrel.evaluation._selection import CovariateSelection, select_covariates
from jaxrel.inference._fit import Fit
from jaxrel.inference._forecasts import Interval
from jaxrel.inference._kernels import side_by_side
from jaxrel.inference._status import Status
from jaxrel.models._catalogue import STANDARD, suited_to

_SHOWN = 5
_FORESEEABLE = 100  # test periods; a longer wait is no forecast


def assess(
    data: History,
    *,
    horizon: float | None = None,
    mission: float | None = None,
    target: float | None = None,
    level: float = 0.95,
    models: Any = None,
) -> Report:
    """Test for a trend, rank the models, and answer the release questions with the best.

    Args:
        data: One history.
        horizon: How far ahead to count failures; by default about a quarter of the test period.
        mission: Also give the chance of no failure in this much time.
        target: Also say whether, or when, the failures per unit of time are down to this.
        level: The confidence of every interval.
        models: The models to try; by default, those of the 18 standard ones that take the data.
    """
    check_share("level", level)
    for name, value in (("horizon", horizon), ("mission", mission), ("target", target)):
        check_amounts(name, 0.0 if value is None else value)
    return Report(data, horizon, mission, target, level, models)


class Report:
    """What ``jaxrel report`` prints.

    Attributes:
        comparison: The `Comparison` of the models.
        answers: An `Interval` for each question, by name. One that has no answer is left out.
        target_met: Whether the intensity is within the target at the confidence asked, one-sided;
            None without a target.
        verdict: The findings, as sentences.
        warnings: Reasons to doubt them, as sentences.
    """

    def __init__(
        self,
        data: History,
        horizon: float | None,
        mission: float | None,
        target: float | None,
        level: float,
        models: Any,
    ) -> None:
        self._data, self._mission, self._target, self._level = data, mission, target, level
        self._horizon = float(f"{data.end / 4:.1g}") if horizon is None else horizon
        if models is None:  # not Littlewood-Verrall's, which are exact for the next failure alone
            models = [name for name in suited_to(as_history(data)) if name in STANDARD]
        self.comparison = compare(data, models)
        self.warnings = list(self.comparison.warnings)
        self._counter = self._fault_counter()
        self.answers: dict[str, Interval] = {}
        self.target_met: bool | None = None if target is None else False
        if self.comparison.best:
            self._ask(self.comparison.best)
        self._selection: CovariateSelection | None = None
        if data.covariates:
            self._select()
        self.verdict = self._verdict()

    def _fault_counter(self) -> Fit | None:
        """The best model that puts a credible number on the faults, if there is growth."""
        if self.comparison.trend.verdict != "growth" or not self.comparison.best:
            return None
        for row in self.comparison._rows:
            if row["remaining_faults"] <= self.comparison._credible:
                return self.comparison.fits[row["model"]]
        self.warnings.append(
            "No model sets a limit on the faults, so those left cannot be estimated."
        )
        return None

    def _ask(self, best: Fit) -> None:
        level, counter, mission, target = self._level, self._counter, self._mission, self._target
        questions: dict[str, Any] = {}
        if counter:
            questions["remaining_faults"] = lambda: _capped(
                counter.remaining_faults(level=level), self.comparison._credible
            )
        questions["intensity"] = lambda: best.intensity(level=level)
        questions["failures_in_horizon"] = lambda: best.predict_failures(self._horizon, level=level)
        if mission is not None:
            questions["reliability"] = lambda: best.reliability(mission, level=level)
        if target is not None:
            far = _FORESEEABLE * self._data.end
            questions["time_to_target"] = lambda: _capped(
                best.time_to_intensity(target, level=level), far
            )
        self.answers = dict(
            zip(questions, side_by_side(lambda ask: ask(), questions.values()), strict=True)
        )
        if target is not None:
            self.target_met = bool(best.intensity(level=level, side="upper").high <= target)
        if best.status != Status.CONVERGED:
            edge = f", where it is the {best.reduces_to} model" if best.reduces_to else ""
            self.warnings.append(f"The best fit lies on an edge of its model{edge}.")

    def _select(self) -> None:
        try:
            self._selection = select_covariates("cloglog", self._data)
        except JaxrelError as error:
            self.warnings.append(f"The covariates were not used. {error}")

    def _verdict(self) -> list[str]:
        sentences, answers = [self.comparison.trend.message], self.answers
        if "remaining_faults" in answers:
            estimate, low, high = answers["remaining_faults"]
            most = (
                f"to {high:,.0f}" if np.isfinite(high) else "or more; the data set no upper limit"
            )
            amount = (
                f"About {plural(round(estimate), 'fault')} remain{'s' * (round(estimate) == 1)}"
                if estimate >= 0.5
                else "Probably no fault remains"
            )
            sentences.append(f"{amount} ({low:,.0f} {most}).")
        if "failures_in_horizon" in answers:
            _, low, high = answers["failures_in_horizon"]
            span = f"{low:,.0f} to " * (low != high) + plural(high, "failure")
            sentences.append(f"Expect {span} {self._within(self._horizon)}.")
        if "time_to_target" in answers:
            sentences.append(self._target_sentence(answers["time_to_target"].estimate))
        if self._selection:
            sentences.append(self._selection.message)
        return sentences

    def _target_sentence(self, wait: float) -> str:
        goal, sure = (
            f"The target of {number(self._target)} {self._rate}",
            f"{100 * self._level:g}% confidence",
        )
        if self.target_met:
            return f"{goal} is met, with {sure}."
        if wait == 0:
            return f"{goal} looks met, but not yet with {sure}."
        if np.isinf(wait):
            return f"{goal} is not met, and is out of reach on the present trend."
        if self.comparison.trend.verdict != "growth":
            return f"{goal} is not met, and without clear growth no date for it can be trusted."
        return f"{goal} is not met; expect to reach it {self._within(wait)}."

    @property
    def _rate(self) -> str:
        return f"failures per {'day' if self._data._calendar else 'unit of time'}"

    @property
    def _unit(self) -> str:
        return "days" if self._data._calendar else "units of time"

    def _within(self, wait: float) -> str:
        if (date := self._date(wait)) is not None:
            return f"by {date}"
        return f"in the next {number(wait, 3)} {self._unit}"

    def _date(self, wait: float) -> str | None:
        try:
            return self._data._calendar and str(self._data._calendar.date(self._data.end + wait))
        except OverflowError:
            return None

    def _answer_table(self) -> Table:
        labels = {
            "remaining_faults": f"faults left ({self._counter and self._counter.model.name})",
            "intensity": f"{self._rate}, now",
            "failures_in_horizon": f"failures {self._within(self._horizon)}",
            "reliability": f"chance of no failure in {number(self._mission)} {self._unit}",
            "time_to_target": "target reached"
            if self._data._calendar
            else "more testing to reach the target",
        }

        def cell(name: str, value: float) -> str:
            if np.isinf(value):
                return "no limit"
            if name == "time_to_target" and (date := self._date(value)):
                return date
            return number(
                round(value, 1) if name in ("remaining_faults", "failures_in_horizon") else value, 3
            )

        rows = [
            [labels[name], *(cell(name, value) for value in answer)]
            for name, answer in self.answers.items()
        ]
        best = self.comparison.best
        title = (
            f"Answers, from {best.model.name}, with {100 * self._level:g}% intervals"
            if best
            else "No answers"
        )
        return Table(title, ["", "estimate", "low", "high"], rows)

    @property
    def _source(self) -> str:
        return self._data.source or self._data._describe()

    def __str__(self) -> str:
        blocks = [wrap(self._source), "\n".join(map(wrap, self.verdict))]
        if self.answers:
            more = len(self.comparison.fits) - _SHOWN
            ranking = str(self.comparison._table(_SHOWN)) + (
                f"\n  and {more} more, in --html and --json" if more > 0 else ""
            )
            blocks += [str(self._answer_table()), ranking]
        if self.warnings:
            blocks.append("\n".join(wrap(warning, "! ") for warning in self.warnings))
        return printable("\n\n".join(blocks))

    def _repr_html_(self) -> str:
        from jaxrel.report._page import fragment

        return fragment(self)

    def to_dict(self) -> dict[str, Any]:
        """Everything, fit for strict JSON. The keys are listed in docs/command-line.md."""
        trend, best = self.comparison.trend, self.comparison.best
        return strict(
            {
                "source": self._source,
                "failures": self._data.failures,
                "end": self._data.end,
                "start_date": self._data._calendar and self._data._calendar.start.isoformat(),
                "level": self._level,
                "horizon": self._horizon,
                "mission": self._mission,
                "target": self._target,
                "trend": {
                    "verdict": trend.verdict,
                    "laplace": trend.laplace,
                    "p_value": trend.p_value,
                },
                "model": best and best.model.name,
                "faults_model": self._counter and self._counter.model.name,
                "answers": {name: answer._asdict() for name, answer in self.answers.items()},
                "target_met": self.target_met,
                "covariates": self._selection and list(self._selection.covariates),
                "verdict": self.verdict,
                "warnings": self.warnings,
                "models": [
                    row
                    | {
                        "remaining_faults": _capped(
                            row["remaining_faults"], self.comparison._credible
                        )
                    }
                    for row in self.comparison._rows
                ],
            }
        )

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One page that needs no network, also written to ``path`` if that is given."""
        from jaxrel.report._page import page

        text = page(self)
        if path is not None:
            with replacing(path) as scratch:
                scratch.write_text(text, encoding="utf-8")
        return text


def _capped(answer: Any, most: float) -> Any:
    if isinstance(answer, Interval):
        return Interval(*(_capped(value, most) for value in answer))
    return np.inf if answer > most else answer
