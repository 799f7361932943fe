"""Score the forecasts on whole sources that were left out of the learning, beside other forecasters.

    python benchmarks/held_out.py EXPORTS [--chronos] [--plot FILE]

cuts.py says how EXPORTS is laid out. Everything is learned afresh for each group of sources that is
left out, which takes a few minutes each time. The settings that ship are not touched.
"""

import argparse
import multiprocessing
import os
import warnings
from pathlib import Path
from unittest import mock

import cuts
import hindsight
import learn_backlog
import learn_priors
import numpy as np
import rivals
import scoring

from jaxrel.forecasting import _backlog, _drift


def without(exports: Path, sources: list[str]) -> hindsight.Forecasts:
    """It runs in a process of its own, since the priors are compiled into the kernels."""
    os.environ["JAXREL_CACHE"] = "off"
    warnings.simplefilter("ignore")
    every = cuts.every(exports)
    rest = [cut for cut in every if cut.source not in sources]
    with mock.patch.object(_drift, "learned_priors", return_value=learn_priors.learn(rest)):
        settings = learn_backlog.learn(rest)
        with mock.patch.object(_backlog, "learned_settings", return_value=settings):
            return hindsight.forecasts([c for c in every if c.scored and c.source in sources])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", type=Path)
    parser.add_argument("--chronos", action="store_true", help="score Chronos-2 too")
    parser.add_argument("--plot", type=Path, help="where to draw the calibration plot")
    arguments = parser.parse_args()
    scored = [cut for cut in cuts.every(arguments.exports) if cut.scored]
    folds = cuts.folds(scored)
    print("Left out in turn:", *map(" + ".join, folds), sep="\n  ", flush=True)
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
        parts = pool.starmap(without, [(arguments.exports, fold) for fold in folds], chunksize=1)
    scored = [cut for fold in folds for cut in scored if cut.source in fold]
    found = hindsight.Forecasts(*map(np.concatenate, zip(*parts, strict=True)))
    others = {"smoothing": rivals.smoothing(scored)}
    if arguments.chronos:
        others["chronos"] = rivals.chronos(scored)
    hindsight.show(scored, found, others)
    came, naive = np.array([cut.came for cut in scored]), np.array([*map(scoring.naive, scored)])
    print(scoring.summary([cut.source for cut in scored], came, found.failures, naive, **others))
    if arguments.plot:
        hindsight.draw(scored, found, arguments.plot)


if __name__ == "__main__":
    main()
