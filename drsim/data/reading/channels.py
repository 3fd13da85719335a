"""The cells that a layout's channels name, as numbers in drsim's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drsim.data.layouts.schema import Channel, Layout, Quantity, TableLayout
from drsim.data.options import Notes, listing
from drsim.data.reading.dated import Dated
from drsim.data.reading.grid_filling import Rows
from drsim.data.reading.labels import Labels, combined, labels_of, rows_where
from drsim.data.reading.numbers import read_numbers
from drsim.data.table import MismatchError, NoReadingsError, Table
from drsim.data.words.header_meaning import MARKED
from drsim.data.words.units import Unit, unit_in, unit_named
from drsim.data.writing import from_text
from drsim.errors import InputError, spell


class Cells(Protocol):
    """A column, or some `rows` of it."""

    @property
    def index(self) -> int: ...
    @property
    def rows(self) -> np.ndarray | None: ...


@dataclass(frozen=True, eq=False)
class Strand:
    """The cells of one column that a `channel` names, all in one `unit`, and whose they are."""

    index: int
    rows: np.ndarray | None
    site: str
    channel: Channel
    unit: Unit


def key_of(table: Table, layout: Layout) -> Labels | None:
    """Whose each row is. The labels of several columns are joined with spaces."""
    labels = [labels_of(table, table.find(name, "meter")) for name in layout.meter]
    if len(labels) < 2:
        return next(iter(labels), None)
    codes, names = combined(labels)
    return replace(labels[0], names=[" ".join(own) for own in names], codes=codes.astype(np.int32))


def columns_of(table: Table, layout: Layout, channel: Channel, quantity: Quantity) -> list[int]:
    """A pattern passes over the columns that the layout uses for something else."""
    names = channel.columns or channel.meters
    if all(table.place_of(name) is not None for name in names):
        return table.select(names, "")
    time, others = layout.time.bound(), []
    for _, one in layout.channels:
        others += [*one.columns, *(name for where in one.where for name in where)]
        others += filter(None, (one.unit_column, one.factor_column))
    others += [*time.columns, *time.parts.values(), *time.repeated_hour, *layout.meter]
    taken = [j for j in map(table.place_of, [*others, *layout.table.split]) if j is not None]
    # What is to be ignored need not be there.
    taken += [j for name in channel.ignore if table.has(name) for j in table.select([name], "")]
    return table.select(names, f"[[{quantity}]]", taken)


def site_name(table: Table, column: int, strip: Sequence[str] = (), alone: bool = False) -> str:
    """What a meter is called that has a column to itself."""
    header = table.headers[column]
    for text in strip:
        header = header.replace(text, "")
    marked = MARKED.fullmatch(header)
    name = marked[1] if marked else from_text(header.strip() if strip else header)
    return name or ("load" if alone else f"column {column + 1}")


def strands_of(table: Table, layout: Layout, quantity: Quantity) -> list[Strand]:
    named = [(one, columns_of(table, layout, one, quantity)) for one in getattr(layout, quantity)]
    alone, found = sum(len(columns) for _, columns in named) == 1, []
    for channel, columns in named:
        rows = rows_where(table, channel.where, f"{quantity}.where") if channel.where else None
        for own, unit in _by_unit(table, channel, quantity, rows):
            for j in columns:
                headed = channel.meters or (alone and not channel.name)
                site = site_name(table, j, channel.strip, alone) if headed else channel.name
                whole = own is None or own.all()
                found.append(Strand(j, None if whole else own, site or "load", channel, unit))
        sites = [site_name(table, j, channel.strip) for j in columns] if channel.meters else []
        if len(set(sites)) < len(sites):
            twice = next(name for name in sites if sites.count(name) > 1)
            raise InputError(
                f"{table.source}: two columns are headed '{twice}'. Rename or remove one."
            )
    if not found:
        raise NoReadingsError(f"{table.source}: [[{quantity}]] leaves no cell. Correct the layout.")
    return found


def _by_unit(
    table: Table, channel: Channel, quantity: Quantity, rows: np.ndarray | None
) -> list[tuple[np.ndarray | None, Unit]]:
    if quantity == "value":
        return [(rows, Unit("as given"))]
    if not channel.unit_column:
        return [(rows, unit_named(channel.unit or "", quantity, f"{quantity}.unit"))]
    labels, found = labels_of(table, table.find(channel.unit_column, f"{quantity}.unit_column")), []
    for code, name in enumerate(labels.names):
        if (own := (labels.codes == code) & (True if rows is None else rows)).any():
            if not (unit := unit_in(name or channel.unit or "", quantity)):
                raise MismatchError(
                    f"{table.place(int(own.argmax()))}: '{name}' under '{labels.header}' is no "
                    f"unit of {quantity}. Leave such rows out with table.skip."
                )
            found.append((own, unit))
    return list(found)


def check_other_rows(table: Table, layout: Layout, strands: list[Strand], notes: Notes) -> None:
    """A row that no channel claims may hold a part of the load, so the layout must know of it."""
    if any(one.rows is None for one in strands):
        return
    masks = {id(one.rows): one.rows for one in strands if one.rows is not None}
    other = ~np.any(list(masks.values()), axis=0)
    wheres = [own for kind, one in layout.channels if kind != "load" for own in one.where]
    other &= ~rows_where(table, wheres, "where")
    notes.count("rows that hold something else", other.sum())
    if (other := other & ~rows_where(table, layout.table.other_rows, "table.other_rows")).any():
        row = int(other.argmax())
        names = dict.fromkeys(name for one in layout.load for own in one.where for name in own)
        said = [f"{name} = {table.cell(row, table.find(name, 'where'))}" for name in names]
        raise MismatchError(
            f"{table.place(row)}: no [[load]] of the layout takes the rows with {listing(said)}. "
            "Add one, or list such rows in table.other_rows."
        )


def gather(
    dated: Dated,
    cells: Sequence[Cells],
    key: Labels | None,
    spec: TableLayout,
    notes: Notes,
    names: Mapping[str, float] | None = None,
) -> Rows:
    """The rows that have a number in any of the `cells`. `names` are texts that stand for one."""
    table, masks = dated.table, [one.rows for one in cells if one.rows is not None]
    at = np.flatnonzero(np.any(masks, axis=0)) if len(masks) == len(cells) else None
    places = {j: k for k, j in enumerate(dict.fromkeys(one.index for one in cells))}
    part = table if at is None else table.only(list(places)).take(at)
    columns = list(places) if at is None else range(len(places))
    values = read_numbers(part, columns, spec, notes, names)
    if len(places) < len(cells):
        values = values[[places[one.index] for one in cells]]
    for own, one in zip(values, cells, strict=True):
        if one.rows is not None:
            own[~(one.rows if at is None else one.rows[at])] = np.nan
    keys = key.codes if key and len(key.names) > 1 else None
    found = Rows(dated, at, values, keys if keys is None or at is None else keys[at])
    return found.only(~np.isnan(values[0] if len(values) == 1 else np.fmax.reduce(values, axis=0)))


def names_of_numbers(layout: Layout, quantity: Quantity) -> dict[str, float]:
    """The texts that stand for a gap or, as the names of bands, for a price."""
    channels = getattr(layout, quantity)
    gaps = [*layout.table.missing, *(mark for one in channels for mark in one.missing)]
    bands = {name: price for one in channels for name, price in one.bands.items()}
    return {mark: np.nan for mark in gaps if isinstance(mark, str)} | bands


def convert(
    found: Rows, strands: list[Strand], layout: Layout, quantity: Quantity, notes: Notes
) -> None:
    """Convert the values in place. A power stays in kW, and a load keeps its sign."""
    table = found.dated.table
    for own, strand in zip(found.values, strands, strict=True):
        channel, unit = strand.channel, strand.unit
        if marks := [
            m for m in (*layout.table.missing, *channel.missing) if not isinstance(m, str)
        ]:
            own[marked := np.isin(own, marks)] = np.nan
            notes.count("readings that are marked as missing", marked.sum())
        if channel.factor_column:
            column = table.find(channel.factor_column, f"{quantity}.factor_column")
            part = table if found.rows is None else table.take(found.rows)
            factors = read_numbers(part, [column], layout.table, notes)[0]
            if (lacking := np.isnan(factors) & ~np.isnan(own)).any():
                raise InputError(
                    f"{found.quote(int(lacking.argmax()))} has a reading and no "
                    f"'{channel.factor_column}'. Fill it in."
                )
            own *= np.abs(factors) if channel.flow == "export" else factors
        factor = unit.factor * (abs(channel.factor) if quantity == "load" else channel.factor)
        if factor != 1 or unit.shift:
            own *= factor
            own += unit.shift


def check_one_zone(found: Rows, key: Labels, quantity: Quantity) -> None:
    if found.keys is not None and len(codes := np.unique(found.keys)) > 1:
        what = "price zones" if quantity == "price" else "stations"
        raise InputError(
            f"{found.dated.table.source}: it holds several {what}: "
            f"{listing([key.names[code] for code in codes], 30)}. Choose one with "
            f"{spell('--price-zone')}."
        )
