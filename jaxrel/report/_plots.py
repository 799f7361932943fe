"""The plots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrel._errors import JaxrelError, check_choice
from jaxrel._typing import Array
from jaxrel.data._histories import History
from jaxrel.evaluation import _trend
from jaxrel.evaluation._backtest import Backtest
from jaxrel.inference._fit import Fit
from jaxrel.inference._intervals import normal_score
from jaxrel.inference._summary import has_intervals
from jaxrel.nonparametric._regression import RegressionFit

Axes = Any
_FIT, _DATA, _GUIDE = "#1f6fb2", "#222222", "#999999"


def failures(fit: Fit, horizon: float | None = None, level: float = 0.95, ax: Axes = None) -> Axes:
    """Cumulative failures with the fit, and the forecast with its prediction band."""
    data, ax = _data(fit), _axes(ax)
    past, ahead = np.linspace(0, data.end, 80), np.linspace(0, horizon or data.end / 4, 13)
    seen = np.concatenate([[0], data.cumulative, [data.failures]])
    ax.step(
        _clock(data, np.concatenate([[0], data.times, [data.end]])),
        seen,
        where="post",
        color=_DATA,
        lw=1,
        label="seen",
    )
    ax.plot(_clock(data, past), fit.mean_value(past), color=_FIT, label=_plain(fit.model.name))
    future = _clock(data, data.end + ahead)
    ax.plot(
        future, data.failures + fit.expected_failures(ahead), "--", color=_FIT, label="forecast"
    )
    if has_intervals(fit, None):
        _, low, high = fit.predict_failures(ahead, level=level)
        ax.fill_between(
            future,
            data.failures + low,
            data.failures + high,
            color=_FIT,
            alpha=0.18,
            lw=0,
            label=f"{level:.0%} band",
        )
    return _finish(ax, _time_label(data, ax), "failures")


def intensity(fit: Fit, horizon: float | None = None, level: float = 0.95, ax: Axes = None) -> Axes:
    """The failure intensity, past and to come, with its confidence band."""
    data, ax = _data(fit), _axes(ax)
    times = np.linspace(data.end / 40, data.end + (horizon or data.end / 4), 40)
    ax.plot(_clock(data, times), fit.intensity(times), color=_FIT, label=_plain(fit.model.name))
    if has_intervals(fit, None):
        _, low, high = fit.intensity(times, level=level)
        ax.fill_between(
            _clock(data, times), low, high, color=_FIT, alpha=0.18, lw=0, label=f"{level:.0%} band"
        )
    ax.axvline(_clock(data, [data.end])[0], color=_GUIDE, ls=":", label="now")
    ax.set_ylim(bottom=0)
    return _finish(
        ax,
        _time_label(data, ax),
        "failures per day" if data._calendar else "failures per unit of time",
    )


def trend(data: History, level: float = 0.95, ax: Axes = None) -> Axes:
    """The running Laplace statistic. Below the band, reliability is growing."""
    ax, limit = _axes(ax), normal_score(level)
    ax.axhspan(-limit, limit, color=_GUIDE, alpha=0.2, lw=0, label="no clear trend")
    ax.plot(_clock(data, data.times), _trend.trend(data, level).running_laplace, color=_FIT)
    return _finish(ax, _time_label(data, ax), "Laplace statistic (growth is below)")


def profile(fit: Fit, name: str, level: float = 0.95, ax: Axes = None) -> Axes:
    """A parameter's profile likelihood, and the cut that gives its interval."""
    _data(fit)
    (values, loglik), ax = fit.profile(name), _axes(ax)
    shown = np.isfinite(values)
    ax.plot(values[shown], loglik[shown] - fit.loglik, color=_FIT)
    ax.axhline(
        -(normal_score(level) ** 2) / 2,
        color=_GUIDE,
        ls=":",
        label=f"{level:.0%} limit",
    )
    if shown.any() and 0 < 30 * values[shown].min() < values[shown].max():
        ax.set_xscale("log")
    return _finish(ax, name, "log-likelihood, less its maximum")


def u_plot(backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes = None) -> Axes:
    """Bias: a curve above the diagonal is a predictor that expected longer gaps than came."""
    return _against_uniform(backtest.u, predictors or backtest.predictors, "u", ax)


def y_plot(backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes = None) -> Axes:
    """Whether the predictions followed the trend: they did if the curve keeps to the diagonal."""
    return _against_uniform(backtest.y, predictors or backtest.predictors, "y", ax)


def prequential_ratio(backtest: Backtest, reference: str | None = None, ax: Axes = None) -> Axes:
    """Each predictor's running log likelihood ratio to a reference, by default the first."""
    ax, reference = _axes(ax), reference or backtest.predictors[0]
    for name in backtest.predictors:
        if name != reference:
            ax.plot(backtest.known + 1, backtest.log_ratio(name, reference), label=_plain(name))
    ax.axhline(0, color=_GUIDE, ls=":")
    return _finish(ax, "observation", f"log ratio to {reference}")


def medians(backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes = None) -> Axes:
    """Each median prediction, over what then happened."""
    ax = _axes(ax)
    ax.plot(backtest.known + 1, backtest.outcomes, ".", color=_GUIDE, label="seen")
    for name in predictors or backtest.predictors:
        ax.plot(backtest.known + 1, backtest.median(name), label=_plain(name))
    return _finish(ax, "observation", "median prediction")


def estimates(fits: Fit, name: str = "faults", ax: Axes = None) -> Axes:
    """An estimate as the data grew, from fits to ``data.prefixes()``. A mark on top is infinity."""
    check_choice("parameter", name, fits.params)
    ax, ends, values = _axes(ax), fits.data.end, fits.params[name]
    ax.plot(ends, np.where(np.isfinite(values), values, np.nan), ".-", color=_FIT)
    if (endless := values == np.inf).any():
        ax.plot(
            ends[endless],
            np.full(endless.sum(), 0.98),
            "^",
            color=_GUIDE,
            transform=ax.get_xaxis_transform(),
            label="infinite",
        )
    return _finish(ax, "time", name)


def diagnostics(regression: RegressionFit, ax: Axes = None) -> Axes:
    """Studentized residuals against leverage, with the flagged failures numbered."""
    ax, table = _axes(ax), regression.diagnostics()
    ax.plot(table.leverage, table.external, ".", color=_FIT)
    ax.axvline(6 / len(table), color=_GUIDE, ls=":", label="high leverage")
    for failure, row in table[table.outlier | table.high_leverage].iterrows():
        ax.annotate(
            str(failure), (row.leverage, row.external), xytext=(4, 2), textcoords="offset points"
        )
    return _finish(ax, "leverage", "externally studentized residual")


def _against_uniform(
    values: Callable[[str], Array], names: Sequence[str], label: str, ax: Axes
) -> Axes:
    ax = _axes(ax)
    ax.plot([0, 1], [0, 1], color=_GUIDE, ls=":")
    for name in names:
        ordered = np.sort(values(name)[~np.isnan(values(name))])
        ax.step(
            [0, *ordered, 1],
            [*np.linspace(0, 1, len(ordered) + 1), 1],
            where="post",
            label=_plain(name),
        )
    return _finish(ax, label, "share of predictions")


def _data(fit: Fit) -> History:
    if not fit._single:
        raise JaxrelError("Plot one fit at a time, such as fits[0].")
    return fit.data


def _axes(ax: Axes) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot

    return matplotlib.pyplot.subplots(layout="constrained")[1]


def _clock(data: History, times: Any) -> Array:
    if not data._calendar:
        return np.asarray(times)
    return np.datetime64(data._calendar.start) + (np.asarray(times) * 86400).astype(
        "timedelta64[s]"
    )


def _time_label(data: History, ax: Axes) -> str:
    if not data._calendar:
        return "time"
    import matplotlib.dates

    ax.xaxis.set_major_formatter(
        matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
    )
    return "date"


def _plain(text: str) -> str:
    """matplotlib reads $...$ as mathematics, and hides a label that starts with an underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def _finish(ax: Axes, across: str, up: str) -> Axes:
    ax.set(xlabel=_plain(across), ylabel=_plain(up))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax
