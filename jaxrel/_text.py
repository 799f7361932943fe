"""Numbers and tables as people read them, in a terminal or a notebook."""

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

WIDTH = 80


def number(value: float | str | None, digits: int = 4) -> str:
    """Format a number with separators, and without an exponent at everyday sizes."""
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def plural(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def percent(chance: float, level: float) -> str:
    """Rounded down, so that a chance that falls short of a ``level`` never seems to reach it."""
    if chance < 0.01:
        return "less than 1%"
    if chance > 0.99 >= level:
        return "more than 99%"
    whole = min(math.floor(100 * chance), 99)
    return f"{100 * level:g}%" if whole < 100 * level <= 100 * chance else f"{whole}%"


def span(low: float, high: float) -> str:
    return f"{number(low)} to " * bool(low != high) + number(high)


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=" " * len(indent),
        break_on_hyphens=False, break_long_words=False,
    )  # fmt: skip


@dataclass(frozen=True)
class Table:
    """A title, rows under a header, and notes. The first ``labels`` columns are text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[float | str | None]]
    notes: Sequence[str] = ()
    labels: int = 1

    def __str__(self) -> str:
        cells = [list(self.header), *([number(cell) for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if place < self.labels else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in (cells if self.rows else [])
        ]
        body = [f"  {line}".rstrip() for line in lines]
        return printable("\n".join([wrap(self.title), *body, *map(wrap, self.notes)]))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[float | str | None]) -> str:
            sides = ["left"] * self.labels + ["right"] * len(cells)
            return "".join(
                f'<{tag} style="text-align:{side}">{html.escape(number(cell))}</{tag}>'
                for cell, side in zip(cells, sides, strict=False)
            )

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.rows)
        caption = f"<caption>{html.escape(self.title)}</caption>" * bool(self.title)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f"<table>{caption}"
            f"<thead><tr>{row('th', self.header)}</tr></thead><tbody>{body}</tbody></table>{notes}"
        )


class Tabular:
    """A result that prints, and shows in a notebook, as its table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._table())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._table().html()


@dataclass(frozen=True, repr=False)
class Shown(Tabular):
    """A table by itself, which also shows at a Python prompt."""

    table: Table

    def __repr__(self) -> str:
        return str(self)

    def _table(self) -> Table:
        return self.table


def table_of(result: Tabular) -> Table:
    return result._table()  # noqa: SLF001
