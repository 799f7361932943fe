"""The package's layers, its privacy, and what a user's type checker sees."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in (ROOT / "jaxrel").rglob("*.py")
}
# A folder imports only from those before it. Modules at the root come first, or are front doors.
LAYERS = [
    "graphs", "data", "datasets", "reading", "solvers", "models", "objectives", "catalogue", "compute", "estimation",
    "uncertainty", "results", "bayes", "planning", "nonparametric", "forecasting", "predictors",
    "evaluation", "report", "_fitting", "laws", "priors", "plot", "cli", "__main__",
]  # fmt: skip


def imports(module):
    """Those inside functions and under TYPE_CHECKING too."""
    found = set()
    for node in ast.walk(ast.parse(SOURCES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & set(SOURCES)


def layer(module):
    return LAYERS.index(part) if (part := module.split(".")[1]) in LAYERS else -1


def test_imports_point_one_way_and_never_close_a_cycle():
    graph = {module: imports(module) for module in SOURCES}
    graphlib.TopologicalSorter(graph).prepare()
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []


SCRIPT = """
from typing import assert_type
import jaxrel as jr

data, bugs = jr.datasets.load("ntds"), jr.read("bugs.csv")
fit, fits = jr.fit("weibull", data), jr.fit_many("weibull", [data, bugs])
assert_type(data.failures + bugs.failures, int)
assert_type(fit, jr.Fit)
assert_type(fits[0], jr.Fit)
assert_type(jr.load("fit.json"), jr.Fit)
assert_type(jr.forecast(data), jr.Outlook)
assert_type(jr.compare(data).best, jr.Fit | None)
assert_type(jr.fit("rank", data), jr.RegressionFit)
left = assert_type(fit.remaining_faults(level=0.95), jr.Interval)
low, high = fit.confint()["shape"]
width: float = high - low + left.high + fit.remaining_faults()
print(fits.params["faults"].round(1)[0], fit.status.ok, jr.forecast(data).failures(9).quantile(0.5) > 2)
fit.remaning_faults()
"""


def test_a_users_type_checker_finds_a_misspelling_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--no-error-summary", str(tmp_path / "script.py")]
    [error] = subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout.splitlines()
    assert 'has no attribute "remaning_faults"' in error
