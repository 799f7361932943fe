"""Each kind of file, or option, that cannot be read is refused with its cause."""

import io
import re

import pandas as pd
import pytest

import jaxrel as jr

BUGS = "Key,Created,Resolved\nA-1,2024-01-02 10:00,\nA-2,2024-01-09 10:00,2024-02-01 10:00\n"
FILES = {
    "It is not text, xlsx or Parquet": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(30)), {}),
    "Unknown encoding": ("gap\n1\n", {"encoding": "klingon"}),
    "not valid ascii text": ("gap,é\n1,2\n".encode(), {"encoding": "ascii"}),
    "Only an xlsx workbook has sheets": ("gap\n1\n", {"sheet": "one"}),
    "old xls workbook": (b"\xd0\xcf\x11\xe0", {}),
    "It mixes lists": ('{"gap": [1, 2], "unit": "s"}', {}),
    "differ in length": ('{"time": [1, 2], "count": [1]}', {}),
    "only pull requests": ('[{"created_at": "2024-01-02T10:00:00Z", "pull_request": {"url": "x"}}]', {}),
    "spreadsheet in XML": ('<?xml version="1.0"?><Workbook><Worksheet/></Workbook>', {}),
    "no data below the header": ("gap\n", {}),
    "does not apply to these columns": ("gap\n1\n2\n", {"per": "week"}),
    "--clock or --lengths": ("gap\n1\n", {"clock": "a", "lengths": "b"}),
    "could be gaps, times or counts": ("a,b\n1,2\n3,1\n", {"column": "a"}),
    "Choose the column of gaps": ("a,b\n1,2\n3,1\n", {"layout": "gaps"}),
    "could both be the": ("gap,tbf\n1,2\n3,1\n", {}),
    "Give the end as a number": ("gap\n1\n2\n", {"end": pd.Timedelta(days=3)}),
    "the date is missing": ("Key,Created\nA-1,2024-01-02\nA-2,\n", {}),
    "time zone IST is unknown": ("Key,Created\nA-1,2024-01-02 10:00 IST\nA-2,2024-01-03 10:00 UTC\n", {}),
    "could have the year first or last": ("Key,Created\nA-1,24/03/04\nA-2,25/03/05\n", {}),
    "No bug lies between": (BUGS, {"start": "2024-03-01"}),
    "must be a date such as": (BUGS, {"end": "soon"}),
    "Check --start and --end": (BUGS, {"start": "1500-01-01", "per": "day"}),
    "not a whole date": (BUGS + "A-3,2024-01-10 10:00,later\n", {"closed": "Resolved"}),
    "here and again in row": ("time,event\n0,Start\n1,Failure\n2,End\n3,End\n", {}),
}  # fmt: skip


@pytest.mark.parametrize("said", FILES)
def test_a_file_is_refused_with_its_cause(said):
    content, options = FILES[said]
    with pytest.raises(jr.JaxrelError, match=re.escape(said)):
        jr.read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def test_what_is_no_file_or_too_large(tmp_path, monkeypatch):
    with pytest.raises(jr.DataError, match="Expected a path"):
        jr.read(3)
    pd.DataFrame({"gap": [1, 2]}).to_excel(book := tmp_path / "log.xlsx", index=False)
    with pytest.raises(jr.DataError, match="Unknown sheet"):
        jr.read(book, sheet="other")
    monkeypatch.setattr("jaxrel.reading._formats.MOST_BYTES", book.stat().st_size)
    with pytest.raises(jr.DataError, match="unpacks to more"):
        jr.read(book)
    monkeypatch.setattr("jaxrel.reading._formats.MOST_BYTES", 3)
    for source in (book, io.StringIO("gap\n1\n")):
        with pytest.raises(jr.DataError, match="limit"):
            jr.read(source)


def test_groups_that_cannot_be_made():
    with pytest.raises(jr.DataError, match="both as a number and as text"):
        jr.read_many(pd.DataFrame({"unit": [1, "1"], "gap": [2, 3]}), by="unit")
    with pytest.raises(jr.DataError, match="could be gaps"):
        jr.read_many(pd.DataFrame({"unit": ["a", "a"], "x": [2, 3]}), by="unit")
    with pytest.raises(jr.DataError, match="No row is left"):
        jr.read_many(
            pd.DataFrame({"unit": ["a", "b"], "gap": [2, 3]}), by="unit", where=["unit=a", "gap>2"]
        )
