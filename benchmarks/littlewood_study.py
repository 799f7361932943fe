"""Barendregt and van Pul's simulation study, both estimators at three sizes, against a SciPy loop.

Both fit the same 1,000 series a size on one core; SciPy is timed on a sample of them.
"""

import os

import numpy as np
from scipy import optimize
from speed import compiled, timed

import jaxrel as jr

RUNS, SAMPLE, END = 1000, 20, 4.0


def scipy_fits(t):
    """The log-likelihood's maximum, by Nelder-Mead from three starts as a careful user would."""
    n = len(t)

    def likelihood(x):
        left, decay = np.exp(x)
        logs = np.log1p(decay * t)
        exposure = (logs.sum() + left * np.log1p(decay * END)) / decay
        return n + logs.sum() - n * np.log(n / exposure) - np.log(left + np.arange(1, n + 1)).sum()

    def conditional(x):
        rate, decay = np.exp(x)
        found = -np.expm1(-rate / decay * np.log1p(decay * END))
        return (rate / decay + 1) * np.log1p(decay * t).sum() - n * np.log(rate / found)

    def least(function, first):
        starts = [(first, log_decay) for log_decay in (-2.0, 0.5, 3.0)]
        return min(optimize.minimize(function, x, method="Nelder-Mead").fun for x in starts)

    least(conditional, 0.1)
    return -least(likelihood, np.log(n / 3))


if __name__ == "__main__":
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    ours = theirs = 0.0
    for faults in (100, 1000, 10_000):
        drawn = jr.simulate(
            "littlewood", {"faults": faults, "rate": 1, "decay": 1}, end=END, size=RUNS, seed=0
        )
        seconds, fits = compiled(
            lambda d=drawn: [
                jr.fit_many("littlewood", d, objective=o) for o in (None, jr.ModifiedScore())
            ],
            1,
        )
        with np.errstate(all="ignore"):
            peer, best = timed(lambda d=drawn: [scipy_fits(data.times) for data in d[:SAMPLE]])
        ours, theirs = ours + seconds, theirs + peer * RUNS / SAMPLE
        lower = (fits[0].loglik[:SAMPLE] < np.array(best) - 1e-6).sum()
        print(
            f"{faults} faults: {seconds:.1f} s against {peer * RUNS / SAMPLE:.0f} s; lower on {lower} of {SAMPLE}"
        )
    print(f"the whole study: {theirs / ours:.1f}x")
