"""Mostafa and Ramachandran's regressions: our figures, and (theirs)."""

import numpy as np

import jaxrel as jr

METHODS = ("least-squares", "monotone", "rank")


def errors(method, data):
    fit = jr.fit(method, data)
    return jr.gap_errors(fit.gaps, fit.predict(fit.times))


print("Tables 1, 4 and 8: in-sample MSE, MAVD and MMRE on Apollo 8, the first 26 failures of NTDS")
apollo = jr.datasets.load("ntds").head(26)
for method, theirs in zip(
    METHODS, [(151.94, 6.32, 2.27), (326.72, 6.94, 1.21), (429.47, 8.20, 1.53)], strict=True
):
    ours = errors(method, apollo)
    print(
        f"{method:14}",
        *(f"{ours[k]:8.2f} ({b})" for k, b in zip(("mse", "mavd", "mmre"), theirs, strict=True)),
    )
print(jr.fit("least-squares", apollo).diagnostics().query("outlier or high_leverage").round(2))

print("\nTables 5 to 7: the MSE of monotone regression, in logs")
for name, theirs in {"sys40": 2.9877, "sys1": 2.0517, "sys5": 2.7975}.items():
    print(f"{name:6}{errors('monotone-log', jr.datasets.load(name))['mse']:.4f} ({theirs})")

print("\nTables 12 to 14: the per cent by which dropping outliers lowers the MSE, or for rank, V")
print("The paper gives one sample and no parameters; these are medians of 200 samples.")
random = np.random.default_rng(0)
for label, draw, theirs in [
    ("normal, 20", lambda: random.normal(1, 0.14, 20), (21.8, 21.7, 8.8)),
    ("normal, 50", lambda: random.normal(1, 0.14, 50), (27.4, 32.8, 9.0)),
    ("skewed, 50", lambda: random.exponential(1, 50), (77.6, 64.7, 52.1)),
]:
    effects = []
    for _ in range(200):
        gaps = draw()
        whole = jr.FailureTimes.from_gaps(gaps)
        kept = jr.FailureTimes.from_gaps(
            gaps[jr.fit("least-squares", whole).diagnostics().external.abs() < 2]
        )
        measures = zip(METHODS, ("mse", "mse", "dispersion"), strict=True)
        effects.append([100 * (1 - errors(m, kept)[k] / errors(m, whole)[k]) for m, k in measures])
    print(
        label,
        *(
            f"{m} {a:.1f} ({b})"
            for m, a, b in zip(METHODS, np.median(effects, axis=0), theirs, strict=True)
        ),
        sep="  ",
    )
