"""Check a user's own likelihood on made-up data, and find its parameters' units.

When time is stretched and the parameters follow their units, each term of a log-likelihood changes by a
constant that no parameter affects: the log of the stretch, once for each density in the term. So the
symmetry that `jaxrel.models._dimensions` solves for shows in the differences between trials.
"""

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.models._dimensions import Dimension, Slopes, time_dimensions
from jaxrel.models._probe import TIMES, Probe, in_period, quickly_compiled, trial_values
from jaxrel.models._terms import Terms, TermsModel, trial_series

_ROWS = len(TIMES) // 2
_KEPT = 12  # of the trials that have a value
_PERIODS = (1e-2, 37.0, 1e5)  # at which units must hold, and so no time is written into the formula


def check_padding(model: TermsModel) -> None:
    """The terms of the data must not depend on how many rows of padding follow."""

    def both(values: Array) -> Array:
        params = model.layout.named(values)
        found = [
            Terms(model, params, series).terms()[:_ROWS]
            for padding in (0, 3)
            for series in trial_series(model, _ROWS, np.array(1.0), padding)
        ]
        return jnp.stack(found).reshape(2, -1)

    with double_precision():
        values = trial_values(model.layout.domains)[0]
        bare, padded = np.asarray(quickly_compiled(both, values)(values))
    if not np.allclose(bare, padded, 1e-8, 1e-10, equal_nan=True):
        raise ModelError(
            f"The terms of {model.name} depend on the rows of padding that follow the data. In a sum or "
            "a mean over the rows, leave those out with rows.valid."
        )


@np.errstate(all="ignore")
def units_of(model: TermsModel) -> dict[str, Dimension] | None:
    """None if no units make the terms mean the same in a test of any length."""
    probe, seen = Probe(model), np.zeros(1)
    trials = trial_values(probe.domains)
    value, in_log_time, in_params = (part[:, 0] for part in probe(trials, 1.0, seen))
    is_finite = np.isfinite(value + in_log_time + in_params.sum(axis=-1)) & (np.abs(value) < 1e4)
    # A likelihood may be written for gaps alone, or for counts alone.
    for rows in (slice(None), slice(_ROWS), slice(_ROWS, None)):
        kept = np.flatnonzero(is_finite[:, rows].all(axis=1))[:_KEPT]
        if len(kept) < _KEPT // 2:
            continue
        at = value[kept, rows]
        slopes = Slopes(
            np.repeat(trials[kept], at.shape[1], axis=0), at.ravel(), in_log_time[kept, rows].ravel(),
            in_params[kept, rows].reshape(at.size, -1), compared=len(kept),
        )  # fmt: skip
        units = time_dimensions(probe.domains, slopes)
        if units is None:
            continue
        moved = [
            probe(in_period(trials[kept], probe.domains, units, p), p, seen).value for p in _PERIODS
        ]
        if np.median(np.ptp(np.array(moved)[:, :, 0, rows] - at, axis=1), axis=-1).max() < 1e-6:
            return units
    return None
