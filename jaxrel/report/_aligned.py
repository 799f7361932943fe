"""Releases side by side at the same age, each counted from a date of its own."""

from __future__ import annotations

import datetime
import fnmatch
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel._errors import DataError, JaxrelError, unknown
from jaxrel._text import Table, plural
from jaxrel.data import _words as words
from jaxrel.data._axes import GUIDE, finish, plain, thinned
from jaxrel.data._histories import History
from jaxrel.reading._groups import is_none
from jaxrel.reading._ledger import Member
from jaxrel.reading._moments import moment
from jaxrel.report._section import Section, named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Alignment = bool | str | Iterable[str] | Mapping[str, object]
_NTH, _SHOWN = 10, 8


class Release(NamedTuple):
    """Ages are in days from its start. ``found`` and ``open`` are at the age that all have reached."""

    group: str
    start: str
    start_given: bool
    age: float
    before: int  # the bugs from before its start
    found: int
    open: int | None
    found_now: int
    open_now: int | None


class Aligned(NamedTuple):
    age: float
    releases: list[Release]  # from the oldest
    ages: list[list[float]]  # for each release, its bugs'

    def to_dict(self) -> dict[str, object]:
        return {"age": self.age, "releases": [release._asdict() for release in self.releases]}


def starts_of(align: Alignment, members: Sequence[Member]) -> Mapping[str, object]:
    """Each name that was asked for, with its date or None."""
    if any(isinstance(member.label, tuple) for member in members):
        raise JaxrelError("Releases are aligned by one column, so give only one to group by.")
    if isinstance(align, bool):
        return {str(m.label): None for m in members if len(m.opened) >= _NTH and not is_none(str(m.label))}  # fmt: skip
    if isinstance(align, Mapping):
        return {str(name): date for name, date in align.items()}
    labels, starts = {member.label for member in members}, {}
    for item in map(str, align.split(",") if isinstance(align, str) else align):
        name, _, date = (
            item.rpartition("=") if "=" in item and item not in labels else (item, "", "")
        )
        if name.strip() in starts:
            raise JaxrelError(f"{name.strip()!r} is given twice to align.")
        starts[name.strip()] = date.strip() or None
    return starts


def names_matching(name: str, members: Sequence[Member]) -> list[str]:
    """A name may be a pattern, as 3.4* is for all of a release line."""
    labels = [str(member.label) for member in members]
    found = [name] if name in labels else [own for own in labels if fnmatch.fnmatchcase(own, name)]
    if not found:
        raise DataError(unknown("group", name, labels if len(labels) < 30 else _some(name, labels)))
    return found


def _some(name: str, labels: list[str]) -> list[str]:
    import difflib

    return difflib.get_close_matches(name, labels, n=10, cutoff=0)


def aligned(data: History, releases: Sequence[tuple[Member, object]]) -> Aligned:
    """``releases`` have each one's date, or None to start it on the day of its tenth bug."""
    if not releases:
        raise DataError(
            f"No group has {_NTH} bugs, so there is nothing to align. Give their dates."
        )
    starts = [_start(data, member, date) for member, date in releases]
    age = data.end - max(starts)
    found, ages = [], []
    for row in np.argsort(starts, kind="stable"):
        ((label, opened, bugs, _), date), start = releases[row], starts[row]
        own = opened[opened >= start] - start
        then, now = (
            bugs.open_at(np.array([start + age, data.end])).tolist() if bugs else (None, None)
        )
        day = (data.start_date or datetime.datetime.min) + datetime.timedelta(days=start)
        before, by_then = len(opened) - len(own), int((own <= age + 1e-9).sum())
        given, reached = date is not None, data.end - start
        found.append(Release(str(label), f"{day:%Y-%m-%d}", given, reached, before, by_then, then, len(own), now))  # fmt: skip
        ages.append(own.tolist())
    return Aligned(age, found, ages)


def _start(data: History, member: Member, date: object) -> float:
    """In days on the whole history's clock."""
    zero, day = data.start_date or datetime.datetime.min, datetime.timedelta(days=1)
    if date is None:
        if len(member.opened) < _NTH:
            raise DataError(
                f"{member.label!r} has only {plural(len(member.opened), 'bug')}, so give its date: "
                f"{member.label}=2024-03-31."
            )
        date = (zero + day * member.opened[_NTH - 1]).date()
    try:
        is_day = isinstance(date, datetime.date)
        start = (
            moment(date if is_day else datetime.datetime.fromisoformat(str(date))) - zero
        ) / day
    except ValueError:
        raise JaxrelError(
            f"The start of {member.label!r} is {date!r}, but must be a date such as 2024-03-31."
        ) from None
    if start > data.end:
        raise JaxrelError(
            f"The start of {member.label!r} is {date}, but the log ends on {words.when(data, data.end)}."
        )
    return start


def section(found: Aligned, by: str) -> Section:
    shown, days = found.releases[-_SHOWN:], plural(np.floor(found.age), "day")
    header = [
        "",
        "start",
        "bugs before",
        f"new in {days}",
        "open by then",
        "new so far",
        "open now",
    ]
    rows = [
        [named(each.group), each.start, each.before, each.found, each.open, each.found_now, each.open_now]
        for each in shown
    ]  # fmt: skip
    kept = [k for k, cell in enumerate(rows[0]) if cell is not None]
    notes = []
    if guessed := [named(each.group) for each in shown if not each.start_given]:
        which = "each one" if len(guessed) == len(shown) else ", ".join(guessed)
        notes.append(
            f"No date was given for {which}, so it starts on the day of its tenth bug. A first bug can come years early."
        )
    if (more := len(found.releases) - len(shown)) > 0:
        notes.append(f"Left out: {plural(more, 'older group')}. The JSON has them all.")
    table = Table("", [header[k] for k in kept], [[row[k] for k in kept] for row in rows], notes)
    return Section("aligned", f"By {by}, at the same age: {days}", table=table)


def draw(found: Aligned, ax: Axes) -> Axes:
    """Up to a few times the common age, so that the youngest is more than a sliver."""
    reach = max(3 * found.age, 60)
    for each, ages in list(zip(found.releases, found.ages, strict=True))[-_SHOWN:]:
        own = np.array([age for age in ages if age <= reach])
        rows, last = thinned(len(own)), min(each.age, reach)
        width = 2.2 if each is found.releases[-1] else 1.2
        ax.step(
            np.r_[0, own[rows], last], np.r_[0, rows + 1, len(own)], where="post", lw=width,
            label=plain(named(each.group)),
        )  # fmt: skip
    ax.axvline(found.age, color=GUIDE, ls=":")
    return finish(ax, "days since its start", "new bugs")
