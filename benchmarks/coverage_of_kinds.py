"""How often 95% profile intervals hold the truth, for models that have no closed form.

    python benchmarks/coverage_of_kinds.py [KIND ...] [--runs N]

NumPy and SciPy draw the logs. A run with no interval counts as a miss.
"""

import argparse

import numpy as np
from own_models import END, LEARNING, TRUTH, learning, logs, means_at

import jaxrel as jr


def held(limits, truths):
    return {name: (limits[name][0] <= x) & (x <= limits[name][1]) for name, x in truths.items()}


def equation(runs, random):
    fits, (now, later) = jr.fit_many(LEARNING, logs(runs)), means_at([END, 1.5 * END])
    limits = fits.confint() | {
        "intensity": fits.intensity(level=0.95)[1:],
        "expected failures": fits.expected_failures(END / 2, level=0.95)[1:],
    }
    answers = {"intensity": learning(END, now, **TRUTH), "expected failures": later - now}
    return held(limits, TRUTH | answers)


def overdispersed(runs, random):
    truth = {"faults": 400, "shape": 1.5, "scale": 50, "dispersion": 1.5}
    means = np.diff(400 * -np.expm1(-((np.arange(81) / 50) ** 1.5)))
    counts = random.negative_binomial(means / 1.5, 1 / 2.5, (runs, 80))
    fits = jr.fit_many(jr.overdispersed("weibull"), jr.Batch.from_counts(counts[:, :60]))
    limits = fits.confint() | {"future count": fits.predict_failures(20)[1:]}
    return held(limits, truth | {"future count": counts[:, 60:].sum(axis=1)})


def kijima(runs, random):
    shape, scale, q, end = 2.5, 10.0, 0.5, 1000.0
    ages, gaps = np.zeros(runs), []
    for _ in range(600):
        gaps.append(
            scale * ((ages / scale) ** shape + random.exponential(size=runs)) ** (1 / shape) - ages
        )
        ages = q * (ages + gaps[-1])
    times = np.cumsum(gaps, axis=0).T
    fits = jr.fit_many("kijima-2", [jr.FailureTimes(t[t <= end], end) for t in times])
    return held(fits.confint(), {"shape": shape, "scale": scale, "q": q})


def pooled(runs, random, size=30):
    truth = {"log_faults_mean": 4.0, "log_rate_mean": 0.7}
    truth |= {"log_faults_spread": 0.5, "log_rate_spread": 0.4}
    results = []
    for _ in range(runs):
        faults, rates = np.exp(random.normal([4.0, 0.7], [0.5, 0.4], (size, 2))).T
        found = [
            random.exponential(1 / b, random.poisson(a)) for a, b in zip(faults, rates, strict=True)
        ]
        series = [jr.FailureTimes(np.sort(t[t <= 1]), 1) for t in found]
        joint = jr.fit_joint("goel-okumoto", series, varying=["faults", "rate"])
        limits = joint.confint() | {"a series' faults": joint.fits.confint()["faults"]}
        results.append(held(limits, truth | {"a series' faults": faults}))
    return {name: [result[name] for result in results] for name in results[0]}


if __name__ == "__main__":
    kinds = {kind.__name__: kind for kind in (equation, overdispersed, kijima, pooled)}
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", default=list(kinds))
    parser.add_argument("--runs", type=int, default=400)
    arguments = parser.parse_args()
    for name in arguments.kinds:
        shares = kinds[name](arguments.runs, np.random.default_rng(0))
        print(
            name,
            *(f"{what} {100 * np.mean(x):.1f}" for what, x in shares.items()),
            sep="; ",
            flush=True,
        )
