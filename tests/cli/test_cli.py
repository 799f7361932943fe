import csv
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.cli import _output
from jaxrel.cli._main import main

JM = ["--model", "jelinski-moranda"]
GAPS = [3, 5, 4, 9, 8, 15, 13, 30, 28, 70]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{name},{gap}" for name in ("=1+1", "007", "NA") for gap in GAPS]
    (tmp_path / "long.csv").write_text("\n".join(["module,gap", *rows, "broken,-1", "broken,2"]))
    return lambda *words: (main(words), *capsys.readouterr())


def test_fit_prints_strict_json(run):
    status, out, err = run("fit", "musa-1", *JM, "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, err, result["status"], result["params"]["faults"], result["failures"]) == (
        0,
        "",
        "at-limit",
        "inf",
        17,
    )
    assert list(result) == [
        "model",
        "status",
        "message",
        "params",
        "loglik",
        "aic",
        "aicc",
        "bic",
        "failures",
        "end",
        "source",
        "level",
        "stderr",
        "confint",
    ]


def test_fit_reaches_estimators_standard_input_and_own_models(run, tmp_path, monkeypatch):
    assert "least squares" in run("fit", "ntds", *JM, "--weights", "optimal")[1]
    assert "faults (fixed)" in run("fit", "ntds", *JM, "--fixed", "faults=40")[1]
    (tmp_path / "mine.py").write_text(
        "import jaxrel as jr\n@jr.nhpp(a=jr.Positive('1/time'), returns='mean', multiplier='a')\ndef flat(t, a): return a * t\n"
    )
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"time\n1\n4\n")))
    assert json.loads(run("fit", "-", "--model", "mine.py:flat", "--json")[1])["params"][
        "a"
    ] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["fit", "nothing.csv", *JM], "nothing.csv: It cannot be read"),
        (["fit", "sys", *JM], "Did you mean"),
        (["fit", "ntds", "--model", "wiebull"], "'weibull'"),
        (["fit", "long.csv", *JM], "row 32"),
        (["report", "ntds", "--gate"], "--target"),
        (["report", "long.csv", "--html", "./long.csv"], "overwrite the input"),
        (["batch", "long.csv", "--by", "module", *JM, "--out", "long.csv"], "overwrite the input"),
        (["batch", "long.csv", "--by", "modul", *JM, "--out", "o.csv"], "'module'"),
        (["batch", "long.csv", "--by", "module", *JM, "--out", "o.txt"], ".parquet"),
    ],
)
def test_errors_are_one_message(run, words, said):
    status, out, err = run(*words)
    assert (status, out) == (1, "")
    assert said in err


def test_batch_writes_each_format(run, tmp_path):
    for suffix in ("csv", "json", "parquet"):
        assert run("batch", "long.csv", "--by", "module", *JM, "--out", f"o.{suffix}")[0] == 0
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["module"] for row in rows] == ["'=1+1", "007", "NA", "broken"]
    assert (rows[3]["status"], rows[0]["faults"]) == ("not-estimable", rows[2]["faults"])
    assert "row 32" in rows[3]["message"]
    assert (rows[0]["failures"].isdigit(), rows[3]["failures"]) == (True, "")
    assert list(pd.read_parquet("o.parquet").failures.isna()) == [False, False, False, True]
    assert (
        json.loads((tmp_path / "o.json").read_text())[0]["module"]
        == pd.read_parquet("o.parquet").module[0]
        == "=1+1"
    )


def test_batch_writes_outlooks(run):
    words = ["batch", "long.csv", "--by", "module", "--out", "o.csv", "--horizon", "50"]
    assert "3 forecast, 1 left blank" in run(*words, "--forecast", "--target", "0.01")[1]
    table, outlook = pd.read_csv("o.csv"), jr.forecast(jr.FailureTimes.from_gaps(GAPS))
    assert table.failures_in_horizon_high[0] == outlook.failures(50).quantile(0.975)
    assert table.target_probability[1] == pytest.approx(outlook.target_probability(0.01))
    assert table.intensity.isna().tolist() == [False, False, False, True]
    assert "row 32" in table.message[3]
    assert "--horizon goes with --forecast" in run(*words, *JM)[2]


def test_an_interrupt_leaves_the_old_file(run, tmp_path, monkeypatch):
    def interrupt(value):
        raise KeyboardInterrupt

    (tmp_path / "o.csv").write_text("old")
    monkeypatch.setattr(_output, "_cell", interrupt)
    assert run("batch", "long.csv", "--by", "module", *JM, "--out", "o.csv")[0] == 130
    assert (tmp_path / "o.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_the_gate_and_the_reports_keys(run):
    assert run("report", "sys1", *JM, "--target", "0.0002", "--gate")[0] == 3
    status, out, _ = run("report", "sys1", *JM, "--target", "0.001", "--gate", "--json")
    keys = "source failures end unit start_date level horizon mission target trend model faults_model answers track_record target_met target_probability backlog gate doubts covariates verdict warnings models file filters as_of intensity_limit backlog_track_record advice scenario since groups aligned"
    result = json.loads(out)
    assert (status, list(result)) == (0, keys.split())
    assert list(result["trend"]) == ["verdict", "laplace", "p_value", "peak", "burst"]
    assert list(result["answers"]["time_to_target"]) == ["estimate", "low", "high"]
    answers = "remaining_faults intensity failures_in_horizon time_to_target"
    assert list(result["answers"]) == answers.split()
    row = "model status loglik aic bic log_score u_distance predictions left_out impossible remaining_faults"
    assert list(result["models"][0]) == row.split()


def test_a_tracker_is_answered_in_dates(run, tmp_path):
    days = pd.Timestamp("2024-01-01 12:00") + pd.to_timedelta(pd.Series(GAPS).cumsum(), unit="D")
    pd.DataFrame({"Created": days}).to_csv("bugs.csv")
    assert "by 2024-07-14" in run("report", "bugs.csv", *JM, "--horizon", "10")[1]
    assert "by 2024-07-20" in run("report", "bugs.csv", *JM, "--horizon", "2024-07-20")[1]


def test_models_are_listed(run):
    assert "goel-okumoto(faults, rate), for times or counts" in run("models")[1]
    first = json.loads(run("models", "--json")[1])[0]
    assert list(first) == ["name", "params", "data", "aliases", "summary"]
    assert first["params"] == ["faults", "rate"]


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxrel", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "examples:" in done.stdout
    assert "jaxlib" not in done.stderr
