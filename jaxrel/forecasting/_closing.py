"""How fast a team closes bugs: a piecewise exponential model of the time to close.

The hazard is constant within each band of age, and open bugs are right-censored. Closings and days
at risk are discounted exponentially, so that the recent months count most. The log of the hazard's
ratio to a usual team's has a random-walk prior across the bands. The posterior is approximated as
normal about its mode (Laplace's method).

Times are in days. The fit works on arrays of (band, series), and returns the log hazards as
(series, band) and their covariance as (series, band, band).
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
from jaxrel.data._series import Series
from jaxrel.estimation._problem import pack, unpack
from jaxrel.solvers._newton import Box, Derivatives, differentiate, minimize

AGES = np.array([0, 1, 3, 7, 15, 30, 60, 120, 250, 500, np.inf])
MIDDLES = np.append((AGES[:-2] + AGES[1:-1]) / 2, 1.5 * AGES[-2])
_STALE, _FEWEST_SWEPT = 30, 10
_MONTHS = 30.0 * np.arange(13)  # the stretches, back from now, whose paces are compared


class Settings(NamedTuple):
    """What benchmarks/learn_backlog.py learns."""

    memory: float  # the days in which the weight of the past falls by a factor of e
    hazard: float  # a usual team's, for a new bug
    ageing: float  # the power of (1 + age) by which that falls
    level_sd: float  # of a team's log hazard about the usual one, in the first band
    step_sd: float  # of that difference, from one band to the next
    unsteadiness: float  # the usual spread of the log pace from month to month
    # The rest are in units of a team's own such spread.
    effort_sd: float  # of the log pace to come
    slowing: float  # its expected fall
    old_sd: float  # a further spread for old bugs, which tend to be closed in irregular batches
    linked: float  # how far it rises with the rate of new bugs


class Paces(NamedTuple):
    """One entry a series."""

    log_hazard: Floats  # (series, band)
    covariance: Floats
    unsteadiness: Floats


@functools.cache
def learned_settings() -> Settings:
    text = (resources.files("jaxrel.forecasting") / "closing.json").read_text("utf-8")
    return Settings(**json.loads(text))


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


def paces(logs: Sequence[Bugs], ends: Floats, settings: Settings) -> Paces:
    """The posterior mode and its curvature, for all the logs at once."""
    tallies = [_tally(bugs, end, settings.memory) for bugs, end in zip(logs, ends, strict=True)]
    closed, exposed, monthly, at_risk = (
        np.stack(part, axis=-1) for part in zip(*tallies, strict=True)
    )
    size, usual = len(logs), np.log(settings.hazard) - settings.ageing * np.log1p(MIDDLES)
    blank = Series(np.zeros((size, 2)), np.ones(size, int), np.ones(size), np.ones(size))
    spreads = np.append(settings.level_sd, np.full(len(MIDDLES) - 1, settings.step_sd))
    data = [closed, exposed * np.exp(usual)[:, None], np.repeat(spreads[:, None], size, axis=1)]

    def evaluate(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
        flat = over_arrays(_derivatives, blank, data, lanes, [points], np.arange(len(lanes)), 1.0)
        return unpack(flat, len(points))[0]

    start = np.log((closed.sum(axis=0) + 1) / (data[1].sum(axis=0) + 1)) + 0 * closed
    found = np.asarray(minimize(evaluate, start, Box(0 * start - 50, 0 * start + 50)).point)
    curvature = np.moveaxis(np.asarray(evaluate(np.arange(size), found).hessian), -1, 0)
    log_hazard = found + usual[:, None]
    expected = (at_risk * np.exp(log_hazard)).sum(axis=1)
    return Paces(log_hazard.T, np.linalg.inv(curvature), _unsteadiness(monthly, expected, settings))


def _derivatives(
    series: Series, closed: Array, expected: Array, spreads: Array, point: Array
) -> Array:
    def loss(log_ratio: Array) -> tuple[Array, None]:
        """``log_ratio`` is the log of each band's hazard over a usual team's: a random walk."""
        loglik = closed * log_ratio - expected * jnp.exp(log_ratio)
        return ((jnp.diff(log_ratio, prepend=0.0) / spreads) ** 2 / 2 - loglik).sum(), None

    return pack(differentiate(loss, jnp.asarray(point))[0])


def _tally(bugs: Bugs, end: float, memory: float) -> tuple[np.ndarray, ...]:
    """By band, the weighted closings and days at risk; by month, the closings and days at risk."""
    counted, stop = np.isfinite(bugs.closed) & ~swept(bugs), np.minimum(bugs.closed, end)
    # How long ago each bug entered each band, or left the backlog if that came first.
    ago = end - np.minimum(bugs.opened[:, None] + AGES, stop[:, None])
    band = np.searchsorted(AGES, (stop - bugs.opened)[counted], side="right") - 1
    closed = np.bincount(band, np.exp(-ago[counted, -1] / memory), len(MIDDLES))
    exposed = memory * np.diff(np.exp(-ago / memory).sum(axis=0))
    recent = ago[ago[:, -1] < _MONTHS[-1]]
    within = np.array([-np.diff(np.minimum(recent, back).sum(axis=0)) for back in _MONTHS])
    return closed, exposed, np.histogram(ago[counted, -1], _MONTHS)[0], np.diff(within, axis=0)


def _unsteadiness(closed: Floats, expected: Floats, settings: Settings) -> Floats:
    """The overdispersion of the monthly closings, shrunk toward a usual team's."""
    expected = expected * (closed.sum(axis=0) + 0.5) / (expected.sum(axis=0) + 0.5)
    excess = ((closed - expected) ** 2 - closed).sum(axis=0)
    # The usual spread counts for as much as one month with twenty closings.
    prior = (20 * settings.unsteadiness) ** 2
    variance = (np.maximum(excess, 0) + prior) / ((expected**2).sum(axis=0) + 20**2)
    return np.sqrt(np.minimum(variance, 1.0))
