"""The page in a real browser, wide and narrow, and users' text in it and in Markdown."""

import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import markdown_it
import pandas as pd
import pytest

import jaxrel as jr

HOSTILE = [
    "<script>alert(1)</script>", "a|b", "[x](http://example.com)", "@octocat #12 :tada:",
    "**b** _i_ `c` ~~s~~", "$x_$ \\", "www.example.com", "line\nbreak", "設定 &amp;",
]  # fmt: skip
# The page allows no script of its own, so a frame around it takes the measurements.
MEASURE = """<body><script>
const pages = %s, found = {};
for (const [name, width] of pages) {
  const frame = Object.assign(document.createElement("iframe"), {src: name + ".html", width, height: 800});
  frame.onload = () => {
    const page = frame.contentDocument, all = (what) => [...page.querySelectorAll(what)];
    const verdict = page.querySelector("#verdict");
    found[name + width] = {
      colour: frame.contentWindow.getComputedStyle(verdict).borderLeftColor,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      broken: all(".whole").filter((each) => each.getClientRects().length > 1).length,
      pictures: all("body > .figures img").map((each) => [each.alt, each.width / each.naturalWidth]),
      folded: all("details").map((each) => each.open), scripts: all("script").length,
      text: page.body.innerText,
    };
    document.querySelector("pre").textContent = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script><pre></pre>"""


@pytest.fixture(scope="module")
def hostile():
    frame = pd.read_csv("examples/shop.csv").query("`Issue Type` == 'Bug'")
    frame["Component"] = [HOSTILE[k % len(HOSTILE)] for k in range(len(frame))]
    frame["Issue key"] = "@" + frame["Issue key"] + "<b>|"
    return jr.assess(jr.read(frame), by="Component", align=True, max_open=1, models=["poisson"])


def measured(folder, pages):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    (folder / "frame.html").write_text(MEASURE % json.dumps(pages))
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    flags = [f"--{flag}" for flag in quiet.split()]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files",
        f"--user-data-dir={folder}/profile", f"--log-net-log={folder}/net.json",
        "--enable-logging=stderr", "--dump-dom", (folder / "frame.html").as_uri(),
    ]  # fmt: skip
    shown = subprocess.run([browser, *flags], capture_output=True, encoding="utf-8", timeout=120)
    assert "Content Security Policy" not in shown.stderr  # which it reports on blocking a request
    assert not re.search(r'"initiator":\s*"(null|file)', (folder / "net.json").read_text())
    return json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", shown.stdout, re.S)[1]))


def test_pages_in_a_browser(tmp_path, hostile, sys1):
    bugs = jr.read("examples/shop.csv", where="Issue Type=Bug", end="2026-05-24")
    asked = {"release_date": "2026-06-30", "models": ["poisson"]}
    reports = {
        "passing": jr.assess(bugs, max_open=60, **asked),
        "failing": jr.assess(bugs, max_open=5, target=0.1, since="2026-05-17", pace=2, **asked),
        "grouped": hostile,
        "plain": jr.assess(sys1, models=["poisson"]),
    }
    for name, report in reports.items():
        report.to_html(tmp_path / f"{name}.html")
    found = measured(tmp_path, [[name, width] for name in reports for width in (360, 1000)])
    assert len(found) == 8
    for page in found.values():
        assert (page["overflow"], page["broken"], page["scripts"]) == (0, 0, 0)
        assert page["folded"] == [False, False] and "Models by forecast" not in page["text"]
        assert len(page["pictures"]) >= 3 and all(
            0.7 < scale < 1.2 for _, scale in page["pictures"]
        )
    (red, green, _), (more_red, less_green, _) = (
        map(int, re.findall(r"\d+", found[name]["colour"])) for name in ("passing360", "failing360")
    )
    assert green > 2 * red and more_red > 2 * less_green
    opening = (
        "Release report: shop.csv 436 bugs where Issue Type=Bug, as of 2026-05-24 Gate not passed"
    )
    assert " ".join(found["failing1000"]["text"].split()).startswith(opening)
    assert found["failing360"]["pictures"][0][0] == "Open bugs, and the forecast"
    assert all(" ".join(label.split()) in found["grouped360"]["text"] for label in HOSTILE)


def test_users_text_stays_text_in_markdown(hostile):
    text = hostile.to_markdown()
    rendered = markdown_it.MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text)
    tree = ElementTree.fromstring(f"<div>{rendered}</div>")
    own = {
        "div",
        "h2",
        "h3",
        "p",
        "strong",
        "ul",
        "li",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    assert {each.tag for each in tree.iter()} == own and len(list(tree.iter("strong"))) == 1
    cells = {(cell.text or "").replace("\u2060", "") for cell in tree.iter("td")}
    assert {" ".join(label.split()) for label in HOSTILE} <= cells
    assert not re.search(r"@\w|#\d|://|www\.|:tada:", text)
