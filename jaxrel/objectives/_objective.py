"""An objective: the options that a user gives, and the loss that the engine minimises.

The engine's side has private names, since the subclasses are public. `Problem` calls most of it.
"""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.graphs._tools import fingerprint
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import Process


class Objective:
    """A way to fit. Its loss is a function of a process, on the scale of a log-likelihood."""

    _name: ClassVar[str]
    # Whether local optima are so common that every start is worth following.
    _rugged: ClassVar[bool] = False

    @property
    def _sums_failures(self) -> bool:
        """Whether it takes from an exchangeable process only sums over the failures."""
        return False

    @property
    def _allows_late_start(self) -> bool:
        """Whether it holds for a Poisson process that was observed only from some age on."""
        return False

    @property
    def _is_likelihood(self) -> bool:
        """Whether the loss is minus the log-likelihood."""
        return False

    @property
    def _has_profile(self) -> bool:
        """Whether it is that, less any log prior, so that AIC and profile intervals hold."""
        return self._is_likelihood

    @property
    def _has_sandwich(self) -> bool:
        """Whether its series carry weights, and its covariance comes from `_scores`."""
        return False

    @property
    def _code(self) -> dict[str, object]:
        """The options that are a user's functions, and are part of the loss."""
        return {}

    def _least_data(self, free: np.ndarray) -> np.ndarray:
        """How many of so many free parameters the data must determine by themselves."""
        return free

    def _scores(self, process: Process) -> Array:
        """Terms whose gradients are each observation's independent share of the loss's gradient."""
        raise NotImplementedError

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


def key_of(
    what: str, function: Callable[..., object], example: np.ndarray, shape: tuple[int, ...]
) -> str:
    """A digest of what a user's function computes now. It must return an array of this shape."""

    def with_slope(values: Array) -> object:
        found = jax.jvp(lambda values: 1.0 * jnp.asarray(function(values)), (values,), (values,))
        if found[0].shape != shape:
            wanted = "one value for each residual" if shape else "one number"
            raise ModelError(
                f"{what} must return {wanted}, but returns the shape {found[0].shape}."
            )
        return found

    try:
        with double_precision():
            return fingerprint(with_slope, example)
    except ModelError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise ModelError(
            f"{what} cannot be traced by JAX. Write it with jax.numpy. {cause}"
        ) from error
