"""General forecasters to set beside the outlook. Each gives (cut, probability) quantiles of the count.

Chronos-2 needs the extra ``chronos``, and downloads its weights from Hugging Face.
"""

import itertools

import numpy as np
import scoring
from cuts import Cut
from scipy import stats

from jaxrel.data._histories import seen_by

CONTEXT = 512  # steps of the past that Chronos-2 is given


def smoothing(chosen: list[Cut]) -> np.ndarray:
    """An exponentially weighted rate, and a negative binomial count about it.

    The memory, the decline and the shape are the best of a grid on these very cuts, which favours it.
    """
    memories, came = np.geomspace(0.125, 8, 7), np.array([cut.came for cut in chosen])
    means = np.array([[_smoothed(cut, memory) for cut in chosen] for memory in memories])
    tried = (
        stats.nbinom.ppf(scoring.PROBABILITIES, shape, shape / (shape + kept * mean[:, None]))
        for mean, kept, shape in itertools.product(means, (0.7, 0.85, 1), (2, 3, 5, 8))
    )
    return min(tried, key=lambda quantiles: scoring.loss(quantiles, came).mean())


def _smoothed(cut: Cut, memory: float) -> float:
    """The failures to expect. ``memory`` is in horizons, and a dated log's is at least a week."""
    log = cut.known
    span = max(memory * cut.horizon, 7 if log.start_date else 0)
    ago = log.end - log.times + (0 if log.counts is None else 0.5)
    found = np.diff(log.cumulative, prepend=0) @ np.exp(-ago / span)
    return cut.horizon * (found + 0.5) / (span * -np.expm1(-log.end / span))


def chronos(chosen: list[Cut]) -> np.ndarray:
    """Its series is the count in the horizon's length before each step, so one step ahead is the total."""
    from chronos import Chronos2Pipeline

    model = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    steps = np.array([_steps(cut) for cut in chosen])
    found = np.zeros((len(chosen), len(scoring.PROBABILITIES)))
    for ahead in np.unique(steps):
        rows = sorted(
            np.flatnonzero(steps == ahead), key=lambda k: chosen[k].known.end / chosen[k].horizon
        )
        quantiles, _ = model.predict_quantiles(
            [_running_totals(chosen[row], ahead) for row in rows],
            prediction_length=int(ahead),
            quantile_levels=list(scoring.PROBABILITIES),
            batch_size=32,
        )
        found[rows] = [each[0, -1].numpy() for each in quantiles]
    return np.sort(np.maximum(found.round(), 0))


def _steps(cut: Cut) -> int:
    """In a horizon: up to 6, and for counts and dates no shorter than a period or a day."""
    if cut.known.counts is None and not cut.known.start_date:
        return 6
    return max(k for k in range(1, 7) if cut.horizon % k == 0)


def _running_totals(cut: Cut, steps: int) -> np.ndarray:
    size = int(np.clip(cut.known.end / cut.horizon * steps, 1, CONTEXT))
    ends = cut.known.end - np.arange(size)[::-1] * cut.horizon / steps
    return (seen_by(cut.known, ends) - seen_by(cut.known, ends - cut.horizon)).astype(np.float32)
