"""The data as a user's own likelihood sees them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import jax.numpy as jnp

from jaxrel._errors import ModelError
from jaxrel._typing import Array
from jaxrel.data._series import Series
from jaxrel.models._laws import log_of_mass
from jaxrel.models._process import slope
from jaxrel.models._special import log_gamma


@dataclass(frozen=True)
class Rows:
    """What a function under `model` is given: arrays with one value for each row.

    For counts, a row is an interval. For failure times it is a gap, and one more row runs from the
    last failure to the end. Rows of padding may follow. They have no failures, and their terms are dropped.

    Attributes:
        start: When each row begins.
        stop: When it ends.
        counts: The failures in it, which for a gap is 1 or 0.
        failed: Whether it has any. For a gap, that is whether a failure ends it.
        seen: The failures before it.
        valid: Whether it is data, and not padding.
        end: The end of the test, as one number.
        covariates: Each of the data's covariates, by name.
    """

    start: Array
    stop: Array
    counts: Array
    failed: Array
    seen: Array
    valid: Array
    end: Array
    covariates: dict[str, Array]
    _closed: Array | None = field(default=None, repr=False)
    _are_gaps: bool = field(default=False, repr=False)

    @property
    def closed(self) -> Array:
        """When the bug that ends each gap was closed. It is infinite for an open bug, and where there is no date."""
        if self._closed is None:
            raise ModelError(
                "A history that JAX traces has no closing dates, and this model reads rows.closed. "
                "Trace the parameters alone."
            )
        return self._closed

    def poisson(self, mean: Callable[[Array], Array]) -> Array:
        """Each row's log-likelihood under an NHPP whose mean value function is ``mean``."""

        def from_zero(t: Array) -> Array:
            return jnp.where(t > 0, mean(jnp.where(t > 0, t, self.end)), 0.0)

        at_stop = from_zero(self.stop)
        masses = at_stop - from_zero(self.start)
        falls = masses < -1e-8 * jnp.abs(at_stop)
        if self._are_gaps:
            events = slope(mean, jnp.where(self.failed, self.stop * (1 - 1e-14), self.end))[1]
            logs = jnp.log(jnp.where(self.failed, events, 1.0))
        else:
            logs = self.counts * log_of_mass(jnp.where(self.failed, masses, 1.0)) - log_gamma(
                self.counts + 1
            )
        return jnp.where(falls, jnp.nan, logs - masses)


def rows_of(series: Series, covariates: tuple[str, ...]) -> Rows:
    are_gaps, end = series.counts is None, series.end
    index = jnp.arange(series.capacity + are_gaps)
    is_stored, valid = index < series.size, index < series.size + are_gaps

    def column(stored: Array | None, otherwise: Array | float) -> Array:
        padded = otherwise if stored is None else jnp.pad(stored, (0, are_gaps))
        return jnp.where(is_stored, padded, otherwise)

    counts = 1.0 * is_stored if are_gaps else column(series.counts, 0.0)
    return Rows(
        start=jnp.where(valid, series.edges[: len(index)], end / 2),
        stop=column(series.edges[1:], end),
        counts=counts,
        failed=counts > 0,
        seen=jnp.cumsum(counts) - counts,
        valid=valid,
        end=end,
        covariates={
            name: column(series.covariates[:, k], 1.0) for k, name in enumerate(covariates)
        },
        _closed=None if are_gaps and series.closed is None else column(series.closed, jnp.inf),
        _are_gaps=are_gaps,
    )
