"""A model that is a bare log-likelihood, or a bare loss, with one term for each row of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._typing import Array, Params
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._series import Series
from jaxrel.graphs._tools import with_safe_powers
from jaxrel.models._model import ModelSpec
from jaxrel.models._observation import Observation
from jaxrel.models._process import Formula, Process
from jaxrel.models._rows import rows_of
from jaxrel.models._special import log_gamma


@dataclass(frozen=True, eq=False, repr=False)
class TermsModel(ModelSpec):
    covariates: tuple[str, ...] = ()

    def require(self, kind: Kind) -> None:
        if not self.takes(kind):
            raise ModelError(f"{self.name} takes failure times or counts, but not a mixture.")

    def with_columns(self, names: tuple[str, ...]) -> ModelSpec:
        return self if names == self.covariates else self.revised(str(names), covariates=names)

    def prepared(self, batch: FlatBatch) -> FlatBatch:
        return replace(batch, pads_closings=True)


class Terms(Process):
    """It has no hazard, so whatever would forecast from it must call `ModelSpec.require_hazard` first."""

    has_hazard = False
    reads_every_row = True
    no_value = (
        "Some term is NaN or infinite at every start. Both branches of a jnp.where are evaluated on every "
        "row, so give the unused one a harmless argument."
    )
    still_rising = (
        "The objective was still improving where the search ended, so it may be unbounded: look for a "
        "missing term, or a scale that can shrink onto one row. Or else it has a kink, as an absolute value "
        "has, or rounding error ended the search."
    )

    @staticmethod
    def takes(kind: Kind) -> bool:
        return kind != Kind.MIXED

    @classmethod
    def curve(cls, model: Formula, params: Params, t: Array, seen: Array, period: Array) -> Array:
        """The terms of some made-up gaps, and then of as many made-up counts."""
        trials = trial_series(cast(TermsModel, model), len(t) // 2, period, padding=0)
        terms = jnp.concatenate([cls(model, params, series).terms() for series in trials])
        return jnp.pad(terms, (0, len(t) % 2))

    def terms(self) -> Array:
        """With 0 for padding."""
        rows = rows_of(self.series, cast(TermsModel, self.model).covariates)
        terms = with_safe_powers(lambda: self.model.function(rows, **self.arguments))
        shape = getattr(terms, "shape", None)
        if shape != rows.start.shape:
            found = f"a {type(terms).__name__}" if shape is None else f"the shape {shape}"
            raise ModelError(
                f"The model {self.model.name} must return one term for each row, in the shape of "
                f"rows.start, but returns {found} on a trial of {len(rows.start)} rows. Do not sum them."
            )
        return jnp.where(rows.valid, terms, 0.0)

    def log_size(self) -> Array:
        return jnp.log(self.series.magnitude)


class OwnTerms(Observation):
    name = "own likelihood"

    def terms(self, process: Process) -> Array:
        terms, counts = cast(Terms, process).terms(), process.series.counts
        # A user's terms hold the log-factorials, which the host is going to subtract.
        return (
            terms
            if counts is None
            else terms + jnp.where(process.series.valid, log_gamma(counts + 1), 0.0)
        )


def trial_series(
    model: TermsModel, rows: int, period: Array, padding: int
) -> tuple[Series, Series]:
    """Made-up gaps and made-up counts, each with so many rows of data, in a test of this length."""
    random = np.random.default_rng(0)
    edges = np.append(0, random.uniform(0.2, 1.8, rows).cumsum())
    delays, counts = random.exponential(0.2, rows), random.poisson(1.5, rows)
    effort = random.uniform(0.5, 1.5, (rows, len(model.covariates)))
    edges = edges / edges[-1]
    closed = np.pad(edges[1:] + delays, (0, padding), constant_values=2.0)[:-1]
    times = period * np.append(edges, 1 + np.arange(1, padding + 1) / rows)
    effort = np.vstack([effort, effort[:padding]])
    gaps = Series(times[:-1], np.array(rows - 1), np.array(rows - 1.0), period)
    gaps = gaps._replace(
        closed=jnp.where(closed <= 1, closed * period, jnp.inf),
        covariates=effort[:-1],
    )
    intervals = Series(times, np.array(rows), np.array(0.0), period, covariates=effort)
    return gaps, intervals.with_counts(1.0 * np.pad(counts, (0, padding)))
