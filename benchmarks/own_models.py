"""The speed of models that have no closed form.

    python benchmarks/own_models.py [first] [batch]

``first`` times a first fit of each kind, in a new process with an empty cache, from after the imports.
``batch`` fits a differential equation to 1,000 logs, against SciPy's odeint under minimize, on one core.
"""

import os
import subprocess
import sys
import tempfile
import time

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import integrate, optimize

import jaxrel as jr

P = jr.Positive()
SERIES, BY_SCIPY = 1000, 10
TRUTH, END = {"faults": 150, "innate": 0.01, "learned": 0.08}, 80


def learning(t, m, faults, innate, learned):
    """Testers learn from the faults that they have found, while their effort tails off."""
    return (innate + learned * m / faults) * (faults - m) / (1 + t / 50) ** 0.5


def growing(t, m, a, b, tau, alpha, c, d):
    return b / (1 + (t / tau) ** c) * (a * jnp.exp(alpha * t) - m) * (1 + d * m / a)


def found_and_fixed(rows, faults, shape, scale, share, mu, sigma):
    log_wait = jnp.log(jnp.where(rows.failed, jnp.minimum(rows.closed, rows.end) - rows.stop, 1.0))
    fixed = jnp.log(share) + norm.logpdf(log_wait, mu, sigma) - log_wait
    still_open = jnp.log1p(-share * norm.cdf(log_wait, mu, sigma))
    fixes = jnp.where(rows.closed <= rows.end, fixed, still_open) * rows.failed
    return fixes + rows.poisson(lambda t: faults * (1 - jnp.exp(-((t / scale) ** shape))))


def tracker():
    import pandas as pd

    random = np.random.default_rng(0)
    opened = np.sort(100 * random.weibull(1.4, 300))
    closed = np.where(random.random(300) < 0.9, opened + random.lognormal(2, 1, 300), np.inf)
    table = {"created": opened, "resolved": np.where(closed < 200, closed, np.nan)}
    days = pd.DataFrame(table)[opened < 200].apply(pd.to_timedelta, unit="D")
    return jr.read(days + pd.Timestamp("2024-01-01"), start="2024-01-01", end="2024-07-18")


def musa(name):
    return lambda: jr.datasets.load(name)


def equation(function, *names):
    return jr.nhpp(returns="intensity", **dict.fromkeys(names, P))(function)


LEARNING = equation(learning, "faults", "innate", "learned")
OWN = {"faults": P, "shape": P, "scale": P, "share": jr.Fraction(), "mu": jr.Real(), "sigma": P}
FIRST = {
    "an own likelihood, 6 parameters": (jr.model(**OWN)(found_and_fixed), tracker),
    "an intensity, 3": (equation(lambda t, a, s, c: a / (1 + (t / s) ** c), *"asc"), musa("sys1")),
    "an equation, 3": (LEARNING, lambda: logs(1)[0]),
    "an equation, 6": (equation(growing, "a", "b", "tau", "alpha", "c", "d"), musa("sys1")),
    "overdispersed weibull, 4": (jr.overdispersed("weibull"), musa("sys6-daily")),
    "hawkes, 4": ("hawkes", musa("sys6")),
    "kijima-2, 3": ("kijima-2", musa("sys6")),
}


def means_at(times):
    truth = tuple(TRUTH.values())
    return integrate.odeint(learning, 0.0, np.r_[0, times], truth, tfirst=True, rtol=1e-10)[1:, 0]


def logs(size):
    """By inverting the mean value, as SciPy solves for it."""
    random, grid = np.random.default_rng(0), np.linspace(0, END, 4001)
    means = means_at(grid)
    draws = [random.uniform(0, means[-1], random.poisson(means[-1])) for _ in range(size)]
    return [jr.FailureTimes(np.interp(np.sort(u), means, grid), END) for u in draws]


def by_scipy(data):
    """From one sensible start, with SciPy's default method."""

    def loss(logs):
        params, times = tuple(np.exp(logs)), np.r_[0, data.times, data.end]
        means = integrate.odeint(learning, 0.0, times, params, tfirst=True, rtol=1e-10)[:, 0]
        return means[-1] - np.log(learning(data.times, means[1:-1], *params)).sum()

    with np.errstate(all="ignore"):
        return -optimize.minimize(loss, np.log([1.5 * data.failures, *[1 / data.end] * 2])).fun


def one_first_fit(name):
    model, load = FIRST[name]
    data, fit = load(), jr.fit
    began = time.perf_counter()
    status = fit(model, data).status
    print(f"| {name} | {time.perf_counter() - began:.1f} s | {status} |")


def first():
    for name in FIRST:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, __file__, "one_first_fit", name]
            subprocess.run(command, env=os.environ | {"JAXREL_CACHE": cache}, check=True)


def batch():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    series, seconds = logs(SERIES), []
    for _ in range(2):
        began = time.perf_counter()
        fits = jr.fit_many(LEARNING, series)
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    theirs = np.array([by_scipy(data) for data in series[:BY_SCIPY]])
    each = (time.perf_counter() - began) / BY_SCIPY
    print(f"SciPy: {1e3 * each:.0f} ms a fit")
    for name, taken in zip(("with compilation", "once compiled"), seconds, strict=True):
        print(f"jaxrel, {name}: {1e3 * taken / SERIES:.2f} ms a fit, {each * SERIES / taken:.0f}x")
    print(
        f"SciPy's log-likelihood is higher by at most {(theirs - fits.loglik[:BY_SCIPY]).max():.1g}"
    )
    print(*zip(*np.unique(list(map(str, fits.status)), return_counts=True), strict=True))


if __name__ == "__main__":
    if sys.argv[1:2] == ["one_first_fit"]:
        one_first_fit(sys.argv[2])
    else:
        for section in sys.argv[1:] or ("first", "batch"):
            {"first": first, "batch": batch}[section]()
