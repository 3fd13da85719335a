"""From columns and keys to named meters: import less export, and running totals."""

import numpy as np

from drsim.data import words as vocabulary
from drsim.data.layout import MARKED, Layout, own_name
from drsim.data.options import Notes, ReadOptions
from drsim.data.selection import Rows
from drsim.data.words import words
from drsim.data.writing import from_text
from drsim.errors import InputError


def name_meters(
    placed: np.ndarray, headers: list[str], found: Rows, layout: Layout, source: str, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """From (columns, keys, intervals) to named rows, each import less its export."""
    if layout.channel:
        placed = np.pad(placed, ((0, 0), (0, placed.shape[1] % 2), (0, 0)), constant_values=np.nan)
        placed = _net(placed[:, ::2], placed[:, 1::2], notes)
    exports = [
        c
        for c, header in enumerate(headers)
        if words(header) & vocabulary.EXPORT and not MARKED.fullmatch(header)
    ]
    kept = list(range(len(headers)))
    for c in exports:
        partners = [
            k for k in kept if k not in exports and own_name(headers[k]) == own_name(headers[c])
        ]
        if partners:
            placed[partners[0]] = _net(placed[partners[0]], placed[c], notes)
            kept.remove(c)
        else:
            placed[c] = _net(np.full_like(placed[c], np.nan), placed[c], notes)
    names = [
        marked[1] if (marked := MARKED.fullmatch(headers[c])) else from_text(headers[c])
        for c in kept
    ]
    if found.meters:
        meters = [meter or "unnamed" for meter in found.meters[: placed.shape[1]]]
        names = (
            meters if len(kept) == 1 else [f"{meter} {name}" for name in names for meter in meters]
        )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two columns are headed '{twice}'. Rename or remove one.")
    return names, (placed if len(kept) == len(headers) else placed[kept]).reshape(len(names), -1)


def _net(imported: np.ndarray, exported: np.ndarray, notes: Notes) -> np.ndarray:
    """An export counts by its size, whichever sign it is written with. A missing one is zero."""
    if np.isnan(exported).all():
        return imported
    notes.guess("The load is import less export.")
    net = imported - np.nan_to_num(np.abs(exported))
    return np.where(np.isnan(imported).all(axis=-1, keepdims=True), -np.abs(exported), net)


def is_cumulative(
    placed: np.ndarray, headers: list[str], options: ReadOptions, source: str, notes: Notes
) -> bool:
    if options.cumulative is not None:
        return options.cumulative
    known = placed[0][~np.isnan(placed[0])]
    rises = np.diff(known[:5000])
    if len(rises) < 3 or (rises < 0).any() or (rises > 0).mean() < 0.5:
        return False
    if all(words(header) & vocabulary.CUMULATIVE for header in headers):
        notes.guess(
            "The readings are a running total, so their differences were taken (--no-cumulative)."
        )
        return True
    if len(rises) >= 23:
        notes.warn(
            "maybe_cumulative",
            f"{source}: its readings never fall. If they are a running total, pass --cumulative.",
        )
    return False
