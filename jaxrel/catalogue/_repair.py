"""Models with a state: failures that breed failures, and repairs that undo only some of the wear."""

import jax.numpy as jnp

from jaxrel._typing import Array
from jaxrel.catalogue._built_in import built_in
from jaxrel.models._decorators import markov
from jaxrel.models._domains import Fraction, NonNegative, Positive

_TIME = Positive(unit="time")


def _excited(
    state: tuple[Array, Array], gap: Array, decay: Array, **_: Array
) -> tuple[Array, Array]:
    last, excitement = state
    return last + gap, 1 + excitement * jnp.exp(-decay * gap)


@built_in(is_plain_formula=True)
@markov(
    clock="gap", after=_excited, initial=(0.0, 0.0), faults=Positive(), rate=Positive(unit="1/time"),
    branching=NonNegative(), decay=Positive(unit="1/time"),
)  # fmt: skip
def hawkes(
    t: Array, state: tuple[Array, Array], faults: Array, rate: Array, branching: Array, decay: Array
) -> Array:
    """Goel-Okumoto, and each failure leads to ``branching`` more, at a rate that decays.

    Hawkes (1971). The state is the time of the last failure, and the excitement just after it.
    """
    last, excitement = state
    found = faults * jnp.exp(-rate * last) * jnp.expm1(-rate * t)
    return -found - branching * excitement * jnp.expm1(-decay * t)


def _wear(t: Array, age: Array, shape: Array, scale: Array) -> Array:
    """((age + t)/scale)^shape − (age/scale)^shape, without cancellation."""
    older = jnp.where(age > 0, age, scale)
    since_repair = (older / scale) ** shape * jnp.expm1(shape * jnp.log1p(t / older))
    return jnp.where(age > 0, since_repair, (t / scale) ** shape)


@built_in("kijima-i", is_plain_formula=True)
@markov(
    clock="gap",
    after=lambda age, gap, q, **_: age + q * gap,
    initial=0.0,
    shape=Positive(),
    scale=_TIME,
    q=Fraction(),
)
def kijima_1(t: Array, age: Array, shape: Array, scale: Array, q: Array) -> Array:
    """A Weibull hazard in a virtual age; a repair leaves the share q of the last gap's ageing.

    Kijima (1989), model I.
    """
    return _wear(t, age, shape, scale)


@built_in("kijima-ii", is_plain_formula=True)
@markov(
    clock="gap",
    after=lambda age, gap, q, **_: q * (age + gap),
    initial=0.0,
    shape=Positive(),
    scale=_TIME,
    q=Fraction(),
)
def kijima_2(t: Array, age: Array, shape: Array, scale: Array, q: Array) -> Array:
    """A Weibull hazard in a virtual age; a repair multiplies the whole of that age by q.

    Kijima (1989), model II.
    """
    return _wear(t, age, shape, scale)
