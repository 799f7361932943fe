"""One model of each kind that has no closed form. Tests share them, and so their compiled code."""

import jax.numpy as jnp

import jaxrel as jr

P = jr.Positive()


@jr.model(faults=P, rate=P)
def terms(rows, faults, rate):
    """Goel-Okumoto."""
    return rows.poisson(lambda t: faults * (1 - jnp.exp(-rate * t)))


@jr.nhpp(returns="intensity", faults=P, rate=P)
def equation(t, m, faults, rate):
    """Goel-Okumoto."""
    return rate * (faults - m)


@jr.nhpp(returns="intensity", level=P, shape=P)
def intensity(t, level, shape):
    """A power law, whose mean is level * t**shape."""
    return level * shape * t ** (shape - 1)


@jr.nhpp(returns="mean", faults=P, rates=jr.Positive(unit="1/time", size=2))
def array(t, faults, rates):
    return faults * (1 - (2 * jnp.exp(-rates[0] * t) + jnp.exp(-rates[1] * t)) / 3)


@jr.markov(clock="gap", initial=0.0, after=lambda age, gap, **_: age + gap, shape=P, scale=P)
def state(t, age, shape, scale):
    """A power law, since no repair takes any of the age away."""
    return ((age + t) / scale) ** shape - (age / scale) ** shape


overdispersed = jr.overdispersed("goel-okumoto")
KINDS = {
    "terms": terms,
    "equation": equation,
    "intensity": intensity,
    "array": array,
    "state": state,
    "overdispersed": overdispersed,
}
