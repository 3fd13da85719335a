"""A report in headless Chromium, at the width of a phone and in print."""

import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from drsim.errors import Notice
from drsim.money import in_currency
from drsim.report.figures import panels
from drsim.report.page import Page, Section, shown

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = '<img src="x.png"><script>document.title = "run"</script>' + "long" * 40
# A report allows no script, so a page around it does the measuring.
PHONE = """<iframe src="report.html" style="width: 375px; height: 700px"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, root = page.documentElement;
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    drawn: [...page.images].map(image => image.naturalWidth > 0),
    fetched: frames[0].performance.getEntriesByType("resource").length,
    answer_ends: page.querySelector(".answer").getBoundingClientRect().bottom,
    cell: page.querySelector("td").textContent.length,
  });
};</script>"""
SORTING = """<iframe src="report.html"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, rows = () => [...page.querySelectorAll("tbody tr")];
  const names = () => rows().filter(row => row.offsetHeight).map(row => row.cells[0].textContent);
  const sorted = () => (page.querySelectorAll("th button")[1].click(), names());
  const first = names();
  page.querySelector("label").click();
  document.querySelector("pre").textContent = JSON.stringify([first, sorted(), sorted()]);
};</script>"""


def chromium(folder, *arguments):
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
    ] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *flags, f"--user-data-dir={folder / 'profile'}", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_a_report_fits_a_phone_fetches_nothing_and_prints(tmp_path):
    figure, (axes,) = panels(1)
    axes.plot([1, 3, 2])
    table = pd.DataFrame([[NAME, *range(12)]])
    sections = [Section("Meters", NAME, table, figure)]
    page = Page("Whom to enrol", "Two will do.", [Notice("a", NAME)], sections, {"file": NAME})
    (report := tmp_path / "report.html").write_text(page.html(), "utf-8")
    (phone := tmp_path / "phone.html").write_text(PHONE)

    dumped = chromium(tmp_path, "--dump-dom", phone.as_uri())
    seen = json.loads(re.search("<pre>(.*?)</pre>", dumped)[1])
    assert seen.pop("answer_ends") < 200
    assert seen == {"overflow": 0, "drawn": [True], "fetched": 0, "cell": len(NAME)}

    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", report.as_uri())
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) == 1


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_a_long_table_opens_and_sorts_by_its_numbers(tmp_path):
    bills = [5.0, -20.0, 1300.0, float("nan"), *range(100, 126)]
    with in_currency("CHF"):
        table = shown(
            pd.DataFrame({"meter": [f"m{k}" for k in range(30)], "bill": bills}), ["bill"]
        )
    page = Page("Bills", "", [], [Section("Meters", table=table)], {})
    (tmp_path / "report.html").write_text(page.html(), "utf-8")
    (around := tmp_path / "around.html").write_text(SORTING)
    seen = json.loads(
        re.search("<pre>(.*?)</pre>", chromium(tmp_path, "--dump-dom", around.as_uri()))[1]
    )
    middle = [f"m{k}" for k in range(4, 30)]
    assert seen[0] == [f"m{k}" for k in range(12)]
    assert seen[1] == ["m1", "m0", *middle, "m2", "m3"]
    assert seen[2] == ["m2", *middle[::-1], "m0", "m1", "m3"]
