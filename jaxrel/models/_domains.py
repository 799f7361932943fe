"""Where a parameter lives, and the coordinate in which the solver moves it.

Coordinates are free of units: time is measured in test periods. One set of starts then serves
seconds and years alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, cast

import numpy as np

from jaxrel._errors import ModelError, check_whole, unknown
from jaxrel._legacy._states import OldDomain
from jaxrel._tolerances import MARGIN
from jaxrel._typing import Array, Scalar, namespace
from jaxrel.data._series import Series

POWERS = {None: 0, "time": 1, "1/time": -1, "time^2": 2, "1/time^2": -2}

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


def _is_positive(value: np.ndarray) -> np.ndarray:
    return (value > 0) & np.isfinite(value)


@dataclass(frozen=True)
class Scale:
    """How the engine handles a domain. Its values are unit-free: time is in test periods."""

    words: str
    axis: Axis
    starts: tuple[float, ...]
    value: Callable[[Array, Series], Array]  # at a coordinate, on the host or in JAX
    coordinate: Callable[[np.ndarray, Series], np.ndarray]  # its inverse, on the host
    contains: Callable[[np.ndarray], np.ndarray] = _is_positive
    logged: bool = False  # 0 is outside, and values span many orders of magnitude
    least: float = 0.0
    most: float = math.inf
    may_be_zero: bool = False  # and is so where its coordinate is 0
    is_total: bool = False  # of faults, which is infinite for data without growth


@dataclass(frozen=True)
class Domain(OldDomain):
    """What all parameter domains share.

    Attributes:
        unit: ``"time"``, ``"1/time"``, their squares, ``"log time"``, or None for a pure number.
        size: Makes the parameter an array of this length, or of this shape.
    """

    unit: str | None = None
    size: int | tuple[int, ...] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for length in shape_of(self):
            check_whole("size", length)
        if self.unit not in (*POWERS, "log time"):
            raise ModelError(unknown("unit", self.unit, [*filter(None, POWERS), "log time"]))

    def _scale(self) -> Scale:
        raise NotImplementedError


def scale_of(domain: Domain) -> Scale:
    return domain._scale()  # noqa: SLF001


def shape_of(domain: Domain) -> tuple[int, ...]:
    if domain.size is None:
        return ()
    return tuple(domain.size) if isinstance(domain.size, tuple | list) else (domain.size,)


def in_units(domain: Domain, value: Scalar, period: Array) -> Array:
    """From a unit-free value to the parameter, for a test of length ``period``."""
    if domain.unit == "log time":
        return value + namespace(period).log(period)
    return value * period ** POWERS[domain.unit] if domain.unit else cast(Array, value)


def without_units(domain: Domain, value: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The inverse of `in_units`, on the host."""
    if domain.unit == "log time":
        return value - np.log(period)
    return np.asarray(value / in_units(domain, 1.0, period))


@dataclass(frozen=True)
class Positive(Domain):
    """A number above 0.

    Attributes:
        limit: ``0`` or ``math.inf``, if data without growth drive the parameter there. The
            solver finds such a limit by itself, but with this hint it does so in a few steps.
    """

    limit: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit not in (None, 0, math.inf):
            raise ModelError(f"limit must be 0, inf or None, not {self.limit!r}.")

    def _scale(self) -> Scale:
        if self.limit is None:
            starts = (0.0, -1.2, 1.2, -4.0, 4.0) if self.unit else (0.0, -1.2, 1.2)
            return Scale(
                "above 0", LOG, starts, lambda x, _: namespace(x).exp(x), lambda v, _: np.log(v),
                logged=True,
            )  # fmt: skip
        power = -1 if self.limit else 1
        return Scale(
            "above 0",
            FROM_LIMIT,
            (1.0, 0.1, 3.0, 7.0),
            lambda x, _: namespace(x).expm1(x) ** power,
            lambda value, _: np.log1p(value**power),
            logged=True,
        )


@dataclass(frozen=True)
class NonNegative(Domain):
    """A number that may also be 0."""

    def _scale(self) -> Scale:
        return Scale(
            "0 or more",
            FROM_LIMIT,
            (1.0, 0.0, 3.0, 6.0, 10.0),
            lambda x, _: namespace(x).expm1(x),
            lambda value, _: np.log1p(value),
            lambda value: (value >= 0) & np.isfinite(value),
            may_be_zero=True,
        )


@dataclass(frozen=True)
class Real(Domain):
    """Any number."""

    def _scale(self) -> Scale:
        starts = (0.0, -2.0, 0.5, 2.0)
        return Scale(
            "finite", LINE, starts, lambda x, _: x, lambda v, _: v, np.isfinite, least=-math.inf
        )


@dataclass(frozen=True)
class Fraction(Domain):
    """A number above 0 and at most 1."""

    def _scale(self) -> Scale:
        return Scale(
            "above 0 and at most 1",
            Axis(0.0, 300.0, ("bound", "wall")),
            (0.0, 0.1, 0.7, 2.5),
            lambda x, _: namespace(x).exp(-x),
            lambda value, _: -np.log(value),
            lambda value: (value > 0) & (value <= 1),
            logged=True,
            most=1.0,
        )


@dataclass(frozen=True)
class Faults(Domain):
    """A total of faults: a real number from the failures seen up to infinity."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            raise ModelError("Faults() is one number, and takes no size.")

    def _scale(self) -> Scale:
        # The coordinate is the log of the factor by which testing has thinned the faults, over
        # its largest value. So 0 is infinitely many faults, and 1 is "all found".
        def value(x: Array, series: Series) -> Array:
            xp, found = namespace(x), series.failures
            most = xp.log1p(found)
            return found - (found + 1) * xp.expm1((x - 1) * most) / xp.expm1(x * most)

        def coordinate(value: np.ndarray, series: Series) -> np.ndarray:
            found = series.failures
            thinned = np.log1p(found / (value - found + 1)) / np.log1p(found)
            return np.where(value >= found, thinned, np.nan)

        axis, starts = Axis(0.0, 1.0, ("limit", "bound")), (0.3, 0.0, 0.1, 0.6, 0.85, 1.0)
        return Scale(
            "at least the number of failures seen", axis, starts, value, coordinate, is_total=True
        )


@dataclass(frozen=True)
class MeanFaults(Positive):
    """An NHPP's expected total of faults, measured against the failures seen."""

    def _scale(self) -> Scale:
        return replace(
            super()._scale(),
            value=lambda x, series: series.magnitude * namespace(x).exp(x),
            coordinate=lambda value, series: np.log(value / series.magnitude),
            is_total=True,
        )
