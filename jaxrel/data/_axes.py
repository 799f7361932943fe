"""How a history goes on a plot, and the style that all plots share. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.data._durations import calendar_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIT, DATA, GUIDE, LIMIT, MISS = "#1f6fb2", "#222222", "#999999", "#c77700", "#b3261e"
_MOST_POINTS = 2000  # more could not be told apart, and would only slow the page down


class Drawn(Protocol):
    """What a plot needs of a history."""

    times: np.ndarray
    end: float
    unit: str | None
    start_date: datetime.datetime | None

    @property
    def cumulative(self) -> np.ndarray: ...
    @property
    def failures(self) -> int: ...


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot

    return matplotlib.pyplot.subplots(layout="constrained")[1]


def clock(data: Drawn, times: ArrayLike) -> np.ndarray:
    """Times as they go on an axis: dates if the data have a calendar."""
    if not data.start_date:
        return np.asarray(times)
    seconds = np.asarray(times) * calendar_unit(data.unit).total_seconds()
    seconds = np.minimum(seconds, 2e6 * 86400)  # matplotlib stops at the year 9999
    return np.datetime64(data.start_date) + seconds.astype("timedelta64[s]")


def thinned(size: int) -> np.ndarray:
    """Which of so many points to draw."""
    return np.unique(np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int))


def draw_failures(ax: Axes, data: Drawn, since: float = 0.0) -> None:
    first, running = int(np.searchsorted(data.times, since)), data.cumulative
    shown = first + thinned(len(data.times) - first)
    times = np.concatenate([[since], data.times[shown], [data.end]])
    seen = np.concatenate([[running[first - 1] if first else 0], running[shown], [data.failures]])
    ax.step(clock(data, times), seen, where="post", color=DATA, lw=1, label="seen")


def time_label(data: Drawn, ax: Axes) -> str:
    if not data.start_date:
        return data.unit or "time"
    import matplotlib.dates

    locator = ax.xaxis.get_major_locator()
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    return "date"


def plain(text: str) -> str:
    """matplotlib reads $...$ as mathematics, and hides a label that starts with an underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def finish(ax: Axes, across: str, up: str) -> Axes:
    ax.set(xlabel=plain(across), ylabel=plain(up))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax
