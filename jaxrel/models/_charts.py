"""Coordinates for a whole model: a box, and a map from it to the parameters."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxrel._pickles import old_names
from jaxrel._typing import Array, Params
from jaxrel.data._series import Series
from jaxrel.models._domains import Axis, Domain, scale_of
from jaxrel.models._layout import Layout

_MOST_STARTS = 48
_NOISE = np.array([[0.0], [0.1], [0.3], [1.0]])  # about the usual start, for a model with arrays


@dataclass(frozen=True)
class Chart:
    """A box, a map from it to parameters (with time in test periods), and where to start."""

    axes: tuple[Axis, ...]
    to_params: Callable[[Array, Series], Params]
    starts: Sequence[Sequence[float]]
    rugged: bool = False  # whether local maxima are so common that every start is worth following

    @classmethod
    def of(cls, domains: Mapping[str, Domain]) -> "Chart":
        """One coordinate for each entry of each parameter."""
        layout = Layout(domains)
        scales = {name: scale_of(domain) for name, domain in domains.items()}

        def to_params(point: Array, series: Series) -> Params:
            return {name: scales[name].value(x, series) for name, x in layout.named(point).items()}

        choices = [scale.starts for scale in layout.scales.values()]
        random = np.random.default_rng(0)
        if layout.has_arrays:  # the noise tells apart entries that play one part, as in a network
            noise = random.standard_normal((len(_NOISE), len(layout))) * _NOISE
            starts = list(map(tuple, [options[0] for options in choices] + noise))
        elif np.prod([float(len(options)) for options in choices]) <= _MOST_STARTS:
            starts = list(itertools.product(*choices))
        else:
            drawn = [[options[0], *random.choice(options, _MOST_STARTS - 1)] for options in choices]
            starts = list(zip(*drawn, strict=True))
        return cls(tuple(scale.axis for scale in layout.scales.values()), to_params, starts)

    def followed_by(self, other: "Chart") -> "Chart":
        """The two charts' coordinates side by side, from every pair of their starts."""
        size = len(self.axes)

        def to_params(point: Array, series: Series) -> Params:
            return self.to_params(point[:size], series) | other.to_params(point[size:], series)

        starts = [(*own, *more) for more in other.starts for own in self.starts]
        return Chart((*self.axes, *other.axes), to_params, starts, self.rugged or other.rugged)


globals()["__getattr__"] = old_names(__name__)
