"""Tell XLA which arrays to store, by putting optimisation barriers into a traced graph.

Left alone, XLA fuses all the arithmetic behind each result into one loop. That costs in two ways. What
several results share, as a Hessian's entries do, is computed again for each. And a loop that calls the
C library, as a logarithm does, is not vectorised at all. A barrier changes no value.
"""

import collections
import functools

import jax
from jax.extend import core

from jaxrel.graphs._rewrites import Atom, pruned

_FROM_C = {"log", "log1p", "pow", "sin", "cos", "tan", "atan2", "cbrt"}
# Rough costs, in additions. Any other operation costs one, or nothing if it only moves numbers.
_COSTS = {
    "exp": 20,
    "expm1": 30,
    "erf": 20,
    "erfc": 40,
    "tanh": 20,
    "logistic": 25,
    "div": 4,
    "sqrt": 6,
}
_MOVES = {
    "broadcast_in_dim",
    "reshape",
    "squeeze",
    "slice",
    "stop_gradient",
    "convert_element_type",
}
_WORTH_STORING = 24  # the cost from which a shared array is stored, and not computed again
_FEWEST = 32  # entries, below which an array is left to XLA
_HAVE_BODIES = {"while", "scan", "cond", "custom_jvp_call", "closed_call"}


def with_barriers(jaxpr: core.Jaxpr) -> core.Jaxpr:
    """The same graph, with barriers in it and in the bodies of its loops."""
    jaxpr = pruned(jaxpr)
    uses = collections.Counter(v for e in jaxpr.eqns for v in set(_variables(e.invars)))
    exponentials = {e.outvars[0] for e in jaxpr.eqns if e.primitive.name == "exp"}
    # For each array that is not stored, the cost of each equation behind it, by its place.
    behind: dict[core.Var, dict[int, int]] = collections.defaultdict(dict)
    equations: list[core.JaxprEqn] = []
    for place, given in enumerate(jaxpr.eqns):
        name, operands = given.primitive.name, _variables(given.invars)
        equation = given
        if name in _HAVE_BODIES:
            equation = given.replace(params=jax.tree.map(_within, given.params))
        if len(given.outvars) != 1 or getattr(given.outvars[0].aval, "size", 0) < _FEWEST:
            equations.append(equation)
            continue
        result, work = given.outvars[0], {place: _COSTS.get(name, name not in _MOVES)}
        for operand in operands:
            work |= behind[operand]
        # XLA cancels the log of an exponential, which then cannot overflow.
        calls_c = name in _FROM_C and not (name == "log" and exponentials.issuperset(operands))
        if calls_c and sum(work.values()) > 1:
            stored: dict[Atom, core.Var] = {operand: core.Var(operand.aval) for operand in operands}
            equations += [_barrier(operand, stored[operand]) for operand in dict.fromkeys(operands)]
            inputs = [a if isinstance(a, core.Literal) else stored[a] for a in equation.invars]
            equation = equation.replace(invars=inputs)
        if calls_c or (uses[result] > 1 and sum(work.values()) >= _WORTH_STORING):
            inner = core.Var(result.aval)
            equations += [equation.replace(outvars=[inner]), _barrier(inner, result)]
        else:
            equations.append(equation)
            behind[result] = work
    return jaxpr.replace(eqns=equations)


def _within(param: object) -> object:
    if isinstance(param, core.ClosedJaxpr):
        return param.replace(jaxpr=with_barriers(param.jaxpr))
    return param


def _variables(atoms: list[Atom]) -> list[core.Var]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]


def _barrier(given: core.Var, stored: core.Var) -> core.JaxprEqn:
    return _template().replace(invars=[given], outvars=[stored])


@functools.cache
def _template() -> core.JaxprEqn:
    return jax.make_jaxpr(jax.lax.optimization_barrier)(0.0).eqns[-1]
