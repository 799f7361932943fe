"""The log-likelihood and its maximum as pure functions, for use inside a user's ``jit``, ``vmap`` and ``grad``.

The maximum is found by the same Newton steps as a fit's, from each of the model's starts. Its
derivatives in the data come from the implicit function theorem, and not from those steps. Everything
here is of one series, and is computed in float64 whatever the user's setting.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError
from jaxrel._precision import double_precision
from jaxrel._status import CODES, Status
from jaxrel._tolerances import NEAR, NEARER, SAME_LOSS
from jaxrel._typing import Array, Params, Scalar, namespace
from jaxrel.catalogue._names import find_estimable, find_model, find_parametric
from jaxrel.data._checks import traced
from jaxrel.data._flat import FlatBatch, kind_of
from jaxrel.data._histories import History, Many, as_history, flat_of, flat_of_many
from jaxrel.data._labels import in_order_of
from jaxrel.data._padding import closings, padded
from jaxrel.data._series import ABSENT, Series
from jaxrel.estimation._estimates import Recipe
from jaxrel.estimation._limits import in_the_limit
from jaxrel.estimation._logliks import logliks
from jaxrel.estimation._multistart import own_starts
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._refinement import FINEST, TOO_ROUGH
from jaxrel.estimation._request import admit
from jaxrel.estimation._status_rules import judge, screen
from jaxrel.graphs._tools import outside_traces
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._shortcuts import (
    ANY_DATA,
    Extent,
    bound,
    check_derivatives,
    suited_within,
    validated,
)
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._linalg import apply, eigh, restrict
from jaxrel.solvers._newton import Box, Solution, differentiate
from jaxrel.solvers._traced_newton import minimize_traced


def loglik(model: str | Model, params: Mapping[str, ArrayLike], data: History | Many) -> Array:
    """The log-likelihood, with every constant, as a pure function of parameters and data.

    It is computed in float64. Under a JAX transformation with 64-bit mode off, the result is
    rounded to float32 like everything around it. It is -inf if ``faults`` is below the failures.

    For many histories, as `fit_many` takes them, it has one value for each, and NaN for one that is
    not valid. A parameter may then have one value for each too.

    Examples:
        >>> print(jr.loglik("poisson", {"rate": 1.0}, jr.FailureTimes([1, 3], end=8)).round(6))
        -8.0
    """
    if not isinstance(data, History):
        return _logliks(model, params, flat_of_many(data))
    spec = _ready(find_model, model, data)
    if not spec.has_likelihood:
        raise ModelError(f"{spec.name} returns a loss, and has no likelihood.")
    widths = None
    if getattr(spec.objective, "adaptive", False):
        if traced(data.times):
            raise ModelError(
                f"{spec.name} sets its widths from the times, so those cannot be traced."
            )
        widths = cast(Objective, spec.objective)._row_weights(flat_of(data))
    found = _call(_loglik, spec, (spec.checked(params), data, widths, _closings(spec, data)))
    if spec.fineness and not traced(found) and np.isnan(found):
        raise ModelError(TOO_ROUGH.format("these parameters"))
    return found


def _logliks(model: str | Model, params: Mapping[str, ArrayLike], batch: FlatBatch) -> Array:
    with outside_traces():
        spec = bound(find_parametric(model, "evaluated on a batch"), batch).with_fineness(FINEST)
    params = {name: in_order_of(batch.labels, name, value) for name, value in params.items()}
    values, batch = spec.checked(params), spec.prepared(batch)
    for name, value in values.items():
        if np.shape(value) not in ((), (len(batch),)):
            raise JaxrelError(f"Give {name} one value, or one for each of the {len(batch)} series.")
    rows = admit(Recipe(spec, Likelihood(), {}), batch, np.full(len(batch), "", dtype=object))
    if not traced(*values.values()):
        points = np.array([np.broadcast_to(value, len(batch)) for value in values.values()])
        with outside_traces():
            found = _if_precise(spec, lambda each: logliks(each.natural, batch, points, rows))
        too_few = values.get(str(spec.fault_count), np.inf) < batch.failures
        return np.where(too_few, -np.inf, found)
    whole = jnp.full(len(batch), jnp.nan)
    for kind in np.unique(batch.kind[rows]):
        some = rows[batch.kind[rows] == kind]
        own = {
            name: value[some] if np.ndim(value) else value + 0 * some
            for name, value in values.items()
        }
        series = padded(batch, some, int(batch.size[some].max()) + 1)
        whole = whole.at[some].set(_call(_padded_logliks, spec, (own, series)))
    return whole


def _closings(model: ModelSpec, data: History) -> np.ndarray | None:
    """They are no part of a history's pytree, so they are passed beside it."""
    if model.process.has_hazard or data.counts is not None or traced(*jax.tree.leaves(data)):
        return None
    return closings(flat_of(data), len(data))[0]


def estimate(model: str | Model, data: History) -> Params:
    """The maximum-likelihood parameters, as a pure and differentiable function of the data.

    Derivatives come from the implicit function theorem, not from the solver's iterations. A
    parameter in a limit is inf or 0, and all are NaN where `fit` would have no sound result. They
    may also be NaN where a typed formula is ``at-limit``, which only `fit` can follow.

    Examples:
        >>> print(jr.estimate("poisson", jr.FailureTimes([1, 3], end=8))["rate"].round(3))
        0.25
    """
    spec = _ready(lambda name: find_estimable(name, "estimated inside JAX"), model, data)
    with outside_traces():
        spec = suited_within(spec, _extent(data))
        check_derivatives(spec)
    if spec.scanned:
        raise ModelError(f"{spec.name} has no differentiable optimum; use fit.")
    if not len(data):
        return spec.layout.named(np.full(len(spec.layout), np.nan))
    with jax.disable_jit(False):  # its loops cannot run step by step
        return spec.layout.named(_call(_estimate, spec, (data, _closings(spec, data))))


def _ready(find: Callable[[object], ModelSpec], model: object, data: History) -> ModelSpec:
    with outside_traces():
        found = find(model)
    late = found.process.is_poisson and found.objective is None
    if traced(*jax.tree.leaves(as_history(data, late))):
        found = found.with_covariates(tuple(data.covariates or ()))
    else:
        found = found.bound_to(flat_of(data))
    with outside_traces():
        found = validated(found, tuple(data.covariates or ()))
    found.require(kind_of(data))
    return found.with_fineness(FINEST)


def _if_precise(model: ModelSpec, loglik_of: Callable[[ModelSpec], Array]) -> Array:
    """NaN where steps twice as long give another value. Inside JAX no step can be refined afterward."""
    value = loglik_of(model)
    if model.fineness is None:
        return value
    xp = namespace(value)
    with np.errstate(invalid="ignore"):
        error = xp.abs(value - loglik_of(model.with_fineness(model.fineness // 2)))
    # The finer steps have about a sixteenth of that error.
    return xp.where(error > 16 * SAME_LOSS + 1e-6 * xp.abs(value), np.nan, value)


def _extent(data: History) -> Extent:
    """What is traced may take any value."""
    if traced(data.end, data.times):
        return ANY_DATA
    failures = ANY_DATA.failures if traced(data.counts, data.exact) else data.failures
    return Extent.of(np.array([data.end]), np.array([failures]))


def _loglik(model: ModelSpec, arguments: tuple[Params, History, Array, Array]) -> Array:
    params, data, widths, closed = arguments
    series = Series.of(data)._replace(
        weights=ABSENT if widths is None else widths[0], closed=closed
    )
    return _series_loglik(model, params, series)


def _padded_logliks(model: ModelSpec, arguments: tuple[Params, Series]) -> Array:
    return jax.vmap(functools.partial(_series_loglik, model))(*arguments)


def _series_loglik(model: ModelSpec, params: Params, series: Series) -> Array:
    point = jnp.stack([params[name] for name in model.layout.entries])
    value = _if_precise(
        model, lambda each: -Likelihood()._loss(each.natural.process_at(point, series))
    )
    if series.counts is not None:
        value -= jax.scipy.special.gammaln(series.counts + 1).sum()
    if model.fault_count:
        value = jnp.where(params[model.fault_count] < series.failures, -jnp.inf, value)
    return value


def _estimate(model: ModelSpec, arguments: tuple[History, Array]) -> Array:
    series = Series.of(arguments[0])._replace(closed=arguments[1])
    problem = Problem.of(model, cast(Objective, model.objective) or Likelihood(), series.kind)
    held = jax.lax.stop_gradient(series)
    box, near, nearer = (
        Box(*np.array([axis.inset(*margin) for axis in problem.axes]).reshape(-1, 2).T)
        for margin in ((), (NEAR,), (NEARER,))
    )

    def params(point: Array) -> Array:
        return model.layout.flat(problem.solved(point, series)[1].params())

    if not problem.axes:
        nowhere, finite = jnp.zeros(0), jnp.array(True)
        closed_form = Solution(nowhere, problem.solved(nowhere, held)[0], finite, finite, nowhere)
        return _judged(problem, held, closed_form, params(nowhere))
    starts = np.clip(own_starts(problem).T, *box)
    found = jax.vmap(
        lambda start: minimize_traced(lambda z: problem.solved(z, held)[0], start, box)
    )(starts)
    # Not argmin or indexing, which JAX cannot lower in float64 once our 64-bit block has ended.
    values = jnp.where(found.stationary, found.value, jnp.inf)
    winner = jnp.where(values == values.min(), np.arange(len(starts)), 0).max() == np.arange(
        len(starts)
    )
    best = jax.tree.map(
        lambda leaf: jnp.where(winner, leaf.T, 0).sum(axis=-1).astype(leaf.dtype), found
    )
    low, high = best.point <= box.lower, best.point >= box.upper
    point = implicit_optimum(
        problem, best.point, ~(low | high) & (jnp.abs(best.drift) < 0.5), series
    )
    ends = [
        jnp.where(low, face.lower, jnp.where(high, face.upper, point)) for face in (near, nearer)
    ]
    value, beyond = jax.vmap(params)(jnp.stack([ends[0], ends[1] + best.drift]))
    estimates = _judged(problem, held, best, in_the_limit(value, beyond))
    if model.fineness is None:
        return estimates
    checked = _if_precise(
        model, lambda each: replace(problem, model=each).unguarded(best.point, held)[0]
    )
    return jnp.where(jnp.isnan(checked), jnp.nan, estimates)


def _judged(problem: Problem, series: Series, best: Solution, params: Array) -> Array:
    """The parameters, or NaN where `fit` would have no sound result."""
    found = jax.tree.map(lambda leaf: leaf[..., None], best)
    free = np.ones((len(problem.axes), 1), bool)
    log_ratio = problem.solved(best.point, series)[1].log_size() - jnp.log(series.failures)
    verdict = judge(problem, found, free, params[:, None], found.value, log_ratio, series.edges[1])
    sound = (screen(series, series.last, len(params)) == 0) & (
        verdict.code <= CODES[Status.AT_LIMIT]
    )
    return jnp.where(sound, verdict.params, jnp.nan)[:, 0]


def implicit_optimum(
    problem: Problem, point: Array, free: Array, series: Series, flat: Scalar = 0.0
) -> Array:
    """An optimum, with the derivative in the data that keeps it one: −H⁻¹ ∂gradient/∂data.

    That rule is itself differentiable, so derivatives of every order are exact. The optimum stays
    put in any direction whose curvature is no more than ``flat``. A change in ``point`` is kept in
    the coordinates that are not ``free``, and the others follow it.
    """

    def gradient(point: Array, series: Series) -> Array:
        return jax.jacfwd(lambda z: problem.unguarded(z, series)[0])(point)

    @jax.custom_jvp
    def optimum(point: Array, series: Series, free: Array, flat: Array) -> Array:
        return point

    @optimum.defjvp
    def moved(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        _, series, free, flat = primals
        at = optimum(*primals)
        hessian = differentiate(lambda z: (problem.unguarded(z, series)[0], None), at)[0].hessian
        pull = jnp.where(free > 0, jax.jvp(gradient, (at, series), tangents[:2])[1], 0.0)
        return at, tangents[0] - apply(_inverse(restrict(hessian, free > 0), flat), pull)

    return optimum(point, series, 1.0 * jnp.asarray(free), jnp.asarray(flat, dtype=float))


@jax.custom_jvp
def _inverse(matrix: Array, flat: Array) -> Array:
    """Of a symmetric matrix, over the directions whose curvature is more than ``flat``."""
    curvatures, axes = eigh(matrix, lapack=len(matrix) > 6)
    return axes.T * jnp.where(jnp.abs(curvatures) > flat, 1 / curvatures, 0.0) @ axes


@_inverse.defjvp
def _inverse_moved(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


@functools.lru_cache(maxsize=64)
def _jitted(function: Callable[..., Array], model: ModelSpec) -> Callable[[object], Array]:
    return jax.jit(lambda tree: function(model, jax.tree.map(_double, tree)))


def _call(function: Callable[..., Array], model: ModelSpec, arguments: object) -> Array:
    """Evaluate in float64, whatever the user's setting."""
    compiled, leaves = _jitted(function, model), jax.tree.leaves(arguments)
    if not traced(*leaves):
        with outside_traces(), double_precision(compiled=False):
            return np.asarray(compiled(arguments))[()]
    if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return compiled(arguments)
    flat, _ = ravel_pytree([leaf if traced(leaf) else None for leaf in leaves])

    def of_traced(flat: Array) -> Array:
        parts = iter(jnp.split(flat, np.cumsum([leaf.size for leaf in leaves if traced(leaf)])))
        merged = [next(parts).reshape(leaf.shape) if traced(leaf) else leaf for leaf in leaves]
        return compiled(jax.tree.unflatten(jax.tree.structure(arguments), merged))

    return _through_double(of_traced)(flat)


def _double(leaf: Array) -> Array:
    return jnp.asarray(leaf, dtype=float)


def _through_double(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """JAX differentiates after our 64-bit block has ended, so each derivative opens its own."""

    @jax.custom_jvp
    def single(x: Array) -> Array:
        with double_precision(compiled=False):
            return function(x.astype(jnp.float64)).astype(jnp.float32)

    @single.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return single(*primals), _through_double(jax.jacrev(function))(*primals) @ tangents[0]

    return single
