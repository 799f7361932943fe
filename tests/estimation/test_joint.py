from importlib import resources

import numpy as np
import pandas as pd
import pytest
import textbook
from pysrat.data import NHPPData, SMetricsData
from pysrat.nhpp.models import ExponentialNHPP
from pysrat.nhpp.regression import fit_pr_nhpp
from scipy import optimize, stats

import jaxrel as jr

GO = "goel-okumoto"


def test_sharing_everything_pools_copies(ntds26):
    pooled = jr.fit(GO, jr.FailureTimes(np.repeat(ntds26.times, 2)))
    joint = jr.fit_joint(GO, [ntds26, ntds26], shared=["faults", "rate"])
    assert joint.params == pytest.approx(jr.fit(GO, ntds26).params, rel=1e-6)
    assert joint.confint()["rate"] == pytest.approx(pooled.confint()["rate"], rel=1e-5)


def test_a_young_release_borrows_a_rate(ntds26):
    young = jr.FailureTimes([3, 9, 14, 16, 25], end=26)
    joint = jr.fit_joint(GO, {"old": ntds26, "young": young}, shared=["rate"])

    def loglik(x):
        return sum(
            textbook.loglik(GO, {"faults": np.exp(f), "rate": np.exp(x[0])}, d)
            for f, d in zip(x[1:], (ntds26, young), strict=True)
        )

    assert joint.loglik == pytest.approx(textbook.maximum(loglik, [-5, 3, 3]), abs=1e-7)
    assert joint.aic == pytest.approx(6 - 2 * joint.loglik)
    assert np.isfinite(joint.fits[1].remaining_faults())


@pytest.mark.filterwarnings("ignore::UserWarning:pysrat")
def test_tomcats_modules_against_pysrat():
    folder = resources.files("pysrat") / "datasets/smetrics"
    metrics = pd.read_csv(folder / "tomcat5_smetrics.csv", index_col=0)[["LOC", "Co"]]
    modules = {name: jr.read(folder / f"tomcat5_{name}.csv") for name in metrics.index}
    peers = {
        name: ExponentialNHPP().fit(
            NHPPData.from_intervals(
                intervals=np.diff(data.times, prepend=0), counts=data.counts.astype(int)
            )
        )
        for name, data in modules.items()
    }
    result = fit_pr_nhpp(peers, SMetricsData.from_dataframe(metrics, use_index_as_name=True))
    theirs = [
        dict(zip(("faults", "rate"), result["models"][name].params_, strict=True))
        for name in modules
    ]
    at_theirs = sum(
        jr.loglik(GO, params, data) for params, data in zip(theirs, modules.values(), strict=True)
    )
    assert at_theirs == pytest.approx(result["llf"], abs=0.01)
    joint = jr.fit_joint(GO, modules, metrics=metrics)
    assert joint.loglik >= at_theirs - 1e-6
    intercept, *slopes = joint.params.values()
    np.testing.assert_allclose(
        joint.fits.params["faults"], np.exp(intercept + metrics.to_numpy() @ slopes)
    )


def test_pooled_answers_are_those_of_the_pooled_data():
    logs = [jr.FailureTimes([1, 4, 6], 10), jr.FailureTimes([2, 3, 9, 11, 12], 30)]
    fits = jr.fit_joint("poisson", logs, shared=["rate"]).fits
    drop = lambda rate: 8 * np.log(0.2 / rate) + 40 * rate - 8 - stats.chi2.ppf(0.9, 1) / 2  # noqa: E731
    low, high = optimize.brentq(drop, 0.01, 0.2), optimize.brentq(drop, 0.2, 2)
    np.testing.assert_allclose(
        np.transpose(fits.mttf(level=0.9)), [[5, 1 / high, 1 / low]] * 2, rtol=1e-5
    )
    for information in ("observed", "expected"):
        assert fits[1].stderr(information)["rate"] == pytest.approx(0.2 / 8**0.5, rel=1e-4)
    _, low, high = fits[0].intensity(level=0.8, method="bootstrap", replicates=400)
    assert (low, high) == pytest.approx(stats.poisson(8).ppf([0.1, 0.9]) / 40, abs=0.026)


@pytest.mark.parametrize("most_refitted", [100, 0])
def test_a_series_interval_carries_the_shared_rates_uncertainty(
    sys1, tmp_path, monkeypatch, most_refitted
):
    monkeypatch.setattr("jaxrel.uncertainty._regions._MOST_REFITTED", most_refitted)
    young = jr.FailureTimes([300, 900, 1400, 2600, 4500, 7000], end=9000)
    joint = jr.fit_joint(GO, [sys1, young], shared=["rate"])
    joint.fits[1].save(tmp_path / "young.json")
    limits = jr.load(tmp_path / "young.json").remaining_faults(level=0.95)
    assert limits == pytest.approx(np.array(joint.fits.remaining_faults(level=0.95))[:, 1])
    for left in limits[1:]:

        def loglik(x, left=left):
            rate = np.exp(x[0])
            old = textbook.loglik(GO, {"faults": np.exp(x[1]), "rate": rate}, sys1)
            return old + textbook.loglik(
                GO, {"faults": left * np.exp(rate * 9000), "rate": rate}, young
            )

        deviance = 2 * (joint.loglik - textbook.maximum(loglik, [-10, 5]))
        # Without refits the other series counts as quadratic, which one series is only roughly.
        assert deviance == pytest.approx(3.841459, abs=1e-4 if most_refitted else 0.04)


def test_metrics_act_on_a_power_laws_level_and_the_fit_is_saved(tmp_path):
    logs = [([1, 4, 9], 10), ([2, 3, 5, 6, 11], 12), ([7], 9), ([1, 2, 3, 5, 8, 9], 11)]
    load = [1.0, 2.0, 0.5, 3.0]

    def loss(p):
        levels, shape = p[0] + p[1] * np.array(load), np.exp(p[2])
        return sum(
            np.exp(level) * end**shape - np.sum(level + p[2] + (shape - 1) * np.log(times))
            for (times, end), level in zip(logs, levels, strict=True)
        )

    series = [jr.FailureTimes(*log) for log in logs]
    joint = jr.fit_joint("power-law", series, shared=["shape"], metrics={"load": load})
    assert joint.loglik == pytest.approx(-optimize.minimize(loss, [0, 0, 0]).fun, abs=1e-6)
    joint.save(tmp_path / "joint.json")
    assert str(jr.load(tmp_path / "joint.json")) == str(joint)
