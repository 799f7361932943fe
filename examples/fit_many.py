"""Fit Musa's 16 systems in one call."""

import jaxrel as jr

names = [name.removesuffix("-daily") for name in jr.datasets.names() if name.endswith("-daily")]
fits = jr.fit_many("goel-okumoto", {name: jr.datasets.load(name) for name in names})
low, high = fits.confint()["faults"]
print(fits.to_frame()[["status", "failures", "faults"]].assign(low=low, high=high).round(1))
