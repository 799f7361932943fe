"""What ``solver=`` can be, and how each choice searches from a start.

Another library's optimiser only moves the point. Newton's own test of the gradient and the Hessian then
says what kind of place it is. Starts and boxes are (coordinate, lane).
"""

import numpy as np

from jaxrel._errors import JaxrelError, check_choice
from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk
from jaxrel.data._series import ABSENT, Series
from jaxrel.estimation._multistart import LocalSearch, newton
from jaxrel.estimation._problem import Problem
from jaxrel.objectives._least_squares import LeastSquares, residuals
from jaxrel.objectives._objective import Objective
from jaxrel.solvers._foreign import BY_NAME, Foreign, LevenbergMarquardt, Optax
from jaxrel.solvers._newton import Box, Solution, minimize


def local_search_for(solver: object, objective: Objective) -> LocalSearch:
    if solver is None or isinstance(solver, str):
        check_choice("solver", solver or "newton", ["newton", *BY_NAME])
        if solver is None or solver not in BY_NAME:
            return newton
        foreign = BY_NAME[solver]
    elif hasattr(solver, "init") and hasattr(solver, "update"):
        foreign = Optax(solver)
    else:
        raise JaxrelError(f"A solver is a name, an optax optimiser or OneStep, not {solver!r}.")
    if isinstance(foreign, LevenbergMarquardt) and not isinstance(objective, LeastSquares):
        raise JaxrelError("Levenberg-Marquardt needs residuals: pass objective=LeastSquares().")

    if isinstance(foreign, LevenbergMarquardt) and objective._code:
        raise JaxrelError("Levenberg-Marquardt minimises squares, and takes no other loss.")

    def search(
        problem: Problem, chunk: Chunk, which: np.ndarray, start: np.ndarray, box: Box, *_: object
    ) -> Solution:
        if len(start):
            short = chunk._replace(series=chunk.series.trimmed())
            end = short.run(_minimize, (problem, foreign), which, start, *box)
            end = np.clip(np.where(np.isnan(end), start, end), *box)
            start = np.where(
                end - box.lower < 1e-7, box.lower, np.where(box.upper - end < 1e-7, box.upper, end)
            )
        # The status comes from our own check of the point, whatever the solver claims.
        return minimize(problem.on(chunk, which), start, box, iterations=0)

    return search


def _minimize(
    problem: Problem, solver: Foreign, series: Series, start: Array, lower: Array, upper: Array
) -> Array:
    def function(point: Array) -> Array:
        loss, process = problem.solved(point, series._replace(span=ABSENT))
        return residuals(process) if isinstance(solver, LevenbergMarquardt) else loss

    return solver.minimize(function, start, Box(lower, upper))
