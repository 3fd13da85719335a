"""One quantity of one table, on a grid and in drsim's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsim.data.layouts.schema import Layout, Quantity
from drsim.data.options import Notes
from drsim.data.reading import channels, grid_filling
from drsim.data.reading.channels import Strand
from drsim.data.reading.clock_changes import instants_of
from drsim.data.reading.dated import Dated
from drsim.data.reading.grid_filling import Placed, Rows
from drsim.data.reading.intervals import interval_starts
from drsim.data.reading.labels import Labels, combined, in_use, labels_of
from drsim.data.reading.meter_kinds import registers_apart
from drsim.data.reading.resampling import Kind
from drsim.data.reading.time_parsing import INVALID
from drsim.data.series import OWN_STEPS, TimeSeries, series_of, with_steps
from drsim.data.typical_year import in_one_year
from drsim.errors import spell


@dataclass(frozen=True, eq=False)
class Piece:
    """One table's part of a series. `place` gives the file and line of a meter's reading."""

    series: TimeSeries
    place: Callable[[str, int], str]


def read_piece(
    dated: Dated,
    wall: np.ndarray,
    layout: Layout,
    quantity: Quantity,
    notes: Notes,
    gathered: Callable[[list[Strand]], Rows | None] | None = None,
) -> Piece | None:
    """Read one `quantity` of a table onto a grid, or return None if it has no such reading.

    `gathered` may have the numbers already, so that they are not parsed twice.
    """
    table, time, is_load = dated.table, dated.time, quantity == "load"
    strands, key = channels.strands_of(table, layout, quantity), channels.key_of(table, layout)
    if is_load:
        channels.check_other_rows(table, layout, strands, notes)
    elif len(strands) == 1 and strands[0].rows is not None and not layout.load:
        notes.count("rows that hold something else", (~strands[0].rows).sum())
    texts = channels.names_of_numbers(layout, quantity)
    found = (gathered and gathered(strands)) or channels.gather(
        dated, strands, key, layout.table, notes, texts
    )
    if not found.values.size:
        return None
    if key and not layout.load:  # beside loads, all meters share one price and one temperature
        channels.check_one_zone(found, key, quantity)
    channels.convert(found, strands, layout, quantity, notes)
    registers = np.zeros(len(strands), dtype=bool)
    if is_load:
        found, strands, registers = registers_apart(found, wall, strands, key, notes)
    power = np.array([one.unit.power for one in strands]) & ~registers

    used = wall if found.rows is None else in_use(wall, found.stamp_codes)[0]
    spacing = grid_filling.find_spacing(used, quantity, bool(registers.any()), table.source)
    # A register is read at an instant, so its times neither begin nor end anything.
    ending = False if registers.all() else time.ending
    clock = interval_starts(
        dated, wall, spacing.step, ending if spacing.even else ending and False, notes
    )
    if (clock.early == INVALID).any():  # some exports fill the skipped hour with zeros
        real = (clock.early[found.stamp_codes] != INVALID) | np.nan_to_num(found.values).any(axis=0)
        notes.count("rows of zeros in the hour that the clock skipped", (~real).sum())
        if not (found := found.only(real)).values.size:
            return None
    times, codes = instants_of(
        dated,
        clock,
        found.rows,
        found.owners(_streams(dated, layout, key)) if (clock.early != clock.late).any() else None,
        lambda at: found.values[:, at].tobytes(),
        starts=ending is False,
    )
    if time.typical_year:
        notes.guess(
            "It is a typical year, so its months were put in one year "
            f"({spell('--no-typical-year')}).",
            "time.typical_year",
        )
        times = in_one_year(times, int(codes[0]), clock.written_in or clock.zone)
    kinds: list[Kind] = [
        "register" if register else "energy" if is_load and not is_power else "level"
        for register, is_power in zip(registers, power, strict=True)
    ]
    placed = grid_filling.place(found, times, codes, kinds, quantity, spacing, ending, clock, notes)
    if power.any():
        placed.values[power] *= placed.step / 3600
    if is_load:
        values, steps = _meters(placed, strands, key)
    else:
        signs = np.array([-1 if one.channel.flow == "export" else 1 for one in strands])
        values = _sum(placed.values * signs[:, None, None])
        steps = {str(quantity): int(placed.steps.max()) // 60}
    if is_load or not (found.keys is not None or table.streams is not None or _labels(layout)):
        notes.repeats += placed.repeats

    def place(meter: str, instant: int) -> str:
        rows = np.abs(times - instant)[codes]
        if key and found.keys is not None and meter in key.names:
            rows = np.where(found.keys == key.names.index(meter), rows, rows.max() + 1)
        return table.place(found.row(int(rows.argmin())))

    minutes = placed.step // 60
    series = series_of(
        values, list(steps), placed.first, minutes, clock.zone, quantity, table.source
    )
    if series is None:
        return None
    if (longest := max(steps.values())) > minutes:
        notes.guess(f"Steps of {minutes} and {longest} minutes occur. {OWN_STEPS}")
    flagged = _doubtful(series, placed)
    series = replace(series, naive=clock.naive, typical=time.typical_year, flagged=flagged)
    return Piece(with_steps(series, steps), place)


def _labels(layout: Layout) -> list[str]:
    """The columns that tell the channels of a load apart."""
    names = [name for one in layout.load for where in one.where for name in where]
    names += [one.unit_column for one in layout.load if one.unit_column]
    return [name for name in dict.fromkeys(names) if name not in layout.meter]


def _streams(dated: Dated, layout: Layout, key: Labels | None) -> np.ndarray | None:
    """For each row the number of its channel, where several channels share their times."""
    table = dated.table
    if not (names := _labels(layout)):
        return table.streams
    slots = dated.stamps.codes.astype(np.int64) * len(table) + (key.codes if key else 0)
    if len(table) <= 1.2 * len(pd.unique(slots)):
        return table.streams
    codes = combined([labels_of(table, table.find(name, "where")) for name in names])[0]
    return codes if table.streams is None else codes + table.streams * (codes.max() + 1)


def _doubtful(series: TimeSeries, placed: Placed) -> pd.DataFrame | None:
    if placed.doubtful is None or not placed.doubtful.any():
        return None
    frame, skipped = series.frame, (int(series.start.timestamp()) - placed.first) // placed.step
    marks = placed.doubtful[skipped : skipped + len(frame), None] & frame.notna().to_numpy()
    return pd.DataFrame(marks, frame.index, frame.columns) if marks.any() else None


def _meters(
    placed: Placed, strands: list[Strand], key: Labels | None
) -> tuple[np.ndarray, dict[str, int]]:
    """A row for each meter, its import less its export, and by its name its step in minutes."""
    values, steps = placed.values, placed.steps // 60
    owners = [name or "unnamed" for name in key.names] if key else [""]
    if lacking := len(owners) - values.shape[1]:  # the last meters have no reading
        values = np.pad(values, ((0, 0), (0, lacking), (0, 0)), constant_values=np.nan)
        steps = np.pad(steps, ((0, 0), (0, lacking)), constant_values=placed.step // 60)
    sites: dict[str, list[int]] = {}
    for k, strand in enumerate(strands):
        sites.setdefault(strand.site, []).append(k)
        if strand.channel.factor < 0:
            values[k] *= -1
    exported = np.array([one.channel.flow == "export" for one in strands])
    plain = len(sites) == len(strands) and not exported.any()
    plain = plain and not (key and any(one.rows is not None for one in strands))
    minutes, rows = {}, []
    for site, own in sites.items():
        masks, codes = [strands[k].rows for k in own], np.arange(len(owners))
        if key and not any(mask is None for mask in masks):
            codes = np.unique(key.codes[np.any(np.array(masks), axis=0)])
        for code, step in zip(codes.tolist(), steps[own].max(axis=0)[codes].tolist(), strict=True):
            name = (
                site if not key else owners[code] if len(sites) == 1 else f"{owners[code]} {site}"
            )
            while name in minutes:  # only a name like "unnamed" can be there twice
                name += "'"
            minutes[name] = step
        if not plain:
            parts = values[own][:, codes]
            rows.append(_net(parts[~exported[own]], parts[exported[own]]))
    return values.reshape(len(minutes), -1) if plain else np.concatenate(rows), minutes


def _net(plus: np.ndarray, minus: np.ndarray) -> np.ndarray:
    """An export counts by its size, whichever sign it is written with. A missing one is zero."""
    imported, exported = _sum(plus), _sum(np.abs(minus))
    # Where a meter has a row for one flow or the other and never both, a missing import is zero.
    either = ~(~np.isnan(imported) & ~np.isnan(exported)).any(axis=-1, keepdims=True)
    return np.where(either & np.isnan(imported), -exported, imported - np.nan_to_num(exported))


def _sum(parts: np.ndarray) -> np.ndarray:
    """Registers that take turns are empty out of turn. Where all report, a gap in one is a gap."""
    missing = np.isnan(parts)
    total = np.where(missing.all(axis=0), np.nan, np.nansum(parts, axis=0))
    share = missing.mean(axis=-1, keepdims=True)
    steady, absent = share < 0.05, share == 1
    return np.where((missing & steady).any(axis=0) & (steady | absent).all(axis=0), np.nan, total)
