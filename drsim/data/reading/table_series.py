"""One quantity of one table, on a grid and in drsim's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsim.data.guessing.channels import Site
from drsim.data.guessing.columns import Column
from drsim.data.guessing.conversion import convert
from drsim.data.guessing.findings import Layout
from drsim.data.guessing.meter_keys import screen_keys
from drsim.data.guessing.meter_screening import one_family
from drsim.data.guessing.single_column import rows_of_zone
from drsim.data.guessing.time_columns import Dated
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading import grid_filling
from drsim.data.reading.clock_changes import instants_of
from drsim.data.reading.grid_filling import Placed, Rows
from drsim.data.reading.intervals import check_spans_follow, interval_starts, labels_end
from drsim.data.reading.labels import Labels
from drsim.data.reading.local_times import in_use
from drsim.data.reading.numbers import read_numbers
from drsim.data.reading.registers import find_registers
from drsim.data.reading.time_parsing import INVALID
from drsim.data.series import OWN_STEPS, Quantity, TimeSeries, series_of, with_steps
from drsim.data.typical_year import changes_year, in_one_year
from drsim.data.words.header_meaning import MARKED
from drsim.data.writing import from_text
from drsim.errors import InputError, spell

_REGISTER_ROWS = 2_000_000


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
    options: ReadOptions,
    notes: Notes,
) -> Piece | None:
    """Read one `quantity` of a table onto a grid, or return None if it has no such reading."""
    table = dated.table
    if quantity in layout.faults:
        raise layout.faults[quantity]
    if quantity == "load":
        columns = list(dict.fromkeys(c for site in layout.sites for c in (*site.plus, *site.minus)))
        notes.extend(layout.load_notes)
    else:
        columns = [layout.single[quantity]]
    found = _rows(dated, columns, layout, quantity, options, notes)
    if not found.values.size:
        return None
    power = convert(found.values, columns, table, quantity, options, notes)
    registers = np.zeros(len(columns), dtype=bool)
    if quantity == "load":
        ordered = _in_order(found, wall)
        registers = find_registers(ordered, columns, power, options, table.source, notes)

    used = wall if found.rows is None else in_use(wall, found.stamp_codes)[0]
    spacing = grid_filling.find_spacing(used, quantity, bool(registers.any()), table.source)
    # A register is read at an instant, so its times neither begin nor end anything.
    ending = False if registers.all() else labels_end(dated, used, spacing.step, options, notes)
    if not spacing.even and quantity == "load" and not (power | registers).all():
        check_spans_follow(dated)
    shifted = ending if spacing.even else ending and False
    clock = interval_starts(dated, wall, spacing.step, shifted, options, notes)
    if (clock.early == INVALID).any():  # some exports fill the skipped hour with zeros
        found = found.only(
            (clock.early[found.stamp_codes] != INVALID) | np.nan_to_num(found.values).any(axis=0)
        )
    if not found.values.size:
        return None
    times, codes = instants_of(
        dated,
        clock,
        found.rows,
        found.owners(layout.streams) if (clock.early != clock.late).any() else None,
        lambda at: found.values[:, at].tobytes(),
        starts=ending is False,
    )
    typical = options.typical_year
    if typical is None:
        typical = table.stated.typical or changes_year(times)
    if typical:
        notes.guess(
            "It is a typical year, so its months were put in one year "
            f"({spell('--no-typical-year')})."
        )
        times = in_one_year(times, int(codes[0]), clock.written_in or clock.zone)
    kinds: list[grid_filling.Kind] = [
        "register" if register else "energy" if quantity == "load" and not is_power else "level"
        for register, is_power in zip(registers, power, strict=True)
    ]
    placed = grid_filling.place(found, times, codes, kinds, quantity, spacing, ending, clock, notes)
    if (power & ~registers).any():
        placed.values[power & ~registers] *= placed.step / 3600

    names, values, doubtful = [str(quantity)], placed.values[0], placed.doubtful
    steps = {str(quantity): int(placed.steps.max()) // 60}
    key = layout.key if quantity == "load" else None
    if quantity == "load":
        names, values, steps = _meters(placed, columns, layout.sites, key, table.source)
        if key and len(layout.sites) == 1 and not options.meter_column:
            offset = int(wall[found.stamp_codes[0]] - times[codes[0]])
            starts = placed.first + offset + placed.step * np.arange(values.shape[1])
            names, values = screen_keys(names, values, starts, key, table, notes)
    if quantity == "load" or not layout.key or len(layout.key.names) == 1:
        notes.repeats += placed.repeats if layout.streams is None or quantity == "load" else 0

    def place(meter: str, instant: int) -> str:
        rows = np.abs(times - instant)[codes]
        if key and found.keys is not None and meter in key.names:
            rows = np.where(found.keys == key.names.index(meter), rows, rows.max() + 1)
        return table.place(found.row(int(rows.argmin())))

    series = series_of(
        values, names, placed.first, placed.step // 60, clock.zone, quantity, table.source
    )
    if series is None:
        return None
    flagged = None
    if doubtful is not None and doubtful.any():
        skipped = (int(series.start.timestamp()) - placed.first) // placed.step
        marks = (
            doubtful[skipped : skipped + len(series.frame), None] & series.frame.notna().to_numpy()
        )
        flagged = (
            pd.DataFrame(marks, series.frame.index, series.frame.columns) if marks.any() else None
        )
    if (longest := max(steps.values())) > series.step_minutes:
        notes.guess(f"Steps of {series.step_minutes} and {longest} minutes occur. {OWN_STEPS}")
    series = replace(series, naive=clock.naive, typical=typical, flagged=flagged)
    return Piece(with_steps(series, {name: steps[name] for name in names}), place)


def _rows(
    dated: Dated,
    columns: list[Column],
    layout: Layout,
    quantity: Quantity,
    options: ReadOptions,
    notes: Notes,
) -> Rows:
    """The rows that hold a reading of `quantity`."""
    table, key, rows = dated.table, layout.key, None
    keys = key.codes if key and len(key.names) > 1 else None
    # Beside loads the key is the meter, and all meters share one price and one temperature.
    shared = layout.has("load") and not (options.price_zone and quantity == "price")
    if quantity != "load" and not shared:
        named = options.price_zone and options.price_zone.casefold() in columns[0].name.casefold()
        if not (named and keys is None):
            rows, keys = rows_of_zone(key, layout.labels, quantity, options, table.source), None
    if len(masks := [c.rows for c in columns if c.rows is not None]) == len(columns):
        own = np.any(masks, axis=0)
        rows = own if rows is None else rows & own
    at = None if rows is None else np.flatnonzero(rows)
    places = list(dict.fromkeys(column.index for column in columns))
    part = table if at is None else table.only(places).take(at)
    bands = options.bands if quantity == "price" and layout.banded else None
    values = read_numbers(part, places if at is None else range(len(places)), options, notes, bands)
    if len(places) < len(columns):
        values = values[[places.index(column.index) for column in columns]]
    for own, column in zip(values, columns, strict=True):
        if column.rows is not None:
            own[~(column.rows if at is None else column.rows[at])] = np.nan
    found = Rows(dated, at, values, keys if keys is None or at is None else keys[at])
    return found.only(~np.isnan(values[0] if len(values) == 1 else np.fmax.reduce(values, axis=0)))


def _in_order(found: Rows, wall: np.ndarray) -> list[np.ndarray]:
    """Each column's first readings of one meter, in order of time."""
    codes = found.stamp_codes[:_REGISTER_ROWS]
    at = np.arange(len(codes))
    if found.keys is not None:
        at = np.flatnonzero(found.keys[:_REGISTER_ROWS] == found.keys[0])
    times = wall[codes[at]]
    # The hour that a clock repeats, and rows given twice, would seem to fall.
    _, first = np.unique(times, return_index=True)
    if len(found.values) > 1 and len(first) < 0.8 * len(at):
        return [
            own[kept][np.unique(times[~np.isnan(own[at])], return_index=True)[1]]
            for own in found.values
            for kept in [at[~np.isnan(own[at])]]
        ]
    return list(found.values[:, at[first][: 20_000 if len(found.values) < 50 else 200]])


def _meters(
    grid: Placed, columns: list[Column], sites: list[Site], key: Labels | None, source: str
) -> tuple[list[str], np.ndarray, dict[str, int]]:
    """Named rows, each a site's import less its export, and the step of each in minutes."""
    placed, minutes = grid.values, []
    place = {column: k for k, column in enumerate(columns)}
    owners = [name or "unnamed" for name in key.names[: placed.shape[1]]] if key else [""]
    groups = {None if site.meters is None else site.meters.tobytes() for site in sites}
    names: list[str] = []
    rows = []
    plain = all(len(s.plus) == 1 and not (s.minus or s.negated) and s.meters is None for s in sites)
    family = one_family([site.name for site in sites])
    for site in sites:
        own = (
            np.arange(len(owners))
            if site.meters is None
            else site.meters[site.meters < len(owners)]
        )
        marked = MARKED.fullmatch(site.name)
        name = marked[1] if marked else from_text(site.name)
        name = name or (
            "load" if len(sites) == 1 else f"column {(site.plus or site.minus)[0].index + 1}"
        )
        alone = len(sites) == len(groups)
        # An id that is the same on every row adds nothing to the names of a family of meters.
        shared = len(owners) == 1 and family
        names += [
            name if shared or not key else owners[k] if alone else f"{owners[k]} {name}"
            for k in own.tolist()
        ]
        channels = [place[c] for c in (*site.plus, *site.minus)]
        minutes += (grid.steps[channels][:, own].max(axis=0) // 60).tolist()
        if not plain:
            plus, minus = (
                placed[[place[c] for c in part]][:, own] for part in (site.plus, site.minus)
            )
            rows.append(_net(-plus if site.negated else plus, minus))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two columns are headed '{twice}'. Rename or remove one.")
    steps = dict(zip(names, minutes, strict=True))
    if plain:
        return names, placed.reshape(len(names), -1), steps
    if len(groups) > 1 and len(sites) == len(groups):
        order = np.argsort([owners.index(name) for name in names])
        return [names[k] for k in order], np.concatenate(rows)[order], steps
    return names, np.concatenate(rows), steps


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
    steady = missing.mean(axis=-1, keepdims=True) < 0.05
    return np.where((missing & steady).any(axis=0) & steady.all(axis=0), np.nan, total)
