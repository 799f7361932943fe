"""A tracker holds tasks, stories and tests too, and they are no failures."""

import re

import numpy as np

from jaxrel.data._doubts import Doubt, row_numbers
from jaxrel.reading._cells import folded, items_of, texts
from jaxrel.reading._names import key, topics, words
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._table import RawTable

_BUG = re.compile(
    r"(\w+[-:/ ]+)?(bugs?|defects?|fehler|bogue|anomalie|error|erro|errore|defecto|defeito|fout|błąd"
    r"|chyba|hiba|ошибка|баг|дефект|バグ|缺陷|故障|버그)( .*)?"
)
_OTHER = re.compile(
    r"(sub-?|user |new |technical )?(task|story|epic|feature|improvement|enhancement|test( case)?|spike"
    r"|wish|requirement|question|support|documentation|product backlog item)|(unter)?aufgabe|tâche"
    r"|récit|(sub)?tarea|historia|(sub)?tarefa|história|attività|taak|(pod)?zadanie|(под)?задача"
    r"|история|タスク|ストーリー|任务|故事|작업"
)
_LABELS = ("labels", "label", "tags")
_MOST_KINDS = 30


def check_other_work(table: RawTable, options: ReadOptions) -> None:
    """Warn, unless the user has spoken of a column that tells bugs from the rest."""
    asked = {key(name) for name in (*options.filtered, *(options.ignore or ()))}
    file = table.whole or table
    kinds = [file.names[k] for k in range(len(file.names)) if _tells_kinds(file, k)]
    labels = [name for name in file.names if key(name) in _LABELS]
    telling = {*kinds, *labels}
    if not len(table) or asked & set(map(key, telling)) or not telling <= set(table.names):
        return
    if kinds:
        for name in kinds:
            _check_kinds(table, table.names.index(name))
    elif labels:
        _check_labels(table, table.find_all(labels[0]))


def _is_named(name: str) -> bool:
    """As a tracker names the column, in any language."""
    is_type = "type" in topics(name) and (len(words(name)) == 1 or "issue" in topics(name))
    is_compound = key(name).endswith(("issuetype", "workitemtype", "vorgangstyp"))
    return is_type or is_compound or key(name) == "tracker"


def _tells_kinds(table: RawTable, place: int) -> bool:
    """By its name, or by holding both bugs and other work."""
    name = table.names[place]
    if _is_named(name):
        return bool(table.sample(place, 1))
    values = {*map(folded, table.sample(place))}
    if len(values) > _MOST_KINDS or key(name) in _LABELS or "tracker" in topics(name):
        return False
    return any(map(_BUG.fullmatch, values)) and any(map(_OTHER.fullmatch, values))


def _check_kinds(table: RawTable, place: int) -> None:
    name, cells = table.names[place], table.columns[place]
    values, first, codes = np.unique(texts(cells), return_index=True, return_inverse=True)
    is_bug = np.array([bool(_BUG.fullmatch(value)) for value in values])
    is_other = np.array([bool(_OTHER.fullmatch(value)) for value in values])
    said = f"Every row was counted as a bug, but column {name}"
    if is_other.all():
        finding = f"{said} names none: it has only {', '.join(map(str, cells[first][:5]))}. Export the bugs."
        table.doubts.append(Doubt("no-bugs", finding, row_numbers(table.rows)))
    elif is_bug.any() and not is_bug.all():
        bugs = ",".join(map(str, cells[first][is_bug]))
        table.warnings.append(
            f"{said} says otherwise in {(~is_bug[codes]).sum():,}, such as {cells[(~is_bug[codes]).argmax()]!r}. "
            f"Keep only bugs with {table.option('where', place, f'={bugs}')}."
        )
    elif not is_bug.any() and len(values) > 1 and (is_other.any() or len(words(name)) > 1):
        table.warnings.append(
            f"{said} has {', '.join(map(str, cells[first][:5]))}. Keep those that are bugs, as with "
            f"{table.option('where', place, f'={cells[first][is_other.argmin()]}')}."
        )


def _check_labels(table: RawTable, places: list[int]) -> None:
    """GitHub and GitLab have no types, and label their bugs."""
    rows = [
        [item for cell in cells for item in items_of(cell) if _BUG.fullmatch(item)]
        for cells in zip(*(table.columns[k] for k in places), strict=True)
    ]
    if any(rows) and not all(rows):
        label = next(filter(None, rows))[0]
        table.warnings.append(
            f"Every row was counted as a bug, but {sum(not row for row in rows):,} have no label such as "
            f"{label!r}. Keep only bugs with {table.option('where', places[0], f'={label}')}."
        )
