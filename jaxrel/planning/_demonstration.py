"""Tests that show a constant intensity to be within a target: of a fixed length, or sequential."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxrel._errors import JaxrelError, check_share
from jaxrel._text import Table, Tabular, number, plural
from jaxrel.data import _words as words
from jaxrel.data._axes import DATA, axes, finish
from jaxrel.data._histories import History, as_history

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class DemonstrationPlan(Tabular):
    """Test for ``length``, and accept if there are at most ``failures``.

    Attributes:
        length: In the target's unit of time.
        failures: How many are allowed.
        consumer_risk: The chance that software at the target passes.
        producer_risk: The chance that software at the target over the ratio fails.
    """

    length: float
    failures: int
    consumer_risk: float
    producer_risk: float

    def _table(self) -> Table:
        risks = (
            f"Software at the target passes {self.consumer_risk:.1%} of the time, and the better "
            f"software fails {self.producer_risk:.1%} of the time."
        )
        title = f"Test for {number(self.length, 5)}, and accept with at most {plural(self.failures, 'failure')}."
        return Table(title, [], [], [risks])


def demonstration_plan(
    target: float, ratio: float = 2.0, consumer_risk: float = 0.1, producer_risk: float = 0.1
) -> DemonstrationPlan:
    """The shortest test of a fixed length that keeps both risks, as in MIL-HDBK-781.

    Args:
        target: The failures per unit of time that must not be passed.
        ratio: Software that is this many times better than the target should pass.
        consumer_risk: The most chance that software at the target passes.
        producer_risk: The most chance that the better software fails.

    Examples:
        >>> plan = jr.demonstration_plan(target=0.01, ratio=2)
        >>> round(plan.length), plan.failures
        (2013, 14)
    """
    from scipy.special import gammainc, gammainccinv

    _check(target, ratio, consumer_risk, producer_risk)

    def rejected(allowed: int) -> float:
        return float(gammainc(allowed + 1, gammainccinv(allowed + 1, consumer_risk) / ratio))

    low, high = -1, 0
    while rejected(high) > producer_risk:
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rejected(middle) > producer_risk else (low, middle)
    length = float(gammainccinv(high + 1, consumer_risk)) / target * (1 + 1e-12)
    return DemonstrationPlan(length, high, consumer_risk, rejected(high))


@dataclass(frozen=True)
class Demonstration(Tabular):
    """The state of a sequential test.

    Attributes:
        decision: ``"accept"`` or ``"reject"``, at the first boundary crossed; or ``"continue"``.
        time: When that was, or else the end of the data.
        failures: How many there had been by then.
        time_to_accept: How much more testing without a failure would accept: 0 once it is
            accepted, and inf once it is rejected.
    """

    decision: Literal["continue", "accept", "reject"]
    time: float
    failures: int
    time_to_accept: float
    _data: History = field(repr=False)
    _lines: tuple[float, float, float] = field(repr=False)  # a slope, and the two intercepts

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the failures between the two boundaries, and return the axes."""
        data, ax, (slope, accept, reject) = self._data, axes(ax), self._lines
        reach = self.time + (self.time_to_accept if self.decision == "continue" else 0.0)
        times = np.array([0, 1.2 * max(reach, -accept / slope)])
        top, shown = reject + slope * times[1] + 2, data.times <= self.time
        ax.fill_between(times, reject + slope * times, top, color="#f6d9c5", lw=0)
        ax.fill_between(times, accept, accept + slope * times, color="#cfe3f3", lw=0)
        seen = [0, *data.cumulative[shown], self.failures]
        ax.step([0, *data.times[shown], self.time], seen, where="post", color=DATA)
        ax.plot(self.time, self.failures, "o", color=DATA)
        ax.text(0.03, 0.95, "reject", transform=ax.transAxes, va="top")
        ax.text(0.98, 0.02, "accept", transform=ax.transAxes, ha="right", va="bottom")
        ax.set(xlim=times, ylim=(0, top))
        return finish(ax, data.unit or "time", "failures")

    def _table(self) -> Table:
        after = f"{plural(self.failures, 'failure')} in {words.amount(self._data, self.time)}"
        if self.decision != "continue":
            return Table(f"{self.decision.capitalize()}, after {after}.", [], [])
        more = words.amount(self._data, self.time_to_accept)
        title = f"Continue, after {after}. A further {more} without a failure would accept."
        return Table(title, [], [])


def demonstrate(
    data: History,
    *,
    target: float,
    ratio: float = 2.0,
    consumer_risk: float = 0.1,
    producer_risk: float = 0.1,
) -> Demonstration:
    """Wald's sequential test, which is Musa's demonstration chart. The options are `demonstration_plan`'s.

    Counted failures are judged at each interval's end.

    Examples:
        >>> jr.demonstrate(jr.FailureTimes([30], end=700), target=0.01).decision
        'accept'
    """
    _check(target, ratio, consumer_risk, producer_risk)
    data, step = as_history(data), math.log(ratio)
    slope = target * (1 - 1 / ratio) / step
    accept = math.log(consumer_risk / (1 - producer_risk)) / step
    reject = math.log((1 - consumer_risk) / producer_risk) / step
    times, after = np.append(data.times, data.end), np.append(data.cumulative, data.failures)
    # With exact times, testing may be accepted in the quiet stretch before a failure.
    before = np.append(0, after[:-1]) if data.counts is None else after
    accepted, rejected = before <= accept + slope * times, after >= reject + slope * times
    lines, first = (slope, accept, reject), int(np.argmax(accepted | rejected))
    if accepted[first]:
        time = (before[first] - accept) / slope if data.counts is None else times[first]
        return Demonstration("accept", float(time), int(before[first]), 0.0, data, lines)
    if rejected[first]:
        time = times[first]
        return Demonstration("reject", float(time), int(after[first]), math.inf, data, lines)
    more = (data.failures - accept) / slope - data.end
    return Demonstration("continue", float(data.end), data.failures, float(more), data, lines)


def _check(target: float, ratio: float, consumer_risk: float, producer_risk: float) -> None:
    for name, value, least in (("target", target, 0), ("ratio", ratio, 1)):
        if not (isinstance(value, numbers.Real) and least < value < math.inf):
            raise JaxrelError(f"{name} must be a finite number above {least}, but is {value!r}.")
    check_share("consumer_risk", consumer_risk)
    check_share("producer_risk", producer_risk)
    if consumer_risk + producer_risk >= 1:
        raise JaxrelError("The two risks must add up to less than 1, or a coin would do as a test.")
