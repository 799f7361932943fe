"""Find the names of a table's columns among the titles, legends and comments above its data."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxrel.reading._names import key, likely_role, role, topics, unit_named
from jaxrel.reading._table import looks_like_data, looks_numeric

Cells = Sequence[object]
LEGEND = re.compile(r"[#\s]*col(?:umn|\.)?\s*#?(\d+)\s*[-:=.)–]+\s*(.+)", re.I)
_CASRE = {
    3: ["failure number", "time between failures", "severity"],
    4: ["interval number", "number of failures", "interval length", "severity"],
}


class Header(NamedTuple):
    names: list[str]  # empty if the columns have none
    lines: range  # which of the first rows hold them
    known: int = 0  # how many of them are known
    unit: str | None = None


def is_comment(row: Cells) -> bool:
    """Whether it may be one. A header, or a bug's summary, can begin in the same way."""
    first = row[0] if isinstance(row[0], str) else ""
    # Not an issue's number, and not a spreadsheet's error such as #N/A.
    return first.startswith("#") and not re.match(r"#(\d|[A-Z/0]+[!?]?$)", first)


def find_header(top: Sequence[Cells], wanted: Iterable[str]) -> Header:
    """``top`` are the first rows that are not blank, and ``wanted`` the names that the user gave."""
    asked = {key(name) for name in wanted}
    is_data = [any(map(looks_like_data, row)) for row in top]
    widest = max(map(len, top))
    full = [k for k, row in enumerate(top) if is_data[k] and not is_comment(row)]
    body = next((k for k in full if len(top[k]) == widest), full[0] if full else None)
    if body is not None and (found := _legend(top[:body]) or _casre(top, body)):
        return found
    known = [
        0 if data else sum(bool(role(cell)) + 2 * (key(cell) in asked) for cell in row if cell)
        for row, data in zip(top, is_data, strict=True)
    ]
    if any(known):
        filled = [sum(cell != "" for cell in row) for row in top]
        # A lone word such as "Failures", above a wider row of names, is a title.
        titles = [
            filled[k] == 1 and any(filled[j] > 1 and not is_data[j] and not is_comment(top[j]) for j in range(k + 1, body or 0))
            for k in range(len(top))
        ]  # fmt: skip
        place = max(range(len(top)), key=lambda k: (not titles[k] and known[k], filled[k], -k))
        if known[place] and not titles[place]:
            return _stacked(top, is_data, place)._replace(known=known[place])
    if body is None:
        return _stacked(top, [True] * len(top), 0)
    for place in reversed(range(body)):
        row = top[place]
        is_narrow = len(row) < len(top[body])
        if is_data[place] and is_narrow and not is_comment(row) and place != body - 1:
            break
        if is_data[place]:
            continue
        if not is_comment(row) or len(row) == len(top[body]) > 1:
            return _stacked(top, is_data, place)
        if "failures" in topics(str(row[0])) and len(str(row[0]).split()) <= 4 and widest == 1:
            return _stacked(top, is_data, place)
    return Header([], range(0))


def _legend(above: Sequence[Cells]) -> Header | None:
    """Lines such as "Column 1: Failure number"."""
    lines = [" ".join(str(cell) for cell in row if cell != "") for row in above]
    named = {int(m[1]): m[2].strip() for line in lines if (m := LEGEND.fullmatch(line))}
    if not named or sorted(named) != list(range(1, len(named) + 1)):
        return None
    return Header([named[k] for k in sorted(named)], range(len(above), len(above)), len(named))


def _casre(top: Sequence[Cells], body: int) -> Header | None:
    """CASRE's files have the unit of time alone on a line, and then numbered rows."""
    rows = top[body:]
    if not body or len(top[body - 1]) != 1 or len(rows[0]) not in _CASRE:
        return None
    unit = unit_named(top[body - 1][0])
    numbered = all(
        str(row[0]) == str(k) and str(row[-1]) in "123456789" and looks_numeric(row[-1])
        for k, row in enumerate(rows[:-1] or rows, 1)
    )
    if not (unit and numbered):
        return None
    return Header(_CASRE[len(rows[0])], range(body - 1, body), 3, unit)


def _stacked(top: Sequence[Cells], is_data: Sequence[bool], place: int) -> Header:
    """The row at ``place``, joined with its neighbours where a heading runs over several lines."""

    def joined(lines: range) -> list[str]:
        columns = itertools.zip_longest(*(top[k] for k in lines), fillvalue="")
        return [" ".join(str(cell) for cell in column if cell != "") for column in columns]

    def merit(names: list[str]) -> float:
        # "failures" under "Time between" is a gap, though it would be a count by itself.
        return sum(
            (1.0 if role(name) else 0.7) + 0.5 * (likely_role(name) in ("gap", "total", "length"))
            for name in names
            if likely_role(name)
        )

    def is_heading(k: int) -> bool:
        return 0 <= k < len(top) and not is_data[k] and len(top[k]) > 1 and not is_comment(top[k])

    best = range(place, place + 1)
    last = place
    while is_heading(last + 1) and last < place + 2 and any(is_data):
        last += 1
    for first in range(place, place - 3, -1):
        if first < place and not is_heading(first):
            break
        lines = range(first, last + 1)
        if merit(joined(lines)) >= merit(joined(best)) + 0.01 * (merit(joined(lines)) == 0):
            best = lines
    return Header(joined(best), best)
