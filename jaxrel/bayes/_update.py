"""From priors and data to each series' posterior, with the reasons to doubt it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrel._errors import DataError, ModelError
from jaxrel._typing import Floats
from jaxrel.bayes._integration import (
    MOST_FOR_QUADRATURE,
    Points,
    by_nuts,
    by_quadrature,
    modes,
    unit_points,
)
from jaxrel.bayes._priors import Prior, is_flat_at
from jaxrel.bayes._target import Target, by_entry, completed, settings_of, unconstrained
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import LATE_START
from jaxrel.estimation._driver import estimate_batch
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._request import recipe_for
from jaxrel.models._model import ModelSpec
from jaxrel.models._shortcuts import bound, suited
from jaxrel.objectives._likelihood import log_factorials

_POINTS, _IN_A_LARGE_BATCH, _STARTS, _AT_ONCE = 2**15, 2**11, 128, 64
_FEWEST_EFFECTIVE = 200


class Update(NamedTuple):
    estimates: Estimates  # by the likelihood alone
    given: dict[str, Prior]
    priors: list[dict[str, Prior]]
    points: Points
    problem: np.ndarray  # why a series has no posterior, or ""
    doubts: list[list[str]]


@np.errstate(all="ignore")
def updated(model: ModelSpec, batch: FlatBatch, given: Mapping[str, Prior] | None) -> Update:
    if model.scanned:
        raise ModelError(f"{model.name} has a likelihood with jumps, and takes no prior.")
    model = suited(bound(model, batch), batch)
    given = by_entry(model, given)
    estimates = estimate_batch(recipe_for(model, len(batch)), batch)
    model, batch = estimates.recipe.model, estimates.batch
    priors = completed(model, given, batch, estimates.optima.params)
    target = Target(model, tuple(map(type, priors[0].values())))
    settings = np.stack(
        [settings_of(model, own, n) for own, n in zip(priors, batch.failures, strict=True)], axis=-1
    )
    problem = np.where(batch.invalid, batch.errors, "")
    problem[[not model.takes(kind) for kind in batch.kind]] = (
        f"{model.name} cannot take {'counts' if model.takes(Kind.TIMES) else 'failure times'}."
    )
    problem[(batch.start > 0) & (not model.process.is_poisson)] = LATE_START
    problem[(settings[:, 0] >= settings[:, 1]).any(axis=0)] = (
        "The prior allows fewer faults than the failures seen."
    )
    size = _POINTS if len(batch) <= _AT_ONCE else _IN_A_LARGE_BATCH

    def work(chunk: Chunk) -> Points:
        own = settings[..., chunk.rows]
        if model.process.reads_every_row:
            chunk = chunk._replace(series=chunk.series.trimmed(step=2))
        starts = np.stack([_starts(priors[row], settings[..., row]) for row in chunk.rows], axis=-1)
        flat = own.reshape(-1, len(chunk.rows))
        law = modes(target, chunk, flat, starts)
        if len(own) > MOST_FOR_QUADRATURE:
            found = by_nuts(target, chunk, flat, *law)
        else:
            found = by_quadrature(target, chunk, flat, *law, size)
        return found._replace(loglik=found.loglik - log_factorials(chunk.series))

    if not len(rows := np.flatnonzero(problem == "")):
        raise DataError(problem[0])
    pieces = np.array_split(rows, len(rows) // _AT_ONCE + 1)
    results = []
    for piece in pieces:
        results += over_chunks(batch, work, piece, repeats=1e5, forecasts=False)
    points = Points(
        *(gather([(own, found[k]) for own, found in results], len(batch)) for k in range(5))
    )
    problem[(problem == "") & np.isnan(points.effective)] = (
        "The model gives these data no finite likelihood under this prior."
    )
    points.params[..., problem != ""] = np.nan
    best = np.where(batch.failures == 0, 0.0, estimates.loglik)
    doubts = [
        _doubts(priors[row], given, Points(*(p[..., row] for p in points)), best[row])
        for row in range(len(batch))
    ]
    return Update(estimates, dict(given), priors, points, problem, doubts)


def _starts(priors: Mapping[str, Prior], settings: Floats) -> Floats:
    """Points spread over the prior, within each parameter's range."""
    rows = []
    for prior, (low, high), unit in zip(
        priors.values(), settings[:, :2], unit_points(_STARTS, len(priors)), strict=True
    ):
        below, above = prior.cdf([low, high])
        points = unconstrained(prior.quantile(below + unit * (above - below)), low, high)
        rows.append(np.where(np.isfinite(points), points, 4 * unit - 2))
    return np.array(rows)


def _doubts(
    priors: Mapping[str, Prior], given: Mapping[str, Prior], points: Points, best: float
) -> list[str]:
    """A contradiction drags the posterior into the prior's tail, or holds it far from the data."""
    from scipy.special import chdtri

    used, found = points.weights > 0, []
    weights, size = points.weights[used], len(priors)
    places = {
        name: prior.cdf(own[used][::8]) @ weights[::8] / weights[::8].sum()
        for (name, prior), own in zip(priors.items(), points.params, strict=True)
    }
    centres = dict(zip(priors, points.params[:, used] @ weights, strict=True))
    in_tail = [name for name in given if not 0.002 < places[name] < 0.998]
    strained = [name for name in in_tail if not is_flat_at(priors[name], centres[name])]
    if (
        given
        and used.any()
        and (strained or best - points.loglik[used] @ weights > (chdtri(size, 0.002) + size) / 2)
    ):
        found.append(
            f"The data contradict the prior for {' and '.join(strained or given)}. Check its units, "
            "and whether this release is like those that it came from."
        )
    if points.faulty or points.effective < _FEWEST_EFFECTIVE:
        few = f"it is worth only {points.effective:.0f} draws"
        cause = "the chains disagree or diverged" if points.faulty else few
        found.append(
            f"The posterior is not reliable: {cause}. Give tighter priors, or use a simpler model."
        )
    return found
