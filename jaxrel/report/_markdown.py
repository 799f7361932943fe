"""The report as GitHub-flavoured Markdown, in which users' text stays text."""

import re
from collections.abc import Iterator, Sequence

from jaxrel._text import Table, number, printable
from jaxrel.report import _contents as contents
from jaxrel.report._findings import Findings

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
_MARKUP = re.compile(r"[\\`*_\[\]|~$]|^[-+=#]|(?<=^\d)[.)](?= )")
# A backslash does not stop a mention, a reference to an issue, an emoji or a bare link. An invisible
# word joiner does.
_LIVE = re.compile(r"@|#(?=\w)|:(?=//|[a-z_+][\w+-]*:)|(?<=\bwww)(?=\.)|(?<=\bGH)(?=-\d)", re.I)


def markdown(found: Findings) -> str:
    """Like a brief report, it fits no growth curve unless one may bound the faults left."""
    return "\n\n".join(filter(None, _blocks(found))) + "\n"


def _blocks(found: Findings) -> Iterator[str]:
    grounds, rest, warnings = contents.grounds(found, found.needs_curves)
    yield f"## {escaped(contents.title(found))}"
    yield f"{escaped(contents.scope(found))}."
    if found.gate:
        yield f"**{'✅' if found.gate.passed else '❌'} {contents.decision(found)}.**"
    yield _listed([*grounds, *rest, *(f"Warning: {warning}" for warning in warnings)])
    for section in contents.sections(found):
        yield f"### {escaped(section.title)}"
        yield _listed(section.sentences)
        yield _table(section.table) if section.table else ""
    answers = contents.answer_table(found, found.needs_curves)
    yield f"### {escaped(answers.title)}"
    yield _table(answers)


def escaped(text: str) -> str:
    text = _LIVE.sub("\\g<0>\u2060", printable(" ".join(text.split())))
    return re.sub("[&<>]", lambda mark: _ENTITIES[mark[0]], _MARKUP.sub(r"\\\g<0>", text))


def _listed(sentences: Sequence[str]) -> str:
    return "\n".join(f"- {escaped(sentence)}" for sentence in sentences)


def _table(table: Table) -> str:
    header, *rows = ([escaped(number(cell)) for cell in row] for row in (table.header, *table.rows))
    rule = [":--" if place < table.labels else "--:" for place in range(len(header))]
    lines = "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
    return "\n\n".join([lines, *map(escaped, table.notes)])
