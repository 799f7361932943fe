"""The ways in which a team may go on closing bugs, as a fixed Latin hypercube sample.

A scenario takes its hazards from one length of memory, or from between two, with that fit's error. The
team's effort moves them all. At a random time there is a purge, in which a share of the old bugs is
closed at once. How far, how soon and how many depend on the log's traits, such as an unsteady pace.

The formulas run on NumPy's arrays to forecast, and on JAX's to learn the settings. They are of one
series, with hazards as (scenario, band).
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxrel._typing import Array, Floats, Scalar, namespace
from jaxrel.forecasting._closing import AGES, MEMORIES, MIDDLES, TRAITS, Paces, Settings

SCENARIOS = 256


class Scenarios(NamedTuple):
    hazards: Array
    purge_time: Array
    purge_share: Array
    purge_age: Scalar

    def staying(self, age: Array, wait: Scalar, pace: float) -> Array:
        """(scenario, ...): the chance that a bug of this age is still open after the wait, with no purge."""
        xp = namespace(self.hazards)
        spent = in_bands(age + wait) - in_bands(age)
        return xp.exp(-pace * xp.tensordot(self.hazards, spent, axes=(1, -1)))

    def moments(
        self, ages: Array, sizes: Array, wait: Scalar, pace: float, slices: Array, coming: Array
    ) -> Array:
        """(2, scenario): the mean of the open bugs, and by how much their variance is less.

        ``sizes`` bugs of each of ``ages`` are open now. ``coming`` are the new ones, as (scenario,
        slice), whose age after the wait is between two of ``slices``.
        """
        xp = namespace(self.hazards)
        begun = -xp.expm1(-(xp.minimum(pace * wait / self.purge_time, 10.0) ** 3))
        oldness = (ages + wait) / (ages + wait + self.purge_age)
        stay = self.staying(ages, wait, pace) * (1 - xp.outer(begun * self.purge_share, oldness))
        exposure = pace * self.hazards @ in_bands(slices).T
        steps = xp.diff(exposure) + 1e-12
        new = -coming * xp.exp(-exposure[:, :-1]) * xp.expm1(-steps) / steps
        return xp.stack([stay @ sizes + new.sum(axis=1), stay**2 @ sizes])


def scenarios(pace: Paces, settings: Settings) -> Scenarios:
    """``pace`` is one series' own."""
    from scipy.special import log_ndtr

    xp = namespace(pace.log_hazard)
    arriving, effort, old, memory, when, share, *own = normal_scores().T
    traits = xp.concat([xp.ones(1), pace.traits])
    place = (len(MEMORIES) - 1) / (1 + xp.exp(-settings.memory - settings.memory_sd * memory))
    nearness = xp.maximum(1 - xp.abs(place - np.arange(len(MEMORIES))[:, None]), 0)
    fits = pace.log_hazard[..., None] + settings.error_sd * pace.errors @ np.array(own)
    effort = effort + settings.skew * (effort**2 - 1) + settings.tails * effort**3
    oldness = np.log1p(MIDDLES / 30)[:, None]
    noise = effort + settings.linked * arriving + settings.old_sd * old * oldness
    # A team that has been steady is not expected to slow down.
    unsteadiness = xp.exp(pace.traits[TRAITS.index("unsteadiness")])
    slowing = unsteadiness * (traits @ settings.slowing + settings.old_slowing * oldness)
    moved = xp.exp(traits @ settings.spread) * (noise - slowing)
    return Scenarios(
        xp.exp((nearness[:, None] * fits).sum(axis=0) + moved).T,
        -log_ndtr(when) / xp.exp(traits @ settings.purge_rate),
        1 / (1 + xp.exp(-traits @ settings.purge_share - settings.purge_share_sd * share)),
        settings.purge_age,
    )


@functools.cache
def normal_scores() -> Floats:
    """(scenario, variable), in antithetic pairs and without correlations. The first is the new bugs'."""
    from scipy.special import ndtri

    half, random = SCENARIOS // 2, np.random.default_rng(0)
    strata = ndtri((np.arange(half) + 0.5) / half)
    scores = np.array([random.permutation(strata) for _ in range(6 + len(MIDDLES))]).T
    scores = scores @ np.linalg.inv(np.linalg.cholesky(scores.T @ scores / half)).T
    return np.vstack([scores, -scores])


def in_bands(ages: Array) -> Array:
    """(..., band): the days that a bug of each age has spent in each."""
    return namespace(ages).clip(ages[..., None] - AGES[:-1], 0, np.diff(AGES))
