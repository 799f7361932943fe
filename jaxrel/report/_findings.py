"""What a report finds. Each finding is computed when it is first asked for, and then kept."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._interval import Interval
from jaxrel.catalogue._standard import STANDARD, suited_to
from jaxrel.data._bugs import ONLY_CLOSED
from jaxrel.data._flat import kind_of
from jaxrel.data._histories import FailureCounts, History, up_to_now
from jaxrel.data._oddities import untold_gap
from jaxrel.evaluation._compare import DISAGREE, NO_GROWTH, Comparison, compare
from jaxrel.evaluation._selection import CovariateSelection, select_covariates
from jaxrel.evaluation._trend import Trend, is_falling, trend
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._backlog import Backlog
from jaxrel.forecasting._outlook import Outlook, answers_of, forecast
from jaxrel.forecasting._track_record import TrackRecord, track_record
from jaxrel.predictors._resolve import ModelPredictor, by_name
from jaxrel.reading._ledger import Subject, subject_of
from jaxrel.report import _wording as wording
from jaxrel.report._advice import CHANCES, Advice, oldest_open, pace_needed
from jaxrel.report._backlog import BacklogFindings, findings, wait_for
from jaxrel.report._faults_left import FaultsLeft, faults_left, may_have_upper_limit
from jaxrel.report._gate import Evidence, Gate, Limits, Weighed, if_burst_lasts, limits_met
from jaxrel.report._headline import Headline, headline
from jaxrel.report._weekly import Weekly, Wishes, weekly
from jaxrel.report._wording import Questions
from jaxrel.results._fit import Fit

_LONG, _INTERVALS = 5000, 250  # a log with more rows than the first is ranked in the second
_SAVED = (
    "data", "failures", "trend", "comparison", "track_record", "counter", "answers", "met", "doubts",
    "target_probability", "target_met", "backlog_met", "selection", "warnings", "verdict",
)  # fmt: skip
# Those that a report stored by an earlier release lacks, and what stands in for each.
_LATER = {
    "subject": Subject(),
    "weekly": Weekly(),
    "advice": None,
    "backlog_record": None,
    "needs_curves": True,
}


class Findings:
    """The request is checked at once, so that a bad one is refused where it is made.

    ``data`` is the history that the findings are about. It runs to its export's last moment, and lacks
    any bulk import, which ``failures`` still counts.
    """

    def __init__(
        self, given: History, horizon: object, mission: object, limits: Limits, models: object,
        vouched: Sequence[str], wishes: Wishes,
    ) -> None:  # fmt: skip
        self._given, self._evidence = given, Evidence(up_to_now(given), vouched)
        self.data, self.failures = self._evidence.shown, self._evidence.given.failures
        length = None if mission is None else self._wait("mission", mission)
        if limits.release is not None:
            self._wait("release_date", limits.release)
        ahead = float(self.core.horizon(limits.release if horizon is None else horizon)[0])
        self.questions = Questions(ahead, length, limits.target, limits.level)
        needs_backlog = any(
            each is not None
            for each in (limits.release, limits.max_open, wishes.pace, wishes.new_bugs)
        )
        self._bugs = self.queue if needs_backlog or self.data.bugs else None
        release = next(when for when in (limits.release, horizon, ahead) if when is not None)
        self._limits = limits._replace(release=release)
        self._predictors = None if models is None else by_name(models)
        for predictor in (self._predictors or {}).values():
            if isinstance(predictor, ModelPredictor):
                predictor.model.require(kind_of(self.data))
        self.subject, self.weekly = subject_of(given), Weekly()
        if any(wish is not None for wish in wishes):
            self.weekly = weekly(
                wishes, self._evidence, self.core, self._bugs, self.backlog, ahead, self._limits
            )

    def state(self) -> dict[str, object]:
        """Every finding."""
        found = {name: getattr(self, name) for name in _SAVED}
        backlog = self.backlog and tuple(self.backlog)
        found |= {name: getattr(self, name) for name in _LATER}
        return found | {"questions": tuple(self.questions), "backlog": backlog}

    @classmethod
    def restored(cls, state: Mapping[str, object]) -> Self:
        found = object.__new__(cls)
        vars(found).update({name: state[name] for name in _SAVED})
        vars(found).update({name: state.get(name, absent) for name, absent in _LATER.items()})
        for name, kind in (("questions", Questions), ("backlog", BacklogFindings)):
            fields = state[name]
            vars(found)[name] = kind(*fields) if isinstance(fields, tuple) else None
        return found

    @cached_property
    def outlook(self) -> Outlook:
        return forecast(self.data)

    @property
    def core(self) -> Answers:
        return answers_of(self.outlook)

    @cached_property
    def queue(self) -> Backlog:
        """The fitted backlog. The data must have closing dates."""
        return Backlog(self.core)

    @cached_property
    def trend(self) -> Trend:
        return trend(self._ranked)

    @cached_property
    def headline(self) -> Headline:
        return headline(self.data, self.trend, self.forecasts["intensity"].estimate)

    @cached_property
    def comparison(self) -> Comparison:
        # Not Littlewood-Verrall's models, which are exact for the next failure alone.
        standard = [name for name in suited_to(self._ranked) if name in STANDARD]
        return compare(self._ranked, self._predictors or standard)

    @cached_property
    def track_record(self) -> TrackRecord | None:
        horizon, _, _, level = self.questions
        return track_record(self.core.forecaster, self.data, horizon, level)

    @cached_property
    def backlog_record(self) -> TrackRecord | None:
        if not (self._bugs and self.backlog):
            return None
        return self._bugs.track_record(self.backlog.horizon, self.questions.level)

    @cached_property
    def counter(self) -> Fit | None:
        """The fit that the faults left come from."""
        return self._left.fit if self._left else None

    @cached_property
    def forecasts(self) -> dict[str, Interval]:
        """The answers that need no growth curve."""
        horizon, mission, target, level = self.questions
        missions = None if mission is None else np.array([mission])
        found = self.core.answers(np.array([horizon]), missions, target, level)
        return {name: Interval(*(part.item() for part in answer)) for name, answer in found.items()}

    @cached_property
    def answers(self) -> dict[str, Interval]:
        return ({"remaining_faults": self._left.answer} if self._left else {}) | self.forecasts

    @cached_property
    def met(self) -> set[str]:
        """The limits that hold, if the data are taken as they stand."""
        return limits_met(self.core, self.data, self._limits, self._bugs)

    @cached_property
    def doubts(self) -> list[Weighed]:
        return self._evidence.weighed(self._limits, self.met)

    @cached_property
    def target_probability(self) -> float | None:
        target = self.questions.target
        return None if target is None else float(self.outlook.intensity().cdf(target))

    @cached_property
    def intensity_limit(self) -> float | None:
        """The one-sided upper limit that is held against a target."""
        _, _, target, level = self.questions
        return None if target is None else float(self.outlook.intensity().quantile(level))

    @property
    def target_has_date(self) -> bool:
        """Whether the target is still to be reached, and a forecast of when can be trusted."""
        target, limit = self.questions.target, self.intensity_limit
        return target is not None and (limit or 0) > target and self.headline.is_falling

    @property
    def burst_decides(self) -> bool:
        """Whether the backlog's limit is met by the forecast, and yet missed if a fresh burst lasts."""
        chance = self.backlog and self.backlog.probability
        is_likely = (chance or 0) >= self.questions.level
        return is_likely and self.trend.burst is not None and "backlog" not in self.met

    @cached_property
    def advice(self) -> Advice | None:
        if not self.gate:
            return None
        (target, most, _, level), waits, pace = self._limits, {}, None
        if self._bugs and self.backlog and most is not None:
            release = self.backlog.horizon
            if not self.burst_decides:
                waits["backlog"] = [wait_for(self._bugs, most, each, release) for each in CHANCES]
            if "backlog" not in self.met:
                judged = if_burst_lasts(self._bugs, self.core, self.data, release)
                pace = pace_needed(judged, most, release, level)
        if target is not None and self.target_has_date:
            found = self.outlook.time_to_intensity(target).quantile(CHANCES)
            waits["target"] = [wording.in_reach(self.data, wait) for wait in found]
        return Advice(waits, pace, [] if self.gate.passed else oldest_open(self._evidence.given))

    @cached_property
    def target_met(self) -> bool | None:
        return None if self.questions.target is None else self._holds("target")

    @cached_property
    def backlog_met(self) -> bool | None:
        return None if self._limits.max_open is None else self._holds("backlog")

    @cached_property
    def backlog(self) -> BacklogFindings | None:
        if self._bugs is None:
            return None
        wait = self._wait("release_date", self._limits.release)
        found = findings(self._bugs, wait, self._limits.max_open, self._limits.level)
        return found._replace(met=self.backlog_met)

    @cached_property
    def gate(self) -> Gate | None:
        asked = {"target": self.target_met, "backlog": self.backlog_met}
        if set(asked.values()) == {None}:
            return None
        missed = [limit for limit in asked if asked[limit] is False and limit not in self.met]
        reasons = [self.on_limits[limit] for limit in missed]
        reasons += [doubt["message"] for doubt in self.doubts if doubt["shuts_gate"]]
        return Gate(not reasons, reasons)

    @cached_property
    def selection(self) -> CovariateSelection | None:
        return self._selected[0]

    @cached_property
    def on_limits(self) -> dict[str, str]:
        """A sentence on the target and one on the backlog, where there is one."""
        data, questions, found = self.data, self.questions, {}
        if "target" in self.met and not self.target_met:
            found["target"] = wording.target_in_doubt(data, questions)
        elif questions.target is not None:
            found["target"] = wording.target(
                data,
                questions,
                self.forecasts,
                self.target_met,
                self.trend,
                self.headline.is_falling,
                self.intensity_limit or 0.0,
            )
        if self.backlog:
            is_in_doubt = "backlog" in self.met and not self.backlog_met
            sentence = self.backlog.sentence(data, questions.level)
            sentence += " But the data are in doubt." * is_in_doubt
            found["backlog"] = sentence + " But not if the burst goes on." * self.burst_decides
        return found

    @cached_property
    def needs_curves(self) -> bool:
        """Whether a short report should fit them: they were named, or may bound the faults left."""
        return self._predictors is not None or (
            is_falling(self.trend) and may_have_upper_limit(self.outlook, self.data)
        )

    @cached_property
    def verdict_without_curves(self) -> list[str]:
        """The first sentences of the verdict."""
        expected = wording.failures(self.data, self.questions, self.forecasts)
        return [self.headline.sentence, expected, *self.on_limits.values()]

    @cached_property
    def verdict(self) -> list[str]:
        left = wording.faults_left(self.answers.get("remaining_faults"))
        return [
            *self.verdict_without_curves,
            left,
            *([self.selection.message] if self.selection else []),
        ]

    @cached_property
    def warnings_without_curves(self) -> list[str]:
        return self._warnings(of_ranking=[], of_covariates=None)

    @cached_property
    def warnings(self) -> list[str]:
        # Each model's own total would stand beside the verdict's limits as if it were another.
        of_ranking = [
            f"{DISAGREE}." if warning.startswith(DISAGREE) else warning
            for warning in (self.comparison.warnings if self.data.failures else [])
            if not (warning == NO_GROWTH and self.headline.is_falling)
        ]
        return self._warnings(of_ranking, self._selected[1])

    def _warnings(self, of_ranking: list[str], of_covariates: str | None) -> list[str]:
        horizon, mission, _, _ = self.questions
        found: list[str | None] = [*self._warnings_of_data, *of_ranking]
        found += [self._too_far("horizon", horizon), self._too_far("mission", mission or 0.0)]
        found.append(wording.poor_record(self.track_record) if self.track_record else None)
        if self._bugs and self.backlog:
            found += [warning for warning in self._bugs.warnings if warning != ONLY_CLOSED]
            if self.backlog.horizon != horizon:
                found.append(self._too_far("release date", self.backlog.horizon))
        found.append(of_covariates)
        return [sentence for sentence in dict.fromkeys(found) if sentence]

    @property
    def _warnings_of_data(self) -> list[str]:
        """The reader's own include its doubts, some of which may since have been vouched for."""
        doubted = {doubt.message for doubt in self._evidence.doubts}
        found = [doubt["message"] for doubt in self.doubts if not doubt["vouched"]]
        found += [warning for warning in self._evidence.given.warnings if warning not in doubted]
        if "stray-dates" not in {doubt["name"] for doubt in self.doubts}:
            found += untold_gap(self._given)
        return found

    @cached_property
    def _ranked(self) -> History:
        return self.data if self._predictors else _coarse(self.data)

    @cached_property
    def _left(self) -> FaultsLeft | None:
        if not is_falling(self.trend):
            return None
        soon = self.forecasts["failures_in_horizon"]
        return faults_left(self.comparison, self.outlook, self.questions.level, soon)

    @cached_property
    def _selected(self) -> tuple[CovariateSelection | None, str | None]:
        """The covariates that matter, or else any reason why that is not known."""
        try:
            return select_covariates("cloglog", self.data) if self.data.covariates else None, None
        except JaxrelError as error:
            return None, f"The covariates were not used. {error}"

    def _holds(self, limit: str) -> bool:
        return limit in self.met and not any(doubt["shuts_gate"] for doubt in self.doubts)

    def _wait(self, what: str, given: object) -> float:
        return float(self.core.one_each(what, given)[0])

    def _too_far(self, what: str, time: float) -> str | None:
        return self.core.too_far(what, np.array([time]))


def _coarse(data: History) -> History:
    """A long log as counts in equal intervals, which rank smooth curves as well and far sooner."""
    if len(data) <= _LONG or data.covariates:
        return data
    ends = np.linspace(0, data.end, _INTERVALS + 1)[1:]
    rows = np.searchsorted(data.times, ends, "right")
    if data.counts is not None:  # its own ends must be kept
        rows = np.unique(rows[rows > 0])
        ends = data.times[rows - 1]
    coarse = FailureCounts(np.diff(np.append(0, data.cumulative)[rows], prepend=0), ends)
    coarse.unit, coarse.start_date = data.unit, data.start_date
    return coarse
