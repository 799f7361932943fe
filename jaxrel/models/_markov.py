"""Processes whose hazard depends on the failures so far."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._flat import Kind
from jaxrel.models import _next_failures as next_failures
from jaxrel.models._process import CountMoments, Formula, HistoryState, Process, slope
from jaxrel.models._special import log_falling
from jaxrel.solvers._roots import first_zero

_STEPS = 24
_STABLE = 2.5  # the most e-folds of decay that a Runge-Kutta step can follow
_FEW = 64  # failures expected, up to which each is followed; beyond, their moments are accurate
_LOG_STEP = 0.3
_LOG_GAPS = np.arange(-16.0, 12.0, _LOG_STEP)  # trapezoid nodes, about the average gap


class Markov(Process):
    """The model's function is the hazard accumulated by time t, were i failures behind."""

    grid: type[next_failures.Grid] = next_failures.RunningClock

    @classmethod
    def curve(cls, model: Formula, params: Params, t: Array, seen: Array, period: Array) -> Array:
        return model.function(t, seen, **params)

    def cumulative(self, t: Array, seen: Scalar) -> Array:
        return self.model.function(t, seen, **self.arguments) * jnp.exp(self.log_factor)

    def clock(self, at: HistoryState) -> Scalar:
        return at.time

    def hazard(self, at: HistoryState) -> Array:
        t, seen = jnp.broadcast_arrays(self.clock(at), at.seen)
        return slope(lambda t: self.cumulative(t, seen), self.just_before(t))[1]

    def log_size(self) -> Array:
        return jnp.log(self.cumulative(self.series.end, (self.series.failures - 1) / 2))

    def log_hazard(self, at: HistoryState) -> Array:
        return jnp.log(self.hazard(at))

    def exposure(self, since: HistoryState, wait: Array) -> Array:
        t = self.clock(since)
        before = self.cumulative(jnp.where(t > 0, t, self.series.end), since.seen)
        after = self.cumulative(jnp.where(t + wait > 0, t + wait, self.series.end), since.seen)
        return jnp.where(t + wait > 0, after, 0.0) - jnp.where(t > 0, before, 0.0)

    def log_compensator(self) -> Array:
        series = self.series
        past = series.total(lambda r: self.exposure(HistoryState.before(r), r.stop - r.start))
        since = HistoryState(series.last, series.failures, series.last)
        return jnp.log(past + self.exposure(since, series.end - series.last))

    def pace(self, since: HistoryState, wait: Array, seen: Scalar) -> Array:
        """The rate at which failures come on average after ``wait``, were ``seen`` behind."""
        t = since.time + wait
        return jnp.maximum(self.hazard(HistoryState(t, seen, t)), 0.0)

    def _moments(self, since: HistoryState, wait: Array) -> CountMoments:
        """Integrate the equations of the mean and the variance, to second order, in log time."""
        unit = self.series.end / self.series.failures
        step = jnp.log1p(wait / unit) / _STEPS

        def change(u: Array, state: Array) -> Array:
            passed, (mean, variance) = unit * jnp.expm1(u), state
            (rate, fall), (_, bend) = slope(
                lambda seen: slope(lambda seen: self.pace(since, passed, seen), seen),
                since.seen + mean,
            )
            rate = jnp.maximum(rate + bend * variance / 2, 0.0)
            # As the faults run out the equations turn stiff, so time is slowed to keep steps stable.
            stiffness = jnp.clip(-2 * fall * unit * jnp.exp(u) * step / _STABLE, 0.0, 1e15)
            passing = unit * jnp.exp(u) / (1 + stiffness**16) ** (1 / 16)
            return passing * jnp.stack([rate, rate + 2 * fall * variance])

        def runge_kutta(index: Array, state: Array) -> Array:
            def stage(previous: Array, lead: Array) -> tuple[Array, Array]:
                return (change((index + lead) * step, state + lead * step * previous),) * 2

            stages = jax.lax.scan(stage, 0 * state, jnp.array([0.0, 0.5, 0.5, 1.0]))[1]
            return jnp.maximum(state + step * jnp.array([1, 2, 2, 1]) @ stages / 6, 0.0)

        mean, variance = jax.lax.fori_loop(0, _STEPS, runge_kutta, jnp.zeros(2))
        if not self.model.fault_count:
            return CountMoments(mean, variance, 1.0)
        left = jnp.maximum(self.remaining() + self.series.failures - since.seen, 0.0)
        mean = jnp.minimum(mean, left)
        most = mean * (left - mean) / jnp.clip(left, 1e-100, 1.0)  # Bhatia and Davis's bound
        return CountMoments(mean, jnp.minimum(variance, most), 1.0)

    def _ahead(
        self, since: HistoryState, wait: Array, mission: Scalar = 0.0
    ) -> next_failures.Ahead:
        """From the average history; or, where that would mislead, from each failure in turn."""
        count = self._moments(since, wait)
        after = HistoryState(since.time + wait, since.seen + count.mean, since.time + wait)
        average = next_failures.Ahead(
            count, self.pace(since, wait, after.seen), self._mission_after(after, mission)
        )
        if not (self.restarts_clock or self.model.fault_count):
            return average
        is_few = count.mean <= _FEW
        exact = next_failures.ahead(self.grid(self, since, wait), mission, is_few)
        return jax.tree.map(lambda one, other: jnp.where(is_few, one, other), exact, average)

    def _mission_after(self, after: HistoryState, mission: Scalar) -> Array:
        return self.exposure(after, jnp.asarray(mission))

    def count(self, since: HistoryState, wait: Array) -> CountMoments:
        return self._ahead(since, wait).failures

    def chance_of_several(self, k: int, within: Array) -> Array:
        return next_failures.chance_of(k, self.grid(self, self.now, within, k))

    def intensity(self, since: HistoryState, wait: Array) -> Array:
        return jnp.where(wait > 0, self._ahead(since, wait).intensity, self.hazard(since))

    def mission_exposure(self, wait: Array, mission: Array) -> Array:
        later = self._ahead(self.now, wait, mission).mission_exposure
        return jnp.where(wait > 0, later, self.exposure(self.now, mission))

    def remaining(self) -> Array:
        """The further failures after which the hazard is 0."""
        name, found = self.model.fault_count, self.series.failures
        stated = self.arguments[name] - found if name else jnp.array(jnp.inf)
        if self.model.is_builtin or self.has_independent_faults:
            return stated

        def hazard_after(more: Array) -> Array:
            return self.cumulative(self.series.end, found + more)

        scale = jnp.abs(hazard_after(jnp.array(-1.0)))
        left = first_zero(hazard_after, scale)
        if name:
            return jnp.where(jnp.abs(hazard_after(stated)) <= 1e-12 * scale, stated, left)
        # A hazard that dies away with time leaves a number that is finite, and has no closed form.
        far, farther = (self.cumulative(self.series.end * factor, found) for factor in (1e15, 1e30))
        return jnp.where(jnp.isinf(left) & (farther < far * (1 + 1e-6)), jnp.nan, left)


class PerFault(Markov):
    """Faults fail independently, so the hazard is (faults − i) times that of one fault."""

    exchangeable = True
    has_independent_faults = True

    @staticmethod
    def takes(kind: Kind) -> bool:
        return kind != Kind.MIXED

    @property
    def faults(self) -> Array:
        return self.arguments[str(self.model.fault_count)]

    def fault_exposure(self, t: Scalar, wait: Array) -> Array:
        return self.exposure(HistoryState(t, 0.0, t), wait) / self.faults

    def lifetimes(self) -> Array:
        """The exposure of the faults found, each until it was."""
        at = self.series.total(lambda rows: self._from_start(rows.stop))
        return at / self.faults

    def total_log_fault_hazard(self) -> Array:
        """The sum of each fault's own log hazard when it was found."""
        first = self.series.total(
            lambda rows: self.log_hazard(HistoryState(rows.stop, 0.0, rows.start))
        )
        return first - self.series.failures * jnp.log(self.faults)

    def total_log_hazard(self) -> Array:
        return self.total_log_fault_hazard() + log_falling(self.faults, self.series.failures)

    def log_compensator(self) -> Array:
        return jnp.log(
            self.lifetimes() + self.remaining() * self.fault_exposure(0.0, self.series.end)
        )

    def _from_start(self, t: Array) -> Array:
        return jnp.where(t > 0, self.cumulative(jnp.where(t > 0, t, self.series.end), 0.0), 0.0)

    def count(self, since: HistoryState, wait: Array) -> CountMoments:
        chance = -jnp.expm1(-self.fault_exposure(since.time, wait))
        mean = (self.faults - since.seen) * chance
        return CountMoments(mean, mean * (1 - chance), 1 - 2 * chance)

    chance_of_several = Process.chance_of_several  # the count is binomial

    def intensity(self, since: HistoryState, wait: Array) -> Array:
        hazard = self.hazard(since._replace(time=since.time + wait))
        return hazard * jnp.exp(-self.fault_exposure(since.time, wait))

    def mission_exposure(self, wait: Array, mission: Array) -> Array:
        end = self.series.end
        during = self.fault_exposure(end + wait, mission)
        strikes = -jnp.exp(-self.fault_exposure(end, wait)) * jnp.expm1(-during)
        each = jnp.where(wait > 0, -jnp.log1p(-jnp.minimum(strikes, 1 - 1e-16)), during)
        return self.remaining() * each


class Renewing(Markov):
    """The clock starts again at each failure."""

    restarts_clock = True
    grid = next_failures.RestartingClock

    def clock(self, at: HistoryState) -> Scalar:
        return at.time - at.last

    def log_size(self) -> Array:
        found = self.series.failures
        return jnp.log(found * self.cumulative(self.series.end / found, (found - 1) / 2))

    def mean_gap(self, since: HistoryState) -> Array:
        """The integral of the chance of no failure; beyond the last node, as a power law."""
        gaps = self.series.end / self.series.failures * np.exp(_LOG_GAPS)
        each = HistoryState(*(jnp.asarray(field)[..., None] for field in since))
        logs = jnp.log(gaps) - jnp.maximum(self.exposure(each, gaps), 0.0)
        fall = jnp.nan_to_num(logs[..., -2] - logs[..., -1], nan=1.0)
        tail = jnp.exp(logs[..., -1]) / jnp.expm1(jnp.clip(fall, 1e-9, 50.0))
        return jnp.where(fall > 0, (jnp.exp(logs).sum(axis=-1) + tail) * _LOG_STEP, jnp.inf)

    def _mission_after(self, after: HistoryState, mission: Scalar) -> Array:
        """After many failures, a mission begins at a random point of a gap."""
        gaps = self.series.end / self.series.failures * np.exp(_LOG_GAPS)
        fresh, later = (
            jnp.maximum(self.cumulative(gaps + shift, after.seen), 0.0) for shift in (0.0, mission)
        )
        weights = gaps * jnp.exp(-fresh)
        strikes = -(weights * jnp.expm1(fresh - later)).sum() / weights.sum()
        return -jnp.log1p(-jnp.minimum(strikes, 1 - 1e-16))

    def pace(self, since: HistoryState, wait: Array, seen: Scalar) -> Array:
        """Bartholomew's (1963) renewal density: exact at first, at length, or if hazard is flat."""
        average = self.series.end / self.series.failures
        wait = jnp.maximum(wait, 1e-12 * average)
        first = jnp.maximum(self.exposure(since._replace(seen=seen), wait), 0.0)
        hazard = jnp.maximum(self.hazard(HistoryState(since.time + wait, seen, since.last)), 0.0)
        # Nodes for the integral from 0 to the wait, and then the wait itself.
        stretched = np.exp(_LOG_GAPS) / (1 / average + 1 / wait)
        gaps = jnp.append(1 / (1 / wait + 1 / stretched), wait)
        fresh = jnp.maximum(self.cumulative(gaps, seen), 0.0)
        lasts = (gaps[:-1] ** 2 / stretched * jnp.exp(-fresh[:-1])).sum() * _LOG_STEP
        return hazard * jnp.exp(-first) + jnp.expm1(-first) * jnp.expm1(-fresh[-1]) / lasts
