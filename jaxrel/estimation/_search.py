"""The search for each series' global optimum. It is the engine's one way from a problem to a solution.

It follows Newton's method from several starts, takes the best end, and finds the direction of any that
runs off to a limit. It does not give a status. A built-in model has a few starts that are known to be
enough; a user's formula gets a wide spread of them.

``which`` picks series from a chunk. Boxes and points are (coordinate, series), and the starts that a user
has ``given`` are (coordinate, start, series).
"""

from dataclasses import dataclass

import numpy as np

from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._multistart import (
    LocalSearch,
    best_of_own,
    followed,
    merit,
    newton,
    own_starts,
)
from jaxrel.estimation._pilot import best_after_pilot
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._ridges import with_drift_on_ridge
from jaxrel.estimation._wide_search import best_from, best_of_many, ends_of_many
from jaxrel.models._model import ModelSpec
from jaxrel.solvers._newton import Box, Solution, put, take


@dataclass(frozen=True)
class Search:
    local: LocalSearch = newton
    breadth: int = 0  # 0 for the model's own starts; or so many times the usual wide spread
    # Whether a large batch may start from the optima of a few of its series.
    has_pilot: bool = False
    # Full points of the whole batch that are almost optima already, and only need polishing.
    near: np.ndarray | None = None

    def best(
        self, problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray
    ) -> Solution:
        if self.near is not None:
            starts = self.near[problem.concentrated :, None, chunk.rows[which]]
            return best_from(problem, chunk, which, box, starts)
        if self.has_pilot and not given.size:
            return best_after_pilot(problem, chunk, which, box, given)
        if self.breadth:
            return best_of_many(problem, chunk, which, box, given, self.breadth)
        best = best_of_own(problem, chunk, which, box, self.local)
        for start in np.clip(given.swapaxes(0, 1), *box):
            first = problem.evaluate(chunk, which, start)[0]
            found = self.local(problem, chunk, which, start, box, first, None)
            better = np.flatnonzero(merit(problem, found) < merit(problem, best) - 1e-9)
            put(best, better, take(found, better))
        return with_drift_on_ridge(problem, chunk, which, box, best)

    def ends(
        self, problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, given: np.ndarray
    ) -> Solution:
        """Where each of its starts leads. The last axis is (start, series), flattened."""
        if self.breadth:
            return ends_of_many(problem, chunk, which, box, given, self.breadth)
        own = np.repeat(own_starts(problem)[..., None], len(which), axis=-1)
        return followed(problem, chunk, which, box, np.hstack([own, given]))

    def work(self, model: ModelSpec) -> float:
        """For each series, in fits from one start. It decides whether optimised code is worth compiling."""
        if self.breadth:
            return 8 ** min(len(model.chart.axes), 4) * self.breadth / 2
        return max(len(model.chart.starts) / (4 if model.chart.rugged else 12), 1)
