"""Shared type names."""

from typing import Any, TypeAlias

# A NumPy array, a JAX array, a tracer or a plain number: the formulas take them all alike.
Array: TypeAlias = Any
Params: TypeAlias = dict[str, Array]
