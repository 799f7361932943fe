"""The page's pictures, as SVG. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.data._axes import FIT, LIMIT, MISS, clock, finish, time_label
from jaxrel.data._bugs import Bugs
from jaxrel.data._histories import History
from jaxrel.forecasting._fan import draw_record, fan, rate_fan, shown_from
from jaxrel.report import _aligned
from jaxrel.report import _plots as plots
from jaxrel.report._findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = 4.3, 3.3  # inches: so small that its text can still be read at the width of a phone
_BEYOND = 1.2  # the fan runs on past the release date
_MOST_BARS = 30


class Picture(NamedTuple):
    caption: str
    image: str


def pictures(found: Findings) -> dict[str, list[Picture]]:
    """By the place on the page that they go in."""
    data, core, backlog, (horizon, _, target, level) = found.data, found.core, found.backlog, found.questions  # fmt: skip
    of_failures = [
        _picture("How often failures come", lambda ax: rate_fan(core, horizon, level, target, ax)),
        _picture("Failures seen, and the forecast", lambda ax: fan(core, horizon, level, ax)),
    ]
    places = {"deciding": of_failures, "outlook": [], "aligned": [], "trend": []}
    if backlog and (bugs := data.bugs):
        ahead = max(_BEYOND * backlog.horizon, 7.0)

        def open_bugs(ax: Axes) -> None:
            found.queue.plot(ahead, backlog.max_open, level, ax)
            ax.axvline(
                clock(data, [data.end + backlog.horizon])[0], color=MISS, lw=1, label="release"
            )

        of_backlog = [
            _picture("Open bugs, and the forecast", open_bugs),
            _picture("Opened against closed", lambda ax: _flow(data, bugs, ahead, ax)),
        ]
        is_by_target = target is not None and backlog.max_open is None
        both = (of_failures, of_backlog) if is_by_target else (of_backlog, of_failures)
        places["deciding"], places["outlook"] = both
    for record, what, caption in (
        (found.track_record, "failures in", "Earlier forecasts of the failures, and what came"),
        (
            found.backlog_record,
            "bugs open after",
            "Earlier forecasts of the open bugs, and what came",
        ),
    ):
        if record and record.made:
            places["outlook"].append(
                _picture(caption, partial(draw_record, data, record, what=what))
            )
    if aligned := found.weekly.aligned:
        places["aligned"] = [_picture("New bugs by age", partial(_aligned.draw, aligned))]
    if data.failures:
        places["trend"] = [
            _picture(
                "The evidence for growth, as testing went on", lambda ax: plots.trend(data, ax=ax)
            )
        ]
    return places


def _flow(data: History, bugs: Bugs, ahead: float, ax: Axes) -> None:
    """In whole weeks up to the end, over the stretch that the backlog's picture shows."""
    shown = data.end - shown_from(data, ahead)
    weeks = max(int(np.ceil(shown / 7 / _MOST_BARS)), 1)
    edges = data.end - 7 * weeks * np.arange(np.ceil(shown / 7 / weeks), -1, -1)
    for by, side, colour, name in ((bugs.opened_by, 0.1, LIMIT, "opened"), (bugs.closed_by, 0.5, FIT, "closed")):  # fmt: skip
        lefts, width = clock(data, edges[:-1] + 7 * weeks * side), np.timedelta64(66 * weeks, "h")
        ax.bar(lefts, np.diff(by(edges)), width, align="edge", color=colour, label=name)
    finish(ax, time_label(data, ax), "bugs a week" if weeks == 1 else f"bugs in {weeks} weeks")


def _picture(caption: str, draw: Callable[[Axes], object]) -> Picture:
    import matplotlib.dates
    from matplotlib.figure import Figure

    figure, svg = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
    draw(ax := figure.subplots())
    if ax.get_xlabel() == "date":
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(
            major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator)
        )
        ax.set_xlabel("")
    if legend := ax.get_legend():  # under the axes, where it hides no data
        legend.remove()
        is_wordy = max(map(len, ax.get_legend_handles_labels()[1])) > 16
        figure.legend(loc="outside lower center", ncols=2 if is_wordy else 3, frameon=False, fontsize=9, columnspacing=1)  # fmt: skip
    # The browser draws the text, so a name in any script has its glyphs.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    )
