"""Write what was found of one table as a layout, a quantity at a time, and read it by that."""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drsim.data.containers.delimited import Text
from drsim.data.containers.workbook import Sheet
from drsim.data.guessing import clocks
from drsim.data.guessing.channels import Site
from drsim.data.guessing.columns import NOT_READ, Column, Condition
from drsim.data.guessing.conversion import find_placeholders, find_units
from drsim.data.guessing.findings import Findings
from drsim.data.guessing.meter_keys import totals_among
from drsim.data.guessing.meter_screening import family_of, one_family
from drsim.data.guessing.registers import find_registers
from drsim.data.guessing.single_column import zone_condition
from drsim.data.layouts.schema import Channel, ColumnRole, Layout, Quantity
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading import grid_filling
from drsim.data.reading.channels import Strand, columns_of, gather, key_of, site_name
from drsim.data.reading.cutting import located, named_columns
from drsim.data.reading.dated import Dated
from drsim.data.reading.grid_filling import Rows
from drsim.data.reading.labels import combined, in_use, labels_of, rows_where
from drsim.data.reading.shaping import chosen_rows
from drsim.data.reading.table_series import Piece, read_piece
from drsim.data.reading.time_parts import stamps_of
from drsim.data.table import Table
from drsim.data.typical_year import changes_year
from drsim.errors import InputError

# With more meters than this, a layout gives a rule for their kind, and a pattern for their columns.
_MOST_LISTED = 50
_ALL_ROWS: tuple[dict[Any, Any]] = ({},)


@dataclass(eq=False)
class Draft:
    """One table of a member, and its layout so far. Without `findings`, its channels are stated."""

    member: str
    dated: Dated
    layout: Layout
    findings: Findings | None = None
    page: Text | Sheet | None = None
    """The first rows of its text or sheet, if the table's place was guessed."""
    wall: np.ndarray = field(init=False)

    def roles(self) -> Sequence[ColumnRole]:
        if self.findings:
            return self.findings.roles
        if not any(self.layout.channels):
            return ()
        table, layout = self.dated.table, self.layout
        taken = dict.fromkeys(range(len(table.headers)), NOT_READ)
        taken |= dict.fromkeys(self.dated.columns, "time")
        taken |= dict.fromkeys(table.select(layout.meter, "meter"), "meter or zone")
        for kind, one in layout.channels:
            labels = table.select((name for where in one.where for name in where), "where")
            taken |= {j: "channel" for j in labels if taken[j] == NOT_READ}
            role = "export" if one.flow == "export" and not one.where else kind
            taken |= dict.fromkeys(columns_of(table, layout, one, kind), role)
        return [ColumnRole(table.name(j), role, "the layout says so") for j, role in taken.items()]

    def finished(self, stated: bool) -> Layout:
        """With the decimal mark that was met, and without a header's line that can be looked up."""
        spec, marks = self.layout.table, self.dated.table.decimal_marks
        if len(marks) == 1 and not (spec.decimal or stated):
            spec = spec.changed(decimal=next(iter(marks)))
        if self.page and spec.header_line and any(self.layout.channels):
            names, unplaced = named_columns(self.layout), spec.changed(header_line=None)
            with contextlib.suppress(InputError):
                spec = unplaced if located(self.page, unplaced, names) == spec else spec
        return self.layout.changed(table=spec, parts=(), files=(), questions={})

    def has(self, quantity: Quantity) -> bool:
        return bool(
            self.findings.has(quantity) if self.findings else getattr(self.layout, quantity)
        )

    def piece(self, quantity: Quantity, options: ReadOptions, notes: Notes) -> Piece | None:
        if self.findings is None:
            self._choose_zone(quantity, options)
            return read_piece(self.dated, self.wall, self.layout, quantity, notes)
        if quantity in self.findings.faults:
            raise self.findings.faults[quantity]
        before = self.layout
        try:
            return self._guessed(self.findings, quantity, options, notes)
        except InputError:
            if any(before.channels):  # a draft keeps the main quantity, even if that was refused
                self.layout = before
            raise

    def _choose_zone(self, quantity: Quantity, options: ReadOptions) -> None:
        table, key = self.dated.table, key_of(self.dated.table, self.layout)
        if options.price_zone and quantity != "load" and key:
            zone = _where(table, [zone_condition(key, [], options, table.source)])[0]
            channels = [
                one.changed(where=tuple(own | zone for own in one.where or _ALL_ROWS))
                for one in getattr(self.layout, quantity)
            ]
            self.layout = self.layout.changed(**{quantity: tuple(channels)})

    def _guessed(
        self, findings: Findings, quantity: Quantity, options: ReadOptions, notes: Notes
    ) -> Piece | None:
        table, key, is_load = self.dated.table, findings.key, quantity == "load"
        if is_load:
            notes.extend(findings.load_notes)
            sites = _merged(findings.sites)
            columns = list(dict.fromkeys(c for site in sites for c in (*site.plus, *site.minus)))
        else:
            columns = [self._in_zone(findings, quantity, options)]
        # An id that is the same on every row adds nothing to the names of a family of meters.
        if key and not self.layout.meter:
            family = len(key.names) == 1 and one_family([site.name for site in findings.sites])
            self.layout = self.layout.changed(meter=() if family else (table.name(key.index),))
        bands = options.bands if quantity == "price" and findings.banded else {}
        key = key_of(table, self.layout)
        found = gather(self.dated, columns, key, self.layout.table, notes, bands)
        if not found.values.size:
            return None
        missing = find_placeholders(found.values, quantity, notes)
        units = find_units(found.values, columns, table, quantity, options, notes)
        power = np.array([bool(unit and unit.power) for unit in units])
        rules: list[Any] = [None] * len(columns)
        if is_load:
            many = found.keys is not None or len(sites) > _MOST_LISTED
            rules = find_registers(found, self.wall, columns, power, many, options, notes)
        self._settle_times(found, quantity, rules, power, options, notes)
        keys: dict[Column, dict[str, Any]] = {
            column: {"unit": unit and unit.name, "cumulative": rule, "missing": marks}
            | {"where": _where(table, column.where), "bands": bands}
            for column, unit, rule, marks in zip(columns, units, rules, missing, strict=True)
        }
        if is_load:
            self._describe_load(sites, keys)
        else:
            channel = Channel(columns=(table.name(columns[0].index),), **keys[columns[0]])
            self.layout = self.layout.changed(**{quantity: (channel,)})

        def gathered(strands: list[Strand]) -> Rows | None:
            same = len(strands) == len(columns) and all(
                a.index == b.index and np.array_equal(a.rows, b.rows)  # type: ignore[arg-type]
                for a, b in zip(strands, columns, strict=True)
            )
            return replace(found, dated=self.dated) if same else None

        own = Notes()
        piece = read_piece(self.dated, self.wall, self.layout, quantity, own, gathered)
        screened = is_load and len(findings.sites) == 1 and not options.meter_column
        if piece and key and screened and (totals := totals_among(piece.series, key, table, notes)):
            self._skip({table.name(key.index): tuple(totals)}, notes)
            return read_piece(self.dated, self.wall, self.layout, quantity, notes)
        notes.extend(own)
        notes.repeats += own.repeats
        return piece

    def _in_zone(self, findings: Findings, quantity: Quantity, options: ReadOptions) -> Column:
        """The column of a price or a temperature, with just the rows of its zone or station."""
        column, key, table = findings.single[quantity], findings.key, self.dated.table
        # Beside loads the key is the meter, and all meters share one price and one temperature.
        shared = findings.has("load") and not (options.price_zone and quantity == "price")
        named = options.price_zone and options.price_zone.casefold() in column.name.casefold()
        if shared and not self.layout.load:
            findings.key = None
        if shared or (named and not (key and len(key.names) > 1)):
            return column
        if not (zone := zone_condition(key, findings.labels, options, table.source)):
            return column
        where = tuple(own | zone for own in column.where or ({},))
        rows = rows_where(table, _where(table, where), "")
        return replace(column, where=where, rows=None if rows.all() else rows)

    def _settle_times(
        self,
        found: Rows,
        quantity: Quantity,
        rules: list[Any],
        power: np.ndarray,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        """The first quantity that is read decides. A register's times neither begin nor end."""
        dated, time = self.dated, self.dated.time
        registers = np.array([rule in (True, "unless falling") for rule in rules])
        if time.marks not in (None, "unknown"):
            return
        used = self.wall if found.rows is None else in_use(self.wall, found.stamp_codes)[0]
        spacing = grid_filling.find_spacing(
            used, quantity, bool(registers.any()), dated.table.source
        )
        if not spacing.even and quantity == "load" and not (power | registers).all():
            clocks.check_spans_follow(dated)
        if time.marks and any(self.layout.channels) and not self._only_registers():
            return
        ending = None
        if not registers.all():
            ending = clocks.labels_end(dated, used, spacing.step, options, notes)
        if time.marks is None:
            shift = spacing.step if ending and spacing.even else 0
            time = clocks.with_zone(dated, self.wall - shift, options, notes)
            typical = dated.table.stated.typical or changes_year(used)
            typical = typical if options.typical_year is None else options.typical_year
            time = time.changed(typical_year=typical)
        time = time.changed(marks="unknown" if ending is None else "end" if ending else "start")
        if time.counted == time.changed(counted=None).is_counted:
            time = time.changed(counted=None)
        self.dated, self.layout = replace(dated, time=time), self.layout.changed(time=time)

    def _only_registers(self) -> bool:
        return all(one.cumulative in (True, "unless falling") for _, one in self.layout.channels)

    def _describe_load(self, sites: list[Site], keys: dict[Column, dict[str, Any]]) -> None:
        table, key = self.dated.table, key_of(self.dated.table, self.layout)
        groups = {None if site.meters is None else site.meters.tobytes() for site in sites}
        entries: list[tuple[dict[str, Any], str]] = []
        for site in sites:
            lead = (site.plus or site.minus)[0]
            name = site_name(table, lead.index, alone=len(sites) == 1)
            name = name if site.name == table.headers[lead.index] else site.name or name
            # Each meter of a long table has one site, whatever its channels.
            name = "load" if key and len(sites) == len(groups) else name
            simple = len(site.plus) == 1 and not site.minus and len(sites) > 1
            simple = simple and name == site_name(table, lead.index)
            for column in (*site.plus, *site.minus):
                own: dict[str, Any] = keys[column] | {
                    "flow": "export" if column in site.minus else "import"
                }
                own |= {"factor": -1 if site.negated and column in site.plus else 1}
                own |= {"name": None if simple else name}
                if key and site.meters is not None:
                    whose = {self.layout.meter[0]: tuple(key.names[k] for k in site.meters)}
                    own["where"] = tuple(one | whose for one in own["where"] or _ALL_ROWS)
                entries.append((own, table.name(column.index)))
        channels = []
        for own, run in itertools.groupby(entries, lambda entry: entry[0]):
            names: Any = {"columns" if own["name"] else "meters": tuple(name for _, name in run)}
            usual = site_name(table, lead.index, alone=True) if len(entries) == 1 else "load"
            unneeded = own["name"] == usual or (key and own["name"] == "load")
            channels.append(Channel(**own | {"name": None if unneeded else own["name"]}, **names))
        spec = self.layout.table.changed(other_rows=self._other_rows(channels))
        self.layout = self.layout.changed(load=tuple(channels), table=spec)
        if len(channels) == 1 and channels[0].meters:
            self.layout = self.layout.changed(load=(self._as_pattern(channels[0]),))

    def _as_pattern(self, channel: Channel) -> Channel:
        """The same meters without their names, so that the layout suits the next file too."""
        table, names = self.dated.table, channel.meters
        pattern = re.sub("[#@]", "*", family_of(names[0])) if one_family(list(names)) else "*"
        if pattern not in table.headers and (pattern != "*" or len(names) > _MOST_LISTED):
            wanted, short = table.select(names, ""), channel.changed(meters=(pattern,))
            found = columns_of(table, self.layout, short, "load") if table.has(pattern) else []
            others = set(found) - set(wanted)
            if [j for j in found if j not in others] == wanted and len(others) < len(wanted):
                return short.changed(ignore=tuple(table.name(j) for j in sorted(others)))
        return channel

    def _other_rows(self, channels: list[Channel]) -> tuple[dict[str, tuple[str, ...]], ...]:
        table, wheres = self.dated.table, [own for one in channels for own in one.where]
        if not all(one.where for one in channels):
            return ()
        names = [n for n in dict.fromkeys(itertools.chain(*wheres)) if n not in self.layout.meter]
        if not (other := ~rows_where(table, wheres, "")).any():
            return ()
        places = [table.find(name, "") for name in names or self.layout.meter]
        codes, kinds = combined([labels_of(table, j) for j in places])
        left = [dict(zip(places, kinds[k], strict=True)) for k in np.unique(codes[other])]
        return _where(table, left)

    def _skip(self, condition: dict[str, tuple[str, ...]], notes: Notes) -> None:
        spec = self.layout.table
        table = chosen_rows(self.dated.table, spec.changed(skip=(condition,), keep=()), notes)
        self.layout = self.layout.changed(table=spec.changed(skip=(*spec.skip, condition)))
        self.dated = replace(self.dated, table=table, stamps=stamps_of(table, self.dated.time))
        self.wall = self.dated.wall(self.dated.time.day_first)
        assert self.findings is not None
        for kind, column in self.findings.single.items():
            rows = rows_where(table, _where(table, column.where), "") if column.where else None
            self.findings.single[kind] = replace(column, rows=rows)


def _where(table: Table, conditions: Any) -> tuple[dict[str, tuple[str, ...]], ...]:
    """Conditions by the names of their columns, as one where that says the same."""
    given: list[Condition] = list(conditions)
    labels = {j: tuple(dict.fromkeys(one[j] for one in given)) for j in next(iter(given), ())}
    whole = math.prod(map(len, labels.values())) == len(given)
    each = [labels] if whole else [{j: (name,) for j, name in one.items()} for one in given]
    return tuple({table.name(j): names for j, names in one.items()} for one in each)


def _merged(sites: list[Site]) -> list[Site]:
    """Where meters differ only in the channels that they lack, one site serves them all."""
    groups = {None if site.meters is None else site.meters.tobytes() for site in sites}
    if len(groups) == 1:
        whole = all(site.every_meter for site in sites)
        return [replace(site, meters=None) for site in sites] if whole else sites
    plus, minus = (
        list(dict.fromkeys(c for site in sites for c in getattr(site, flow)))
        for flow in ("plus", "minus")
    )
    clash = any(set(site.unused) & {*plus, *minus} or site.negated for site in sites)
    if clash or len(sites) > len(groups) or set(plus) & set(minus):
        return sites
    return [Site("load", plus, minus)]
