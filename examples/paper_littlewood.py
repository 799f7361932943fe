"""Barendregt and van Pul, on Littlewood's model: our figures, and (theirs).

python examples/paper_littlewood.py [RUNS]
"""

import sys

import numpy as np

import jaxrel as jr

RUNS = int(sys.argv[1]) if sys.argv[1:] else 1000
TABLE_2 = {
    100: ((0.0237, 0.0461, 0.5767), (0.1601, 0.0644, 0.5473)),
    1000: ((0.0060, 0.0052, 0.1322), (0.0099, 0.0075, 0.1517)),
    10_000: ((0.0006, 0.0007, 0.0101), (0.0041, 0.0017, 0.0545)),
}

print("Remark 4: two maxima, of which the global one has (faults 3, decay 0)")
data = jr.FailureTimes([1, 399.9, 400.1], end=709.5)
for fit in (jr.fit("littlewood", data), jr.fit("littlewood", data, fixed={"decay": 1.152})):
    print({name: round(value, 6) for name, value in fit.params.items()}, f"{fit.loglik:.6f}")

print("\nTable 2: mean squared errors of faults/N, rate and decay; then medians, and edges")
for faults, rows in TABLE_2.items():
    truth = {"faults": faults, "rate": 1, "decay": 1}
    drawn = jr.simulate("littlewood", truth, end=4, size=RUNS, seed=0)
    for label, objective, theirs in zip(
        ("likelihood", "modified score"), (None, jr.ModifiedScore()), rows, strict=True
    ):
        params = jr.fit_many("littlewood", drawn, objective=objective).params
        ratios = np.array([params[name] / value for name, value in truth.items()])
        errors = ", ".join(
            f"{a:.4f} ({b})" for a, b in zip(((ratios - 1) ** 2).mean(axis=1), theirs, strict=True)
        )
        edges = (
            f"{np.mean(ratios[0] == np.inf):.0%} infinite, {np.mean(ratios[2] == 0):.0%} decay 0"
        )
        print(f"N = {faults:<6}{label:15}{errors}; {np.median(ratios, axis=1).round(2)}; {edges}")
