"""Shrink a traced function before it is differentiated.

Second derivatives multiply every equation by about ten, and JAX spends Python time on each. XLA
would drop the repeated and unused ones, but only after that time has been spent.
"""

import functools
import hashlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend import core

from jaxrel._errors import ModelError
from jaxrel._typing import Array

Tree = TypeVar("Tree")
Atom = core.Var | core.Literal


def simplified(
    function: Callable[..., Tree],
    *example: object,
    then: Callable[[core.Jaxpr], core.Jaxpr] | None = None,
) -> tuple[Callable[..., Tree], Tree]:
    """The same function, with calls inlined and repeated or unused work gone; and its shapes.

    ``then`` may rewrite the graph further.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    jaxpr = pruned(traced.jaxpr)
    needed = {id(atom) for equation in jaxpr.eqns for atom in equation.invars}
    needed.update(map(id, jaxpr.outvars))
    constants = {
        v: c for v, c in zip(jaxpr.constvars, traced.consts, strict=True) if id(v) in needed
    }
    jaxpr = jaxpr.replace(constvars=list(constants))
    if then:
        jaxpr = then(jaxpr)

    def evaluate(*arguments: object) -> Tree:
        leaves = jax.core.eval_jaxpr(jaxpr, list(constants.values()), *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return evaluate, shapes


def pruned(jaxpr: core.Jaxpr) -> core.Jaxpr:
    """With calls inlined, and without repeated or unused equations."""
    equations: list[core.JaxprEqn] = []
    results = _inline(jaxpr, jaxpr.invars, equations, {})
    needed, kept = {id(result) for result in results}, []
    for equation in reversed(equations):
        if equation.effects or any(id(variable) in needed for variable in equation.outvars):
            kept.append(equation)
            needed.update(map(id, equation.invars))
    return jaxpr.replace(eqns=kept[::-1], outvars=results)


def _inline(
    jaxpr: core.Jaxpr,
    inputs: Sequence[Atom],
    equations: list[core.JaxprEqn],
    known: dict[object, list[core.Var]],
) -> Sequence[Atom]:
    names: dict[Atom, Atom] = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Atom) -> Atom:
        return atom if isinstance(atom, core.Literal) else names.get(atom, atom)

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive is core.primitives.jit_p and not equation.params["jaxpr"].consts:
            results = _inline(equation.params["jaxpr"].jaxpr, operands, equations, known)
        else:
            key = _identity(equation, operands)
            if key not in known:
                known[key] = [core.Var(variable.aval) for variable in equation.outvars]
                equations.append(equation.replace(invars=operands, outvars=known[key]))
            results = known[key]
        names.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _identity(equation: core.JaxprEqn, operands: list[Atom]) -> object:
    """Equal for two equations only if they compute the same thing."""
    atoms = [
        (a.aval, a.val.item() if hasattr(a.val, "item") else a.val)
        if isinstance(a, core.Literal)
        else a
        for a in operands
    ]
    key = (equation.primitive, *atoms, *equation.params.items())
    try:
        hash(key)
    except TypeError:
        return object()
    return object() if equation.effects else key


def without_derivatives(
    function: Callable[[Array], Array], example: object
) -> Callable[[Array], Array]:
    """The same function, with all that it closes over held constant.

    Stopping the gradient of its result is not enough: its loops would still carry derivatives.
    """
    traced = jax.make_jaxpr(function)(example)
    held = jax.lax.stop_gradient(traced.consts)
    return lambda x: jax.core.eval_jaxpr(traced.jaxpr, held, jax.lax.stop_gradient(x))[0]


def fingerprint(function: Callable[..., object], *example: object) -> str:
    """A digest of what a function computes now, with the values of whatever it refers to."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if hasattr(item, "eqns"):
            jaxpr = getattr(item, "jaxpr", item)
            places = {v: k for k, v in enumerate([*jaxpr.constvars, *jaxpr.invars])}
            add(list(getattr(item, "consts", ())))
            for equation in jaxpr.eqns:
                add([a.val if isinstance(a, core.Literal) else places[a] for a in equation.invars])
                # A custom derivative's rule is a new object in every trace.
                custom = equation.primitive.name.startswith("custom_")
                params = [v for v in equation.params.values() if hasattr(v, "eqns") or not custom]
                add([equation.primitive.name, *params])
                places.update({v: len(places) + k for k, v in enumerate(equation.outvars)})
            add([a.val if isinstance(a, core.Literal) else places[a] for a in jaxpr.outvars])
        elif isinstance(item, list | tuple):
            for part in (*item, "end"):
                add(part)
        elif isinstance(item, jax.core.Tracer):
            raise ModelError(
                "A function that was given to jaxrel refers to a value that jax.jit, vmap or grad is tracing. "
                "A fit runs on the host, and cannot be put under those. Make that value a parameter, and "
                "use jaxrel.loglik."
            )
        elif hasattr(item, "__array__") and not jax.dtypes.issubdtype(
            item.dtype, jax.dtypes.extended
        ):
            array = np.asarray(item)
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        else:
            digest.update(f"{item!r};".encode())

    # JAX remembers a function's trace, so it is given a new function each time.
    add(jax.make_jaxpr(lambda *arguments: function(*arguments))(*example))
    return digest.hexdigest()[:32]


def jittered(function: Callable[[jax.Array], jax.Array], point: jax.Array) -> jax.Array:
    """The function's value with one term of every sum off by about a thousand rounding errors.

    The change from its true value then shows how much of that value is rounding error. Sums of the
    data alone stay exact, since a time that moved could fall on the other side of a knot.
    """
    traced, count = jax.make_jaxpr(simplified(function, point)[0])(point), itertools.count(1)

    def run(closed: core.ClosedJaxpr, varying: Sequence[bool], *arguments: object) -> list:
        """``varying`` says which arguments depend on the point."""
        jaxpr = closed.jaxpr
        known = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True)
        )
        moving = set(itertools.compress(jaxpr.invars, varying))

        def read(atom: Atom) -> Any:
            return atom.val if isinstance(atom, core.Literal) else known[atom]

        for equation in jaxpr.eqns:
            operands, name = list(map(read, equation.invars)), equation.primitive.name
            moves = [isinstance(atom, core.Var) and atom in moving for atom in equation.invars]
            kind = getattr(equation.outvars[0].aval, "dtype", int) if equation.outvars else int
            if (
                name in ("add", "sub", "add_any")
                and np.issubdtype(kind, np.floating)
                and any(moves)
            ):
                place = next(count)
                operands[0] = operands[0] * (1 + (-1) ** place * (1 + place * 0.618034 % 1) * 1e-13)
            if name == "while":
                params = equation.params
                first = params["cond_nconsts"]
                second = params["cond_nconsts"] + params["body_nconsts"]
                goes_on = functools.partial(
                    core.jaxpr_as_fun(params["cond_jaxpr"]), *operands[:first]
                )
                # The loop's index only picks the rows.
                carried = [np.issubdtype(v.aval.dtype, np.floating) for v in equation.outvars]
                body = functools.partial(
                    run,
                    params["body_jaxpr"],
                    moves[first:second] + carried,
                    *operands[first:second],
                )
                results = _looped(goes_on, body, operands[second:])
            else:
                results = _applied(jaxpr, equation, operands)
            known.update(zip(equation.outvars, results, strict=True))
            moving.update(equation.outvars if any(moves) else ())
        return list(map(read, jaxpr.outvars))

    return run(traced, [True], point)[0]


def _applied(jaxpr: core.Jaxpr, equation: core.JaxprEqn, operands: Sequence[object]) -> list:
    inputs = [core.Var(atom.aval) for atom in equation.invars]
    alone = jaxpr.replace(
        constvars=[],
        invars=inputs,
        outvars=equation.outvars,
        eqns=[equation.replace(invars=[*inputs])],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return jax.core.eval_jaxpr(alone, [], *operands)


def with_safe_powers(work: Callable[[], Tree]) -> Tree:
    """What ``work`` returns, but a power of exactly 0 has no derivative, in place of NaN.

    A paper writes (age/scale)^shape, and the first age is 0 whatever the parameters are.
    """
    function, shapes = simplified(lambda: work())
    traced = jax.make_jaxpr(function)()
    jaxpr = traced.jaxpr
    known = dict(zip(jaxpr.constvars, traced.consts, strict=True))

    def read(atom: Atom) -> Array:
        return atom.val if isinstance(atom, core.Literal) else known[atom]

    for equation in jaxpr.eqns:
        operands = list(map(read, equation.invars))
        results = _applied(jaxpr, equation, operands)
        if equation.primitive.name in ("pow", "sqrt", "cbrt"):
            is_zero = operands[0] == 0
            clear = _applied(jaxpr, equation, [operands[0] + is_zero, *operands[1:]])[0]
            # A first power keeps its slope there, as a constant hazard needs.
            is_first = len(operands) > 1 and operands[1] == 1
            at_zero = jax.lax.stop_gradient(results[0]) + operands[0] * is_first
            results = [jax.numpy.where(is_zero, at_zero, clear)]
        known.update(zip(equation.outvars, results, strict=True))
    return jax.tree.unflatten(jax.tree.structure(shapes), list(map(read, jaxpr.outvars)))


def is_numerical_method(function: Callable[[jax.Array], object], example: object) -> bool:
    """Whether it loops, or sums over many nodes, as an integrator does."""

    def found_in(jaxpr: core.Jaxpr) -> bool:
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            sizes = [getattr(a.aval, "size", 1) for a in equation.invars]
            if name in ("scan", "while") or (
                name in ("reduce_sum", "dot_general", "cumsum") and max(sizes) >= 8
            ):
                return True
            inner = (getattr(p, "jaxpr", p) for p in equation.params.values() if hasattr(p, "eqns"))
            if any(map(found_in, inner)):
                return True
        return False

    return found_in(jax.make_jaxpr(function)(example).jaxpr)


def _looped(goes_on: Callable[..., list], body: Callable[..., list], state: list) -> list:
    return jax.lax.while_loop(lambda now: goes_on(*now)[0], lambda now: body(*now), state)
