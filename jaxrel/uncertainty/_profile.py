"""Profile-likelihood intervals, for a parameter or for any other quantity.

An end of an interval is the extreme of the quantity over the likelihood region: the points whose
log-likelihood is within score²/2 of the maximum. Limits are asked for as normal scores, such as −1.96
and 1.96 for a 95% interval. `jaxrel.solvers._extremes` finds each extreme, by Venzon and Moolgavkar's
method. That is a local search, so it is started again where the region may have another piece, or
where the first search had no slope to follow. An end that no search reaches is unknown, and is NaN.

A lane is one score of one case of one series. Points are (coordinate, lane), and ``sign`` is −1 in a
lane that seeks a lower limit.
"""

import numpy as np

from jaxrel.compute._chunks import Chunk
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._limits import drift_of_profile, moderate
from jaxrel.estimation._other_optima import other_optima
from jaxrel.solvers._extremes import ProfilePoint, maximize
from jaxrel.solvers._newton import minimize, put, take
from jaxrel.uncertainty._lanes import Lanes, effort, may_be_zero
from jaxrel.uncertainty._quantities import SPAN, Quantity
from jaxrel.uncertainty._regions import JointRegion, Region
from jaxrel.uncertainty._simulated_limits import simulated_ends

# A search that is stuck starts again so far inside the box. Along a curved ridge a new trust region
# often gets further, and on a face the derivatives may be too rough to follow.
_INSETS = (0.0, 0.0, 0.01)
_STILL_RISING = (
    1e-2  # a goal that a step could still raise by this share has not reached its extreme
)
_INSIDE = -0.01  # an excess below this is clearly within the region


def profile_curve(
    estimates: Estimates, quantity: Quantity, arguments: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """(2, score, case, series): the extremes, and how far the log-likelihood has dropped at each."""
    shape, coupling = (2, len(scores), arguments.shape[1]), estimates.recipe.coupling

    def work(chunk: Chunk) -> np.ndarray:
        lanes = Lanes.of(estimates, quantity, chunk, arguments, copies=len(scores))
        score = np.repeat(scores, len(lanes.which) // len(scores))
        region = JointRegion(lanes, score, coupling) if coupling else Region(lanes, score)
        if quantity.is_simulated(estimates.model):
            return _simulated(region, score).reshape(*shape, -1)
        ends = maximize(region.place, region.first(), region.box)
        if quantity.kind == "wait":
            _leave_never(region, ends)
        is_rugged = not (estimates.model.unimodal or coupling)
        if is_rugged:
            _search_from_nearer(region, ends)
        cut_short = _cut_short(region, ends)
        if is_rugged:
            _search_from(region, ends, *_other_optima(region, score))
        if quantity.kind == "faults" and estimates.model.is_plain_formula and not coupling:
            _search_from_zeros(region, ends)
        for inset in _INSETS:
            stuck = np.flatnonzero(_is_stuck(region, ends) & ends.excess.finite)
            lower, upper = take(region.box, stuck)
            margin = inset * np.minimum(upper - lower, 1.0)
            _search_from(
                region, ends, stuck, np.clip(ends.point[:, stuck], lower + margin, upper - margin)
            )
        extremes = _extremes(region, ends, cut_short | _cut_short(region, ends))
        return np.stack([extremes, ends.excess.value + score**2 / 2]).reshape(*shape, -1)

    return estimates.each(work, shape, effort(estimates, shape[1] * shape[2]))


def _simulated(region: Region, score: np.ndarray) -> np.ndarray:
    """The extremes and the drops, for a quantity that is simulated."""
    lanes, none = region.lanes, (np.zeros(0, dtype=int), region.start[:, :0])
    others = none if isinstance(region, JointRegion) else _other_optima(region, score)
    ends = simulated_ends(region, *others)
    extremes = _with_limit(region, lanes.finished(region.sign * ends.goal.value))
    if lanes.quantity.kind == "faults":
        extremes = np.where(np.isnan(extremes) & (region.sign > 0), np.inf, extremes)
    return np.stack([extremes, ends.excess.value + score**2 / 2])


def _extremes(region: Region, ends: ProfilePoint, cut_short: np.ndarray) -> np.ndarray:
    """The quantity where each search ended, or in the limit that it ran toward; NaN if that is unknown."""
    lanes, every = region.lanes, np.arange(len(region.sign))
    drift = drift_of_profile(region.problem.axes, ends, region.box)
    extremes = _with_limit(region, lanes.values(region.in_model(every, ends.point), drift))
    is_known = ~_is_stuck(region, ends) | drift.any(axis=0) | (region.sign * extremes == np.inf)
    if lanes.quantity.kind in ("parameter", "faults"):
        extremes = np.where(cut_short, _range_ends(region), extremes)
        is_known |= extremes == _range_ends(region)
    return np.where(is_known, extremes, np.nan)


def _leave_never(region: Region, ends: ProfilePoint) -> None:
    """A wait that is "never" at the estimates may give the search for its lower limit no slope.

    That search then starts again from the region's extremes in each coordinate.
    """
    stuck = np.flatnonzero((region.sign < 0) & ~(ends.goal.value > -SPAN))
    if not stuck.size:
        return
    directions = np.hstack([np.eye(len(ends.point)), -np.eye(len(ends.point))])
    owner, toward = np.tile(stuck, directions.shape[1]), np.repeat(directions, len(stuck), axis=1)
    box = take(region.box, owner)
    # A little inside the region, which leaves the next search room to move.
    corners = region.furthest(owner, region.start[:, owner], toward, inset=0.02)
    found = maximize(
        lambda some, points: region.place(owner[some], points), region.place(owner, corners), box
    )
    goals = np.nan_to_num(found.goal.value, nan=-np.inf).reshape(-1, len(stuck))
    better = goals.max(axis=0) > -SPAN
    best = goals.argmax(axis=0) * len(stuck) + np.arange(len(stuck))
    put(ends, stuck[better], take(found, best[better]))


def _search_from_nearer(region: Region, ends: ProfilePoint) -> None:
    """Far out on a ridge, a search finds no slope, or only rounding error.

    Where the estimates lie there, it starts again from the best point that does not.
    """
    box = moderate(region.problem.axes, region.box)
    start = np.clip(region.start, *box)
    if not (far := np.flatnonzero((start != region.start).any(axis=0))).size:
        return
    nearer = minimize(
        lambda some, points: region.place(far[some], points).excess, start[:, far], take(box, far)
    )
    inside = np.asarray(nearer.value) < _INSIDE
    if not (far := far[inside]).size:
        return
    found = region.place(far, np.asarray(nearer.point)[:, inside])
    for limits in take((box, region.box), far):
        found = maximize(lambda some, points: region.place(far[some], points), found, limits)
    better = found.goal.value > ends.goal.value[far]
    put(ends, far[better], take(found, better))


def _search_from(region: Region, ends: ProfilePoint, lanes: np.ndarray, points: np.ndarray) -> None:
    """Search again from those of some points that lie in their lane's region. A lane may have several."""
    if not lanes.size:
        return
    first = region.place(lanes, points)
    inside = np.flatnonzero(first.excess.value <= 1e-7)
    lanes, first = take((lanes, first), inside)
    found = maximize(
        lambda some, moved: region.place(lanes[some], moved), first, take(region.box, lanes)
    )
    order = np.argsort(found.goal.value)  # so that each lane's best is put last
    better = order[found.goal.value[order] > ends.goal.value[lanes[order]]]
    put(ends, lanes[better], take(found, better))


def _other_optima(region: Region, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lanes, and a point for each. A region may be in several pieces, with an optimum in each."""
    lanes = region.lanes
    points, owner = other_optima(lanes.estimates, lanes.chunk, float((score**2).max() / 2))
    copies = np.arange(0, len(lanes.which), len(lanes.chunk.rows))[:, None]
    return (copies + owner).ravel(), lanes.with_noise(np.tile(points, len(copies)))


def _search_from_zeros(region: Region, ends: ProfilePoint) -> None:
    """An infinite total gives a search no slope. It may be finite where some parameter is 0."""
    stuck = np.flatnonzero((region.sign < 0) & np.isinf(ends.goal.value))
    for row in np.flatnonzero(may_be_zero(region.problem.model)) if stuck.size else ():
        box = take(region.box, stuck)
        box.upper[row] = box.lower[row]
        start = np.clip(region.start[:, stuck], *box)
        nearest = minimize(
            lambda some, points: region.place(stuck[some], points).excess, start, box
        )
        _search_from(region, ends, stuck, np.asarray(nearest.point))


def _is_stuck(region: Region, ends: ProfilePoint) -> np.ndarray:
    """The searches that ended inside the region with a way still to go, as where the loss is NaN."""
    rise = ends.goal.gradient * ~region.box.blocks(ends.point, ends.goal.gradient)
    room = np.minimum(
        1 + np.abs(ends.point),
        np.where(rise > 0, region.box.upper - ends.point, ends.point - region.box.lower),
    )
    could_rise = (np.abs(rise) * room).max(axis=0) > _STILL_RISING * (
        np.abs(ends.goal.value) + 1e-9
    )
    is_far = (np.clip(ends.point, *moderate(region.problem.axes, region.box)) != ends.point).any(
        axis=0
    )
    is_inside = (ends.excess.value < _INSIDE) & could_rise & ~is_far
    if region.lanes.quantity.kind == "wait":  # none at all, or for ever, goes no further
        is_inside &= ends.goal.value < SPAN
    return is_inside | ~ends.excess.finite | np.isnan(ends.goal.value)


def _with_limit(region: Region, extremes: np.ndarray) -> np.ndarray:
    """An estimate in a limit lies just beyond where the search begins, and is in the region too."""
    estimates, rows = region.lanes.estimates, region.lanes.rows
    if (some := np.flatnonzero(estimates.on_edge[rows])).size:
        lanes, sign = region.lanes.only(some), region.sign[some]
        limit = lanes.values(lanes.optima(), estimates.optima.drift[:, rows[some]])
        extremes[some] = np.where(sign * limit > sign * extremes[some], limit, extremes[some])
    return extremes


def _cut_short(region: Region, ends: ProfilePoint) -> np.ndarray:
    """The searches that rounding error or a wall ended far out, with room left in the region."""
    far = np.clip(ends.point, *moderate(region.problem.axes, region.box)) != ends.point
    rise = ends.goal.gradient
    is_open = (region.box.upper - region.box.lower > 1) & ~region.box.blocks(ends.point, rise)
    could_rise = (np.abs(rise) > 1e-9) & (far | is_open)
    return far.any(axis=0) & (ends.excess.value < _INSIDE) & could_rise.any(axis=0)


def _range_ends(region: Region) -> np.ndarray:
    """The least or the most that each lane's parameter, or its faults left, can be."""
    lanes, model = region.lanes, region.problem.model
    least = np.where(lanes.quantity.is_signed(model, lanes.arguments), -np.inf, 0.0)
    return np.where(region.sign > 0, lanes.quantity.most(model, lanes.arguments), least)
