"""Turns that a test over the whole log cannot see: a peak, a fresh burst, and a recent trend."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxrel._typing import Floats
from jaxrel.data._histories import History, rows_by, seen_by

_SPLITS = 40
_INDEPENDENT_SPLITS = 5  # about what those overlapping tests amount to, for Bonferroni's correction
_LATEST = 2.0 ** -np.arange(3, 9)  # the shares of the log in which a burst is looked for
_BURST_CHANCE = 1e-3  # for each of them, so that a steady rate seldom has a false alarm
_RECENT = {1 / 8: 0.99, 1 / 4: 0.95, 1 / 2: 0.95}  # shares of the log, and their tests' levels


@np.errstate(all="ignore")
def peak(data: History, level: float) -> float | None:
    """When the smoothed rate was highest, if the Laplace test finds a rise and then a fall."""
    if data.failures < 10:
        return None
    places, found = _places(data)
    running, moment = np.append(0, np.cumsum(found)), np.append(0, np.cumsum(found * places))
    splits = _snapped(data, np.linspace(0, data.end, _SPLITS + 1)[1:-1])
    rows = np.searchsorted(data.times, splits, side="right")

    def laplace(
        first: np.ndarray | int, last: np.ndarray | int, start: Floats | float, stop: Floats | float
    ) -> Floats:
        count, total = running[last] - running[first], moment[last] - moment[first]
        statistic = (total - count * (start + stop) / 2) / (stop - start) / np.sqrt(count / 12)
        return np.nan_to_num(statistic, posinf=0, neginf=0)

    rise, fall = laplace(0, rows, 0.0, splits), -laplace(rows, len(data), splits, data.end)
    cuts, first = np.unique([0.0, *splits, data.end], return_index=True)
    counts, widths = np.diff(running[np.r_[0, rows, len(data)][first]]), np.diff(cuts)
    needed = -NormalDist().inv_cdf((1 - level) / 2 / _INDEPENDENT_SPLITS)
    clearest = np.minimum(rise, fall).max()
    if len(counts) < 3 or clearest < needed * np.sqrt(_dispersion(counts, widths)):
        return None
    middles = cuts[1:] - widths / 2
    nearness = np.exp(-(((middles[:, None] - middles) / (data.end / 20)) ** 2) / 2)
    return float(cuts[1 + np.argmax(nearness @ counts / (nearness @ widths))])


def _dispersion(counts: Floats, widths: Floats) -> float:
    """How much more than Poisson counts these vary about their local trend; at least 1."""
    if len(counts) < _SPLITS / 2:  # too few to tell noise from the bend of a peak
        return 1.0
    roughness = (np.diff(counts / widths, 2) ** 2).sum()
    poisson = np.convolve(counts / widths**2, [1, 4, 1], "valid").sum()
    return max(roughness / poisson, 1.0)


@np.errstate(all="ignore")
def fresh_burst(data: History) -> float | None:
    """The start of a last stretch that has at least thrice the rate of the stretch before it.

    Given the failures in both, those in the last are binomial if the rate has not changed.
    """
    from scipy.special import bdtrc

    if data.failures < 3 or not data.end:
        return None
    starts = _snapped(data, data.end * (1 - _LATEST))
    before = _snapped(data, np.minimum(0.7 * data.end, 3 * starts - 2 * data.end).clip(0))
    running = np.append(0.0, data.cumulative)
    at_start = running[np.searchsorted(data.times, starts, "right")]
    at_before = running[np.searchsorted(data.times, before, "right")]
    late, both = data.failures - at_start, data.failures - at_before
    share = (data.end - starts) / (data.end - before)
    # A failure that ends the test had to be in the last stretch.
    forced = data.counts is None and data.times[-1] == data.end
    chance = bdtrc(late - forced - 1, (both - forced).astype(int), share)
    faster = late * (1 - share) >= 3 * (both - late) * share
    fresh = faster & (chance < _BURST_CHANCE)
    return float(starts[np.argmin(np.where(fresh, chance, 1.0))]) if fresh.any() else None


class Recent(NamedTuple):
    since: float
    rate: float  # on average since then
    direction: int  # 1 for a rise, and −1 for a fall


@np.errstate(all="ignore")
def recent_trend(data: History) -> Recent | None:
    """By the Laplace test, on the shortest last stretch of the log that shows one."""
    places, found = _places(data)
    for share, level in _RECENT.items():
        [since] = _snapped(data, np.array([data.end * (1 - share)]))
        needed = NormalDist().inv_cdf((1 + level) / 2)
        late, length = data.times > since, data.end - since
        cuts = np.unique(_snapped(data, np.linspace(since, data.end, _SPLITS + 1)))
        count = found[late].sum()
        excess = found[late] @ (places[late] - since - length / 2)
        variance = count / 12 * _dispersion(np.diff(seen_by(data, cuts)), np.diff(cuts))
        if abs(excess) / length > needed * np.sqrt(variance) > 0:
            return Recent(float(since), float(count / length), int(np.sign(excess)))
    return None


def latest_rate(data: History, share: float, more: float = 0) -> float:
    """The average rate in this last share of the log, had it so many ``more`` failures."""
    [since] = _snapped(data, np.array([data.end * (1 - share)]))
    return float((data.failures - seen_by(data, since) + more) / (data.end - since))


def _places(data: History) -> tuple[Floats, Floats]:
    """Each row's time, or for counts its middle, and its failures."""
    found = np.diff(data.cumulative, prepend=0.0)
    if data.counts is None:
        return data.times, found
    counted = data.counts / np.maximum(found, 1)
    return data.times - counted * np.diff(data.times, prepend=0.0) / 2, found


def _snapped(data: History, times: Floats) -> Floats:
    """For counts, the interval ends at or before some times."""
    if data.counts is None:
        return times
    return np.append(0.0, data.times)[rows_by(data, times)]
