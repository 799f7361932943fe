"""Small rules of the engine, each of which would otherwise change unnoticed."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.catalogue._names import find_model
from jaxrel.data._flat import Kind
from jaxrel.estimation._joint import JointProblem, coupling_of
from jaxrel.estimation._multistart import merit
from jaxrel.estimation._problem import Problem
from jaxrel.objectives._likelihood import Likelihood
from jaxrel.solvers._newton import Solution


def test_too_few_failures_or_intervals_are_named():
    assert "fewer failures" in jr.fit("weibull", jr.FailureTimes([1, 3], end=9)).message
    assert "fewer intervals" in jr.fit("weibull", jr.FailureCounts([5, 3])).message


def test_a_true_maximum_is_preferred_to_a_likelihood_without_bound():
    problem, yes = Problem.of(find_model("weibull"), Likelihood(), Kind.TIMES), np.ones(2, bool)
    found = Solution(
        np.array([[1.0, 1e5], [1.0, 1.0]]), np.array([50.0, 10.0]), yes, yes, np.zeros((2, 2))
    )
    assert merit(problem, found).argmin() == 0


def test_a_start_that_leads_somewhere_worse_is_not_kept():
    data = jr.datasets.load("ss1b").head(112)
    fit = jr.fit("littlewood", data, start={"faults": 1e9, "decay": 1e-12})
    assert fit.loglik == pytest.approx(jr.fit("musa-okumoto", data).loglik, abs=1e-5)


def test_a_change_points_interval_is_the_candidates_within_the_drop():
    counts = np.array([9, 11, 10, 12, 8, 7, 6, 5, 4, 5, 3, 4, 5, 3])
    loglik = {
        k: sum(stats.poisson.logpmf(part, part.mean()).sum() for part in (counts[:k], counts[k:]))
        for k in range(2, 13)
    }
    within = [k for k, value in loglik.items() if value > max(loglik.values()) - 1.920729]
    fit = jr.fit("poisson-change-point", jr.FailureCounts(counts))
    assert fit.confint()["change_time"] == pytest.approx((min(within), max(within)))


def test_a_joint_fits_curvature_is_that_of_its_profile():
    model, batch = (
        find_model("weibull"),
        jr.Batch([jr.datasets.load(name) for name in ("sys2", "sys3")])._flat,
    )
    joint = JointProblem(model, coupling_of(model, batch, ["shape"], None))
    value, _, hessian = joint.total(np.array([[-0.31, -0.3, -0.29]]))
    assert hessian[0, 0, 1] == pytest.approx(np.diff(value, 2)[0] / 1e-4, 1e-3)
