"""`influence()` against the change in the estimates when the data are moved and fitted again."""

import numpy as np
import pytest

import jaxrel as jr

GO = "goel-okumoto"
STEP = 1e-3


def nudged(data, row):
    """The log with one gap made a little longer, and a little shorter."""
    one = np.arange(len(data)) == row
    return [jr.FailureTimes.from_gaps(data.gaps + step * one) for step in (STEP, -STEP)]


def agrees(influence, row, longer, shorter):
    slopes = {name: (longer[name] - shorter[name]) / (2 * STEP) for name in influence}
    assert any(slopes.values())
    assert {name: v[row] for name, v in influence.items()} == pytest.approx(slopes, 2e-3, 1e-9)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (GO, {"fixed": {"rate": 0.005}}),
        ("weibull", {"fixed": {"faults": 40}}),
        ("jelinski-moranda", {"fixed": {"rate": 0.005}}),
        ("jelinski-moranda", {"objective": jr.LeastSquares()}),
        ("goel-okumoto-change-point", {}),
        ("kernel-gaussian", {}),
    ],
)
def test_influence_is_the_change_on_fitting_again(model, options, ntds26):
    influence = jr.fit(model, ntds26, **options).influence()
    for row in (3, 24):
        refits = (jr.fit(model, data, **options).params for data in nudged(ntds26, row))
        agrees(influence, row, *refits)


def test_one_series_of_a_joint_fit_moves_the_shared_parameters(ntds26):
    def first(data):
        return jr.fit_joint(GO, [data, jr.datasets.load("ntds")], shared=["rate"]).fits[0]

    agrees(first(ntds26).influence(), 24, *(first(data).params for data in nudged(ntds26, 24)))
