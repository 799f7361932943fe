"""Batches from arrays, and the shortcuts that large or repeated jobs take."""

import numpy as np
import pytest

import jaxrel as jr


def same(one, other):
    assert list(one.status) == list(other.status)
    assert list(one.message) == list(other.message)
    np.testing.assert_allclose(one.loglik, other.loglik, atol=1e-6, rtol=0)


def test_a_matrix_is_the_list_of_its_rows():
    matrix = np.random.default_rng(0).poisson([9, 7, 6, 3, 3, 1], (5, 6)).astype(float)
    matrix[1, 2], matrix[3, 0], ends = -1, np.nan, [1, 2, 4, 5, 7, 9]
    batch = jr.Batch.from_counts(matrix, ends, labels="abcde")
    fits = jr.fit_many("weibull", batch)
    same(
        fits[[0, 2, 4]],
        jr.fit_many("weibull", [jr.FailureCounts(row, ends) for row in matrix[::2]]),
    )
    assert "counts[2] is -1" in fits.message[1] and fits.status[3] == "not-estimable"
    assert matrix[1, 2] == -1 and list(fits.to_frame().index) == list("abcde")
    for wrong in ({"times": [1, 2]}, {"labels": "ab"}):
        with pytest.raises(jr.DataError):
            jr.Batch.from_counts(matrix, **wrong)


def test_flat_times_are_the_list_of_their_series():
    series = [[1, 2, 4, 9], [], [3, 2], [1, np.nan, 4], [2, 3, 30], [0.5, 1, 1.5, 7]]
    batch = jr.Batch.from_times(np.concatenate(series), np.cumsum([0, *map(len, series)]), end=20)
    fits = jr.fit_many("goel-okumoto", batch)
    same(
        fits[[0, 1, 5]],
        jr.fit_many("goel-okumoto", [jr.FailureTimes(series[k], 20) for k in (0, 1, 5)]),
    )
    for row, words in ((2, "in order"), (3, "finite"), (4, "before the last failure")):
        assert words in fits.message[row]
    with pytest.raises(jr.DataError, match="offsets"):
        jr.Batch.from_times([1, 2], [0, 1])


@pytest.mark.parametrize("model", ["weibull", "inflection-s"])
def test_a_large_batch_of_real_counts_fits_as_small_ones_do(model):
    names = ("sys1-daily", "sys2-daily", "sys4-daily", "sys40-daily", "ss1a-daily")
    logs = [log for name in names for log in jr.datasets.load(name).prefixes(60)][:160:2]
    large, small = jr.fit_many(model, logs * 30)[: len(logs)], [jr.fit(model, log) for log in logs]
    assert (large.loglik > [fit.loglik - 1e-5 for fit in small]).all()
