"""Cut logs, forecast from each cut, and score the forecasts against what really came next.

    python benchmarks/hindsight.py [EXPORTS] [--report]

It scores the settings that ship, on Musa's systems, on simulated growth curves, and on the exports,
which are laid out as cuts.py says. held_out.py scores sources that were not learned from.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import cuts
import numpy as np
import scoring
from scipy import stats
from scoring import PROBABILITIES

import jaxrel as jr
from jaxrel.report._assessment import findings_of


class Forecasts(NamedTuple):
    failures: np.ndarray  # (cut, probability)
    ranks: np.ndarray  # (cut, 2): the chances of fewer failures than came, and of no more
    open_bugs: np.ndarray  # (cut, probability), and NaN without closing dates


def forecasts(chosen: list[cuts.Cut]) -> Forecasts:
    rows = []
    for cut, outlook in zip(chosen, jr.forecast([cut.known for cut in chosen]), strict=True):
        law, then = outlook.failures(cut.horizon), np.nan * PROBABILITIES
        if cut.open_then >= 0:
            then = outlook.open_bugs(cut.horizon).quantile(PROBABILITIES)
        rows.append((law.quantile(PROBABILITIES), law.cdf([cut.came - 1, cut.came]), then))
    return Forecasts(*map(np.array, zip(*rows, strict=True)))


def show(chosen: list[cuts.Cut], found: Forecasts, others: dict[str, np.ndarray]) -> None:
    corpus, came, then = (
        np.array([getattr(cut, name) for cut in chosen]) for name in ("corpus", "came", "open_then")
    )
    print("Failures, against the rule that the last window repeats:")
    naive = np.array([*map(scoring.naive, chosen)])
    print(scoring.summary(corpus, came, found.failures, naive, **others), end="\n\n")
    if len(rows := np.flatnonzero(then >= 0)):
        print("Open bugs, against the rule that the backlog stays as it is:")
        naive = np.array([scoring.naive_backlog(chosen[row]) for row in rows])
        print(scoring.summary(corpus[rows], then[rows], found.open_bugs[rows], naive), end="\n\n")


def own_fit(chosen: list[cuts.Cut]) -> np.ndarray:
    """The quantiles that each simulated log's true family gives, from its prediction intervals."""
    quantiles = np.zeros((len(chosen), len(PROBABILITIES)))
    for family in {cut.corpus for cut in chosen}:
        rows = [row for row, cut in enumerate(chosen) if cut.corpus == family]
        fits = jr.fit_many(family, [chosen[row].known for row in rows])
        for k, level in enumerate((0.95, 0.8, 0.5)):
            mean, quantiles[rows, k], quantiles[rows, -1 - k] = fits.predict_failures(
                chosen[0].horizon, level=level
            )
        quantiles[rows, 3] = stats.poisson.median(mean + 1e-12)
    return quantiles


def check_reports(chosen: list[cuts.Cut]) -> None:
    given = passed = 0
    for cut in chosen:
        cut.known.one_release = cut.corpus == "releases"
        report = jr.assess(cut.known, horizon=cut.horizon)
        left = findings_of(report).needs_curves and report.answers.get("remaining_faults")
        most = left.high if left else np.inf
        given, passed = given + (most < np.inf), passed + (cut.ever_after > most)
    print(f"Of {len(chosen)} reports, {given} gave an upper limit on the faults left.")
    print(f"Later failures passed {passed} of those.")


def draw(chosen: list[cuts.Cut], found: Forecasts, path: Path) -> None:
    """Each outcome is spread evenly over the probability that the forecast gave it."""
    from matplotlib.figure import Figure

    below, upto = found.ranks.T
    levels, corpus = np.linspace(0, 1, 51), np.array([cut.corpus for cut in chosen])
    low, high = ((1 + sign * levels[:, None]) / 2 for sign in (-1, 1))
    inside = np.maximum(np.minimum(upto, high) - np.maximum(below, low), 0) / (upto - below + 1e-12)
    ax = Figure(figsize=(5, 4), layout="constrained").subplots()
    ax.plot([0, 100], [0, 100], ":", color="#999999", label="as promised")
    for name in np.unique(corpus):
        ax.plot(100 * levels, 100 * inside[:, corpus == name].mean(axis=1), label=name)
    ax.set(xlabel="the interval's level, %", ylabel="outcomes that it held, %")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", nargs="?", type=Path)
    parser.add_argument(
        "--report", action="store_true", help="also check the report's limit on the faults left"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    real = [cut for cut in cuts.every(arguments.exports) if cut.scored]
    show(real, forecasts(real), {})
    print("Simulated growth curves, against the true family's own fit:")
    curves = list(cuts.simulated(3000))
    corpus, came = [cut.corpus for cut in curves], np.array([cut.came for cut in curves])
    quantiles = jr.forecast([cut.known for cut in curves]).failures(curves[0].horizon)
    print(scoring.summary(corpus, came, quantiles.quantile(PROBABILITIES), own_fit(curves)))
    if arguments.report:
        check_reports(real)


if __name__ == "__main__":
    main()
