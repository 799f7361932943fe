"""From a Jira export to a release date. bugs.csv is simulated."""

from pathlib import Path

import jaxrel as jr

bugs = jr.read(Path(__file__).with_name("bugs.csv"), where={"Issue Type": "Bug"}, end="2026-05-24")
print(jr.assess(bugs, horizon=14, target=0.1, models=["goel-okumoto", "jelinski-moranda"]))
