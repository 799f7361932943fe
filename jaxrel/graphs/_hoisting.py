"""Move out of a search whatever does not depend on its point. It is loop-invariant code motion, on a traced graph.

Sums of the data alone are then taken once, and so act as sufficient statistics.
"""

from collections.abc import Callable

import jax
from jax.extend import core

from jaxrel._typing import Array
from jaxrel.graphs._rewrites import pruned


def hoisted(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """The same function, with all that does not depend on its argument computed now, and once."""
    traced = jax.make_jaxpr(function)(example)
    jaxpr = pruned(traced.jaxpr)
    constant, moving = _split(jaxpr)
    computed = {id(variable) for equation in moving for variable in equation.outvars}
    read = [*(atom for equation in moving for atom in equation.invars), *jaxpr.outvars]
    shared = [
        atom
        for atom in {id(atom): atom for atom in read}.values()
        if isinstance(atom, core.Var) and id(atom) not in computed and atom not in jaxpr.invars
    ]
    unnamed = jaxpr.debug_info.with_unknown_names()
    before = jaxpr.replace(invars=[], eqns=constant, outvars=shared, debug_info=unnamed)
    values = jax.core.eval_jaxpr(before, traced.consts)
    rest = jaxpr.replace(constvars=shared, eqns=moving)
    return lambda argument: jax.core.eval_jaxpr(rest, values, argument)[0]


def loops_with_argument(function: Callable[[Array], Array], example: Array) -> bool:
    """Whether any loop would be left in the function, once it was `hoisted`."""
    moving = _split(pruned(jax.make_jaxpr(function)(example).jaxpr))[1]
    return any(equation.primitive.name == "while" for equation in moving)


def _split(jaxpr: core.Jaxpr) -> tuple[list[core.JaxprEqn], list[core.JaxprEqn]]:
    """The equations that do not depend on the arguments, and those that do."""
    reached, constant, moving = set(map(id, jaxpr.invars)), [], []
    for equation in jaxpr.eqns:
        if reached.isdisjoint(map(id, equation.invars)):
            constant.append(equation)
        else:
            moving.append(equation)
            reached.update(map(id, equation.outvars))
    return constant, moving
