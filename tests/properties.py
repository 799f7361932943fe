"""What must hold for every model, whatever data it takes."""

import numpy as np
import pytest

import jaxrel as jr
from jaxrel.compute._chunks import over_chunks
from jaxrel.estimation._problem import Problem


def is_a_maximum(fit, loglik):
    """``loglik`` is a function of the parameters, written apart from jaxrel."""
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(loglik(fit.params), abs=1e-8)
    for name, value in fit.params.items():
        for factor in (0.9999, 1.0001):
            assert loglik(fit.params | {name: value * factor}) < fit.loglik + 1e-9


def ignores_the_unit(fit, other, shift):
    assert fit.status == other.status != "not-converged"
    assert other.loglik + shift == pytest.approx(fit.loglik, abs=1e-6, nan_ok=not fit.status.ok)
    if fit.status.ok:
        assert 1 / other.params.get("faults", 1) == pytest.approx(
            1 / fit.params.get("faults", 1), rel=1e-4
        )


def batches_like_single_fits(model, good, hopeless):
    fits = jr.fit_many(model, [good[0], [3, -1], good[1], hopeless, good[2]])
    assert list(fits.status[1::2]) == ["not-estimable"] * 2
    assert "times[1] is -1" in fits[1].message
    for fit, data in zip(fits[::2], good, strict=True):
        assert fit.status.ok
        assert fit.params == pytest.approx(jr.fit(model, data).params, rel=1e-9)


def has_exact_derivatives(fit):
    problem = Problem(fit._estimates.model, fit._estimates.recipe.objective, concentrated=True)
    point = 0.9 * fit._estimates.optima.point[1:]
    steps = 1e-5 * np.eye(len(point))
    points = np.hstack([point, point + steps, point - steps])
    [(_, (jets, _))] = over_chunks(
        fit._estimates.batch, lambda c: problem.evaluate(c, np.zeros(points.shape[1], int), points)
    )
    for exact, lower in ((jets.gradient, jets.value), (jets.hessian, jets.gradient)):
        up, down = np.split(lower[..., 1:], 2, axis=-1)
        np.testing.assert_allclose(exact[..., 0], (up - down) / 2e-5, rtol=1e-5, atol=1e-5)


def never_fits_worse(wide, narrow, series):
    fits = jr.fit_many(wide, series)
    assert all(status.ok for status in fits.status)
    assert (fits.loglik >= jr.fit_many(narrow, series).loglik - 1e-6).all()


def gives_back(truth, fits):
    for name, values in fits.params.items():
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        assert low <= truth[name] <= high


def gives_a_fit_or_a_reason(fits):
    for fit in fits:
        if fit.status.ok:
            assert np.isfinite([fit.loglik, fit.aic]).all()
            assert all(
                value <= fit._estimates.model.scales[name].most
                for name, value in fit.params.items()
            )
        else:
            assert fit.status == "not-estimable"
            assert fit.message != fit.status.advice
