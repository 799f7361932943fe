"""A part of a report, in the form that the terminal, Markdown and the page all print."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxrel._interval import Interval
from jaxrel._text import Table, number, span
from jaxrel.reading._groups import Label, is_none

_LONGEST = 40  # characters of a group's name in a table


class Section(NamedTuple):
    name: str  # its key in the JSON
    title: str
    sentences: Sequence[str] = ()
    table: Table | None = None


def named(label: Label) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    text = " / ".join("(none)" if is_none(part) else " ".join(part.split()) for part in parts)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def ranged(answer: Interval | None) -> str:
    if answer is None or answer.low == answer.high:
        return number(answer and answer.estimate)
    return f"{number(answer.estimate)} ({span(answer.low, answer.high)})"
