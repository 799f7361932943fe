"""Which rows are the same issue: one for each test step, say, or from two exports that overlap."""

import re

import numpy as np

from jaxrel.reading._dates import are_dates_only
from jaxrel.reading._names import topics, words
from jaxrel.reading._roles import Places, has_issues, holds_keys
from jaxrel.reading._table import RawTable, is_blank

_IDENTIFYING = {
    "id",
    "iid",
    "key",
    "number",
    "no",
    "nr",
    "url",
    "clave",
    "klucz",
    "clé",
    "номер",
    "ключ",
}
_OF_AN_ISSUE = {"issue", "bug", "defect", "ticket", "work", "item", "web", "html"}
_OF_ANOTHER = re.compile(
    r"parent|epic|link|project|sprint|block|depend|relate|dupl|clone|custom|version|build|release"
)


def issues_of(table: RawTable, places: Places, opened: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """For each row, the position of the first with the same key and date; and the keys' columns."""
    alone = np.arange(len(table))
    if not (keys := _keys(table, places)):
        return alone, []
    cells = list(zip(*(table.columns[k].tolist() for k in keys), strict=True))
    if len(set(cells)) == len(cells):
        return alone, keys
    firsts: dict[object, int] = {}
    found = alone.copy()
    for row, (own, stamp) in enumerate(zip(cells, opened.tolist(), strict=True)):
        if not all(map(is_blank, own)):
            found[row] = firsts.setdefault((own, stamp), row)
    # One fault can fail on many days, and twice on some. Without times of day, those rows look repeated.
    recurs = len(firsts) > len({own for own in cells if not all(map(is_blank, own))})
    return (alone if recurs and are_dates_only(opened) else found), keys


def _keys(table: RawTable, places: Places) -> list[int]:
    """Columns that are named for an issue's key, or else a tracker's plain ids, or else keys such as APP-12."""
    others = [k for k in range(len(table.names)) if k != places["date"]]
    said = {k: set(words(table.names[k])) for k in others}
    named = [k for k in others if said[k] & _IDENTIFYING and said[k] <= _IDENTIFYING | _OF_AN_ISSUE]
    if own := [k for k in named if said[k] & _OF_AN_ISSUE or holds_keys(table, k)]:
        return own
    if not has_issues(table, places):
        return []
    plain = named + [k for k in others if table.names[k] == "#"]
    shaped = [
        k
        for k in others
        if holds_keys(table, k)
        and not _OF_ANOTHER.search(table.names[k].casefold())
        and "unit" not in topics(table.names[k])
        and 2 * len(set(table.columns[k].tolist())) >= len(table)
    ]
    return plain or shaped[:1]
