"""Record every model's results on real prefixes, so that a change to the code can be held to them.

python benchmarks/record.py write FILE [MODEL ...]
python benchmarks/record.py compare BEFORE AFTER
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import jaxrel as jr
from jaxrel.catalogue._names import MODELS
from jaxrel.data._flat import Kind

LOGS = ("sys1", "sys3", "sys6", "sys40")
TOLERANCES = {
    "loglik": (0, 1e-6),
    "limits": (1e-4, 0),
    "intensity": (1e-5, 0),
}  # relative, absolute


def prefixes(kind, with_effort):
    logs = [jr.datasets.load(name + "-daily" * (kind == Kind.COUNTS)) for name in LOGS]
    logs = [log.head(len(log) // share) for log in logs for share in (3, 2, 1)]
    if with_effort:
        effort = np.random.default_rng(0).uniform(1, 2, max(map(len, logs)))
        logs = [
            jr.FailureCounts(log.counts, log.times, {"hours": effort[: len(log)]}) for log in logs
        ]
    return logs


def results(name, kind):
    try:
        fits = jr.fit_many(name, prefixes(kind, with_effort=False))
    except jr.ModelError:  # it needs covariates
        fits = jr.fit_many(name, prefixes(kind, with_effort=True))
    found = {"status": fits.status, "loglik": fits.loglik, "intensity": fits.intensity()}
    if not np.isnan(fits.aic).all():  # only a maximum of the likelihood has a profile
        found["limits"] = list(fits.confint().values())
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def write(path, *names):
    warnings.simplefilter("ignore")
    cells = [
        (name, kind)
        for name in names or MODELS
        for kind in (Kind.TIMES, Kind.COUNTS)
        if MODELS[name].takes(kind)
    ]
    Path(path).write_text(
        json.dumps({f"{name} on {kind.name.lower()}": results(name, kind) for name, kind in cells})
    )


def compare(before, after):
    old, new = (json.loads(Path(path).read_text()) for path in (before, after))
    changed = [
        f"{cell}: {key}"
        for cell in old
        for key, value in old[cell].items()
        if not (
            value == new[cell][key]
            if key == "status"
            else np.allclose(value, new[cell][key], *TOLERANCES[key], equal_nan=True)
        )
    ]
    print(*changed, f"{len(changed)} results changed, in {len(old)} batches", sep="\n")
    sys.exit(bool(changed))


if __name__ == "__main__":
    {"write": write, "compare": compare}[sys.argv[1]](*sys.argv[2:])
