"""An objective: the options that a user gives, and the loss that the engine minimises.

The engine's side has private names, since the subclasses are public. `Problem` calls most of it.
"""

from typing import ClassVar

import numpy as np

from jaxrel._typing import Array
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import Process


class Objective:
    """A way to fit. Its loss is a function of a process, on the scale of a log-likelihood."""

    _name: ClassVar[str]
    # Whether local optima are so common that every start is worth following.
    _rugged: ClassVar[bool] = False
    # Whether it takes from an exchangeable process only sums over the failures.
    _sums_failures: ClassVar[bool] = False
    # Whether it holds for a Poisson process that was observed only from some age on.
    _allows_late_start: ClassVar[bool] = False

    @property
    def _is_likelihood(self) -> bool:
        """Whether the loss is minus the log-likelihood."""
        return False

    def _cache_key(self, model: ModelSpec) -> str:
        """Equal for two objectives only if their losses compute the same."""
        return repr(self)

    def _check_suits(self, model: ModelSpec, kind: Kind) -> None:
        model.require(kind)

    def _loss(self, process: Process) -> Array:
        raise NotImplementedError

    def _concentrates(self, model: ModelSpec, kind: Kind) -> bool:
        """Whether the best multiplier has a closed form."""
        return False

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        """The loss at the best multiplier, and the log of the factor that gives it."""
        raise NotImplementedError

    def _row_weights(self, batch: FlatBatch) -> np.ndarray | None:
        """A row of weights for each series to carry, or None."""
        return None

    def _cost(self, sizes: np.ndarray) -> float:
        """Of one observation in series of these sizes, relative to maximum likelihood."""
        return 1.0
