"""The way into the engine: from a checked request and a batch to estimates, here or on a cluster.

A fit has four stages. `_request` admits the series and plans the search; `_run` gives each chunk to
`_optima`, which searches and judges; `_confirmation` checks the result against the user's own function;
and `Estimates` holds it, in arrays that have the series last.
"""

import dataclasses
import functools

import jax
import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._status import CODES, Status
from jaxrel.compute._cluster import in_pieces
from jaxrel.data._flat import FlatBatch
from jaxrel.estimation._confirmation import confirmed, unconfirmed, with_sound_derivatives
from jaxrel.estimation._estimates import Estimates, Recipe
from jaxrel.estimation._refinement import refined
from jaxrel.estimation._request import pins_for
from jaxrel.estimation._run import run
from jaxrel.estimation._scanning import best_of_scan
from jaxrel.models._shortcuts import suited, without_shortcuts


def estimate_batch(recipe: Recipe, batch: FlatBatch, cluster: object = None) -> Estimates:
    """A NaN among the fixed values leaves that parameter free in that series.

    If a user's own function does not bear the result out, the batch is fitted again without shortcuts.
    """
    if recipe.model.is_builtin and recipe.model.fineness is None:  # the tests confirm those
        return estimate_as_given(recipe, batch, cluster)
    model = suited(recipe.model, batch)
    fit = functools.partial(estimate_as_given, cluster=cluster)
    found = refined(fit(dataclasses.replace(recipe, model=model), batch), fit)
    if not unconfirmed(found).any():
        return with_sound_derivatives(found)
    plain = dataclasses.replace(recipe, model=without_shortcuts(model))
    return with_sound_derivatives(confirmed(refined(fit(plain, batch), fit)))


def estimate_as_given(recipe: Recipe, batch: FlatBatch, cluster: object = None) -> Estimates:
    """In the coordinates of the recipe's own model, whose shortcuts are taken on trust."""
    batch = recipe.model.prepared(batch)
    if cluster is not None:
        return _on_cluster(cluster, recipe, batch)
    return best_of_scan(recipe, batch) if recipe.scans else run(recipe, batch)


def with_whole_faults(estimates: Estimates) -> Estimates:
    """The better of the two whole numbers beside each estimate of the faults."""
    size, recipe = len(estimates), estimates.recipe
    name, twice = str(recipe.model.fault_count), estimates.take(np.tile(np.arange(size), 2))
    faults = estimates.optima.params[row := recipe.model.layout.row(name)]
    fixed = twice.recipe.fixed | {name: np.concatenate([np.floor(faults), np.ceil(faults)])}
    both = estimate_as_given(Recipe(recipe.model, recipe.objective, fixed), twice.batch)
    down, up = both.optima.loss.reshape(2, size)
    best = both.take(np.arange(size) + size * (up < down))
    # The faults were held only for this search, so the result does not keep them fixed.
    recipe = dataclasses.replace(recipe, solver=None)
    code = np.maximum(
        best.optima.code, (best.optima.params[row] == best.failures) * CODES[Status.AT_BOUND]
    )
    optima = best.optima._replace(code=np.where(estimates.ok, code, estimates.optima.code))
    return dataclasses.replace(
        best, recipe=recipe, optima=optima, pins=pins_for(recipe, best.batch)
    )


def _on_cluster(cluster: object, recipe: Recipe, batch: FlatBatch) -> Estimates:
    if recipe.one_step or isinstance(
        getattr(recipe.objective, "weights", None), np.ndarray | tuple
    ):
        raise JaxrelError(
            "OneStep and arrays of weights belong to one batch; fit those without a cluster."
        )
    parts = in_pieces(cluster, estimate_as_given, batch, lambda rows: (recipe.take(rows),))
    arrays = [(part.optima, part.pins, part.loglik, part.test) for part in parts]
    joined = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), *arrays)
    if tables := [part.batch.weights for part in parts if part.batch.weights is not None]:
        widened = [np.pad(w, [(0, 0), (0, batch.size.max() - w.shape[1])]) for w in tables]
        batch = batch.with_weights(np.concatenate(widened))
    return Estimates(recipe, batch, *joined)
