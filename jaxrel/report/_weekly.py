"""The parts of a report that are asked for one by one: groups, releases, changes and a scenario."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxrel._errors import JaxrelError
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._backlog import Backlog
from jaxrel.reading._groups import keys_of
from jaxrel.reading._ledger import members
from jaxrel.report import _advice, _aligned, _groups, _since
from jaxrel.report._backlog import BacklogFindings
from jaxrel.report._gate import Evidence, Limits


class Wishes(NamedTuple):
    by: str | Sequence[str] | None = None
    align: _aligned.Alignment | None = None
    since: object = None
    pace: float | None = None
    new_bugs: float | None = None


class Weekly(NamedTuple):
    """Each is None unless it was asked for."""

    by: str | None = None
    groups: list[_groups.Group] | None = None
    aligned: _aligned.Aligned | None = None
    since: _since.Since | None = None
    scenario: _advice.Scenario | None = None


def weekly(
    wishes: Wishes, evidence: Evidence, core: Answers, bugs: Backlog | None,
    backlog: BacklogFindings | None, horizon: float, limits: Limits,
) -> Weekly:  # fmt: skip
    given, data, found = evidence.given, evidence.shown, Weekly()
    time = None if wishes.since is None else _since.time_of(wishes.since, data)
    is_aligned = wishes.align is not None and wishes.align is not False
    if is_aligned and wishes.by is None:
        raise JaxrelError("To align releases, say which column names them, with --by or by=.")
    if bugs and backlog and (wishes.pace, wishes.new_bugs) != (None, None):
        pace, new_bugs = (1.0 if each is None else each for each in (wishes.pace, wishes.new_bugs))
        found = found._replace(
            scenario=_advice.scenario(bugs, pace, new_bugs, backlog, limits.level)
        )
    if wishes.by is not None:
        each = members(given, wishes.by, evidence.left_out)
        if is_aligned and wishes.align is not None:
            starts = _aligned.starts_of(wishes.align, each)
            unions = {name: _aligned.names_matching(name, each) for name in starts}
            releases = zip(members(given, wishes.by, unions=unions), starts.values(), strict=True)
            found = found._replace(aligned=_aligned.aligned(data, list(releases)))
        release = backlog.horizon if backlog else horizon
        groups = _groups.groups(each, horizon, release, limits.level, time)
        found = found._replace(by=" and ".join(keys_of(wishes.by)), groups=groups)
    if time is not None:
        found = found._replace(since=_since.since(time, given, data, core, bugs, limits))
    return found
