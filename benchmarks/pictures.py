"""Redraw the manual's pictures. The calibration plot is drawn by held_out.py, which has its data."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrel as jr
from jaxrel.report import _aligned
from jaxrel.report._assessment import findings_of

ROOT = Path(__file__).parents[1]
BLUE, GREY = "#1f6fb2", "#999999"


def bugs():
    return jr.read(ROOT / "examples/bugs.csv", where={"Issue Type": "Bug"}, end="2026-05-24")


def shop(**options):
    return jr.read(ROOT / "examples/shop.csv", where="Issue Type=Bug", **options)


def aligned(figure):
    starts = {"3.3": "2025-06-02", "3.4": "2025-10-06", "3.5": "2026-02-09"}
    report = jr.assess(shop(end="2026-05-24"), by="Affects Version/s", align=starts)
    _aligned.draw(findings_of(report).weekly.aligned, figure.subplots())


def outlook(figure):
    jr.forecast(bugs()).plot("2026-07-31", ax=figure.subplots())


def folders(figure):
    layers = [
        ("what users run", ["report", "cli"]),
        ("what will happen", ["forecasting", "predictors", "evaluation"]),
        ("what a fit says", ["uncertainty", "results", "bayes", "planning", "nonparametric"]),
        ("the engine", ["compute", "estimation"]),
        ("the mathematics", ["solvers", "models", "objectives", "catalogue"]),
        ("the ground", ["graphs", "data", "reading"]),
    ]
    ax = figure.subplots()
    for row, (purpose, names) in enumerate(layers):
        ax.text(-0.75, -row, purpose, ha="right", va="center", color="#566070", fontsize=9)
        for column, name in enumerate(names):
            box = {"boxstyle": "round,pad=0.45", "fc": "#eef5fb", "ec": BLUE}
            ax.text(column, -row, f"{name}/", ha="center", va="center", bbox=box, fontsize=8)
    ax.annotate("", (4.9, -5.2), (4.9, 0.2), arrowprops={"arrowstyle": "->", "color": GREY})
    ax.text(5.0, -2.5, "imports point down, and left", rotation=270, va="center", color="#566070")
    ax.set(xlim=(-2.4, 5.2), ylim=(-5.5, 0.5))
    ax.axis("off")


def limit(figure):
    data, (curves, profile) = jr.datasets.load("musa-1"), figure.subplots(1, 2)
    times, periods = np.linspace(0, data.end, 50), np.geomspace(4, 0.002, 40)
    curves.step([0, *data.times], [0, *data.cumulative], where="post", color="#222222", lw=1)
    fits = jr.fit_many("goel-okumoto", [data] * len(periods), fixed={"rate": periods / data.end})
    for row, shade in ((0, 0.3), (4, 0.5), (9, 0.75)):
        label = f"{fits.params['faults'][row]:.0f} faults"
        curves.plot(times, fits[row].mean_value(times), color=BLUE, alpha=shade, label=label)
    curves.plot(
        times, jr.fit("poisson", data).mean_value(times), color="#c77700", label="infinitely many"
    )
    curves.set(xlabel="seconds", ylabel="failures")
    curves.legend(frameon=False, fontsize=8)
    profile.plot(np.log1p(periods), fits.loglik, color=BLUE)
    profile.plot(0, jr.fit("poisson", data).loglik, "o", color="#c77700", clip_on=False)
    profile.set(xlabel="log(1 + rate × test length)", ylabel="log-likelihood", xlim=(0, None))
    for ax in (curves, profile):
        ax.spines[["top", "right"]].set_visible(False)


def comparison(figure):
    """The built-in Weibull is the same curve as the page's typed formula."""
    models = {"goel": "weibull"} | {name: name for name in ("goel-okumoto", "yamada-imperfect-2")}
    jr.compare(jr.datasets.load("sys1"), models).plot(ax=figure.subplots())


def backlog(figure):
    jr.forecast(bugs()).backlog().plot("2026-07-31", max_open=5, ax=figure.subplots())


def fit(figure):
    jr.fit("goel-okumoto", jr.datasets.load("ntds")).plot(ax=figure.subplots())


def u_plot(figure):
    models = ["goel-okumoto", "musa-okumoto", "local-rate"]
    jr.backtest(models, jr.datasets.load("sys1"), start=35).plot(ax=figure.subplots())


def posterior(figure):
    priors = {"faults": jr.priors.between(20, 100), "rate": jr.priors.Gamma(3, 400)}
    jr.posterior("goel-okumoto", jr.datasets.load("ntds").head(15), priors).plot(
        ax=figure.subplots()
    )


def demonstration(figure):
    log = jr.FailureTimes([60, 210, 480], end=700)
    log.unit = "hours"
    jr.demonstrate(log, target=0.01).plot(figure.subplots())


def duane(figure):
    log = jr.FailureTimes([5, 40, 43, 175, 389, 712, 747, 795, 1299, 1478], end=1500)
    jr.plot.duane(jr.fit("power-law", log), figure.subplots())


def unseen(figure):
    found = jr.unseen_faults([412, 160, 71, 33, 19, 12, 7, 5, 4, 3, 3, *[2] * 4, *[1] * 9])
    more, ax = np.linspace(0, 3 * found.crashes), figure.subplots()
    ax.plot(more, found.expected_new_faults(more), color=BLUE)
    ax.axhline(found.remaining_faults(), color=GREY, ls=":")
    ax.set(xlabel="more crashes", ylabel="new faults to expect")
    ax.spines[["top", "right"]].set_visible(False)


def coverage(figure):
    table, ax = pd.read_csv(ROOT / "benchmarks/coverage.csv"), figure.subplots()
    groups, random = (
        list(table.groupby(["method", "failures"], sort=False)),
        np.random.default_rng(0),
    )
    groups.sort(
        key=lambda group: (["profile", "bootstrap", "Wald"].index(group[0][0]), group[0][1])
    )
    for row, (_, part) in enumerate(groups):
        held = part[["faults", "intensity", "count"]].to_numpy().ravel()
        ax.plot(held, -row + random.uniform(-0.2, 0.2, len(held)), "o", color=BLUE, ms=3, alpha=0.6)
    ax.axvline(95, color=GREY, ls=":")
    ax.set_yticks(
        -np.arange(len(groups)), [f"{method}, {n:,} failures" for (method, n), _ in groups]
    )
    ax.set(xlabel="95% intervals that held the truth, %")
    ax.spines[["top", "right"]].set_visible(False)


def report():
    """A screenshot, which needs Chromium."""
    found = jr.assess(shop(), release_date="2026-06-30", max_open=25, level=0.8, by="Component")
    with tempfile.TemporaryDirectory() as folder:
        found.to_html(page := Path(folder, "report.html"))
        flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --hide-scrollbars"
        shot = [
            f"--user-data-dir={folder}",
            "--window-size=980,1190",
            f"--screenshot={ROOT}/docs/report.png",
        ]
        subprocess.run(
            ["chromium", *flags.split(), *shot, page.as_uri()], check=True, capture_output=True
        )


DRAWINGS = (
    outlook, folders, limit, comparison, backlog, fit, u_plot, posterior, demonstration, duane, unseen,
    coverage, aligned,
)  # fmt: skip
PICTURES = {draw.__name__.replace("_", "-"): draw for draw in DRAWINGS}

if __name__ == "__main__":
    for name in sys.argv[1:] or [*PICTURES, "report"]:
        if name == "report":
            report()
            continue
        figure = Figure(figsize=(6.6, 3.6), layout="constrained")
        PICTURES[name](figure)
        figure.savefig(ROOT / f"docs/{name}.png", dpi=120)
