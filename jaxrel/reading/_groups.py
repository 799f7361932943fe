"""The rows of each group of a long table. A bug with several components belongs to each."""

import collections
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._cells import Several, parts
from jaxrel.reading._names import names_releases, words
from jaxrel.reading._table import RawTable, is_blank

_LISTS = {"labels", "tags", "keywords", "components", "versions", "assignees"}
Label = str | tuple[str, ...]


def keys_of(by: str | Sequence[str]) -> list[str]:
    if isinstance(by, set | frozenset):
        raise DataError("Give by as a list: a set has no order for the parts of a label.")
    keys = [by] if isinstance(by, str) or not isinstance(by, Iterable) else list(by)
    if not keys:
        raise DataError("by is empty. Give at least one column that names each series.")
    return keys


def key_columns(table: RawTable, keys: Sequence[str]) -> list[list[int]]:
    """Each key's columns, as a tracker repeats a column for a bug with several values."""
    places = [table.find_all(key) for key in keys]
    for place, uses in collections.Counter(place for own in places for place in own).items():
        if uses > 1:
            raise DataError(f"Column {table.names[place]} is given more than once to group by.")
    return places


def crossed_groups(
    table: RawTable, keys: Sequence[list[int]], is_export: bool
) -> dict[str, np.ndarray] | dict[tuple[str, ...], np.ndarray]:
    """The rows of each combination of labels that occurs. One key keeps its plain labels."""
    import pandas

    each = [_groups_of(table, places, is_export) for places in keys]
    if len(each) == 1:
        return each[0]
    joined = pandas.DataFrame({"row": np.arange(len(table))})
    for key, groups in enumerate(each):
        codes = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups.values()])
        members = pandas.DataFrame({"row": np.concatenate(list(groups.values())), key: codes})
        joined = joined.merge(members, on="row")
    labels, rows = [list(groups) for groups in each], joined["row"].to_numpy()
    crossed = {
        tuple(own[code] for own, code in zip(labels, codes, strict=True)): np.sort(rows[found])
        for codes, found in joined.groupby(list(range(len(each)))).indices.items()
    }
    return dict(sorted(crossed.items(), key=lambda group: group[1][0]))


def is_one_release(table: RawTable, keys: Sequence[list[int]], label: Label) -> bool:
    parts = zip(keys, label if isinstance(label, tuple) else (label,), strict=True)
    return any(names_releases(table.names[own[0]]) and not is_none(part) for own, part in parts)


def is_none(label: str) -> bool:
    """Whether this is the label of the rows that have no value."""
    return label in ("", "nan")


def _groups_of(table: RawTable, places: list[int], is_export: bool) -> dict[str, np.ndarray]:
    """The positions of each label's rows, with the labels in order of appearance."""
    column = table.columns[places[0]]
    if len(places) == 1 and not is_export and not isinstance(column[0], Several):
        return _by_cell(table, places[0])
    found: dict[str, list[np.ndarray]] = collections.defaultdict(list)
    labelled = np.zeros(len(table), dtype=bool)
    for place in places:
        own = _by_cell(table, place)
        # With a column for each value, as Jira has, a comma is part of a name.
        is_lists = is_export and len(places) == 1 and _holds_lists(table.names[place], own)
        for text, rows in own.items():
            cell = table.columns[place][rows[0]]
            if is_blank(cell):
                continue
            items = parts(text) if is_lists else [text]
            for item in filter(None, cell.items if isinstance(cell, Several) else items):
                found[_composed(item)].append(rows)
                labelled[rows] = True
    if not labelled.all():
        rows = np.flatnonzero(~labelled)
        cell = column[rows[0]]
        found["nan" if is_blank(cell) and not isinstance(cell, str) else ""].append(rows)
    groups = {label: np.unique(np.concatenate(own)) for label, own in found.items()}
    return dict(sorted(groups.items(), key=lambda group: group[1][0]))


def _by_cell(table: RawTable, place: int) -> dict[str, np.ndarray]:
    import pandas

    codes, labels = pandas.factorize(table.columns[place], use_na_sentinel=False)
    composed = [_composed(v) if isinstance(v, str) else v for v in labels]
    merged, labels = pandas.factorize(np.array(composed, dtype=object), use_na_sentinel=False)
    codes = merged[codes]
    parted = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    groups: dict[str, np.ndarray] = {}
    for label, rows in zip(labels, parted, strict=True):
        if str(label) in groups:
            raise table.error(place, rows[0], f"{label!r} occurs both as a number and as text.")
        groups[str(label)] = rows
    return groups


def _composed(text: str) -> str:
    """An accent can be one character or two, and no reader could tell the labels apart."""
    return unicodedata.normalize("NFC", text)


def _holds_lists(name: str, cells: dict[str, np.ndarray]) -> bool:
    """Text with commas is lists if many of its items occur alone too, as "Smith, Ann" does not."""
    items = {item for text in cells if (own := parts(text)) != [text] for item in own} - {""}
    is_named = bool(_LISTS & set(words(name))) or name.endswith("/s")
    return is_named or 2 * len(items & cells.keys()) >= len(items) > 0
