"""Processes whose hazard depends on the time alone."""

from __future__ import annotations

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array, Params, Scalar
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows, Series
from jaxrel.graphs._tools import is_numerical_method
from jaxrel.models._extrapolation import WAITS, failures_to_come
from jaxrel.models._laws import Identity, Law, Share
from jaxrel.models._process import CountMoments, Formula, HistoryState, Process, slope

# Where a typed mean must not fall, in test periods.
_CHECKED = np.append(np.geomspace(1e-9, 0.02, 12), np.arange(1, 25) / 24)


class Poisson(Process):
    """An NHPP. All follows from `log_intensity` and `log_masses`."""

    logged = True
    is_poisson = True
    # Whether it needs nothing of its series but the end, so that a wrapper can change its clock.
    runs_on_any_clock = False

    @staticmethod
    def takes(kind: Kind) -> bool:
        return True

    def log_intensity(self, t: Array) -> Array:
        raise NotImplementedError

    def log_masses(self, edges: Array) -> Array:
        """The log of the failures expected between neighbouring times."""
        raise NotImplementedError

    def log_size(self) -> Array:
        """Over the time observed. Before a late start there may have been any number of failures."""
        start = 0.0 if self.series.start is None else self.series.start
        return self.log_masses(jnp.stack([start, self.series.end]))[0]

    def log_compensator(self) -> Array:
        return self.log_size()

    def log_hazard(self, at: HistoryState) -> Array:
        return self.log_intensity(jnp.asarray(at.time))

    def exposure(self, since: HistoryState, wait: Array) -> Array:
        passes = since.time + wait > since.time
        edges = jnp.stack([since.time, since.time + jnp.where(passes, wait, self.series.end)])
        return jnp.where(passes, jnp.exp(self.log_masses(edges)[0]), 0.0)

    def count(self, since: HistoryState, wait: Array) -> CountMoments:
        mean = self.exposure(since, wait)
        return CountMoments(mean, mean, 1.0)

    def intensity(self, since: HistoryState, wait: Array) -> Array:
        return jnp.exp(self.log_intensity(since.time + wait))

    def mission_exposure(self, wait: Array, mission: Array) -> Array:
        during = self.exposure(self.now._replace(time=self.series.end + wait), mission)
        return jnp.where(jnp.isinf(self.exposure(self.now, wait)), jnp.inf, during)  # not inf - inf


class MeanValue(Poisson):
    """The model's function is the mean value itself."""

    exchangeable = True
    runs_on_any_clock = True

    def evaluate(self, t: Array, arguments: Params) -> Array | Share:
        return self.model.function(t, **arguments)

    def share(self, t: Array) -> Share:
        value = self.evaluate(t, self.arguments)
        return value if isinstance(value, Share) else Share(Identity(), value)

    def _standard(self, t: Array) -> tuple[Law, Scalar, Array, Array | Literal[False]]:
        """The law, its anchor, the offsets at ``t``, and where its variable is minus infinity."""
        law, first = self.share(jnp.zeros(()))
        value = self.share(jnp.where(t > 0, t, self.series.end)).value
        if isinstance(law, Identity):
            return law, 0.0, jnp.where(t > 0, value, 0.0), False
        first = jax.lax.stop_gradient(first)
        near = jax.lax.stop_gradient(
            jnp.clip(law._location, first, self.share(self.series.end).value)
        )
        value = jnp.where(t > 0, value, jnp.where(jnp.isfinite(first), first, near))
        anchor, offsets = (near - law._location) / law._width, (value - near) / law._width
        return law, anchor, offsets, (t <= 0) & ~jnp.isfinite(first)

    def log_intensity(self, t: Array) -> Array:
        law, anchor, offset, unbounded = self._standard(t)
        log_density = law._log_density(anchor, offset) + self._log_rise(t) - jnp.log(law._width)
        return jnp.where(unbounded, jnp.nan, log_density + self.log_factor)

    def _log_rise(self, t: Array) -> Array:
        rise = slope(lambda t: self.share(t).value, self.just_before(t))[1]
        return jnp.log(jnp.maximum(rise, 0.0) if self.model.is_plain_formula else rise)

    def total_log_hazard(self) -> Array:
        """By the law's sufficient statistics, if it has them. Mostly those have no derivatives to carry."""
        series, earliest = self.series, self.series.edges[..., 1:2].sum()
        law, anchor, offset, unbounded = self._standard(earliest)
        if not law._has_statistics:
            return super().total_log_hazard()
        # Deviations from one of the values themselves lose no digits, however close those lie.
        origin = self._value(earliest)

        def statistics(rows: Rows) -> tuple[Array, Array, Array]:
            deviations = self._value(rows.stop) - origin
            return deviations, law._statistic(deviations), self._log_rise(rows.stop)

        first, second, log_rises = series.total(statistics)
        each = law._log_density(anchor, offset) - jnp.log(law._width) + self.log_factor
        total = series.failures * each + law._total_log_density(anchor, offset, first, second)
        return jnp.where(series.failures > 0, jnp.where(unbounded, jnp.nan, total + log_rises), 0.0)

    def _value(self, t: Array) -> Array:
        """The law's variable, with a finite derivative at time 0."""
        first = jax.lax.stop_gradient(self.share(jnp.zeros(())).value)
        return jnp.where(t > 0, self.share(jnp.where(t > 0, t, self.series.end)).value, first)

    @property
    def has_costly_masses(self) -> bool:
        return self.share(self.series.end).law._has_costly_tails

    def log_masses_by_nodes(self, edges: Array, count: int) -> Array:
        """`log_masses` by quadrature, for intervals that do not begin at time 0."""
        law, anchor, offsets, _ = self._standard(edges)
        return law._log_masses_by_nodes(anchor, offsets, count) + self.log_factor

    def log_masses(self, edges: Array) -> Array:
        law, anchor, offsets, unbounded = self._standard(edges)
        if unbounded is False:
            # Where a typed mean falls, as it may beyond the data, no failures come.
            masses = law._log_masses(anchor, offsets)
            if self.model.is_plain_formula:
                masses = jnp.where(jnp.diff(offsets) < 0, -jnp.inf, masses)
            return masses + self.log_factor
        # Only the first edge can be time 0, so its stand-in need only keep the order.
        offsets = jnp.where(unbounded, offsets[1] - 1, offsets)
        below = law._log_tails(anchor, _clear_of_zero(offsets[1], unbounded[0]))[0]
        return jnp.where(unbounded[:-1], below, law._log_masses(anchor, offsets)) + self.log_factor

    def remaining(self) -> Array:
        end = jnp.asarray(self.series.end)
        law, now = self.share(end)
        if not isinstance(law, Identity):
            _, anchor, offset, _ = self._standard(end)
            return law._log_tails(anchor, offset)[1] + self.log_factor
        may_break_down = is_numerical_method(lambda t: self.share(t).value, end)
        means = jnp.asarray(self.share(end * (1 + WAITS)).value)
        return jnp.log(failures_to_come(means, jnp.asarray(now), may_break_down)) + self.log_factor

    def is_valid_until(self, t: Array) -> Array:
        """A typed mean has been checked over the test. Beyond it, it may fall or have no value."""
        law, now = self.share(self.series.end)
        if not isinstance(law, Identity):
            return super().is_valid_until(t)
        value, rise = slope(lambda t: jnp.asarray(self.share(t).value), t)
        falls = jnp.minimum(value - now, rise * t) < -1e-9 * jnp.abs(value)
        return (t <= self.series.end) | ~falls

    def violation(self) -> Array:
        law, end = self.share(self.series.end)
        if not isinstance(law, Identity):
            return super().violation()
        values, rises = slope(
            lambda t: jnp.asarray(self.share(t).value), self.series.end * _CHECKED
        )
        # Its slopes there, and also its steps, since it might dip between two of those times.
        changes = jnp.append(rises * self.series.end, 30 * jnp.diff(values, prepend=0.0)) / end
        return (jnp.where(changes < -1e-9, changes, 0.0) ** 2).sum()


def _clear_of_zero(offsets: Array, needed: Array) -> Array:
    """Offsets for a lower tail that is only used where ``needed``.

    Elsewhere the tail may be log 0, and reverse-mode derivatives would be NaN though it is unused.
    """
    return jnp.where(needed, offsets, 1.0)


class ShareFound(MeanValue):
    """The model's function is the share of all faults found, and ``faults`` multiplies it."""

    def __init__(self, model: Formula, params: Params, series: Series) -> None:
        super().__init__(model, params, series)
        faults = self.arguments.pop("faults")
        if not model.multiplier:
            self.log_factor = jnp.log(faults) - self._log_beyond(jnp.zeros(()))

    def _log_beyond(self, t: Array) -> Array:
        law, anchor, offset, unbounded = self._standard(t)
        above = law._log_tails(anchor, offset)[1]
        if unbounded is False:
            return above + self.log_factor
        whole = jnp.logaddexp(*law._log_tails(anchor, _clear_of_zero(offset, unbounded)))
        return jnp.where(unbounded, whole, above) + self.log_factor

    def params(self) -> Params:
        return {"faults": jnp.exp(self.log_parameter("faults")), **self.arguments}

    def log_parameter(self, name: str) -> Array:
        if name == "faults":
            return self._log_beyond(jnp.zeros(()))
        return jnp.log(self.arguments[name])

    def remaining(self) -> Array:
        return self._log_beyond(self.series.end)
