"""XML: the exports of Jira, Bugzilla and Redmine, and any other list of flat records.

The parser is expat. A document that declares an entity is refused, and nothing is ever fetched.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from jaxrel._errors import DataError
from jaxrel.reading._cells import Several
from jaxrel.reading._table import Paging, RawTable, check_size, from_columns, objects

_DEEPEST = 100
_RECORDS = {"rss": "item", "bugzilla": "bug"}  # by the document's root
# These hold dates and ids of their own, and most of an export's bytes.
_PASSED_OVER = {
    "comments",
    "long_desc",
    "attachment",
    "attachments",
    "issuelinks",
    "subtasks",
    "journals",
}
_ILLEGAL = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#(?:x0*1?[0-8bcef]|0*(?:[0-8]|1[124-9]|2\d|3[01]));",
    re.I,
)
Record = dict[str, list[str]]


def is_xml(text: str) -> bool:
    found = re.match(r"\s*<(?:(\?xml|!--|!DOCTYPE)|([A-Za-z][\w:.-]*)[\s>])", text, re.I)
    return bool(found and (found[1] or f"</{found[2]}>" in text))


def from_xml(text: str) -> RawTable:
    if re.match(r"(?is)\s*(<\?xml.*?\?>\s*)?<(!DOCTYPE )?html\b", text[:500]):
        raise DataError(
            "This is a web page, perhaps one that asks for a login. Export the bugs again."
        )
    records: list[Record] = []
    pages: list[tuple[int | None, int | None]] = []
    withheld = 0
    for root in _documents(_ILLEGAL.sub("\ufffd", text).encode(errors="replace")):
        if root.tag.rpartition(":")[2] == "Workbook":
            raise DataError("This is a spreadsheet in XML; save it as xlsx or CSV.")
        for element in _record_elements(root):
            if element.tag == "bug" and "error" in element.attrib:
                withheld += 1
            else:
                records.append(_record(element))
        found = root.find("channel/issue")
        page = root if found is None else found
        pages.append((_number(page, "total", "total_count"), _number(page, "start", "offset")))
    check_size(len(records))
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = [objects([_cell(record.get(name, [])) for record in records]) for name in names]
    table = from_columns(names, columns)
    table.paging = Paging.of_pages(pages, len(records))._replace(withheld=withheld)
    return table


def _number(element: Element, *names: str) -> int | None:
    return next((int(text) for name in names if (text := element.get(name, "")).isdecimal()), None)


def _documents(raw: bytes) -> Iterator[Element]:
    """Several pages of an export may have been joined into one file."""
    line = 0
    while raw.strip():
        line += raw[: len(raw) - len(raw.lstrip())].count(b"\n")
        raw, builder = raw.lstrip(), _Builder()
        parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
        parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, _refuse_entity
        try:
            parser.Parse(raw, True)
            raw = b""
        except expat.ExpatError as error:
            if builder.root is None or not raw[parser.ErrorByteIndex :].startswith(b"<"):
                fault = f"{expat.ErrorString(error.code)}, in line {line + error.lineno}"
                raise DataError(
                    f"It is not valid XML: {fault}. Was the download cut short?"
                ) from None
            line, raw = line + error.lineno - 1, raw[parser.ErrorByteIndex :]
        if builder.root is not None:
            yield builder.root


def _refuse_entity(name: str, *_: object) -> None:
    raise DataError(
        f"It declares the XML entity {name!r}. No tracker does, and entities are not resolved."
    )


class _Builder:
    """Builds the tree, without the parts that are passed over. ``root`` is set once it is whole."""

    def __init__(self) -> None:
        self.root: Element | None = None
        self._tree, self._depth, self._skipped = TreeBuilder(), 0, 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise DataError(f"Its XML is nested more than {_DEEPEST} deep.")
        if self._skipped or (tag in _PASSED_OVER and self._depth > 2):
            self._skipped += 1
        else:
            self._tree.start(tag, attributes)

    def data(self, text: str) -> None:
        if not self._skipped:
            self._tree.data(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        if self._skipped:
            self._skipped -= 1
        else:
            element = self._tree.end(tag)
            self.root = None if self._depth else element


def _record_elements(root: Element) -> list[Element]:
    """Unless the tracker is known: the shallowest elements that repeat, or else a lone one."""
    if tag := _RECORDS.get(root.tag):
        return root.findall(tag) + root.findall(f"channel/{tag}")
    generation = list(root)
    lone: list[Element] = []
    while generation:
        filled = [element for element in generation if len(element) or element.attrib]
        tags = [element.tag for element in filled]
        if repeated := [tag for tag in dict.fromkeys(tags) if tags.count(tag) > 1]:
            if len(repeated) > 1:
                raise DataError(
                    f"Its XML holds several lists ({', '.join(repeated)}). Export one table, as CSV."
                )
            return [element for element in filled if element.tag == repeated[0]]
        lone = lone or filled[:1]
        generation = [child for element in generation for child in element]
    return lone


def _record(element: Element) -> Record:
    record: Record = {name: [value] for name, value in element.attrib.items()}
    for child in element:
        if child.tag in ("customfields", "custom_fields"):
            for field in child:
                name = field.findtext("customfieldname") or field.get("name", "")
                values = field.find("customfieldvalues")
                values = field if values is None else values
                record[f"Custom field ({name.strip()})"] = _values(values)
        elif child.tag == "statusCategory":
            record[child.tag] = [child.get("key", "")]
        else:
            record.setdefault(child.tag, []).extend(_values(child))
    return record


def _values(element: Element) -> list[str]:
    """Redmine gives a status or a tracker as an attribute, and Jira lists labels as children."""
    found = [text.strip() for text in element.itertext() if text.strip()]
    if not found and "name" in element.attrib and not len(element):
        return [element.attrib["name"]]
    return found


def _cell(values: list[str]) -> str:
    return values[0] if len(values) == 1 else Several.of(values)
