"""Fleets, with units that never failed and units that were observed only from some age on."""

import io

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxrel as jr

FLEET = """unit,entry,time,event
a,0,12,1
a,0,30,1
a,0,71,1
a,0,100,0
b,0,80,0
c,40,55,1
c,40,130,1
c,40,150,0
"""


@pytest.fixture
def fleet():
    return jr.read_many(io.StringIO(FLEET), by="unit")


def test_it_is_read(fleet):
    assert list(fleet) == [
        jr.FailureTimes([12, 30, 71], 100),
        jr.FailureTimes([], 80),
        jr.FailureTimes([55, 130], 150, start=40),
    ]
    marks = "unit,time,event\nc,40,start\nc,55,failure\nc,130,failure\nc,150,end\n"
    assert jr.read_many(io.StringIO(marks), by="unit")[0] == fleet[2]


def test_a_pooled_rate_is_failures_over_exposure(fleet):
    joint = jr.fit_joint("poisson", fleet, shared=["rate"])
    assert joint.params["rate"] == pytest.approx(5 / 290)
    low, high = joint.confint()["rate"]
    for rate in (low, high):
        assert 5 * np.log(5 / 290 / rate) - 5 + 290 * rate == pytest.approx(1.920729, abs=1e-4)
    assert joint.fits[1].intensity(level=0.95).high == pytest.approx(high, rel=1e-4)


@pytest.mark.parametrize("shared", [["shape", "scale"], ["shape"]])
def test_crows_likelihood(fleet, shared):
    def minus_loglik(shape):
        masses = np.array([unit.end**shape - unit.start**shape for unit in fleet])
        n, times = fleet.failures, np.array([12, 30, 71, 55, 130])
        if len(shared) == 2:
            n, masses = n.sum(keepdims=True), masses.sum(keepdims=True)
        levels = (n * (np.log(np.maximum(n, 1) / masses) - 1)).sum()
        return -levels - np.log(shape * times ** (shape - 1)).sum()

    best = optimize.minimize_scalar(minus_loglik, bounds=(0.05, 5), options={"xatol": 1e-9})
    joint = jr.fit_joint("power-law", fleet, shared=shared)
    assert joint.params["shape"] == pytest.approx(best.x, rel=1e-5)
    assert joint.loglik == pytest.approx(-best.fun)


def test_a_late_start_is_kept_or_refused_everywhere(fleet, tmp_path):
    late = fleet[2]
    fit = jr.fit("poisson", late)
    assert fit.params["rate"] == pytest.approx(2 / 110)
    assert fit.bootstrap(2000).data.failures.mean() == pytest.approx(2, abs=0.1)
    fit.save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").data == late
    slope = jax.grad(lambda rate: jr.loglik("poisson", {"rate": rate}, late))(0.01)
    assert slope == pytest.approx(200 - 110)
    shifted = jr.FailureTimes(late.times - 40, 110)
    assert jr.forecast(late).failures(20).mean == pytest.approx(
        jr.forecast(shifted).failures(20).mean
    )
    assert "starts late" in jr.fit("jelinski-moranda", late).message
    for act in (jr.trend, jr.assess, lambda d: jr.fit("rank", d), lambda d: fit.residuals()):
        with pytest.raises(jr.DataError, match="starts late"):
            act(late)


def test_numbers_as_labels():
    fits = jr.fit_many("poisson", {k: jr.FailureTimes(np.ones(k), end=2) for k in (1, 2, 3)})
    assert [fit.data.failures for fit in (*fits, fits["1"], fits[0])] == [1, 2, 3, 1, 1]
    with pytest.warns(UserWarning, match="is a position"):
        assert fits[1].data.failures == 2
    with pytest.raises(IndexError, match="as text"):
        fits[3]


def test_a_pandas_index_is_matched_to_the_labels():
    logs = {k: jr.FailureTimes(np.ones(n), end=2) for k, n in {"ui": 2, "db": 4, "api": 8}.items()}
    sizes = pd.DataFrame({"size": [3.0, 2.0, 1.0]}, index=["api", "db", "ui"])
    assert jr.fit_joint("poisson", logs, metrics=sizes).params["size"] == pytest.approx(np.log(2))
    held = jr.fit_many("poisson", logs, fixed={"rate": sizes["size"]})
    assert held.params["rate"].tolist() == [1, 2, 3]
    with pytest.raises(jr.DataError, match="but not 'ui'"):
        jr.fit_joint("poisson", logs, metrics=sizes.rename(index={"ui": "web"}))
