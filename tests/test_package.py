"""The public surface, the layers, and every example and code block."""

import enum
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.cli._main import main, parser

ROOT = Path(__file__).parents[1]
# Users get these from functions, so their constructors are private.
RESULTS = ["Backlog", "Demonstration", "Posterior", "UnseenFaults", "Backtest", "Comparison", "CovariateSelection", "Distribution", "Outlook", "TrackRecord", "EnsembleFit", "Fit", "JointFit", "LocalRateFit", "Model", "ModelCheck", "NextGap", "RegressionFit", "RegressionFits", "Report", "Trend"]  # fmt: skip


def surface():
    def signature(thing):
        if inspect.isclass(thing) and thing.__name__ in RESULTS:
            return ""
        if not (
            inspect.isfunction(inspect.unwrap(thing))
            or (inspect.isclass(thing) and not issubclass(thing, Exception | enum.Enum))
        ):
            return ""
        parameters = [
            p.replace(annotation=p.empty)
            for p in inspect.signature(thing).parameters.values()
            if p.name[0] != "_"
        ]
        return str(inspect.Signature(parameters))

    for name in sorted(jr.__all__):
        thing = getattr(jr, name)
        yield name + signature(thing)
        members = (
            thing.__all__
            if inspect.ismodule(thing)
            else dir(thing)
            if inspect.isclass(thing)
            else []
        )
        for member in sorted(set(members) - {*dir(tuple), *dir(str), *dir(Exception)}):
            if member[0] != "_":
                yield f"{name}.{member}{signature(getattr(thing, member))}"
    for command, own in parser()._subparsers._group_actions[0].choices.items():
        yield f"jaxrel {command} {' '.join(own._option_string_actions)}"


def test_the_public_surface_is_pinned():
    """Programs depend on each line. Add to the list freely, and never change or drop one."""
    assert list(surface()) == (ROOT / "tests/surface.txt").read_text().splitlines()
    assert set(re.findall(r"::: jaxrel\.(\w+)\n", (ROOT / "docs/api.md").read_text())) == set(
        jr.__all__
    )


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_examples_run(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name, "4"])  # few runs, for the simulation study
    names = runpy.run_path(str(script), run_name="__main__")
    said = capsys.readouterr().out
    if script.name == "paper_kernels.py":  # checked here, so that this long backtest runs once
        table = names["tested"].to_frame()
        assert table.u_distance.idxmin() == table.prequential.idxmax() == 2
        assert table.u_distance.tolist() == pytest.approx([0.206, 0.199, 0.123], abs=0.02)
    assert re.search(r"\d", said)
    assert not re.search(r"\bnan\b", said)


def test_the_version_is_the_same_everywhere():
    assert f"version: {jr.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.search(r"## (.*)", (ROOT / "CHANGELOG.md").read_text())[1] == jr.__version__


def as_github_exports(jira, path):
    rows = pd.read_csv(jira)
    labels = zip(rows["Issue Type"].str.lower(), rows.Component, strict=True)
    pd.DataFrame(
        {
            "number": rows.index + 1,
            "createdAt": rows.Created,
            "closedAt": rows.Resolved,
            "state": rows.Resolved.isna().map({True: "OPEN", False: "CLOSED"}),
            "labels": [[{"name": name} for name in own] for own in labels],
        }
    ).to_json(path, orient="records")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_code_blocks_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
        if language == "text":
            assert capsys.readouterr().out == code
            continue
        capsys.readouterr()
        if language == "python":
            exec(code, names)
            continue
        if language == "yaml":
            as_github_exports("examples/shop.csv", "bugs.json")
            [command] = re.findall(r"run: jaxrel (.*) >>", code)
            assert main([*shlex.split(command), "--model", "poisson"]) == 0
            assert "Gate passed" in capsys.readouterr().out
            continue
        assert language == "sh"
        for line in code.splitlines():
            if "pytest" in line:
                assert line in (ROOT / ".ci/run").read_text()
            else:  # whatever comes before is the installation, which CI has just done
                status = main(shlex.split(re.split(r"(?:^|bin/)jaxrel ", line)[-1]))
                assert status == 3 * ("Gate not passed" in page.read_text() and "--gate" in line)
