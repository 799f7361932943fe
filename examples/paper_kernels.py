"""Barghout's kernel predictors on Musa's system 1: our figures, and (the paper's)."""

import jaxrel as jr

PAPER = {"kernel-gaussian": 0.269, "kernel-adaptive": 0.261, "kernel-folded": 0.164}

tested = jr.backtest(list(PAPER), jr.datasets.load("sys1"), start=35)
for row in tested.to_frame().itertuples():
    ratio = tested.log_ratio(row.predictor, "kernel-folded")[-1]
    print(
        f"{row.predictor:16} u distance {row.u_distance:.3f} ({PAPER[row.predictor]}), log ratio to folded {ratio:.1f}"
    )
