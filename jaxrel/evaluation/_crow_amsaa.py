"""What a Crow-AMSAA analysis reports beside the fit."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxrel._errors import DataError, ModelError
from jaxrel._text import Table, Tabular
from jaxrel.data._flat import FlatBatch
from jaxrel.results._fit import Fit, estimates_of, is_single, require_sound
from jaxrel.results._joint import JointFit
from jaxrel.uncertainty._crow import Crow, Sample

_SIMULATED = 10_000
_LIKE_ANY_MORE = 200  # failures, beyond which the statistic's law no longer changes


@dataclass(frozen=True)
class CrowAmsaa(Tabular):
    """The figures of MIL-HDBK-189.

    Attributes:
        unbiased_shape: Crow's β, without the bias that its estimate has on a short test.
        growth_rate: 1 − β, which is the slope of the Duane plot.
        statistic: Cramér and von Mises's distance of the failures from the power law.
        p_value: The chance of as great a distance if the law holds. A small one says that it does not.
    """

    unbiased_shape: float
    growth_rate: float
    statistic: float
    p_value: float

    def _table(self) -> Table:
        names = ["unbiased shape", "growth rate", "Cramér-von Mises", "its p-value"]
        return Table("Crow-AMSAA", names, [list(vars(self).values())], labels=0)


def crow_amsaa(fit: Fit | JointFit) -> CrowAmsaa:
    """The unbiased shape and the test of fit, for a ``power-law`` fit to one system or to a fleet.

    Examples:
        >>> fit = jr.fit("power-law", jr.datasets.load("ntds"))
        >>> print(round(jr.crow_amsaa(fit).growth_rate, 2))
        0.45
    """
    sample = Sample.of(units_of(fit))
    size = len(sample.shares)
    if size < 2:
        raise DataError("This takes at least two failures, besides any that ended a test.")
    statistic = float(_distance(-np.log(sample.shares)))
    simulated = _under_the_law(min(size, _LIKE_ANY_MORE))
    shape = (size - 1) / sample.total
    return CrowAmsaa(shape, 1 - shape, statistic, float(np.mean(simulated >= statistic)))


def units_of(fit: Fit | JointFit) -> FlatBatch:
    fits = fit.fits if isinstance(fit, JointFit) else fit
    if not isinstance(fits, Fit) or (fits is fit and not is_single(fits)):
        raise ModelError("Give one fit of power-law, or a fleet's from fit_joint.")
    require_sound(fits)
    if refusal := Crow().refusal(estimates_of(fits).recipe, None):
        raise ModelError(refusal)
    return estimates_of(fits).batch


@functools.lru_cache(maxsize=32)
def _under_the_law(size: int) -> np.ndarray:
    return _distance(np.random.default_rng(0).exponential(size=(_SIMULATED, size)))


def _distance(logs: np.ndarray) -> np.ndarray:
    """From log(end/time), along the last axis. Its law does not depend on the shape."""
    size = logs.shape[-1]
    uniform = np.sort(np.exp(-logs * (size - 1) / logs.sum(axis=-1, keepdims=True)))
    return 1 / (12 * size) + ((uniform - (np.arange(size) + 0.5) / size) ** 2).sum(axis=-1)
