"""The coordinates in which a typed formula's fit was saved.

They are stored with the fit, so that it opens even if another version would find other units.
"""

import dataclasses
import json

from jaxrel.models._dimensions import Dimension
from jaxrel.models._domains import POWERS, Positive, Real
from jaxrel.models._model import ModelSpec


def described(model: ModelSpec) -> dict:
    """Plain values. Units that the domains declare need no entry in ``dimensions``."""
    inner = model.formula
    return {
        "multiplier": inner.multiplier,
        "typed": inner.is_plain_formula,
        "units": {name: domain.unit for name, domain in inner.domains.items()},
        "dimensions": {name: dataclasses.asdict(d) for name, d in inner.dimensions.items()},
        **({"fineness": inner.fineness} if inner.fineness else {}),
    }


def in_chart(model: ModelSpec, chart: dict | None) -> ModelSpec:
    """The model in a saved chart. Format version 1 stored none, and its own is worked out again."""
    if model.formula is not model:
        return model.with_formula(in_chart(model.formula, chart))
    if not model.declared:
        return model
    chart = chart or _of_version_1(model)
    model = model.with_fineness(chart.get("fineness", 1))
    dimensions = {
        name: Dimension(**d | {"per": tuple(map(tuple, d["per"]))})
        for name, d in chart["dimensions"].items()
    }
    domains = {
        name: dataclasses.replace(d, unit=chart["units"][name]) for name, d in model.domains.items()
    }
    changes = {
        "multiplier": chart["multiplier"],
        "is_plain_formula": chart["typed"],
        "domains": domains,
        "dimensions": dimensions,
    }
    if all(getattr(model, name) == value for name, value in changes.items()):
        return model
    saved = model.variant(json.dumps(chart, sort_keys=True), **changes)
    vars(saved)["public"] = model.public
    return saved


def _of_version_1(model: ModelSpec) -> dict:
    """That version tried four units on the last four `Positive` or `Real` parameters that had none.

    It kept them only if they made the whole formula free of units.
    """
    declared = {name: domain.unit for name, domain in model.domains.items()}
    tried = [
        name for name, d in model.domains.items() if type(d) in (Positive, Real) and not d.unit
    ][-4:]
    needed = {
        name: d for name, d in model.dimensions.items() if (d.time or d.per) and not declared[name]
    }
    found = model.has_units and all(
        name in tried and d.kind == "power" and POWERS.get(d.unit) in (-1, 1, -2)
        for name, d in needed.items()
    )
    units = declared | ({name: d.unit for name, d in needed.items()} if found else {})
    return {
        "multiplier": (model.declared or (None,))[0],
        "typed": False,
        "units": units,
        "dimensions": {},
    }
