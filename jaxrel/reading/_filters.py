"""Which rows count: those that the user asks for, and never a pull request."""

import re
from collections.abc import Sequence

import numpy as np

from jaxrel._errors import DataError, unknown
from jaxrel.reading._cells import texts
from jaxrel.reading._conditions import ORDERS, Condition, conditions
from jaxrel.reading._matching import Values, ordered
from jaxrel.reading._names import key
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._table import Filter, RawTable

_PULL_REQUEST = ("pullrequest", "ispullrequest")
_OPERATOR_MARKS = set("!~^<>=&|*$")


def filtered(table: RawTable, options: ReadOptions, is_part: bool = False) -> RawTable:
    """The rows that meet every filter, which may be none. The result remembers the whole table.

    Each filter is judged on all the rows, so that their order does not matter. In what ``is_part``
    of a larger table, a value that does not occur is no mistake.
    """
    whole, table = table, table.take(np.s_[:])
    table.whole, table.filters = whole, _filters(table, options, is_part)
    kept = _issues(whole, options)
    if not (kept.any() or is_part):
        raise DataError("It holds only pull requests, and no issues.")
    if not kept.all():
        table.leave_out(whole.rows[~kept], "left out as pull requests")
    for each in table.filters:
        if (dropped := kept & ~each.kept).any():
            table.leave_out(whole.rows[dropped], f"left out by the filter on {each.name}")
        kept &= each.kept
    return table if kept.all() else table.take(kept)


def no_rows(table: RawTable) -> DataError:
    names = " and ".join(dict.fromkeys(each.name for each in table.filters))
    return DataError(f"No row is left by the filter{'s' * (len(table.filters) > 1)} on {names}.")


def _issues(table: RawTable, options: ReadOptions) -> np.ndarray:
    """In a sheet of a team's own, "Pull request" may name the fix, so only GitHub's spellings count."""
    asked, kept = {key(name) for name in options.wanted}, np.ones(len(table), dtype=bool)
    if any(re.fullmatch(r"pull_request|isPullRequest", name) for name in table.names):
        for name, column in zip(table.names, table.columns, strict=True):
            if key(name) in _PULL_REQUEST and key(name) not in asked:
                kept &= np.isin(texts(column), ["", "false", "0", "no"])
    return kept


def _filters(table: RawTable, options: ReadOptions, is_part: bool) -> list[Filter]:
    """Equalities on one column are alternatives. Everything else must hold at once."""
    found: list[Filter] = []
    values: dict[tuple[int, ...], Values] = {}
    alternatives: dict[tuple[tuple[int, ...], str], list[Condition]] = {}
    for condition in conditions(options.where, table.names):
        places = _columns(table, condition)
        if condition.operator not in ORDERS:
            if places not in values:
                values[places] = Values(table, places, options, is_part)
            if not values[places].has(condition.value):
                condition = condition.with_own_operator()
        if condition.operator in ORDERS:
            kept = np.any([ordered(table, k, condition, options) for k in places], axis=0)
            if not (kept.any() or is_part):
                raise DataError(f"No row has {condition}.")
            found.append(Filter(condition.name, places[0], condition.operator, kept))
        else:
            alternatives.setdefault((places, condition.operator), []).append(condition)
    for (places, operator), some in alternatives.items():
        found.append(Filter(some[0].name, places[0], operator, values[places].meeting(some)))
        if operator == "=" and _labels_blocks(table, places):
            table.warnings.append(
                f"Column {some[0].name} is blank below each of its values, as merged cells are once "
                "saved as text. Blank rows were left out; if they belong, fill them in."
            )
    return found


def _columns(table: RawTable, condition: Condition) -> tuple[int, ...]:
    """Jira gives each label a column of its own, all under one name.

    A name may differ from a column's in its punctuation, but not by what could be an operator.
    """
    places = table.find_all(condition.name)
    name = condition.name
    marks = (set(name) & _OPERATOR_MARKS) | (set(name[:1] + name[-1:]) & set("-+?"))
    if marks - set(table.names[places[0]]):
        raise DataError(
            f"{unknown('column', condition.name, table.names)} A filter's operator is one of "
            "=, !=, <, <=, > and >=."
        )
    return tuple(places)


def _labels_blocks(table: RawTable, places: Sequence[int]) -> bool:
    column = texts(table.columns[places[0]])
    filled = column[column != ""]
    is_sparse = 1 < len(filled) == len(set(filled)) < len(column) / 2
    return len(places) == 1 and is_sparse and column[0] != ""
