"""A model of your own: two kinds of fault, one found ten times as fast as the other."""

import jax.numpy as jnp

import jaxrel as jr


@jr.nhpp(easy=jr.Fraction(), rate=jr.Positive(unit="1/time"))
def two_kinds(t, easy, rate):
    return -easy * jnp.expm1(-10 * rate * t) - (1 - easy) * jnp.expm1(-rate * t)


if __name__ == "__main__":
    print(jr.fit(two_kinds, jr.datasets.load("sys1")))
