"""The laws that a prior can have."""

from __future__ import annotations

import dataclasses
import math
import numbers
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, check_share
from jaxrel._precision import double_precision
from jaxrel._text import number
from jaxrel._typing import Array

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen


@dataclass(frozen=True, repr=False)
class Prior:
    """What is believed about one parameter before seeing the data."""

    _signed: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise JaxrelError(f"{name} of a prior must be a finite number, not {value!r}.")
            if float(value) <= 0 and name not in self._signed:
                raise JaxrelError(
                    f"{name} of a {type(self).__name__} prior must be above 0, not {value}."
                )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={number(v, 3)}' for k, v in vars(self).items())})"

    def quantile(self, p: ArrayLike) -> np.ndarray:
        """The value that has the chance ``p`` of not being passed."""
        return self._law().ppf(p)

    def cdf(self, value: ArrayLike) -> np.ndarray:
        """The chance of this value or less."""
        return self._law().cdf(value)

    def _law(self) -> rv_frozen:
        raise NotImplementedError

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        """Up to a constant, given its fields in order."""
        raise NotImplementedError


def _scipy(name: str, *shapes: float, **options: float) -> rv_frozen:
    from scipy import stats

    return getattr(stats, name)(*shapes, **options)


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """For a rate: as if ``shape`` failures had been seen in a time of ``rate``."""

    shape: float
    rate: float

    def _law(self) -> rv_frozen:
        return _scipy("gamma", self.shape, scale=1 / self.rate)

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return (a - 1) * jnp.log(x) - b * x


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """A positive number whose log has the mean ``mu`` and the standard deviation ``sigma``."""

    mu: float
    sigma: float
    _signed = ("mu",)

    def _law(self) -> rv_frozen:
        return _scipy("lognorm", self.sigma, scale=math.exp(self.mu))

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return -jnp.log(x) - ((jnp.log(x) - a) / b) ** 2 / 2


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """For a positive parameter it is cut off at 0, below which it may have at most 5%."""

    mean: float
    sd: float
    _signed = ("mean",)

    def _law(self) -> rv_frozen:
        return _scipy("norm", self.mean, self.sd)

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return -(((x - a) / b) ** 2) / 2


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """For a number between 0 and 1, with the mean a/(a + b)."""

    a: float
    b: float

    def _law(self) -> rv_frozen:
        return _scipy("beta", self.a, self.b)

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """Every value from ``low`` to ``high`` is as likely, and no other is possible."""

    low: float
    high: float
    _signed = ("low", "high")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self.low, self.high)

    def _law(self) -> rv_frozen:
        return _scipy("uniform", self.low, self.high - self.low)

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return 0 * x


@dataclass(frozen=True, repr=False)
class Student(Prior):
    """Student's t, which `from_releases` gives a parameter that may be negative."""

    location: float
    scale: float
    df: float
    _signed = ("location",)

    def _law(self) -> rv_frozen:
        return _scipy("t", self.df, self.location, self.scale)

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return -(c + 1) / 2 * jnp.log1p(((x - a) / b) ** 2 / c)


@dataclass(frozen=True, repr=False)
class LogStudent(Student):
    """The same for the log of a positive one."""

    def quantile(self, p: ArrayLike) -> np.ndarray:
        return np.exp(np.minimum(super().quantile(p), 700.0))

    @np.errstate(divide="ignore")
    def cdf(self, value: ArrayLike) -> np.ndarray:
        return super().cdf(np.log(np.maximum(value, 0.0)))

    @staticmethod
    def _log_density(x: Array, a: Array, b: Array, c: Array) -> Array:
        return log_density(Student, jnp.log(x), jnp.stack([a, b, c])) - jnp.log(x)


def between(low: float, high: float, belief: float = 0.9) -> Prior:
    """The prior that puts ``belief`` between two values, and the rest equally on either side.

    It is `LogNormal`, or `Normal` if ``low`` is not above 0.

    Examples:
        >>> print(jr.priors.between(50, 200, belief=0.9).quantile(0.5).round())
        100.0
    """
    check_share("belief", belief)
    _check_order(low, high)
    width = 2 * NormalDist().inv_cdf((1 + belief) / 2)
    if low <= 0:
        return Normal((low + high) / 2, (high - low) / width)
    return LogNormal(math.log(low * high) / 2, math.log(high / low) / width)


def fields_of(prior: Prior) -> list[float]:
    return [*dataclasses.astuple(prior), 0.0][:3]


def log_density(family: type[Prior], x: Array, fields: Array) -> Array:
    return family._log_density(x, *fields)


@np.errstate(all="ignore")
def is_flat_at(prior: Prior, value: float) -> bool:
    """Whether the density there is near its greatest, for the parameter or for its log.

    A vague prior can put nearly all its mass far from any value, and still not speak against it.
    """
    values = np.append(value, prior.quantile(np.linspace(0.01, 0.99, 25)))
    with double_precision():
        logs = np.asarray(log_density(type(prior), values, np.array(fields_of(prior))))
    both = logs, logs + np.log(values)
    return any(each[0] > each[np.isfinite(each)].max(initial=-np.inf) - 2 for each in both)


def _check_order(low: float, high: float) -> None:
    if not low < high:
        raise JaxrelError(f"A prior's low must be below its high, but they are {low} and {high}.")
