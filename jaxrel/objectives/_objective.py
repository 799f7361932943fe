"""What the engine needs of an objective."""

from typing import ClassVar

from jaxrel._typing import Array
from jaxrel.data._batch import Batch
from jaxrel.data._histories import Kind
from jaxrel.models._model import Model
from jaxrel.models._process import Process


class Objective:
    """A loss to minimise, on the scale of a log-likelihood."""

    _name: ClassVar[str]
    # Whether local optima are so common that every start is worth following.
    _rugged: ClassVar[bool] = False
    # Whether it takes from an exchangeable process only sums over the failures.
    _sums_failures: ClassVar[bool] = False

    @property
    def _is_likelihood(self) -> bool:
        """Whether the loss is minus the log-likelihood, so that AIC and profile intervals hold."""
        return False

    def _require(self, model: Model, kind: Kind) -> None:
        model._require(kind)

    def _loss(self, process: Process) -> Array:
        raise NotImplementedError

    def _concentrates(self, model: Model, kind: Kind) -> bool:
        """Whether the best multiplier has a closed form."""
        return False

    def _concentrated(self, process: Process) -> tuple[Array, Array]:
        """The loss at the best multiplier, and the log of the factor that gives it."""
        raise NotImplementedError

    def _weights(self, batch: Batch) -> Array:
        """A row of weights for each series to carry, or None."""
        return None

    def _cost(self, sizes: Array) -> float:
        """Of one observation in series of these sizes, relative to maximum likelihood."""
        return 1.0

    @property
    def _core(self) -> "Objective":
        """The part that is compiled, without the options that act on the host."""
        return self
