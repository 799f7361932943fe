"""Predict along the data, one step or one horizon ahead, and score the predictions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxrel._errors import DataError, JaxrelError, check_amounts, check_choice, check_whole
from jaxrel._legacy._states import State, upgraded
from jaxrel._text import Table, Tabular, plural
from jaxrel.data._histories import History, as_history
from jaxrel.evaluation._curves import against_uniform
from jaxrel.evaluation._scores import gap_errors, kolmogorov
from jaxrel.predictors._replay import Predictor, Replay
from jaxrel.predictors._resolve import by_name

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


def backtest(
    predictors: object,
    data: History,
    start: int | None = None,
    *,
    horizon: float | None = None,
    cluster: object = None,
) -> Backtest:
    """Refit each predictor to every prefix of the data, and score what it said would come next.

    Args:
        predictors: Names, models or predictors; or a mapping from labels to them.
        data: One history.
        start: How many failures (or intervals) the first prediction knows. By default, half.
        horizon: Predict the number of failures in this much time, and not the next gap or the
            next interval's count.
        cluster: A Dask client, or a scheduler's address, for the fits.

    Examples:
        >>> tested = jr.backtest(["goel-okumoto", "poisson"], jr.datasets.load("ntds"))
        >>> print(tested.to_frame().log_score.round(2).tolist())
        [-4.6, -5.17]
    """
    size = len(as_history(data))
    start = max(size // 2, 1) if start is None else check_whole("start", start)
    if start >= size:
        raise DataError(
            f"start is {start}, but the data have only {size} observations: none is left to predict."
        )
    if horizon is not None and check_amounts("horizon", horizon) == 0:
        raise JaxrelError("horizon must be above 0.")
    named = by_name(predictors)
    # An ensemble learns from the beginning, wherever the scoring starts.
    first = 1 if any(predictor.sequential for predictor in named.values()) else start
    replay = Replay(data, first, horizon, cluster)
    if np.isnan(replay.outcomes[replay.known >= start]).all():
        raise DataError(
            f"horizon is {horizon:g}, which reaches past the end of the data from every start."
        )
    return Backtest(replay, named, start)


class Backtest(Tabular):
    """Predictions and their scores. Arrays have one entry a prediction, NaN where none was made.

    Attributes:
        predictors: Their names.
        known: How many observations each prediction knew.
        outcomes: The gaps, or counts, that then came.
    """

    def __init__(self, replay: Replay, predictors: dict[str, Predictor], start: int) -> None:
        scored = (replay.known >= start) & ~np.isnan(replay.outcomes)
        made = dict(zip(predictors, replay.predictions(list(predictors.values())), strict=True))
        self.predictors = list(predictors)
        self.known, self.outcomes = replay.known[scored], replay.outcomes[scored]
        self._size, self._of_counts = len(replay.data), replay.horizons is not None
        self._logs = {name: np.array(replay.logs(each))[:, scored] for name, each in made.items()}
        self._means = {name: each.mean[scored] for name, each in made.items()}
        self._median_of: Callable[[str], np.ndarray] = lambda name: made[name].quantile(0.5)[scored]

    def __getstate__(self) -> State:
        """Plain arrays, with none of the predictors that made them."""
        return {
            "known": self.known,
            "outcomes": self.outcomes,
            "size": self._size,
            "of_counts": self._of_counts,
            "logs": self._logs,
            "means": self._means,
            "medians": {name: self._median_of(name) for name in self.predictors},
        }

    def __setstate__(self, saved: State) -> None:
        state = upgraded(self, saved)
        self.predictors = list(state["logs"])
        self.known, self.outcomes = state["known"], state["outcomes"]
        self._size, self._of_counts = state["size"], state["of_counts"]
        self._logs, self._means = state["logs"], state["means"]
        self._median_of = state["medians"].get

    def log_density(self, predictor: str) -> np.ndarray:
        """The log predictive density at each outcome. Its sum is the prequential log-likelihood."""
        return self._logs[self._checked(predictor)][1].copy()

    def u(self, predictor: str) -> np.ndarray:
        """The predicted chance of a smaller outcome: uniform if unbiased. For counts, the mid-p."""
        above, density = self._logs[self._checked(predictor)]
        tied = np.exp(density) / 2 if self._of_counts else 0.0
        return np.clip(-np.expm1(above) - tied, 0.0, 1.0)

    def y(self, predictor: str) -> np.ndarray:
        """The y-plot's values, which are uniform if the predictions follow the trend."""
        u = self.u(predictor)
        sums = np.cumsum(-np.log1p(-np.minimum(u[~np.isnan(u)], 1 - 1e-16)))
        return sums / sums[-1] if len(sums) and sums[-1] > 0 else sums

    def mean(self, predictor: str) -> np.ndarray:
        """The point forecasts: the mean time to failure, or the mean count."""
        return self._means[self._checked(predictor)].copy()

    def median(self, predictor: str) -> np.ndarray:
        """The median forecasts."""
        medians = self._median_of(self._checked(predictor))
        return np.round(medians) if self._of_counts else medians.copy()

    def log_ratio(self, predictor: str, reference: str) -> np.ndarray:
        """The running log prequential likelihood ratio: it rises while ``predictor`` is better."""
        with np.errstate(invalid="ignore"):
            steps = self.log_density(predictor) - self.log_density(reference)
            return np.cumsum(np.where(np.isnan(steps), 0.0, steps))

    def to_frame(self) -> pandas.DataFrame:
        """One row a predictor. The columns are listed in docs/backtests.md."""
        import pandas

        return pandas.DataFrame([self._scores(name) for name in self.predictors])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the u-plot, on which an unbiased predictor keeps to the diagonal."""
        return against_uniform(self.u, self.predictors, "u", ax)

    def _checked(self, predictor: str) -> str:
        check_choice("predictor", predictor, self.predictors)
        return predictor

    def _scores(self, name: str) -> dict[str, float | str]:
        density = self.log_density(name)
        made = ~np.isnan(density)
        errors = gap_errors(self.outcomes[made], self.mean(name)[made])
        relative = made.sum() - errors["zeros_left_out"]
        scores = density_scores(self, name)
        return {
            "predictor": name,
            **{key: scores.pop(key) for key in ("log_score", "u_distance")},
            "y_distance": kolmogorov(self.y(name)),
            **scores,
            "prequential": float(density[made].sum()) if made.any() else np.nan,
            "re": 100 * errors["mmre"] * relative / self._size,
            **errors,
        }

    def _table(self) -> Table:
        columns = ["predictor", "log_score", "u_distance", "predictions", "left_out", "impossible"]
        rows = [
            [scores[column] for column in columns] for scores in map(self._scores, self.predictors)
        ]
        title = f"{plural(len(self.known), 'prediction')}, from the first {self.known[0]} observations on"
        header = ["predictor", "log score", "u distance", "made", "left out", "impossible"]
        return Table(title, header, rows)


def density_scores(backtest: Backtest, name: str) -> dict[str, float]:
    """The scores that rank predictors."""
    density = backtest.log_density(name)
    made = ~np.isnan(density)
    return {
        "log_score": float(density[made].mean()) if made.any() else np.nan,
        "u_distance": kolmogorov(backtest.u(name)[made]),
        "predictions": int(made.sum()),
        "left_out": int((~made).sum()),
        "impossible": int((density == -np.inf).sum()),
    }
