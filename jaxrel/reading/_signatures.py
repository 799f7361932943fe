"""How often each distinct fault was hit, from a table of crashes."""

import numpy as np

from jaxrel.data._checks import whole
from jaxrel.reading._filters import filtered, no_rows
from jaxrel.reading._formats import load_table
from jaxrel.reading._names import key, likely_role, words
from jaxrel.reading._numbers import blaming, most_numbers, numbers
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._reading import naming
from jaxrel.reading._table import Ambiguity, RawTable, is_blank

_SIGNATURES = {"signature", "fingerprint", "hash", "bucket"}


def hits_of(source: str, count: str | None, options: ReadOptions) -> np.ndarray:
    """Each row is one crash, unless a column ``count`` says how many it stands for."""
    wanted = [*options.wanted, *filter(None, [count]), *_SIGNATURES]
    with naming(source):
        table = filtered(load_table(source, wanted, options.sheet, options.encoding), options)
        if not len(table):
            raise no_rows(table)
        place = table.find(options.column) if options.column else _signature(table)
        if blank := [k for k, cell in enumerate(table.columns[place]) if is_blank(cell)]:
            raise table.error(place, blank[0], "the signature is missing.")
        faults = np.unique(table.columns[place].astype(str), return_inverse=True)[1]
        counted = table.find(count) if count else _counts(table, place, faults, options)
        if counted is None:
            return np.bincount(faults)
        with blaming(table, counted):
            return np.bincount(faults, whole("count", numbers(table, counted, options.decimal)))


def _signature(table: RawTable) -> int:
    named = [k for k, name in enumerate(table.names) if _SIGNATURES & set(words(name))]
    if len(named) != 1:
        raise Ambiguity(f"Choose the column of signatures with --column: {', '.join(table.names)}.")
    return named[0]


def _names_hits(name: str) -> bool:
    return likely_role(name) == "count" or key(name) in ("hits", "n")


def _counts(
    table: RawTable, signature: int, faults: np.ndarray, options: ReadOptions
) -> int | None:
    """If no signature comes twice, the rows are probably faults, with their hits in some column."""
    ignored = {signature, *map(table.find, options.ignore or ())}
    others = [k for k in range(len(table.names)) if k not in ignored]
    numeric = [k for k in others if most_numbers(table, k, options.decimal) is not None]
    named = [k for k in numeric if _names_hits(table.names[k])]
    if len(named) == 1:
        return named[0]
    doubtful = named or (numeric if faults.max() + 1 == len(faults) else [])
    if doubtful:
        raise Ambiguity(
            f"Column {table.names[doubtful[0]]} may say how often each fault was hit. If so, use "
            f"{table.option('count', doubtful[0])}; if not, {table.option('ignore', doubtful[0])}."
        )
    return None
