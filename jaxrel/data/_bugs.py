"""When each of a tracker's bugs was opened and closed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

ONLY_CLOSED = (
    "Every bug in this export is closed, so the newest may be missing and the backlog may look smaller "
    "than it is. Export the open ones too: drop the filter on status or resolution, or give gh "
    "issue list --state all."
)


class Bugs(NamedTuple):
    """Times are on the history's clock, so that of a bug from before its start is negative."""

    opened: np.ndarray
    closed: np.ndarray  # infinity for one that is still open
    only_closed: bool = False  # whether the export had no open bug at all

    def until(self, end: float, origin: float = 0.0) -> Bugs:
        """As things stood at ``end``, on a clock that reads 0 at ``origin``."""
        opened, closed = self.opened - origin, self.closed - origin
        known = opened <= end * (1 + 1e-12)
        return Bugs(opened[known], np.where(closed <= end, closed, np.inf)[known], self.only_closed)

    def opened_by(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(self.opened), times, "right")

    def closed_by(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(self.closed), times, "right")

    def closed_after(self, time: float) -> int:
        return int((np.isfinite(self.closed) & (self.closed > time)).sum())

    def open_at(self, times: np.ndarray) -> np.ndarray:
        return self.opened_by(times) - self.closed_by(times)

    def closings(self, size: int, origin: float) -> np.ndarray:
        """When each of the first failures after ``origin`` was closed, counted from there."""
        order = np.argsort(self.opened, kind="stable")
        is_failure = self.opened[order] > origin if origin else self.opened[order] >= 0
        closed = self.closed[order][is_failure][:size] - origin
        return np.pad(closed, (0, size - len(closed)), constant_values=np.inf)
