"""How a process is observed: the likelihood of the data given the process, and how counts vary.

Fits, joint fits, posteriors, bootstraps and prediction intervals all ask the model's observation.
The usual ones are in `jaxrel.objectives._observations`. Any other is attached by `ModelSpec.observed_by`.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from jaxrel._errors import ModelError
from jaxrel._typing import Array, Scalar
from jaxrel.data._flat import Kind
from jaxrel.models._domains import Domain
from jaxrel.models._process import CountMoments, HistoryState, Process


class Observation:
    """A subclass needs only `terms` or `loglik`. Its own parameters are among ``process.params()``."""

    name: ClassVar[str]
    domains: ClassVar[Mapping[str, Domain]] = {}
    # Whether its counts must be drawn by `draw`, and not by simulating the process's failures.
    draws_counts: ClassVar[bool] = False
    is_builtin: ClassVar[bool] = False

    def takes(self, kind: Kind) -> bool:
        return True

    def terms(self, process: Process) -> Array:
        """Each row's log-likelihood given the rows before it, and 0 for padding.

        Failure times have one more row, from the last failure to the end. A count's term is without
        its −log(count!), which is added once on the host.
        """
        raise ModelError(f"The likelihood of {process.model.name} has no term for each row.")

    def loglik(self, process: Process) -> Array:
        """The sum of the terms. A subclass may have a quicker way."""
        return self.terms(process).sum()

    def concentrates(self, process: type[Process], kind: Kind) -> bool:
        """Whether the best factor on the whole hazard has a closed form, which `concentrated` gives."""
        return False

    def concentrated(self, process: Process) -> tuple[Array, Array]:
        """The log-likelihood at the best factor, and the log of that factor."""
        raise NotImplementedError

    def count(self, process: Process, since: HistoryState, wait: Array) -> CountMoments:
        """Of the failures that will be observed within ``wait``."""
        return process.count(since, wait)

    def bursts(self, process: Process) -> Scalar:
        """The share of the failures that come first, if several come at once."""
        return 1.0

    def chance_of_several(self, process: Process, k: int, within: Array) -> Array:
        return process.chance_of_several(k, within)

    def draw(
        self, means: np.ndarray, params: Mapping[str, Array], random: np.random.Generator
    ) -> np.ndarray:
        """Counts with these means, as (interval, series). Each parameter has one value a series."""
        raise NotImplementedError
