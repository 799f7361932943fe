"""Long tables that are grouped by several columns."""

import io

import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.cli._main import main
from jaxrel.reading import _streaming

TABLE = "site,unit,gap\nn,a,4\ns,a,1\nn,07,2\nn,a,6\n"
LABELS = [("n", "a"), ("s", "a"), ("n", "07")]


def read(by, content=TABLE):
    return jr.read_many(io.StringIO(content), by)


def test_labels_are_tuples_from_the_file_to_the_frame():
    batch = read(["site", "unit"])
    assert len(batch) == 3 and batch.labels.tolist() == LABELS
    assert batch[0].times.tolist() == [4, 10] and batch[1:].labels.tolist() == LABELS[1:]
    fits = jr.fit_many("poisson", batch)
    assert fits.to_frame()["rate"].to_dict() == pytest.approx(
        dict(zip(LABELS, [0.2, 1, 0.5], strict=True))
    )
    assert "('n', '07')" in str(fits)


def test_a_list_of_one_key_is_that_key():
    assert read(["site"]).labels.tolist() == ["n", "s"]


def test_a_bug_with_several_values_is_in_each_combination():
    content = 'Created,Labels,Team\n2024-01-01,"ui, db",x\n2024-01-05,ui,x\n2024-01-09,,y\n'
    batch = read(["Labels", "Team"], content)
    found = dict(zip(batch.labels, batch.failures, strict=True))
    assert found == {("ui", "x"): 2, ("db", "x"): 1, ("", "y"): 1}


@pytest.mark.parametrize(
    ("by", "content", "message"),
    [
        (["site", "rack"], TABLE, "rack"),
        (["site", "Site"], TABLE, "site is given more than once"),
        ([], TABLE, "by is empty"),
        ({"site", "unit"}, TABLE, "as a list"),
        (["site", "unit", "gap"], TABLE, "No column is left"),
        ("gap", "gap\n1\n2\n", "No column is left"),
        ("unit", "unit,unit\n1,2\n2,3\n", "No column is left"),
    ],
)
def test_keys_that_cannot_group_are_refused(by, content, message):
    with pytest.raises(jr.DataError, match=message):
        read(by, content)


@pytest.mark.parametrize("content", ["labels,count\nBug,1\n,4\n", "labels,x,count\nBug,,1\n,,4\n"])
def test_an_empty_first_cell_beside_numbers_is_csv(content):
    batch = jr.read_many(io.StringIO(content), "labels")
    assert batch.labels.tolist() == ["Bug", ""] and batch.failures.tolist() == [1, 4]


@pytest.mark.parametrize("streamed", [False, True])
def test_the_command_writes_a_column_for_each_key(tmp_path, monkeypatch, streamed):
    monkeypatch.setattr(_streaming, "ROWS", 8)
    rows = [(site, model, 2.0) for site in "ns" for model in "abc" for _ in range(5)]
    frame = pd.DataFrame(rows, columns=["site", "model", "gap"])
    source, out = tmp_path / ("in.parquet" if streamed else "in.csv"), tmp_path / "out.parquet"
    (frame.to_parquet if streamed else frame.to_csv)(source, index=False)
    keys = ["--by", "site", "--by", "model"]
    assert main(["batch", str(source), *keys, "--model", "poisson", "--out", str(out)]) == 0
    fits = pd.read_parquet(out)
    assert (fits.site + fits.model_label).tolist() == ["na", "nb", "nc", "sa", "sb", "sc"]
    assert fits.rate.tolist() == pytest.approx([0.5] * 6) and set(fits.failures) == {5}
