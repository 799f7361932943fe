"""Whether each bug of an export is open or closed, by its status."""

import re

import numpy as np

from jaxrel.reading._cells import texts
from jaxrel.reading._names import key, short, topics, words
from jaxrel.reading._table import RawTable

OPEN, UNKNOWN, CLOSED = -1, 0, 1
_CLOSED = re.compile(
    r"closed|resolved|done|fixed|verified|completed|rejected|removed|won't fix|geschlossen|erledigt"
    r"|fertig|gelöst|fermée?|résolue?|terminée?|cerrad[ao]|resuelt[ao]|finalizad[ao]|fechad[ao]"
    r"|resolvid[ao]|concluíd[ao]|chius[ao]|risolt[ao]|gesloten|opgelost|zamknięt[eya]|gotowe"
    r"|закрыт[аo]?|решена?|готово|完了|已关闭|已解决"
)
_OPEN = re.compile(
    r"open|opened|new|active|in[ _]progress|to ?do|indeterminate|assigned|backlog|unconfirmed|confirmed|offen|neu"
    r"|in arbeit|zu erledigen|ouverte?|nouveau|à faire|en cours|abiert[ao]|nuev[ao]|en curso"
    r"|(tareas )?por hacer|abert[ao]|apert[ao]|otwart[eya]|do zrobienia|w toku|открыта?|новая|в работе"
    r"|.*(re-?open|wieder ?(er|ge)öffnet|erneut|r[ée]?ouvert|reabi?ert|riapert|heropend|ponownie"
    r"|переоткры|再オープン|重新打开).*"
)
# Some teams resolve a bug before these stages, and some after.
_UNDER_WAY = re.compile(
    r"review|\btesting|\bin test|\bqa\b|blocked|on hold|feedback|selected|development|pending|waiting"
    r"|triage|patch available|bearbeitung|rückmeldung"
)
_FEWEST = 5  # rows of an unfamiliar status, to tell what it means


def status_columns(table: RawTable) -> list[int]:
    """Jira's status category comes first, as it means the same in every workflow."""
    found = [
        k
        for k, name in enumerate(table.names)
        if key(short(name)) in ("statuscategory", "bugstatus", "issuestatus", "issuestate")
        or ("status" in topics(name) and len(words(name)) == 1)
    ]
    return sorted(found, key=lambda k: "category" not in key(table.names[k]))


def stated(table: RawTable) -> np.ndarray:
    """OPEN, CLOSED or UNKNOWN for each row, from familiar words and from its resolution."""
    states = np.full(len(table), UNKNOWN)
    is_under_way = np.zeros(len(table), dtype=bool)
    for place in status_columns(table):
        values, codes = np.unique(texts(table.columns[place]), return_inverse=True)
        states = np.where(states == UNKNOWN, np.array([*map(_state, values)])[codes], states)
        is_under_way |= np.array([bool(_UNDER_WAY.search(value)) for value in values], bool)[codes]
    resolutions = [k for k, name in enumerate(table.names) if key(name) == "resolution"]
    is_resolved = np.zeros(len(table), dtype=bool)
    for place in resolutions[:1]:
        cells = texts(table.columns[place])
        is_resolved = ~np.isin(cells, ["", "unresolved", "---"])
        is_kept_up = (states == CLOSED).any() and is_resolved[states == CLOSED].mean() > 0.9
        states[(states == UNKNOWN) & (~is_resolved if is_kept_up else cells == "unresolved")] = OPEN
    states[(states == UNKNOWN) & is_under_way & ~is_resolved] = OPEN
    return states


def _state(status: str) -> int:
    return CLOSED if _CLOSED.fullmatch(status) else OPEN if _OPEN.fullmatch(status) else UNKNOWN


def with_inferred(table: RawTable, states: np.ndarray, is_dated: np.ndarray) -> np.ndarray:
    """An unfamiliar status is open if most of its bugs have no closing date. The rest were reopened."""
    for place in status_columns(table)[:1]:
        values, codes = np.unique(texts(table.columns[place]), return_inverse=True)
        size, dated = np.bincount(codes), np.bincount(codes, is_dated)
        is_open = (size >= _FEWEST) & (dated < size / 2) & (values != "") & (len(values) > 1)
        states = np.where((states == UNKNOWN) & is_open[codes], OPEN, states)
    return states
