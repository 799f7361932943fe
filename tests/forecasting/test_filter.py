"""The filter against quadrature and Monte Carlo, and the windows against an even flow."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.forecasting import _filter
from jaxrel.forecasting._drift import learned_priors, prior_from
from jaxrel.forecasting._mixture import Mixture
from jaxrel.forecasting._projection import believe
from jaxrel.forecasting._windows import EDGES, TRAITS, windows

SETTINGS = {
    "level_variance": 0.5, "slope_variance": 2.0, "reversion": 3.0, "decline": -1.0,
    "burst_variance": 0.2, "burst_decay": 10.0, "first_slope": 0.0, "first_slope_variance": 2.0,
    "shift": 1.0, "power": 1.0, "onset": 1.0,
}  # fmt: skip


def loglik(counts, **changes):
    members = _filter.Members(**{k: np.ones(1) * v for k, v in (SETTINGS | changes).items()})
    return _filter.filtered(members, np.linspace(0, 1, len(counts) + 1), counts)[1].sum()


@pytest.mark.parametrize("count", [0.0, 3.0, 40.0])
def test_one_count_is_poisson_lognormal(count):
    state = _filter.State(*np.array([0, 1.5, 0, 0, 0.4, 0, 0, 0, 0, 0.0]))
    with jax.enable_x64(True):
        after, found = jax.device_get(
            _filter.observe(state, _filter.Reading(0.0, 0.0, 0.0), 1.0, count)
        )
    x = np.linspace(-4, 6, 4001)
    density = stats.norm(1.5, 0.4**0.5).pdf(x) * stats.poisson(np.exp(x)).pmf(count)
    total = integrate.trapezoid(density, x)
    mean = integrate.trapezoid(x * density, x) / total
    assert found == pytest.approx(
        np.log(total) + stats.poisson(1).logpmf(0) + 1 + np.log(np.arange(1, count + 1)).sum(),
        abs=0.02,
    )
    assert after.base == pytest.approx(mean, abs=0.01)
    assert after.base_base == pytest.approx(
        integrate.trapezoid((x - mean) ** 2 * density, x) / total, rel=0.05
    )


def test_the_likelihood_matches_simulated_paths_and_has_a_gradient():
    counts, random = np.array([9.0, 7, 8, 3, 4, 2]), np.random.default_rng(0)
    size, steps = 200_000, 60
    level = np.log(counts.sum() + 0.5) + 2**0.5 * random.standard_normal(size)
    slope, burst = (v**0.5 * random.standard_normal(size) for v in (2.0, 0.2))
    means, kept, faded = np.zeros((6, size)), np.exp(-3 / steps), np.exp(-10 / steps)
    for step in range(steps):
        means[step // 10] += np.exp(level + burst - 0.1) / steps
        level += slope / steps + (0.5 / steps) ** 0.5 * random.standard_normal(size)
        slope = kept * (slope + 1) - 1 + (2 * (1 - kept**2)) ** 0.5 * random.standard_normal(size)
        burst = faded * burst + (0.2 * (1 - faded**2)) ** 0.5 * random.standard_normal(size)
    exact = np.log(np.exp(counts @ np.log(means) - means.sum(axis=0)).mean())
    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(lambda v: loglik(counts, level_variance=v))(0.5)
        steps = [loglik(counts, level_variance=0.5 + h) for h in (1e-5, -1e-5)]
        assert float(value) == pytest.approx(exact, abs=0.15)
        assert float(gradient) == pytest.approx(float(steps[0] - steps[1]) / 2e-5, rel=1e-5)


def windows_of(*logs):
    return windows(jr.Batch(logs)._flat, np.full(len(logs), None))


def test_windows_count_every_kind_of_history(sys1):
    counts, mixed = jr.FailureCounts([5, 0, 3], [2, 3, 9]), jr.MixedFailures([2, 0], [5, 8], [0, 1])
    even = jr.FailureTimes(np.arange(1, 100_001))
    found = windows_of(counts, sys1, mixed, jr.FailureTimes([0, 0, 4]), even)
    assert found.counts.sum(axis=1) == pytest.approx([8, 136, 3, 3, 100_000])
    assert found.counts[4] == pytest.approx(100_000 * np.diff(found.edges[4]), abs=1)
    assert np.unique(found.edges[0] * 9) == pytest.approx([0, 2, 3, 9])


def test_a_straggler_does_not_set_the_time_scale():
    recent = np.linspace(0, 100, 60)
    near, far = (jr.FailureTimes([1, *(wait + recent)]) for wait in (500, 50_000))
    assert jr.forecast(near).failures(30).mean == pytest.approx(jr.forecast(far).failures(30).mean)


def test_mixtures_against_scipy():
    weight, mean, shape = np.array([[0.3, 0.7], [2.0, 400.0], [0.5, 30.0]])
    law, chances = Mixture(weight, mean, shape), np.array([1e-4, 0.2, 0.5, 0.999])
    counts = stats.nbinom(shape, shape / (shape + mean)).cdf(np.arange(2000)[:, None]) @ weight
    assert (law.count_quantile(chances) == np.searchsorted(counts, chances)).all()
    rates = stats.gamma(shape, scale=mean / shape).cdf(law.quantile(chances)[:, None]) @ weight
    assert rates == pytest.approx(chances)


def test_a_bad_track_record_costs_a_member_its_weight():
    """Of two members, one expects the rate to fall fast. On a steady log, its past forecasts were bad."""

    counts = np.round(300 * np.diff(EDGES))
    with jax.enable_x64(True):
        prior = jax.tree.map(
            lambda a: jnp.repeat(a[:1], 2) if a.ndim else a,
            prior_from(learned_priors(), np.zeros(len(TRAITS))),
        )
        members = prior.members._replace(decline=jnp.array([0.0, 4.0]))
        prior = prior._replace(members=members, evidence=0.0)
        steady, falling = np.asarray(
            jax.jit(lambda: believe(prior, jnp.asarray(EDGES), counts).log_weights)()
        ).T
    assert (falling < steady).all()


def test_a_log_with_a_calendar_gets_the_calendars_priors(sys1):
    dated = jr.FailureTimes(sys1.times, sys1.end)
    dated.start_date = datetime.datetime(1900, 1, 1)
    assert windows_of(sys1, dated).traits[:, TRAITS.index("dated")].tolist() == [0, 1]
    plain, with_calendar = jr.forecast([sys1, dated]).intensity().mean
    assert abs(with_calendar / plain - 1) > 0.01
