"""The data as users hold them: one system's failures, or a batch of many systems'."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, check_amounts, check_whole
from jaxrel._legacy._states import State, Upgraded, upgraded
from jaxrel._pickles import old_names
from jaxrel._text import number, plural
from jaxrel.data import _checks as checks
from jaxrel.data._arrays import of_counts, of_times
from jaxrel.data._axes import axes, draw_failures, finish, time_label
from jaxrel.data._bugs import Bugs
from jaxrel.data._doubts import Doubt
from jaxrel.data._durations import as_days, calendar_unit, on_calendar
from jaxrel.data._flat import FlatBatch, Kind, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LATE_START = "Observation starts late here, which only a Poisson process fitted by its likelihood allows for."


class History(Upgraded):
    """What all failure histories share.

    Attributes:
        times: Each failure's time, or each interval's end.
        end: When testing stopped.
        source: What a reader took the file to be, or a data set's credit.
        unit: The unit of time in the plural, such as ``"hours"``, or None if it is not known.
        start_date: The moment of time 0, in UTC, if times lie on a calendar; else None. They are then
            days, unless ``unit`` names another length of time.
        start: When observation began. It is 0 unless a unit was observed only from some age on.
        bugs: For a tracker with closing dates, the times at which each bug was ``opened`` and
            ``closed``; else None.
        one_release: Whether these are a tracker's bugs of one release, which die away sooner than
            a whole project's. A reader sets it for a filter, or groups, on a column of versions.
        warnings: What a reader found suspicious, as sentences.
    """

    times: np.ndarray
    end: float
    counts: np.ndarray | None = None
    exact: np.ndarray | None = None
    covariates: dict[str, np.ndarray] | None = None
    source: str | None = None
    unit: str | None = None
    start_date: datetime.datetime | None = None
    start: float = 0.0
    bugs: Bugs | None = None
    one_release: bool = False
    warnings: tuple[str, ...] = ()

    def __getstate__(self) -> State:
        """A pickle must not carry the whole export that the history was read from."""
        return {name: value for name, value in vars(self).items() if name != "_ledger"}

    def __len__(self) -> int:
        return len(self.times)

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History) or type(other) is not type(self):
            return NotImplemented

        def fields(history: History) -> list:
            effort = history.covariates or {}
            own = [history.times, history.end, history.start, history.counts, history.exact]
            return [*own, list(effort), *effort.values()]

        mine, theirs = fields(self), fields(other)
        return all(map(np.array_equal, mine, theirs))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {describe(self)}>"

    @property
    def failures(self) -> int:
        """How many failures there were."""
        return len(self) if self.counts is None else int(self.cumulative[-1])

    @property
    def cumulative(self) -> np.ndarray:
        """The failures seen by each of ``times``."""
        if self.counts is None:
            return np.arange(1.0, len(self) + 1)
        return np.cumsum(self.counts if self.exact is None else self.counts + self.exact)

    def head(self, size: int) -> Self:
        """The first ``size`` failures (or intervals), with testing stopped at the last of them."""
        sizes = np.array([self._within("size", size)])
        return cast(Self, history_at(flat_of(self).slices(0 * sizes, sizes), 0))

    def prefixes(self, start: int = 1) -> Batch:
        """``head(start)``, ``head(start + 1)``, and so on to the whole, as one batch."""
        sizes = np.arange(self._within("start", start), len(self) + 1)
        return Batch(flat_of(self).slices(0 * sizes, sizes))

    def windows(self, size: int, step: int = 1) -> Batch:
        """Each run of ``size`` failures (or intervals), with the clock restarted for each."""
        size = self._within("size", size)
        firsts = np.arange(0, len(self) - size + 1, check_whole("step", step))
        return Batch(flat_of(self).slices(firsts, np.full_like(firsts, size)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the failures seen against time, and return the axes."""
        draw_failures(ax := axes(ax), self)
        return finish(ax, time_label(self, ax), "failures")

    def _within(self, name: str, size: int) -> int:
        size = check_whole(name, size)
        if size > len(self):
            unit = "failure" if self.counts is None else "interval"
            raise DataError(f"{name} is {size}, but the data have only {plural(len(self), unit)}.")
        return size


class FailureTimes(History):
    """The time of each failure since testing began. Ties are allowed.

    Args:
        times: In order, in any one unit. A test without a failure has none, and needs ``end``.
            Durations and dates become days.
        end: When testing stopped. By default, at the last failure.
        start: The age from which the system was observed, if earlier failures are not known.
            With dates, it is the date on which testing began.
    """

    def __init__(self, times: ArrayLike, end: object = None, *, start: object = 0.0) -> None:
        times, end, start, calendar = on_calendar(times, end, start)
        vars(self).update(calendar)
        self.times = checks.ordered("times", times, may_be_empty=end is not None)
        self.end = checks.end_of_testing(
            cast(float, end), self.times[-1] if len(self.times) else 0.0
        )
        if not len(self.times) and self.end == 0:
            raise DataError("There are no data: no failure, and no time without one.")
        if start:
            self.start = float(check_amounts("start", start))
            if self.start >= self.end or (len(self.times) and self.start > self.times[0]):
                raise DataError(
                    f"start is {self.start:.12g}, but must come before the failures and the end."
                )

    @classmethod
    def from_gaps(cls, gaps: ArrayLike, end: object = None) -> Self:
        """Build from the times between failures. ``end`` still counts from the start."""
        days = as_days(gaps)
        steps = checks.column("gaps", gaps if days is None else days, may_be_empty=end is not None)
        history = cls(steps.cumsum(), end if days is None or as_days(end) is None else as_days(end))
        if days is not None:
            history.unit = "days"
        return history

    @property
    def gaps(self) -> np.ndarray:
        """The times between failures."""
        return np.diff(self.times, prepend=0.0)


class FailureCounts(History):
    """The number of failures in each of a run of intervals.

    Args:
        counts: Whole numbers; zeros are data too.
        times: Each interval's end. By default 1, 2, 3, ...
        covariates: Testing effort in each interval: a mapping or frame of named columns.
    """

    counts: np.ndarray

    def __init__(
        self, counts: ArrayLike, times: ArrayLike | None = None, covariates: object = None
    ) -> None:
        self.counts = checks.whole("counts", counts)
        times = np.arange(1, len(self.counts) + 1) if times is None else times
        if (days := as_days(times)) is not None:
            times, self.unit = days, "days"
        self.times = checks.ordered("times", times, strictly=True)
        self.end = checks.end_of_testing(None, self.times[-1])
        checks.same_length(counts=self.counts, times=self.times)
        if covariates is not None:
            self.covariates = checks.named_columns("covariates", covariates)
            for name, values in self.covariates.items():
                checks.same_length(**{"counts": self.counts, f"covariate {name!r}": values})


class MixedFailures(History):
    """A history in which some failures have exact times and others were only counted.

    Args:
        counts: The failures of unknown time within each interval.
        times: Each interval's end.
        exact: Whether one more failure came exactly at that end.
    """

    counts: np.ndarray

    def __init__(self, counts: ArrayLike, times: ArrayLike, exact: ArrayLike) -> None:
        self.counts = checks.whole("counts", counts)
        self.times = checks.ordered("times", times)
        self.exact = checks.whole("exact", exact)
        self.end = float(self.times[-1])
        checks.same_length(counts=self.counts, times=self.times, exact=self.exact)
        checks.refuse("exact", self.exact, self.exact > 1, "but must be 0 or 1")
        crowded = (np.diff(self.times, prepend=0.0) == 0) & (self.counts > 0)
        checks.refuse("counts", self.counts, crowded, "in an interval of no length")


HISTORIES: dict[int, type[History]] = {
    Kind.TIMES: FailureTimes,
    Kind.COUNTS: FailureCounts,
    Kind.MIXED: MixedFailures,
}
SomeHistory = TypeVar("SomeHistory", bound=History)


class Batch:
    """Failure histories to be fitted together. Indexing gives one history, or a smaller batch.

    Args:
        histories: A sequence of histories, or a mapping from labels to histories. A plain
            sequence of numbers is taken as failure times. One that is not valid keeps its place
            and is fitted as ``not-estimable``, with the reason.
    """

    def __init__(self, histories: Many | FlatBatch) -> None:
        self._flat = histories if isinstance(histories, FlatBatch) else _packed(histories)

    @classmethod
    def from_counts(
        cls,
        matrix: ArrayLike,
        times: ArrayLike | None = None,
        labels: Iterable[object] | None = None,
    ) -> Batch:
        """The fast way in for many series of counts that share their intervals.

        Args:
            matrix: One row a series, and one column an interval.
            times: Each interval's end. By default 1, 2, 3, ...
            labels: One for each series.
        """
        batch = cls(of_counts(matrix, times))
        batch.labels = labels
        return batch

    @classmethod
    def from_times(
        cls,
        times: ArrayLike,
        offsets: ArrayLike,
        end: ArrayLike | None = None,
        labels: Iterable[object] | None = None,
    ) -> Batch:
        """The fast way in for many series of failure times.

        Args:
            times: All the series' times, one series after another.
            offsets: Series k is ``times[offsets[k]:offsets[k + 1]]``, as in Arrow and SciPy.
            end: When testing stopped: one time, or one for each. By default, at the last failure.
            labels: One for each series.
        """
        batch = cls(of_times(times, offsets, end))
        batch.labels = labels
        return batch

    def __reduce__(self) -> tuple[object, ...]:
        return object.__new__, (Batch,), dict(vars(self._flat.compact()))

    def __setstate__(self, state: State) -> None:
        self._flat = FlatBatch(**upgraded(self, state))

    def __len__(self) -> int:
        return len(self._flat)

    def __iter__(self) -> Iterator[History]:
        return (self[place] for place in range(len(self)))

    def __repr__(self) -> str:
        return f"<Batch: {len(self):,} series, {plural(self.failures.sum(), 'failure')}>"

    @overload
    def __getitem__(self, index: int | np.integer) -> History: ...
    @overload
    def __getitem__(self, index: Rows) -> Batch: ...
    def __getitem__(self, index: int | np.integer | Rows) -> History | Batch:
        if isinstance(index, int | np.integer):
            return history_at(self._flat, int(index))
        return Batch(self._flat.take(index))

    @property
    def labels(self) -> np.ndarray | None:
        """The mapping's keys, or None."""
        return self._flat.labels

    @labels.setter
    def labels(self, labels: Iterable[object] | None) -> None:
        column = None if labels is None else np.fromiter(labels, dtype=object)
        if column is not None and len(column) != len(self):
            raise DataError(f"There are {len(column):,} labels for {len(self):,} series.")
        self._flat = dataclasses.replace(self._flat, labels=column)

    @property
    def end(self) -> np.ndarray:
        """When testing stopped, for each series."""
        return self._flat.end

    @property
    def failures(self) -> np.ndarray:
        """How many failures each series has."""
        return self._flat.failures


Many = Batch | Iterable[object] | Mapping[Any, object]


def trusted(cls: type[SomeHistory], **fields: object) -> SomeHistory:
    """A history of values that are known to be valid, or that JAX is tracing."""
    history = object.__new__(cls)
    vars(history).update(fields)
    return history


def doubts_of(history: History) -> tuple[Doubt, ...] | None:
    """What its reader doubted, or None if it had no reader."""
    return vars(history).get("_doubts")


def set_doubts(history: History, doubts: Iterable[Doubt]) -> None:
    vars(history)["_doubts"] = doubts = tuple(doubts)
    history.warnings += tuple(doubt.message for doubt in doubts if not doubt.minor)


def continue_to_now(history: History, continued: History) -> None:
    """Record the same history, up to the last moment of the export that it was read from."""
    vars(history)["_continued"] = history.end, len(history), continued


def up_to_now(history: History) -> History:
    """Up to its export's last moment, unless an end was given, when it was read or since."""
    end, size, continued = vars(history).get("_continued", (None, None, history))
    return continued if (end, size) == (history.end, len(history)) else history


def rows_by(data: History, times: np.ndarray) -> np.ndarray:
    """How many rows have ended by each of some times, allowing for rounding error in those."""
    return np.searchsorted(data.times, times * (1 + 1e-12), side="right")


def seen_by(data: History, times: np.ndarray) -> np.ndarray:
    return np.append(0.0, data.cumulative)[rows_by(data, times)]


def day_of(data: History, time: float) -> datetime.date | None:
    """The day that a time falls in or ends. None without a calendar, or beyond the year 9999."""
    if data.start_date is None:
        return None
    try:
        return (data.start_date + calendar_unit(data.unit) * max(float(time) - 1e-6, 0.0)).date()
    except OverflowError:
        return None


def describe(history: History) -> str:
    spread = "" if history.counts is None else f" in {plural(len(history), 'interval')}"
    try:
        day = day_of(history, history.end)
    except DataError:  # its unit is not one of a calendar's
        day = None
    end = day or f"time {number(history.end, 6)}"
    return f"{plural(history.failures, 'failure')}{spread} up to {end}"


def as_history(data: object, late: bool = False) -> History:
    """Refuse one that was observed from a late start, unless the caller allows for that."""
    if not late and isinstance(data, History) and data.start:
        raise DataError(LATE_START)
    if not isinstance(data, History):
        raise DataError(
            f"Expected one failure history, not a {type(data).__name__}. Say what the numbers "
            "are with FailureTimes(...), FailureTimes.from_gaps(...) or FailureCounts(...)."
        )
    return data


def flat_of(data: object) -> FlatBatch:
    """One history as a batch of one."""
    return FlatBatch.of_logs([as_history(data, late=True)])


def flat_of_many(data: Many) -> FlatBatch:
    return data._flat if isinstance(data, Batch) else _packed(data)  # noqa: SLF001


def history_at(batch: FlatBatch, index: int) -> History:
    if batch.errors[index]:
        raise DataError(f"Series {index} is not valid. {batch.errors[index]}")
    kind, first, origin = batch.kind[index], batch.first[index], batch.origin[index]
    rows = slice(first, first + batch.size[index])
    fields: dict[str, object] = {
        "times": batch.times[rows] - origin,
        "end": float(batch.end[index]),
    }
    if kind != Kind.TIMES and batch.counts is not None:
        fields["counts"] = batch.counts[rows].copy()
    if kind == Kind.MIXED and batch.exact is not None:
        fields["exact"] = batch.exact[rows].copy()
    if batch.covariates is not None:
        columns = batch.covariates[rows].T.copy()
        fields["covariates"] = dict(zip(batch.covariate_names, columns, strict=True))
    if batch.start_dates is not None and batch.start_dates[index]:
        unit = batch.units[index] if origin and batch.units is not None else None
        fields["start_date"] = batch.start_dates[index] + calendar_unit(unit) * float(origin)
    if batch.units is not None and batch.units[index]:
        fields["unit"] = batch.units[index]
    if batch.starts is not None and batch.starts[index] > origin:
        fields["start"] = float(batch.starts[index] - origin)
    if batch.bugs is not None and batch.bugs[index]:
        fields["bugs"] = batch.bugs[index].until(batch.end[index], origin)
    if batch.releases is not None and batch.releases[index]:
        fields["one_release"] = True
    if batch.doubts is not None and batch.doubts[index] is not None:
        # A correction is on the clock of the whole history, and does not fit a later part of it.
        fields["_doubts"] = tuple(d for d in batch.doubts[index] if not (origin and d.correction))
    return trusted(HISTORIES[kind], **fields)


def _packed(histories: object) -> FlatBatch:
    if hasattr(histories, "collect") or hasattr(histories, "columns"):
        raise DataError(
            "A batch takes histories, not a table. Use jaxrel.read_many(table, by=...)."
        )
    if isinstance(histories, History | str) or not isinstance(histories, Iterable):
        raise DataError("A batch takes a sequence of histories. For just one, use jaxrel.fit.")
    labels = None
    if isinstance(histories, Mapping):
        labels = np.fromiter(histories, dtype=object, count=len(histories))
        histories = histories.values()
    items = list(histories)
    if not items:
        raise DataError("The batch is empty: there are no series.")
    errors = np.full(len(items), None, dtype=object)
    for place, item in enumerate(items):
        if not isinstance(item, History):
            items[place], errors[place] = _coerced(item)
    return dataclasses.replace(FlatBatch.of_logs(items), errors=errors, labels=labels)


def _coerced(item: ArrayLike | DataError) -> tuple[History, str | None]:
    try:
        if isinstance(item, DataError):
            raise item
        return FailureTimes(item), None
    except DataError as error:
        return trusted(FailureTimes, times=np.zeros(0), end=0.0), str(error)


globals()["__getattr__"] = old_names(__name__)
