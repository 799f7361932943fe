"""The models again, in NumPy and SciPy alone: the source of expected values."""

import numpy as np
from scipy import optimize, special, stats

LAWS = {
    "goel-okumoto": lambda rate: stats.expon(scale=1 / rate),
    "delayed-s": lambda rate: stats.gamma(2, scale=1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "pareto": lambda shape, scale: stats.lomax(shape, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda location, scale: stats.lognorm(scale, scale=np.exp(location)),
    "log-logistic": lambda location, scale: stats.fisk(1 / scale, scale=np.exp(location)),
    "frechet": lambda location, scale: stats.invweibull(1 / scale, scale=np.exp(location)),
    "truncated-normal": lambda location, scale: stats.norm(location, scale),
    "inflection-s": lambda location, scale: stats.logistic(location, scale),
    "truncated-gumbel-max": lambda location, scale: stats.gumbel_r(location, scale),
    "gompertz": lambda location, scale: stats.gumbel_l(location, scale),
    "rayleigh": lambda rate: stats.rayleigh(scale=(2 * rate) ** -0.5),
}
# The hazard accumulated by t with i failures behind, and the hazard.
HAZARDS = {
    "poisson": lambda t, i, rate: (rate * t, rate + 0 * t),
    "musa-okumoto": lambda t, i, initial_rate, decay: (
        initial_rate * np.log1p(decay * t) / decay,
        initial_rate / (1 + decay * t),
    ),
    "power-law": lambda t, i, shape, scale: (
        (t / scale) ** shape,
        shape / scale * (t / scale) ** (shape - 1),
    ),
    "cox-lewis": lambda t, i, initial_rate, slope: (
        initial_rate * np.expm1(slope * t) / slope,
        initial_rate * np.exp(slope * t),
    ),
    "jelinski-moranda": lambda t, i, faults, rate: (rate * (faults - i) * t, rate * (faults - i)),
    "geometric": lambda t, i, initial_rate, ratio: (
        initial_rate * ratio**i * t,
        initial_rate * ratio**i,
    ),
    "littlewood": lambda t, i, faults, rate, decay: (
        rate * (faults - i) * np.log1p(decay * t) / decay,
        rate * (faults - i) / (1 + decay * t),
    ),
    "phase-type-2": lambda t, i, **params: _two_phases(t, **params),
}
RENEWING = {
    "schick-wolverton": lambda t, i, faults, rate: (
        rate * (faults - i) * t**2 / 2,
        rate * (faults - i) * t,
    ),
    "littlewood-verrall": lambda t, i, shape, base, growth: _verrall(
        t, shape, base + growth * (i + 1)
    ),
    "littlewood-verrall-quadratic": lambda t, i, shape, base, growth: _verrall(
        t, shape, base + growth * (i + 1) ** 2
    ),
}
# Each gives a few hundred failures by time 10.
TRUTHS = {
    "jelinski-moranda": {"faults": 400, "rate": 0.2},
    "geometric": {"initial_rate": 100, "ratio": 0.992},
    "littlewood": {"faults": 400, "rate": 0.8, "decay": 0.7},
    "poisson": {"rate": 30},
    "musa-okumoto": {"initial_rate": 120, "decay": 1},
    "power-law": {"shape": 0.6, "scale": 0.001},
    "goel-okumoto": {"faults": 400, "rate": 0.2},
    "delayed-s": {"faults": 400, "rate": 0.4},
    "gamma": {"faults": 400, "shape": 1.7, "rate": 0.4},
    "pareto": {"faults": 400, "shape": 1.2, "scale": 1},
    "weibull": {"faults": 400, "shape": 1.4, "scale": 5},
    "lognormal": {"faults": 400, "location": 1, "scale": 0.8},
    "log-logistic": {"faults": 400, "location": 1, "scale": 0.5},
    "frechet": {"faults": 400, "location": 0.7, "scale": 0.6},
    "truncated-normal": {"faults": 400, "location": 3, "scale": 3},
    "inflection-s": {"faults": 400, "location": 4, "scale": 1.5},
    "truncated-gumbel-max": {"faults": 400, "location": 3, "scale": 2},
    "gompertz": {"faults": 400, "location": 5, "scale": 3},
    "rayleigh": {"faults": 400, "rate": 0.03},
    "cox-lewis": {"initial_rate": 60, "slope": -0.15},
    "schick-wolverton": {"faults": 400, "rate": 10},
    "littlewood-verrall": {"shape": 3, "base": 0.02, "growth": 0.0003},
    "littlewood-verrall-quadratic": {"shape": 3, "base": 0.02, "growth": 2e-6},
    "phase-type-2": {"faults": 400, "alpha_1": 0.6, "rate_1": 0.3, "rate_2": 2.5},
}


def _two_phases(t, faults, alpha_1, rate_1, rate_2):
    slow = alpha_1 * rate_2 / (rate_2 - rate_1)
    terms = slow * np.exp(-rate_1 * t), (1 - slow) * np.exp(-rate_2 * t)
    return faults * (1 - sum(terms)), faults * (rate_1 * terms[0] + rate_2 * terms[1])


def _verrall(t, shape, scale):
    return shape * np.log1p(t / scale), shape / (t + scale)


@np.errstate(all="ignore")
def pieces(model, params, times, end):
    """The hazard accumulated in each gap and after the last, and the hazard at each failure."""
    edges, seen = np.concatenate([[0], times, [end]]), np.arange(len(times) + 1)
    if model in RENEWING:
        exposure, hazard = RENEWING[model](np.diff(edges), seen, **params)
    elif model in HAZARDS:
        (before, _), (after, hazard) = (
            HAZARDS[model](t, seen, **params) for t in (edges[:-1], edges[1:])
        )
        exposure = after - before
    else:
        law = LAWS[model](**{name: value for name, value in params.items() if name != "faults"})
        exposure, hazard = (
            params["faults"] / law.sf(0) * v for v in (np.diff(law.cdf(edges)), law.pdf(edges[1:]))
        )
    return exposure, hazard[:-1]


@np.errstate(all="ignore")
def loglik(model, params, data):
    if data.counts is None:
        exposure, hazard = pieces(model, params, data.times, data.end)
        return np.log(hazard).sum() - exposure.sum()
    if model not in ("jelinski-moranda", "littlewood"):
        return stats.poisson.logpmf(
            data.counts, pieces(model, params, data.times, data.end)[0][:-1]
        ).sum()
    each = np.diff(HAZARDS[model](np.append(0, data.times), 0, **params)[0]) / params["faults"]
    left = params["faults"] - np.cumsum(data.counts)
    ways = np.log(special.binom(left + data.counts, data.counts))
    return (ways + data.counts * np.log(-np.expm1(-each)) - left * each).sum()


def draw(model, seed, end=10.0):
    """Failure times by root finding, one at a time."""
    random, params = np.random.default_rng(seed), TRUTHS[model]
    if model in LAWS:
        law = LAWS[model](**{name: value for name, value in params.items() if name != "faults"})
        times = np.sort(law.ppf(random.uniform(law.cdf(0), 1, random.poisson(params["faults"]))))
        return times[times < end]
    times = [0.0]
    while True:
        level, last, seen = random.exponential(), times[-1], len(times) - 1

        def short(t, level=level, last=last, seen=seen):
            if model in RENEWING:
                return RENEWING[model](t - last, seen, **params)[0] - level
            with np.errstate(all="ignore"):
                return np.diff(HAZARDS[model](np.array([last, t]), seen, **params)[0])[0] - level

        if short(end) < 0:
            return np.array(times[1:])
        times.append(optimize.brentq(short, last, end))


def maximum(function, *starts):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxiter": 3000}
    with np.errstate(all="ignore"):
        found = [
            optimize.minimize(
                lambda x: np.nan_to_num(-function(x), nan=1e300),
                s,
                method="Nelder-Mead",
                options=options,
            )
            for s in starts
        ]
    return -min(result.fun for result in found)


def littlewood_maximum(times, end):
    """Barendregt and van Pul's nested profile: rate in closed form, then faults, then decay."""
    n, order = len(times), np.arange(1, len(times) + 1)

    def profile(log_decay):
        decay = np.exp(log_decay) / end
        logs, whole = np.log1p(decay * times), np.log1p(decay * end)
        eta = logs.sum() / whole
        if eta >= (n + 1) / 2:
            inner = 0.0
        else:

            def slope(u):
                return ((eta - order) / (np.expm1(u) + order)).sum()

            left = 0.0 if slope(0) <= 0 else np.expm1(optimize.brentq(slope, 0, 60))
            inner = np.log((left + order) / (left + eta)).sum()
        return n * np.log(n * decay / whole) - n + inner - logs.sum()

    grid = np.array([-30, *np.linspace(-5, 16, 22)])
    values = np.array([profile(x) for x in grid])
    peaks = [k for k in range(1, len(grid) - 1) if values[k] >= max(values[k - 1], values[k + 1])]
    polished = [
        -optimize.minimize_scalar(
            lambda x: -profile(x), bounds=grid[[k - 1, k + 1]], method="bounded"
        ).fun
        for k in peaks
    ]
    return max([values.max(), *polished])
