"""How often 95% intervals hold the truth, in simulated tests.

    python benchmarks/coverage_study.py [MODEL ...] [--runs N] [--bootstrap-runs N] [--failures N ...]

The bootstrap costs 199 refits a run, so it is left out unless asked for. A run with no
interval counts as a miss. The future count is of one more test period.
"""

import argparse
from statistics import NormalDist

import numpy as np

import jaxrel as jr

# For a test that ends at time 1 with the share p of the faults found.
TRUTHS = {
    "goel-okumoto": lambda p: {"rate": -np.log1p(-p)},
    "jelinski-moranda": lambda p: {"rate": -np.log1p(-p)},
    "lognormal": lambda p: {"location": -0.8 * NormalDist().inv_cdf(p), "scale": 0.8},
    "delayed-s": lambda p: {"rate": {0.5: 1.678347, 0.9: 3.889720}[p]},
    "weibull": lambda p: {"shape": 1.5, "scale": (-np.log1p(-p)) ** (-1 / 1.5)},
    "log-logistic": lambda p: {"location": -0.5 * np.log(p / (1 - p)), "scale": 0.5},
}
# The density of a fault's detection time at 1, written out apart from the library.
DENSITIES = {
    "goel-okumoto": lambda p, rate: rate * (1 - p),
    "lognormal": lambda p, location, scale: NormalDist(location, scale).pdf(0),
    "delayed-s": lambda p, rate: rate**2 * np.exp(-rate),
    "weibull": lambda p, shape, scale: shape * scale**-shape * (1 - p),
    "log-logistic": lambda p, location, scale: p * (1 - p) / scale,
}


def cell(model, failures, share, runs, bootstrap_runs):
    shape, faults = TRUTHS[model](share), round(failures / share)
    whole = jr.simulate(model, {"faults": faults, **shape}, end=2, size=runs, seed=failures)
    series = [jr.FailureTimes(data.times[data.times <= 1], end=1) for data in whole]
    fits = jr.fit_many(model, series)
    seen = fits.data.failures
    now = (
        faults * DENSITIES[model](share, **shape)
        if model in DENSITIES
        else shape["rate"] * (faults - seen)
    )
    truths = np.broadcast_arrays(faults, now, whole.failures - seen)
    row = []
    for method, count in (("profile", runs), ("wald", runs), ("bootstrap", bootstrap_runs)):
        if not count:
            continue
        some, options = fits[:count], {"method": method, "replicates": 199}
        limits = (
            some.confint(**options)["faults"],
            some.intensity(**options)[1:],
            some.predict_failures(1, **options)[1:],
        )
        held = [
            np.mean((low <= t[:count]) & (t[:count] <= high))
            for t, (low, high) in zip(truths, limits, strict=True)
        ]
        row.append(", ".join(f"{100 * value:.1f}" for value in held))
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", default=list(TRUTHS))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--bootstrap-runs", type=int, default=0)
    parser.add_argument("--failures", type=int, nargs="+", default=[30, 100, 1000])
    arguments = parser.parse_args()
    print("Per cent held, for: faults, intensity now, future count")
    print("| model | failures | found | profile | Wald | bootstrap |")
    for model in arguments.models:
        for failures in arguments.failures:
            for share in (0.5, 0.9):
                row = cell(model, failures, share, arguments.runs, arguments.bootstrap_runs)
                print(f"| {model} | {failures} | {share} | {' | '.join(row)} |", flush=True)
