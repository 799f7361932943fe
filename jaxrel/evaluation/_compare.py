"""Fit every model that suits the data, and recommend the one that has forecast best."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel._errors import DataError, check_whole
from jaxrel._legacy._states import State, upgraded
from jaxrel._status import Status
from jaxrel._text import Table, Tabular, number
from jaxrel.catalogue._built_in import BUILT_IN
from jaxrel.catalogue._standard import suited_to
from jaxrel.data._histories import History, as_history
from jaxrel.evaluation._backtest import Backtest, density_scores
from jaxrel.evaluation._criteria import criteria_of
from jaxrel.evaluation._curves import draw_fits
from jaxrel.evaluation._trend import is_falling, trend
from jaxrel.models._model import spec_of
from jaxrel.predictors._replay import Replay
from jaxrel.predictors._resolve import by_name
from jaxrel.results._fit import Fit, estimates_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Row = dict[str, Any]
_MOST_PREDICTIONS = 100
_FEWEST_KNOWN = 5
NO_GROWTH = "There is no growth yet, so the faults left cannot be estimated."
DISAGREE = "Models that forecast equally well disagree on the faults left"
_GOOD = 2.0  # a model within this of the best total log score has forecast about as well
# An estimate of more faults left than this many times those found is an artefact of a flat likelihood.
_CREDIBLE = 100


def compare(data: History, models: object = None) -> Comparison:
    """Rank models by their forecasts over the later half of the data (at most the last 100).

    Args:
        data: One history.
        models: Names, models or predictors, or a mapping from labels to them; by default, every standard model
            that takes these data.

    Examples:
        >>> data = jr.datasets.load("ntds")
        >>> print(jr.compare(data, ["goel-okumoto", "poisson"]).best.model.name)
        goel-okumoto
    """
    chosen = suited_to(as_history(data)) if models is None else models
    predictors = by_name(chosen)
    enough = int(np.searchsorted(data.cumulative, _FEWEST_KNOWN)) + 1
    start = min(max(len(data) // 2, len(data) - _MOST_PREDICTIONS, enough), len(data))
    replay = Replay(data, start)
    tested = Backtest(replay, predictors, start)
    return Comparison(data, {name: replay.final_fit(p) for name, p in predictors.items()}, tested)


class Comparison(Tabular):
    """Models ranked by forecast score, or by AIC where there are too few data to forecast.

    Attributes:
        fits: Each model's `Fit`, best first.
        best: The recommended fit, or None if nothing fits.
        backtest: The predictions behind the ranking.
        trend: The `Trend`.
        warnings: Sentences on how far to trust the ranking.
    """

    def __init__(self, data: History, fits: dict[str, Any], backtest: Backtest) -> None:
        self.backtest, self.trend = backtest, trend(data)
        rows = [_row(name, fit, backtest) for name, fit in fits.items()]
        self._rows = sorted(rows, key=_rank)
        self.fits: dict[str, Fit] = {row["model"]: fits[row["model"]] for row in self._rows}
        sound = (fits[row["model"]] for row in self._rows if row["status"].ok)
        self.best: Fit | None = next(sound, None)
        self._credible = _CREDIBLE * data.failures
        self.warnings = self._warnings()

    def __getstate__(self) -> State:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def __setstate__(self, saved: State) -> None:
        state = upgraded(self, saved)
        self._rows, self._credible = state.pop("rows"), state.pop("credible")
        vars(self).update(state)

    def to_frame(self) -> pandas.DataFrame:
        """One row a model, best first."""
        import pandas

        return pandas.DataFrame(self._rows)

    def criteria(self, train: int | None = None) -> pandas.DataFrame:
        """The table that papers print, with one row a model. docs/own-model.md has the formulas.

        Args:
            train: How many observations the fit behind ``holdout_mse`` sees. By default, 80%.
        """
        import pandas

        size = len(self.trend.running_laplace)
        train = max(int(0.8 * size), 1) if train is None else check_whole("train", train)
        if train >= size:
            raise DataError(f"train is {train}, which leaves none of the data to test on.")
        rows = {
            row["model"]: {"loglik": row["loglik"], "aic": row["aic"]}
            | criteria_of(self.fits[row["model"]], train)
            for row in self._rows
        }
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def plot(self, models: int = 5, ax: Axes | None = None) -> Axes:
        """The failures seen, with the mean value functions of the best few models."""
        return draw_fits(self.fits, check_whole("models", models), ax)

    def _warnings(self) -> list[str]:
        if self.best is None:
            return [f"Nothing fits. {next(iter(self.fits.values())).message}"]
        warnings, top = [], self._rows[0]
        if not is_falling(self.trend) and self.trend.burst is None:
            warnings.append(NO_GROWTH)
        if top["predictions"] < 10:
            ranked = "AIC" if not top["predictions"] else f"only {top['predictions']} forecasts"
            warnings.append(f"The log is short: the ranking rests on {ranked}.")
        left = [
            row["remaining_faults"]
            for row in self._rows
            if row["status"].ok
            # The others assume that there is no limit.
            and not np.isnan(row["remaining_faults"])
            and "faults" in getattr(self.fits[row["model"]], "params", ())
            and (top["log_score"] - row["log_score"]) * top["predictions"] < _GOOD
        ]
        disagree = left and min(left) < self._credible and max(left) > 2 * min(left) + 2
        if disagree and is_falling(self.trend):
            most = "no limit" if max(left) > self._credible else f"{max(left):,.0f}"
            warnings.append(f"{DISAGREE}: from {min(left):,.0f} to {most}.")
        return warnings

    def _table(self) -> Table:
        notes = [f"Recommended: {self._rows[0]['model']}."] if self.best else []
        return replace(ranking_table(self), notes=notes + self.warnings)


def ranking(comparison: Comparison) -> list[Row]:
    """The rows of `Comparison.to_frame`, with a total of faults that is not credible as infinite."""
    rows, most = comparison._rows, comparison._credible  # noqa: SLF001
    return [
        row | {"remaining_faults": np.inf} if row["remaining_faults"] > most else row
        for row in rows
    ]


def ranking_table(comparison: Comparison, shown: int | None = None) -> Table:
    def fixed(value: float, digits: int) -> str:
        return f"{value:.{digits}f}" if np.isfinite(value) else number(value)

    rows = []
    for row in ranking(comparison)[:shown]:
        scores = fixed(row["log_score"], 3), fixed(row["aic"], 1), fixed(row["bic"], 1)
        left = row["remaining_faults"]
        said = "no limit" if left == np.inf else float(np.round(left, 1))
        rows.append([row["model"], str(row["status"]), *scores, said])
    title = "Models by forecast score (mean log predictive density; higher is better)"
    return Table(title, ["model", "status", "score", "AIC", "BIC", "left, if true"], rows, labels=2)


def _row(name: str, fit: object, backtest: Backtest) -> Row:
    """A predictor that is no model has scores alone."""
    return {
        "model": name,
        "status": getattr(fit, "status", Status.CONVERGED),
        **{key: getattr(fit, key, np.nan) for key in ("loglik", "aic", "bic")},
        **density_scores(backtest, name),
        "remaining_faults": _left(fit) if isinstance(fit, Fit) and fit.status.ok else np.nan,
    }


def _left(fit: Fit) -> float:
    recipe = estimates_of(fit).recipe
    if not recipe.model.process.has_hazard:
        return np.nan
    is_plain = recipe.objective._is_likelihood and not recipe.fixed
    if is_plain and spec_of(fit.model) in map(BUILT_IN.get, suited_to(fit.data)):
        # At its maximum each of these has found just the failures seen, which saves compiling.
        return max(fit.params.get("faults", np.inf) - fit.data.failures, 0.0)
    return fit.remaining_faults()


def _rank(row: Row) -> tuple[float, ...]:
    """Scores over different predictions do not compare, so a model that missed some goes behind."""
    score = -round(row["log_score"], 7) if row["predictions"] else np.inf
    missed = row["left_out"] + row["impossible"]
    return not row["status"].ok, missed, score, np.nan_to_num(row["aic"])
