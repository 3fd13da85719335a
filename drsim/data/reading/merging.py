"""Several files as one series."""

import math
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.reading.grid import check_span
from drsim.data.reading.table_series import Piece
from drsim.data.series import OWN_STEPS, TimeSeries, series_of, with_steps
from drsim.data.zones import zone_of_offsets
from drsim.errors import InputError, spell


def merge(pieces: list[Piece], name: str, meter_per_file: bool, notes: Notes) -> TimeSeries:
    """Several files as one series, with each meter at the longest of its steps."""
    parts = [piece.series for piece in pieces]
    if meter_per_file and parts[0].quantity == "load":
        parts = [_named_by_file(part) for part in parts]
    if len(parts) == 1:
        return parts[0]
    if len({part.naive for part in parts}) > 1:
        raise InputError(
            f"{name}: only some of the files say their time zone. Give that of the others with "
            f"{spell('--timezone')}."
        )
    steps: dict[str, int] = {}
    for part in parts:
        steps |= {meter: max(steps.get(meter, 0), part.step_of(meter)) for meter in part.frame}
    step = math.gcd(*steps.values())
    if (longest := max(steps.values())) > (shortest := min(p.step_minutes for p in parts)):
        notes.guess(f"Steps of {shortest} and {longest} minutes occur. {OWN_STEPS}")
    edges = np.array([[int(part.start.timestamp()), int(part.end.timestamp())] for part in parts])
    spans = np.concatenate(
        [np.r_[np.arange(start, end, 86_400), start + 1, start + 2] for start, end in edges]
    )
    owners = np.concatenate(
        [np.full(len(np.arange(start, end, 86_400)) + 2, k) for k, (start, end) in enumerate(edges)]
    )
    check_span(spans, lambda at: f"{parts[owners[at]].source}: its period")
    anchor = int(max(parts, key=lambda part: part.step_minutes).start.timestamp())
    slots = np.c_[(edges[:, 0] - anchor) // (60 * step), -((anchor - edges[:, 1]) // (60 * step))]
    first, slots = anchor + 60 * step * int(slots.min()), slots - slots.min()
    meters = {meter: row for row, meter in enumerate(steps)}
    limits.check_grid(name, int(slots.max()), len(meters))

    grid = np.full((len(meters), slots.max()), np.nan)
    for piece, part, (begin, end) in zip(pieces, parts, slots.tolist(), strict=True):
        start = pd.Timestamp(first + 60 * step * begin, unit="s", tz="UTC")
        index = pd.date_range(start, periods=end - begin, freq=f"{step}min")
        rows = [meters[meter] for meter in part.frame]
        new = _evened(part, steps, anchor, index, step).to_numpy().T
        old = grid[rows, begin:end]
        both = ~np.isnan(old) & ~np.isnan(new)
        if (differs := both & ~np.isclose(old, new, rtol=1e-9, atol=0)).any():
            column, slot = np.argwhere(differs)[0]
            raise InputError(
                f"{piece.place(part.frame.columns[column], int(index[slot].timestamp()))}: "
                "another file has a different reading for this time. Remove the wrong one, or "
                f"pass {spell('--meter-per-file')} if each file is a meter of its own."
            )
        notes.repeats += int(both.sum())
        grid[rows, begin:end] = np.where(np.isnan(new), old, new)
    zone = _common_zone(parts)
    merged = series_of(grid, list(meters), first, step, zone, parts[0].quantity, name)
    if merged is None:
        raise InputError(
            f"{name}: no interval of {step} minutes is complete. Read the files apart."
        )
    merged = replace(merged, naive=parts[0].naive, typical=all(part.typical for part in parts))
    return with_steps(merged, steps)


def _evened(
    part: TimeSeries, steps: dict[str, int], anchor: int, index: pd.DatetimeIndex, step: int
) -> pd.DataFrame:
    """A part on the grid, with each meter evened out over the step that it has in other files."""
    frame = part.on_grid(index, step).frame
    for meter in part.frame:
        if steps[meter] > max(step, part.step_of(meter)):
            spans = frame[meter].groupby((index.as_unit("s").asi8 - anchor) // (60 * steps[meter]))
            whole = spans.transform("count") * step == steps[meter]
            frame[meter] = spans.transform("mean").where(whole)
    return frame


def _named_by_file(part: TimeSeries) -> TimeSeries:
    file, _, sheet = part.source.partition(", sheet ")
    stem = sheet or Path(file.removesuffix(".gz")).stem
    names = [stem] if part.frame.shape[1] == 1 else [f"{stem} {meter}" for meter in part.frame]
    flagged = None if part.flagged is None else part.flagged.set_axis(names, axis=1)
    renamed = dict(zip(part.frame, names, strict=True))
    longer = {renamed[meter]: step for meter, step in part.longer_steps.items()}
    frame = part.frame.set_axis(names, axis=1)
    return replace(part, frame=frame, flagged=flagged, longer_steps=longer)


def _common_zone(parts: list[TimeSeries]) -> tzinfo:
    """A winter file and a summer one may each have one offset, and together show a zone."""
    if len({str(part.start.tz) for part in parts}) == 1:
        return parts[0].start.tz
    stamps = [stamp for part in parts for stamp in (part.start, part.frame.index[-1])]
    instants, offsets = np.array(
        [[s.timestamp(), s.utcoffset().total_seconds()] for s in stamps], np.int64
    ).T
    return zone_of_offsets(instants, offsets) or parts[0].start.tz
