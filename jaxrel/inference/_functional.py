"""Pure functions, for use inside a user's ``jit``, ``vmap`` and ``grad``."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel._errors import ModelError
from jaxrel._typing import Array, Params
from jaxrel.data._batch import as_history
from jaxrel.data._checks import traced
from jaxrel.data._histories import History
from jaxrel.data._series import Series
from jaxrel.inference._kernels import double_precision
from jaxrel.inference._problem import NEAR, NEARER, Problem, in_the_limit
from jaxrel.models._model import Model
from jaxrel.models._registry import find_model
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.solvers._linalg import apply, eigh, restrict
from jaxrel.solvers._newton import Box, jet, minimize_traced

_compiled: dict[tuple[Callable[..., Any], Model], Callable[..., Any]] = {}


def loglik(model: str | Model, params: Mapping[str, Any], data: History) -> Array:
    """The log-likelihood, with every constant, as a pure function of parameters and data.

    It is computed in float64. Under a JAX transformation with 64-bit mode off, the result is
    rounded to float32 like everything around it. It is -inf if ``faults`` is below the failures.
    """
    model = _ready(model, data)
    return _call(_loglik, model, (model._checked(params), data))


def estimate(model: str | Model, data: History) -> Params:
    """The maximum-likelihood parameters, as a pure and differentiable function of the data.

    Derivatives come from the implicit function theorem, not from the solver's iterations. A
    parameter in a limit is inf or 0, and all are NaN where `fit` would have no sound result.
    """
    model = _ready(model, data)
    if model._scanned:
        raise ModelError(f"{model.name} has no differentiable optimum; use fit.")
    return dict(zip(model.domains, _call(_estimate, model, data), strict=True))


def _ready(model: str | Model, data: History) -> Model:
    with jax.core.eval_context():
        found = find_model(model)._bound_to(as_history(data))
    found._require(data._kind)
    return found


def _loglik(model: Model, arguments: tuple[Params, History]) -> Array:
    params, series = arguments[0], Series.of(arguments[1])
    value = -Likelihood()._loss(
        model._natural._at([params[name] for name in model.domains], series)
    )
    if series.counts is not None:
        value -= jax.scipy.special.gammaln(series.counts + 1).sum()
    if model._fault_count:
        value = jnp.where(params[model._fault_count] < series.failures, -jnp.inf, value)
    return value


def _estimate(model: Model, data: History) -> Array:
    series = Series.of(data)
    problem, held = Problem.of(model, Likelihood(), series.kind), jax.lax.stop_gradient(series)
    box, near, nearer = (
        Box(*np.array([axis.inset(*margin) for axis in problem.axes]).reshape(-1, 2).T)
        for margin in ((), (NEAR,), (NEARER,))
    )

    def params(point: Array) -> Array:
        return jnp.stack(list(problem.solved(point, series)[1].params().values()))

    if not problem.axes:
        return params(jnp.zeros(0))
    starts = np.array(model._chart.starts, dtype=float)
    starts = np.clip(np.pad(starts, [(0, 0), (len(problem.axes) - starts.shape[1], 0)]), *box)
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
    point = following(problem, best.point, ~(low | high) & (jnp.abs(best.drift) < 0.5), series)
    ends = [
        jnp.where(low, face.lower, jnp.where(high, face.upper, point)) for face in (near, nearer)
    ]
    value, beyond = jax.vmap(params)(jnp.stack([ends[0], ends[1] + best.drift]))
    sound = best.stationary & (series.failures >= len(model.domains))
    return jnp.where(sound, in_the_limit(value, beyond), jnp.nan)


def following(problem: Problem, point: Array, free: Array, series: Series) -> Array:
    """An optimum, with the derivative in the data that keeps it one: −H⁻¹ ∂gradient/∂data."""
    point, held = jax.lax.stop_gradient((point, series))
    hessian = jet(lambda z: (problem.solved(z, held)[0], None), point)[0].hessian
    gradient = jnp.where(free, jax.jacfwd(lambda z: problem.solved(z, series)[0])(point), 0.0)
    curvatures, axes = eigh(restrict(hessian, free), lapack=False)
    change = apply(axes, gradient - jax.lax.stop_gradient(gradient)) / curvatures
    return point - apply(axes.T, change)


def influence(problem: Problem, series: Series, point: Array, free: Array) -> Array:
    """The derivative of each parameter in each gap or count."""
    series = series._replace(span=None)

    def params(change: Array) -> Array:
        change = jnp.where(series.valid, change, 0.0)
        if series.counts is not None:
            moved = series.with_counts(series.counts + change)
        else:
            moved = series._replace(
                edges=series.edges.at[1:].add(change.cumsum()), end=series.end + change.sum()
            )
        process = problem.model._at(following(problem, point, free > 0, moved), moved)
        return jnp.stack(list(process.params().values()))

    return jax.jacrev(params)(jnp.zeros(series.capacity))


def _call(function: Callable[..., Array], model: Model, arguments: Any) -> Array:
    """Evaluate in float64, whatever the user's setting."""
    if (function, model) not in _compiled:
        _compiled[function, model] = jax.jit(
            lambda tree: function(model, jax.tree.map(_double, tree))
        )
    compiled, leaves = _compiled[function, model], jax.tree.leaves(arguments)
    if not traced(*leaves):
        with jax.core.eval_context(), double_precision():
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
        with double_precision():
            return function(x.astype(jnp.float64)).astype(jnp.float32)

    @single.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return single(*primals), _through_double(jax.jacrev(function))(*primals) @ tangents[0]

    return single
