"""Every script in envs/ and agents/ runs, and so does the Python in the README and the docs."""

import os
import re
import runpy
import sys
from pathlib import Path

import pytest
from helpers import small

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if "```python" in page.read_text("utf-8")
]


def name(path):
    return path.name


@pytest.mark.parametrize("script", sorted(ROOT.glob("envs/*.py")), ids=name)
def test_environment_scripts(script, capsys):
    if script.name == "ochre_house.py" and not os.environ.get("OCHRE_PYTHON"):
        pytest.skip("OCHRE_PYTHON names no Python with OCHRE")
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and "nan" not in printed


@pytest.mark.parametrize("script", sorted(ROOT.glob("agents/*.py")), ids=name)
def test_training_recipes(script, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", [script.name, "500", str(small("backlog").save(tmp_path))])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"planner +1\.0", capsys.readouterr().out)


@pytest.mark.parametrize("page", sorted(PAGES), ids=name)
def test_python_in_the_docs(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    exec(compile(code, page.name, "exec"), {"__name__": "docs"})
    assert capsys.readouterr().out
