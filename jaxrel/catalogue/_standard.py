"""The built-in models. i is the number of failures so far."""

from math import inf

import jax.numpy as jnp

from jaxrel._typing import Array
from jaxrel.catalogue import _charts as charts
from jaxrel.catalogue._built_in import BUILT_IN, built_in
from jaxrel.data._flat import kind_of
from jaxrel.data._histories import History
from jaxrel.models._decorators import markov, nhpp
from jaxrel.models._domains import Faults, Fraction, NonNegative, Positive, Real
from jaxrel.models._laws import Exponential, Gamma, GumbelMax, GumbelMin, Logistic, Normal, Share
from jaxrel.models._special import expm1_over, log1p_over

RATE = Positive(unit="1/time")
VANISHING_RATE = Positive(unit="1/time", limit=0)
TIME = Positive(unit="time")
DECAY = NonNegative(unit="1/time")
LOG_TIME = Real(unit="log time")
INSTANT = Real(unit="time")
NO_GROWTH = {"poisson": {"faults": inf}}
POWER_LAW = {"power-law": {"faults": inf}}


@built_in("jm", unimodal=True, edges=NO_GROWTH)
@markov(faults=Faults(), rate=RATE, multiplier="rate", per_fault=True)
def jelinski_moranda(t: Array, i: Array, faults: Array, rate: Array) -> Array:
    """Hazard rate·(faults − i): equal faults, each fixed when found.

    Jelinski and Moranda (1972); ``faults`` is their N and ``rate`` their φ.
    """
    return rate * (faults - i) * t


@built_in("gm", chart=charts.geometric, unimodal=True, edges={"poisson": {"ratio": 1}})
@markov(initial_rate=RATE, ratio=Fraction(), multiplier="initial_rate")
def geometric(t: Array, i: Array, initial_rate: Array, ratio: Array) -> Array:
    """Hazard initial_rate·ratio^i: each fix removes the same share.

    Moranda (1975); ``initial_rate`` is his D and ``ratio`` his k.
    """
    return initial_rate * jnp.exp(i * jnp.log(ratio)) * t


@built_in(
    chart=charts.littlewood(faults=Faults(), decay=DECAY),
    edges={
        "poisson": {"faults": inf, "decay": 0},
        "musa-okumoto": {"faults": inf},
        "jelinski-moranda": {"decay": 0},
    },
)
@markov(faults=Faults(), rate=RATE, decay=DECAY, multiplier="rate", per_fault=True)
def littlewood(t: Array, i: Array, faults: Array, rate: Array, decay: Array) -> Array:
    """Hazard rate·(faults − i)/(1 + decay·t): large faults show first.

    Littlewood (1980), in Barendregt and van Pul's N, α and ε.
    """
    return rate * (faults - i) * log1p_over(t, decay)


@built_in("hpp", unimodal=True)
@nhpp(rate=RATE, returns="mean", multiplier="rate")
def poisson(t: Array, rate: Array) -> Array:
    """A constant hazard: no growth at all."""
    return rate * t


@built_in("mo", edges={"poisson": {"decay": 0}})
@nhpp(initial_rate=RATE, decay=DECAY, returns="mean", multiplier="initial_rate")
def musa_okumoto(t: Array, initial_rate: Array, decay: Array) -> Array:
    """Intensity initial_rate/(1 + decay·t): the logarithmic Poisson model.

    ``initial_rate`` is Musa and Okumoto's λ₀, and ``decay`` is λ₀θ.
    """
    return initial_rate * log1p_over(t, decay)


@built_in("duane", "crow-amsaa", unimodal=True)
@nhpp(shape=Positive(), scale=TIME, returns="mean", multiplier="scale")
def power_law(t: Array, shape: Array, scale: Array) -> Array:
    """Mean (t/scale)^shape: Duane, Crow-AMSAA. ``shape`` is Crow's β."""
    return jnp.exp(shape * jnp.log(t / scale))


@built_in("go", "musa-basic", unimodal=True, edges=NO_GROWTH)
@nhpp(rate=VANISHING_RATE)
def goel_okumoto(t: Array, rate: Array) -> Share:
    """Exponential detection times; also Musa's basic model.

    Goel and Okumoto (1979); ``faults`` is their a and ``rate`` their b.
    """
    return Exponential(rate).cdf(t)


@built_in("dss", "delayed-s-shaped", "yamada", unimodal=True, edges=POWER_LAW)
@nhpp(rate=VANISHING_RATE)
def delayed_s(t: Array, rate: Array) -> Share:
    """Gamma detection times with shape 2: Yamada's S-shaped curve."""
    return Gamma(2.0, rate).cdf(t)


@built_in(unimodal=True, edges=POWER_LAW)
@nhpp(shape=Positive(), rate=VANISHING_RATE)
def gamma(t: Array, shape: Array, rate: Array) -> Share:
    """Gamma detection times."""
    return Gamma(shape, rate).cdf(t)


@built_in(
    chart=charts.pareto,
    edges={
        "poisson": {"faults": inf, "scale": inf},
        "musa-okumoto": {"faults": inf},
        "goel-okumoto": {"scale": inf},
    },
)
@nhpp(shape=Positive(), scale=TIME)
def pareto(t: Array, shape: Array, scale: Array) -> Share:
    """Lomax detection times: F = 1 − (1 + t/scale)^−shape."""
    return Exponential(shape).cdf(jnp.log1p(t / scale))


@built_in(chart=charts.weibull, edges=POWER_LAW)
@nhpp(shape=Positive(), scale=TIME)
def weibull(t: Array, shape: Array, scale: Array) -> Share:
    """Weibull detection times: F = 1 − exp(−(t/scale)^shape)."""
    return GumbelMin(jnp.log(scale), 1 / shape).cdf(jnp.log(t))


@built_in(chart=charts.normal, unimodal=True, edges=POWER_LAW)
@nhpp(location=LOG_TIME, scale=Positive())
def lognormal(t: Array, location: Array, scale: Array) -> Share:
    """The log of the detection time is normal."""
    return Normal(location, scale).cdf(jnp.log(t))


@built_in(chart=charts.log_logistic, edges=POWER_LAW)
@nhpp(location=LOG_TIME, scale=Positive())
def log_logistic(t: Array, location: Array, scale: Array) -> Share:
    """The log of the detection time is logistic."""
    return Logistic(location, scale).cdf(jnp.log(t))


@built_in(chart=charts.frechet, edges=POWER_LAW)
@nhpp(location=LOG_TIME, scale=Positive())
def frechet(t: Array, location: Array, scale: Array) -> Share:
    """The log of the detection time is Gumbel (max)."""
    return GumbelMax(location, scale).cdf(jnp.log(t))


@built_in(chart=charts.normal, unimodal=True)
@nhpp(location=INSTANT, scale=TIME)
def truncated_normal(t: Array, location: Array, scale: Array) -> Share:
    """Normal detection times, cut off at 0."""
    return Normal(location, scale).cdf(t)


@built_in("iss", "inflection-s-shaped", "ohba", chart=charts.logistic)
@nhpp(location=INSTANT, scale=TIME)
def inflection_s(t: Array, location: Array, scale: Array) -> Share:
    """Logistic detection times, cut off at 0: Ohba's S-shaped curve.

    Ohba's b is 1/scale, and his ψ is exp(location/scale).
    """
    return Logistic(location, scale).cdf(t)


@built_in(chart=charts.gumbel_max)
@nhpp(location=INSTANT, scale=TIME)
def truncated_gumbel_max(t: Array, location: Array, scale: Array) -> Share:
    """Gumbel (max) detection times, cut off at 0."""
    return GumbelMax(location, scale).cdf(t)


@built_in(chart=charts.gumbel_min)
@nhpp(location=INSTANT, scale=TIME)
def gompertz(t: Array, location: Array, scale: Array) -> Share:
    """Gumbel (min) detection times, cut off at 0."""
    return GumbelMin(location, scale).cdf(t)


# The models that `compare` and the report try unless told otherwise.
STANDARD = (
    "jelinski-moranda", "geometric", "littlewood", "poisson", "musa-okumoto", "power-law",
    "goel-okumoto", "delayed-s", "gamma", "pareto", "weibull", "lognormal", "log-logistic",
    "frechet", "truncated-normal", "inflection-s", "truncated-gumbel-max", "gompertz",
)  # fmt: skip

_VERRALL = {
    "shape": Positive(),
    "base": NonNegative(unit="time"),
    "growth": NonNegative(unit="time"),
}


@built_in("lv", chart=charts.verrall(1))
@markov(**_VERRALL, clock="gap", multiplier="shape")  # type: ignore[arg-type]
def littlewood_verrall(t: Array, i: Array, shape: Array, base: Array, growth: Array) -> Array:
    """Pareto gaps with scale base + growth·(i + 1): a fix may do harm.

    Littlewood and Verrall (1973); ``shape`` is their α, and the scale is their ψ.
    """
    return shape * jnp.log1p(t / (base + growth * (i + 1)))


@built_in(chart=charts.verrall(2))
@markov(**_VERRALL, clock="gap", multiplier="shape")  # type: ignore[arg-type]
def littlewood_verrall_quadratic(
    t: Array, i: Array, shape: Array, base: Array, growth: Array
) -> Array:
    """Pareto gaps with scale base + growth·(i + 1)²."""
    return shape * jnp.log1p(t / (base + growth * (i + 1) ** 2))


@built_in(unimodal=True)
@markov(faults=Faults(), rate=Positive(unit="1/time^2"), clock="gap", multiplier="rate")
def schick_wolverton(t: Array, i: Array, faults: Array, rate: Array) -> Array:
    """Hazard rate·(faults − i)·t, with t the time since the last failure."""
    return rate * (faults - i) * t**2 / 2


@built_in(unimodal=True, edges={"poisson": {"slope": 0}})
@nhpp(initial_rate=RATE, slope=Real(unit="1/time"), returns="mean", multiplier="initial_rate")
def cox_lewis(t: Array, initial_rate: Array, slope: Array) -> Array:
    """Intensity initial_rate·exp(slope·t), which may also rise."""
    return initial_rate * expm1_over(t, slope)


@built_in(unimodal=True, edges=POWER_LAW)
@nhpp(rate=Positive(unit="1/time^2", limit=0))
def rayleigh(t: Array, rate: Array) -> Share:
    """Rayleigh detection times: F = 1 − exp(−rate·t²)."""
    return Exponential(rate).cdf(t**2)


def suited_to(data: History) -> list[str]:
    """The standard models that take this kind of data, with Littlewood-Verrall's for times."""
    names = [*STANDARD, "littlewood-verrall", "littlewood-verrall-quadratic"]
    return [name for name in names if BUILT_IN[name].takes(kind_of(data))]
