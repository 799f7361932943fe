import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import optimize, stats

import jaxrel as jr

BEST = pd.read_csv(Path(__file__).with_name("best-loglik.csv"))
JM = "jelinski-moranda"


@pytest.mark.parametrize("model", BEST.model.unique())
def test_never_short_of_the_best_known(model):
    rows = BEST[BEST.model == model]
    fits = jr.fit_many(model, [jr.datasets.load(name) for name in rows.data])
    assert all(status.ok for status in fits.status)
    assert (fits.loglik > rows.loglik - 1e-3).all()
    for fit, best in zip(fits, rows.loglik, strict=True):
        if fit.loglik > best + 0.05 and fit.status == "at-limit":  # then it is a limit's known best
            limits = BEST[
                (BEST.data == rows.data[rows.loglik == best].iloc[0])
                & BEST.model.isin(["power-law", "goel-okumoto"])
            ]
            assert np.abs(limits.loglik - fit.loglik).min() < 1e-4


def test_known_estimates(ntds26, sys1):
    fit = jr.fit(JM, ntds26)
    assert fit.params == pytest.approx({"faults": 31.2159, "rate": 0.006849}, rel=6e-5)
    assert (fit.loglik, fit.aic, fit.aicc, fit.bic) == pytest.approx(
        (-81.895792, 167.791584, 167.791584 + 12 / 23, 163.791584 + 2 * np.log(26)), abs=2e-6
    )
    assert fit.whole_faults().params["faults"] == 31
    fit = jr.fit("geometric", ntds26)
    assert (*fit.params.values(), fit.loglik) == pytest.approx(
        (0.201611, 0.954811, -82.665528), abs=5e-7
    )
    sfrat = {
        JM: (141.902892, 3.49665e-5),
        "geometric": (0.01063037, 0.97711477),
        "goel-okumoto": (142.880914, 3.420378e-5),
    }
    for model, expected in sfrat.items():
        assert tuple(jr.fit(model, sys1.head(136)).params.values()) == pytest.approx(
            expected, rel=1e-6
        )


def test_jelinski_moranda_on_the_papers_data():
    cases = [
        ("ntds", 31, 31.4249),
        ("musa-1", 17, np.inf),
        ("musa-2", 12, 16.8135),
        ("musa-2", 15, 19.0188),
        ("musa-3", 150, 151.5998),
        ("musa-3", 163, 164.0053),
    ]
    fits = jr.fit_many(JM, [jr.datasets.load(name).head(size) for name, size, _ in cases])
    np.testing.assert_allclose(fits.params["faults"], [case[2] for case in cases], atol=5e-5)
    ratios = [9, 7, 6, 5.5, 5, 4.8, 4.7, 4.65]  # k/T, from a first and a last gap alone
    fits = jr.fit_many(JM, [jr.FailureTimes.from_gaps([9 - r, *[0] * 8, r]) for r in ratios])
    np.testing.assert_allclose(
        fits.params["faults"], [10, 10, 11.139, 13.519, 21.387, 32.233, 45.905, 59.616], atol=5e-4
    )


@pytest.mark.parametrize(("size", "share"), [(10, 0.576), (20, 0.7355), (30, 0.912), (40, 0.9946)])
def test_the_exact_test_for_a_finite_estimate(size, share):
    drawn = jr.simulate(JM, {"faults": 50, "rate": 1}, failures=size, size=3000, seed=size)
    finite = np.isfinite(jr.fit_many(JM, drawn).params["faults"])
    assert finite.tolist() == [jr.has_finite_faults(data) for data in drawn]
    assert finite.mean() == pytest.approx(share, abs=3.5 * np.sqrt(share * (1 - share) / 3000))


def test_littlewoods_two_maxima_and_edges():
    fit = jr.fit("littlewood", jr.FailureTimes([1, 399.9, 400.1], end=709.5))
    assert (*fit.params.values(), fit.loglik) == pytest.approx(
        (3, 0.00374532, 0, -17.969987), rel=2e-6
    )
    assert (fit.status, fit.reduces_to) == ("at-bound", JM)
    local = jr.fit_many("littlewood", [fit.data] * 3, fixed={"decay": [1.14, 1.152, 1.164]})
    assert local.loglik.argmax() == 1
    assert local.loglik[1] == pytest.approx(-18.018757, abs=5e-7)
    assert local.params["faults"][1] == pytest.approx(12.86, abs=5e-3)
    fits = jr.fit_many(
        "littlewood", [jr.datasets.load(name) for name in ("sys1", "sys2", "sys3", "sys4", "ss2")]
    )
    np.testing.assert_allclose(
        fits.params["faults"], [np.inf, 114.627, 55.465, 53, np.inf], atol=5e-4
    )
    assert fits.loglik[0] == pytest.approx(-968.95104, abs=5e-6)
    assert list(fits.reduces_to[[0, 1, 4]]) == ["musa-okumoto", None, "poisson"]


def test_littlewood_against_the_nested_profile_and_the_known_study():
    faults = np.repeat([12, 100], 1000)
    drawn = jr.simulate(
        "littlewood", {"faults": faults, "rate": 1, "decay": 1}, end=4, size=2000, seed=0
    )
    fits = jr.fit_many("littlewood", drawn)
    for data, loglik in zip(drawn, fits.loglik, strict=True):
        assert len(data) < 3 or loglik > textbook.littlewood_maximum(data.times, 4) - 1e-6
    assert np.isinf(fits.params["faults"][1000:]).mean() == pytest.approx(0.02, abs=0.015)
    assert (fits.params["decay"][1000:] == 0).mean() == pytest.approx(0.28, abs=0.045)


@pytest.mark.parametrize(
    ("faults", "runs", "known"),
    # The paper has 0.13 for the first decay, but 6,000 runs by SciPy alone give 0.161 ± 0.004.
    [
        (1000, 1000, [0.011, 0.008, 0.161]),
        pytest.param(10_000, 300, [0.0008, 0.0008, 0.014], marks=pytest.mark.whole),
    ],
)
def test_littlewoods_mean_squared_errors(faults, runs, known):
    truth = {"faults": faults, "rate": 1, "decay": 1}
    drawn = list(jr.simulate("littlewood", truth, end=4, size=runs, seed=0))
    # So large a job is searched in sketch, which a failure at time 0 has none of.
    drawn[0] = jr.FailureTimes([0, *drawn[0].times[1:]], end=4)
    fits = jr.fit_many("littlewood", drawn)
    errors = [np.mean((fits.params[name] / value - 1) ** 2) for name, value in truth.items()]
    assert errors == pytest.approx(known, rel=0.3)
    for data, loglik in zip(drawn[1:20], fits.loglik[1:], strict=False):
        assert loglik == pytest.approx(textbook.littlewood_maximum(data.times, 4), abs=1e-6)
    assert fits.loglik[0] == pytest.approx(jr.fit("littlewood", drawn[0]).loglik, abs=1e-8)


def test_the_modified_score_solves_its_equations():
    data = jr.FailureTimes(textbook.draw("littlewood", seed=1), end=10)
    faults, rate, decay = jr.fit("littlewood", data, objective=jr.ModifiedScore()).params.values()

    def conditional(logs):
        law = stats.lomax(np.exp(logs[0] - logs[1]), scale=np.exp(-logs[1]))
        return (law.logpdf(data.times) - law.logcdf(10)).sum()

    assert optimize.approx_fprime(np.log([rate, decay]), conditional, 1e-6) == pytest.approx(
        [0, 0], abs=1e-3
    )
    assert faults == pytest.approx(len(data) / (1 - (1 + 10 * decay) ** (-rate / decay)))


def test_one_newton_step(ntds26):
    faults, rate, i = 32.0, 0.0065, np.arange(26)
    score = [(1 / (faults - i)).sum() - rate * 250, 26 / rate - (faults - i) @ ntds26.gaps]
    information = [[((faults - i) ** -2).sum(), 250], [250, 26 / rate**2]]
    fit = jr.fit(JM, ntds26, solver=jr.OneStep({"faults": faults, "rate": rate}))
    assert list(fit.params.values()) == pytest.approx(
        np.add([faults, rate], np.linalg.solve(information, score))
    )
    assert (
        jr.fit(JM, ntds26, solver=jr.OneStep({"faults": 500, "rate": 1})).status == "not-converged"
    )


@pytest.mark.parametrize("model", [JM, "goel-okumoto"])
def test_no_growth_is_the_poisson_limit(model):
    data = jr.datasets.load("musa-1")
    fit, rate = jr.fit(model, data), 17 / data.end
    assert (fit.status, fit.params["faults"], fit.reduces_to) == ("at-limit", np.inf, "poisson")
    assert fit.loglik == pytest.approx(17 * np.log(rate) - 17, abs=1e-9)
    answers = (
        fit.intensity(),
        fit.expected_failures(1000),
        fit.reliability(500),
        fit.remaining_faults(),
        fit.time_to_intensity(rate / 2),
    )
    assert answers == pytest.approx((rate, 1000 * rate, np.exp(-500 * rate), np.inf, np.inf))


def test_fixed_parameters(sys1):
    fit, plain = jr.fit("weibull", sys1, fixed={"shape": 1}), jr.fit("goel-okumoto", sys1)
    assert (fit.params["shape"], fit.params["faults"], fit.aic) == pytest.approx(
        (1, plain.params["faults"], plain.aic)
    )
    fits = jr.fit_many(JM, [sys1, sys1], fixed={"faults": [150, 100]})
    assert fits[0].params["rate"] == pytest.approx(
        136 / (150 * sys1.end - (sys1.end - sys1.times).sum())
    )
    assert "fewer than the failures" in fits[1].message


def test_mixed_data():
    data = jr.MixedFailures([4, 0, 2, 0, 1], [2, 3, 7, 9, 20], [1, 1, 0, 1, 0])
    fit = jr.fit("goel-okumoto", data)

    def loglik(logs):
        params = dict(zip(("faults", "rate"), np.exp(logs), strict=True))
        means, hazards = textbook.pieces("goel-okumoto", params, data.times, 20)
        return stats.poisson.logpmf(data.counts, means[:-1]).sum() + data.exact @ np.log(hazards)

    assert fit.loglik == pytest.approx(textbook.maximum(loglik, [2, -1]), abs=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: jr.fit("weibul", d), "Did you mean 'weibull'"),
        (lambda d: jr.fit("geometric", jr.FailureCounts([3, 2])), "cannot take counts"),
        (lambda d: jr.fit(JM, [1, 2]), "FailureTimes"),
        (lambda d: jr.fit(JM, d, fixed={"rat": 1}), "'rate'"),
        (lambda d: jr.fit(JM, d, solver="levenberg-marquardt"), "LeastSquares"),
        (lambda d: jr.fit(JM, d).confint(level=95), "between 0 and 1"),
        (lambda d: jr.fit(JM, d).expected_failures(-1), "horizon"),
        (lambda d: jr.fit(JM, d).intensity(lvl=0.9), "'level'"),
        (lambda d: jr.simulate(JM, {"faults": 5, "rate": -1}, end=1), "rate is -1"),
        (lambda d: jr.simulate(JM, {"faults": 5, "rate": 1}), "when testing stops"),
        (lambda d: jr.loglik(JM, {"faults": 5}, d), "needs a value for rate"),
    ],
)
def test_bad_requests(call, words, ntds26):
    with pytest.raises(jr.JaxrelError, match=words):
        call(ntds26)


def test_a_batch_reads_like_a_table(ntds26):
    fits = jr.fit_many(JM, {"a": ntds26, "b": [1.0], "<c>": jr.datasets.load("sys3-daily")})
    frame = fits.to_frame()
    assert frame.status.to_dict() == {"a": "converged", "b": "not-estimable", "<c>": "converged"}
    assert fits[0].data == ntds26
    assert "31.2159" in str(fits[0])
    assert "&lt;c&gt;" in fits._repr_html_()
    assert np.isnan(fits.intensity([1, 2])).tolist() == [[False] * 2, [True] * 2, [False] * 2]


def test_saving_and_pickling_keep_the_forecasts(tmp_path, ntds26):
    path = tmp_path / "fit.json"
    many = jr.fit_many(JM, {"a": ntds26, "b": [-1], "c": jr.datasets.load("musa-1")})
    for fit in (many, many[2], jr.fit(JM, ntds26, objective=jr.LeastSquares(lambda i, t: t))):
        fit.save(path)
        assert json.loads(path.read_text(), parse_constant=pytest.fail)["version"] == 1
        for again in (jr.load(path), pickle.loads(pickle.dumps(fit))):
            np.testing.assert_array_equal(again.intensity(level=0.9), fit.intensity(level=0.9))
            assert again.to_frame().equals(fit.to_frame())
    for text, words in (('{"format": "jaxrel-fit", "version": 99}', "upgrade"), ("[1", "damaged")):
        path.write_text(text)
        with pytest.raises(jr.DataError, match=words):
            jr.load(path)


def test_a_version_1_file_opens():
    fit = jr.load(Path(__file__).with_name("weibull-v1.json"))
    faults, shape, scale = fit.params.values()
    assert fit.data == jr.datasets.load("ntds").head(26)
    assert fit.remaining_faults() == pytest.approx(faults * np.exp(-((250 / scale) ** shape)))


def test_simulation_is_seeded_and_stops_as_told():
    def drawn(**options):
        return jr.simulate(JM, {"faults": 500, "rate": 1}, size=3, **options)

    assert (
        list(drawn(end=1, seed=jax.random.key(1)))
        == list(drawn(end=1, seed=jax.random.key(1)))
        != list(drawn(end=1, seed=2))
    )
    assert drawn(failures=900, seed=0).failures.tolist() == [500] * 3
    assert drawn(failures=40, seed=0)[1] == drawn(end=1, seed=0)[1].head(40)
    assert (
        drawn(times=[0.2, 1], seed=0)[2].counts.tolist()
        == np.histogram(drawn(end=1, seed=0)[2].times, [0, 0.2, 1])[0].tolist()
    )


def test_a_batch_by_label_as_a_frame_with_intervals_and_under_loglik():
    series = {("a", 1): jr.FailureTimes([1, 2, 3, 4], 8), ("b", 2): jr.FailureCounts([5, 4])}
    fits = jr.fit_many("poisson", series)
    assert fits["b", 2].params == pytest.approx({"rate": 4.5})
    frame = fits.to_frame(level=0.9, method="wald")
    assert frame.rate_stderr.tolist() == pytest.approx([0.25, 1.5])
    assert frame.rate_high.tolist() == pytest.approx([0.5 + 1.644854 * 0.25, 4.5 + 1.644854 * 1.5])
    expected = [-8.0, 9 * np.log(2) - 4 - np.log(120 * 24)]
    assert jr.loglik("poisson", {"rate": [1.0, 2.0]}, series) == pytest.approx(expected)


def test_a_sharp_peak_is_no_limit():
    counts = np.zeros(100)
    counts[48:52] = 7, 11, 11, 6
    assert jr.fit("lognormal", jr.FailureCounts(counts)).status == "converged"


@pytest.mark.parametrize("counts", [[0, 0, 30, 0, 0], [0, 0, 18, 12, 0]])
def test_a_curve_that_collapses_into_two_intervals_has_no_maximum(counts):
    assert jr.fit("gamma", jr.FailureCounts(counts, [50, 51, 52, 53, 100])).status == "at-limit"
