"""Tell a fleet from one history, and check that its units can be pooled."""

from collections.abc import Mapping, Sequence, ValuesView
from typing import TypeGuard, TypeVar

from jaxrel._errors import DataError
from jaxrel.data._histories import LATE_START, Batch, History, flat_of_many, history_at

Label = TypeVar("Label")
Fleet = Batch | Sequence[History] | Mapping[Label, History]


def is_fleet(data: object) -> TypeGuard[Fleet[object]]:
    """Bare numbers are not one: they could be times, gaps or counts."""
    items = data.values() if isinstance(data, Mapping) else data
    if isinstance(items, Sequence | ValuesView):
        return any(isinstance(item, History) for item in items)
    return isinstance(data, Batch)


def members(fleet: Fleet[object], what: str, late: bool = False) -> list[History]:
    """Its histories. One that starts late is refused, unless the caller allows for that."""
    batch = flat_of_many(fleet)
    if not len(batch):
        raise DataError("The batch is empty: there are no series.")
    for row, (error, start) in enumerate(zip(batch.errors, batch.start, strict=True)):
        name = row if batch.labels is None else batch.labels[row]
        if error:
            raise DataError(f"Series {name} is not valid. {error}")
        if start and not late:
            raise DataError(f"Series {name}: {LATE_START}")
    batch.check_one_unit(what)
    return [history_at(batch, row) for row in range(len(batch))]
