import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr


@pytest.mark.parametrize(
    ("method", "line", "errors"),
    [
        ("least-squares", (-1.23448, 0.113201), (250.0506, 9.1379, 3.2034, 6.1612)),
        ("monotone", (15.9462, -0.181197), (327.8673, 7.0065, 1.2261, 2.4761)),
        ("rank", (6.15728, -0.00938967), (332.5914, 7.0213, 1.1848, 2.5986)),
    ],
)
def test_known_regressions(method, line, errors, ntds26):
    fit = jr.fit(method, ntds26)
    assert tuple(fit.params.values()) == pytest.approx(line, rel=5e-6)
    measured = jr.gap_errors(fit.gaps, fit.predict(fit.times))
    assert [measured[name] for name in ("mse", "mavd", "mmre", "mdar")] == pytest.approx(
        errors, abs=6e-5
    )
    assert np.interp(np.arange(9, 250), *fit.curve()) == pytest.approx(
        fit.predict(np.arange(9, 250))
    )
    if method == "rank":
        assert measured["dispersion"] == pytest.approx(1948.3615, abs=5e-5)


def test_theil_and_diagnostics(ntds26):
    fit = jr.fit("theil", ntds26)
    assert fit.params["slope"] == pytest.approx(-0.016129, abs=5e-7)
    table = fit.diagnostics()
    assert table.index[table.high_leverage].tolist() == [24, 25, 26]
    assert (table.external[24], table.outlier[24]) == (pytest.approx(11.115, abs=5e-4), True)
    for name, test in (("pearson", stats.pearsonr), ("spearman", stats.spearmanr)):
        assert fit.correlations()[name] == pytest.approx(tuple(test(ntds26.times, ntds26.gaps)))


def test_monotone_in_logs_leaves_out_zero_gaps_and_says_so():
    fits = jr.fit_many("monotone-log", [*map(jr.datasets.load, ("sys40", "sys1", "sys5")), [1, 2]])
    assert [np.mean(fits[k].residuals() ** 2) for k in range(3)] == pytest.approx(
        [2.9808, 2.0523, 2.7974], abs=5e-5
    )
    assert [fits[k].correlations()["spearman"][0] for k in range(2)] == pytest.approx(
        [0.609, 0.582], abs=5e-4
    )
    assert (fits[1].left_out, fits.status[3]) == (3, "not-estimable")


@pytest.mark.parametrize("name", ["rank", "theil-log", "local-rate", "goel-okumoto"])
def test_a_density_integrates_to_its_distribution(name, sys1):
    gap = jr.fit(name, sys1).next_gap()
    area = integrate.fixed_quad(lambda x: np.exp(gap.log_density(x)), 0, gap.quantile(0.6), n=60)[0]
    assert (area, gap.cdf(gap.quantile(0.6))) == pytest.approx((0.6, 0.6), abs=1e-5)


@pytest.mark.parametrize("name", ["least-squares", "rank-log"])
def test_a_regression_allows_for_the_wait_so_far(name, ntds26):
    fresh, waited = (jr.fit(name, jr.FailureTimes(ntds26.times, end)) for end in (250, 258))
    before, after = 1 - fresh.next_gap().cdf([8, 13])
    assert waited.next_gap().cdf(5) == pytest.approx(1 - after / before)


def test_local_rate():
    fit = jr.fit(jr.LocalRate(0.5), jr.FailureTimes.from_gaps([4, 2, 1], end=8))
    assert fit.params["rate"] == pytest.approx(1.75 / (1 + 1 + 1 + 1))


@pytest.mark.parametrize(
    ("model", "law", "log"),
    [
        ("kernel-gaussian", stats.norm, False),
        ("kernel-folded", stats.halfnorm, False),
        ("kernel-lognormal", stats.norm, True),
        ("kernel-double-exponential", stats.laplace, False),
        (None, stats.logistic, False),
    ],
)
@np.errstate(all="ignore")
def test_the_bandwidth_is_the_best_on_a_dense_grid(model, law, log, ntds26):
    fit = jr.fit(model or jr.kernel_model(jax.nn.sigmoid), ntds26)
    edges, first = np.append(0, ntds26.times), int(law is stats.halfnorm)
    scale, others = np.log(edges) if log else edges, 1 - np.eye(26)

    def score(width):
        u = (scale[:, None] - scale[1:]) / width
        density = (law.pdf(u[1:]) * others).sum(axis=1)[first:] / (25 * width)
        faults = (26 - first) / ((np.diff(law.cdf(u), axis=0) * others)[first:].sum() / 25)
        return np.log(faults * density).sum(), faults

    best, faults = score(fit.params["bandwidth"])
    assert fit.params["faults"] == pytest.approx(faults)
    assert best >= max(score(width)[0] for width in np.geomspace(0.05, 2000, 300)) - 1e-9


@pytest.mark.parametrize(
    ("model", "law"),
    [
        ("kernel-gaussian", stats.norm),
        ("kernel-adaptive", stats.norm),
        ("kernel-folded", stats.halfnorm),
    ],
)
def test_a_kernels_forecasts_are_sums_over_the_failures(model, law, ntds26):
    fit, times = jr.fit(model, ntds26), ntds26.times
    each, widths = fit.params["faults"] / 26, fit.params["bandwidth"]
    if model == "kernel-adaptive":
        pilot = stats.norm(times, 1.06 * times.std() * 26**-0.2).pdf(times[:, None]).sum(axis=1)
        widths = widths * np.sqrt(stats.gmean(pilot) / pilot)
    kernels = law(times, widths)
    assert fit.remaining_faults() == pytest.approx(each * kernels.sf(250).sum())
    assert fit.intensity(260) == pytest.approx(each * kernels.pdf(260).sum())
    assert fit.expected_failures(30) == pytest.approx(
        each * (kernels.cdf(280) - kernels.cdf(250)).sum()
    )
