"""The plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxrel._errors import JaxrelError, check_choice, check_share
from jaxrel.data import _words as words
from jaxrel.data._axes import DATA, FIT, GUIDE, axes, clock, finish, plain, thinned, time_label
from jaxrel.data._histories import History, as_history, history_at
from jaxrel.evaluation import _trend
from jaxrel.evaluation._backtest import Backtest
from jaxrel.evaluation._crow_amsaa import units_of
from jaxrel.evaluation._curves import against_uniform
from jaxrel.evaluation._fleets import Fleet, Label, is_fleet, members
from jaxrel.evaluation._mean_cumulative import mean_cumulative
from jaxrel.nonparametric._regression import RegressionFit
from jaxrel.results._fit import Fit, estimates_of, has_intervals, is_single
from jaxrel.results._joint import JointFit
from jaxrel.uncertainty._methods import normal_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 50  # more faint lines would hide the mean


def failures(
    fit: Fit | Fleet[Label],
    horizon: float | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative failures with the fit, and the forecast with its prediction band.

    Given a fleet in place of a fit, it draws the mean failures per unit by Nelson's estimator, with
    Lawless and Nadeau's confidence band, over the failures of up to 50 of the units.

    Examples:
        >>> fit = jr.fit("goel-okumoto", jr.datasets.load("ntds"))
        >>> ax = jr.plot.failures(fit)
    """
    if not is_fleet(fit):
        return cast(Fit, fit).plot(horizon, level, ax)
    if horizon is not None:
        raise JaxrelError("A fleet's mean is drawn without a model, so it takes no horizon.")
    check_share("level", level)
    return _fleet_failures(members(fit, "A fleet's plot", late=True), level, axes(ax))


def _fleet_failures(logs: Sequence[History], level: float, ax: Axes) -> Axes:
    drawn = np.linspace(0, len(logs) - 1, min(len(logs), _MOST_UNITS)).round().astype(int)
    named = "each unit" if len(drawn) == len(logs) else f"{len(drawn)} of {len(logs):,} units"
    for row in drawn:
        log, shown = logs[row], thinned(len(logs[row]))
        times = np.concatenate([[log.start], log.times[shown], [log.end]])
        seen = np.concatenate([[0], log.cumulative[shown], [log.failures]])
        ax.step(
            times, seen, where="post", color=GUIDE, alpha=0.5, lw=0.7, label=None if row else named
        )
    ages, mean, stderr = mean_cumulative(logs)
    ax.step(ages, mean, where="post", color=FIT, lw=2, label="mean")
    if len(logs) > 1:  # the band comes from how the units differ
        reach, label = normal_score(level) * stderr, f"{level:.0%} band"
        low, high = np.maximum(mean - reach, 0), mean + reach
        ax.fill_between(ages, low, high, step="post", color=FIT, alpha=0.18, lw=0, label=label)
    return finish(ax, next((log.unit for log in logs if log.unit), "time"), "failures per unit")


def intensity(
    fit: Fit, horizon: float | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The failure intensity, past and to come, with its confidence band.

    Examples:
        >>> fit = jr.fit("goel-okumoto", jr.datasets.load("ntds"))
        >>> ax = jr.plot.intensity(fit)
    """
    data, ax = _data(fit), axes(ax)
    times = np.linspace(data.end / 40, data.end + (horizon or data.end / 4), 40)
    ax.plot(clock(data, times), fit.intensity(times), color=FIT, label=plain(fit.model.name))
    if has_intervals(fit, {}):
        _, low, high = fit.intensity(times, level=level)
        label = f"{level:.0%} band"
        ax.fill_between(clock(data, times), low, high, color=FIT, alpha=0.18, lw=0, label=label)
    ax.axvline(clock(data, [data.end])[0], color=GUIDE, ls=":", label="now")
    ax.set_ylim(bottom=0)
    return finish(ax, time_label(data, ax), words.rate_name(data))


def trend(data: History, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The running Laplace statistic. Below the band, reliability is growing.

    Examples:
        >>> ax = jr.plot.trend(jr.datasets.load("ntds"))
    """
    data, ax, limit = as_history(data), axes(ax), normal_score(level)
    ax.axhspan(-limit, limit, color=GUIDE, alpha=0.2, lw=0, label="no clear trend")
    shown, running = thinned(len(data)), _trend.trend(data, level).running_laplace
    ax.plot(clock(data, data.times[shown]), running[shown], color=FIT)
    return finish(ax, time_label(data, ax), "Laplace statistic (growth is below)")


def duane(fit: Fit | JointFit, ax: Axes | None = None) -> Axes:
    """The mean time between failures so far, on log scales. A power law is a straight line there.

    Examples:
        >>> fit = jr.fit("power-law", jr.datasets.load("ntds"))
        >>> ax = jr.plot.duane(fit)
    """
    units, ax = units_of(fit), axes(ax)
    logs = [history_at(units, row) for row in range(len(units))]
    times = np.unique(np.concatenate([log.times for log in logs]))
    times = times[thinned(len(times))]
    ages = np.minimum(times, units.end[:, None])
    seen = sum(
        np.append(0, log.cumulative)[np.searchsorted(log.times, times, "right")] for log in logs
    )
    params = estimates_of(fit if isinstance(fit, Fit) else fit.fits).optima.params
    shape, scale = (np.reshape(values, (-1, 1)) for values in params)
    observed = ages.sum(axis=0) / np.maximum(seen, 1)
    fitted = ages.sum(axis=0) / np.nansum((ages / scale) ** shape, axis=0)
    ax.loglog(times[seen > 0], observed[seen > 0], "o", color=DATA, ms=4, label="seen")
    ax.loglog(times, fitted, color=FIT, label="power law")
    return finish(ax, logs[0].unit or "time", "cumulative MTBF")


def profile(fit: Fit, name: str, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """A parameter's profile likelihood, and the cut that gives its interval.

    Examples:
        >>> fit = jr.fit("goel-okumoto", jr.datasets.load("ntds"))
        >>> ax = jr.plot.profile(fit, "faults")
    """
    _data(fit)
    (values, loglik), ax = fit.profile(name), axes(ax)
    shown = np.isfinite(values)
    ax.plot(values[shown], loglik[shown] - fit.loglik, color=FIT)
    ax.axhline(-(normal_score(level) ** 2) / 2, color=GUIDE, ls=":", label=f"{level:.0%} limit")
    if shown.any() and 0 < 30 * values[shown].min() < values[shown].max():
        ax.set_xscale("log")
    return finish(ax, name, "log-likelihood, less its maximum")


def u_plot(
    backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Bias: a curve above the diagonal is a predictor that expected longer gaps than came.

    Examples:
        >>> tested = jr.backtest(["goel-okumoto", "poisson"], jr.datasets.load("ntds"))
        >>> ax = jr.plot.u_plot(tested)
    """
    return against_uniform(backtest.u, predictors or backtest.predictors, "u", ax)


def y_plot(
    backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Whether the predictions followed the trend: they did if the curve keeps to the diagonal.

    Examples:
        >>> tested = jr.backtest(["goel-okumoto", "poisson"], jr.datasets.load("ntds"))
        >>> ax = jr.plot.y_plot(tested)
    """
    return against_uniform(backtest.y, predictors or backtest.predictors, "y", ax)


def prequential_ratio(
    backtest: Backtest, reference: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each predictor's running log likelihood ratio to a reference, by default the first.

    Examples:
        >>> tested = jr.backtest(["goel-okumoto", "poisson"], jr.datasets.load("ntds"))
        >>> ax = jr.plot.prequential_ratio(tested)
    """
    ax, reference = axes(ax), reference or backtest.predictors[0]
    for name in backtest.predictors:
        if name != reference:
            ax.plot(backtest.known + 1, backtest.log_ratio(name, reference), label=plain(name))
    ax.axhline(0, color=GUIDE, ls=":")
    return finish(ax, "observation", f"log ratio to {reference}")


def medians(
    backtest: Backtest, predictors: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Each median prediction, over what then happened.

    Examples:
        >>> tested = jr.backtest(["goel-okumoto", "poisson"], jr.datasets.load("ntds"))
        >>> ax = jr.plot.medians(tested)
    """
    ax = axes(ax)
    ax.plot(backtest.known + 1, backtest.outcomes, ".", color=GUIDE, label="seen")
    for name in predictors or backtest.predictors:
        ax.plot(backtest.known + 1, backtest.median(name), label=plain(name))
    return finish(ax, "observation", "median prediction")


def estimates(fits: Fit, name: str = "faults", ax: Axes | None = None) -> Axes:
    """An estimate as the data grew, from fits to ``data.prefixes()``. A mark on top is infinity.

    Examples:
        >>> fits = jr.fit_many("goel-okumoto", jr.datasets.load("ntds").prefixes(20))
        >>> ax = jr.plot.estimates(fits)
    """
    check_choice("parameter", name, fits.params)
    ax, ends, values = axes(ax), fits.data.end, fits.params[name]
    ax.plot(ends, np.where(np.isfinite(values), values, np.nan), ".-", color=FIT)
    endless = ends[values == np.inf]
    if len(endless):
        top, transform = np.full(len(endless), 0.98), ax.get_xaxis_transform()
        ax.plot(endless, top, "^", color=GUIDE, transform=transform, label="infinite")
    return finish(ax, "time", name)


def diagnostics(regression: RegressionFit, ax: Axes | None = None) -> Axes:
    """Studentized residuals against leverage, with the flagged failures numbered.

    Examples:
        >>> ax = jr.plot.diagnostics(jr.fit("least-squares", jr.datasets.load("ntds")))
    """
    ax, table = axes(ax), regression.diagnostics()
    ax.plot(table.leverage, table.external, ".", color=FIT)
    ax.axvline(6 / len(table), color=GUIDE, ls=":", label="high leverage")
    for failure, row in table[table.outlier | table.high_leverage].iterrows():
        point = row.leverage, row.external
        ax.annotate(str(failure), point, xytext=(4, 2), textcoords="offset points")
    return finish(ax, "leverage", "externally studentized residual")


def _data(fit: Fit) -> History:
    if not is_single(fit):
        raise JaxrelError("Plot one fit at a time, such as fits[0].")
    return fit.data
