"""Examine where a wide search ended: say which optima stand for a limit, and what else a user should know.

A plain formula often has its best fit on a ridge that rounding error cuts short. The eigenvectors of the
Hessian show the directions that the data do not determine, and `jaxrel.estimation._ridges` follows them.
Points are (coordinate, series). What is ``by_start`` is of every start's end, as (start, series).
"""

import itertools

import numpy as np

from jaxrel._tolerances import FLAT, SAME_LOSS, UNFINISHED_GAIN, VERY_FLAT
from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._limits import on_faces
from jaxrel.estimation._problem import Problem
from jaxrel.estimation._ridges import explore, toward_end
from jaxrel.solvers._linalg import apply, eigh, restrict
from jaxrel.solvers._newton import Box, Solution, put, take


def examined(
    problem: Problem, chunk: Chunk, which: np.ndarray, box: Box, best: Solution, losses_by_start: np.ndarray,
    stationary_by_start: np.ndarray,
) -> Solution:  # fmt: skip
    """``best``, with its point, its drift and its flags corrected, and with remarks for the user."""
    remarks, limiting = np.full(len(which), "", dtype=object), np.zeros(len(which), dtype=bool)
    if not problem.axes:
        return best._replace(limiting=limiting, remark=remarks)
    point, drift = np.array(best.point), np.array(best.drift)
    here = problem.evaluate(chunk, which, point)[0]
    free = (box.lower < box.upper) & ~on_faces(problem.axes, point, "bound", "limit")
    curvatures, directions = map(np.asarray, eigh(restrict(np.nan_to_num(here.hessian), free)))
    # Of all the directions that the data do not feel, a limit lies in the one that leads outward.
    flattest = np.abs(curvatures) <= np.maximum(np.abs(curvatures).min(axis=0), VERY_FLAT)
    # The 1e-9 gives a direction even where the point has no component along it.
    projection = np.where(flattest, apply(directions, point * free) + 1e-9, 0.0)
    outward = (directions * projection[:, None]).sum(axis=0)
    # With several flat directions, the search's own drift is arbitrary, and the outward one is used.
    drift = np.where(flattest.sum(axis=0) > 1, 0.0, drift)
    ended = best.stationary & np.isfinite(best.value)
    flat = ended & (
        (np.abs(curvatures).min(axis=0) < FLAT) | ~best.definite | best.drift.any(axis=0)
    )
    if (rows := np.flatnonzero(flat)).size:
        on_ridge = take(best, rows)
        direction = np.where(drift.any(axis=0), drift, outward)[:, rows]
        ridge = explore(problem, chunk, which[rows], take(box, rows), on_ridge, direction)
        moved = toward_end(on_ridge, ridge)
        has_drift = np.asarray(moved.drift.any(axis=0))
        adopts_ridge_point = on_ridge.drift.any(axis=0) | (
            np.abs(curvatures).min(axis=0)[rows] < VERY_FLAT
        )
        put(
            (point, drift),
            rows[adopts_ridge_point],
            take((moved.point, moved.drift), adopts_ridge_point),
        )
        limiting[rows] = True
        names = _moving(problem, chunk, which[rows], ridge.next_point)
        remarks[rows] = list(map(_flat_words, names, has_drift))
        # A parameter that the likelihood never feels has no estimate, and forecasts may yet use it.
        has_unused_parameter = (
            free & (here.gradient == 0) & (np.asarray(here.hessian) == 0).all(axis=0)
        ).any(axis=0)
        idle = rows[
            has_unused_parameter[rows]
            & ~has_drift
            & ~ridge.rises.any(axis=0)
            & ridge.is_as_good.all(axis=0)
        ]
        limiting[idle] = False
        best = best._replace(definite=best.definite & ~np.isin(np.arange(len(which)), idle))
    if problem.model.redundant:
        tied = flat & ~drift.any(axis=0) & (box.lower < box.upper).all(axis=0)
        limiting[tied] = False
        remarks[tied] = (
            f"The formula itself cannot tell apart {_listed(problem.model.redundant)}. Merge them, or hold one with fixed=."
        )
        best = best._replace(definite=best.definite & ~tied)
    if (at_validity_edge := ended & (problem.penalty(chunk, which, point) > 0)).any():
        limiting[at_validity_edge] = True
        remarks[at_validity_edge] = (
            "The fit lies at the edge of the range in which the formula is a valid mean value."
        )
    # The gain that Newton's method predicts, with the step in each eigendirection capped at 1.
    pulls = np.abs(apply(directions, np.where(free, here.gradient, 0.0)))
    promised = (pulls**2 / np.maximum(np.abs(curvatures), pulls + 1e-300)).sum(axis=0) / 2
    if (blocked := ended & ~at_validity_edge & (promised > UNFINISHED_GAIN)).any():
        best = best._replace(stationary=best.stationary & ~blocked)
        remarks[blocked] = problem.model.process.still_rising
    remarks[~np.isfinite(best.value)] = problem.model.process.no_value
    behind = losses_by_start - best.value
    gap_to_next = np.where(stationary_by_start & (behind > 10 * SAME_LOSS), behind, np.inf).min(
        axis=0
    )
    for row in np.flatnonzero(
        ended & ((behind < SAME_LOSS).sum(axis=0) < 2) & np.isfinite(gap_to_next)
    ):
        remarks[row] = (
            f"{remarks[row]} The starts disagree: only one reached this optimum, and the next is "
            f'{gap_to_next[row]:.2g} lower. Try search="thorough".'
        ).strip()
    return best._replace(point=point, drift=drift, limiting=limiting, remark=remarks)


def _moving(problem: Problem, chunk: Chunk, which: np.ndarray, ends: np.ndarray) -> list[list[str]]:
    """The parameters that differ by 8% or more between two points, given as (coordinate, point, series)."""
    _, log_ratio_and_params = problem.values(chunk, np.tile(which, 2), ends.reshape(len(ends), -1))
    params = log_ratio_and_params[1:]
    before, after = params.reshape(-1, 2, len(which)).swapaxes(0, 1)
    moves = np.abs(after - before) > 0.04 * (np.abs(after) + np.abs(before))
    return [list(itertools.compress(problem.model.layout.entries, column)) for column in moves.T]


def _flat_words(names: list[str], has_drift: bool) -> str:
    if not names:
        return "Rounding error in the formula ended the search."
    if len(names) > 1:
        toward = ", which run off together" if has_drift else ""
        return f"The data cannot tell apart {_listed(names)}{toward}."
    return (
        f"The fit hardly depends on {names[0]}{', which runs off to a limit' if has_drift else ''}."
    )


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
