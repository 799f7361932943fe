"""Compile a function of one series into a kernel over many, and keep the kernels.

A kernel's loops take their lengths at run time, so one shape serves every batch size and, within a
factor of 8, every length. Small jobs get code that is quick to compile, while only large ones wait
for code that is quick to run.
"""

import collections
import contextlib
import functools
import os
import re
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.compute import _cache
from jaxrel.data._series import Series
from jaxrel.graphs._tools import simplified

Forms = tuple[tuple[tuple[int, ...], str], ...]  # each argument's shape and type

_COMMON: dict = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# From level 2 on, LLVM unrolls a short loop, and then does not vectorise it.
_VECTORISED: dict = _COMMON | {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}
# XLA drops barriers before it fuses, unless this pass is off.
_KEEPS_BARRIERS: dict = {"xla_disable_hlo_passes": "cse_barrier_expander"}
# The options are internal to XLA. Each list is tried in order, so an XLA that lacks one only loses speed.
_OPTIONS = {
    True: [_VECTORISED | _KEEPS_BARRIERS, _VECTORISED],
    False: [_COMMON | {"xla_backend_optimization_level": 0}],
}

_MOST_OF_USERS = 64  # kernels of users' code that stay in memory; the rest load again from disk

_compiled: dict[object, jax.stages.Compiled] = {}
_of_users: collections.OrderedDict[object, None] = collections.OrderedDict()  # oldest first
_locks: collections.defaultdict[object, threading.Lock] = collections.defaultdict(threading.Lock)
_bookkeeping = threading.Lock()


class Static(Protocol):
    """What a kernel is specialised for."""

    @property
    def cache_key(self) -> str:
        """Equal for two only if they compute the same, within this process."""

    @property
    def is_builtin(self) -> bool:
        """Whether the key also means the same in every other process."""


class Shape(NamedTuple):
    layout: tuple[int, ...]  # which fields of the series there are
    forms: Forms
    lanes: int
    optimised: bool


def kernel_for(
    function: Callable[..., Array], static: tuple[Static, ...], shape: Shape, device: jax.Device,
    afresh: bool = False,
) -> jax.stages.Compiled:  # fmt: skip
    """With ``afresh``, the kernel that was kept has failed, and is replaced."""
    key = (function, tuple(item.cache_key for item in static), shape), device
    if afresh:
        _compiled.pop(key, None)
    if (kernel := _compiled.get(key)) is None:
        with _bookkeeping:
            lock = _locks[key]
        with lock:
            kernel = _compiled[key] = _compiled.get(key) or _compile(
                function, static, shape, device, afresh
            )
        _locks.pop(key, None)
    if not all(item.is_builtin for item in static):
        with _bookkeeping:
            _of_users[key] = None
            _of_users.move_to_end(key)
            while len(_of_users) > _MOST_OF_USERS:
                _compiled.pop(_of_users.popitem(last=False)[0], None)
    return kernel


def is_at_hand(function: Callable[..., Array], static: tuple[Static, ...], shape: Shape) -> bool:
    """Whether the cache holds this kernel of a built-in model."""
    return _cache.holds(_name(function, static, shape), jax.local_devices()[0])


def _name(function: Callable[..., Array], static: tuple[Static, ...], shape: Shape) -> str:
    return (
        f"{function.__module__}.{function.__name__} {[item.cache_key for item in static]} {shape}"
    )


def _compile(
    function: Callable[..., Array], static: tuple[Static, ...], shape: Shape, device: jax.Device,
    afresh: bool,
) -> jax.stages.Compiled:  # fmt: skip
    layout, forms, lanes, optimised = shape
    with double_precision(), jax.default_device(device):

        @functools.cache
        def lowered() -> tuple[jax.stages.Lowered, str]:
            specs = [jax.ShapeDtypeStruct(*form) for form in (((), int), *forms)]
            result = jax.jit(_batched(function, static, layout, lanes, optimised)).lower(*specs)
            return result, result.as_text()

        # Our own code is known by its name. Anyone else's is known by what it traces to.
        ours = all(item.is_builtin for item in static)
        name = _name(function, static, shape) if ours else f"{lowered()[1]} {shape}"
        if afresh:
            _cache.forget(name, device)
        elif (kernel := _cache.load(name, device)) is not None:
            return kernel
        kernel = _with_options(lowered()[0], optimised)
        # Code that calls LAPACK or Python would crash a process that has not set those calls up.
        if afresh or re.search(r"custom_call @(?!Sharding|xla\.sdy)", lowered()[1]):
            return kernel
        _cache.store(name, device, kernel)
        # JAX's wrapper would keep the traced graph, and with it the user's function, alive.
        return kernel if ours else _cache.load(name, device) or kernel


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _with_options(lowered: jax.stages.Lowered, optimised: bool) -> jax.stages.Compiled:
    # LLVM can work on several parts of a long kernel at once.
    parts: dict = {"xla_cpu_parallel_codegen_split_count": 8 if optimised and cores() > 1 else 1}
    for options in _OPTIONS[optimised]:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(compiler_options=options | parts)
    return lowered.compile()


def _batched(
    function: Callable[..., Array],
    static: Sequence[Static],
    layout: tuple[int, ...],
    lanes: int,
    optimised: bool,
) -> Callable[..., Array]:
    """Loop over groups of lanes small enough to stay in the processor's cache."""

    def one(span: Array, *arrays: Array) -> Array:
        fields = {Series._fields[k]: array for k, array in zip(layout, arrays, strict=False)}
        return jnp.ravel(function(*static, Series(**fields, span=span), *arrays[len(layout) :]))

    def group(first: Array, *arrays: Array) -> Array:
        parts = [
            lax.dynamic_slice_in_dim(a, first, lanes, allow_negative_indices=False) for a in arrays
        ]
        span = parts[layout.index(Series._fields.index("size"))].max()
        if lanes == 1:
            return one(span, *(part[0] for part in parts))[None]
        return jax.vmap(lambda *parts: one(span, *parts))(*parts)

    def kernel(count: Array, *arrays: Array) -> Array:
        traced, shape = simplified(group, count, *arrays, with_barriers=optimised)

        def fill(index: Array, out: Array) -> Array:
            first = index * lanes
            return lax.dynamic_update_slice_in_dim(
                out, traced(first, *arrays), first, 0, allow_negative_indices=False
            )

        blank = jnp.zeros((len(arrays[0]), shape.shape[1]))
        return lax.fori_loop(0, lax.div(count + lanes - 1, lanes), fill, blank)

    return kernel
