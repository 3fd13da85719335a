import pytest


@pytest.fixture
def file(tmp_path):
    """Write lines to a file, and return its path."""

    def write(*lines, name="data.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write
