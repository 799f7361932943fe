"""The pictures of a comparison and of a backtest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel.data._axes import GUIDE, axes, clock, draw_failures, finish, plain, time_label
from jaxrel.results._fit import Fit, estimates_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_fits(fits: Mapping[str, object], most: int, ax: Axes | None) -> Axes:
    """Each curve runs on for a quarter as long again, where models that fit alike part ways."""
    sound = [(name, fit) for name, fit in fits.items() if isinstance(fit, Fit) and fit.status.ok]
    sound = [(name, fit) for name, fit in sound if estimates_of(fit).model.process.has_hazard]
    if not sound:
        raise JaxrelError("There is no curve to draw, as no model has a sound fit.")
    data, ax = sound[0][1].data, axes(ax)
    times = np.linspace(0, 1.25 * data.end, 101)
    draw_failures(ax, data)
    for name, fit in sound[:most]:
        ax.plot(clock(data, times), fit.mean_value(times), lw=1.3, label=plain(name))
    return finish(ax, time_label(data, ax), "failures")


def against_uniform(
    values: Callable[[str], np.ndarray], names: Sequence[str], label: str, ax: Axes | None
) -> Axes:
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color=GUIDE, ls=":")
    for name in names:
        ordered = np.sort(values(name)[~np.isnan(values(name))])
        shares = np.linspace(0, 1, len(ordered) + 1)
        ax.step([0, *ordered, 1], [*shares, 1], where="post", label=plain(name))
    return finish(ax, label, "share of predictions")
