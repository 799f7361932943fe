"""The faults not yet seen, from how often each of the others was hit."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, check_amounts, check_share
from jaxrel._interval import Interval
from jaxrel._text import Table, Tabular, plural
from jaxrel._typing import Values
from jaxrel.data._checks import whole


def unseen_faults(counts: ArrayLike | Mapping[object, int]) -> "UnseenFaults":
    """Estimate the faults that a fuzzer or a crash reporter has not yet hit. It needs no clock.

    Args:
        counts: How often each distinct fault was hit; or a mapping to that, such as a `Counter`.

    Examples:
        >>> round(jr.unseen_faults([1, 1, 1, 1, 2, 2, 12]).remaining_faults(), 1)
        3.8
    """
    hits = whole("counts", list(counts.values()) if isinstance(counts, Mapping) else counts)
    if not hits.any():
        raise DataError("No fault was hit, so there is nothing to estimate from.")
    return UnseenFaults(hits)


class UnseenFaults(Tabular):
    """Chao's (1984) and Good and Turing's estimates.

    Attributes:
        crashes: How many hits there were.
        seen: How many distinct faults.
        once: How many of them were hit just once.
        twice: How many just twice.
    """

    def __init__(self, hits: np.ndarray) -> None:
        self.crashes, self.seen = int(hits.sum()), int((hits > 0).sum())
        self.once, self.twice = int((hits == 1).sum()), int((hits == 2).sum())
        hits = hits[hits > 0]
        missed = np.exp(-hits)  # the chance that each fault seen could have gone unseen
        variance = (missed - missed**2).sum() - (hits * missed).sum() ** 2 / self.crashes
        self._missed = float(missed.sum()), float(missed.sum() - max(variance, 0.0))

    @overload
    def remaining_faults(self, level: None = None) -> float: ...
    @overload
    def remaining_faults(self, level: float) -> Interval: ...
    def remaining_faults(self, level: float | None = None) -> float | Interval:
        """A lower bound on the faults not yet hit: those that are very hard to hit leave no trace.

        With a ``level`` it is an `Interval` for that bound, by Chao's (1987) log-normal rule.
        """
        f1, f2, share = self.once, self.twice, 1 - 1 / self.crashes
        unseen = share * (f1**2 / (2 * f2) if f2 else f1 * (f1 - 1) / 2)
        if level is None:
            return unseen
        check_share("level", level)
        score = NormalDist().inv_cdf((1 + level) / 2)
        if not unseen:  # Chao and Chiu's (2016) limit, from the chance of missing the faults seen
            expected, unvarying = self._missed  # the second is that number less its variance
            margin = score * math.sqrt(expected - unvarying)
            most = (self.seen + margin) / (1 - expected / self.seen)
            return Interval(*np.array([0, 0, most - self.seen]).tolist())
        if f2:
            variance = unseen + share**2 * f2 * ((f1 / f2) ** 3 + (f1 / f2) ** 4 / 4)
        else:
            spread = f1 * (2 * f1 - 1) ** 2 - f1**4 / (self.seen + unseen)
            variance = unseen + share**2 * spread / 4
        factor = math.exp(score * math.sqrt(math.log1p(variance / unseen**2)))
        return Interval(*np.array([unseen, unseen / factor, unseen * factor]).tolist())

    def new_fault_probability(self) -> float:
        """The chance that the next crash is of a fault not yet seen."""
        return self.once / self.crashes

    def expected_new_faults(self, crashes: ArrayLike) -> Values:
        """The new faults to expect from so many more crashes. Trust it up to twice those so far."""
        more, unseen = check_amounts("crashes", crashes), self.remaining_faults()
        each = self.once / (self.crashes * unseen + self.once) if unseen else 0.0
        return (-unseen * np.expm1(more * math.log1p(-each)))[()]

    def _table(self) -> Table:
        unseen, low, high = self.remaining_faults(0.95)
        notes = [
            f"At least about {unseen:,.0f} more are unseen ({low:,.0f} to {high:,.0f}); this is a lower bound.",
            f"The next crash is a new fault with a chance of {self.new_fault_probability():.1%}.",
            f"As many crashes again should show {self.expected_new_faults(self.crashes):,.1f} new faults.",
        ]
        title = f"{plural(self.seen, 'fault')} in {self.crashes:,} crashes: {self.once:,} hit once, and {self.twice:,} twice."
        return Table(title, [], [], notes)
