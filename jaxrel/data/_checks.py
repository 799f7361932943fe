"""What makes a column of numbers a failure history."""

import sys
from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np

from jaxrel._errors import DataError, JaxrelError

Check = Callable[[str, object], np.ndarray]


class BadValue(DataError):
    """One wrong value. Readers catch it to name the file's row in place of the position."""

    def __init__(self, name: str, position: int, fault: str) -> None:
        super().__init__(f"{name}[{position}] {fault}.")
        self.name, self.position, self.fault = name, position, fault

    def __reduce__(self) -> tuple[object, ...]:
        return BadValue, (self.name, self.position, self.fault)


def traced(*values: object) -> bool:
    """Whether JAX is tracing any of these, so that there is no number to check."""
    jax = sys.modules.get("jax")  # nothing can be traced before JAX is loaded
    if jax is None:
        return False
    try:
        return any(isinstance(value, jax.core.Tracer) for value in values)
    except AttributeError:  # JAX has moved the class
        return any(cls.__name__ == "Tracer" for value in values for cls in type(value).__mro__)


def refuse_traced(*values: object) -> None:
    if traced(*values):
        raise JaxrelError(
            "This runs on the host, and cannot be put under jax.jit, vmap or grad. A fit compiles its own "
            "kernels, and fit_many maps over series. Inside a JAX transformation, use jaxrel.estimate or "
            "jaxrel.loglik."
        )


def refuse(name: str, values: np.ndarray, bad: np.ndarray, fault: str) -> None:
    if bad.any():
        position = int(np.argmax(bad))
        raise BadValue(name, position, f"is {values[position]:.12g}, {fault}")


def column(name: str, values: Any, signed: bool = False, may_be_empty: bool = False) -> np.ndarray:
    """A private, read-only float64 copy of a list, array or series of finite numbers."""
    if traced(values):
        return values
    try:
        raw = np.asarray(values)
    except ValueError:
        raise DataError(f"{name} must be one flat sequence of numbers.") from None
    if raw.ndim != 1:
        raise DataError(f"{name} must be one flat sequence of numbers, not of shape {raw.shape}.")
    if raw.size == 0 and not may_be_empty:
        raise DataError(f"{name} is empty: there are no data.")
    if raw.dtype.kind in "mMc":
        raise DataError(f"{name} must be real numbers, not {raw.dtype}. jaxrel.read takes dates.")
    if raw.dtype.kind in "OUS":
        for position, value in enumerate(raw.tolist()):
            try:
                float(value)
            except (TypeError, ValueError):
                raise BadValue(name, position, f"is {value!r}, which is not a number") from None
    array = np.array(raw, dtype=np.float64)
    if np.ma.is_masked(values):
        array[np.ma.getmaskarray(values)] = np.nan
    refuse(name, array, ~np.isfinite(array), "but must be a finite number")
    if not signed:
        refuse(name, array, array < 0, "but cannot be negative")
    array.flags.writeable = False
    return array


def ordered(
    name: str, values: object, strictly: bool = False, may_be_empty: bool = False
) -> np.ndarray:
    array = column(name, values, may_be_empty=may_be_empty)
    if not traced(array):
        steps = np.diff(array, prepend=0.0)
        refuse(name, array, steps < 0, "less than the one before: the values must be in order")
        if strictly:
            refuse(name, array, steps == 0, "which leaves its interval no length")
    return array


def whole(name: str, values: object) -> np.ndarray:
    array = column(name, values)
    if not traced(array):
        refuse(name, array, array != np.round(array), "but a count must be a whole number")
    return array


def same_length(**columns: Sized) -> None:
    if len({len(values) for values in columns.values()}) > 1:
        sizes = " and ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise DataError(f"The lengths differ: {sizes}.")


def end_of_testing(end: float | None, last: float) -> float:
    if traced(end, last):
        return last if end is None else end
    try:
        end = float(last if end is None else end)
    except (TypeError, ValueError):
        raise DataError(f"end is {end!r}, which is not a number.") from None
    if not np.isfinite(end):
        raise DataError(f"end is {end}, but must be a finite number.")
    if end < 0:
        raise DataError(f"end is {end:.12g}, but cannot be negative.")
    # A total that was added up in another order can fall short by a rounding error.
    if end < last * (1 - 1e-12):
        raise DataError(f"end is {end:.12g}, before the last failure at {last:.12g}.")
    return max(end, float(last))


def named_columns(what: str, table: Any) -> dict[str, np.ndarray]:
    """Check a mapping, or a pandas or polars frame, of numeric columns."""
    names = table if isinstance(table, Mapping) else getattr(table, "columns", None)
    if names is None or len(names) == 0:
        raise DataError(f"{what} must be a mapping or a frame with at least one named column.")
    return {str(name): column(str(name), table[name], signed=True) for name in names}
