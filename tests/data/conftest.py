import tomllib

import pandas as pd
import pytest

from drsim.data import read, reader
from drsim.data.guessing.proposal import read_guessing

CHECKED = ("reader", "shapes", "columns", "containers", "formats", "typed_files", "real_files")


@pytest.fixture
def file(tmp_path):
    """Write lines to a file, and return its path."""

    def write(*lines, name="data.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(autouse=True)
def guesses_are_whole(request, monkeypatch):
    """In these modules, whatever is read by a guess is read again by the TOML of that guess."""
    if request.module.__name__.rpartition("test_")[2] not in CHECKED:
        return

    def twice(source, quantity, name, options):
        found = read_guessing(source, quantity, name, options)
        main, series = next(iter(found.items()))
        again = read(source, tomllib.loads(series.layout.to_toml()))
        assert list(again) == list(found), main
        for kind, one in found.items():
            pd.testing.assert_frame_equal(again[kind].frame, one.frame)
        return found

    monkeypatch.setattr(reader, "read_guessing", twice)
