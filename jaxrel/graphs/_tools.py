"""What the rest of jaxrel asks of traced graphs.

`_rewrites`, `_hoisting` and `_barriers` rest on parts of JAX that are not stable. They are tried once
on a small function. If that fails, each tool here falls back on JAX's public functions, which is slower.
"""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array

Tree = TypeVar("Tree")
Function = Callable[[Array], Array]
_SIXTH_DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])

with contextlib.suppress(
    ImportError, AttributeError
):  # `can_rewrite` then finds these names missing
    from jaxrel.graphs import _barriers, _hoisting, _rewrites


@functools.cache
def can_rewrite() -> bool:
    def sample(x: Array) -> Array:
        total = jax.lax.while_loop(lambda y: y < 9, lambda y: 2 * y + x, x)
        return jnp.log(total + jnp.arange(40.0) ** x).sum()

    def every_tool(x: jax.Array) -> list[Array]:
        return [
            _rewrites.simplified(sample, x, then=_barriers.with_barriers)[0](x),
            _rewrites.without_derivatives(sample, x)(x),
            _rewrites.jittered(lambda y: jnp.asarray(sample(y)), x),
            _rewrites.with_safe_powers(lambda: sample(x)),
            _hoisting.hoisted(sample, x)(x),
        ]

    with contextlib.suppress(Exception):  # whatever JAX has changed
        jax.eval_shape(every_tool, 1.0)
        _rewrites.fingerprint(sample, 1.0)
        return True
    warnings.warn(
        f"JAX {jax.__version__} has changed parts that jaxrel uses for speed, so fits will be slower. "
        "Upgrade jaxrel, or install an earlier JAX.",
        stacklevel=1,
    )
    return False


def simplified(
    function: Callable[..., Tree], *example: object, with_barriers: bool = False
) -> tuple[Callable[..., Tree], Tree]:
    """The same function, with less to differentiate and compile; and its shapes."""
    if not can_rewrite():
        return function, jax.eval_shape(function, *example)
    then = _barriers.with_barriers if with_barriers else None
    return _rewrites.simplified(function, *example, then=then)


def hoisted(function: Function, example: Array) -> Function:
    return _hoisting.hoisted(function, example) if can_rewrite() else function


def loops_with_argument(function: Function, example: Array) -> bool:
    return not can_rewrite() or _hoisting.loops_with_argument(function, example)


def without_derivatives(function: Function, example: Array) -> Function:
    if can_rewrite():
        return _rewrites.without_derivatives(function, example)
    alone, held = jax.closure_convert(function, example)
    return lambda x: alone(*jax.lax.stop_gradient((x, *held)))


def fingerprint(function: Callable[..., object], *example: object) -> str:
    if can_rewrite():
        return _rewrites.fingerprint(function, *example)
    text = jax.jit(lambda *arguments: function(*arguments)).lower(*example).as_text()
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def is_numerical_method(function: Callable[[jax.Array], object], example: object) -> bool:
    """Without the graph, a function of traced values cannot be looked into, so it is taken to be one."""
    return not can_rewrite() or _rewrites.is_numerical_method(function, example)


def jittered(function: Callable[[jax.Array], jax.Array], point: jax.Array) -> jax.Array:
    """The function's value, off by about a thousand times its rounding error.

    Without the graph, that error is what a high difference leaves of a smooth function.
    """
    if can_rewrite():
        return _rewrites.jittered(function, point)
    values = jax.vmap(function)(point + 2e-3 * np.arange(-3.0, 4.0)[:, None])
    noise = _SIXTH_DIFFERENCE @ values / np.linalg.norm(_SIXTH_DIFFERENCE)
    return values[3] + 1e3 * jnp.nan_to_num(noise)


def with_safe_powers(work: Callable[[], Tree]) -> Tree:
    """Without the graph, a power of 0 keeps its derivative of NaN, and the fit is not converged."""
    return _rewrites.with_safe_powers(work) if can_rewrite() else work()


def outside_traces() -> contextlib.AbstractContextManager[object]:
    """A block that computes at once, even inside a user's ``jit``."""
    try:
        return jax.core.eval_context()
    except AttributeError:
        return jax.ensure_compile_time_eval()
