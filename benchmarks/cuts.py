"""Real and simulated logs, cut at many points, each with what happened next.

    python benchmarks/cuts.py EXPORTS [--list FILE]

rebuilds the cuts that the forecaster learns from and is scored on, and counts them by source.
Exports lie at EXPORTS/SOURCE/KIND/PROJECT.csv. SOURCE is whoever kept them, and KIND is one of:

    projects     a tracker's export, taken whole
    releases     one with a column named release, taken as a log for each
    components   one with a column named component, likewise
    phases       the failures in each period of a short test

Musa's systems and simulated growth curves are always added.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxrel as jr
from jaxrel.data._bugs import Bugs
from jaxrel.data._histories import seen_by

DAY = pd.Timedelta(days=1)
HORIZONS = [2, 7, 14, 30, 30, 30, 60, 120, 120, 120, 240, 365]  # days, drawn from for learning
YOUNG = 730  # days
FOLDS = 4


class Cut(NamedTuple):
    source: str
    corpus: str
    project: str
    known: jr.FailureTimes | jr.FailureCounts
    horizon: float
    came: float
    ever_after: float
    scored: bool  # the others are only learned from
    open_then: float = np.nan  # for a tracker that has its open bugs and closing dates


def cut_at(log, end: float, horizon: float, names: tuple[str, str, str], scored: bool) -> Cut:
    if log.counts is None:
        known = jr.FailureTimes(log.times[log.times <= end], end)
    else:
        known = jr.FailureCounts(log.counts[: int(end)])
    known.start_date, known.bugs = log.start_date, log.bugs and log.bugs.until(end)
    then = np.isinf(log.bugs.until(end + horizon).closed).sum() if log.bugs else np.nan
    came = seen_by(log, end + horizon) - known.failures
    return Cut(*names, known, horizon, came, log.failures - known.failures, scored, then)


def of_test(log, names, random, scored: bool, extra: int) -> Iterator[Cut]:
    """Scored cuts are at 30% to 80% of the test, for a further quarter of the log so far."""
    plan = [(share, 0.25, True) for share in np.linspace(0.3, 0.8, 6 * scored)]
    for share in np.linspace(0.2, 0.9, extra):
        plan += [(share, ahead, False) for ahead in (0.25, random.choice([0.05, 0.1, 0.5, 1]))]
    for share, ahead, is_scored in plan:
        end, horizon = share * log.end, ahead * share * log.end
        if log.counts is not None:
            end, horizon = int(end), max(int(horizon), 1)
        if end >= 3 and seen_by(log, end) >= 10 and end + horizon <= log.end * (1 + 1e-9):
            yield cut_at(log, end, horizon, names, is_scored)


def in_periods(log, size: int) -> jr.FailureCounts:
    return jr.FailureCounts(np.diff(seen_by(log, np.linspace(0, log.end, size + 1))))


def musa() -> Iterator[Cut]:
    """His 16 systems, as times and as daily counts; and for learning, as short tests too."""
    random = np.random.default_rng(0)
    for name in (name for name in jr.datasets.names() if name.endswith("-daily")):
        project = name.removesuffix("-daily")
        for log in (jr.datasets.load(name), jr.datasets.load(project)):
            yield from of_test(log, ("musa", "musa", project), random, True, 24)
            for size in (12, 20, 35):
                short = in_periods(log, size)
                yield from of_test(short, ("musa", "phases", project), random, False, 6)


def tracker_logs(path: Path, kind: str) -> list:
    whole = jr.read(path)
    last = whole.start_date + np.floor(whole.end) * DAY
    only_closed = whole.bugs is not None and whole.bugs.only_closed
    if only_closed and kind == "projects":  # the latest bugs were not yet fixed, and are missing
        last = last - min(365, whole.end // 2) * DAY
    if kind == "projects":
        logs = [jr.read(path, end=last)]
    else:
        batch = jr.read_many(path, by=kind.removesuffix("s"), end=last)
        logs = list(batch[np.flatnonzero(batch.failures)])
    if only_closed or not whole.bugs or np.isinf(whole.bugs.closed).all():
        for log in logs:
            log.bugs = None
    return [log for log in logs if log.failures >= 30]


def scored_plan(log, kind: str) -> list[tuple[str, float, float]]:
    """The corpus, the day of the cut and the horizon. No log is scored before its 50th bug."""
    if log.failures < 50:
        return []
    first = np.ceil(log.times[np.searchsorted(log.cumulative, 50)])
    if kind == "releases":
        return [(kind, first + 120 * k, days) for k in range(3) for days in (30, 120)]
    ends = np.unique(np.linspace(first, max(log.end - 120, first), 8).round())
    plan = [(kind, end, days) for end in ends for days in (30, 120)]
    if kind == "projects":
        plan += [("young projects", end, 120) for end in np.arange(first, YOUNG, 120)]
        saturdays = np.arange((5 - log.start_date.weekday()) % 7, log.end - 7, 7)
        busy = saturdays[seen_by(log, saturdays) - seen_by(log, saturdays - 56) >= 2 * 56]
        for day in busy[:: len(busy) // 12 + 1]:
            plan += [("two days ahead", day, 2), ("two days ahead", day + 3, 2)]
    return plan


def of_tracker(path: Path, source: str, kind: str, random) -> Iterator[Cut]:
    for log in tracker_logs(path, kind):
        plan = [(*each, True) for each in scored_plan(log, kind)]
        first = log.times[np.searchsorted(log.cumulative, 8)] + 1
        # Until a year after nearly all of its bugs, so that a long silence does not fill the sample.
        last = min(log.end, log.times[np.searchsorted(log.cumulative, 0.98 * log.failures)] + 365)
        size = int(np.clip(8 * np.sqrt(log.failures), 40, 400))
        busy = log.times[
            np.searchsorted(log.cumulative, random.uniform(8, log.failures, size // 3))
        ]
        ends = np.r_[random.uniform(first, last, size), busy + random.uniform(0, 30, len(busy))]
        if kind == "projects" and first < YOUNG:
            ends = np.r_[ends, random.uniform(first, YOUNG, 60)]
        for end in np.ceil(ends):
            corpus = "young projects" if kind == "projects" and end < YOUNG else kind
            plan.append((corpus, end, random.choice(HORIZONS), False))
        for corpus, end, horizon, scored in plan:
            if end + horizon <= log.end:
                cut = cut_at(log, end, horizon, (source, corpus, path.stem), scored)
                # An export of one release does not always say so. The scored ones never do.
                cut.known.one_release = kind == "releases" and not scored and random.random() < 0.3
                yield cut


def exported(folder: Path) -> Iterator[Cut]:
    random = np.random.default_rng(0)
    for path in sorted(folder.glob("*/*/*.*")):
        source, kind = path.parts[-3:-1]
        if kind == "phases":
            yield from of_test(jr.read(path), (source, kind, path.stem), random, True, 16)
        else:
            yield from of_tracker(path, source, kind, random)


def simulated(size: int, varied: bool = False, seed: int = 0) -> Iterator[Cut]:
    """About 100 failures from a growth curve, with 45% to 98% of the faults found."""
    random = np.random.default_rng(seed)
    for index in range(size):
        family = ("goel-okumoto", "weibull", "jelinski-moranda")[index % 3]
        found = random.uniform(0.45, 0.98)
        shape = np.exp(random.uniform(np.log(0.6), np.log(2.5))) if family == "weibull" else 1
        mean = 100 * np.exp(0.5 * varied * random.normal()) / found
        faults = round(mean) if family == "jelinski-moranda" else random.poisson(mean)
        times = 200 * np.sort(random.exponential(size=faults) / -np.log1p(-found)) ** (1 / shape)
        if varied and index % 4 == 0:  # a test with no growth must not be promised any
            faults = random.poisson(2 * np.exp(random.uniform(np.log(8), np.log(300))))
            times = np.sort(random.uniform(0, 400, faults))
        known = jr.FailureTimes(times[times <= 200], 200)
        ahead = random.choice([0.1, 0.25, 0.25, 0.5, 1]) if varied else 0.25
        came, left = (times <= 200 * (1 + ahead)).sum() - known.failures, faults - known.failures
        if varied and (form := random.random()) < 0.2:
            known.start_date = pd.Timestamp("2020-01-01")
        elif varied and form < 0.3:
            known = in_periods(known, 20)
        yield Cut("simulated", family, str(index), known, ahead * known.end, came, left, not varied)


def steady_teams(size: int) -> Iterator[Cut]:
    """Queues in which nothing changes, so that a team that is steady is not expected to slow down."""
    random = np.random.default_rng(2)
    for index in range(size):
        rate, life, end = np.exp(random.uniform(np.log([0.2, 5, 100]), np.log([10, 100, 1500])))
        horizon = random.choice(HORIZONS)
        opened = np.sort(random.uniform(0, end + horizon, random.poisson(rate * (end + horizon))))
        log = jr.FailureTimes(opened, end + horizon)
        log.start_date = pd.Timestamp("2020-01-01")
        log.bugs = Bugs(
            opened, opened + life * random.weibull(random.uniform(0.5, 1.2), len(opened))
        )
        yield cut_at(log, end, horizon, ("simulated", "steady teams", str(index)), False)


def every(exports: Path | None) -> list[Cut]:
    with warnings.catch_warnings(action="ignore"):
        real = [*musa(), *(exported(exports) if exports else ())]
    return [*real, *simulated(4000, varied=True, seed=1)]


def chances(chosen: list[Cut], shares: dict[str, float]) -> np.ndarray:
    """Of each cut being drawn. A project, or a source, with many cuts counts as their square root."""
    table = pd.DataFrame(chosen)
    table["corpus"] = table.corpus.mask(table.source == "simulated", "simulated")
    say = 1.0 + 4 * table.scored  # these are at the times when teams ask
    for within in (["corpus", "source", "project"], ["corpus", "source"]):
        say /= np.sqrt(say.groupby([table[key] for key in within]).transform("sum"))
    say *= table.corpus.map(shares) / say.groupby(table.corpus).transform("sum")
    return say.to_numpy()


def folds(cuts: list[Cut]) -> list[list[str]]:
    """The real sources in a few groups, each of which is left out of the learning in turn."""
    sizes = pd.Series([cut.source for cut in cuts if cut.scored]).value_counts()
    groups: list[list[str]] = [[] for _ in range(min(FOLDS, len(sizes)))]
    for source in sizes.index:
        min(groups, key=lambda group: sizes[group].sum()).append(source)
    return groups


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("exports", type=Path)
    parser.add_argument("--list", type=Path, help="a CSV file to list the cuts in")
    arguments = parser.parse_args()
    cuts = pd.DataFrame(every(arguments.exports))
    if arguments.list:
        known = [(log.start_date, log.end, log.failures) for log in cuts.pop("known")]
        cuts[["start", "end", "seen"]] = known
        cuts.to_csv(arguments.list, index=False)
    table = cuts.groupby(["source", "corpus"])
    print(
        table.agg(projects=("project", "nunique"), cuts=("came", "size"), scored=("scored", "sum"))
    )


if __name__ == "__main__":
    main()
