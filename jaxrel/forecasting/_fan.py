"""Fan charts of an outlook: the data so far, then the median forecast within its prediction bands.

Each chart is of one series. A band is drawn from a `Distribution` with one case for each time, so
its quantiles have the shape (time, probability). The track record's plot is here too.
"""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data import _words as words
from jaxrel.data._axes import (
    DATA,
    FIT,
    GUIDE,
    LIMIT,
    MISS,
    axes,
    clock,
    draw_failures,
    finish,
    time_label,
)
from jaxrel.data._durations import calendar_unit
from jaxrel.data._histories import History, history_at, rows_by
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._distributions import Distribution, Rate
from jaxrel.forecasting._track_record import TrackRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WEEK, _RECENT = datetime.timedelta(weeks=1), datetime.timedelta(days=120)


def shown_from(data: History, horizon: float) -> float:
    """A tracker's picture leaves out the distant past, beside which the fan would be a sliver."""
    if data.start_date is None:
        return 0.0
    return max(data.end - max(4 * horizon, _RECENT / calendar_unit(data.unit)), 0.0)


def fan(answers: Answers, horizon: float, level: float, ax: Axes | None) -> Axes:
    data, ahead, ax = history_at(answers.batch, 0), np.linspace(0, horizon, 25), axes(ax)
    draw_failures(ax, data, shown_from(data, horizon))
    draw_fan(ax, clock(data, data.end + ahead), answers.failures(ahead[None]), level, data.failures)
    return finish(ax, time_label(data, ax), "failures")


def rate_fan(
    answers: Answers, horizon: float, level: float, target: float | None, ax: Axes
) -> Axes:
    """The failures per unit of time in twenty stretches of the past, and the rate to come."""
    data, ([times], law) = history_at(answers.batch, 0), answers.future_rates()
    ahead = times[: max(int(np.searchsorted(times, horizon)) + 1, 2)]
    rates = Rate("", [law.at(np.s_[:, : len(ahead)])], ahead.shape, single=True)
    edges = np.linspace(shown_from(data, horizon), data.end, 21)
    if data.start_date and edges[1] - edges[0] > (week := _WEEK / calendar_unit(data.unit)) / 2:
        # Whole weeks, so that no stretch has more weekends than another.
        step = week * np.ceil((edges[1] - edges[0]) / week)
        edges = np.arange(data.end, edges[0], -step)[::-1]
    rows = rows_by(data, edges) * (edges > 0)
    if data.counts is not None:
        rows = np.unique(rows)
        edges = np.append(0.0, data.times)[rows]
    seen = np.diff(np.append(0.0, data.cumulative)[rows]) / np.diff(edges)
    ax.step(clock(data, edges), [seen[0], *seen], color=DATA, lw=1, label="seen")
    draw_fan(ax, clock(data, data.end + ahead), rates, level)
    if target is not None:
        ax.axhline(target, color=LIMIT, ls=":", label="target")
    ax.set_ylim(bottom=0)
    return finish(ax, time_label(data, ax), words.rate_name(data))


def draw_record(data: History, record: TrackRecord, ax: Axes, what: str) -> Axes:
    """``what`` was forecast: it comes before the horizon, in the axis' label."""
    times, came = clock(data, record.times), record.outcomes
    label = f"{100 * record.level:g}% interval"
    ax.vlines(times, record.low, record.high, color=GUIDE, lw=3, alpha=0.6, label=label)
    missed = (came < record.low) | (came > record.high)
    ax.plot(times[~missed], came[~missed], "o", color=FIT, ms=4, label="held")
    if missed.any():
        ax.plot(times[missed], came[missed], "X", color=MISS, ms=7, label="missed")
    return finish(ax, time_label(data, ax), f"{what} {words.amount(data, record.horizon)}")


def draw_fan(ax: Axes, times: np.ndarray, law: Distribution, level: float, base: float = 0) -> None:
    """The median, within bands at ``level`` and at the usual levels below it."""
    levels = [level, *(inner for inner in (0.8, 0.5) if inner < level)]
    ax.plot(times, base + law.quantile(0.5), "--", color=FIT, label="median forecast")
    for depth, each in enumerate(levels):
        low, high = base + law.quantile([(1 - each) / 2, (1 + each) / 2]).T
        shade = ("#dbe8f3", "#b4d0e6", "#8db7d9")[depth]
        ax.fill_between(times, low, high, color=shade, lw=0, label=f"{100 * each:g}% band")
