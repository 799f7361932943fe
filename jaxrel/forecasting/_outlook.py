"""`forecast`, and the `Outlook` that it returns: predictions that take no one growth model as true.

This module checks the user's arguments, turns dates into times and prints the results. `_answers`
computes them, from the drifting rate of `_drift` unless another `Forecaster` is given.

An answer's axes are the series, which a single history does not have, and then those of the question.
"""

from __future__ import annotations

import datetime
import functools
import numbers
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, JaxrelError, check_amounts, check_share
from jaxrel._interval import Interval
from jaxrel._text import Table, Tabular, number
from jaxrel._typing import Floats, Values
from jaxrel.compute._cluster import in_pieces
from jaxrel.data import _words as words
from jaxrel.data._bugs import ONLY_CLOSED
from jaxrel.data._flat import Rows
from jaxrel.data._histories import (
    Batch,
    History,
    Many,
    describe,
    flat_of,
    flat_of_many,
    history_at,
)
from jaxrel.data._labels import positions_of
from jaxrel.forecasting._answers import Answers
from jaxrel.forecasting._backlog import Backlog
from jaxrel.forecasting._distributions import Distribution
from jaxrel.forecasting._drift import DriftingRate
from jaxrel.forecasting._fan import fan
from jaxrel.forecasting._forecasters import Forecaster
from jaxrel.forecasting._times import waits
from jaxrel.forecasting._track_record import TrackRecord, track_record

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_SHOWN = 10


def forecast(data: History | Many, *, cluster: object = None) -> Outlook:
    """Forecast the failures to come, allowing for a rate that drifts, pauses and bursts.

    Args:
        data: One history; or many, as for `fit_many`. A series that is not valid gets NaN and a
            message, and the rest go on.
        cluster: A Dask client, or a scheduler's address, to spread the series over.

    Examples:
        >>> outlook = jr.forecast(jr.datasets.load("sys1"))
        >>> print(outlook.failures(20_000).quantile([0.025, 0.5, 0.975]))
        [ 1.  6. 14.]
    """
    return forecast_by(DriftingRate(), data, cluster)


def forecast_by(forecaster: Forecaster, data: History | Many, cluster: object = None) -> Outlook:
    single = isinstance(data, History | str) or not isinstance(data, Iterable)
    if not single and not isinstance(data, History | Batch | Mapping):
        data = list(data)
        single = bool(data) and all(isinstance(item, numbers.Real) for item in data)
    batch = flat_of(data) if single else flat_of_many(cast(Many, data))
    if cluster is None:
        found = forecaster.forecast(batch)
    else:
        parts = in_pieces(cluster, forecaster.forecast, batch)
        found = parts[0].joined(parts)
    if single and found.problem[0]:
        raise DataError(found.problem[0])
    return Outlook(Answers(batch, found, single, forecaster))


class Outlook(Tabular):
    """What will happen next, with no one model taken as true.

    Times count from the end of the data. Where the data have a calendar they may be dates, and a
    date without a time of day includes that day. In a batch every answer has a leading axis, and
    ``len``, indexing and iteration work.
    """

    def __init__(self, core: Answers) -> None:
        self._core = core

    def __reduce__(self) -> tuple[object, ...]:
        # Only the data are stored, so that a pickle opens whatever becomes of the filter.
        if isinstance(self._core.forecaster, DriftingRate):
            return forecast, (self.data,)
        return forecast_by, (self._core.forecaster, self.data)

    def __len__(self) -> int:
        if self._core.single:
            raise TypeError("A single outlook has no length.")
        return len(self._core.batch)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Hashable | Rows) -> Outlook:
        """By position, or by label. A whole number is always a position."""
        return Outlook(self._part(positions_of(index, self._core.batch.labels)))

    def __iter__(self) -> Iterator[Outlook]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        if not self._core.single:
            return f"<Outlook: {len(self):,} series>"
        return f"<Outlook: {self.message or describe(self._one(''))}>"

    @property
    def data(self) -> History | Batch:
        """The history, or the batch."""
        return history_at(self._core.batch, 0) if self._core.single else Batch(self._core.batch)

    @property
    def message(self) -> str | np.ndarray:
        """Why a series has no forecast; empty where it has one."""
        problem = self._core.forecast.problem
        return problem[0] if self._core.single else problem.copy()

    def failures(self, horizon: object) -> Distribution:
        """The number of failures in the next ``horizon``, or by that date."""
        return self._core.failures(self._ahead("horizon", horizon))

    def intensity(self) -> Distribution:
        """The failures per unit of time, now."""
        return self._core.intensity()

    @overload
    def reliability(self, mission: object, level: None = None) -> Values: ...
    @overload
    def reliability(self, mission: object, level: float) -> Interval: ...
    def reliability(self, mission: object, level: float | None = None) -> Values | Interval:
        """The chance of no failure in the next ``mission``.

        With a ``level`` it is an `Interval`, whose limits are what that chance would be at the
        limits of the rate.
        """
        ahead = self._ahead("mission", mission)
        if level is None:
            return self._core.failures(ahead).cdf(0)
        return self._core.reliability(ahead, level)

    def time_to_intensity(self, target: ArrayLike) -> Distribution:
        """The wait until the intensity is within ``target``: 0 if it is, and inf for never.

        Never means not within ten times the length of the log.
        """
        return self._core.time_to_intensity(check_amounts("target", target))

    def target_probability(self, target: ArrayLike, by: object = 0.0) -> Values:
        """The chance that the intensity is within ``target`` by a time or date; by default, now."""
        self._ahead("time", by)
        return self.time_to_intensity(target).cdf(by)  # type: ignore[arg-type]

    def open_bugs(
        self, horizon: object, *, pace: float = 1.0, new_bugs: float = True
    ) -> Distribution:
        """The number of bugs that are open after ``horizon``, or on that date.

        The data must be a tracker's export with closing dates. The options are `Backlog.what_if`'s.
        """
        self._ahead("horizon", horizon)
        return self.backlog().what_if(pace, new_bugs).open_bugs(horizon)

    def backlog(self) -> Backlog:
        """All the answers about open bugs, such as the date by which few enough will be."""
        if ONLY_CLOSED in self._backlog.warnings:
            warnings.warn(ONLY_CLOSED, stacklevel=2)
        return self._backlog

    @functools.cached_property
    def _backlog(self) -> Backlog:
        return Backlog(self._core)

    def date(self, wait: float) -> datetime.date | None:
        """The day on which a wait ends, or None for never. The data need a calendar."""
        data = self._one("A date")
        if data.start_date is None:
            raise JaxrelError("These data have no calendar, so a wait has no date.")
        if wait == np.inf:
            return None
        return words.day_of(data, data.end + float(check_amounts("wait", wait)))

    def track_record(self, horizon: object = None, level: float = 0.95) -> TrackRecord:
        """Cut this log at 20 earlier times, and see how often the forecasts from there held."""
        check_share("level", level)
        data = self._one("A track record")
        return track_record(self._core.forecaster, data, self._core.horizon(horizon)[0], level)

    def plot(self, horizon: object = None, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw the failures so far and a fan of those to come, and return the axes."""
        check_share("level", level)
        self._one("A plot")
        return fan(self._core, self._warned("horizon", self._core.horizon(horizon))[0], level, ax)

    def to_frame(
        self,
        horizon: object = None,
        *,
        mission: object = None,
        target: float | None = None,
        level: float = 0.95,
    ) -> pandas.DataFrame:
        """One row a series, with each answer's estimate and limits.

        All rows have one horizon, by default about a quarter of the median log. The column
        ``failures`` has those seen, and ``failures_in_horizon`` those to come.
        """
        import pandas

        core, ahead = self._core, self._warned("horizon", self._core.horizon(horizon))
        length = None
        if mission is not None:
            length = self._warned("mission", core.one_each("mission", mission))
        columns = core.columns(ahead, length, target, level)
        return pandas.DataFrame(columns, index=self._core.batch.labels)

    def _table(self) -> Table:
        shown = self._core if self._core.single else self._part(np.s_[:_SHOWN])
        horizon = self._core.horizon(None)[:_SHOWN]
        answers = shown.answers(horizon, None, None, 0.95)
        if not shown.single:
            labels = range(len(self)) if shown.batch.labels is None else shown.batch.labels
            coming, rate = answers["failures_in_horizon"], answers["intensity"].estimate
            columns = shown.batch.failures, horizon, *coming, rate
            rows = [[str(label), *row] for label, *row in zip(labels, *columns, strict=False)]
            header = ["series", "seen", "horizon", "to come", "95% low", "95% high", "intensity"]
            more = [f"... and {len(self) - _SHOWN:,} more; see to_frame()."] * (len(self) > _SHOWN)
            return Table(f"Outlook for {len(self):,} series", header, rows, more)
        if self.message:
            return Table(f"No outlook. {self.message}", [], [])
        data = self._one("A table")
        names = [f"{words.rate_name(data)}, now", f"failures {words.within(data, horizon[0])}"]
        rows = [
            [name, *(number(part, 3) for part in answer)]
            for name, answer in zip(names, answers.values(), strict=True)
        ]
        return Table(f"Outlook after {describe(data)}", ["", "median", "95% low", "95% high"], rows)

    def _part(self, index: int | Rows) -> Answers:
        chosen = np.arange(len(self))[index]
        rows = np.atleast_1d(chosen)
        batch, found, _, forecaster = self._core
        return Answers(batch.take(rows), found.take(rows), chosen.ndim == 0, forecaster)

    def _ahead(self, what: str, time: object) -> Floats:
        return self._warned(what, waits(what, time, self._core.batch), depth=4)

    def _warned(self, what: str, ahead: Floats, depth: int = 3) -> Floats:
        if sentence := self._core.too_far(what, ahead):
            warnings.warn(sentence, stacklevel=depth)
        return ahead

    def _one(self, what: str) -> History:
        if not self._core.single:
            raise JaxrelError(f"{what} is of one outlook at a time, such as outlooks[0].")
        if self.message:
            raise DataError(f"This series has no outlook. {self.message}")
        return history_at(self._core.batch, 0)


def answers_of(outlook: Outlook) -> Answers:
    return outlook._core  # noqa: SLF001
