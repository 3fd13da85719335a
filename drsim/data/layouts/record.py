"""Collect the layouts that files are read by, so that a run can keep them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from drsim.data.layouts.schema import Layout

Used = dict[tuple[str, str], Layout]
"""By the name of a series, such as "prices", and its source."""

_used: ContextVar[tuple[Used, ...]] = ContextVar("layouts", default=())


@contextmanager
def noted_layouts() -> Iterator[Used]:
    found: Used = {}
    token = _used.set((*_used.get(), found))
    try:
        yield found
    finally:
        _used.reset(token)


def note_layout(name: str, source: str, layout: Layout) -> None:
    for found in _used.get():
        found[name, source] = layout


def as_files(used: Used) -> dict[str, str]:
    """The text of each layout, by its name in a run's folder."""
    files: dict[str, str] = {}
    for number, ((name, _), layout) in enumerate(used.items(), 1):
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40]
        taken = f"{stem}.layout.toml" in files
        files[f"{stem}{f'_{number}' * taken}.layout.toml"] = layout.to_toml()
    return files
