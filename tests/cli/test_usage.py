"""Each mistake on the command line gets its exit status, and one line that names the cause."""

from pathlib import Path

import pytest

from jaxrel.cli._main import main

FILES = {
    "broken.py": "1 / 0", "empty.py": "", "crashes.csv": "a,b\nx,y\nz,y\n",
    "blank.csv": "signature,host\nx,a\n,b\n", "bad.parquet": "PAR1 and no more", "zero.csv": "time\n0\n",
}  # fmt: skip
BATCH = "--by unit --model poisson --out fits.csv"


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("fit ntds --model poisson --end 3", "is a built-in data set"),
        ("fit ntds --model broken.py:mine", "cannot be run: ZeroDivisionError"),
        ("fit ntds --model empty.py:mine", "Unknown model 'mine'"),
        ("fit ntds --model poisson --weights index --objective likelihood", "--weights goes with"),
        ("fit ntds --model rank", "only predicts the next gap"),
        ("fit zero.csv --model poisson", "The fit is not-estimable"),
        ("demonstrate --target 1 --plot chart.png", "needs DATA"),
        ("demonstrate ntds --target 1 --plot chart.doc", "Cannot tell the format"),
        ("unseen crashes.csv", "Choose the column of signatures"),
        ("unseen blank.csv", "the signature is missing"),
        (f"batch folder {BATCH}", "no Parquet files"),
        (f"batch bad.parquet {BATCH}", "cannot be read"),
    ],
)
def test_bad_input(command, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    assert main(command.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert said in line and not Path("fits.csv").exists()


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("report ntds --where Bug", "expected NAME=VALUE"),
        ("fit ntds --model poisson --fixed rate", "expected NAME=VALUE"),
        ("report ntds --json --markdown", "not allowed with"),
    ],
)
def test_bad_usage(command, said, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert said in capsys.readouterr().err
