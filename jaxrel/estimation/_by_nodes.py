"""The likelihood of counts by Gauss quadrature, for a search to follow where the exact one is costly.

An interval's mean is a difference of two tails, and a tail of the gamma or the normal law costs far more than
a few densities. What a search finds by this rule is always checked against an exact value.
"""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.data._flat import Kind
from jaxrel.data._series import Series
from jaxrel.estimation._problem import Problem
from jaxrel.objectives._observations import CountsByNodes

# In each interval. Where the first rule's error is within NODES_AGREE, the second's is rounding error.
SEARCH_NODES, EXACT_NODES = 4, 7


@functools.lru_cache(maxsize=256)
def by_nodes(problem: Problem, kind: Kind, nodes: int = SEARCH_NODES) -> Problem:
    """The problem itself, unless quadrature is quicker. Its series must have been observed from time 0."""
    model, is_costly = problem.model, []
    if kind != Kind.COUNTS or model.observation or not model.process.exchangeable:
        return problem

    def look(point: Array) -> None:
        one = jnp.ones(())
        is_costly.append(
            model.shape_at(point, Series(jnp.arange(2.0), one, one, one)).has_costly_masses
        )

    with double_precision():
        jax.eval_shape(look, np.ones(len(model.chart.axes)))
    if not is_costly[0]:
        return problem
    return replace(problem, model=model.variant(f"{nodes} nodes", observation=CountsByNodes(nodes)))
