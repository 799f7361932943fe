"""How forecasts are scored, and the naive rules that they are measured against."""

import numpy as np
import pandas as pd
from cuts import Cut
from scipy import stats

from jaxrel.data._histories import seen_by

PROBABILITIES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def naive(cut: Cut) -> np.ndarray:
    """The last window repeats: negative binomial about its count, with shape 3."""
    last = cut.known.failures - seen_by(cut.known, cut.known.end - cut.horizon)
    return stats.nbinom.ppf(PROBABILITIES, 3, 3 / (3.5 + last))


def naive_backlog(cut: Cut) -> np.ndarray:
    """The backlog stays as it is: negative binomial about it, with shape 10."""
    return stats.nbinom.ppf(PROBABILITIES, 10, 10 / (10.5 + np.isinf(cut.known.bugs.closed).sum()))


def loss(quantiles: np.ndarray, came: np.ndarray) -> np.ndarray:
    """The weighted interval score on log(1 + count), for each row. Lower is better."""
    error = np.log1p(came)[:, None] - np.log1p(quantiles)
    return 2 * np.maximum(PROBABILITIES * error, (PROBABILITIES - 1) * error).mean(axis=-1)


def held(low: np.ndarray, high: np.ndarray, came: np.ndarray) -> np.ndarray:
    """A count on an interval's end is held by half, so that whole numbers flatter nobody."""
    within = (low <= came) & (came <= high)
    return (1.0 * within + (((low < came) & (came < high)) | (within & (low == high)))) / 2


def summary(corpus, came, quantiles, base, **rivals) -> pd.DataFrame:
    """One row a corpus: how often the intervals held, and each loss as a share of ``base``'s."""
    losses = {name: loss(each, came) for name, each in {"loss": quantiles, **rivals}.items()}
    each = pd.DataFrame(
        {
            "held95": (quantiles[:, 0] <= came) & (came <= quantiles[:, -1]),
            "held80": held(quantiles[:, 1], quantiles[:, -2], came),
            "base": loss(base, came),
            **losses,
        },
        index=corpus,
    )
    groups = pd.concat([each, each.rename(lambda _: "all")]).groupby(level=0, sort=False)
    table = groups.mean()
    table[list(losses)] = table[list(losses)].div(table.pop("base"), axis=0)
    return table.assign(cuts=groups.size()).round(3)
