"""Rows of a log that are not failures: the marks of a test's start and end, and other events."""

import re
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError
from jaxrel.reading._cells import texts
from jaxrel.reading._names import is_only, key, topics
from jaxrel.reading._numbers import numbers_or_none
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._roles import Places, spare
from jaxrel.reading._table import Ambiguity, RawTable

_OF_TEST = r"(?:(?:test(?:ing)?|observation|run|session|log) )?(?:{})(?: (?:of )?(?:the )?(?:test(?:ing)?|observation|run|log|time))?"
_START = re.compile(
    _OF_TEST.format("start|started|starts|begin|began|begins|entry|beginn|début|inicio")
)
_END = re.compile(
    _OF_TEST.format(
        "end|ended|ends|stop|stopped|finish|finished|censored|suspended|suspension|ende|fin"
    )
)
_FAILURE = re.compile(
    r"(f|fail|failed|failure|fault|error|bug|defect|crash|hang|fatal|exception|incident|panic"
    r"|timeout|outage|breakdown|fehler|ausfall|panne|fallo)\b.*"
)
_OTHER = re.compile(
    r"(repair\w*|maintenance|pm|inspection|service|overhaul|restart\w*|reboot\w*|pause\w*|resume\w*"
    r"|pass|passed|ok|success\w*|info|debug|warn|warning|heartbeat|deploy\w*|upgrade|release|fix)\b.*"
)
_FLAGS = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}  # fmt: skip


class Events(NamedTuple):
    """Which rows are which."""

    place: int
    starts: np.ndarray
    ends: np.ndarray

    @property
    def failures(self) -> np.ndarray:
        return ~(self.starts | self.ends)


def events_of(table: RawTable, options: ReadOptions, places: Places, strict: bool) -> Events | None:
    """Unless ``strict``, as for a tracker, only a column that is named for events is looked at."""
    if options.event:
        place = table.find(options.event)
        if found := _flags(table, place) or _words(table, place, named=True):
            return found
        return Events(place, *np.zeros((2, len(table)), dtype=bool))
    if "failed" in places and strict:
        return _flags(table, places["failed"], required=True)
    unused = spare(table, options, {r: p for r, p in places.items() if r != "number"})
    for place in sorted(unused, key=lambda k: not is_only(table.names[k], "event")):
        name = table.names[place]
        named = is_only(name, "event") or is_only(name, "censored") or key(name) == "failure"
        if not (named or strict) or table.columns[place].dtype.kind in "mM":
            continue
        if flags := _flags(table, place):
            if not strict or not flags.ends.any():
                continue
            if named or (key(name) in ("status", "delta") and not flags.ends[:-1].any()):
                return flags
            if len(table) >= 5 and not flags.ends[:-1].any() and "trait" not in topics(name):
                raise Ambiguity(
                    f"Column {name} is 0 in the last row alone, which may mark the end of testing. "
                    f"If so, use {table.option('event', place)}; if not, {table.option('ignore', place)}."
                )
        elif numbers_or_none(table, place, options.decimal) is None:
            is_filtered = key(name) in map(key, options.filtered)
            if found := _words(table, place, named, is_filtered):
                return found
    return None


def _flags(table: RawTable, place: int, required: bool = False) -> Events | None:
    """1 for a failure and 0 for the end, or the reverse in a column named for censoring."""
    if not required and not all(str(cell).casefold() in _FLAGS for cell in table.sample(place, 5)):
        return None
    column = table.columns[place]
    if column.dtype.kind in "biuf" and np.isin(column, (0, 1)).all():
        failed = column == 1
    else:
        flags = [_FLAGS.get(re.sub(r"[.,]0+$", "", text)) for text in texts(column)]
        if None in flags:
            if not required:
                return None
            position = flags.index(None)
            fault = f"the value is {str(column[position])!r}, but must be 0 or 1."
            raise table.error(place, position, fault)
        failed = np.array(flags)
    is_reversed = "censored" in topics(table.names[place])
    return Events(place, np.zeros(len(table), dtype=bool), failed == is_reversed)


def _words(table: RawTable, place: int, named: bool, filtered: bool = False) -> Events | None:
    column, name = texts(table.columns[place]), table.names[place]
    plain = {text: re.sub(r"[\W_]+", " ", text).strip() for text in set(column)}
    starts = {text for text, word in plain.items() if _START.fullmatch(word)}
    ends = {text for text, word in plain.items() if _END.fullmatch(word)}
    if {"f"} < plain.keys() <= {"f", "s", "e", "c"}:  # S is a start beside E, and else a suspension
        starts = {"s"} & plain.keys() if "e" in plain else set()
        ends = plain.keys() - starts - {"f"}
    rest = plain.keys() - starts - ends
    failures = sorted(text for text in rest if _FAILURE.fullmatch(plain[text]))
    others = sorted(text for text in rest if _OTHER.fullmatch(plain[text]))
    is_category = len(rest) <= max(len(column) / 2, 2) and key(name) not in ("severity", "priority")
    if named and failures and is_category:
        others += sorted(rest - {*failures, *others})
    if others and is_category and (named or failures) and not filtered:
        kind = table.columns[place][int((column == others[0]).argmax())]
        keep = table.columns[place][int((column == (failures or sorted(rest))[0]).argmax())]
        raise Ambiguity(
            f"Column {name} has rows such as {kind!r}, which may not be failures. Keep those that are, as with "
            f"{table.option('where', place, f'={keep}')}, or count every row with {table.option('ignore', place)}."
        )
    if not starts | ends:
        return None
    events = Events(place, np.isin(column, list(starts)), np.isin(column, list(ends)))
    if named or (rest and set(failures) == rest):
        return events
    if events.starts[1:].any() or events.ends[:-1].any():
        return None  # a phase of the test, or the state of a fix
    mark = table.columns[place][int((~events.failures).argmax())]
    raise Ambiguity(
        f"Column {name} says {mark!r} in a row that may not be a failure. If it is none, use "
        f"{table.option('event', place)}; if it is one, {table.option('ignore', place)}."
    )


def one_mark(table: RawTable, events: Events, marks: np.ndarray, what: str) -> int | None:
    """The one row that marks the start, or the end."""
    rows = np.flatnonzero(marks)
    if len(rows) > 1:
        raise DataError(
            f"Column {table.names[events.place]}, row {table.rows[rows[0]]}: testing has its {what} here and "
            f"again in row {table.rows[rows[1]]}, but only the last row can end without a failure. "
            "For several units, use read_many or jaxrel batch --by."
        )
    return int(rows[0]) if len(rows) else None
