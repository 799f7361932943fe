"""Where a parameter lives, and the coordinate in which the solver moves it.

Coordinates are free of units: time is measured in test periods. One set of starts then serves
seconds and years alike.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError, unknown
from jaxrel._typing import Array
from jaxrel.data._series import Series

POWERS = {None: 0, "time": 1, "1/time": -1, "time^2": 2, "1/time^2": -2}
# Formulas are often 0/0 in a limit. Second derivatives survive this near to it, and an optimum
# any nearer is within rounding error of the limit's likelihood.
MARGIN = 1e-5

Face = Literal["bound", "limit", "wall"]


@dataclass(frozen=True)
class Axis:
    """The range of one coordinate, and what each end is.

    A ``bound`` belongs to the range. A ``limit`` is approached and then evaluated from very near.
    A ``wall`` only stops a search that runs away.
    """

    lower: float
    upper: float
    faces: tuple[Face, Face] = ("wall", "wall")

    def inset(self, margin: float = MARGIN) -> tuple[float, float]:
        lower, upper = (margin if face == "limit" else 0.0 for face in self.faces)
        return self.lower + lower, self.upper - upper


LOG = Axis(-300.0, 300.0)
LINE = Axis(-1e8, 1e8)
FROM_LIMIT = Axis(0.0, 300.0, ("limit", "wall"))


@dataclass(frozen=True)
class Domain:
    """What all parameter domains share.

    Attributes:
        unit: ``"time"``, ``"1/time"``, their squares, ``"log time"``, or None for a pure number.
    """

    unit: str | None = None
    _words: ClassVar[str]
    _logged: ClassVar[bool] = False  # 0 is outside, and values span many orders of magnitude
    _most: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        if self.unit not in (*POWERS, "log time"):
            raise ModelError(unknown("unit", self.unit, [*filter(None, POWERS), "log time"]))

    @property
    def _axis(self) -> Axis:
        raise NotImplementedError

    @property
    def _starts(self) -> tuple[float, ...]:
        raise NotImplementedError

    def _value(self, coordinate: Array, series: Series) -> Array:
        raise NotImplementedError

    def _coordinate(self, value: Array, series: Series) -> Array:
        raise NotImplementedError

    def _contains(self, value: Array) -> Array:
        return (value > 0) & np.isfinite(value)

    def _in_units(self, value: Array, period: Array) -> Array:
        if self.unit == "log time":
            return value + period.__array_namespace__().log(period)
        return value * period ** POWERS[self.unit] if self.unit else value


@dataclass(frozen=True)
class Positive(Domain):
    """A number above 0.

    Attributes:
        limit: ``0`` or ``math.inf``, if data without growth drive the parameter there. The
            solver finds such a limit by itself, but with this hint it does so in a few steps.
    """

    limit: float | None = None
    _words = "above 0"
    _logged = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit not in (None, 0, math.inf):
            raise ModelError(f"limit must be 0, inf or None, not {self.limit!r}.")

    @property
    def _axis(self) -> Axis:
        return LOG if self.limit is None else FROM_LIMIT

    @property
    def _starts(self) -> tuple[float, ...]:
        if self.limit is not None:
            return (1.0, 0.1, 3.0, 7.0)
        return (0.0, -1.2, 1.2, -4.0, 4.0) if self.unit else (0.0, -1.2, 1.2)

    def _value(self, coordinate: Array, series: Series) -> Array:
        if self.limit is None:
            return jnp.exp(coordinate)
        return jnp.expm1(coordinate) ** (-1 if self.limit else 1)

    def _coordinate(self, value: Array, series: Series) -> Array:
        return np.log(value) if self.limit is None else np.log1p(1 / value if self.limit else value)


@dataclass(frozen=True)
class NonNegative(Domain):
    """A number that may also be 0."""

    _words = "0 or more"
    _axis = FROM_LIMIT
    _starts = (1.0, 0.0, 3.0, 6.0, 10.0)

    def _value(self, coordinate: Array, series: Series) -> Array:
        return jnp.expm1(coordinate)

    def _coordinate(self, value: Array, series: Series) -> Array:
        return np.log1p(value)

    def _contains(self, value: Array) -> Array:
        return (value >= 0) & np.isfinite(value)


@dataclass(frozen=True)
class Real(Domain):
    """Any number."""

    _words = "finite"
    _axis = LINE
    _starts = (0.0, -2.0, 0.5, 2.0)

    def _value(self, coordinate: Array, series: Series) -> Array:
        return coordinate

    def _coordinate(self, value: Array, series: Series) -> Array:
        return value

    def _contains(self, value: Array) -> Array:
        return np.isfinite(value)


@dataclass(frozen=True)
class Fraction(Domain):
    """A number above 0 and at most 1."""

    _words = "above 0 and at most 1"
    _logged = True
    _most = 1.0
    _axis = Axis(0.0, 300.0, ("bound", "wall"))
    _starts = (0.0, 0.1, 0.7, 2.5)

    def _value(self, coordinate: Array, series: Series) -> Array:
        return jnp.exp(-coordinate)

    def _coordinate(self, value: Array, series: Series) -> Array:
        return -np.log(value)

    def _contains(self, value: Array) -> Array:
        return (value > 0) & (value <= 1)


@dataclass(frozen=True)
class Faults(Domain):
    """A total of faults: a real number from the failures seen up to infinity.

    The coordinate is the log of the factor by which the faults have been thinned, over its
    largest value. So 0 is infinity, and 1 is "all found".
    """

    _words = "at least the number of failures seen"
    _axis = Axis(0.0, 1.0, ("limit", "bound"))
    _starts = (0.3, 0.0, 0.1, 0.6, 0.85, 1.0)

    def _value(self, coordinate: Array, series: Series) -> Array:
        found, most = series.failures, jnp.log1p(series.failures)
        left = -(found + 1) * jnp.expm1((coordinate - 1) * most) / jnp.expm1(coordinate * most)
        return found + left

    def _coordinate(self, value: Array, series: Series) -> Array:
        found = series.failures
        thinned = np.log1p(found / (value - found + 1)) / np.log1p(found)
        return np.where(value >= found, thinned, np.nan)


@dataclass(frozen=True)
class MeanFaults(Positive):
    """An NHPP's expected total of faults, measured against the failures seen."""

    def _value(self, coordinate: Array, series: Series) -> Array:
        return series.failures * jnp.exp(coordinate)

    def _coordinate(self, value: Array, series: Series) -> Array:
        return np.log(value / series.failures)
