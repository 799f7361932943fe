import base64
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrel as jr

FEW = ["jelinski-moranda", "goel-okumoto", "poisson"]


@pytest.mark.parametrize("name", ["ntds", "sys1", "ss2", "sys4", "sys4-daily"])
def test_a_report_has_no_nan_and_nothing_absurd(name):
    data = jr.datasets.load(name)
    report = jr.assess(
        data, models=FEW, mission=data.end / 100, target=data.failures / data.end / 10
    )
    text = str(report)
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"\bnan\b|e\+\d\d", text)
    assert ("no growth" in text) == (name == "ss2") == ("remaining_faults" not in report.answers)
    for estimate, low, high in report.answers.values():
        assert 0 <= low <= estimate <= high or report.answers["failures_in_horizon"] == (
            estimate,
            low,
            high,
        )
    json.dumps(report.to_dict(), allow_nan=False)


def test_covariates_that_matter_are_named():
    hours, noise = np.random.default_rng(0).uniform(0, 2, (2, 25))
    counts = np.round(np.diff(-900 * np.exp(-np.cumsum(np.append(0, 0.02 * np.exp(hours))))))
    report = jr.assess(
        jr.FailureCounts(counts, covariates={"x": hours, "y": noise}), models=["poisson"]
    )
    assert "matter, by AIC: x (more faults found). Those that add nothing: y." in report.verdict[-1]


def test_each_plot_draws_its_numbers(ntds26):
    fit, tested = jr.fit(FEW[0], ntds26), jr.backtest(FEW[1:], ntds26)
    fits = jr.fit_many(FEW[0], ntds26.prefixes(20))
    cases = [
        (jr.plot.failures, [fit], 26), (jr.plot.intensity, [fit], fit.intensity(312.5)),
        (jr.plot.trend, [ntds26], jr.trend(ntds26).laplace), (jr.plot.medians, [tested], 1),
        (jr.plot.profile, [fit, "rate"], -(2.807034**2) / 2), (jr.plot.u_plot, [tested], 1), (jr.plot.y_plot, [tested], 1),
        (jr.plot.prequential_ratio, [tested], tested.log_ratio("poisson", FEW[1])[-1]),
        (jr.plot.estimates, [fits], 31.2159), (jr.plot.diagnostics, [jr.fit("rank", ntds26)], jr.fit("rank", ntds26).diagnostics().external[26]),
    ]  # fmt: skip
    for plot, arguments, last in cases:
        ax = Figure().subplots()
        assert plot(*arguments, ax=ax) is ax
        assert np.asarray(ax.lines[0].get_ydata())[-1] == pytest.approx(last, rel=1e-5)


def test_the_page_in_a_browser(tmp_path, sys1):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    sys1.source = "<script>alert(1)</script> $x_$"
    jr.assess(sys1, models=FEW).to_html(page := tmp_path / "report.html")
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    flags = [f"--{flag}" for flag in quiet.split()] + ["--no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}/profile",
        f"--log-net-log={tmp_path}/net.json",
    ]
    shown = subprocess.run(
        [browser, *flags, "--enable-logging=stderr", "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert re.search(r'id="verdict".*?Reliability is growing', shown.stdout, re.S)
    images = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)"', shown.stdout)
    assert [b"<path" in base64.b64decode(image) for image in images] == [True] * 4
    assert "<script" not in shown.stdout
    assert "Content Security Policy" not in shown.stderr  # which it reports on blocking a request
    assert not re.search(r'"initiator":\s*"(null|file)', (tmp_path / "net.json").read_text())
