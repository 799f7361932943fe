"""What a report's groups cost: 50 of them against one, on a simulated export of 10,000 bugs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrel as jr

BUGS, DAYS = 10_000, 1500


def export(path: Path) -> None:
    random, first = np.random.default_rng(0), pd.Timestamp("2020-01-01")
    opened = np.sort(random.uniform(0, DAYS, BUGS))
    closed = opened + 40 * random.weibull(0.6, BUGS)
    days = {"Created": opened, "Resolved": np.where(closed < DAYS, closed, np.nan)}
    stamps = {name: first + pd.to_timedelta(own, "D").round("s") for name, own in days.items()}
    groups = {"One": "all", "Fifty": [f"part {k}" for k in random.integers(50, size=BUGS)]}
    pd.DataFrame({"Key": [f"APP-{k}" for k in range(BUGS)], **stamps, **groups}).to_csv(
        path, index=False
    )


def quickest(work) -> float:
    times = []
    for _ in range(4):  # the first compiles
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main(path: Path) -> None:
    def command(by, form):
        words = [
            sys.executable,
            "-m",
            "jaxrel",
            "report",
            path,
            "--horizon",
            "60",
            "--by",
            by,
            form,
        ]
        return subprocess.run(words, check=True, capture_output=True)

    ways = {
        "jaxrel report --brief": lambda by: command(by, "--brief"),
        "jr.read and Report.to_markdown": lambda by: jr.assess(
            jr.read(path), horizon=60, by=by
        ).to_markdown(),
        "jr.read and Report.to_dict": lambda by: jr.assess(
            jr.read(path), horizon=60, by=by
        ).to_dict(),
    }
    for name, way in ways.items():
        one, fifty = (quickest(lambda way=way, by=by: way(by)) for by in ("One", "Fifty"))
        print(f"{name}: {one:.2f} s for one group, and {fifty / one:.2f} times that for 50")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        export(file := Path(folder, "bugs.csv"))
        main(file)
