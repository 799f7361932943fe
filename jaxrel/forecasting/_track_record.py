"""How often the outlook's prediction intervals would have held earlier in the same log.

The method is rolling-origin evaluation. The log is cut at up to 20 times, the prefixes are forecast
as one batch, and each interval is compared with the failures that followed.

Arrays have the shape (cut,).
"""

from dataclasses import dataclass

import numpy as np

from jaxrel._text import Table, Tabular, number
from jaxrel._typing import Floats
from jaxrel.data._histories import History, flat_of, rows_by, seen_by
from jaxrel.forecasting._forecasters import Forecaster, expected

_CUTS = 20
_FEWEST = 5  # failures known at a cut


@dataclass(frozen=True, eq=False)
class TrackRecord(Tabular):
    """Forecasts made from earlier parts of one log, beside what then came.

    The forecasts overlap in time, so they are fewer independent trials than their number.

    Attributes:
        horizon: How far ahead each one looked.
        level: The chance that each interval was meant to hold.
        times: Where the log was cut.
        low: The intervals' lower limits.
        high: Their upper limits.
        outcomes: The failures that came, or for a backlog the bugs that were open.
    """

    horizon: float
    level: float
    times: Floats
    low: Floats
    high: Floats
    outcomes: Floats

    @property
    def made(self) -> int:
        """How many forecasts there were."""
        return len(self.times)

    @property
    def held(self) -> int:
        """How many of their intervals held the outcome."""
        return int(((self.low <= self.outcomes) & (self.outcomes <= self.high)).sum())

    def _table(self) -> Table:
        title = (
            f"{self.held} of {self.made} past {100 * self.level:g}% intervals held, "
            f"at a horizon of {number(self.horizon)}"
        )
        rows = np.array([self.times, self.low, self.high, self.outcomes]).T.tolist()
        return Table(title, ["time", "low", "high", "came"], rows, labels=0)


def track_record(
    forecaster: Forecaster, data: History, horizon: float, level: float
) -> TrackRecord:
    """Of the failures to come."""
    horizon, cuts, stops = past_cuts(data, horizon)
    low, high = np.zeros((2, len(cuts)))
    if len(cuts):
        law = expected(forecaster.forecast(flat_of(data).until(cuts)), (stops - cuts)[:, None])
        low, high = law.count_quantile(np.array([1 - level, 1 + level]) / 2).T
    return TrackRecord(horizon, level, cuts, low, high, seen_by(data, stops) - seen_by(data, cuts))


def past_cuts(data: History, horizon: float) -> tuple[float, Floats, Floats]:
    """The horizon, the times to forecast from, and those to forecast for.

    A horizon above a third of the log leaves too little to test on, and is cut to that.
    """
    horizon = min(horizon, (data.end - data.start) / 3)
    cuts = np.linspace((3 * data.start + data.end) / 4, data.end - horizon, _CUTS)
    stops = cuts + horizon
    if data.counts is not None:  # counts are known only for whole intervals
        times, rows = np.append(0.0, data.times), np.unique(rows_by(data, cuts))
        rows = rows[rows < len(data)]
        cuts, stops = times[rows], times[np.maximum(rows_by(data, times[rows] + horizon), rows + 1)]
    kept = (seen_by(data, cuts) >= _FEWEST) & (horizon > 0)
    return horizon, cuts[kept], stops[kept]
