"""What a released version stored opens, and gives the answers that it gave then."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from released.write_samples import QUESTIONS

import jaxrel as jr

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text())
# These are forecast afresh when they are opened: one from its log, and one from its counts in windows.
AFRESH = {
    "backlog-one": (
        lambda: jr.forecast(jr.read(HERE.parents[1] / "examples/bugs.csv")).backlog(),
        1e-6,
    ),
    "predictor-drift": (lambda: jr.fit("drifting-rate", jr.datasets.load("ntds").head(26)), 0.1),
}


@pytest.mark.parametrize("file", sorted(p.name for p in HERE.iterdir() if p.stem in ANSWERS))
def test_it_opens_and_can_be_stored_again(file):
    path = HERE / file
    if path.suffix == ".json":
        thing = jr.load(path)
    elif b"_make_function" in path.read_bytes() and sys.version_info[:2] != (3, 11):
        pytest.skip("it holds a function's bytecode, which only its own Python can run")
    else:
        thing = pickle.loads(path.read_bytes())
    question, expected, tolerance = QUESTIONS[file.partition("-")[0]], ANSWERS[path.stem], 1e-6
    if path.stem in AFRESH:
        make, tolerance = AFRESH[path.stem]
        expected = eval(question, {"x": make(), "jr": jr})
    for x in (thing, pickle.loads(pickle.dumps(thing))):
        np.testing.assert_allclose(eval(question, {"x": x, "jr": jr}), expected, rtol=tolerance)
        assert str(x)
