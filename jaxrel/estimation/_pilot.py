"""Spare a large batch the wide search, where each evaluation integrates an equation.

A few series, spread over the batch's lengths, are searched in full. If none of them has a second optimum
near its best, and Newton's method finds each best from the middle of them all, the other series start
there too. One that does not end at a plain optimum among theirs is searched in full after all.

Boxes and points are (coordinate, series).
"""

import jax
import numpy as np

from jaxrel._tolerances import SAME_LOSS
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._multistart import followed
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._wide_search import (
    best_from,
    best_of_ends,
    best_of_many,
    ends_of_many,
    is_plain_optimum,
)
from jaxrel.solvers._newton import Box, Solution, take

_PILOT = 16
_RIVAL = 4.0  # a second optimum this close in one series may be the best in another


def best_after_pilot(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray
) -> Solution:
    if len(which) < 4 * _PILOT or not problem.axes:
        return best_of_many(problem, chunk, which, box, given, 1)
    pilot = np.linspace(0, len(which) - 1, _PILOT).astype(int)
    rest = np.setdiff1d(np.arange(len(which)), pilot)
    series, limits, none = take((which, box, given), pilot)
    ends = ends_of_many(problem, chunk, series, limits, none, 1)
    best = best_of_ends(problem, chunk, series, limits, ends)
    middle = np.median(best.point, axis=1)[:, None, None]
    tried = followed(problem, chunk, series, limits, np.repeat(middle, _PILOT, axis=-1))
    is_plain = is_plain_optimum(problem, best, limits)
    behind = np.reshape(ends.value, (-1, _PILOT)) - best.value
    has_rival = (
        np.reshape(ends.stationary, behind.shape) & (behind > 10 * SAME_LOSS) & (behind < _RIVAL)
    )
    misleads = is_plain_optimum(problem, tried, limits) & (tried.value > best.value + SAME_LOSS)
    if has_rival.any() or misleads.any() or is_plain.mean() < 0.5:
        others = best_of_many(problem, chunk, *take((which, box, given), rest), 1)
    else:
        seen = np.asarray(best.point)[:, is_plain]
        width = np.ptp(seen, axis=1, keepdims=True)
        around = Box(seen.min(axis=1)[:, None] - width, seen.max(axis=1)[:, None] + width)
        starts = np.repeat(middle, len(rest), axis=-1)
        others = best_from(problem, chunk, *take((which, box), rest), starts, around)
    both = jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), best, others)
    return take(both, np.argsort(np.append(pilot, rest)))
