"""Every speed and memory figure, each as a ratio within one run. Linux only.

    python benchmarks/speed.py [SECTION ...]
    python benchmarks/speed.py --against COMMIT

Each section runs in a process of its own, held to one core unless it says otherwise. The second form
takes a few minutes, and compares the working tree with a commit. The gate is timed on `examples/bugs.csv`,
unless the variable GATE holds another file and its options.
"""

import json
import os
import resource
import runpy
import shlex
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from peers import PYSRAT, SURPYVAL, pysrat_data, pysrat_loglik, surpyval_loglik

import jaxrel as jr

SERIES, SAMPLE = 10_000, 10
REPORT = ["-m", "jaxrel", "report"]
GATE = "../examples/bugs.csv --where 'Issue Type=Bug' --target 1 --max-open 50"
CORES = sorted(os.sched_getaffinity(0))


def timed(work, repeats=1):
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def compiled(work, repeats=2):
    work()
    return timed(work, repeats)


def briefly(work):
    """The shortest time in about a second's worth of runs, and the result."""
    seconds, result = timed(work)
    return (min(seconds, timed(work, int(1 / seconds))[0]) if seconds < 1 else seconds), result


def like_sys1(size=SERIES, failures=136):
    """A user's list of series, drawn from the Weibull fit to Musa's system 1."""
    random = np.random.default_rng(0)
    series = []
    for count in random.poisson(failures, size):
        times = np.sort(41_898 * (-np.log1p(-0.8187 * random.random(count))) ** (1 / 0.6878))
        series.append(jr.FailureTimes(np.minimum(times, 91_208), end=91_208))
    return series


def like_sys1_daily(size=SERIES):
    """Poisson counts about the 15-day moving average of that system's 96 daily counts."""
    counts, window = jr.datasets.load("sys1-daily").counts, np.ones(15)
    means = np.convolve(counts, window, "same") / np.convolve(1 + 0 * counts, window, "same")
    return [jr.FailureCounts(row) for row in np.random.default_rng(0).poisson(means, (size, 96))]


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def as_arrays(series):
    """A function that makes the batch from arrays, as a data frame would give them."""
    if series[0].counts is not None:
        matrix = np.array([data.counts for data in series])
        return lambda: jr.Batch.from_counts(matrix, series[0].times)
    flat, offsets = np.concatenate([d.times for d in series]), np.cumsum([0, *map(len, series)])
    return lambda: jr.Batch.from_times(flat, offsets, series[0].end)


def against_pysrat(series):
    batch = as_arrays(series)
    ratios, theirs = [], [pysrat_data(data) for data in series[:SAMPLE]]
    pysrat_loglik("goel-okumoto", theirs[0])
    print("| model | jaxrel, µs | pysrat, ms | ratio | higher likelihood: jaxrel, pysrat |")
    for model in PYSRAT:
        ours, fits = compiled(lambda model=model: jr.fit_many(model, batch()), repeats=5)
        peer, logliks = briefly(lambda model=model: [pysrat_loglik(model, d) for d in theirs])
        gain = fits.loglik[:SAMPLE] - logliks
        ratios.append(peer / SAMPLE / (ours / SERIES))
        higher = f"{(gain > 1e-3).sum()}, {(gain < -1e-3).sum()} of {SAMPLE}"
        print(
            f"| {model} | {ours / SERIES * 1e6:.1f} | {peer / SAMPLE * 1e3:.2f} | {ratios[-1]:.0f} | {higher} |"
        )
    print(
        f"geometric mean {geometric_mean(ratios):.0f}x, least {min(ratios):.0f}x, peak {peak_gb():.2f} GB"
    )


def times():
    against_pysrat(like_sys1())


def counts():
    against_pysrat(like_sys1_daily())


def outlook():
    series, one = like_sys1(), jr.datasets.load("sys1")
    single, _ = compiled(lambda: jr.forecast(one).failures(20_000).interval(), repeats=5)
    many, _ = compiled(lambda: jr.forecast(series).failures(20_000).interval())
    memory = peak_gb()
    fits, _ = compiled(lambda: jr.fit_many("weibull", series))
    print(f"one forecast with its interval: {single * 1e3:.1f} ms")
    print(
        f"{SERIES:,} of them: {many:.1f} s, {many / fits:.1f}x weibull fits, peak {memory:.2f} GB"
    )


def surpyval():
    series, ratios = like_sys1(), []
    surpyval_loglik("goel-okumoto", series[0])
    systems = [
        jr.datasets.load(n.removesuffix("-daily")) for n in jr.datasets.names() if "daily" in n
    ]
    for model in SURPYVAL:
        ours, _ = compiled(lambda model=model: jr.fit_many(model, series))
        peer, _ = timed(lambda model=model: [surpyval_loglik(model, d) for d in series[:SAMPLE]])
        ratios.append(peer / SAMPLE / (ours / SERIES))
        gain = jr.fit_many(model, systems).loglik - [surpyval_loglik(model, d) for d in systems]
        print(
            f"{model}: {ratios[-1]:.0f}x; on Musa's systems, lower on {(gain < -1e-4).sum()} of {np.isfinite(gain).sum()}"
        )
    print(f"geometric mean {geometric_mean(ratios):.0f}x")


def single():
    data = jr.datasets.load("sys1")
    theirs = pysrat_data(data)
    for model in PYSRAT:
        ours, _ = compiled(lambda model=model: jr.fit(model, data), repeats=1500)
        peer, _ = briefly(lambda model=model: pysrat_loglik(model, theirs))
        print(f"{model}: {ours * 1e3:.2f} ms against {peer * 1e3:.2f} ms, {peer / ours:.2f}x")


def scaling():
    base = like_sys1()
    usual, _ = compiled(lambda: jr.fit_many("weibull", base))
    print(f"the usual size: peak {peak_gb():.2f} GB")
    for label, series in (("series", base * 10), ("failures", like_sys1(failures=1360))):
        seconds, _ = compiled(lambda series=series: jr.fit_many("weibull", series), repeats=1)
        print(f"ten times the {label}: {seconds / usual:.1f}x the time, peak {peak_gb():.2f} GB")


def inference():
    batch, data = jr.Batch(like_sys1()), jr.datasets.load("sys1")
    for model in ("goel-okumoto", "weibull"):
        fitting, fits = compiled(lambda model=model: jr.fit_many(model, batch))
        print(f"{model}: profile intervals cost {compiled(fits.confint, 1)[0] / fitting:.0f} fits")
    fit, theirs = jr.fit("weibull", data), pysrat_data(data)
    ours, _ = compiled(lambda: fit.confint(method="bootstrap", replicates=2000))
    peer, _ = timed(lambda: pysrat_loglik("weibull", theirs), repeats=3)
    priors = {
        "faults": jr.priors.Gamma(shape=2, rate=0.01),
        "rate": jr.priors.Gamma(shape=1, rate=1e4),
    }
    print(
        f"a posterior takes {compiled(lambda: jr.posterior('goel-okumoto', data, priors))[0]:.2f} s"
    )
    print(f"a bootstrap of 2,000 costs {ours / peer:.1f} pysrat fits")


def backtest():
    data = jr.datasets.load("sys1")
    ours, _ = compiled(lambda: jr.backtest(list(PYSRAT), data, start=35).to_frame())
    sample = [pysrat_data(data.head(size)) for size in range(35, 136, 20)]
    peer, _ = timed(lambda: [pysrat_loglik(model, d) for model in PYSRAT for d in sample])
    print(f"a backtest of 11 models is {peer / len(sample) * 101 / ours:.0f}x a pysrat loop")


def kernels():
    for name in ("kernel-gaussian", "kernel-adaptive", "kernel-folded"):
        seconds, _ = timed(lambda name=name: jr.backtest(name, jr.datasets.load("sys5"), start=35))
        print(f"{name} on sys5: {seconds:.0f} s, peak {peak_gb():.2f} GB")


def littlewood():
    runpy.run_path(str(Path(__file__).with_name("littlewood_study.py")), run_name="__main__")


def child(*arguments, cores=CORES, **environment):
    def run():
        return subprocess.run(
            [sys.executable, *arguments], env=os.environ | environment, cwd=Path(__file__).parent,
            preexec_fn=lambda: os.sched_setaffinity(0, cores), check=True, stdout=subprocess.PIPE, text=True,
        ).stdout  # fmt: skip

    return timed(run)


def two_cores():
    script = "import speed as s; d = s.like_sys1(); print(s.compiled(lambda: s.jr.fit_many('weibull', d), 5)[0])"
    one, two = (float(child("-c", script, cores=CORES[:count])[1]) for count in (1, 2))
    # Virtual cores can share a physical one, so two separate processes show what is to be had.
    with ThreadPoolExecutor(2) as pool:
        apart = pool.map(lambda core: float(child("-c", script, cores=[core])[1]), CORES[:2])
    print(f"two cores are {one / two:.2f}x one; two processes, {sum(one / t for t in apart):.2f}x")


def start_up():
    gaps = np.diff(jr.datasets.load("sys1").times, prepend=0).tolist()
    peer = (
        "import peers; from pysrat.data.nhpp import NHPPData as D;"
        f"d = D.from_intervals(intervals={gaps}, te=2526.0); [peers.pysrat_loglik(m, d) for m in peers.PYSRAT]"
    )
    script = (
        f"import jaxrel as jr; d = jr.datasets.load('sys1'); [jr.fit(m, d) for m in {list(PYSRAT)}]"
    )
    theirs = min(child("-c", peer)[0] for _ in range(2))
    print(f"the pysrat script: {theirs:.1f} s")
    for label, command in (
        ("11 fits", ["-c", script]),
        ("gate", [*REPORT, *shlex.split(os.environ.get("GATE", GATE)), "--gate", "--brief"]),
        ("report", [*REPORT, "sys1"]),
        ("report on 663 counts", [*REPORT, "ss1b-daily"]),
    ):
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (child(*command, JAXREL_CACHE=cache)[0] for _ in range(5))
        print(
            f"{label}: first run {first:.1f} s, {first / theirs:.1f}x; later {min(later):.1f} s, {min(later) / theirs:.2f}x"
        )


def of_one_tree():
    """Seconds for a little of everything, from an empty cache. It must run at older commits too."""
    data, found = jr.datasets.load("sys1"), {}
    found["a first fit"] = timed(lambda: jr.fit("weibull", data))[0]
    found["a fit in a loop"] = timed(lambda: jr.fit("weibull", data), 300)[0]
    for kind, series in (("times", like_sys1()), ("counts", like_sys1_daily())):
        batch = as_arrays(series)
        for model in ("goel-okumoto", "weibull", "lognormal"):
            for when, repeats in (("a first", 1), ("a later", 3)):
                seconds, fits = timed(lambda m=model, b=batch: jr.fit_many(m, b()), repeats)
                found[f"{when} batch of {kind}, {model}"] = seconds
    found["profile intervals"] = compiled(fits[:1000].confint)[0]
    found["outlooks"] = compiled(lambda: jr.forecast(series[:1000]).failures(20).interval())[0]
    for when in ("a first", "a later"):
        found[f"{when} report"] = timed(
            lambda: subprocess.check_output([sys.executable, *REPORT, "sys1"])
        )[0]
    print(json.dumps(found))


def against(commit):
    """Each tree runs twice, in turn, and its shorter times count."""
    here = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.check_output(["git", "archive", commit, "jaxrel"], cwd=here)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        runs = []
        for tree in (other, str(here)) * 2:
            with tempfile.TemporaryDirectory() as cache:
                said = child(
                    "-c", "import speed; speed.of_one_tree()", PYTHONPATH=tree, JAXREL_CACHE=cache
                )[1]
            runs.append(json.loads(said))
    print(f"| work | {commit}, s | now, s | now, as a share |")
    for work in runs[0]:
        then, now = (min(run[work] for run in runs[k::2]) for k in (0, 1))
        print(f"| {work} | {then:.3g} | {now:.3g} | {now / then:.2f} |")


def million():
    import pyarrow
    import pyarrow.parquet

    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        schema = pyarrow.schema({"id": "int64", "gap": "float64"})
        with pyarrow.parquet.ParquetWriter(f"{folder}/in.parquet", schema) as file:
            for first in range(0, 1_000_000, 5_000):
                gaps = random.exponential(1 / (130 - np.arange(100)), (5_000, 100))
                file.write_table(
                    pyarrow.table(
                        [np.repeat(first + np.arange(5_000), 100), gaps.ravel()], schema=schema
                    )
                )
        options = ["--by", "id", "--model", "goel-okumoto", "--out", f"{folder}/out.parquet"]
        seconds, said = child("-m", "jaxrel", "batch", f"{folder}/in.parquet", *options)
    print(
        f"{said.strip()} {seconds:.0f} s, peak {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20:.2f} GB"
    )


ONE_CORE = [times, counts, outlook, surpyval, single, scaling, inference, backtest]
SECTIONS = {
    section.__name__: section
    for section in [*ONE_CORE, littlewood, kernels, two_cores, start_up, million]
}

if __name__ == "__main__" and sys.argv[1:2] == ["--against"]:
    against(sys.argv[2])
elif __name__ == "__main__":
    for name in sys.argv[1:] or SECTIONS:
        cores = CORES[-1:] if SECTIONS[name] in ONE_CORE else CORES
        print(
            f"## {name}\n{child('-c', f'import speed; speed.{name}()', cores=cores)[1]}", flush=True
        )
