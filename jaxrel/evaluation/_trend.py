"""Is reliability growing at all?"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from jaxrel._errors import DataError, check_share
from jaxrel._text import Table, Tabular, number
from jaxrel._typing import Array
from jaxrel.data._batch import as_history
from jaxrel.data._histories import FailureTimes, History, Kind

_SENTENCES = {
    "growth": "Reliability is growing: failures are becoming rarer",
    "none": "The data show no growth: the failure rate is not clearly changing",
    "decay": "The data show no growth: over the whole test, failures have become more frequent",
}


@dataclass(frozen=True, eq=False)
class Trend(Tabular):
    """Tests for a trend in the failure rate.

    Attributes:
        verdict: ``"growth"``, ``"decay"`` or ``"none"``, by the Laplace test.
        laplace: Its statistic: standard normal without a trend, and negative for growth.
        p_value: Its two-sided p-value.
        running_laplace: The statistic after each observation.
        running_average: The mean gap so far, or for counts the mean failures per unit of time.
        mil_hdbk_189: For times, the chi-squared statistic and its two-sided p-value; else None.
    """

    verdict: Literal["growth", "decay", "none"]
    laplace: float
    p_value: float
    running_laplace: Array
    running_average: Array
    mil_hdbk_189: tuple[float, float] | None

    @property
    def message(self) -> str:
        """The verdict in words."""
        p = "p < 0.001" if self.p_value < 0.001 else f"p = {number(self.p_value, 2)}"
        return f"{_SENTENCES[self.verdict]} (Laplace test {self.laplace:.2f}, {p})."

    def _table(self) -> Table:
        rows = [("Laplace", self.laplace, self.p_value)]
        rows += [("MIL-HDBK-189", *self.mil_hdbk_189)] if self.mil_hdbk_189 else []
        return Table(self.message, ["test", "statistic", "p"], rows)


@np.errstate(all="ignore")
def trend(data: History, level: float = 0.95) -> Trend:
    """Test whether failures are becoming rarer, at a confidence of ``level``."""
    check_share("level", level)
    times, found, handbook = as_history(data).times, data.cumulative, None
    if data._kind == Kind.TIMES:
        # A failure that ends the test is not a random point within it.
        running = _laplace(np.cumsum(times) - times, found - 1, times, times**2 / 12)
        inside = times if data.end > times[-1] else times[:-1]
        statistic = _laplace(inside.sum(), len(inside), data.end, data.end**2 / 12)
        average = times / found
        if len(inside) and inside[0] > 0:
            from scipy.special import chdtr, chdtrc

            chi = float(2 * np.log(data.end / inside).sum())
            handbook = (
                chi,
                float(2 * min(chdtr(2 * len(inside), chi), chdtrc(2 * len(inside), chi))),
            )
    else:
        widths = np.diff(times, prepend=0.0)
        total = np.cumsum(
            data.counts * (times - widths / 2) + (0 if data.exact is None else data.exact * times)
        )
        lost = np.cumsum(widths**3) / times / 12 if data.exact is None else 0.0  # by grouping
        running = _laplace(total, found, times, times**2 / 12 - lost)
        statistic, average = running[-1], found / times
    p_value = 2 * NormalDist().cdf(-abs(float(statistic)))
    verdict: Literal["growth", "decay", "none"] = (
        "none" if p_value > 1 - level else "growth" if statistic < 0 else "decay"
    )
    return Trend(verdict, float(statistic), p_value, running, average, handbook)


def _laplace(total: Array, count: Array, end: Array, variance: Array) -> Array:
    spread = np.sqrt(count * variance)
    return np.where(spread > 1e-7 * end, (total - count * end / 2) / spread, 0.0)


def has_finite_faults(data: FailureTimes) -> bool:
    """Whether Jelinski-Moranda's estimate of the faults is finite: Littlewood and Verrall's test.

    With T the whole test time and k = Σ(i − 1)·gapᵢ, it is if and only if k/T > (n − 1)/2. Time
    after the last failure counts as gap n + 1.
    """
    if as_history(data)._kind != Kind.TIMES:
        raise DataError("The test for a finite estimate needs failure times, not counts.")
    return bool((data.end - data.times).sum() > data.end * (len(data) - 1) / 2)
