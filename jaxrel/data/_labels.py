"""Find series in a batch by their labels."""

import numbers
import warnings
from collections.abc import Iterable
from typing import TypeVar, cast

import numpy as np

from jaxrel._errors import DataError, unknown
from jaxrel.data._flat import Rows

Column = TypeVar("Column")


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
    places = _places(labels)
    for item in items:
        if _text(item) not in places:
            known = [str(label) for label in places][:50]
            raise UnknownLabel(
                unknown("series", item, known)
                if known
                else f"There is no series {item!r}: these have no labels."
            )
    found = [places[_text(item)] for item in items]
    return cast(Rows, found if is_many else found[0])


def warn_if_label(index: object, labels: np.ndarray | None) -> None:
    """Where a position is also the label of another series, its user may mean that one."""
    if labels is None or not isinstance(index, numbers.Integral):
        return
    place = int(index)
    if 0 <= place < len(labels) and str(labels[place]) == str(place):
        return
    if ((labels == place) | (labels == str(place))).any():
        advice = 'A whole number is a position, and these series have numbers as labels. Write a label as text, as in fits["1"].'
        if not -len(labels) <= place < len(labels):
            raise UnknownLabel(advice)
        warnings.warn(advice, stacklevel=3)


def in_order_of(labels: np.ndarray | None, what: str, values: Column) -> Column:
    """One value for each series. A pandas column whose index holds their labels is put in their order."""
    index = getattr(values, "index", None)
    if labels is None or not hasattr(values, "iloc") or type(index).__name__ == "RangeIndex":
        return values
    places, wanted = (
        _places(np.fromiter(cast(Iterable[object], index), object)),
        list(map(_text, labels)),
    )
    missing = [label for label in wanted if label not in places]
    if len(missing) == len(wanted):
        return values
    if missing:
        raise DataError(
            f"The index of {what} has some of the series' labels, but not {missing[0]!r}. Give it them "
            "all, or pass plain values in the series' order."
        )
    return cast(Column, values.iloc[[places[label] for label in wanted]])


def _places(labels: np.ndarray | None) -> dict[object, int]:
    return {_text(label): place for place, label in enumerate(() if labels is None else labels)}


def _text(label: object) -> object:
    """A file's labels are text, so 2 and "2" are one label."""
    if isinstance(label, tuple):
        return tuple(map(_text, label))
    return str(label) if isinstance(label, numbers.Integral) else label


def _is_position(item: object) -> bool:
    is_whole = getattr(getattr(item, "dtype", None), "kind", "O") in "biu"
    return is_whole or isinstance(item, numbers.Integral | slice) or item is Ellipsis
