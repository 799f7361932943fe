"""The mean log predictive density of each predictor on Musa's 16 systems, from failure 20 on."""

import numpy as np
import pandas as pd

import jaxrel as jr

MODELS = [
    "jelinski-moranda",
    "geometric",
    "littlewood",
    "poisson",
    "musa-okumoto",
    "power-law",
    "goel-okumoto",
    "delayed-s",
    "gamma",
    "pareto",
    "weibull",
    "lognormal",
    "log-logistic",
    "frechet",
    "truncated-normal",
    "inflection-s",
    "truncated-gumbel-max",
    "gompertz",
]
VERRALL = ["littlewood-verrall", "littlewood-verrall-quadratic"]
OTHERS = [
    "local-rate",
    "least-squares",
    "monotone",
    "rank",
    "theil",
    "least-squares-log",
    "monotone-log",
    "rank-log",
    "theil-log",
]
KERNELS = [
    "kernel-gaussian",
    "kernel-adaptive",
    "kernel-folded",
    "kernel-double-exponential",
    "kernel-lognormal",
]
START = 19


def scores(data: jr.FailureTimes) -> dict[str, float]:
    names = [*MODELS, *VERRALL, *OTHERS, *KERNELS, "ensemble"]
    tested = jr.backtest(names, data, start=START)
    row = dict(tested.to_frame().set_index("predictor").log_score)
    aic = np.array([jr.fit_many(name, data.prefixes(START)[:-1]).aic for name in MODELS + VERRALL])
    density = np.array([tested.log_density(name) for name in MODELS + VERRALL])
    for label, count in (("best AIC of 18", 18), ("best AIC of 20", 20)):
        picks = np.nanargmin(aic[:count], axis=0)
        row[label] = density[picks, np.arange(len(picks))].mean()
    return row


if __name__ == "__main__":
    systems = [n.removesuffix("-daily") for n in jr.datasets.names() if n.endswith("-daily")]
    table = pd.DataFrame({name: scores(jr.datasets.load(name)) for name in systems})
    print(table.assign(mean=table.mean(axis=1)).sort_values("mean").round(3).to_string())
    for habit in ("best AIC of 18", "best AIC of 20"):
        gain = table.loc["ensemble"] - table.loc[habit]
        print(
            f"The ensemble beats the {habit} on {(gain > 0).sum()} of 16; median gain {gain.median():.3f}"
        )
