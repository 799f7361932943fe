"""Whether counts vary more about a fitted curve than a Poisson process allows.

The test is Dean and Lawless's (1989) score test: Σ((y − μ)² − y)/√(2Σμ²) is standard normal for Poisson
counts y with means μ. Results have one value for each series.
"""

from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxrel._typing import Array
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._flat import Kind
from jaxrel.data._series import Rows, Series
from jaxrel.estimation._estimates import Estimates
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import Poisson

# To be plain, the excess must be both large, and far beyond chance.
_LEAST_RATIO, _LEAST_SCORE = 1.5, 3.5


def plain_overdispersion(estimates: Estimates) -> np.ndarray:
    """The counts' variance over their mean where that is plainly above 1, and NaN elsewhere."""
    model, batch = estimates.model, estimates.batch
    applies = (
        model.process.is_poisson and not model.observation and estimates.recipe.maximises_likelihood
    )

    def work(chunk: Chunk) -> np.ndarray:
        return chunk.run(_sums, (model,), chunk.all, estimates.points[:, chunk.rows])

    rows = np.flatnonzero(estimates.ok & (batch.kind == Kind.COUNTS) & applies)
    squares, means, squared_means = gather(
        over_chunks(batch, work, rows, 0.05, model.cost), len(batch), (3,)
    )
    with np.errstate(all="ignore"):
        ratio, score = squares / means, (squares - batch.failures) / np.sqrt(2 * squared_means)
    return np.where((ratio > _LEAST_RATIO) & (score > _LEAST_SCORE), ratio, np.nan)


def _sums(model: ModelSpec, series: Series, point: Array) -> Array:
    process = cast(Poisson, model.process_at(point, series).during_test())

    def terms(rows: Rows) -> Array:
        means = jnp.exp(process.log_masses(rows.edges))
        return jnp.stack([(rows.counts - means) ** 2, means, means**2])

    return series.total(terms)
