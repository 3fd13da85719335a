import os
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import HealthCheck, settings

from drsim import InputError
from drsim.cli import main

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
torch.set_num_threads(1)

HAS_SOLVERS = all(map(find_spec, ("cvxpylayers", "moreau")))
collect_ignore = [] if HAS_SOLVERS else ["customers/test_convex.py"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Windows lacks the solvers of convex customers, and a test that needs one skips there."""
    try:
        return (yield)
    except (InputError, ImportError) as error:
        if not HAS_SOLVERS and "need cvxpylayers" in str(error):
            pytest.skip("no solver for convex customers")
        raise


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("DRSIM_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real data: set DRSIM_DATA to the folder described in docs/data.md")
    return folder.resolve()


@pytest.fixture
def drsim(capsys, monkeypatch, tmp_path):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=printed.out, err=printed.err)

    return run
