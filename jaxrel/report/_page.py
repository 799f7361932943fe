"""The report as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

import jaxrel
from jaxrel.report import _plots as plots

if TYPE_CHECKING:
    from jaxrel.report._assessment import Report

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxrel.report"), autoescape=True, trim_blocks=True
)


def fragment(report: Report) -> str:
    return _TEMPLATES.get_template("summary.html").render(report=report)


def page(report: Report) -> str:
    comparison, level, horizon = report.comparison, report._level, report._horizon
    best, drawings = comparison.best, dict[str, Callable[[Any], Any]]()
    if best:
        drawings["Failures seen, and the forecast"] = lambda ax: plots.failures(
            best, horizon, level, ax
        )
        drawings["How often failures come"] = lambda ax: plots.intensity(best, horizon, level, ax)
    drawings["The evidence for growth, as testing went on"] = lambda ax: plots.trend(
        report._data, ax=ax
    )
    if best and len(comparison.backtest.known):
        caption = "Bias of past forecasts: on the diagonal there is none"
        drawings[caption] = lambda ax: plots.u_plot(
            comparison.backtest, list(comparison.fits)[:3], ax
        )
    figures = {caption: _image(draw) for caption, draw in drawings.items()}
    return _TEMPLATES.get_template("page.html").render(
        report=report, figures=figures, version=jaxrel.__version__
    )


def _image(draw: Callable[[Any], Any]) -> str:
    figure, svg = Figure(figsize=(5.2, 3.5), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
