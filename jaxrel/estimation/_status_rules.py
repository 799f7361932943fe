"""The one place that decides how a fit ended, on the host and inside JAX alike.

Arrays have the series last. A reason is an index into `REASONS`, and 0 is none.
"""

from typing import NamedTuple

import numpy as np

from jaxrel._status import CODES, STATUSES, Status
from jaxrel._typing import Array, Scalar, namespace
from jaxrel.data._series import Series
from jaxrel.estimation._limits import has_endless_total, on_faces, runs_off, walled
from jaxrel.estimation._problem import Problem
from jaxrel.solvers._newton import Solution

REASONS = np.array(
    [
        "",
        "All the failures came at one instant, so the likelihood has no maximum.",
        "All the failures are in the first interval, which says nothing of their pace.",
        "There are fewer intervals than the model has parameters.",
        "There are fewer failures than the model has parameters.",
        "No time has passed: every failure is at time 0.",
        "There are no failures.",
        "The objective is flat in some direction, so the data do not determine every parameter.",
        "The likelihood has no maximum: it rises as the model collapses onto single instants.",
        "The model gives these data no finite likelihood.",
        "A failure came at time 0, where this model's intensity is zero or unbounded.",
        "Least squares sees only the mean gaps, and other values of these parameters give the same "
        "ones. Fit by maximum likelihood, or hold a parameter with fixed=.",
        "Two failures came at one instant, and this model's likelihood then has no maximum: it can put "
        "any hazard just after a failure. Merge such failures, or spread them over the clock's resolution.",
    ],
    dtype=object,
)
(
    _ONE_INSTANT, _FIRST_INTERVAL, _FEW_INTERVALS, _FEW_FAILURES, _NO_TIME, _NO_FAILURES, _FLAT,
    _COLLAPSED, NOT_FINITE, _AT_ZERO, SAME_MEANS, TIED,
) = range(1, len(REASONS))  # fmt: skip


class Verdict(NamedTuple):
    params: Array
    code: Array
    reason: Array


def screen(series: Series, last: Array, free: Array | int) -> Array:
    """Why each series cannot be fitted with so many free parameters, where the data alone show it.

    ``last`` is the time of each one's latest failure.
    """
    if series.counts is None:
        rules = [((series.edges[..., 1] == last) & (free > 2), _ONE_INSTANT)]
    else:
        rules = [
            ((series.counts[..., 0] == series.failures) & (free > 1), _FIRST_INTERVAL),
            (series.size < free, _FEW_INTERVALS),
        ]
    return _last_that_holds(
        0,
        *rules,
        (series.failures < free, _FEW_FAILURES),
        (series.end <= 0, _NO_TIME),
        ((series.failures == 0) & (free > 0), _NO_FAILURES),
    )


def judge(
    problem: Problem, found: Solution, free: Array, params: Array, loss: Array, log_ratio: Array,
    first_time: Array,
) -> Verdict:  # fmt: skip
    """The status of where a search ended. ``params`` are those there, with any limits taken.

    ``log_ratio`` is the log of the failures that the model expects, over those seen.
    """
    xp, layout = namespace(params), problem.model.layout
    params = xp.minimum(params, layout.most[:, None])
    params = xp.where(
        layout.is_total[:, None] & has_endless_total(log_ratio) & free.any(axis=0), np.inf, params
    )
    endless = runs_off(found.drift, params, layout.is_logged)
    limiting = np.zeros(1, dtype=bool) if found.limiting is None else found.limiting
    bounded = (on_faces(problem.axes, found.point, "bound", "limit") & free).any(axis=0)
    code = code_of(found, endless | limiting, bounded)
    reason = _last_that_holds(
        0,
        ((code == CODES[Status.CONVERGED]) & ~found.definite, _FLAT),
        ((walled(problem.axes, found) & free).any(axis=0) & ~limiting, _COLLAPSED),
        (~xp.isfinite(loss), NOT_FINITE),
        (~xp.isfinite(loss) & (first_time == 0), _AT_ZERO),
    )
    code = xp.where(reason > 0, CODES[Status.NOT_ESTIMABLE], code)
    return Verdict(xp.where(reason > 0, np.nan, params), code, reason)


def code_of(found: Solution, endless: Array, bounded: Array | np.bool) -> Array:
    """The status of a search's end, if there is no reason why the model cannot be estimated."""
    return _last_that_holds(
        CODES[Status.CONVERGED],
        (bounded, CODES[Status.AT_BOUND]),
        (endless, CODES[Status.AT_LIMIT]),
        (~found.stationary, CODES[Status.NOT_CONVERGED]),
    )


def judge_joint(
    found: Solution, endless: Array, bounded: Array | np.bool, rises_for_ever: bool
) -> Status:
    """The same for the common parameters of one joint fit."""
    status = STATUSES[int(code_of(found, endless, bounded)[0])]
    is_flat = status == Status.CONVERGED and not found.definite[0]
    has_no_maximum = status == Status.NOT_CONVERGED and rises_for_ever
    return Status.NOT_ESTIMABLE if is_flat or has_no_maximum else status


def _last_that_holds(default: int, *rules: tuple) -> Array:
    result: Scalar = default
    for holds, value in rules:
        result = namespace(holds).where(holds, value, result)
    return namespace(rules[0][0]).asarray(result)
