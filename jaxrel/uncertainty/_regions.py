"""Likelihood regions: how far each point lies outside one, and the value of a quantity there.

The *excess* is the loss less its value on the region's edge, so it is negative inside. The *goal* is
the quantity, with its sign turned where a lower limit is sought. Points are (coordinate, lane).
"""

import numpy as np

from jaxrel.estimation._estimates import Coupling
from jaxrel.estimation._joint import JointProblem, Pins
from jaxrel.estimation._limits import box_of
from jaxrel.solvers._extremes import ProfilePoint, maximize
from jaxrel.solvers._newton import Box, Derivatives, take
from jaxrel.uncertainty._lanes import Lanes

# With more series than this, the others' likelihood is as good as quadratic, and is not refitted.
_MOST_REFITTED = 100


class Region:
    """Each lane's likelihood region, in the model's coordinates and any count's noise."""

    def __init__(self, lanes: Lanes, score: np.ndarray) -> None:
        estimates = lanes.estimates
        self.lanes, self.sign, self.problem = lanes, np.sign(score), estimates.problem
        self.edge = estimates.optima.loss[lanes.rows] + score**2 / 2
        self.start = lanes.optima()
        lower, upper = map(np.asarray, box_of(self.problem.axes, estimates.pins[:, lanes.rows]))
        self.box = Box(lanes.with_noise(lower, -np.inf), lanes.with_noise(upper, np.inf))

    def in_model(self, some: np.ndarray, points: np.ndarray) -> np.ndarray:
        return points

    def first(self) -> ProfilePoint:
        """At the optima. The lanes of one series share one evaluation of its loss."""
        chunk, points = self.lanes.chunk, self.lanes.estimates.optima.point
        loss = self.problem.evaluate(chunk, chunk.all, points[:, chunk.rows])[0]
        return self._placed(np.arange(len(self.sign)), self.start, take(loss, self.lanes.which))

    def place(self, some: np.ndarray, points: np.ndarray, has_goal: bool = True) -> ProfilePoint:
        """Without ``has_goal`` the quantity is not evaluated, and the goal is only a placeholder."""
        which, size = self.lanes.which[some], len(self.problem.axes)
        loss = self.problem.evaluate(self.lanes.chunk, which, points[:size])[0]
        return self._placed(some, points, loss, has_goal)

    def furthest(
        self, some: np.ndarray, starts: np.ndarray, directions: np.ndarray, inset: float = 0.0
    ) -> np.ndarray:
        """The point of each lane's region that lies furthest in a direction, but for an ``inset`` in the excess."""

        def along(lanes: np.ndarray, points: np.ndarray) -> ProfilePoint:
            excess, direction = self.place(some[lanes], points, False).excess, directions[:, lanes]
            linear = Derivatives((direction * points).sum(axis=0), direction, 0 * excess.hessian)
            return ProfilePoint(points, excess._replace(value=excess.value + inset), linear)

        return maximize(along, along(np.arange(len(some)), starts), take(self.box, some)).point

    def _placed(
        self, some: np.ndarray, points: np.ndarray, loss: Derivatives, has_goal: bool = True
    ) -> ProfilePoint:
        if self.lanes.quantity.noisy:
            hessian, normal = np.pad(loss.hessian, [(0, 1), (0, 1), (0, 0)]), points[-1]
            hessian[-1, -1] = 1.0
            loss = Derivatives(
                loss.value + normal**2 / 2, np.vstack([loss.gradient, normal]), hessian
            )
        quantity = self.lanes.only(some).derivatives(points) if has_goal else loss
        goal = Derivatives(*(self.sign[some] * part for part in quantity))
        return ProfilePoint(points, loss._replace(value=loss.value - self.edge[some]), goal)


class JointRegion(Region):
    """The common parameters are further coordinates, and the other series' loss is added."""

    def __init__(self, lanes: Lanes, score: np.ndarray, coupling: Coupling) -> None:
        super().__init__(lanes, score)
        self.joint = JointProblem(lanes.estimates.recipe.model, coupling)
        self.members, self.own = coupling.members[lanes.rows], len(self.start)
        self.optimum = coupling.point[:, None]
        each = self.joint.by_series(self.optimum)
        self.others = Derivatives(
            *(part.sum(axis=-1) - part[..., 0, self.members] for part in each)
        )
        common = np.repeat(self.optimum, len(score), axis=1)
        limits = zip(self.box, box_of(self.joint.axes, np.nan * common), strict=True)
        self.start, self.box = np.vstack([self.start, common]), Box(*map(np.vstack, limits))

    def in_model(self, some: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._moved(points, self._pins(some, points))

    def first(self) -> ProfilePoint:
        return self.place(np.arange(len(self.sign)), self.start)

    def place(self, some: np.ndarray, points: np.ndarray, has_goal: bool = True) -> ProfilePoint:
        pins = self._pins(some, points)
        _, own, goal = super().place(some, self._moved(points, pins), has_goal)
        # A pinned coordinate moves only with the common ones, and the others only by themselves.
        room = [(self.own, 0), (0, self.own - len(pins.value)), (0, 0)]
        slope, unpinned = np.pad(pins.slope, room), np.ones((self.own, len(some)))
        unpinned[: len(pins.value)] = np.isnan(pins.value)
        slope[: self.own] = np.eye(self.own)[..., None] * unpinned
        chain = Pins(pins.value, slope, np.pad(pins.bend, room))
        (gradient, hessian), rise = (
            chain.pulled_back(*map(np.asarray, d[1:])) for d in (own, goal)
        )
        others = self._others(some, points[self.own :])
        gradient[self.own :] += others.gradient
        hessian[self.own :, self.own :] += others.hessian
        excess = own.value + others.value - self.others.value[some]
        return ProfilePoint(
            points, Derivatives(excess, gradient, hessian), Derivatives(goal.value, *rise)
        )

    def _pins(self, some: np.ndarray, points: np.ndarray) -> Pins:
        members = self.members[some]
        return self.joint.pins(points[self.own :], members, self.joint.batch.take(members))

    def _moved(self, points: np.ndarray, pins: Pins) -> np.ndarray:
        moved, size = points[: self.own].copy(), len(pins.value)
        held = box_of(self.problem.axes, pins.value).lower
        moved[:size] = np.where(np.isnan(pins.value), moved[:size], held)
        return moved

    def _others(self, some: np.ndarray, common: np.ndarray) -> Derivatives:
        if len(self.joint.batch) <= _MOST_REFITTED:
            return self.joint.total(common, without=self.members[some])
        (value, gradient, hessian), step = take(self.others, some), common - self.optimum
        bent = (hessian * step).sum(axis=1)
        return Derivatives(
            value + ((gradient + bent / 2) * step).sum(axis=0), gradient + bent, hessian
        )
