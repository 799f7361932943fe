"""Where the risk is: each group's counts and forecasts, from one batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel._interval import Interval
from jaxrel._text import Table, plural
from jaxrel.data import _words as words
from jaxrel.data._histories import History
from jaxrel.forecasting._answers import TESTED
from jaxrel.forecasting._backlog import Backlog
from jaxrel.forecasting._outlook import answers_of, forecast
from jaxrel.reading._groups import Label
from jaxrel.reading._ledger import Member
from jaxrel.report._section import Section, named, ranged

FEWEST = 5  # bugs, for a group to be forecast
SHOWN = 15


class Group(NamedTuple):
    """``opened`` and ``closed`` are since the date that was asked about."""

    group: Label
    failures: int
    open_now: int | None
    failures_in_horizon: Interval | None
    open_then: Interval | None
    opened: int | None
    closed: int | None
    is_guess: bool  # whether its log is too short for so far a horizon


def groups(
    members: Sequence[Member], horizon: float, release: float, level: float, since: float | None
) -> list[Group]:
    """The riskiest come first, and those that are too small to forecast last."""
    large = [k for k, member in enumerate(members) if member.history.failures >= FEWEST]
    coming: dict[int, Interval] = {}
    then: dict[int, Interval] = {}
    if large:
        core = answers_of(forecast([members[k].history for k in large]))
        coming = _by_row(large, core.failures(np.full(len(large), horizon)).interval(level))
        if members[0].bugs:
            then = _by_row(large, Backlog(core).open_bugs(release).interval(level))

    def group(k: int, member: Member) -> Group:
        label, opened, bugs, history = member
        new = gone = None
        if since is not None:
            new, gone = int((opened > since).sum()), bugs and bugs.closed_after(since)
        is_guess = k in coming and max(horizon, release) > TESTED * history.end
        now = int(np.isinf(bugs.closed).sum()) if bugs else None
        return Group(label, len(opened), now, coming.get(k), then.get(k), new, gone, is_guess)

    def risk(found: Group) -> tuple[float, ...]:
        estimate, _, high = found.open_then or found.failures_in_horizon or (-1, 0, 0)
        return estimate, high, found.open_now or 0, found.failures

    return sorted(map(group, range(len(members)), members), key=risk, reverse=True)


def _by_row(rows: list[int], limits: Interval) -> dict[int, Interval]:
    return {k: Interval(*row) for k, row in zip(rows, np.array(limits).T.tolist(), strict=True)}


def section(
    found: Sequence[Group], by: str, data: History, horizon: float, release: float, level: float
) -> Section:
    title, shown = f"By {by}, riskiest first", found[:SHOWN]
    if not found:
        return Section("groups", title, ["There is no bug, and so no group."])
    # What the groups are ranked by comes first, as a phone shows only the first columns.
    columns: dict[str, Sequence[float | str | None]] = {
        "open now": [group.open_now for group in shown],
        "open then": [data.bugs and ranged(group.open_then) for group in shown],
        "to come": [ranged(group.failures_in_horizon) for group in shown],
        "opened": [group.opened for group in shown],
        "closed": [group.closed for group in shown],
        "in all": [group.failures for group in shown],
    }
    columns = {name: cells for name, cells in columns.items() if cells[0] is not None}
    meaning = f'"To come" are the new bugs {words.within(data, horizon)}'
    if data.bugs:
        meaning += f', and "open then" is on {words.when(data, data.end + release)}'
    names = [named(group.group) + " *" * group.is_guess for group in shown]
    notes = [
        f"{meaning}: medians, with {100 * level:g}% intervals. Each group is forecast alone, so they "
        "need not add up to the whole."
    ]
    if any(group.is_guess for group in shown):
        notes.append("A group with * is too young to be forecast so far ahead, so that is a guess.")
    if any(group.failures_in_horizon is None for group in shown):
        notes.append(f"A group of fewer than {FEWEST} bugs is not forecast.")
    if rest := found[SHOWN:]:
        still = f", with {sum(group.open_now or 0 for group in rest):,} open" * bool(data.bugs)
        notes.append(f"Left out: {plural(len(rest), 'more group')}{still}. The JSON has them all.")
    rows = list(zip(names, *columns.values(), strict=True))
    return Section("groups", title, table=Table("", ["", *columns], rows, [" ".join(notes)]))
