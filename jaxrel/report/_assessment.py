"""From a failure history to a release decision."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property

from jaxrel._errors import JaxrelError, check_amounts, check_share, check_whole
from jaxrel._files import replacing
from jaxrel._interval import Interval
from jaxrel._legacy._states import State, upgraded
from jaxrel.data._histories import History, as_history
from jaxrel.evaluation._compare import Comparison
from jaxrel.forecasting._outlook import Outlook
from jaxrel.forecasting._track_record import TrackRecord
from jaxrel.report import _printing as printing
from jaxrel.report._aligned import Alignment
from jaxrel.report._findings import Findings
from jaxrel.report._gate import Gate, Limits, Weighed
from jaxrel.report._markdown import markdown
from jaxrel.report._page import fragment, page
from jaxrel.report._weekly import Wishes


def assess(
    data: History,
    *,
    horizon: object = None,
    mission: object = None,
    target: float | None = None,
    level: float = 0.95,
    models: object = None,
    release_date: object = None,
    max_open: int | None = None,
    vouch: str | Sequence[str] = (),
    by: str | Sequence[str] | None = None,
    align: Alignment | None = None,
    since: object = None,
    pace: float | None = None,
    new_bugs: float | None = None,
) -> Report:
    """Test for a trend, answer the release questions from the `Outlook`, and rank the models.

    Args:
        data: One history. One from a tracker's export runs to the export's last moment, unless it
            was read with an ``end``.
        horizon: How far ahead to count failures, or up to which date; by default about a quarter
            of the test period.
        mission: Also give the chance of no failure in this much time.
        target: Also say whether, or when, the failures per unit of time are down to this.
        level: The confidence of every interval.
        models: The models to rank, and to take the faults left from; by default, those of the 18
            standard ones that take the data.
        release_date: For a tracker with closing dates, when to count the open bugs; by default,
            at the horizon.
        max_open: Also give the chance that at most so many are open then.
        vouch: The names of doubts to set aside, as the data are right as they stand.
        by: A column of the export that ``data`` was read from, or several. Each of its values is
            counted and forecast as a group.
        align: With ``by``, the releases to compare at the same age: a mapping from their names to
            their first days, a list of names, or True for all. One without a date starts on the
            day of its tenth bug.
        since: Also say what has changed after this day, or this time.
        pace: Add a scenario in which bugs are closed this many times as fast.
        new_bugs: Add a scenario with this many times the new bugs.

    Examples:
        >>> data = jr.datasets.load("ntds")
        >>> print(jr.assess(data, horizon=100, models=["goel-okumoto"]).verdict[1])
        Expect 0 to 12 failures in the next 100 days (95% interval).
    """
    check_share("level", level)
    if target is not None and check_amounts("target", target).ndim:
        raise JaxrelError("Give one target here, not an array.")
    most = None if max_open is None else check_whole("max_open", max_open, 0)
    limits = Limits(None if target is None else float(target), most, release_date, float(level))
    vouched = [vouch] if isinstance(vouch, str) else vouch
    wishes = Wishes(by, align, since, pace, new_bugs)
    return Report(Findings(as_history(data), horizon, mission, limits, models, vouched, wishes))


class Report:
    """What ``jaxrel report`` prints. Each finding is computed when it is first asked for."""

    def __init__(self, _findings: Findings) -> None:
        self._findings = _findings

    def __getstate__(self) -> State:
        return self._findings.state()

    def __setstate__(self, state: State) -> None:
        self._findings = Findings.restored(upgraded(self, state))

    @cached_property
    def outlook(self) -> Outlook:
        """What the forecasts come from."""
        return self._findings.outlook

    @cached_property
    def track_record(self) -> TrackRecord | None:
        """How the outlook's earlier forecasts of this log fared."""
        return self._findings.track_record

    @cached_property
    def comparison(self) -> Comparison:
        """The ranking of the models."""
        return self._findings.comparison

    @cached_property
    def answers(self) -> dict[str, Interval]:
        """An `Interval` for each question, by name. One that has no answer is left out."""
        return self._findings.answers

    @cached_property
    def gate(self) -> Gate | None:
        """Whether every limit is met, and if not, why. None without a limit."""
        return self._findings.gate

    @cached_property
    def doubts(self) -> list[Weighed]:
        """What about the data could flatter the answer.

        Each has its ``name``, ``message`` and ``rows``, and says whether it ``shuts_gate`` and whether
        it was ``vouched`` for.
        """
        return self._findings.doubts

    @cached_property
    def target_met(self) -> bool | None:
        """Whether the intensity is shown to be within the target, and no doubt shuts the gate."""
        return self._findings.target_met

    @cached_property
    def target_probability(self) -> float | None:
        """The chance that the intensity is within the target. None without a target."""
        return self._findings.target_probability

    @cached_property
    def backlog_met(self) -> bool | None:
        """Whether few enough bugs are shown to be open on the release date, and no doubt shuts the gate."""
        return self._findings.backlog_met

    @cached_property
    def verdict(self) -> list[str]:
        """The findings, as sentences."""
        return self._findings.verdict

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt them, as sentences."""
        return self._findings.warnings

    def __str__(self) -> str:
        return printing.whole_text(self._findings)

    def _repr_html_(self) -> str:
        return fragment(self._findings)

    def to_dict(self) -> dict[str, object]:
        """Everything, fit for strict JSON. The keys are listed in docs/command-line.md."""
        return printing.values(self._findings)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """One page that needs no network, also written to ``path`` if that is given."""
        return _written(page(self._findings), path)

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str:
        """For a pull request, a chat or a CI summary, also written to ``path`` if that is given."""
        return _written(markdown(self._findings), path)


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return text


def findings_of(report: Report) -> Findings:
    return report._findings  # noqa: SLF001
