"""The thesis chapter on Jelinski-Moranda and the geometric model: our figures, and (its)."""

import numpy as np

import jaxrel as jr

JM = "jelinski-moranda"

print("Table 3.1: faults from 10 failures, which depend on k/T alone")
for ratio, theirs in {
    9: 10,
    7: 10,
    6: 11.17,
    5.5: 13.52,
    5: 21.3,
    4.8: 32.3,
    4.7: 45.9,
    4.65: 59.9,
}.items():
    fit = jr.fit(JM, jr.FailureTimes.from_gaps([9 - ratio, *[0] * 8, ratio]))
    print(f"k/T = {ratio:<5} {fit.params['faults']:7.3f} ({theirs})")

print("\nTable 3.2: the chance of a finite estimate, with 50 faults")
for failures, theirs in {10: 0.587, 20: 0.7217, 30: 0.8891, 40: 0.9879}.items():
    drawn = jr.simulate(JM, {"faults": 50, "rate": 1}, failures=failures, size=5000, seed=0)
    print(
        f"{failures} failures: {np.mean([jr.has_finite_faults(data) for data in drawn]):.3f} ({theirs})"
    )

print("\nSections 3.4 and 3.6, corrected: expected-information intervals on NTDS")
for model in (JM, "geometric"):
    fit = jr.fit(model, jr.datasets.load("ntds").head(26))
    for name, (low, high) in fit.confint(method="wald", information="expected").items():
        print(f"{model} {name}: {fit.params[name]:.6g}, from {low:.4g} to {high:.4g}")
