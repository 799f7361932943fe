"""Each mistake in a call gets one of jaxrel's own errors, which names the cause."""

import functools
import json
import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

GO, JM, P = "goel-okumoto", "jelinski-moranda", jr.Positive()
TIMES, COUNTS = jr.datasets.load("ntds"), jr.FailureCounts([9, 7, 4, 4, 2, 1])
EFFORT = jr.FailureCounts([9, 12, 5, 7, 2, 3, 1], covariates={"hours": [1, 3, 1, 2, 1, 3, 1]})
MIXED, INSTANT = jr.MixedFailures([2, 0, 1], [5, 8, 12], [0, 1, 0]), jr.FailureTimes([0.0])
LATE, QUIET = jr.FailureTimes([5, 6, 9], start=4), jr.FailureTimes([], end=5)
PAIR, START = [TIMES, TIMES.head(20)], {"faults": 34, "rate": 0.006}
PRIORS = {"faults": jr.priors.between(20, 100), "rate": jr.priors.Gamma(3, 400)}


@functools.cache
def fit(model=GO):
    return jr.fit(model, TIMES)


def fits():
    return jr.fit_many(GO, PAIR)


def backlogs():
    return jr.forecast([jr.read("examples/bugs.csv")] * 2).backlog()


def in_months():
    log = jr.FailureTimes([1, 2, 3])
    log.unit, log.start_date = "months", pd.Timestamp("2020-01-01")
    return log


def curve(t, a):
    return 1 - jnp.exp(-a * t)


DATA = {
    "must be (series, intervals)": lambda: jr.Batch.from_counts([1, 2]),
    "Give one end": lambda: jr.Batch.from_times([1, 2], [0, 1, 2], end=[3, 4, 5]),
    "array of real numbers": lambda: jr.Batch.from_counts([["a"]]),
    "must be real numbers": lambda: jr.FailureTimes([1j]),
    "one flat sequence": lambda: jr.FailureTimes([[1], [2, 3]]),
    "must be a finite number": lambda: jr.FailureTimes([1], end=np.inf),
    "cannot be negative": lambda: jr.FailureTimes([], end=-1),
    "which is not a number": lambda: jr.FailureTimes([1], end="late"),
    "at least one named column": lambda: jr.FailureCounts([1], covariates=[1]),
    "cannot be laid on a calendar": lambda: jr.forecast(in_months()).failures("2021-01-01"),
    "on which date testing began": lambda: jr.FailureTimes([], end=pd.Timestamp("2020-01-01")),
    "not all dates": lambda: jr.FailureTimes([pd.Timestamp("2020-01-01"), "soon"]),
    "For just one": lambda: jr.Batch(TIMES),
    "There are no data": lambda: jr.FailureTimes([], end=0),
    "must come before the failures": lambda: jr.FailureTimes([1, 2], start=1.5),
    "must be a whole number": lambda: TIMES.head(2.5),
    "these have no labels": lambda: fits()["a"],
    "Did you mean 'ntds'": lambda: jr.forecast({"ntds": TIMES})["ndts"],
}
MODELS = {
    "breaks= is for": lambda: jr.nhpp(breaks=[1], a=P)(curve),
    "is added for you": lambda: jr.nhpp(faults=P)(lambda t, faults: t),
    "per_fault needs": lambda: jr.markov(per_fault=True, a=P)(lambda t, i, a: a * t),
    "at least one parameter": lambda: jr.markov()(lambda t, i: t),
    "is not one of the parameters": lambda: jr.markov(multiplier="b", a=P)(lambda t, i, a: a * t),
    "A state needs initial=": lambda: jr.markov(initial=0.0, a=P)(lambda t, s, a: a * t),
    "needs a domain": lambda: jr.nhpp(a=3)(curve),
    "Unknown unit": lambda: jr.Positive("furlongs"),
    "limit must be": lambda: jr.Positive(limit=3),
    "takes no size": lambda: jr.Faults(size=2),
    "A model is a name": lambda: jr.simulate(curve, {"a": 1}, end=1),
    "needs counts with covariates": lambda: jr.fit("logit", COUNTS),
    "Rename the covariate": lambda: jr.fit("logit", jr.FailureCounts([3, 1], covariates={"faults": [1, 2]})),
    "Give parameters by name": lambda: jr.loglik(GO, [1, 2], TIMES),
    "'many', which is not a number": lambda: jr.loglik(GO, {"faults": "many", "rate": 1}, TIMES),
    "A ridge penalty acts on covariates": lambda: jr.fit(GO, TIMES, objective=jr.Likelihood(ridge=1)),
    "or else weibull=": lambda: jr.effort_clock(GO),
    "all above 0": lambda: jr.effort_clock(GO, weibull=(1, 2, 0)),
    "zero throughout": lambda: jr.effort_clock(GO, times=[1, 2], effort=[0, 0]),
    "already has a parameter called dispersion": lambda: jr.overdispersed(jr.nhpp(dispersion=P)(lambda t, dispersion: curve(t, dispersion))),
}  # fmt: skip
FITS = {
    "An objective is": lambda: jr.fit(GO, TIMES, objective="squares"),
    "A solver is a name": lambda: jr.fit(GO, TIMES, solver=3),
    "has its own start": lambda: jr.fit(GO, TIMES, solver=jr.OneStep(START), start=START),
    "improves every parameter": lambda: jr.fit(GO, TIMES, solver=jr.OneStep(START), fixed={"faults": 40}),
    "takes Newton steps": lambda: jr.fit(GO, TIMES, search="thorough", solver="l-bfgs-b"),
    "Fix faults at one value": lambda: jr.fit_many(GO, PAIR, fixed={"faults": [40, 50, 60]}),
    "Start faults at one value": lambda: jr.fit_many(GO, PAIR, start={"faults": [40, 50, 60]}),
    "takes no other loss": lambda: jr.fit(GO, TIMES, objective=jr.LeastSquares(loss=jnp.cosh), solver="levenberg-marquardt"),
    "power must be finite": lambda: jr.LeastSquares("index", power=np.inf),
    "can be iterated": lambda: jr.LeastSquares("index", iterate=True),
    "loss is a function": lambda: jr.LeastSquares(loss=3),
    "not a mixture": lambda: jr.fit(GO, MIXED, objective=jr.LeastSquares()),
    "sees only the mean": lambda: jr.fit(jr.overdispersed(GO), COUNTS, objective=jr.LeastSquares()),
    "penalty is a function": lambda: jr.Likelihood(penalty=3),
    "The modified score needs": lambda: jr.fit(GO, TIMES, objective=jr.ModifiedScore()),
    "does not run on a cluster": lambda: jr.fit_many("rank", PAIR, cluster=object()),
    "Observation starts late": lambda: jr.fit("rank", LATE),
    "rank takes no fixed": lambda: jr.fit("rank", TIMES, fixed={"a": 1}),
    "cannot take counts": lambda: jr.fit("rank", COUNTS),
    "forecasts come from jaxrel.backtest": lambda: jr.fit("ensemble", COUNTS).next_gap(),
    "one for each of the 2 series": lambda: jr.loglik(GO, {"faults": [1, 2, 3], "rate": 1}, jr.Batch(PAIR)),
    "with none of them": lambda: jr.fit_joint(GO, PAIR),
    "No series has a failure": lambda: jr.fit_joint(GO, [QUIET, QUIET], shared=["rate"]),
    "so it cannot be shared": lambda: jr.fit_joint(GO, PAIR, shared=["faults"], metrics={"size": [1, 2]}),
    "rename it": lambda: jr.fit_joint(GO, PAIR, shared=["rate"], metrics={"rate": [1, 2]}),
    "cannot take part": lambda: jr.fit_joint(GO, [TIMES, [3, -1]], shared=["rate"]),
}  # fmt: skip
ANSWERS = {
    "the array is empty": lambda: fit().intensity([]),
    "must be a number or numbers": lambda: fit().intensity("soon"),
    "Take one fit from the batch": lambda: fits().bootstrap(),
    "Plot one fit at a time": lambda: fits().plot(),
    "such as fits[0]": lambda: jr.plot.intensity(fits()),
    "its total is a mean": lambda: fit().whole_faults(),
    "A plan of effort needs": lambda: fit().with_plan({"hours": [1]}),
    "cannot be repeated": lambda: jr.fit(GO, TIMES, solver=jr.OneStep(START)).bootstrap(),
    "give the weights as a name": lambda: jr.fit(GO, TIMES, objective=jr.Likelihood(weights=np.ones(31))).bootstrap(),
    "Give one fit of power-law": lambda: jr.crow_amsaa(TIMES),
    "Crow's results need": lambda: jr.crow_amsaa(jr.fit("power-law", COUNTS)),
    "at least two failures": lambda: jr.crow_amsaa(jr.fit("power-law", jr.FailureTimes([1, 2]))),
    "end must be above 0": lambda: jr.simulate(GO, START, end=0),
    "Give each parameter one value": lambda: jr.simulate(GO, {"faults": [1, 2], "rate": 1}, end=1, size=3),
    "A seed is a whole number": lambda: jr.simulate(GO, START, end=1, seed="x"),
    "horizon must be above 0": lambda: jr.backtest(GO, TIMES, horizon=0),
    "reaches past the end": lambda: jr.backtest(GO, TIMES, horizon=1e6),
    "nothing to score": lambda: jr.backtest([], TIMES),
    "predicts only the next gap": lambda: jr.backtest("rank", TIMES, horizon=30),
    "Give params= and end= together": lambda: jr.check_model(GO, end=3),
    "needs failure times, not counts": lambda: jr.has_finite_faults(COUNTS),
    "No fault was hit": lambda: jr.unseen_faults([0, 0]),
    "a coin would do": lambda: jr.demonstration_plan(0.1, consumer_risk=0.6, producer_risk=0.6),
    "either budget= or faults=": lambda: jr.allocate(jr.fit("logit", EFFORT)),
    "Unknown covariate in the plan": lambda: jr.fit("logit", EFFORT).with_plan({"days": [1]}),
    "low must be below its high": lambda: jr.priors.between(5, 2),
    "of a prior must be a finite number": lambda: jr.priors.Gamma(np.nan, 1),
    "Give priors by name": lambda: jr.posterior(GO, TIMES, list(PRIORS.values())),
    "Cannot read": lambda: jr.load("no-such-fit.json"),
    "its folder does not exist": lambda: fit().save("no/such/fit.json"),
    "not a regular file": lambda: fit().save("examples"),
}  # fmt: skip
FORECASTS = {
    "No time has passed": lambda: jr.forecast(INSTANT),
    "every failure is at time 0": lambda: jr.fit("drifting-rate", INSTANT),
    "Give one horizon here": lambda: jr.forecast(TIMES).to_frame([1, 2]),
    "but is NaN": lambda: jr.forecast(TIMES).failures(1).cdf(np.nan),
    "but is 'half'": lambda: jr.forecast(TIMES).failures(1).quantile("half"),
    "a wait has no date": lambda: jr.forecast(TIMES).date(3),
    "one outlook at a time": lambda: jr.forecast(PAIR).track_record(),
    "This series has no outlook": lambda: jr.forecast([TIMES, INSTANT])[1].track_record(),
    "one backlog at a time": lambda: backlogs().date(3),
    "Give one number for pace": lambda: backlogs().what_if([1, 2]),
    "Give one target here": lambda: jr.assess(TIMES, target=[1, 2]),
    "Give one time for since": lambda: jr.assess(TIMES, since=[1, 2]),
}
MISTAKES = DATA | MODELS | FITS | ANSWERS | FORECASTS


@pytest.mark.parametrize("said", MISTAKES)
def test_it_is_refused_with_its_cause(said):
    with pytest.raises(jr.JaxrelError, match=re.escape(said)):
        MISTAKES[said]()


@pytest.mark.parametrize(
    ("change", "model", "said"),
    [
        ({"format": "other"}, None, "is not a saved jaxrel fit"),
        ({"built_in": False}, None, "pass it as model="),
        ({}, JM, "The saved fit is of goel-okumoto"),
    ],
)
def test_a_saved_fit_that_is_not_what_was_expected(change, model, said, tmp_path):
    fit().save(path := tmp_path / "fit.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(jr.JaxrelError, match=said):
        jr.load(path, model=model)


def test_one_result_has_no_length():
    for result in (fit(), jr.forecast(TIMES)):
        with pytest.raises(TypeError, match="has no length"):
            len(result)
