import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxrel as jr


@pytest.mark.parametrize("make", [list, np.array, jnp.array, pd.Series])
def test_any_sequence_goes_in(make):
    assert jr.FailureTimes(make([9, 21, 21, 36]), end=40) == jr.FailureTimes.from_gaps(
        [9, 12, 0, 15], end=40
    )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jr.FailureTimes([1, -2]), r"times\[1\] is -2"),
        (lambda: jr.FailureTimes([1, np.nan]), r"times\[1\] is nan"),
        (lambda: jr.FailureTimes.from_gaps([1, np.inf]), r"gaps\[1\] is inf"),
        (lambda: jr.FailureTimes([1, 5, 3]), r"times\[2\] is 3, less than"),
        (lambda: jr.FailureTimes([1, 5], end=4), "end is 4, before the last failure at 5"),
        (lambda: jr.FailureTimes([]), "empty"),
        (lambda: jr.FailureTimes([1, "x"]), r"times\[1\] is 'x'"),
        (lambda: jr.FailureTimes([[1, 2]]), "flat"),
        (lambda: jr.FailureCounts([1, 2.5]), r"counts\[1\] is 2.5"),
        (lambda: jr.FailureCounts([1, 2], times=[3, 3]), "no length"),
        (lambda: jr.FailureCounts([1, 2], times=[3]), "lengths differ"),
        (lambda: jr.FailureCounts([1, 2], covariates={"hours": [1, np.nan]}), r"hours\[1\]"),
        (lambda: jr.FailureTimes([1, 2]).head(3), "only 2 failures"),
        (lambda: jr.Batch([]), "empty"),
        (lambda: jr.datasets.load("ntsd"), "Did you mean 'ntds'"),
    ],
)
def test_bad_data_are_named(build, words):
    with pytest.raises(jr.DataError, match=words):
        build()


def test_prefixes_and_windows():
    data = jr.FailureTimes([1, 3, 6, 10], end=12)
    assert list(data.prefixes(3)) == [jr.FailureTimes([1, 3, 6]), jr.FailureTimes([1, 3, 6, 10])]
    assert data.windows(2)[2] == jr.FailureTimes([3, 7])
    counts = jr.FailureCounts([5, 0, 2], times=[7, 14, 28])
    assert counts.windows(2)[1] == jr.FailureCounts([0, 2], times=[7, 21])
    assert counts.prefixes().failures.tolist() == [5, 5, 7]


def test_data_sets():
    assert len(jr.datasets.names()) == 36
    sizes = [
        jr.datasets.load(name).failures
        for name in ("ntds", "musa-1", "musa-2", "musa-3", "sys1-daily")
    ]
    assert sizes == [31, 17, 15, 163, 136]
    assert "Musa" in jr.datasets.load("sys1").source
