"""Check a request to fit, and plan it: which series are admitted, what is fixed, and how to search.

A fixed parameter becomes a *pin*: its coordinate, which the search may not move. Pins are (coordinate,
series), with NaN where a coordinate is free.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError, check_choice
from jaxrel.data._checks import refuse_traced
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import LATE_START
from jaxrel.data._padding import padded
from jaxrel.data._series import Series
from jaxrel.estimation._estimates import Recipe
from jaxrel.estimation._local_search import local_search_for
from jaxrel.estimation._multistart import newton
from jaxrel.estimation._search import Search
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._objective import Objective

Start = Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]]
_BY_DEFAULT = Likelihood()
_THOROUGH = 8  # times the usual number of starts


def recipe_for(
    model: ModelSpec, size: int, objective: Objective | None = None, solver: object = None,
    fixed: Mapping[str, ArrayLike] | None = None, start: Start | None = None, search: str | None = None,
) -> Recipe:  # fmt: skip
    """Check a request to fit ``size`` series."""
    if objective is not None and not isinstance(objective, Objective):
        raise JaxrelError(
            f"An objective is Likelihood(), LeastSquares() or ModifiedScore(), not {objective!r}."
        )
    if isinstance(model.objective, Objective):
        if objective not in (None, model.objective):
            raise JaxrelError(
                f"{model.name} is fitted by {'its ' * model.has_likelihood}{model.objective._name} alone."
            )
        objective = model.objective
    held = model.checked(fixed, complete=False) if fixed else {}
    for name, value in held.items():
        refuse_traced(value)
        if value.shape not in ((), (size,)):
            raise JaxrelError(f"Fix {name} at one value, or at one for each of the {size} series.")
    check_choice("search", search or "usual", ("usual", "thorough"))
    starts = None if start is None else _start_table(model, start, size)
    recipe = Recipe(
        model, objective or _BY_DEFAULT, held, solver, None, starts, search == "thorough"
    )
    if recipe.one_step and (starts is not None or recipe.thorough):
        raise JaxrelError(
            "OneStep has its own start, and does not search; drop start= and search=."
        )
    if recipe.one_step and (held or not recipe.objective._is_likelihood):
        raise JaxrelError(
            "OneStep improves every parameter on the likelihood; drop fixed= and objective=."
        )
    return recipe


def _start_table(model: ModelSpec, start: Start, size: int) -> np.ndarray | None:
    starts = list(start) if isinstance(start, Sequence) else [start]
    table = np.full((len(model.layout), len(starts), size), np.nan)
    for place, given in enumerate(starts):
        for name, value in model.checked(given, complete=False).items():
            refuse_traced(value)
            if value.shape not in ((), (size,)):
                raise JaxrelError(
                    f"Start {name} at one value, or at one for each of the {size} series."
                )
            table[model.layout.row(name), place] = value
    return table if starts else None


def search_for(recipe: Recipe) -> Search:
    local = local_search_for(None if recipe.one_step else recipe.solver, recipe.objective)
    if recipe.thorough and local is not newton:
        raise JaxrelError('search="thorough" takes Newton steps; drop solver=.')
    model = recipe.working_model
    # A spread of starts cannot fill the many dimensions of an array.
    is_wide = (
        local is newton and model.is_plain_formula and not (recipe.scans or model.layout.has_arrays)
    )
    if recipe.thorough:
        return Search(local, _THOROUGH)
    return Search(local, int(is_wide), has_pilot=is_wide and model.fineness is not None)


def admit(recipe: Recipe, batch: FlatBatch, reason: np.ndarray) -> np.ndarray:
    """The series that are valid and of a kind that the model takes. The others get their reason."""
    admitted, late = ~batch.invalid, batch.start > 0
    reason[~admitted] = batch.errors[~admitted]
    for kind in np.unique(batch.kind[admitted]):
        same = admitted & (batch.kind == kind)
        try:
            recipe.objective._check_suits(recipe.model, Kind(kind))
        except ModelError as error:
            if (same == ~batch.invalid).all():
                raise
            reason[same], admitted[same] = str(error), False
    if not (recipe.model.process.is_poisson and recipe.objective._allows_late_start):
        reason[late], admitted[late] = LATE_START, False
    return np.flatnonzero(admitted)


@np.errstate(all="ignore")
def pins_for(recipe: Recipe, batch: FlatBatch) -> np.ndarray:
    """The fixed parameters as coordinates: NaN if free, and infinity if impossible."""
    model = recipe.working_model
    pins = np.full((len(model.axes), len(batch)), np.nan)
    if not recipe.fixed:
        return pins
    series = Series(np.zeros(1), batch.size, batch.failures, batch.end)
    if batch.covariate_names:
        series = padded(batch, np.arange(len(batch)), int((batch.size + batch.ahead).max()))
    for name, value in recipe.fixed.items():
        coordinate = model.layout.scales[name].coordinate(
            model.unit_free(name, value, series), series
        )
        row = model.coordinate_of(name)
        pins[row] = np.where(np.isnan(coordinate) & ~np.isnan(value), np.inf, coordinate)
    return pins
