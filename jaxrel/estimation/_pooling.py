"""Partial pooling: parameters that are normal across the series, once a link has put them on the whole line.

The *common* parameters are the means, any regression on metrics, and the spreads. They maximise the
marginal likelihood, in which each series' standard normal *effects* are integrated out by adaptive
Gauss-Hermite quadrature (Liu and Pierce, 1994). A series' linked parameters are linear in the common ones
at each node, so Fisher's and Louis's identities give the gradient and the Hessian from those of the plain
likelihood. A parameter that is neither shared nor varying is the series' *own*, and is profiled out.

A spread enters as a factor on an effect. Its sign is thus free, and 0 is an ordinary point. Arrays end in
a lane, which is one series at one value of the common parameters.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel._errors import ModelError
from jaxrel._status import CODES, Status
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.estimation._estimates import Coupling, Estimates
from jaxrel.estimation._joint import level_of
from jaxrel.estimation._multistart import own_starts
from jaxrel.estimation._problem import Problem
from jaxrel.models._model import ModelSpec
from jaxrel.objectives._likelihood import Likelihood, log_factorials
from jaxrel.objectives._shrunk import in_links, link_of, linked
from jaxrel.solvers._linalg import eigh, outer, sandwiched
from jaxrel.solvers._newton import Box, Derivatives, Solution, minimize, take

_NODES = {1: 25, 2: 13, 3: 9, 4: 6, 5: 4}  # along each effect, by the number of effects
_AT_ONCE = 200_000  # nodes held in memory
_TYPICAL_CURVATURE = 10.0  # of a series' loss in a linked parameter; it only places a start


class Members(NamedTuple):
    """Each series' part in the marginal likelihood, as (..., value of the common parameters, series)."""

    loss: Derivatives  # in the common parameters
    mode: np.ndarray  # its most probable linked parameters
    slope: np.ndarray  # of its plain loss there


class PooledProblem:
    """A point is the shared parameters, the regression, the other means, and then the spreads."""

    def __init__(
        self, model: ModelSpec, coupling: Coupling, varying: Sequence[str], near: np.ndarray
    ) -> None:
        """``near`` is a guess at each series' linked parameters, as (entry, series)."""
        self.model, self.coupling, self.varying, self.near = model, coupling, list(varying), near
        layout, design = model.layout, coupling.design
        self.batch, self._problem = (
            model.prepared(coupling.batch),
            Problem(in_links(model), Likelihood()),
        )
        self.shared = list(coupling.names[: len(coupling.names) - design.shape[1]])
        regressed = [level_of(model) for _ in design.T]
        centred = [name for name in varying if name not in regressed]
        links = {name: f"{link_of(layout, name)}_{name}".lstrip("_") for name in varying}
        self.names = [*coupling.names, *(f"{links[name]}_mean" for name in centred)]
        self.names += [f"{link}_spread" for link in links.values()]
        # (entry, common, series): how each series' linked parameters depend on all but the spreads.
        self.design = np.zeros((len(layout), len(self.names), len(self.batch)))
        columns = [*np.ones(len(self.shared)), *design.T, *np.ones(len(centred))]
        for place, (name, column) in enumerate(
            zip([*self.shared, *regressed, *centred], columns, strict=True)
        ):
            self.design[layout.row(name), place] = column
        self.effects = np.eye(len(layout))[:, [layout.row(name) for name in varying]]
        self.own = np.eye(len(layout))[:, ~self.design.any(axis=(1, 2))]
        self.spreads = slice(len(self.names) - len(varying), None)
        if len(varying) not in _NODES:
            raise ModelError(f"At most {max(_NODES)} parameters can vary between the series.")
        if model.fault_count:
            raise ModelError(
                f"{model.name} counts its faults, which cannot be fewer than the failures seen, so they "
                "have no normal law across the series. Pool an NHPP, such as goel-okumoto."
            )

    def best(self) -> Solution:
        """The maximum, as a batch of one, from a narrow and a wide spread."""
        table = self.design.transpose(0, 2, 1).reshape(-1, len(self.names))
        start = np.linalg.lstsq(table, self.near.ravel())[0]
        observed = self.effects.T @ (self.near - np.einsum("kcs,c->ks", self.design, start)).std(
            axis=1
        )
        starts = np.repeat(start[:, None], 2, axis=1)
        starts[self.spreads] = np.outer(observed + 0.1, [0.3, 1.0])
        found = minimize(lambda _, points: self.total(points), starts, _open(starts), iterations=60)
        best = take(found, np.argsort(found.value + 1e-3 * ~found.stationary)[:1])
        point = np.array(best.point)
        point[self.spreads] = np.abs(point[self.spreads])
        return best._replace(point=point)

    def total(self, points: np.ndarray) -> Derivatives:
        """Minus the marginal log-likelihood."""
        return Derivatives(*(part.sum(axis=-1) for part in self.members(points).loss))

    def members(self, points: np.ndarray) -> Members:
        size, count = points.shape
        nodes = _NODES[len(self.varying)] ** len(self.varying)

        def work(chunk: Chunk) -> np.ndarray:
            if self.model.process.reads_every_row:
                chunk = chunk._replace(series=chunk.series.trimmed(step=2))
            which, common = np.tile(chunk.all, count), np.repeat(points, len(chunk.rows), axis=1)
            pieces = np.array_split(
                np.arange(len(which)), min(len(which) * nodes // _AT_ONCE + 1, len(which))
            )
            flat = np.hstack([self._profiled(chunk, which[p], common[:, p]) for p in pieces])
            flat[0] += log_factorials(chunk.series)[which]
            return flat.reshape(len(flat), count, -1)

        flat = gather(
            over_chunks(self.batch, work, repeats=nodes, forecasts=False), len(self.batch)
        )
        value, gradient, hessian, mode, slope = np.split(
            flat, np.cumsum([1, size, size**2, len(self.near)])
        )
        return Members(
            Derivatives(value[0], gradient, hessian.reshape(size, size, count, -1)), mode, slope
        )

    def priors(self, point: np.ndarray) -> np.ndarray:
        """What `Shrunk` needs, as (series, number): what the other series say of each one.

        That is the law of a new series, widened by the error in the common parameters, and moved so that
        the series' most probable parameters stay where they are.
        """
        loss, mode, slope = self.members(point[:, None])
        each, is_mean = np.asarray(loss.hessian)[:, :, 0].T, self.design.any(axis=(0, 2))
        total = each.sum(axis=0)
        others = (total - each)[:, is_mean][:, :, is_mean]
        is_enough = np.linalg.eigvalsh(others)[:, 0] > 0
        others = np.where(is_enough[:, None, None], others, total[is_mean][:, is_mean])
        design = self.design[:, is_mean].transpose(2, 0, 1)
        variances = point[self.spreads] ** 2 + np.abs(np.diag(np.linalg.pinv(total)))[self.spreads]
        spread = (
            design @ np.linalg.pinv(others) @ design.mT + self.effects * variances @ self.effects.T
        )
        is_own = self.own @ self.own.T
        precision = np.linalg.pinv(spread + is_own, hermitian=True) * np.outer(
            *[1 - is_own.diagonal()] * 2
        )
        return np.hstack([mode[:, 0].T, -slope[:, 0].T, precision.reshape(len(precision), -1)])

    def _profiled(self, chunk: Chunk, which: np.ndarray, common: np.ndarray) -> np.ndarray:
        """The fields of `Members` one above another, at the best values of the series' own parameters."""
        size, own = len(common), self.own.T @ self.near[:, chunk.rows[which]]

        def in_own(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
            value, gradient, hessian = self._marginal(
                chunk, which[lanes], common[:, lanes], points
            ).loss
            return Derivatives(value, gradient[size:], hessian[size:, size:])

        if len(own):
            own = np.asarray(minimize(in_own, own, _open(own), iterations=40).point)
        (value, gradient, hessian), mode, slope = self._marginal(chunk, which, common, own)
        if len(own):
            response = np.linalg.pinv(
                np.nan_to_num(hessian[size:, size:]).T, 1e-10, hermitian=True
            ).T
            hessian = hessian - sandwiched(np.asarray(hessian[:, size:]), response)
        return np.vstack(
            [value, gradient[:size], hessian[:size, :size].reshape(size**2, -1), mode, slope]
        )

    def _marginal(
        self, chunk: Chunk, which: np.ndarray, common: np.ndarray, own: np.ndarray
    ) -> Members:
        """In the common parameters and then the own, for each lane."""
        design, spreads = self.design[..., chunk.rows[which]], common[self.spreads]
        centre = np.einsum("kcl,cl->kl", design, common) + self.own @ own
        loadings = self.effects[..., None] * spreads  # (entry, effect, lane)

        def joint(lanes: np.ndarray, effects: np.ndarray) -> Derivatives:
            moves = loadings[..., lanes].swapaxes(0, 1)
            points = centre[:, lanes] + np.einsum("ekl,el->kl", moves, effects)
            value, gradient, hessian = self._problem.evaluate(chunk, which[lanes], points)[0]
            return Derivatives(
                value + (effects**2).sum(axis=0) / 2,
                np.einsum("ekl,kl->el", moves, gradient) + effects,
                sandwiched(moves, np.asarray(hessian)) + np.eye(len(effects))[..., None],
            )

        pull = _TYPICAL_CURVATURE * spreads
        start = (
            pull
            * (self.effects.T @ (self.near[:, chunk.rows[which]] - centre))
            / (1 + pull * spreads)
        )
        peak = np.asarray(minimize(joint, start, _open(start), iterations=60).point)
        curvatures, directions = eigh(np.nan_to_num(joint(np.arange(len(which)), peak).hessian))
        widths = np.maximum(curvatures, 0.25) ** -0.5
        scores, log_weights = _rule(len(peak))
        effects = peak[:, None] + np.einsum("iq,il,iel->eql", scores, widths, directions)
        # The peak goes first, with no weight, for the slope there.
        effects = np.hstack([peak[:, None], effects])
        points = centre[:, None] + np.einsum("kel,eql->kql", loadings, effects)
        found = self._problem.evaluate(
            chunk, np.tile(which, effects.shape[1]), points.reshape(len(points), -1)
        )[0]
        value, gradient, hessian = (
            np.where(found.finite, part, blank).reshape(*part.shape[:-1], -1, len(which))
            for part, blank in zip(found, (np.inf, 0.0, 0.0), strict=True)
        )
        logs = np.append(-np.inf, log_weights)[:, None] - value - (effects**2).sum(axis=0) / 2
        total = np.logaddexp.reduce(logs, axis=0)
        # (common or own, entry, node, lane): the linked parameters' derivatives.
        fixed = np.hstack([design, np.repeat(self.own[..., None], len(which), axis=-1)]).swapaxes(
            0, 1
        )
        chain = np.repeat(fixed[:, :, None], len(logs), axis=2)
        chain[: len(common)][self.spreads] = self.effects.T[..., None, None] * effects[:, None]
        shares = np.exp(logs - total)
        each = np.einsum("ckql,kql->cql", chain, gradient * (shares > 0))
        mean = (each * shares).sum(axis=1)
        away = each - mean[:, None]
        bent = np.einsum("ckql,kjql->cjql", chain, hessian * shares)
        curvature = np.einsum("cjql,djql->cdl", bent, chain) - (outer(away, away) * shares).sum(
            axis=2
        )
        loss = Derivatives(-total - np.log(widths).sum(axis=0), mean, curvature)
        return Members(loss, points[:, 0], gradient[:, 0])


def first_guess(alone: Estimates) -> np.ndarray:
    """From fits of each series by itself. One that has no finite estimates gets the others' median."""
    with np.errstate(all="ignore"):
        near = np.asarray(linked(alone.model.layout, alone.optima.params))
    usable = np.isfinite(near).all(axis=0) & (alone.optima.code <= CODES[Status.AT_BOUND])
    if usable.any():
        return np.where(usable, near, np.median(near[:, usable], axis=1, keepdims=True))
    model = alone.model
    start = own_starts(Problem(model, Likelihood()))[:, :1] + np.zeros(len(alone))

    def work(chunk: Chunk) -> np.ndarray:
        return alone.problem.values(chunk, chunk.all, start[:, chunk.rows])[1][1:]

    params = gather(over_chunks(alone.batch, work), len(alone))
    return np.asarray(linked(model.layout, np.minimum(params, 0.9 * model.layout.most[:, None])))


@functools.cache
def _rule(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes as (effect, node), and the logs of their weights over the normal density."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[dimensions])
    places = np.array(list(itertools.product(range(len(nodes)), repeat=dimensions))).T
    return nodes[places], (np.log(weights / weights.sum()) + nodes**2 / 2)[places].sum(axis=0)


def _open(points: np.ndarray) -> Box:
    return Box(np.full_like(points, -1e300), np.full_like(points, 1e300))
