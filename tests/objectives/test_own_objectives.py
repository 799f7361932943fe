import numpy as np
import optax
import pytest
from scipy import optimize, special

import jaxrel as jr


def test_a_robust_loss_against_scipy():
    data = jr.datasets.load("sys6-daily")
    fit = jr.fit(
        "poisson", data, objective=jr.LeastSquares(loss=lambda r: optax.huber_loss(r, delta=2.0))
    )
    best = optimize.minimize_scalar(
        lambda rate: special.huber(2.0, data.cumulative - rate * data.times).sum()
    )
    assert fit.params["rate"] == pytest.approx(best.x, rel=1e-6)


def test_a_weighted_likelihood_has_sandwich_errors(tmp_path):
    data = jr.datasets.load("sys6-daily")
    weights, size = np.arange(1.0, len(data) + 1), len(data)
    fit = jr.fit("poisson", data, objective=jr.Likelihood(weights=weights))
    rate = weights @ data.counts / weights.sum()
    error = (
        np.linalg.norm(weights * (data.counts - rate)) / weights.sum() * (size / (size - 1)) ** 0.5
    )
    assert (fit.params["rate"], fit.stderr()["rate"]) == pytest.approx((rate, error))
    assert np.isnan(fit.aic)
    fit.save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").stderr() == fit.stderr()


@pytest.mark.parametrize(
    ("penalty", "words"),
    [(lambda p: p["nope"], "KeyError: 'nope'"), (lambda p: np.ones(2) * p["rate"], "one number")],
)
def test_a_penalty_that_cannot_serve_is_refused(penalty, words, ntds26):
    with pytest.raises(jr.ModelError, match=words):
        jr.fit("poisson", ntds26, objective=jr.Likelihood(penalty=penalty))


def test_a_robust_loss_has_honest_errors_on_counts():
    means = np.diff(2000 * -np.expm1(-0.15 * np.arange(21)))
    logs = jr.Batch.from_counts(np.random.default_rng(0).poisson(means, (100, 20)))
    fits = jr.fit_many("goel-okumoto", logs, objective=jr.LeastSquares(loss=optax.log_cosh))
    assert np.median(fits.stderr()["rate"]) == pytest.approx(fits.params["rate"].std(), rel=0.3)
    with pytest.raises(jr.ModelError, match="one value for each residual"):
        jr.fit("poisson", logs[0], objective=jr.LeastSquares(loss=lambda r: (r * r).sum()))
