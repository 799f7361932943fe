"""Models by name."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence

from jaxrel._errors import ModelError, unknown
from jaxrel.models._charts import Chart
from jaxrel.models._model import Model

BUILT_IN: dict[str, Model] = {}
ALIASES: dict[str, str] = {}


def built_in(
    *aliases: str,
    chart: Chart | None = None,
    unimodal: bool = False,
    edges: Mapping[str, Mapping[str, float]] | None = None,
) -> Callable[[Model], Model]:
    """Enter a model in the catalogue, with what is known about searching it.

    Args:
        aliases: Other names that the literature uses.
        chart: Coordinates in which its limits are faces of a box.
        unimodal: Whether its likelihood has one maximum, so that one start is enough.
        edges: The simpler models that it contains, most special first.
    """

    def register(model: Model) -> Model:
        name = model.name.replace("_", "-")
        BUILT_IN[name] = dataclasses.replace(
            model,
            name=name,
            _token=name,
            _custom_chart=chart,
            _unimodal=unimodal,
            _edges=edges or {},
        )
        ALIASES.update(dict.fromkeys(aliases, name))
        return BUILT_IN[name]

    return register


def catalogue() -> dict[str, Model]:
    from jaxrel.models import _catalogue, _effort  # noqa: F401  (they fill BUILT_IN)

    return dict(sorted(BUILT_IN.items(), key=lambda item: isinstance(item[1], _effort.EffortModel)))


def spelled(name: str) -> str:
    name = name.strip().lower().replace("_", "-").replace(" ", "-")
    return ALIASES.get(name, name)


def find_model(model: str | Model, also: Sequence[str] = ()) -> Model:
    """A built-in model by its name, or a user's model once it has passed its checks.

    ``also`` are names known elsewhere, to suggest.
    """
    from jaxrel.models._validation import validated

    if isinstance(model, Model):
        return validated(model)
    if not isinstance(model, str):
        raise ModelError(f"A model is a name, or a function under @nhpp or @markov, not {model!r}.")
    if wrapped := re.fullmatch(r"(.+)-change-point", spelled(model)):
        from jaxrel.models._wrappers import change_point

        return change_point(wrapped[1])
    if phases := re.fullmatch(r"phase-type-(\d+)", spelled(model)):
        from jaxrel.models._phase_type import phase_type

        return phase_type(int(phases[1]))
    models = catalogue()
    if spelled(model) not in models:
        raise ModelError(unknown("model", model, [*models, *ALIASES, *also]))
    return models[spelled(model)]
