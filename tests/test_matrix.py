"""Every built-in model and each kind of user's model, on times and on counts, crossed with a seeded sample of everything else.

A few cells run by default. ``pytest tests/test_matrix.py --whole -n 2`` runs them all.
"""

import json
import pickle
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from kinds import KINDS
from scipy import stats

import jaxrel as jr
from jaxrel.catalogue._names import MODELS, find_model
from jaxrel.compute import _compile
from jaxrel.data._flat import Kind
from jaxrel.models._poisson import Poisson

CELLS = [
    (name, kind)
    for name in (*MODELS, *KINDS, "phase-type-2", "goel-okumoto-change-point")
    for kind in ("times", "counts")
    if find_model(KINDS.get(name, name)).takes(Kind[kind.upper()])
]
SAMPLE = [("goel-okumoto", "times"), ("jelinski-moranda", "counts")]
ANSWERS = {
    "remaining_faults": lambda end, rate: (),
    "mean_value": lambda end, rate: ([0, end / 2, 2 * end],),
    "intensity": lambda end, rate: ([0, end, 2 * end],),
    "mttf": lambda end, rate: (),
    "expected_failures": lambda end, rate: ([0, end / 1e4, end],),
    "predict_failures": lambda end, rate: ([end / 1000, end / 2],),
    "reliability": lambda end, rate: (end / 50, [0, end]),
    "failure_probability": lambda end, rate: (end / 10, 3),
    "time_to_failure": lambda end, rate: (0.5, 2),
    "time_to_intensity": lambda end, rate: ([rate / 20, rate * 20],),
    "time_to_reliability": lambda end, rate: (0.9, end / 20),
    "release_time": lambda end, rate: (rate, 1, 20),
}


def pytest_generate_tests(metafunc):
    cells = CELLS if metafunc.config.getoption("--whole") else SAMPLE
    metafunc.parametrize("cell", cells, ids="-".join, indirect=True, scope="module")


class Cell:
    """Logs with growth, without it, and with decay, all of one kind."""

    def __init__(self, name, kind):
        self.name, self.model, random = name, KINDS.get(name, name), np.random.default_rng(0)
        self.spec = find_model(self.model)
        ntds = jr.datasets.load("ntds")
        times = [
            ntds.times[:26],
            ntds.times,
            np.sort(random.uniform(0, 50, 40)),
            np.sort(random.random(40)) ** 0.5,
        ]
        self.logs = [
            jr.FailureTimes(t, t[-1] * end) for t, end in zip(times, (1, 1, 1.05, 1), strict=True)
        ]
        if kind == "counts":
            effort = {"user hours": random.uniform(1, 2, 12)} if self.spec.name in EFFORT else None
            edges = [np.linspace(0, log.end, 13) for log in self.logs]
            self.logs = [
                jr.FailureCounts(np.histogram(log.times, e)[0], e[1:], effort)
                for log, e in zip(self.logs, edges, strict=True)
            ]
        self.fits = jr.fit_many(self.model, self.logs)
        self.is_plain = self.spec.objective is None and not self.spec.scanned
        self.seed = zlib.crc32(f"{name} {kind}".encode())

    def sample(self, options, size=1):
        order = np.random.default_rng([self.seed, len(options)]).permutation(len(options))
        return [list(options)[k] for k in order[:size]]


EFFORT = [
    name for name in MODELS if name.startswith("hazards") or name in ("logit", "probit", "cloglog")
]


@pytest.fixture(scope="module")
def cell(request):
    yield Cell(*request.param)
    if request.config.getoption("--whole"):  # the code of every cell would fill the memory
        _compile._compiled.clear()
        jax.clear_caches()


def entries(fit):
    """The parameters, with a name for each entry of an array."""
    values = np.hstack(list(fit.params.values())).tolist()
    return dict(zip(fit._estimates.model.layout.entries, values, strict=True))


def forecasts(fit):
    return fit._estimates.model.process.has_hazard


def is_believable(fit):
    assert fit.message
    if not forecasts(fit):
        assert not (fit.status.ok and np.isnan([*entries(fit).values(), fit.loglik]).any())
        return
    if fit.status == "converged":
        assert np.isfinite([*entries(fit).values(), fit.loglik]).all()
        assert fit.params.get("faults", 0) <= 1e6 * fit.data.failures or "no limit" in fit.message
        assert fit.mean_value() < 1e10 * fit.data.failures
    if fit.status.ok and fit._estimates.model.process.simulates:  # far answers are unknown
        assert not np.isnan([*entries(fit).values(), fit.intensity()]).any()
        horizons = fit.data.end * np.array([1e-5, 1e-3, 0.1])
        if np.isinf(fit.intensity()):  # no path can be simulated from there
            with pytest.warns(UserWarning, match="answer is unknown"):
                assert np.isnan(fit.expected_failures(horizons)).all()
        else:
            assert np.isfinite(fit.expected_failures(horizons)).all()
    elif fit.status.ok:
        assert not np.isnan([*entries(fit).values(), fit.intensity(), fit.remaining_faults()]).any()
        assert 0 < fit.mean_value() < np.inf
        horizons = fit.data.end * np.array([1e-5, 1e-3, 0.1, 10, 1000])
        assert np.isfinite(fit.expected_failures(horizons[:3])).all()
        assert (np.diff(fit.failure_probability(horizons, 2)) > -1e-3).all()
        assert (
            fit.expected_failures(fit.data.end / 10) <= fit.remaining_faults() * (1 + 1e-6) + 1e-9
        )


def is_ordered(answer, what):
    estimate, low, high = map(np.asarray, answer)
    assert ((low <= estimate) & (estimate <= high)).all(), (what, answer)


def test_derivatives_agree(cell):
    row = int(np.argmax(cell.fits.status == "converged")) if cell.spec.is_plain_formula else 0
    data, fitted = cell.logs[row], entries(cell.fits[row])
    start = {"faults": 35.0} | {
        k: v * 0.97 for k, v in fitted.items() if k != "faults" and 0 < abs(v) < 1e6
    }
    params = {name: start.get(name, 0.3) for name in fitted}
    with jax.enable_x64(True):
        loglik = jax.jit(lambda params: jr.loglik(cell.model, params, data))
        reverse, forward = jax.grad(loglik)(params), jax.jacfwd(loglik)(params)
        for name, value in params.items():
            up, down = (float(loglik(params | {name: value * (1 + h)})) for h in (1e-6, -1e-6))
            assert float(reverse[name]) * value == pytest.approx(
                float(forward[name]) * value, abs=1e-8, rel=1e-8
            )
            assert float(forward[name]) * value == pytest.approx(
                (up - down) / 2e-6, abs=1e-5, rel=1e-5
            )
        if cell.name != "kernel-adaptive":
            in_data = jax.grad(lambda data: jr.loglik(cell.model, params, data))(data)
            assert np.isfinite(np.hstack(jax.tree.leaves(in_data))).all()


def test_a_batch_equals_its_single_fits(cell):
    for fit, data in zip(cell.fits, cell.logs, strict=True):
        is_believable(fit)
        alone = jr.fit(cell.model, data)
        assert (alone.status, alone.loglik) == (fit.status, pytest.approx(fit.loglik, nan_ok=True))
        if forecasts(fit) and fit.status.ok:
            assert alone.intensity() == pytest.approx(fit.intensity(), 1e-3, 1e-9, nan_ok=True)
        if not (
            cell.spec.is_plain_formula and fit.status == "at-limit"
        ):  # a ridge has no one point
            assert entries(alone) == pytest.approx(entries(fit), nan_ok=True)
    sound = [status.ok for status in cell.fits.status]
    assert sound[0] or sound[1]
    assert np.isfinite(
        np.hstack([v[sound][:, :10].ravel() for v in cell.fits.influence().values()])
    ).all()


def test_the_answers_of_a_poisson_process_give_its_likelihood(cell):
    """In a limit too, where the answers cannot come from the parameters as they are reported."""
    if not issubclass(cell.spec.process, Poisson) or cell.spec.objective or cell.spec.observation:
        pytest.skip("it is no Poisson process with a likelihood")
    for fit in (fit for fit in cell.fits if fit.status.ok):
        if isinstance(data := fit.data, jr.FailureCounts):
            means = np.diff(fit.mean_value(np.r_[0, data.times]))
            expected = stats.poisson.logpmf(data.counts, means).sum()
        else:  # at a change point, a failure belongs to the side that is likelier
            rates = np.maximum(*(fit.intensity(data.times * (1 + h)) for h in (-1e-10, 1e-10)))
            expected = np.log(rates).sum() - fit.mean_value()
        assert fit.loglik == pytest.approx(expected, abs=1e-3), (fit.status, fit.params)


def test_the_models_own_function_gives_the_likelihood_reported(cell):
    if not (converged := [fit for fit in cell.fits if fit.status == "converged"]):
        pytest.skip("no fit is an interior optimum")
    for fit in converged:
        assert jr.loglik(cell.model, fit.params, fit.data) == pytest.approx(fit.loglik, abs=1e-5)


def test_other_solvers_reach_newtons_optimum(cell):
    [solver] = cell.sample(["l-bfgs-b", optax.lbfgs()])
    for other, fit in zip(
        jr.fit_many(cell.model, cell.logs[:2], solver=solver), cell.fits, strict=False
    ):
        is_believable(other)
        if fit.status == "converged" and cell.is_plain:
            assert (other.status, other.loglik) == (
                "converged",
                pytest.approx(fit.loglik, abs=1e-5),
            )


def test_other_objectives_are_believable(cell):
    if not cell.is_plain or cell.spec.observation:
        pytest.skip("it has an objective or a likelihood of its own")
    [weights] = cell.sample([None, "optimal", "inverse-index"])
    for fit in jr.fit_many(cell.model, cell.logs, objective=jr.LeastSquares(weights)):
        is_believable(fit)
        if fit.status == "converged":
            is_ordered(fit.intensity(level=0.9), "least squares")


@pytest.mark.filterwarnings("ignore:.*more failures ahead than a hazard with a state")
def test_every_answer_lies_within_its_limits(cell, request):
    if not cell.spec.process.has_hazard:
        pytest.skip("it has no answers")
    names = cell.sample(ANSWERS, len(ANSWERS) if request.config.getoption("--whole") else 3)
    if cell.spec.process.simulates:  # an interval for a simulated wait can take minutes
        names = ["expected_failures", "mttf"]
    for turn, name in enumerate(names):
        for fit in (fit for fit in cell.fits if fit.status.ok):
            methods = ["profile"] * (cell.spec.objective is None) + ["wald"] * (
                fit.status == "converged"
            )
            arguments = ANSWERS[name](fit.data.end, fit.data.failures / fit.data.end)
            for method in methods + ["bootstrap"] * (turn == 0):
                answer = getattr(fit, name)(*arguments, method=method, replicates=20)
                if cell.spec.process.simulates:  # what is unknown lies too far ahead
                    answer = np.nan_to_num(answer, nan=np.inf, posinf=np.inf)
                    answer[1] = np.where(np.isinf(answer[1]), answer[0], answer[1])
                    answer[2] = np.where(np.isinf(answer[0]), np.inf, answer[2])
                is_ordered(answer, (name, method, fit.status, fit.params))


def test_holding_a_parameter_at_its_estimate_changes_nothing(cell):
    if not (converged := [fit for fit in cell.fits if fit.status == "converged"]):
        pytest.skip("no fit is an interior optimum")
    for fit in converged:
        [name] = cell.sample(fit.params)
        held = jr.fit(cell.model, fit.data, fixed={name: fit.params[name]})
        assert (held.status.ok, held.loglik) == (True, pytest.approx(fit.loglik, abs=1e-4))


def test_profile_limits_lie_on_either_side_of_an_interior_optimum(cell):
    if cell.spec.objective is not None:
        pytest.skip("it has no profile likelihood")
    for fit in (fit for fit in cell.fits if fit.status.ok):
        for name, (low, high) in fit.confint().items():
            is_ordered((fit.params[name], low, high), name)
            if fit.status == "converged" and name != cell.spec.scanned:
                assert np.all((low < fit.params[name]) & (fit.params[name] < high)), name


def test_saved_fits_and_a_second_process_give_the_same_numbers(cell, tmp_path):
    cell.fits.save(path := tmp_path / "fits.json")
    own, asked = KINDS.get(cell.name), "fits.intensity()" if forecasts(cell.fits) else "fits.aic"
    expected = eval(asked, {"fits": cell.fits})
    for again in (jr.load(path, own), pickle.loads(pickle.dumps(cell.fits))):
        assert again.to_frame().equals(cell.fits.to_frame())
        np.testing.assert_array_equal(eval(asked, {"fits": again}), expected)
    script = f"""
import json, sys, jaxrel as jr
sys.path.append({str(Path(__file__).parent)!r})
from kinds import KINDS
from jaxrel.estimation import _routes
_routes.is_at_hand = lambda *_: False  # the same route as in this process
own = KINDS.get({cell.name!r})
fits = jr.fit_many(own or {cell.name!r}, jr.load({str(path)!r}, own).data)
print(json.dumps([*fits.loglik, *{asked}]))"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    np.testing.assert_array_equal(json.loads(said), [*cell.fits.loglik, *expected])
