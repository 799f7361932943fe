"""A batch as the engine holds it: histories of different lengths, end to end in flat arrays."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from jaxrel._errors import DataError
from jaxrel.data._checks import refuse_traced

Rows = np.ndarray | slice | Sequence[int]
_PER_SERIES = (
    "kind", "first", "size", "ahead", "origin", "end", "errors", "labels", "weights", "start_dates",
    "units", "starts", "bugs", "doubts", "priors", "releases",
)  # fmt: skip
_PER_ROW = ("times", "counts", "exact", "covariates")


class Kind(enum.IntEnum):
    TIMES = 0
    COUNTS = 1
    MIXED = 2


class Log(Protocol):
    """What packing needs of a history."""

    times: np.ndarray
    end: float
    counts: np.ndarray | None
    exact: np.ndarray | None
    covariates: dict[str, np.ndarray] | None


def kind_of(log: Log) -> Kind:
    return Kind.TIMES if log.counts is None else Kind.COUNTS if log.exact is None else Kind.MIXED


@dataclass(frozen=True, eq=False)
class FlatBatch:
    """It is never changed. Its copiers share the arrays that they leave as they were.

    A row is one failure or, for counts, one interval.
    """

    # One entry for each series.
    kind: np.ndarray
    first: np.ndarray  # where its rows begin
    size: np.ndarray  # how many of them are data
    ahead: np.ndarray  # how many more follow them, as a plan or as held-out data
    origin: np.ndarray  # the stored time at which its own clock reads 0
    end: np.ndarray
    errors: np.ndarray  # why it is not valid, or None
    # One entry for each row.
    times: np.ndarray
    counts: np.ndarray | None = None
    exact: np.ndarray | None = None
    covariates: np.ndarray | None = None
    covariate_names: tuple[str, ...] = ()
    # For each series again, or None if no series has one.
    labels: np.ndarray | None = field(default=None)
    weights: np.ndarray | None = None  # a padded row of them
    start_dates: np.ndarray | None = None
    units: np.ndarray | None = None
    starts: np.ndarray | None = None  # the stored time from which it was observed
    bugs: np.ndarray | None = None
    doubts: np.ndarray | None = None
    priors: np.ndarray | None = None  # a row of numbers, in a pooled fit
    releases: np.ndarray | None = None  # whether it is of one release
    pads_closings: bool = False  # whether its padded series are to carry their bugs' closing times

    @classmethod
    def of_rows(
        cls, times: np.ndarray, size: np.ndarray, end: np.ndarray, counts: np.ndarray | None = None,
        **per_series: np.ndarray | None,
    ) -> FlatBatch:  # fmt: skip
        """Valid series of one kind that lie one after another."""
        zeros = np.zeros(len(size), dtype=int)
        kind, errors = (
            zeros + int(Kind.TIMES if counts is None else Kind.COUNTS),
            np.empty(len(size), object),
        )
        first, origin = size.cumsum() - size, np.zeros(len(size))
        return cls(kind, first, size, zeros, origin, end, errors, times, counts, **per_series)  # type: ignore[arg-type]

    @classmethod
    def of_logs(cls, logs: Sequence[Log]) -> FlatBatch:
        try:
            return cls._of_logs(logs)
        except TypeError:  # which is what JAX raises, and costs nothing to wait for
            refuse_traced(*(value for log in logs for value in vars(log).values()))
            raise

    @classmethod
    def _of_logs(cls, logs: Sequence[Log]) -> FlatBatch:
        times = [log.times for log in logs]
        sizes = np.fromiter(map(len, times), int, len(logs))
        batch = cls.of_rows(
            np.concatenate(times),
            sizes,
            np.array([log.end for log in logs], float),
            start_dates=objects([getattr(log, "start_date", None) for log in logs]),
            units=objects([getattr(log, "unit", None) for log in logs]),
            bugs=objects([getattr(log, "bugs", None) for log in logs]),
            doubts=objects([getattr(log, "_doubts", None) for log in logs]),
            releases=objects([getattr(log, "one_release", None) or None for log in logs]),
            starts=np.array(starts)
            if any(starts := [getattr(log, "start", 0.0) for log in logs])
            else None,
        )
        if all(log.counts is None for log in logs):
            return batch

        def joined(columns: list[np.ndarray | None]) -> np.ndarray:
            pairs = zip(sizes, columns, strict=True)
            return np.concatenate([np.zeros(size) if c is None else c for size, c in pairs])

        kind = np.fromiter(map(kind_of, logs), int, len(logs))
        exact = joined([log.exact for log in logs]) if Kind.MIXED in kind else None
        batch = replace(batch, kind=kind, counts=joined([log.counts for log in logs]), exact=exact)
        tables: list[Mapping[str, np.ndarray]] = [
            log.covariates or {} for log in logs if len(log.times)
        ]
        names = tuple(tables[0])
        if not names or any(set(table) != set(names) for table in tables):
            return batch
        columns = [np.concatenate([table[name] for table in tables]) for name in names]
        return replace(batch, covariates=np.stack(columns, axis=1), covariate_names=names)

    def __len__(self) -> int:
        return len(self.size)

    @property
    def invalid(self) -> np.ndarray:
        return self.errors.astype(bool)

    @property
    def dated(self) -> np.ndarray:
        """Which series have a calendar."""
        return (
            np.zeros(len(self), bool) if self.start_dates is None else self.start_dates.astype(bool)
        )

    @property
    def of_one_release(self) -> np.ndarray:
        return np.zeros(len(self), bool) if self.releases is None else self.releases.astype(bool)

    @property
    def start(self) -> np.ndarray:
        """When observation began, on each series' own clock."""
        return 0 * self.origin if self.starts is None else np.maximum(self.starts - self.origin, 0)

    @property
    def failures(self) -> np.ndarray:
        if self.counts is None:
            return self.size.copy()
        running = np.concatenate([[0], np.cumsum(self.found())])
        return (running[self.first + self.size] - running[self.first]).astype(int)

    def check_one_unit(self, what: str) -> None:
        """Refuse to pool series that say they are in different units of time."""
        units = sorted({unit for unit in (() if self.units is None else self.units) if unit})
        if len({unit.casefold().removesuffix("s") for unit in units}) > 1:
            raise DataError(
                f"{what} needs one unit of time, but the series are in {' and '.join(units)}. Convert them to one."
            )

    def found(self) -> np.ndarray:
        """The failures in each row."""
        if self.counts is None:
            return np.ones(len(self.times))
        found = self.counts + (0.0 if self.exact is None else self.exact)
        found[self.take(self.kind == Kind.TIMES).positions()] = 1.0
        return found

    def positions(self) -> np.ndarray:
        """Where each stored row of each series lies in the flat arrays."""
        stored = self.size + self.ahead
        return np.repeat(self.first - np.cumsum(stored) + stored, stored) + np.arange(stored.sum())

    def take(self, series: Rows) -> FlatBatch:
        return replace(self, **self._picked(_PER_SERIES, series))  # type: ignore[arg-type]

    def compact(self) -> FlatBatch:
        """A copy that holds its own series alone, for saving or sending."""
        stored = self.size + self.ahead
        rows = self._picked(_PER_ROW, self.positions())
        return replace(self, first=np.cumsum(stored) - stored, **rows)  # type: ignore[arg-type]

    def repeated(self, copies: int) -> FlatBatch:
        return self.take(np.tile(np.arange(len(self)), copies))

    def slices(self, firsts: np.ndarray, sizes: np.ndarray) -> FlatBatch:
        """Runs of the one series in this batch, each with its clock restarted."""
        origin = np.where(firsts > 0, self.times[firsts - 1], 0.0)
        end = self.times[firsts + sizes - 1] - origin
        return replace(self.repeated(len(sizes)), first=firsts, size=sizes, origin=origin, end=end)

    def until(self, ends: np.ndarray) -> FlatBatch:
        """The one series in this batch, as it stood at each of some times."""
        sizes = np.searchsorted(self.times, ends * (1 + 1e-12), side="right")
        return replace(self.repeated(len(ends)), size=sizes, end=ends)

    def with_weights(self, weights: np.ndarray | None) -> FlatBatch:
        return replace(self, weights=weights)

    def with_future_rows(self, known: np.ndarray, end: np.ndarray) -> FlatBatch:
        """Only the first ``known`` rows stay data. The rest are kept as what lies ahead."""
        return replace(self, size=known, ahead=self.size + self.ahead - known, end=end)

    def with_counts(self, counts: np.ndarray) -> FlatBatch:
        """Other counts in the same intervals."""
        return replace(self, kind=np.full(len(self), Kind.COUNTS.value), counts=counts, exact=None)

    def _picked(self, names: Sequence[str], index: Rows) -> dict[str, np.ndarray]:
        return {
            name: getattr(self, name)[index] for name in names if getattr(self, name) is not None
        }


def objects(values: Sequence[object]) -> np.ndarray | None:
    """An array of one value for each series, or None if none has one."""
    if all(value is None for value in values):
        return None
    return np.fromiter(values, dtype=object, count=len(values))
