"""Regression of each gap on its failure's time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, ModelError, check_choice
from jaxrel._status import Status
from jaxrel._text import Table, Tabular, number, plural
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import History, history_at
from jaxrel.nonparametric._lines import LINES, least_squares, ranks
from jaxrel.uncertainty._prediction import NextGap, for_user

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Regression:
    """A predictor that regresses the gap on the time.

    Attributes:
        method: ``"least-squares"``, ``"monotone"``, ``"rank"`` or ``"theil"``.
        log: Take logs of both. Zero gaps are then left out, and counted.
    """

    method: str = "least-squares"
    log: bool = False

    def __post_init__(self) -> None:
        check_choice("regression", self.method, LINES)

    @property
    def name(self) -> str:
        return self.method + ("-log" if self.log else "")


def fit_regressions(model: Regression, batch: FlatBatch) -> RegressionFits:
    if (batch.kind != Kind.TIMES).any():
        raise ModelError(f"{model.name} needs the time of each failure, and cannot take counts.")
    return RegressionFits(model, batch)


class RegressionFit(Tabular):
    """One regression. With ``log``, everything but `next_gap` is on the log scale.

    Attributes:
        params: ``intercept`` and ``slope``; for ``monotone``, of the line through the ranks.
        times: The regressor.
        gaps: The response.
        left_out: How many zero gaps had no log.
    """

    def __init__(self, model: Regression, data: History | str) -> None:
        times = np.zeros(0) if isinstance(data, str) else data.times
        # Differences of times carry rounding error, which must not break ties between equal gaps.
        gaps = _rounded(np.diff(times, prepend=0.0))
        kept = (gaps > 0) | (not model.log)
        self.model, self.data, self.left_out = model, data, int((~kept).sum())
        self._failures = np.flatnonzero(kept) + 1
        self.times, self.gaps = (np.log(v[kept]) if model.log else v for v in (times, gaps))
        self.status, self.message, line = Status.CONVERGED, "The line is exact.", (np.nan, np.nan)
        try:
            if isinstance(data, str):
                raise DataError(data)
            if len(self.times) < 3 or self.times[0] == self.times[-1]:
                raise DataError("A regression needs 3 failures, at 2 or more different times.")
            line = LINES[model.method](self.times, self.gaps)
        except DataError as error:
            self.status, self.message = Status.NOT_ESTIMABLE, str(error)
        self.params = {"intercept": float(line[0]), "slope": float(line[1])}

    def _table(self) -> Table:
        notes = [f"Left out: {plural(self.left_out, 'zero gap')}."] if self.left_out else []
        if self.status.ok:
            tests = self.correlations().items()
            notes += [f"{name.title()}: {number(r, 3)}, p {number(p, 2)}" for name, (r, p) in tests]
        title = f"{self.model.name} regression of the gap on the time, over {plural(len(self.times), 'failure')}"
        return Table(
            title, ["parameter", "estimate"], list(self.params.items()), notes or [self.message]
        )

    def _require_sound(self) -> None:
        if not self.status.ok:
            raise ModelError(f"The regression is {self.status}. {self.message}")

    def predict(self, times: ArrayLike) -> np.ndarray:
        """The fitted gap at some times. ``monotone`` stays constant beyond the times seen."""
        self._require_sound()
        intercept, slope = self.params.values()
        if self.model.method != "monotone":
            return intercept + slope * np.asarray(times)
        rank = intercept + slope * np.interp(np.asarray(times), self.times, ranks(self.times))
        return np.interp(rank, np.sort(ranks(self.gaps)), np.sort(self.gaps))

    def residuals(self) -> np.ndarray:
        """Each gap less its fitted value."""
        return self.gaps - self.predict(self.times)

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the whole fitted curve, as times and gaps."""
        self._require_sound()
        corners, (intercept, slope) = self.times[[0, -1]], self.params.values()
        if self.model.method == "monotone" and slope:
            at_ranks = (ranks(self.gaps) - intercept) / slope
            crossings = np.interp(at_ranks, ranks(self.times), self.times)
            corners = np.unique([*self.times, *crossings])
        return corners, self.predict(corners)

    def correlations(self) -> dict[str, tuple[float, float]]:
        """Pearson's and Spearman's correlation of the gap with the time, each with its p-value."""
        from scipy.special import stdtr

        self._require_sound()
        pairs = {
            "pearson": (self.times, self.gaps),
            "spearman": (ranks(self.times), ranks(self.gaps)),
        }
        freedom, tests = len(self.times) - 2, {}
        for name, (x, y) in pairs.items():
            r = float(np.corrcoef(x, y)[0, 1]) if np.ptp(y) else 0.0
            t = abs(r) * np.sqrt(freedom / max(1 - r * r, 1e-300))
            tests[name] = r, float(2 * stdtr(freedom, -t))
        return tests

    @np.errstate(all="ignore")
    def diagnostics(self) -> pandas.DataFrame:
        """Leverage and studentized residuals about the least-squares line, by failure number.

        ``high_leverage`` is a leverage of 6/n or more, and ``outlier`` an externally studentized
        residual beyond Student's two-sided 1% point.
        """
        import pandas
        from scipy.special import stdtrit

        self._require_sound()
        size, centred = len(self.times), self.times - self.times.mean()
        intercept, slope = least_squares(self.times, self.gaps)
        errors = self.gaps - intercept - slope * self.times
        leverage = 1 / size + centred**2 / (centred @ centred)
        internal = errors / np.sqrt(errors @ errors / (size - 2) * (1 - leverage))
        external = internal * np.sqrt((size - 3) / (size - 2 - internal**2))
        columns = {"time": self.times, "gap": self.gaps, "leverage": leverage}
        columns |= {"internal": internal, "external": external}
        columns["high_leverage"] = leverage >= 6 / size
        columns["outlier"] = np.abs(external) > stdtrit(size - 3, 0.995)
        return pandas.DataFrame(columns, index=pandas.Index(self._failures, name="failure"))

    def next_gap(self) -> NextGap:
        """The line at the latest failure's time, spread by the smoothed residuals."""
        self._require_sound()
        return for_user(_Smoothed([self]), single=True)


class RegressionFits:
    """A batch of regressions: ``params`` and ``status`` have a leading axis."""

    def __init__(self, model: Regression, batch: FlatBatch) -> None:
        self.model = model
        self._fits = [
            RegressionFit(model, batch.errors[row] or history_at(batch, row))
            for row in range(len(batch))
        ]
        self.params = {
            name: np.array([fit.params[name] for fit in self]) for name in ("intercept", "slope")
        }
        self.status = np.array([fit.status for fit in self], dtype=object)
        self._labels = batch.labels

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[RegressionFit]:
        return iter(self._fits)

    def __getitem__(self, index: int) -> RegressionFit:
        return self._fits[index]

    def to_frame(self) -> pandas.DataFrame:
        """One row a series."""
        import pandas

        columns = {"model": self.model.name, "status": self.status.astype(str), **self.params}
        messages = [fit.message for fit in self]
        return pandas.DataFrame(columns | {"message": messages}, index=self._labels)

    def next_gap(self) -> NextGap:
        """See `RegressionFit.next_gap`."""
        return _Smoothed(self._fits)


class _Smoothed(NextGap):
    """Logistic kernels on the forecast plus each residual, given the wait so far."""

    def __init__(self, fits: list[RegressionFit]) -> None:
        self._log = fits[0].model.log
        self._centres = np.full((len(fits), max(len(fit.times) for fit in fits) + 1), np.nan)
        self._width, self._waited, forecast = np.full((3, len(fits)), np.nan)
        for row, fit in enumerate(fits):
            if fit.status.ok and not isinstance(fit.data, str):
                errors, forecast[row] = fit.residuals(), fit.predict(fit.times[-1])
                self._centres[row, : len(errors)] = forecast[row] + errors
                # Silverman's rule; a logistic's deviation is π/√3 of its scale.
                deviation = max(errors.std(), 1e-3 * np.abs(fit.gaps).mean(), 1e-300)
                self._width[row] = 1.06 * deviation * len(errors) ** -0.2 * np.sqrt(3) / np.pi
                self._waited[row] = fit.data.end - fit.data.times[-1]
        self.mean = np.exp(forecast) if self._log else forecast

    def _logs(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def sums(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            scaled = np.log(gaps) if self._log else gaps
            z = (scaled[:, None] - self._centres) / self._width[:, None]
            above = -np.logaddexp(0, z)
            terms = np.where(np.isnan(z), -np.inf, [above, above - np.logaddexp(0, -z)])
            return tuple(np.logaddexp.reduce(terms, axis=-1))

        gaps = self._waited + outcomes
        (above, density), known = sums(gaps), sums(self._waited)[0]
        jacobian = np.log(np.where(gaps > 0, gaps, 1.0)) if self._log else 0.0
        density -= np.log(self._width) + jacobian
        return above - known, density - known


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 34 binary digits."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**34), exponent - 34)
