"""Between a model's named parameters, which may be arrays, and the flat rows of the engine.

Each number in a parameter is an *entry*, and has one row. A scalar's entry has the parameter's name,
and an array's are called ``theta[0]`` or ``weights[1,2]``. Only a model's function and the results see
the shapes.
"""

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, unknown
from jaxrel._typing import Array, Params
from jaxrel.data._checks import traced
from jaxrel.models._domains import Domain, scale_of, shape_of


class Layout:
    """The arrays among its attributes have one value for each entry."""

    def __init__(self, domains: Mapping[str, Domain]) -> None:
        self.shapes = {name: shape_of(domain) for name, domain in domains.items()}
        # The parameter that each entry belongs to.
        self.owners = {
            entry: name for name, shape in self.shapes.items() for entry in _entries(name, shape)
        }
        self.entries = list(self.owners)
        self.domains = {entry: domains[name] for entry, name in self.owners.items()}
        self.scales = {entry: scale_of(domain) for entry, domain in self.domains.items()}
        self.has_arrays = any(self.shapes.values())
        scales = self.scales.values()
        self.least = np.array([scale.least for scale in scales])
        self.most = np.array([scale.most for scale in scales])
        self.is_logged = np.array([scale.logged for scale in scales], dtype=bool)
        self.is_total = np.array([scale.is_total for scale in scales], dtype=bool)
        self.may_be_zero = np.array([scale.may_be_zero for scale in scales], dtype=bool)

    def __len__(self) -> int:
        return len(self.entries)

    def row(self, entry: str) -> int:
        return self.entries.index(entry)

    def entries_of(self, name: str) -> list[str]:
        """Those of a parameter; or just the one, if ``name`` is an entry's."""
        return _entries(name, self.shapes.get(name, ()))

    def flat(self, params: Mapping[str, Array]) -> Array:
        """One series' parameters as a vector, inside JAX."""
        return jnp.concatenate([jnp.ravel(params[name]) for name in self.shapes])

    def named(self, rows: Array) -> Params:
        """From (entry, ...) to each parameter's (..., *shape), on the host or inside JAX."""
        params, first = {}, 0
        for name, shape in self.shapes.items():
            last = first + math.prod(shape)
            if shape:
                entry_last = rows[first:last].transpose(*range(1, rows.ndim), 0)
                params[name] = entry_last.reshape(*rows.shape[1:], *shape)
            else:
                params[name] = rows[first]
            first = last
        return params

    def by_entry(self, params: Mapping[str, ArrayLike], model: str) -> dict[str, np.ndarray]:
        """A user's values, in the order of the rows. An array's own axes come after any of a batch."""
        if not isinstance(params, Mapping):
            raise JaxrelError(f"Give parameters by name, as a mapping of {', '.join(self.shapes)}.")
        found = {}
        for name, given in params.items():
            if name not in self.shapes and name not in self.owners:
                raise JaxrelError(unknown(f"{model} parameter", name, self.shapes))
            value, shape = _numbers(name, given), self.shapes.get(name, ())
            if shape and value.ndim and value.shape[-len(shape) :] != shape:
                raise JaxrelError(f"{name} has the shape {shape}, but is given {value.shape}.")
            for entry, index in zip(_entries(name, shape), np.ndindex(shape), strict=True):
                found[entry] = value[(..., *index)] if shape and value.ndim else value
        return {entry: found[entry] for entry in self.entries if entry in found}


def _entries(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        return given if traced(given) else np.asarray(given, dtype=float)  # type: ignore[return-value]
    except (TypeError, ValueError):
        raise JaxrelError(f"{name} is {given!r}, which is not a number.") from None
