"""How fast a team closes bugs: a piecewise exponential model of the time to close.

The hazard is constant within each band of age, and open bugs are right-censored. Closings and days
at risk are discounted exponentially, at three lengths of memory. The longest is fitted as a ratio to a
usual team's hazard, and the others as a ratio to that. The log of each ratio has a random-walk prior
across the bands. The posterior is approximated as normal about its mode (Laplace's method).

Times are in days of working time. The fit works on arrays of (band, series), and returns the log
hazards as (series, memory, band).
"""

import functools
import json
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Floats
from jaxrel.compute._chunks import over_arrays
from jaxrel.data._bugs import Bugs
from jaxrel.data._histories import History
from jaxrel.data._seasons import Seasons, seasons_from
from jaxrel.data._series import Series
from jaxrel.estimation._problem import pack, unpack
from jaxrel.solvers._newton import Box, Derivatives, differentiate, minimize

AGES = np.array([0, 1, 3, 7, 15, 30, 60, 120, 250, 500, np.inf])
MIDDLES = np.append((AGES[:-2] + AGES[1:-1]) / 2, 1.5 * AGES[-2])
MEMORIES = np.array([30.0, 120.0, 500.0])  # the days in which a weight falls by a factor of e
_STALE, _FEWEST_SWEPT = 30, 10
_MONTHS = 30.0 * np.arange(13)  # the stretches, back from now, whose paces are compared
# Standard deviations of a log ratio: in the first band, and from each band to the next. They are
# wide, so that a team's own data decide.
_FROM_USUAL, _FROM_OWN = (1.5, 0.5), (0.8, 0.35)
TRAITS = ("unsteadiness", "purges", "falling behind", "backlog", "closings", "age")


class Settings(NamedTuple):
    """What benchmarks/learn_backlog.py learns. `_scenarios` uses all but the first two.

    An array is a plain value, and then the effect of each of `TRAITS`.
    """

    hazard: float  # a usual team's, for a new bug
    ageing: float  # the power of (1 + age) by which that falls
    memory: float  # the logit of a scenario's place between the shortest memory and the longest
    memory_sd: float
    error_sd: float  # a factor on the fit's own standard errors
    spread: Array  # the log of the standard deviation of the log pace to come
    skew: float
    tails: float
    slowing: Array  # the expected fall of the log pace; this and the next three are in spreads
    linked: float  # how far the pace rises with the rate of new bugs
    old_sd: float  # a further spread for old bugs, which tend to be closed in irregular batches
    old_slowing: float
    purge_rate: Array  # the log of the mass closings a day
    purge_share: Array  # the logit of the share of the oldest bugs that go in one
    purge_share_sd: float
    purge_age: float  # at which a bug is half as likely to go


class Paces(NamedTuple):
    """One entry a series."""

    log_hazard: Array  # (series, memory, band)
    errors: Array  # (series, memory, band, band): the Cholesky factor of its covariance
    traits: Array  # (series, trait)


@functools.cache
def learned_settings() -> Settings:
    text = (resources.files("jaxrel.forecasting") / "closing.json").read_text("utf-8")
    return Settings(**{name: np.array(value) for name, value in json.loads(text).items()})  # type: ignore[arg-type]


def swept(bugs: Bugs) -> np.ndarray:
    """Which bugs went in a mass closing: a day or a week with many times the usual stale closings.

    Closings that bunch again and again, as at the end of each sprint, are the team's pace.
    """
    stale = np.isfinite(bugs.closed) & (bugs.closed - bugs.opened > _STALE)
    found = np.zeros(len(bugs.opened), bool)
    for width in (1, 7):
        rows = np.flatnonzero(stale & ~found)
        periods = bugs.closed[rows] // width
        _, slot, counts = np.unique(periods, return_inverse=True, return_counts=True)
        usual = np.sort(np.append(counts, np.zeros(5)))[-5]
        found[rows] = counts[slot] >= max(_FEWEST_SWEPT, 3 * usual + 1)
    return found


def in_closing_time(data: History, bugs: Bugs, purged: np.ndarray) -> tuple[Bugs, Seasons | None]:
    """The bugs in the working time of their closings, which reads 0 at the end, and that clock."""
    seasons = seasons_from(data, np.sort(bugs.closed[~purged]))
    opened, closed = bugs.opened - data.end, bugs.closed - data.end
    if seasons:
        seasons = seasons.since(data.end)
        opened, closed = seasons.worked(opened), seasons.worked(closed)
    return bugs._replace(opened=opened, closed=np.maximum(closed, opened)), seasons


def paces(logs: Sequence[Bugs], purged: Sequence[np.ndarray], settings: Settings) -> Paces:
    """For all the logs at once. Each ends at time 0, and ``purged`` says which of its bugs were `swept`."""
    tallies = [_tally(bugs, gone) for bugs, gone in zip(logs, purged, strict=True)]
    closed, exposed, monthly, at_risk = (
        np.stack(part, axis=-1) for part in zip(*tallies, strict=True)
    )
    usual = np.log(settings.hazard) - settings.ageing * np.log1p(MIDDLES)[:, None]
    longest = _fitted(closed[-1], exposed[-1], usual, _FROM_USUAL)
    fits = [
        _fitted(*each, longest[0], _FROM_OWN)
        for each in zip(closed[:-1], exposed[:-1], strict=True)
    ]
    log_hazard, errors = (np.array(part) for part in zip(*fits, longest, strict=True))
    unsteadiness = _unsteadiness(monthly, (at_risk * np.exp(log_hazard[1])).sum(axis=1))
    traits = np.array([*map(_traits, logs, purged, unsteadiness)])
    return Paces(np.moveaxis(log_hazard, -1, 0), errors.swapaxes(0, 1), traits)


def _unsteadiness(closed: Floats, expected: Floats) -> Floats:
    """The overdispersion of the monthly closings, shrunk toward one half, and kept below 1."""
    expected = expected * (closed.sum(axis=0) + 0.5) / (expected.sum(axis=0) + 0.5)
    excess = np.maximum(((closed - expected) ** 2 - closed).sum(axis=0), 0)
    # The prior counts for as much as one month with twenty closings.
    variance = (excess + (0.5 * 20) ** 2) / ((expected**2).sum(axis=0) + 20**2)
    return np.sqrt(variance / (1 + variance))


def _traits(bugs: Bugs, purged: np.ndarray, unsteadiness: float) -> Floats:
    """Each is the log of a ratio to a middling value, and is bounded."""
    closed = bugs.closed[np.isfinite(bugs.closed)]
    opened_lately, closed_lately = (np.exp(t / MEMORIES[1]).sum() for t in (bugs.opened, closed))
    ages = -bugs.opened[np.isinf(bugs.closed)]
    ratios = [
        unsteadiness / 0.5,
        1 + len(np.unique(bugs.closed[purged] // 7)),
        (opened_lately + 5) / (closed_lately + 5),
        np.sqrt((len(ages) + 5) / 50),
        np.sqrt((closed_lately + 5) / 50),
        np.sqrt((ages.sum() + 200) / (len(ages) + 1) / 200),
    ]
    return 2 * np.tanh(np.log(ratios) / 2)


def _fitted(
    closed: Floats, exposed: Floats, centre: Floats, walk: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The posterior mode, as (band, series), and its covariance's factor, as (series, band, band)."""
    size = closed.shape[1]
    blank = Series(np.zeros((size, 2)), np.ones(size, int), np.ones(size), np.ones(size))
    spreads = np.append(walk[0], np.full(len(MIDDLES) - 1, walk[1]))
    data = [closed, exposed * np.exp(centre), np.repeat(spreads[:, None], size, axis=1)]

    def evaluate(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
        flat = over_arrays(_derivatives, blank, data, lanes, [points], np.arange(len(lanes)), 1.0)
        return unpack(flat, len(points))[0]

    start = np.log((closed.sum(axis=0) + 1) / (data[1].sum(axis=0) + 1)) + 0 * closed
    found = np.asarray(minimize(evaluate, start, Box(0 * start - 50, 0 * start + 50)).point)
    curvature = np.moveaxis(np.asarray(evaluate(np.arange(size), found).hessian), -1, 0)
    return found + centre, np.linalg.cholesky(np.linalg.inv(curvature))


def _derivatives(
    series: Series, closed: Array, expected: Array, spreads: Array, point: Array
) -> Array:
    def loss(log_ratio: Array) -> tuple[Array, None]:
        """``log_ratio`` is the log of each band's hazard over the prior's centre."""
        loglik = closed * log_ratio - expected * jnp.exp(log_ratio)
        return ((jnp.diff(log_ratio, prepend=0.0) / spreads) ** 2 / 2 - loglik).sum(), None

    return pack(differentiate(loss, jnp.asarray(point))[0])


def _tally(bugs: Bugs, purged: np.ndarray) -> tuple[np.ndarray, ...]:
    """The closings and the days at risk, by memory and band and then by month."""
    counted, stop = np.isfinite(bugs.closed) & ~purged, np.minimum(bugs.closed, 0.0)
    # How long ago each bug entered each band, or left the backlog if that came first.
    ago = -np.minimum(bugs.opened[:, None] + AGES, stop[:, None])
    band = np.searchsorted(AGES, (stop - bugs.opened)[counted], side="right") - 1
    weights = np.exp(-ago / MEMORIES[:, None, None])
    closed = [np.bincount(band, each[counted, -1], len(MIDDLES)) for each in weights]
    exposed = MEMORIES[:, None] * np.diff(weights.sum(axis=1))
    recent = ago[ago[:, -1] < _MONTHS[-1]]
    within = np.array([-np.diff(np.minimum(recent, back).sum(axis=0)) for back in _MONTHS])
    monthly = np.histogram(ago[counted, -1], _MONTHS)[0]
    return np.array(closed, float), exposed, monthly, np.diff(within, axis=0)
