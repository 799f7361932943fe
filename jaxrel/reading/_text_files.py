"""Text with a row on each line: CSV and its relatives, and columns lined up with spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from jaxrel._errors import DataError
from jaxrel.reading._header import LEGEND, find_header, is_comment
from jaxrel.reading._rows import TOP, cleaned, from_rows
from jaxrel.reading._table import RawTable, looks_like_data, looks_numeric

_SAMPLE = 200_000  # characters from which the separator is judged
_PHRASE = re.compile(r"[^\s]+(?: [^\s]+)*")
_GROUPED = re.compile(r"\d{1,3}(\s\d{3})+([.,]\d+)?")
Rows = Iterator[tuple[int, Sequence[str]]]


def from_text(text: str, wanted: Sequence[str]) -> RawTable:
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
    if declared:
        text = "\n" + text[declared.end() :].removeprefix("\n")
    elif (lined_up := _lined_up(text)) is not None:
        return from_rows(lined_up, wanted, " ")
    previous = csv.field_size_limit(2**31 - 1)  # a tracker's descriptions can be long
    try:
        if (original := _unwrapped(text, wanted)) is not None:
            return _from_original(original, wanted)
        escape = _escape(text)
        if declared:
            delimiter = declared[1]
        else:
            delimiter = max(",;\t|", key=lambda mark: _merit(text, mark, escape, wanted))
        is_uneven = not escape and text.count('"') % 2 and re.search(r'(?m)(^|[,;\t|])"', text)
        if is_uneven and (place := _first_bad_quote(text, delimiter, None)):
            raise DataError(f"Row {place} has a quote that is not closed.")
        widths: list[int] = []
        table = from_rows(_measured(_rows(text, delimiter, escape), widths), wanted, delimiter)
        is_short = len(widths) > 5 and widths[-1] < min(widths[:-1])
        if is_short and text[-1] not in "\r\n" and not _has_foot(table) and len(table.names) > 2:
            table.paging = table.paging._replace(is_cut=True)
    except csv.Error as error:
        raise DataError(f"It is not valid CSV: {error}.") from None
    finally:
        csv.field_size_limit(previous)
    if len(table.names) == 1:
        # Only a comma-separated file needs quotes around 1,375.
        table.delimiter = "," if '"' in text else None
    return table


def _has_foot(table: RawTable) -> bool:
    """Whether the last row was left out, as a total or a note is."""
    return any(rows.max() > table.rows[-1] for _, rows in table.left_out)


def _measured(rows: Rows, widths: list[int]) -> Rows:
    """The same rows. ``widths`` is given the number of cells in each that is not blank."""
    for place, cells in rows:
        if cells:
            widths.append(len(cells))
        yield place, cells


def _unwrapped(text: str, wanted: Sequence[str]) -> str | None:
    """The original of a file that a spreadsheet opened with the wrong separator, and saved again.

    Each line is then one cell, in quotes if need be, or several if it had that separator in it.
    """
    first = next(_lines(text[:_SAMPLE]), "").rstrip("\n")
    for outer, inner in itertools.permutations(";,\t", 2):
        header, *rest = next(csv.reader([first], delimiter=outer), None) or [""]
        names = next(csv.reader([header], delimiter=inner), [])
        if any(rest) or len(names) < 2 or not find_header([names], wanted).known:
            continue
        if rest or _has_wrapped_line(text, inner, len(names)):
            rows = csv.reader(_lines(text), delimiter=outer)
            return "\n".join(outer.join(row).rstrip(outer) for row in rows)
    return None


def _has_wrapped_line(text: str, delimiter: str, width: int) -> bool:
    """Whether some row is one quoted cell, with a whole row inside it."""
    rows = itertools.islice(csv.reader(_lines(text[:_SAMPLE]), delimiter=delimiter), 2000)
    lone = (row[0] for row in rows if len(row) == 1 and "\n" not in row[0])
    return any(len(next(csv.reader([cell], delimiter=delimiter), [])) == width for cell in lone)


def _from_original(text: str, wanted: Sequence[str]) -> RawTable:
    said = "a spreadsheet took each line for one cell, and saved it again"
    try:
        table = from_text(text, wanted)
    except DataError as error:
        raise DataError(f"{error} It seems that {said}; export the file afresh.") from None
    table.notes.append(f"read as it was before {said}")
    return table


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline=None)


def _rows(text: str, delimiter: str, escape: str | None, strict: bool = False) -> Rows:
    if escape:  # a backslash before anything else, as in a path, is itself
        text = re.sub(r"\\(.)", lambda m: m[0] if m[1] in '"\\' else "\\" + m[0], text)
    reader = csv.reader(
        _lines(text), delimiter=delimiter, skipinitialspace=True, escapechar=escape, strict=strict
    )
    place = 1
    for row in reader:
        yield place, row
        place = reader.line_num + 1


def _first_bad_quote(text: str, delimiter: str, escape: str | None) -> int | None:
    """A quote that never closes would swallow the rows after it."""
    place = 0
    try:
        for place, row in _rows(text, delimiter, escape, strict=True):  # noqa: B007
            lines = sum(cell.count("\n") for cell in row)
    except csv.Error:
        return place + 1 + (lines if place else 0)
    return None


def _escape(text: str) -> str | None:
    """A backslash, if quotes are escaped by it and the file makes no sense otherwise."""
    if '\\"' not in text:
        return None

    def parses(escape: str | None) -> bool:
        return not _first_bad_quote(text, max(",;\t|", key=text[:_SAMPLE].count), escape)

    return "\\" if not parses(None) and parses("\\") else None


def _merit(text: str, delimiter: str, escape: str | None, wanted: Sequence[str]) -> tuple[int, ...]:
    """Prefer what reveals known names, keeps the rows within the header, and splits at all."""
    rows = list(itertools.islice(cleaned(_rows(text[:_SAMPLE], delimiter, escape)), TOP))
    if not rows:
        return (0,)
    header = find_header([cells for _, cells, _ in rows], wanted)
    body = [cells for _, cells, _ in rows[header.lines.stop :] if not is_comment(cells)]
    widths = [len(cells) for cells in body[:-1] or body] or [0]
    room = max([len(header.names), *(rows[k][2] for k in header.lines)]) or widths[0]
    has_data = any(looks_like_data(cell) for cells in body for cell in cells)
    return header.known * has_data, max(widths) <= room, room > 1 and max(widths) > 1


def _lined_up(text: str) -> Rows | None:
    """The rows of a table whose numbers are set apart by spaces, or None if it is not one."""
    lines = [line.rstrip() for line in itertools.islice(_lines(text[:_SAMPLE]), 2 * TOP)]
    lines = lines[:-1] if len(text) > _SAMPLE else lines
    is_numbers = [bool(words) and all(map(_is_number, words)) for words in map(str.split, lines)]
    if True not in is_numbers:
        return None
    first = is_numbers.index(True)
    body = [line for line in lines[first:] if re.match(r"\s*[-+]?\.?\d", line)]
    if not body:  # such as ",4", which is an empty cell and a number
        return None
    widths = {len(line.split()) for line in body}
    above = [line for line in lines[:first] if line]
    has_legend = any(map(LEGEND.fullmatch, above))
    cells = (cell.strip() for line in body for cell in line.split("\t"))
    is_tabbed = "\t" in body[0] and not any(
        " " in cell and not _GROUPED.fullmatch(cell) and all(map(_is_number, cell.split()))
        for cell in cells
    )
    if len(widths) > 1 or widths == {1} or (is_tabbed and not has_legend):
        return None
    is_grouped = all(map(_GROUPED.fullmatch, body))
    has_headings = bool(above) and len(above[-1].split()) == len(body[0].split())
    if is_grouped and not has_legend and not has_headings:
        return None  # thousands, grouped by spaces
    spans = [word.span() for word in re.finditer(r"\S+", lines[first].expandtabs())]

    def rows() -> Rows:
        for place, line in enumerate(_lines(text), 1):
            if place > first:
                yield place, [line] if line.lstrip().startswith("#") else line.split()
            else:
                yield place, _headings(line.rstrip().expandtabs(), spans, lines[place:first])

    return rows()


def _is_number(word: str) -> bool:
    return looks_numeric(word) and word[-1] != ","


def _headings(line: str, spans: Sequence[tuple[int, int]], below: Sequence[str]) -> list[str]:
    """Each phrase of a line, in the column that it stands over. Prose stays in one piece."""
    phrases, words = list(_PHRASE.finditer(line)), line.lstrip("# ").split()
    if LEGEND.fullmatch(line) or not phrases:
        return [line]
    if len(phrases) == len(spans):
        return [phrase[0] for phrase in phrases]
    if len(words) == len(spans) and not any(re.search(r"\w", later) for later in below):
        return words
    if len(phrases) > len(spans) or (len(phrases) == 1 and phrases[0].start() < spans[0][1]):
        return [line]
    cells = [""] * len(spans)
    for phrase in phrases:
        away = [max(start - phrase.end(), phrase.start() - stop, 0) for start, stop in spans]
        cells[away.index(min(away))] += phrase[0]
    return cells
