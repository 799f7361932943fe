"""JSON and JSON Lines: records, columns, or the pages of a tracker's API."""

import json
import re
from collections.abc import Sequence

from jaxrel._errors import DataError
from jaxrel.reading._frames import as_text, from_frame
from jaxrel.reading._names import role
from jaxrel.reading._rows import from_rows
from jaxrel.reading._table import Paging, RawTable, check_size, from_columns, objects

_PAGES = {"items", "issues", "value", "nodes", "edges", "data", "results", "bugs", "records"}
_TOTALS = ("total", "total_count", "totalCount", "issueCount", "total_matches", "@odata.count")
_MORE = {"isLast": False, "hasNextPage": True, "has_more": True, "hasMore": True}
_NEXT = (
    "nextPageToken",
    "nextPage",
    "next_page",
    "next",
    "nextLink",
    "@odata.nextLink",
    "continuationToken",
)
_COMMENTS = r"\s*+(?://[^\n]*+\s*+)*+"  # that someone wrote above the data
Record = dict[str, object]


def is_json(text: str) -> bool:
    return bool(re.match(rf"{_COMMENTS}(\{{|\[\s*[\[\]{{\d\"-])", text))


def from_json(text: str, wanted: Sequence[str]) -> RawTable:
    values = _values(text)
    if len(values) == 1 and isinstance(values[0], dict) and (table := _of_columns(values[0])):
        return table
    pages: list[Record] = []
    items = [item for value in values for item in _items(value, pages, len(values) == 1)]
    check_size(len(items))
    records = [_unnested(item) for item in items if isinstance(item, dict)]
    if not items or len(records) < len(items):
        rows = (item if isinstance(item, list) else [item] for item in items)
        return from_rows(enumerate(([_cell(cell) for cell in row] for row in rows), 1), wanted)
    names = list(dict.fromkeys(name for record in records for name in record))
    table = from_columns(names, [objects([_cell(r.get(name)) for r in records]) for name in names])
    table.paging = _paging(pages, len(table))
    if len(values) > 1 and isinstance(values[-1], list):
        table.paging = table.paging._replace(last_part=len(values[-1]))
    return table


def _paging(pages: list[Record], items: int) -> Paging:
    """From what each page says beside its items."""

    def stated(page: Record, names: Sequence[str]) -> int | None:
        return next((n for name in names if isinstance(n := page.get(name), int)), None)

    places = [(stated(page, _TOTALS), stated(page, ("startAt", "offset"))) for page in pages]
    paging, more = Paging.of_pages(places, items), [_has_more(page) for page in pages]
    lacks_first = bool(pages) and all(offset for _, offset in places)
    if lacks_first or any(page.get("incomplete_results") is True for page in pages):
        return paging._replace(has_more=True)
    if set(more) <= {None}:
        return paging
    # With a total to go by, the pages may have been joined in any order.
    return paging._replace(has_more=all(more) if paging.total else bool(more[-1]))


def _has_more(page: Record) -> bool | None:
    info = page.get("pageInfo")
    said = page | info if isinstance(info, dict) else page
    for name, if_true in _MORE.items():
        if isinstance(flag := said.get(name), bool):
            return flag == if_true
    links = [said[name] for name in _NEXT if name in said]
    return any(links) if links else None


def _values(text: str) -> list[object]:
    decoder, values, filled = json.JSONDecoder(), [], re.compile(r"\S")
    position = len(re.findall(f"^{_COMMENTS}", text)[0])
    try:
        while start := filled.search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise DataError(f"It is not valid JSON: {str(error).partition(';')[0]}.") from None
    return values


def _items(value: object, pages: list[Record], alone: bool = False, depth: int = 0) -> list[object]:
    """The records in a value, which may be a record, a page of them, or a list of either.

    The pages that are met are added to ``pages``.
    """
    if isinstance(value, list):
        is_row = depth and value and not any(isinstance(item, dict) for item in value)
        if is_row or depth > 8:
            return [value]
        return [item for inner in value for item in _items(inner, pages, depth=depth + 1)]
    if isinstance(value, dict) and (page := _page(value, pages, alone)) is not None:
        return [item.get("node", item) if isinstance(item, dict) else item for item in page]
    return [value]


def _page(value: Record, pages: list[Record], alone: bool, depth: int = 0) -> list[object] | None:
    is_dated = any(role(name) == "date" for name in value)
    if depth > 6 or "fields" in value or (is_dated and not alone):
        return None
    lists = {
        name: inner
        for name, inner in value.items()
        if isinstance(inner, list)
        and (isinstance(inner[0], dict) if inner else name in _PAGES)
        and name not in ("labels", "assignees")
    }
    known = [name for name in lists if name in _PAGES]
    if not known and alone and not is_dated:
        known = list(lists)
    if len(known) == 1:
        pages.append(value)
        return lists[known[0]]
    # GraphQL wraps a page in the path of its query.
    inner = [item for name, item in value.items() if isinstance(item, dict) and name != "labels"]
    if any(role(name) for name in value):
        return None
    nested = [_page(item, pages, False, depth + 1) for item in inner]
    found = [page for page in nested if page is not None]
    return found[0] if len(found) == 1 else None


def _of_columns(value: Record) -> RawTable | None:
    """Columns as lists, and the forms that pandas writes."""
    lists = {name: inner for name, inner in value.items() if isinstance(inner, list) and inner}
    if value.keys() >= {"columns", "data"} and isinstance(value["columns"], list):
        return _frame(value["data"], value.get("index"), value["columns"])
    if value and all(isinstance(inner, dict) and inner for inner in value.values()):
        inners: list[Record] = list(value.values())  # type: ignore[arg-type]
        if all(map(_is_label, value)):
            return _frame(inners, list(value), None)
        if all(map(_is_label, inners[0])):
            index = list(dict.fromkeys(label for inner in inners for label in inner))
            return _frame([[inner.get(k) for inner in inners] for k in index], index, list(value))
    if not lists or any(isinstance(own[0], dict) for own in lists.values()):
        return None
    if len(lists) == len(value):
        if len({len(column) for column in lists.values()}) > 1:
            raise DataError(f"Its columns differ in length: {', '.join(lists)}.")
        return from_columns(list(value), [objects([*map(_cell, c)]) for c in lists.values()])
    if any(role(name) == "date" for name in value.keys() - lists.keys()):
        return None
    raise DataError(
        f"It mixes lists ({', '.join(lists)}) with single values; give columns or records."
    )


def _is_label(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,18}(\.\d+)?|\d{4}-\d\d-\d\d.*", text))


def _frame(rows: object, index: object, names: object) -> RawTable:
    import pandas

    try:
        frame = pandas.DataFrame(rows, index=index, columns=names, dtype=object)
        if index is not None and re.match(r"\d{4}-", str(frame.index[0])):
            frame.index = pandas.to_datetime(frame.index)
        elif index is not None and all(_is_label(str(label)) for label in frame.index):
            frame.index = pandas.to_numeric(frame.index)
            if frame.index.min() > 1e11:
                frame.index = pandas.to_datetime(frame.index, unit="ms")
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(f"It is not a table: {error}.") from None
    return from_frame(frame)


def _unnested(record: Record) -> Record:
    """Jira and Azure DevOps keep all but an item's id under "fields"."""
    if not isinstance(fields := record.get("fields"), dict):
        return record
    if isinstance(status := fields.get("status"), dict) and "statusCategory" in status:
        category = status["statusCategory"]
        category = category.get("key") if isinstance(category, dict) else category
        fields = fields | {"statusCategory": category}
    return {name: value for name, value in record.items() if name != "fields"} | fields


def _cell(value: object) -> object:
    return "" if value is None else as_text(value) if isinstance(value, list | dict) else value
