"""Is reliability growing at all?"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from jaxrel._errors import DataError, check_share
from jaxrel._text import Table, Tabular, number
from jaxrel._typing import Floats
from jaxrel.data import _words as words
from jaxrel.data._flat import Kind, kind_of
from jaxrel.data._histories import FailureTimes, History, as_history
from jaxrel.evaluation._turns import fresh_burst, peak

Verdict = Literal["growth", "decay", "none"]
_SENTENCES = {
    "growth": "Reliability is growing: failures are becoming rarer",
    "none": "The data show no growth: the failure rate is not clearly changing",
    "decay": "The data show no growth: over the whole test, failures have become more frequent",
}


@dataclass(frozen=True, eq=False)
class Trend(Tabular):
    """Tests for a trend in the failure rate.

    Attributes:
        verdict: Over the whole test: ``"growth"`` or ``"decay"`` if a test finds that and the
            other does not find the opposite, and else ``"none"``.
        laplace: The Laplace statistic: standard normal without a trend, and negative for growth.
        p_value: Its two-sided p-value.
        running_laplace: The statistic after each observation.
        running_average: The mean gap so far, or for counts the mean failures per unit of time.
        mil_hdbk_189: For times, the chi-squared statistic and its two-sided p-value; else None.
        peak: The time up to which the rate clearly rose, and after which it clearly fell; or None.
        burst: The time since which failures have come clearly faster than just before; or None.
    """

    verdict: Verdict
    laplace: float
    p_value: float
    running_laplace: Floats
    running_average: Floats
    mil_hdbk_189: tuple[float, float] | None
    peak: float | None = None
    burst: float | None = None
    _words: str | None = None

    @property
    def message(self) -> str:
        """The findings in words."""
        evidence = _laplace_words(self.laplace, self.p_value)
        return self._words or f"{_SENTENCES[self.verdict]} ({evidence})."

    def _table(self) -> Table:
        rows = [("Laplace", self.laplace, self.p_value)]
        rows += [("MIL-HDBK-189", *self.mil_hdbk_189)] if self.mil_hdbk_189 else []
        return Table(self.message, ["test", "statistic", "p"], rows)


def is_falling(found: Trend) -> bool:
    """Whether the rate has come down, and stayed down."""
    return (found.verdict == "growth" or found.peak is not None) and found.burst is None


@np.errstate(all="ignore")
def trend(data: History, level: float = 0.95) -> Trend:
    """Test whether failures are becoming rarer, at a confidence of ``level``.

    Examples:
        >>> print(jr.trend(jr.datasets.load("sys1")).verdict)
        growth
    """
    check_share("level", level)
    times, found, handbook = as_history(data).times, data.cumulative, None
    findings: dict[Verdict, str] = {}
    if kind_of(data) == Kind.TIMES:
        # A failure that ends the test is not a random point within it.
        running = _laplace(np.cumsum(times) - times, found - 1, times, times**2 / 12)
        inside = times[:-1] if len(times) and data.end == times[-1] else times
        statistic = _laplace(inside.sum(), len(inside), data.end, data.end**2 / 12)
        average = times / found
        if len(inside) and inside[0] > 0:
            from scipy.special import chdtr, chdtrc

            chi = float(2 * np.log(data.end / inside).sum())
            below, above = chdtr(2 * len(inside), chi), chdtrc(2 * len(inside), chi)
            handbook = chi, float(2 * min(below, above))
            if handbook[1] <= 1 - level:
                said = f"MIL-HDBK-189 test {chi:.1f}, {_p_words(handbook[1])}"
                findings["growth" if above < below else "decay"] = said
    else:
        widths = np.diff(times, prepend=0.0)
        exact = 0 if data.exact is None else data.exact * times
        total = np.cumsum(data.counts * (times - widths / 2) + exact)
        lost = np.cumsum(widths**3) / times / 12 if data.exact is None else 0.0  # by grouping
        running = _laplace(total, found, times, times**2 / 12 - lost)
        statistic, average = running[-1], found / times
    p_value = 2 * NormalDist().cdf(-abs(float(statistic)))
    evidence = _laplace_words(float(statistic), p_value)
    if p_value <= 1 - level:
        findings["growth" if statistic < 0 else "decay"] = evidence
    verdict: Verdict = next(iter(findings)) if len(findings) == 1 else "none"
    turn, burst = peak(data, level), fresh_burst(data)
    said = _sentence(data, verdict, turn, burst, findings.get(verdict, evidence), len(findings) > 1)
    return Trend(verdict, float(statistic), p_value, running, average, handbook, turn, burst, said)


def _sentence(
    data: History,
    verdict: Verdict,
    turn: float | None,
    burst: float | None,
    evidence: str,
    split: bool,
) -> str:
    if not data.failures:
        return f"There has been no failure in {words.amount(data, data.end)}."
    if burst is not None:
        fell = verdict == "growth" or turn is not None
        return (
            f"The failure rate {'had fallen, but has risen again' if fell else 'has risen'}: "
            f"there is a fresh burst since {words.when(data, burst)}."
        )
    if turn is not None:
        start = "Reliability is growing: the" if verdict == "growth" else "The"
        when = words.when(data, turn)
        return f"{start} failure rate peaked at about {when}, and has fallen since."
    if split:
        return "The failure rate has changed, but the two tests disagree on which way."
    return f"{_SENTENCES[verdict]} ({evidence})."


def _laplace_words(statistic: float, p_value: float) -> str:
    return f"Laplace test {statistic:.2f}, {_p_words(p_value)}"


def _p_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def _laplace(
    total: Floats, count: Floats | int, end: Floats | float, variance: Floats | float
) -> Floats:
    spread = np.sqrt(count * variance)
    return np.where(spread > 1e-7 * end, (total - count * end / 2) / spread, 0.0)


def has_finite_faults(data: FailureTimes) -> bool:
    """Whether Jelinski-Moranda's estimate of the faults is finite: Littlewood and Verrall's test.

    With T the whole test time and k = Σ(i − 1)·gapᵢ, it is if and only if k/T > (n − 1)/2. Time
    after the last failure counts as gap n + 1.

    Examples:
        >>> print(jr.has_finite_faults(jr.datasets.load("ntds")))
        True
    """
    if kind_of(as_history(data)) != Kind.TIMES:
        raise DataError("The test for a finite estimate needs failure times, not counts.")
    return bool((data.end - data.times).sum() > data.end * (len(data) - 1) / 2)
