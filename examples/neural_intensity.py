"""A small network as the intensity, trained with optax, against two classical models.

Each failure goes to the training or the test half by the toss of a coin. Both halves are then Poisson
processes with the same intensity, so the test half's log-likelihood is a fair score.
"""

import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

import jaxrel as jr

data, random = jr.datasets.load("sys5"), np.random.default_rng(0)
in_training = random.random(len(data)) < 0.5
train, test = (jr.FailureTimes(data.times[half], data.end) for half in (in_training, ~in_training))

shapes = {"hidden": {"slope": 6, "shift": 6}, "output": {"slope": 6, "shift": ()}}
layers = {
    layer: {name: random.normal(size=shape) for name, shape in parts.items()}
    for layer, parts in shapes.items()
}
flat, unravel = ravel_pytree(layers)


@jr.nhpp(returns="intensity", weights=jr.Real(size=flat.size))
def network(t, weights):
    net = unravel(weights)
    hidden = jnp.tanh(
        5 * (t[..., None] / data.end - 0.5) * net["hidden"]["slope"] + net["hidden"]["shift"]
    )
    return len(train) / data.end * jnp.exp(hidden @ net["output"]["slope"] + net["output"]["shift"])


weight_decay = jr.Likelihood(penalty=lambda params: 0.05 * (params["weights"] ** 2).sum())
fits = [
    jr.fit(network, train, objective=weight_decay, solver=optax.lbfgs(), start={"weights": flat}),
    jr.fit("goel-okumoto", train),
    jr.fit("power-law", train),
]
for fit in fits:
    held_out = jr.loglik(fit.model, fit.params, test)
    parameters = fit.aic / 2 + fit.loglik
    print(
        f"{fit.model.name:<13} {fit.status:<10} {parameters:4.1f} parameters, held out {held_out:.1f}"
    )
