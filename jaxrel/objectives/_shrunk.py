"""The objective of one series in a pooled fit: its likelihood, and what the other series say of it."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Params
from jaxrel.data._series import Series
from jaxrel.models._layout import Layout
from jaxrel.models._model import ModelSpec
from jaxrel.models._process import Process
from jaxrel.objectives._objective import Objective
from jaxrel.objectives._observations import observing


@dataclass(frozen=True)
class Shrunk(Objective):
    """A normal prior on the `linked` parameters. ``series.prior`` is a point, the slope there, and the precision."""

    _name = "partial pooling"
    _allows_late_start = True
    _has_profile = True

    def _least_data(self, free: np.ndarray) -> np.ndarray:
        return 0 * free

    def _loss(self, process: Process) -> Array:
        layout = process.model.layout
        point, slope, *precision = jnp.reshape(process.series.prior, (-1, len(layout)))
        is_pooled = jnp.diagonal(jnp.stack(precision)) > 0
        params = jnp.where(is_pooled, layout.flat(process.params()), 0.5)
        away = jnp.where(is_pooled, linked(layout, params) - point, 0.0)
        prior = away @ (slope + jnp.stack(precision) @ away / 2)
        return prior - observing(process).loglik(process.during_test())


def link_of(layout: Layout, entry: str) -> str:
    """The name of the function that takes this parameter onto the whole line, or "" if it is there already."""
    scale = layout.scales[entry]
    return "" if scale.least < 0 else "logit" if scale.most == 1 else "log"


def linked(layout: Layout, params: Array) -> Array:
    """``params`` is (entry, ...)."""
    xp = params.__array_namespace__()
    links = {"": lambda x: x, "log": xp.log, "logit": lambda x: xp.log(x) - xp.log1p(-x)}
    return xp.stack(
        [
            links[link_of(layout, entry)](row)
            for entry, row in zip(layout.entries, params, strict=True)
        ]
    )


def in_links(model: ModelSpec) -> ModelSpec:
    """The same model, with its linked parameters as coordinates."""
    layout, natural = model.layout, model.natural
    inverses = {"": lambda x: x, "log": jnp.exp, "logit": jax.nn.sigmoid}

    def to_params(point: Array, series: Series) -> Params:
        values = [
            inverses[link_of(layout, entry)](x)
            for entry, x in zip(layout.entries, point, strict=True)
        ]
        return layout.named(jnp.stack(values))

    return natural.variant("linked", custom_chart=replace(natural.chart, to_params=to_params))
