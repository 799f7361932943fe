"""The grammar of a filter: a column, an operator and some values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxrel._errors import DataError

Where = Mapping[str, object] | str | Sequence[str]
ORDERS = ("<", "<=", ">", ">=")
_OPERATOR = re.compile(r"!=|<>|<=|>=|==|=|<|>")
_SYNONYMS = {"<>": "!=", "==": "="}


class Condition(NamedTuple):
    name: str
    operator: str  # =, != or one of ORDERS
    value: str
    is_entry: bool = False  # of a mapping, whose value may begin with an operator of its own

    def __str__(self) -> str:
        return f"{self.name}{self.operator}{self.value}"

    def with_own_operator(self) -> "Condition":
        """``{"age": ">3"}`` as ``age>3``."""
        found = _OPERATOR.match(self.value)
        if self.operator != "=" or not found:
            return self
        if not self.is_entry:
            raise DataError(
                f"The filter {self} has two operators. Use one of =, !=, <, <=, > and >=."
            )
        operator = _SYNONYMS.get(found[0], found[0])
        return Condition(self.name, operator, self.value[found.end() :].strip())


def conditions(where: Where | None, columns: Sequence[str] = ()) -> list[Condition]:
    """A name among ``columns`` stays whole, even if it has an operator in it."""
    if isinstance(where, Mapping):
        return [c for name, value in where.items() for c in _entry(str(name), value, columns)]
    return [_text(text, columns) for text in ([where] if isinstance(where, str) else where or ())]


def _text(text: object, columns: Sequence[str]) -> Condition:
    if not (isinstance(text, str) and (operators := list(_OPERATOR.finditer(text)))):
        raise DataError(
            f"A filter is a column, an operator and a value, as in Type=Bug; not {text!r}."
        )
    found = next((m for m in operators if text[: m.start()].strip() in columns), operators[0])
    name, value = text[: found.start()].strip(), text[found.end() :].strip()
    return Condition(name, _SYNONYMS.get(found[0], found[0]), value)


def _entry(name: str, given: object, columns: Sequence[str]) -> Iterator[Condition]:
    operator = "="
    if name not in columns and (found := re.search(rf"\s*({_OPERATOR.pattern})\s*$", name)):
        name, operator = name[: found.start()], _SYNONYMS.get(found[1], found[1])
    values = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        values = list(given)
    if not values:
        raise DataError(f"The filter on {name} has no value.")
    for value in values:
        yield Condition(name, operator, "" if value is None else str(value), is_entry=True)
