"""A training run's state on disk, and stopping for it cleanly."""

import hashlib
import io
import pickle
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from drsim.arrays import to_numpy
from drsim.customers.networks import all_weights
from drsim.data.text import read_bytes
from drsim.data.writing import write_atomically
from drsim.errors import InputError
from drsim.folders.ownership import TRAINING, edited, owned
from drsim.objectives.revenue import without_target
from drsim.scenario import Scenario
from drsim.scenario.forecast_errors import spelled_out

CHECKPOINT = "checkpoint.pt"
RUN_FILES = ("scenario.toml", "inputs", "run.json", CHECKPOINT, "agent.json", "agent.npz")
_ALWAYS_IN_DIGEST = {"capacity_kw", "average_price_cap"}


def clear_run(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a run, or with `overwrite` delete that run's files."""
    if not overwrite and (taken := [name for name in RUN_FILES if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Resume, overwrite, or use another.")
    ours = owned(folder)
    for name in (name for name in TRAINING[:-1] if name not in ours and (folder / name).exists()):
        if name not in ("agent.json", "agent.npz"):  # `Agent.save` leaves no other mark
            raise InputError(f"{folder} holds a {name} that drsim did not write. Use another.")
    for name in {"agent.json", "agent.npz", *ours}.difference(edited(folder)):
        if not name.startswith(
            ("inputs/", "scenario.toml")
        ):  # the scenario may have come from them
            (folder / name).unlink(missing_ok=True)


def save_checkpoint(folder: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save({"format": 1, **content}, buffer)
    write_atomically(folder / CHECKPOINT, buffer.getvalue())


def load_checkpoint(folder: Path) -> dict[str, Any]:
    """Read a checkpoint. Only tensors and plain values are accepted, so nothing is executed."""
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"{folder}: there is no {CHECKPOINT} to resume. Train from the start.")
    content = read_bytes(path)
    try:
        saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, ValueError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != 1:
        raise InputError(f"{path}: this is no checkpoint that this drsim can read. Train anew.")
    return saved


def fingerprint(scenario: Scenario) -> str:
    """Return a hash that is equal for scenarios with the same content, wherever their files are."""
    digest, inputs = hashlib.sha256(), scenario.inputs
    config = scenario.config
    # Stored checkpoints hold this digest, so a key that is not set must not change it.
    unset = {key for key, value in config.objective if value is None} - _ALWAYS_IN_DIGEST
    objective = config.objective.model_copy(
        update={"kind": scenario.objective_name.rpartition(":")[2]}
    )
    posed = config.model_copy(update={"objective": objective}).model_dump_json(
        include={"price", "objective"},
        exclude={"objective": unset | {"folder", "options", "peak_price"}},
    )
    digest.update(posed.encode())
    if config.objective.kind not in ("welfare", "tracking", "profit"):
        own = without_target(scenario.objective)
        own = getattr(own, "objective", own)
        settings = {k: v for k, v in vars(own).items() if isinstance(v, int | float | str)}
        digest.update(repr(settings).encode())
    if scenario.config.events:
        digest.update(scenario.config.events.model_dump_json().encode())
    arrays = [inputs.load_kwh, inputs.wholesale_price, inputs.temperature_c]
    arrays += [scenario.calendar.training_starts]
    arrays += [values for group in scenario.groups for values in group.parameters.values()]
    arrays += [to_numpy(one) for group in scenario.groups for one in all_weights(group.model)]
    arrays += [inputs[name].values for name in inputs.own]
    arrays += [inputs[name].expected.values for name in config.forecast_files]
    if config.resample or config.price_impact:
        digest.update(repr((bool(config.resample), config.price_impact or 0.0)).encode())
    if config.drawn_forecasts:
        digest.update(repr(spelled_out(config)).encode())
    for values in arrays:
        digest.update(np.ascontiguousarray(values, dtype=np.float32).tobytes())
    return digest.hexdigest()


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into a flag, so that the round can finish. A second acts at once."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def note(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield asked
    finally:
        signal.signal(signal.SIGINT, before)
