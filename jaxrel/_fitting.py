"""The front door: fit whatever a name or an object stands for."""

import os
from collections.abc import Mapping
from typing import Any

from jaxrel._errors import JaxrelError
from jaxrel.data._batch import as_batch, as_history
from jaxrel.data._histories import History
from jaxrel.evaluation._predictors import Estimator, resolve, resolve_model
from jaxrel.inference import _storage
from jaxrel.inference._fit import Fit
from jaxrel.models._model import Model
from jaxrel.objectives._objective import Objective


def fit(
    model: Any,
    data: History,
    *,
    objective: Objective | None = None,
    solver: Any = None,
    fixed: Mapping[str, Any] | None = None,
) -> Any:
    """Fit a model to one failure history, and return a `Fit`.

    A regression, ``"local-rate"`` and ``"ensemble"`` return fits of their own, which share
    ``next_gap()`` with it.

    Args:
        model: A name (see ``jaxrel models``), a model or a predictor.
        data: `FailureTimes`, `FailureCounts` or `MixedFailures`.
        objective: `Likelihood` by default; or `LeastSquares` or `ModifiedScore`.
        solver: ``"newton"`` by default; or ``"l-bfgs-b"``, ``"levenberg-marquardt"``, an optax
            optimiser, or `OneStep`.
        fixed: Parameters to hold at given values.
    """
    predictor = resolve(model, objective=objective, solver=solver, fixed=fixed)
    return predictor._fit(as_history(data)._batch(), single=True)


def fit_many(
    model: Any,
    data: Any,
    *,
    objective: Objective | None = None,
    solver: Any = None,
    fixed: Mapping[str, Any] | None = None,
    cluster: Any = None,
) -> Any:
    """Fit a model to each of many histories, and return one `Fit` with a leading axis.

    A series that cannot be fitted gets a status, and the rest go on. The options are `fit`'s.

    Args:
        model: As for `fit`.
        data: A `Batch`, a sequence of histories, or a mapping from labels to histories.
        objective: As for `fit`.
        solver: As for `fit`.
        fixed: One value for all the series, or one for each.
        cluster: A Dask client, or a scheduler's address, to spread the series over.
    """
    predictor = resolve(model, objective=objective, solver=solver, fixed=fixed)
    if isinstance(predictor, Estimator):
        return predictor._fit(as_batch(data), cluster=cluster)
    if cluster is not None:
        raise JaxrelError(f"{predictor.name} does not run on a cluster; models do.")
    return predictor._fit(as_batch(data))


def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote.

    Args:
        path: The JSON file.
        model: Needed only if it is your own, as a saved fit holds no code.
    """
    return _storage.load(path, model, lambda model, batch: resolve_model(model)._bound_to(batch))
