"""The one place where a name becomes a model."""

import copyreg
import functools
import re

from jaxrel._errors import ModelError, unknown
from jaxrel.catalogue import (  # their decorators fill BUILT_IN
    _effort,
    _literature,
    _repair,
    _standard,
)
from jaxrel.catalogue._built_in import ALIASES, BUILT_IN
from jaxrel.catalogue._kernel import KERNELS
from jaxrel.catalogue._phase_type import phase_type
from jaxrel.models._effort import Coefficient, EffortModel
from jaxrel.models._memory import MemoryModel
from jaxrel.models._model import Model, ModelSpec, spec_of
from jaxrel.models._overdispersion import with_dispersion
from jaxrel.models._shortcuts import validated
from jaxrel.models._wrappers import Wrapped, with_change_point

_ORDER = [module.__name__ for module in (_standard, _literature, _repair, _effort)]
MODELS = (
    dict(sorted(BUILT_IN.items(), key=lambda item: _ORDER.index(item[1].function.__module__)))
    | KERNELS
)
# These forecast, but have no parametric likelihood. `jaxrel.predictors` holds them.
PREDICTORS = (
    "least-squares", "monotone", "rank", "theil", "least-squares-log", "monotone-log", "rank-log",
    "theil-log", "local-rate", "drifting-rate", "ensemble",
)  # fmt: skip


_BY_LETTERS = {
    name.replace("-", ""): ALIASES.get(name, name) for name in (*MODELS, *ALIASES, *PREDICTORS)
}


@functools.lru_cache(maxsize=256)
def spelled(name: str) -> str:
    """A name in any case, with any separators or none, and with or without the word "model"."""
    name = re.sub(r"[\s_–—-]+", "-", name.strip().lower()).removesuffix("-model")
    return _BY_LETTERS.get(name.replace("-", ""), name)


def find_model(model: object) -> ModelSpec:
    """A built-in model by its name, or a user's model once it has passed its checks."""
    if isinstance(model, Model):
        return validated(spec_of(model))
    if not isinstance(model, str):
        raise ModelError(
            f"A model is a name, or a function under @nhpp, @markov or @model, not {model!r}."
        )
    name = spelled(model)
    if name in MODELS:
        return validated(MODELS[name])
    if wrapped := re.fullmatch(r"(.+)-change-point", name):
        return with_change_point(find_model(wrapped[1]))
    if counted := re.fullmatch(r"(.+)-overdispersed", name):
        return with_dispersion(find_model(counted[1]))
    if phases := re.fullmatch(r"phase-type-(\d+)", name):
        return spec_of(phase_type(int(phases[1])))
    if name in PREDICTORS:
        raise ModelError(
            f"{name} is a predictor and not a model: it has no likelihood of its own. "
            "fit, backtest and compare take it."
        )
    raise ModelError(unknown("model", model, [*MODELS, *ALIASES, *PREDICTORS]))


def find_parametric(model: object, purpose: str) -> ModelSpec:
    """The same, refusing a model that is built from the failures seen and fitted in its own way."""
    found = find_model(model)
    if not found.has_likelihood:
        raise ModelError(
            f"{found.name} returns a loss and not a likelihood, so it cannot be {purpose}."
        )
    if found.objective is not None:
        raise ModelError(
            f"{found.name} smooths the failures seen and is fitted by leave-one-out, so it cannot "
            f"be {purpose}. Use fit."
        )
    return found


def find_estimable(model: object, purpose: str) -> ModelSpec:
    """The same, but a user's own loss will do."""
    found = find_model(model)
    return find_parametric(model, purpose) if found.has_likelihood else found


def _built_in(name: str, covariates: tuple[str, ...]) -> ModelSpec:
    return find_model(name).with_covariates(covariates) if covariates else find_model(name)


def _pickled(model: ModelSpec) -> tuple:
    """A built-in model is stored as its name, and holds no code."""
    if not model.is_builtin:
        return model.__reduce__()
    covariates = tuple(name for name, d in model.domains.items() if isinstance(d, Coefficient))
    return _built_in, (model.name, covariates)


for _cls in (ModelSpec, EffortModel, MemoryModel, Wrapped):
    copyreg.pickle(_cls, _pickled)
