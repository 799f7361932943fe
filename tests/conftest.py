import os
import shutil
import tempfile

import hypothesis
import pytest

import jaxrel as jr

hypothesis.settings.register_profile(
    "quick", max_examples=8, derandomize=True, deadline=None, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--whole", action="store_true", help="run every cell of the matrix, and the long studies"
    )


def pytest_runtest_setup(item):
    if item.get_closest_marker("whole") and not item.config.getoption("--whole"):
        pytest.skip("it is a long study, which --whole runs")


def pytest_configure(config):
    """One new cache for the run, which its workers and subprocesses share."""
    os.environ["MPLBACKEND"] = "agg"
    if "JAXREL_CACHE" not in os.environ:
        os.environ["JAXREL_CACHE"] = folder = tempfile.mkdtemp(prefix="jaxrel-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def routes_ignore_the_past(monkeypatch):
    """Or a fit's last digits would depend on the order of the tests, and on how busy the machine is."""
    monkeypatch.setattr("jaxrel.estimation._routes._COMPILING", float("inf"))
    monkeypatch.setattr("jaxrel.estimation._routes._IN_A_LOOP", float("inf"))
    monkeypatch.setattr("jaxrel.estimation._routes.is_at_hand", lambda *_: False)


@pytest.fixture
def ntds26():
    return jr.datasets.load("ntds").head(26)


@pytest.fixture
def sys1():
    return jr.datasets.load("sys1")
