"""A fit drawn over its failures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data._axes import FIT, axes, clock, draw_failures, finish, plain, time_label
from jaxrel.data._histories import History
from jaxrel.results._answers import Answers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_curve(
    fit: Answers,
    name: str,
    data: History,
    horizon: float | None,
    level: float | None,
    ax: Axes | None,
) -> Axes:
    """Without a ``level`` there is no band."""
    ax = axes(ax)
    past, ahead = np.linspace(data.start, data.end, 80), np.linspace(0, horizon or data.end / 4, 13)
    draw_failures(ax, data)
    fitted = fit.mean_value(past) - fit.mean_value(data.start)
    ax.plot(clock(data, past), fitted, color=FIT, label=plain(name))
    future = clock(data, data.end + ahead)
    ax.plot(future, data.failures + fit.expected_failures(ahead), "--", color=FIT, label="forecast")
    if level is not None:
        _, low, high = fit.predict_failures(ahead, level=level)
        band = data.failures + low, data.failures + high
        ax.fill_between(future, *band, color=FIT, alpha=0.18, lw=0, label=f"{level:.0%} band")
    return finish(ax, time_label(data, ax), "failures")
