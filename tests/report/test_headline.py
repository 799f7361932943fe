import numpy as np
import pandas as pd
import pytest

import jaxrel as jr


def by_month(*counts):
    days = np.concatenate([30 * (k + (np.arange(n) + 0.5) / n) for k, n in enumerate(counts)])
    start = pd.Timestamp("2024-02-01")
    return jr.FailureTimes(
        start + pd.to_timedelta(days, "D"), start + pd.Timedelta(days=30 * len(counts))
    )


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ((1, 2, 2, 4, 5, 6, 9, 14, 23, 21, 20, 16, 11), "is not rising now"),
        ((1, 1, 2, 3, 5, 23, 21, 20, 16, 11), "lately become rarer"),
        ((60, 50, 40, 20, 10, 8, 12, 16, 22, 28), "becoming more frequent"),
        ((5, 10, 15, 20, 25, 30, 35, 40), "more frequent"),
        ((40, 30, 22, 16, 12, 9, 6, 4), "Reliability is growing"),
        ((20,) * 8, "no growth"),
    ],
)
def test_the_headline_is_about_now(counts, said):
    report = jr.assess(by_month(*counts), models=["poisson"])
    assert said in report.verdict[0]
    assert (
        f"about {report.outlook.intensity().quantile(0.5):.2g} failures per day"
        in report.verdict[0]
    )
