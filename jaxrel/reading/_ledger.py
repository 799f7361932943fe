"""What a report may still ask of the export that a history was read from: its groups and its keys."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._bugs import Bugs
from jaxrel.data._histories import History
from jaxrel.reading._dates import DAY
from jaxrel.reading._groups import Label, crossed_groups, is_one_release, key_columns, keys_of
from jaxrel.reading._table import is_blank
from jaxrel.reading._tracker import Ledger, dated_history, origin_of


class Subject(NamedTuple):
    """What a history is about."""

    file: str | None = None
    filters: tuple[str, ...] = ()


def subject_of(history: History) -> Subject:
    return Subject(*vars(history).get("_subject", ()))


def set_subject(history: History, subject: Subject) -> None:
    vars(history)["_subject"] = tuple(subject)


class Member(NamedTuple):
    """One group. Its own times are on the clock of the whole history."""

    label: Label
    opened: np.ndarray  # of its failures, in order
    bugs: Bugs | None
    history: History  # to forecast from, on a clock of its own


def members(
    whole: History,
    by: str | Sequence[str],
    left_out: Sequence[int] = (),
    unions: Mapping[str, list[str]] | None = None,
) -> list[Member]:
    """The groups that `read_many` would give, but for any that had no bug yet.

    The failures that are ``left_out``, by their order in time, are counted but not forecast from.
    With ``unions``, the groups are those names, each with the bugs of the labels that it lists.
    """
    ledger: Ledger | None = vars(whole).get("_ledger")
    if ledger is None or whole.start_date is None:
        raise DataError(
            "Groups need a tracker's export, with one row for each bug and its date, as jaxrel.read "
            "gave it. For other tables, use jaxrel batch or read_many."
        )
    if unions is not None and ledger.has_start:
        raise DataError("Aligned releases are counted from their own dates, so leave out --start.")
    table, export, zero = ledger.table, ledger.export, np.datetime64(whole.start_date)
    places, issues = key_columns(table, keys_of(by)), export.issues[export.positions(table)]
    is_used = ~np.isin(np.arange(len(ledger.failures)), left_out)
    groups: dict[Label, np.ndarray] = {}
    groups.update(crossed_groups(table, places, is_export=True).items() if len(table) else ())
    if unions is not None:
        groups = {name: np.hstack([groups[own] for own in some]) for name, some in unions.items()}
    found = []
    for label, rows in groups.items():
        is_member = np.zeros(len(export.issues), bool)
        is_member[issues[rows]] = True
        own, kept = (is_member[export.issues[at]] for at in (ledger.failures, ledger.backlog))
        if not (own.any() or kept.any()):
            continue
        bugs = whole.bugs and whole.bugs._replace(
            opened=whole.bugs.opened[kept], closed=whole.bugs.closed[kept]
        )
        at = ledger.failures[own & is_used]
        origin = zero if ledger.has_start or not len(at) else origin_of(export, at, ledger.per)
        days, shift = (export.opened[at] - origin) / DAY, float((origin - zero) / DAY)
        stop = float(days.max(initial=whole.end - shift))
        shifted = bugs and bugs._replace(opened=bugs.opened - shift, closed=bugs.closed - shift)
        history = dated_history(days, origin, stop, ledger.per, shifted, "")
        history.one_release = whole.one_release or is_one_release(table, places, label)
        opened = (export.born[ledger.failures[own]] - zero) / DAY
        found.append(Member(label, opened, bugs, history))
    return found


def keys(history: History, bugs: np.ndarray) -> list[str | None]:
    """Those of some of ``history.bugs``, or failing that their rows; None if the export is not at hand."""
    ledger: Ledger | None = vars(history).get("_ledger")
    if ledger is None:
        return [None] * len(bugs)
    table, places = ledger.export.table, ledger.export.keys

    def key(position: int) -> str:
        cells = [cell for k in places if not is_blank(cell := table.columns[k][position])]
        if not cells:
            return f"row {table.rows[position]}"
        return f"{cells[0]:.0f}" if isinstance(cells[0], float) else str(cells[0])

    return [key(position) for position in ledger.backlog[bugs]]
