"""Is reliability growing at all?"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from jaxrel._errors import DataError, check_share
from jaxrel._text import Table, Tabular, number
from jaxrel._typing import Floats
from jaxrel.data import _words as words
from jaxrel.data._flat import Kind, kind_of
from jaxrel.data._histories import FailureTimes, History, as_history
from jaxrel.data._seasons import in_working_time
from jaxrel.evaluation._fleets import Fleet, Label, is_fleet, members
from jaxrel.evaluation._turns import fresh_burst, peak

Verdict = Literal["growth", "decay", "none"]
_SENTENCES = {
    "growth": "Reliability is growing: failures are becoming rarer",
    "none": "The data show no growth: the failure rate is not clearly changing",
    "decay": "The data show no growth: over the whole test, failures have become more frequent",
}
_SPLIT = "The failure rate has changed, but the two tests disagree on which way."
_NO_SPREAD = 1e-7  # of the test's length: less is rounding error, as for one interval of counts


@dataclass(frozen=True, eq=False)
class Trend(Tabular):
    """Tests for a trend in the failure rate.

    A fleet has only the verdict and the two tests. Its running figures are empty, and no peak or
    burst is looked for.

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
def trend(data: History | Fleet[Label], level: float = 0.95) -> Trend:
    """Test whether failures are becoming rarer, at a confidence of ``level``.

    For a fleet, which is a `Batch` or a sequence or mapping of histories, the tests are pooled. Each
    unit may have its own rate and its own length of test. A dated log that has a weekly pattern is
    tested in working time, so that a weekend does not count as growth.

    Examples:
        >>> print(jr.trend(jr.datasets.load("sys1")).verdict)
        growth
    """
    check_share("level", level)
    if is_fleet(data):
        return _of_fleet(members(data, "A pooled trend test"), level)
    given = as_history(data)
    log, seasons = in_working_time(given)
    running = _laplace(*_running_sums(log))
    seen = given.cumulative
    average = given.times / seen if given.counts is None else seen / given.times
    tests = _tests([log], level)
    turn, burst = peak(log, level), fresh_burst(log)
    evidence = tests.evidence
    if seasons:
        turn, burst = (time and float(seasons.elapsed(time)) for time in (turn, burst))
        evidence += ", in working time"
    said = _sentence(given, tests.verdict, turn, burst, evidence, tests.split)
    return Trend(
        tests.verdict,
        tests.laplace,
        tests.p_value,
        running,
        average,
        tests.handbook,
        turn,
        burst,
        said,
    )


def _of_fleet(logs: Sequence[History], level: float) -> Trend:
    tests = _tests([in_working_time(log)[0] for log in logs], level)
    if not any(log.failures for log in logs):
        said = "There has been no failure in any series."
    elif tests.split:
        said = _SPLIT
    else:
        said = f"{_SENTENCES[tests.verdict]} ({tests.evidence}, pooled over {len(logs):,} series)."
    absent = np.zeros(0)
    return Trend(
        tests.verdict, tests.laplace, tests.p_value, absent, absent, tests.handbook, _words=said
    )


class _Tests(NamedTuple):
    verdict: Verdict
    laplace: float
    p_value: float
    handbook: tuple[float, float] | None
    evidence: str
    split: bool  # whether the two tests found opposite trends


def _tests(logs: Sequence[History], level: float) -> _Tests:
    """Both tests add up over independent units, and one history is a fleet of one."""
    findings: dict[Verdict, str] = {}
    handbook = None
    if (pooled := _chi_squared(logs)) is not None:
        from scipy.special import chdtr, chdtrc

        chi, freedom = pooled
        below, above = chdtr(freedom, chi), chdtrc(freedom, chi)
        handbook = chi, float(2 * min(below, above))
        if handbook[1] <= 1 - level:
            said = f"MIL-HDBK-189 test {chi:.1f}, {_p_words(handbook[1])}"
            findings["growth" if above < below else "decay"] = said
    excess, variance = np.sum([_laplace_terms(log) for log in logs], axis=0)
    statistic = float(excess / np.sqrt(variance)) if variance else 0.0
    p_value = 2 * NormalDist().cdf(-abs(statistic))
    evidence = _laplace_words(statistic, p_value)
    if p_value <= 1 - level:
        findings["growth" if statistic < 0 else "decay"] = evidence
    verdict: Verdict = next(iter(findings)) if len(findings) == 1 else "none"
    return _Tests(
        verdict, statistic, p_value, handbook, findings.get(verdict, evidence), len(findings) > 1
    )


def _inside(log: History) -> Floats:
    """A failure that ends the test is not a random point within it."""
    return log.times[:-1] if len(log) and log.end == log.times[-1] else log.times


def _chi_squared(logs: Sequence[History]) -> tuple[float, int] | None:
    """MIL-HDBK-189's statistic and its degrees of freedom. It needs every failure's time, above 0."""
    if any(kind_of(log) != Kind.TIMES for log in logs):
        return None
    ratios = np.concatenate([log.end / _inside(log) for log in logs])
    if not len(ratios) or any(0 in _inside(log)[:1] for log in logs):
        return None
    return float(2 * np.log(ratios).sum()), 2 * len(ratios)


def _running_sums(log: History) -> tuple[Floats, Floats, Floats, Floats]:
    """After each observation: the sum of the failures' times, their number, the time, and one's variance."""
    times, found = log.times, log.cumulative
    if log.counts is None:
        return np.cumsum(times) - times, found - 1, times, times**2 / 12
    widths = np.diff(times, prepend=0.0)
    exact = 0 if log.exact is None else log.exact * times
    total = np.cumsum(log.counts * (times - widths / 2) + exact)
    lost = np.cumsum(widths**3) / times / 12 if log.exact is None else 0.0  # by grouping
    return total, found, times, times**2 / 12 - lost


def _laplace_terms(log: History) -> tuple[float, float]:
    """By how much the failures' times add up to more than a steady rate's would, and its variance."""
    if log.counts is None:
        inside = _inside(log)
        total, count, end, variance = inside.sum(), len(inside), log.end, log.end**2 / 12
    else:
        total, count, end, variance = (sums[-1] for sums in _running_sums(log))
    if not np.sqrt(count * variance) > _NO_SPREAD * end:
        return 0.0, 0.0
    return total - count * end / 2, count * variance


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
        return _SPLIT
    return f"{_SENTENCES[verdict]} ({evidence})."


def _laplace_words(statistic: float, p_value: float) -> str:
    return f"Laplace test {statistic:.2f}, {_p_words(p_value)}"


def _p_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def _laplace(total: Floats, count: Floats, end: Floats, variance: Floats) -> Floats:
    spread = np.sqrt(count * variance)
    return np.where(spread > _NO_SPREAD * end, (total - count * end / 2) / spread, 0.0)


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
