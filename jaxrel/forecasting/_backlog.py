"""`Backlog`: how many bugs will be open, and when few enough will be.

The backlog is modelled as an infinite-server queue. New bugs arrive as the outlook forecasts, and
each is closed independently, at the age-dependent hazard that `_closing` fits. `_queue` gives the
distribution of the open bugs, and dates and paces are found from it by bisection.

Times are in days from the end of the data, with the shape (series, ...). Only a series with closing
dates has a queue, and the others get NaN.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, JaxrelError, check_amounts, check_share, check_whole
from jaxrel._legacy._states import State
from jaxrel._text import Table, Tabular, plural
from jaxrel._typing import Floats, Values
from jaxrel.data import _words as words
from jaxrel.data._axes import DATA, LIMIT, axes, clock, finish, time_label
from jaxrel.data._bugs import ONLY_CLOSED, Bugs
from jaxrel.data._histories import Batch, History, flat_of, flat_of_many, history_at
from jaxrel.forecasting._answers import TESTED, Answers
from jaxrel.forecasting._closing import learned_settings, swept
from jaxrel.forecasting._distributions import Distribution, Wait
from jaxrel.forecasting._fan import draw_fan, shown_from
from jaxrel.forecasting._queue import BugQueue, OpenBugs, queues
from jaxrel.forecasting._times import waits
from jaxrel.forecasting._track_record import TrackRecord, past_cuts
from jaxrel.solvers._bisection import least
from jaxrel.uncertainty._prediction import one_or_many

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_NO_DATES = (
    "The backlog needs each bug's closing date, in a column such as Resolved, closed_at or "
    "Closed Date. Name another with closed= or --closed. For the new bugs up to a date, --horizon needs none."
)
_FASTEST = 1024.0
_SHORT = 60  # days


class Backlog(Tabular):
    """The bugs that will be open. `Outlook.backlog` makes it.

    Times count from the end of the data, and may be dates. In a batch every answer has a leading
    axis, and is NaN for a series without closing dates.
    """

    def __init__(self, core: Answers) -> None:
        batch = core.batch
        self._core, self._pace, self._new_bugs = core, 1.0, 1.0
        given = np.full(len(batch), None) if batch.bugs is None else batch.bugs
        self._bugs: dict[int, Bugs] = {
            row: bugs.until(batch.end[row], batch.origin[row])
            for row, bugs in enumerate(given)
            if bugs and not core.forecast.problem[row]
        }
        if not self._bugs:
            raise DataError(_NO_DATES)
        rows = np.array(list(self._bugs))
        found = queues(batch.take(rows), core.forecast.take(rows), learned_settings())
        self._queues = dict(zip(self._bugs, found, strict=True))

    def __getstate__(self) -> State:
        """Only the data are stored, so that a pickle opens whatever becomes of the forecaster."""
        batch, _, single, forecaster = self._core
        scenario = {"pace": self._pace, "new_bugs": self._new_bugs}
        return {"batch": Batch(batch), "single": single, "forecaster": forecaster, **scenario}

    def __setstate__(self, state: State) -> None:
        if core := state.get("_core"):  # as 49ffa4d stored it
            state = {name.lstrip("_"): value for name, value in state.items()}
            state |= {
                "batch": Batch(core.batch),
                "single": core.single,
                "forecaster": core.forecaster,
            }
        batch, forecaster = flat_of_many(state["batch"]), state["forecaster"]
        Backlog.__init__(
            self, Answers(batch, forecaster.forecast(batch), state["single"], forecaster)
        )
        self._pace, self._new_bugs = state["pace"], float(state["new_bugs"])

    def __repr__(self) -> str:
        return f"<Backlog: {plural(np.nansum(self.open_now), 'bug')} open>"

    @property
    def open_now(self) -> Values:
        """How many bugs were open at the end of the data."""
        return self._shaped(self._each(lambda queue, row: queue.sizes.sum()))

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the forecast, and what was done about them."""
        logs = self._bugs.values()
        found = [ONLY_CLOSED] * all(bugs.only_closed for bugs in logs)
        if count := sum(swept(bugs).sum() for bugs in logs):
            found.append(
                f"{count:,} stale bugs went in mass closings, which were not taken for the team's pace."
            )
        if (self._core.batch.end[list(self._bugs)] < _SHORT).any():
            found.append(
                f"A log of under {_SHORT} days does not show how fast older bugs are closed. They are "
                "taken to linger, as in most teams, so fewer may be open than is forecast."
            )
        return found

    def what_if(self, pace: float = 1.0, new_bugs: float = True) -> Backlog:
        """The same, with bugs closed ``pace`` times as fast, and ``new_bugs`` times as many coming.

        False is 0, and True is 1. The factors of one scenario after another multiply.
        """
        factors = []
        for name, given in (("pace", pace), ("new_bugs", new_bugs)):
            factors.append(check_amounts(name, given))
            if factors[-1].ndim:
                raise JaxrelError(f"Give one number for {name} here, not an array.")
        other = object.__new__(Backlog)
        vars(other).update(
            vars(self),
            _pace=self._pace * float(factors[0]),
            _new_bugs=self._new_bugs * float(factors[1]),
        )
        return other

    def open_bugs(self, horizon: object) -> Distribution:
        """The number of bugs that are open after ``horizon``, or on that date."""
        ahead = waits("horizon", horizon, self._core.batch)
        return self._law(ahead, self._core.single)

    def probability(self, max_open: ArrayLike, on: object) -> Values:
        """The chance that at most so many bugs are open at a time or date."""
        return self.open_bugs(on).cdf(check_amounts("max_open", max_open))

    def wait(self, max_open: int, probability: float = 0.8, *, after: object = 0.0) -> Values:
        """The whole days until at most so many bugs are open with this probability.

        It is inf for never at this pace: not within three times the length of the log, or a year.
        A backlog may be within the limit now and outgrow it, so ``after`` looks only from a time or
        date on.
        """
        check_share("probability", probability)
        most, batch = check_whole("max_open", max_open, 0), self._core.batch
        start = self._core.one_each("after", after)
        times = np.round(np.maximum(TESTED * batch.end, 365)[:, None] * np.linspace(0, 1, 33) ** 2)

        def meets(days: Floats) -> np.ndarray:
            return np.asarray(self._law((start + days.T).T).cdf(most) >= probability)

        met = meets(times)
        rows, first = np.arange(len(batch)), np.argmax(met, axis=1)
        low, high = times[rows, np.maximum(first - 1, 0)], times[rows, first]
        high = least(lambda days, _: meets(days), low, high, 0, whole=True)
        return self._shaped(start + np.where(np.any(met, axis=1), high, np.inf))

    def date(self, max_open: int, probability: float = 0.8) -> datetime.date | None:
        """The first day on which that is so, or None for never at this pace."""
        data, wait = self._one("A date"), float(self.wait(max_open, probability))
        return None if wait == np.inf else words.day_of(data, data.end + wait)

    def pace_needed(self, max_open: int, on: object, probability: float = 0.8) -> Values:
        """How many times as fast bugs must be closed, to have at most so many open at a time or date.

        It is inf if no pace will do, and 0 if none need be closed.
        """
        check_share("probability", probability)
        most, ahead = check_whole("max_open", max_open, 0), self._core.one_each("on", on)

        def meets(paces: Floats) -> np.ndarray:
            return np.asarray(self._law(ahead, paces=paces).cdf(most) >= probability)

        low, high = np.full((2, len(ahead)), [[1 / _FASTEST], [_FASTEST]])
        possible, needless = meets(high), meets(0 * low)
        high = least(lambda paces, _: meets(paces), low, high, 1e-3)
        found = np.where(needless, 0.0, np.where(possible, high, np.inf))
        return self._shaped(np.where(np.isfinite(ahead), found, np.nan))

    def time_to_close(self, age: ArrayLike = 0.0) -> Distribution:
        """The further days until a bug of this age is closed, purges aside. Beyond 30 years it is inf."""
        ages, times = check_amounts("age", age), np.append(0.0, np.geomspace(0.02, 11000, 160))

        def staying(queue: BugQueue, row: int) -> Floats:
            return np.mean(queue.scenarios.staying(ages.reshape(-1, 1), times, self._pace), axis=0)

        stays = self._each(staying)
        core, knots = self._core, np.tile(times, (len(stays), 1))
        return Wait(
            "the days to close a bug", knots, 1 - stays, ages.shape, core.single, core.batch
        )

    def track_record(self, horizon: object = None, level: float = 0.95) -> TrackRecord:
        """Cut this log at 20 earlier times, and see how often the forecasts of the open bugs held."""
        check_share("level", level)
        data, core = self._one("A track record"), self._core
        if (self._pace, self._new_bugs) != (1, 1):
            raise JaxrelError("A scenario has no track record, as it never took place.")
        ahead, cuts, stops = past_cuts(data, core.horizon(horizon)[0])
        low, high = np.zeros((2, len(cuts)))
        if len(cuts):
            past = flat_of(data).until(cuts)
            then = Backlog(Answers(past, core.forecaster.forecast(past), False, core.forecaster))
            _, low, high = then._law(stops - cuts).interval(level)
        came = self._bugs[0].open_at(stops).astype(float)
        return TrackRecord(ahead, level, cuts, low, high, came)

    def to_frame(
        self, horizon: object = None, *, max_open: int | None = None, level: float = 0.95
    ) -> pandas.DataFrame:
        """One row a series: the bugs open now, and those open after ``horizon`` with their limits.

        All rows have one horizon, by default about a quarter of the median log. With ``max_open``
        there is also the ``probability`` of at most so many.
        """
        import pandas

        core, ahead = self._core, self._core.horizon(horizon)
        law, now = self._law(ahead), np.atleast_1d(self.open_now)
        columns = {"open_now": now, "horizon": ahead + 0 * now}
        names = ("open_then", "open_then_low", "open_then_high")
        columns |= dict(zip(names, law.interval(level), strict=True))
        if max_open is not None:
            columns["probability"] = law.cdf(check_whole("max_open", max_open, 0))
        message = np.where(np.isnan(ahead), "The date is before this series' end.", "")
        message = np.where(np.isnan(now), "This series has no closing dates.", message)
        columns["message"] = np.where(core.forecast.problem == "", message, core.forecast.problem)
        return pandas.DataFrame(columns, index=core.batch.labels)

    def plot(
        self,
        horizon: object = None,
        max_open: int | None = None,
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the open bugs of the last months and a fan of those to come, and return the axes."""
        check_share("level", level)
        data, ax, bugs = self._one("A plot"), axes(ax), self._bugs[0]
        ahead = np.linspace(0, self._core.horizon(horizon)[0], 13)
        past = np.linspace(shown_from(data, ahead[-1]), data.end, 600)
        ax.step(clock(data, past), bugs.open_at(past), where="post", color=DATA, lw=1, label="seen")
        draw_fan(ax, clock(data, data.end + ahead), self.open_bugs(ahead), level)
        if max_open is not None:
            ax.axhline(max_open, color=LIMIT, ls=":", label="limit")
        low, high = ax.get_ylim()
        if low < high / 2:  # a large backlog moves little, and its fan would be a sliver
            ax.set_ylim(bottom=0)
        return finish(ax, time_label(data, ax), "open bugs")

    def _table(self) -> Table:
        horizon, labels = self._core.horizon(None), self._core.batch.labels
        columns = np.atleast_1d(self.open_now), horizon, *self._law(horizon).interval()
        names = [""] if self._core.single else range(len(horizon)) if labels is None else labels
        rows = [[str(name), *row] for name, *row in zip(names[:10], *columns, strict=False)]
        header = ["", "open now", "days ahead", "open then", "95% low", "95% high"]
        return Table("Backlog", header, rows, self.warnings)

    def _law(self, ahead: Floats, single: bool = False, paces: Floats | None = None) -> OpenBugs:
        flat = ahead.reshape(len(ahead), -1)

        def moments(queue: BugQueue, row: int) -> Floats:
            pace = self._pace * (1.0 if paces is None else paces[row])
            return np.array([queue.moments(wait, pace, self._new_bugs) for wait in flat[row]])

        return OpenBugs(self._each(moments), ahead.shape[1:], single)

    def _each(self, answer: Callable[[BugQueue, int], Floats | float]) -> Floats:
        found = np.array([answer(queue, row) for row, queue in self._queues.items()])
        whole = np.full((len(self._core.batch), *found.shape[1:]), np.nan)
        whole[list(self._queues)] = found
        return whole

    def _shaped(self, values: Floats) -> Values:
        """One value a series, as the user gets it: NaN for a series that has no queue."""
        return one_or_many(values + self._each(lambda *_: 0.0), self._core.single)

    def _one(self, what: str) -> History:
        if not self._core.single:
            raise JaxrelError(f"{what} is of one backlog at a time, such as outlooks[0].backlog().")
        return history_at(self._core.batch, 0)
