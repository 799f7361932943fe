"""Cells as text, and the several values that one cell, or one name, can hold."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Self

import numpy as np

from jaxrel.reading._table import cells_of, is_blank


class Several(str):
    """A list in one cell, such as an issue's labels. It reads as text, and keeps its items."""

    items: tuple[str, ...]

    @classmethod
    def of(cls, items: Iterable[str]) -> Self:
        items = tuple(items)
        cell = cls(", ".join(items))
        cell.items = items
        return cell


def folded(cell: object) -> str:
    """In lower case, with each accent in one form, and with nothing for what is missing."""
    return "" if is_blank(cell) else unicodedata.normalize("NFC", str(cell)).casefold()


def texts(column: np.ndarray) -> np.ndarray:
    return np.array([folded(cell) for cell in cells_of(column)], dtype=object)


def parts(text: str) -> list[str]:
    """The items of a list that was saved as text: "bug, ui", or "['bug', 'ui']" as Python prints it."""
    if printed := re.fullmatch(r"\[(['\"].*['\"])?\]", text):
        return [found[1] for found in re.findall(r"(['\"])(.*?)\1", printed[1] or "")] or [""]
    return re.split(r"\s*[,;]\s*", text)


def items_of(cell: object) -> list[str]:
    """The same for any cell, folded."""
    own = map(folded, cell.items) if isinstance(cell, Several) else ()
    return [*own, *parts(folded(cell))]
