"""From the rows of a text file or a sheet to a table, accounting for each row that is not data."""

import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._header import Cells, Header, find_header, is_comment
from jaxrel.reading._names import topics
from jaxrel.reading._table import (
    NO_VALUE,
    Paging,
    RawTable,
    looks_like_data,
    looks_numeric,
    objects,
)

TOP = 80  # rows among which the header is looked for
_AT_ONCE, _FOOT = 500, 20
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal|average|mean)\b\W*(\w+\W*)?", re.I
)
_FOOTNOTE = re.compile(r"(source|notes?|generated|exported|printed)\b|\(\d+ rows?\b|\*", re.I)
_RULE = re.compile(r"[-=_:+|*\s]{3,}|:?-+:?")
Numbered = tuple[int, list[object], int]  # a row's place, its cells, and its width with blanks


def cleaned(numbered: Iterable[tuple[int, Cells]]) -> Iterator[Numbered]:
    """Without blank rows, rules, or blank cells at a row's end."""
    for place, row in numbered:
        cells = [c.strip() if isinstance(c, str) else "" if c is None else c for c in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not _is_rule(cells):
            yield place, cells, len(row)


def _is_rule(cells: Cells) -> bool:
    if not (isinstance(cells[-1], str) and cells[-1][-1] in "-=_:+*"):
        return False
    text = "".join(map(str, cells))
    return len(text) > 2 and all(cell == "" or _RULE.fullmatch(str(cell)) for cell in cells)


def from_rows(
    numbered: Iterable[tuple[int, Cells]], wanted: Iterable[str], delimiter: str | None = None
) -> RawTable:
    """``delimiter`` is None for a sheet, whose rows cannot have been split in the wrong place."""
    rows = cleaned(numbered)
    if not (top := list(itertools.islice(rows, TOP))):
        raise DataError("There are no data: it is empty.")
    header = find_header([cells for _, cells, _ in top], wanted)
    left_out: dict[str, list[int]] = collections.defaultdict(list)
    above = top[: header.lines.start]
    if sum(all(map(looks_like_data, cells)) for _, cells, _ in above) >= 3:
        raise DataError(
            f"Row {top[header.lines.start][0]} looks like a header, but there are data above it. "
            "Keep one table in the file."
        )
    body = _data_rows(itertools.chain(top[header.lines.stop :], rows), header, top, left_out)
    room = max((top[k][2] for k in header.lines), default=0)
    places, columns, beside = _transposed(body, header, left_out)
    if not len(places):
        raise DataError("There are no data below the header.")
    width = len(header.names) or len(columns)
    if beside and delimiter:
        _check_widths(beside, width, room, len(places))
    kept = [
        k for k in range(width) if (header.names and header.names[k]) or (columns[k] != "").any()
    ]
    names = [header.names[k] if header.names else str(rank + 1) for rank, k in enumerate(kept)]
    columns = [columns[k] for k in kept]
    table = RawTable(names, columns, places, delimiter, not header.names, unit=header.unit)
    if above:
        table.left_out.append(("above the table", np.array([place for place, _, _ in above])))
    for why, dropped in left_out.items():
        table.leave_out(np.array(sorted(dropped)), f"left out as {why}")
    if headers := left_out.get("a repeated header"):
        table.paging = Paging(last_part=int((places > headers[-1]).sum()))
    if beside:
        table.notes.append(f"cells with no heading not used, from row {beside[0][0]}")
    return table


def _data_rows(
    rows: Iterable[Numbered],
    header: Header,
    top: Sequence[Numbered],
    left_out: dict[str, list[int]],
) -> Iterator[Numbered]:
    """Without comments, and without the header where joined files repeat it."""
    firsts = [cells[0] for _, cells, _ in top[header.lines.stop :] if not is_comment(cells)]
    has_text_first = sum(map(looks_like_data, firsts)) <= len(firsts) / 2
    repeated = top[header.lines[-1]][1] if header.lines else None
    for row in rows:
        place, cells, _ = row
        if is_comment(cells) and not (has_text_first and any(map(looks_like_data, cells[1:]))):
            left_out["a comment"].append(place)
        elif cells == repeated:
            left_out["a repeated header"].append(place)
        else:
            yield row


def _transposed(
    rows: Iterator[Numbered], header: Header, left_out: dict[str, list[int]]
) -> tuple[np.ndarray, list[np.ndarray], list[Numbered]]:
    """The rows' places, the columns, and the rows with cells beyond the header.

    A few rows are turned at a time, as millions of lists would not fit in memory.
    """
    width, beside = len(header.names), []
    places: list[np.ndarray] = []
    parts: list[list[np.ndarray]] = []
    held = list(itertools.islice(rows, _AT_ONCE))
    while held:
        more = list(itertools.islice(rows, _AT_ONCE))
        if len(more) < _FOOT:
            held, more = held + more, []
            _drop_foot(held, width, left_out)
        if width and (wide := [row for row in held if len(row[1]) > width]):
            beside += wide
            if alone := {row[0] for row in wide if not any(cell != "" for cell in row[1][:width])}:
                left_out["a note beside the table"] += alone
                held = [row for row in held if row[0] not in alone]
        places.append(np.array([row[0] for row in held], dtype=int))
        turned = itertools.zip_longest(*(row[1] for row in held), fillvalue="")
        parts.append([objects(column) for column in itertools.islice(turned, width or None)])
        held = more
    columns = [
        np.concatenate([p[k] if k < len(p) else np.full(len(own), "", object) for p, own in zip(parts, places, strict=True)])
        for k in range(width or max(map(len, parts), default=0))
        if parts
    ]  # fmt: skip
    return np.concatenate([np.zeros(0, int), *places]), columns, beside


def _drop_foot(rows: list[Numbered], width: int, left_out: dict[str, list[int]]) -> None:
    while rows:
        label, *rest = (cell for cell in rows[-1][1] if cell != "")
        if _is_total(label, rows) and all(looks_numeric(c) or c == NO_VALUE for c in rest):
            left_out["a total"].append(rows.pop()[0])
        elif not rest and (width > 1 or len(rows) > 1) and _FOOTNOTE.match(str(label)):
            left_out["a footnote"].append(rows.pop()[0])
        else:
            return


def _is_total(label: object, rows: Sequence[Numbered]) -> bool:
    """In a column of text, "Total wrong" is a failure's summary and "Total failures" is not."""
    if not (found := _TOTAL.fullmatch(str(label))):
        return False
    place = rows[-1][1].index(label)
    above = [cells[place] for _, cells, _ in rows[-_FOOT:-1] if len(cells) > place]
    return not found[3] or "failures" in topics(found[3]) or any(map(looks_like_data, above))


def _check_widths(beside: Sequence[Numbered], width: int, room: int, size: int) -> None:
    """A spreadsheet saves blank headings over its notes. Any other extra cell is a split one."""
    for place, cells, _ in beside:
        if len(cells) > room or (looks_like_data(cells[width]) and len(beside) < size):
            raise DataError(
                f"Row {place} has {len(cells)} cells, but the header has {width}. "
                "A number with a comma in it needs quotes."
            )
