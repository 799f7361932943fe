"""`jr.loglik` as the likelihood in a BlackJAX sampler."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr

data = jr.datasets.load("sys1")
fit = jr.fit("goel-okumoto", data)


def log_posterior(logs):
    """The prior is flat in the logs of both parameters."""
    return jr.loglik("goel-okumoto", {"faults": jnp.exp(logs[0]), "rate": jnp.exp(logs[1])}, data)


with jax.enable_x64(True):
    sampler = blackjax.hmc(log_posterior, 0.04, jnp.ones(2), num_integration_steps=4)

    def step(state, key):
        state, _ = sampler.step(key, state)
        return state, state.position[0]

    start = sampler.init(jnp.log(jnp.array(list(fit.params.values()))))
    faults = np.exp(jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 3000))[1])

print("faults, 95% credible interval:", np.quantile(faults, [0.025, 0.975]).round(1))
print("faults, 95% profile interval: ", np.round(fit.confint()["faults"], 1))
