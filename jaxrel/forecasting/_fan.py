"""Fan charts of an outlook: the data so far, then the median forecast within its prediction bands.

Each chart is of one series. A band is drawn from a `Distribution` with one case for each time, so
its quantiles have the shape (time, probability). The track record's plot is here too.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data import _words as words
from jaxrel.data._axes import DATA, FIT, GUIDE, axes, clock, draw_failures, finish, time_label
from jaxrel.data._histories import History, history_at
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._distributions import Distribution, Rate
from jaxrel.forecasting._track_record import TrackRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(answers: Answers, horizon: float, level: float, ax: Axes | None) -> Axes:
    data, ahead, ax = history_at(answers.batch, 0), np.linspace(0, horizon, 25), axes(ax)
    draw_failures(ax, data)
    draw_fan(ax, clock(data, data.end + ahead), answers.failures(ahead[None]), level, data.failures)
    return finish(ax, time_label(data, ax), "failures")


def rate_fan(
    answers: Answers, horizon: float, level: float, target: float | None, ax: Axes
) -> Axes:
    """The failures per unit of time in twenty stretches of the past, and the rate to come."""
    data, ([times], law) = history_at(answers.batch, 0), answers.future_rates()
    ahead = times[: max(int(np.searchsorted(times, horizon)) + 1, 2)]
    rates = Rate("", [law.at(np.s_[:, : len(ahead)])], ahead.shape, single=True)
    edges = np.linspace(0, data.end, 21)
    rows = np.searchsorted(data.times, edges * (1 + 1e-12), side="right") * (edges > 0)
    if data.counts is not None:
        rows = np.unique(rows)
        edges = np.append(0.0, data.times)[rows]
    seen = np.diff(np.append(0.0, data.cumulative)[rows]) / np.diff(edges)
    ax.step(clock(data, edges), [seen[0], *seen], color=DATA, lw=1, label="seen")
    draw_fan(ax, clock(data, data.end + ahead), rates, level)
    if target is not None:
        ax.axhline(target, color="#c77700", ls=":", label="target")
    ax.set_ylim(bottom=0)
    return finish(ax, time_label(data, ax), words.rate_name(data))


def draw_record(data: History, record: TrackRecord, ax: Axes) -> Axes:
    times = clock(data, record.times)
    label = f"{100 * record.level:g}% interval"
    ax.vlines(times, record.low, record.high, color=GUIDE, lw=3, alpha=0.6, label=label)
    ax.plot(times, record.outcomes, "o", color=FIT, ms=4, label="came")
    within = words.amount(data, record.horizon)
    return finish(ax, time_label(data, ax), f"failures in the next {within}")


def draw_fan(ax: Axes, times: np.ndarray, law: Distribution, level: float, base: float = 0) -> None:
    """The median, within bands at ``level`` and at the usual levels below it."""
    levels = [level, *(inner for inner in (0.8, 0.5) if inner < level)]
    ax.plot(times, base + law.quantile(0.5), "--", color=FIT, label="median forecast")
    for depth, each in enumerate(levels):
        low, high = base + law.quantile([(1 - each) / 2, (1 + each) / 2]).T
        shade = ("#dbe8f3", "#b4d0e6", "#8db7d9")[depth]
        ax.fill_between(times, low, high, color=shade, lw=0, label=f"{100 * each:g}% band")
