"""Find series in a batch by their labels."""

import numbers
from collections.abc import Iterable
from typing import cast

import numpy as np

from jaxrel._errors import DataError, unknown
from jaxrel.data._flat import Rows


class UnknownLabel(DataError, KeyError, IndexError):
    """Code that indexes may expect either of Python's errors."""

    __str__ = DataError.__str__


def positions_of(index: object, labels: np.ndarray | None) -> Rows:
    """An index into the series, with any labels in it looked up. Whole numbers stay positions."""
    is_many = (
        isinstance(index, Iterable)
        and not isinstance(index, str | tuple)
        and getattr(index, "ndim", 1) > 0
    )
    items = list(cast(Iterable[object], index)) if is_many else [index]
    if all(_is_position(item) for item in items[:1]):
        return cast(Rows, index)
    places = {label: place for place, label in enumerate(() if labels is None else labels)}
    for item in items:
        if item not in places:
            known = [str(label) for label in places][:50]
            raise UnknownLabel(
                unknown("series", item, known)
                if known
                else f"There is no series {item!r}: these have no labels."
            )
    return cast(Rows, [places[item] for item in items] if is_many else places[index])


def _is_position(item: object) -> bool:
    is_whole = getattr(getattr(item, "dtype", None), "kind", "O") in "biu"
    return is_whole or isinstance(item, numbers.Integral | slice) or item is Ellipsis
