"""Liu, Liu and Xu, on weighted least squares for Jelinski-Moranda: our figures, and (theirs)."""

import numpy as np

import jaxrel as jr

JM, Squares = "jelinski-moranda", jr.LeastSquares
SETS = {name: jr.datasets.load(name) for name in ("ntds", "musa-1", "musa-2", "musa-3")}
# objective; Table 5's faults, rate and RE_I; Table 6's and Table 8's RE_II on the four sets
PAPER = {
    "MLE": (None, (31.2159, 0.006849, 282.5), (391.5, 190.5, 20.9, 2659.8), (159.2, 190.5, 26.7, 525.0)),
    "LSE": (Squares(), (32.0564, 0.006209, 282.6), (314.5, 190.6, 22.5, 1390.1), (159.3, 190.5, 26.5, 525.5)),
    "WNLS-1": (Squares("mean-gap"), (33.2502, 0.005618, 278.4), (744.9, 190.5, 22.8, 1549.4), (157.4, 190.5, 26.6, 525.0)),
    "WNLS-2": (Squares("inverse-mean-gap"), (31.0558, 0.006858, 288.7), (344.3, 190.9, 22.2, 2213.2), (159.7, 190.7, 26.5, 527.1)),
    "WNLS-3": (Squares("sqrt-index"), (32.7955, 0.005825, 279.8), (378.4, 192.6, 21.2, 1511.5), (157.6, 190.6, 26.5, 526.4)),
    "WNLS-4": (Squares("inverse-sqrt-index"), (32.3541, 0.006046, 281.4), (309.6, 190.5, 23.9, 2420.5), (157.4, 190.5, 26.6, 525.3)),
    "WNLS-5": (Squares("index"), (33.0854, 0.005691, 278.9), (301.1, 190.5, 25.6, 1872.8), (158.5, 190.5, 26.6, 525.2)),
    "WNLS-6": (Squares("inverse-index"), (37.7379, 0.004258, 268.8), (275.4, 199.2, 20.2, 1793.9), (157.9, 190.6, 26.5, 527.0)),
    "WNLS-7": (Squares("time"), (34.9912, 0.004973, 274.1), (275.3, 190.5, 26.0, 1416.7), (157.3, 190.5, 26.6, 525.0)),
    "WNLS-8": (Squares("inverse-time"), (40.1833, 0.003800, 265.0), (289.8, 202.5, 20.1, 6217.8), (158.2, 190.7, 26.5, 527.1)),
    "opt": (Squares("optimal"), (31.2159, 0.006742, 287.4), (325.3, 190.9, 20.8, 2175.0), (158.0, 190.7, 26.5, 527.1)),
    "H1": (Squares("optimal", gate=0.05), (31.1081, 0.006819, 288.1), (215.5, 190.9, 20.8, 1804.8), (158.0, 190.7, 26.5, 527.1)),
    "H2": (Squares("inverse-squared-residual", gate=0.05), (38.5667, 0.004089, 267.4), (254.7, 223.6, 23.3, 1438.4), (157.3, 190.7, 26.6, 527.1)),
}  # fmt: skip


def show(label, ours, theirs):
    print(f"{label:8}", *(f"{a:.6g} ({b:g})".rjust(22) for a, b in zip(ours, theirs, strict=True)))


print("Table 5: faults, rate and RE_I on the first 26 failures of NTDS")
for name, (objective, table_5, _, _) in PAPER.items():
    params = jr.fit(JM, SETS["ntds"].head(26), objective=objective).params
    show(
        name,
        [*params.values(), jr.holdout(JM, SETS["ntds"], 26, objective=objective)["re"]],
        table_5,
    )

print("\nSection 1.5: maximum-likelihood faults; (inf) is the paper's 'no solution'")
for name, size, theirs in [
    ("ntds", 31, np.inf), ("musa-1", 12, np.inf), ("musa-1", 17, np.inf), ("musa-2", 12, 18.7815),
    ("musa-2", 15, 21.2278), ("musa-3", 150, 152.0197), ("musa-3", 163, 179.7473),
]:  # fmt: skip
    show(f"{name:7}{size:4}", [jr.fit(JM, SETS[name].head(size)).params["faults"]], [theirs])

for title, column, fixed in (("Table 6", 2, None), ("Table 8, asymptotic", 3, {"faults": np.inf})):
    print(f"\n{title}: one-step RE_II on {', '.join(SETS)}")
    for name, row in PAPER.items():
        estimator = jr.Estimator(JM, row[0], fixed=fixed)
        show(
            name,
            [jr.backtest(estimator, data, start=2).to_frame().re[0] for data in SETS.values()],
            row[column],
        )
