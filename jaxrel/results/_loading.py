"""`load`, which reads back whatever was saved."""

import os
from typing import cast

from jaxrel.models._model import Model
from jaxrel.objectives._objective import Objective
from jaxrel.results import _storage as storage
from jaxrel.results._fit import Fit
from jaxrel.results._pooled import restored_joint


def load(
    path: str | os.PathLike[str], model: Model | None = None, objective: Objective | None = None
) -> Fit:
    """Read a fit that `Fit.save` wrote, or the `JointFit` that `JointFit.save` did.

    Args:
        path: The JSON file.
        model: Needed only if it is your own, as a saved fit holds no code.
        objective: Needed only if it has a penalty or a loss of your own.

    Examples:
        >>> fit = jr.fit("goel-okumoto", jr.datasets.load("ntds"))
        >>> fit.save("fit.json")
        >>> jr.load("fit.json").params == fit.params
        True
    """
    with storage.opened(path) as state:
        fit = Fit(storage.restored(state, model, str(path), objective), state["single"])
        return cast(Fit, restored_joint(state["joint_fit"], fit)) if "joint_fit" in state else fit
