"""The front door: fit whatever a name or an object stands for."""

import os
from collections.abc import Mapping
from typing import Any

from jaxrel.data._batch import as_batch, as_history
from jaxrel.inference._estimation import estimate_batch, recipe_for
from jaxrel.inference._fit import Fit
from jaxrel.models._registry import find_model


def fit(model, data, **k):
    b = as_history(data)._batch()
    return Fit(estimate_batch(recipe_for(find_model(model), 1, **k), b), True)


def fit_many(model, data, **k):
    b = as_batch(data)
    return Fit(estimate_batch(recipe_for(find_model(model), len(b), **k), b))
