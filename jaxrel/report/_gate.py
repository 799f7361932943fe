"""The release gate: whether the limits are met, and whether any doubt about the data could change that."""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from jaxrel._errors import JaxrelError, check_choice
from jaxrel.data._bugs import ONLY_CLOSED
from jaxrel.data._corrections import corrected
from jaxrel.data._doubts import NAMES, Correction, Doubt
from jaxrel.data._histories import History, doubts_of, seen_by
from jaxrel.data._oddities import future_days, long_stretch
from jaxrel.data._seasons import in_working_time, worked
from jaxrel.evaluation._scan import p_below
from jaxrel.evaluation._turns import fresh_burst
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._backlog import Backlog
from jaxrel.forecasting._outlook import answers_of, forecast

# The exact test is blind to a fall that goes on. The outlook may decide alone where it leaves only
# this share of the risk allowed, which adds little to the passes at a constant rate.
_SHARE_OF_RISK = 0.1


class Gate(NamedTuple):
    """Whether a release meets its limits on data that are not in doubt.

    Attributes:
        passed: What ``jaxrel report --gate`` exits by.
        reasons: Why not, as sentences. There are none if it passed.
    """

    passed: bool
    reasons: list[str]


class Weighed(TypedDict):
    """A doubt, as a report gives it."""

    name: str
    message: str
    rows: list[int]
    shuts_gate: bool
    vouched: bool


class Limits(NamedTuple):
    target: float | None
    max_open: int | None
    release: object  # a date, or the time to it
    level: float


class Evidence:
    """A history, the doubts about it, and the version of it that a report goes by."""

    def __init__(self, given: History, vouched: Sequence[str]) -> None:
        for name in vouched:
            check_choice("doubt", name, NAMES)
        self.given, self.doubts = given, _all_doubts(given)
        self._standing = [doubt for doubt in self.doubts if doubt.name not in vouched]
        self._imports = [doubt for doubt in self._standing if doubt.name == "bulk-import"]
        self.shown = self._allowing_for(self._imports) or given
        self.left_out = [k for d in self._imports if d.correction for k in d.correction.left_out]

    def weighed(self, limits: Limits, met: set[str]) -> list[Weighed]:
        """``met`` are the limits that the history meets as it is shown."""
        decisive = self._decisive(limits, met) if limits[:2] != (None, None) else []
        return [
            Weighed(
                name=doubt.name, message=doubt.message, rows=list(doubt.rows),
                shuts_gate=doubt in decisive, vouched=doubt not in self._standing,
            )
            for doubt in self.doubts
            if doubt in decisive or not doubt.minor
        ]  # fmt: skip

    def _decisive(self, limits: Limits, met: set[str]) -> list[Doubt]:
        """Those of unknown size; and those that undo a limit, alone or else all together."""

        def undoes(doubts: list[Doubt]) -> bool:
            other = self._allowing_for(doubts)
            if other is None:
                return True
            try:
                return not met <= limits_met(answers_of(forecast(other)), other, limits)
            except JaxrelError:  # too little is left to judge by
                return True

        unknown = [doubt for doubt in self._standing if not doubt.correction]
        if not met:
            return unknown
        rest = [d for d in self._standing if d.correction and d not in self._imports]
        found = [doubt for doubt in rest if undoes([doubt, *self._imports])]
        # What looks like an import may be a real burst, so the limits must hold with it too.
        found += self._imports if self._imports and undoes([]) else []
        if not found and len(rest) > 1 and undoes([*rest, *self._imports]):
            found = rest
        return unknown + found

    def _allowing_for(self, doubts: list[Doubt]) -> History | None:
        corrections = [doubt.correction for doubt in doubts if doubt.correction]
        return corrected(self.given, Correction.joined(corrections)) if corrections else self.given


def _all_doubts(data: History) -> list[Doubt]:
    """Those of its reader, if it had one, and any that it shows by itself."""
    told = doubts_of(data)
    found = list(told or ())
    own = [future_days(data), long_stretch(data) if told is None else None]
    own += [Doubt("closed-only", ONLY_CLOSED)] if data.bugs and data.bugs.only_closed else []
    return found + [doubt for doubt in own if doubt and doubt.name not in {d.name for d in found}]


def limits_met(
    core: Answers, data: History, limits: Limits, backlog: Backlog | None = None
) -> set[str]:
    """Which of "target" and "backlog" hold, if the data are taken as they stand.

    ``backlog`` is that of ``core``, if it has been fitted already.
    """
    met = set()
    if limits.target is not None and _is_within(core, data, limits.target, limits.level):
        met.add("target")
    if limits.max_open is not None:
        ahead = float(core.one_each("release_date", limits.release)[0])
        judged = if_burst_lasts(backlog or Backlog(core), core, data, ahead)
        if judged.probability(limits.max_open, ahead) >= limits.level:
            met.add("backlog")
    return met


def if_burst_lasts(backlog: Backlog, core: Answers, data: History, ahead: float) -> Backlog:
    """The outlook expects a fresh burst to die away, but it may be the start of a new release."""
    rate = _burst_rate(in_working_time(data)[0])
    if not (rate and ahead):
        return backlog
    lasting = rate * worked(core.forecast.seasons, np.array([ahead]))[0]
    return backlog.what_if(new_bugs=max(lasting / core.failures(np.array([ahead])).mean, 1.0))


def _is_within(core: Answers, data: History, target: float, level: float) -> bool:
    """The outlook expects some decline, so alone it would pass too many logs that have none."""
    chance, risk = float(core.intensity().cdf(target)), 1 - level
    working, _ = in_working_time(data)
    if chance < level or _burst_rate(working) > target:
        return False
    return 1 - chance <= _SHARE_OF_RISK * risk or p_below(working, target) <= risk


def _burst_rate(data: History) -> float:
    """That of a fresh burst, or 0 if there is none."""
    since = fresh_burst(data)
    if since is None:
        return 0.0
    return float(data.failures - seen_by(data, np.array(since))) / (data.end - since)
