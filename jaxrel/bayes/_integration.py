"""A posterior as weighted points: by quadrature for a few parameters, and by NUTS for more.

The quadrature is importance sampling on Sobol's points, under a mixture of Student's t laws. They
start from the mode and its curvature, and are moved to the moments that the rule itself finds. One
is far wider than the rest (Hesterberg's defensive mixture), since the likelihood often has a long,
low ridge toward infinitely many faults, and under a flat prior that ridge holds much of the belief.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._typing import Array, Floats
from jaxrel.bayes._target import Target
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import Series
from jaxrel.estimation._problem import for_dimension, pack, unpack
from jaxrel.solvers._newton import Box, Derivatives, differentiate, minimize

MOST_FOR_QUADRATURE = 3
_DF, _TRIAL, _ROUNDS = 4, 512, 3
_WIDER = 6.0
_CHAINS, _WARM_UP, _DRAWS = 4, 600, 1024


class Points(NamedTuple):
    """For each series. Any leading run of its points is a sample of the whole."""

    params: Floats  # (parameter, point, series)
    weights: Floats  # (point, series)
    loglik: Floats
    effective: Floats  # how many independent draws they are worth
    faulty: np.ndarray  # whether the chains disagree, or diverged


@functools.cache
def unit_points(size: int, dimensions: int) -> Floats:
    """(dimension, point), in the unit cube."""
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=0).random(size).T.clip(1e-9, 1 - 1e-9)


def modes(target: Target, chunk: Chunk, settings: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The mode and a root of the covariance there, from the best of (coordinate, start, series)."""
    size, count, series = starts.shape
    owner = np.tile(chunk.all, count)
    heights = _evaluated(target, chunk, settings, starts, 0.0)[0]
    start = starts.reshape(size, -1)[:, heights.argmax(axis=0) * series + owner[:series]]

    def evaluate(lanes: np.ndarray, points: np.ndarray) -> Derivatives:
        small = chunk._replace(optimised=False)
        return unpack(
            small.run(_derivatives, (target,), lanes, settings[..., lanes], points), size
        )[0]

    mode = np.asarray(minimize(evaluate, start, Box(0 * start - 1e300, 0 * start + 1e300)).point)
    hessian = np.nan_to_num(
        np.moveaxis(np.asarray(evaluate(chunk.all, mode).hessian), -1, 0), posinf=1e12
    )
    scale = np.abs(np.diagonal(hessian, axis1=1, axis2=2) + 1e-300) ** -0.5
    curvatures, axes = np.linalg.eigh(hessian * scale[:, None] * scale[..., None])
    return mode, scale[..., None] * axes / np.sqrt(np.maximum(curvatures, 1e-6))[:, None]


class _Law(NamedTuple):
    """A Student's t law for each series, in coordinates that are sheared where ``share`` is 1."""

    mean: Floats  # (coordinate, series)
    root: Floats  # (series, coordinate, coordinate)
    share: Floats

    def log_density(self, points: Floats, shear: Floats) -> Floats:
        away = points - self.share * shear - self.mean[:, None]
        scores = np.einsum("sij,jps->ips", np.linalg.pinv(np.nan_to_num(self.root)), away)
        return (
            -(_DF + 1) / 2 * np.log1p(scores**2 / _DF).sum(axis=0) - np.linalg.slogdet(self.root)[1]
        )


class _Rule(NamedTuple):
    """Arrays end in (point, series)."""

    points: Floats
    shear: Floats  # by which each point's multiplier would move, were its law sheared
    weights: Floats
    loglik: Floats
    params: Floats

    def fitted(self, share: Floats) -> _Law:
        return _Law(*_moments(self.points - share * self.shear, self.weights), share)


def by_quadrature(
    target: Target, chunk: Chunk, settings: Floats, mode: Floats, root: Floats, size: int
) -> Points:
    """A tight prior on the multiplier is better left unsheared, so both ways are tried."""
    rule_for = functools.partial(_rule, target, chunk, settings)
    none, whole = np.zeros(len(root)), np.ones(len(root))
    first, laws, unevenness = rule_for([_Law(mode, root, none)], _TRIAL), [], []
    for share in (none, whole):
        rule = first
        for _ in range(_ROUNDS):
            rule = rule_for([rule.fitted(share)], _TRIAL)
        laws.append(rule.fitted(share))
        unevenness.append((rule.weights**2).sum(axis=0))
    (plain, sheared), is_sheared = laws, unevenness[1] < unevenness[0]
    best = _Law(
        np.where(is_sheared, sheared.mean, plain.mean),
        np.where(is_sheared[:, None, None], sheared.root, plain.root),
        1.0 * is_sheared,
    )
    wide = sheared._replace(root=_WIDER * sheared.root)
    refitted = rule_for([best, wide], 2 * _TRIAL).fitted(whole)
    rule = rule_for([best, wide, best, refitted], size)
    effective = 1 / (rule.weights**2).sum(axis=0)
    return Points(rule.params, rule.weights, rule.loglik, effective, none > 0)


def _rule(target: Target, chunk: Chunk, settings: Floats, laws: list[_Law], size: int) -> _Rule:
    """The laws take turns to place a point, and each point is weighted against their mixture."""
    dimensions, series = laws[0].mean.shape
    points, shares = np.empty((dimensions, size, series)), np.empty((size, series))
    for law in {id(law): law for law in laws}.values():
        own = np.array([each is law for each in laws])[np.arange(size) % len(laws)]
        scores = _student_points(int(own.sum()), dimensions)
        points[:, own] = law.mean[:, None] + np.einsum("sij,jp->ips", law.root, scores)
        shares[own] = law.share
    found = _evaluated(target, chunk, settings, points, shares)
    params, shear = found[2:].reshape(2, dimensions, size, series)
    points = points + shares * shear
    logs = found[0] - np.logaddexp.reduce([law.log_density(points, shear) for law in laws])
    weights = np.exp(logs - logs.max(axis=0))
    return _Rule(points, shear, weights / weights.sum(axis=0), found[1], params)


@functools.cache
def _student_points(size: int, dimensions: int) -> Floats:
    from scipy.special import stdtrit

    return stdtrit(_DF, unit_points(size, dimensions))


def _moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    # A few heavy weights must not collapse the law onto their own points.
    weights = np.nan_to_num(np.minimum(weights, 0.05)) + 1e-12
    weights /= weights.sum(axis=0)
    mean = (points * weights).sum(axis=1)
    away = points - mean[:, None]
    spreads, axes = np.linalg.eigh(np.nan_to_num(np.einsum("ips,jps->sij", away * weights, away)))
    return mean, (axes * np.sqrt(np.abs(spreads))[:, None])[..., ::-1]


def _evaluated(
    target: Target, chunk: Chunk, settings: Floats, points: Floats, share: Floats | float
) -> Floats:
    size, count, series = points.shape
    owner = np.tile(chunk.all, count)
    shares = np.broadcast_to(share, (count, series)).ravel()
    found = chunk.run(_at, (target,), owner, settings[..., owner], points.reshape(size, -1), shares)
    found[0, ~np.isfinite(found[0])] = -np.inf
    return found.reshape(-1, count, series)


def _at(target: Target, series: Series, settings: Array, point: Array, share: Array) -> Array:
    table = settings.reshape(-1, 5)
    shear = target.shear(series, table, point)
    return jnp.hstack([*target.parts(series, table, point + share * shear), shear])


def _derivatives(target: Target, series: Series, settings: Array, point: Array) -> Array:
    series, table = for_dimension(series, point.size), settings.reshape(-1, 5)
    return pack(differentiate(lambda z: (-target.parts(series, table, z)[0], None), point)[0])


def by_nuts(target: Target, chunk: Chunk, settings: Floats, mode: Floats, root: Floats) -> Points:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    each = []
    with double_precision():
        for row in chunk.all:
            series = chunk.series.take(row)
            rows = max(2 ** int(series.size).bit_length(), 32)
            if series.covariates is None:  # the padding would be paid for at every step
                series = Series(
                    *(f[: rows + (k == 0)] if np.ndim(f) else f for k, f in enumerate(series))
                )
            points, params, loglik, diverged = _sampler(target)(
                series, settings[:, row].reshape(-1, 5), mode[:, row], root[row]
            )
            faulty = potential_scale_reduction(points).max() > 1.05 or diverged.mean() > 0.01
            weights = np.full(_CHAINS * _DRAWS, 1 / (_CHAINS * _DRAWS))
            draws = np.asarray(params).T.reshape(len(mode), -1)
            effective = effective_sample_size(points).min()
            each.append((draws, weights, np.asarray(loglik).T.ravel(), effective, faulty))
    return Points(*(np.stack(part, axis=-1) for part in zip(*each, strict=True)))


@functools.lru_cache(maxsize=16)
def _sampler(target: Target) -> Callable[..., tuple[Array, ...]]:
    import blackjax

    def chains(series: Series, settings: Array, mode: Array, root: Array) -> tuple[Array, ...]:
        def height(scores: Array) -> Array:
            value = target.parts(series, settings, mode + root @ scores)[0]
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        def chain(key: jax.Array) -> tuple[Array, ...]:
            start, warm, going = jax.random.split(key, 3)
            warm_up = blackjax.window_adaptation(
                blackjax.nuts, height, False, target_acceptance_rate=0.9
            )
            (state, tuned), _ = warm_up.run(
                warm, jax.random.normal(start, mode.shape) / 4, _WARM_UP
            )
            step = blackjax.nuts(height, **tuned).step

            def draw(state: blackjax.mcmc.hmc.HMCState, key: jax.Array) -> tuple:
                state, info = step(key, state)
                _, loglik, params = target.parts(series, settings, mode + root @ state.position)
                return state, (state.position, params, loglik, info.is_divergent)

            return jax.lax.scan(draw, state, jax.random.split(going, _DRAWS))[1]

        return jax.lax.map(chain, jax.random.split(jax.random.key(0), _CHAINS))

    return jax.jit(chains)
