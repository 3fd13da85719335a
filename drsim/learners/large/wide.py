"""Large tables with a column for each meter."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from drsim.data.guessing.columns import NOT_READ
from drsim.data.guessing.meter_screening import family_of
from drsim.data.layouts.schema import Channel, Layout
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.channels import columns_of, site_name
from drsim.data.reading.cutting import named_columns
from drsim.data.table import Table, matching
from drsim.data.words.header_meaning import meaning_of
from drsim.errors import spell
from drsim.learners.large.blocks import File, TextFile, WholeOnly
from drsim.learners.large.sorting import CHUNK_CELLS, ByColumns, Chunk
from drsim.room import check_memory

# Of columns whose headers are alike, a guess sees this many. The others are read as most of those.
SAMPLED_COLUMNS = 100
_BYTES_PER_CELL = 40
_NUMBER = re.compile(r"\d+")


class WideTables:
    """The columns of `files`, any of which can be fetched without the others."""

    def __init__(self, files: Sequence[File], options: ReadOptions, notes: Notes) -> None:
        self._columns, number = ByColumns(), 0
        for file in files:
            for heading, slabs in file.columns(notes):
                self._columns.add(number, heading, slabs)
                number += isinstance(file, TextFile) and file.transposed
            number += 1
        # Tables with the same headers are alike in all that follows.
        self._alike: dict[tuple[str, ...], list[int]] = {}
        for number, heading in self._columns.headings.items():
            names = tuple(map(heading.name, range(len(heading.headers))))
            self._alike.setdefault(names, []).append(number)
        self._peers = _peers(
            list(dict.fromkeys(n for names in self._alike for n in names)), options
        )

        self._sampled = {name for group in self._peers for name in group[:SAMPLED_COLUMNS]}

    def sample(self) -> list[Table]:
        """All the rows of the columns that are unlike the others, and of some of those."""
        tables, seen = [], set[str]()
        for names, numbers in self._alike.items():
            columns = [j for j, name in enumerate(names) if name in self._sampled]
            if not seen.issuperset(own := [names[j] for j in columns]):
                tables += [self._table(number, columns) for number in numbers]
                seen.update(own)
        return tables

    def widen_sample(self) -> bool:
        """The sample has all the rows already."""
        return False

    def suits(self, layout: Layout) -> bool:
        return not (layout.meter or layout.meter_per_file)

    def options_for(self, stated: Layout | None, options: ReadOptions) -> dict[str, Any]:
        """The reader's options for the sample, whose layout names no other columns."""
        if not stated:
            return dict(options)
        ways = self._all_ways(stated)
        first = next(iter(self._alike))
        own = {name: ways[name] for name in first if name in ways and name in self._sampled}
        return dict(options, layout=stated.changed(load=_channels(own)))

    def without(self, meter: str, layout: Layout) -> Layout:
        if meter not in (ways := self._all_ways(layout)):
            raise WholeOnly("one of its meters sums the others")
        roles = [
            replace(role, taken_for=NOT_READ, why="it sums the others")
            if role.column == meter
            else role
            for role in layout.roles
        ]
        kept = {name: way for name, way in ways.items() if name != meter}
        return self._reading(kept, layout.changed(roles=tuple(roles)))

    def _all_ways(self, layout: Layout) -> dict[str, Channel]:
        ways: dict[str, Channel] = {}
        for names, numbers in self._alike.items():
            for part in (layout, *layout.parts):
                ways |= _ways(self._columns.headings[numbers[0]], names, part)
        return ways

    def whole(self, layout: Layout, stated: Layout | None) -> Layout:
        """A layout that was guessed from the sample, for all the columns."""
        if layout.time.across:
            raise WholeOnly("its columns are times, and not meters")
        if stated:
            layout = layout.changed(load=stated.load)
            for heading in self._columns.headings.values():  # refuses a column that is missing
                for one in layout.load if len(self._alike) == 1 else ():
                    columns_of(heading, layout, one, "load")
            return layout
        if any((one.time, one.table) != (layout.time, layout.table) for one in layout.parts):
            raise WholeOnly("its files differ in their times")
        ways = self._all_ways(layout)
        before, seen = len(ways), {role.column: role for role in layout.roles}
        for group in self._peers:
            sampled, rest = group[:SAMPLED_COLUMNS], group[SAMPLED_COLUMNS:]
            if not rest:
                continue
            # Each is compared as it would be if it had the header of the first.
            alike = {name: repr(_moved(ways.get(name), name, group[0])) for name in sampled}
            usual, count = Counter(alike.values()).most_common(1)[0]
            like = next(name for name in sampled if alike[name] == usual)
            if 2 * count <= len(sampled):
                raise WholeOnly(f"its columns like '{like}' are not all read in one way")
            for name in rest:
                if name not in ways and (way := _moved(ways.get(like), like, name)):
                    ways[name] = way
            seen |= {name: replace(seen[like], column=name) for name in rest if like in seen}
        layout = layout.changed(roles=tuple(seen.values()))
        if len(ways) == before and not layout.parts:
            return layout
        order = dict.fromkeys(name for names in self._alike for name in names)
        return self._reading({n: ways[n] for n in order if n in ways}, layout.changed(parts=()))

    def _reading(self, ways: dict[str, Channel], layout: Layout) -> Layout:
        """The layout that reads the columns in these `ways`, by patterns if they say the same."""
        listed, short = _channels(ways), []
        for one in listed:
            family = set(map(family_of, one.meters))
            pattern = re.sub("[#@]", "*", family.pop()) if len(family) == 1 else "*"
            short.append(one.changed(meters=(pattern,)) if len(one.meters) > 1 else one)
        found = self._all_ways(layout.changed(load=tuple(short)))
        ignore = tuple(name for name in found if name not in ways)
        brief = layout.changed(load=tuple(one.changed(ignore=ignore) for one in short))
        same = len(ignore) < len(ways) and self._all_ways(brief) == ways
        return brief if same else layout.changed(load=listed)

    def chunks(self, layout: Layout, intervals: int) -> Iterator[Chunk]:
        """Each meter with all its columns, from all the tables that have any of them."""
        for done, (numbers, meters) in enumerate(families := self._families(layout)):
            rows = sum(map(self._columns.rows, numbers))
            names = list(meters)
            cells = 3 * max(rows, intervals) * sum(map(len, meters.values()))
            count = min(-(-cells // CHUNK_CELLS), len(names))
            loads = {name for own in meters.values() for name in own}
            others = {number: self._others(number, loads, layout) for number in numbers}
            for k in range(count):
                some = names[k * len(names) // count : (k + 1) * len(names) // count]
                ways = {name: way for meter in some for name, way in meters[meter].items()}
                tables = [self._padded(number, others[number], list(ways)) for number in numbers]
                share = (done + (k + 1) / count) / len(families)
                yield Chunk(tables, layout.changed(load=_channels(ways)), share, k > 0)

    def _families(self, layout: Layout) -> list[tuple[list[int], dict[str, dict[str, Channel]]]]:
        """The tables that share meters, with how each column of each of those meters is read."""
        families: dict[int, tuple[list[int], dict[str, dict[str, Channel]]]] = {}
        family_by_meter: dict[str, int] = {}
        for place, (names, numbers) in enumerate(self._alike.items()):
            heading, meters = self._columns.headings[numbers[0]], dict[str, dict[str, Channel]]()
            for name, way in _ways(heading, names, layout).items():
                meter = way.name or site_name(heading, heading.find(name, ""), way.strip)
                meters.setdefault(meter, {})[name] = way
            tables, joined = list(numbers), dict[str, dict[str, Channel]]()
            for other in sorted({family_by_meter[m] for m in meters if m in family_by_meter}):
                more, theirs = families.pop(other)
                tables, joined = more + tables, joined | theirs
            joined |= {meter: joined.get(meter, {}) | own for meter, own in meters.items()}
            if joined:
                families[place] = sorted(tables), joined
                family_by_meter |= dict.fromkeys(joined, place)
        return list(families.values())

    def _others(self, number: int, loads: set[str], layout: Layout) -> list[int]:
        """The columns that every chunk needs: all but the meters' own, and the like of those."""
        heading = self._columns.headings[number]
        left = loads.union(*(group for group in self._peers if len(group) > SAMPLED_COLUMNS))
        named = {heading.place_of(name) for name in named_columns(layout.changed(load=()))}
        unlike = {name for group in self._peers for name in group} - left
        return [j for j in range(len(heading.headers)) if j in named or heading.name(j) in unlike]

    def _padded(self, number: int, others: list[int], names: list[str]) -> Table:
        """With an empty column for each of the `names` that the table lacks."""
        heading = self._columns.headings[number]
        places = {name: heading.place_of(name) for name in names}
        table = self._table(
            number, sorted({*others, *(j for j in places.values() if j is not None)})
        )
        for name in (name for name, j in places.items() if j is None):
            table = table.with_column(name, pa.nulls(len(table), pa.float64()))
        return table

    def _table(self, number: int, columns: list[int]) -> Table:
        source, rows = self._columns.headings[number].source, self._columns.rows(number)
        check_memory(
            _BYTES_PER_CELL * len(columns) * rows,
            f"{source}: reading {len(columns):,} columns of {rows:,} rows",
            f"If its rows are of several meters, pass {spell('--meter-column')}.",
        )
        return self._columns.table(number, columns)


def _peers(names: list[str], options: ReadOptions) -> list[list[str]]:
    """The columns in groups that are alike. Of many alike, options may choose only some."""
    families = Counter(map(family_of, names))
    groups: dict[Hashable, list[str]] = {}
    for name in names:
        kind: Hashable = family_of(name)
        if families[family_of(name)] <= SAMPLED_COLUMNS:
            meaning = meaning_of(name)
            kind = meaning.quantity, meaning.flow, meaning.other, frozenset(meaning.concepts)
        groups.setdefault(kind, []).append(name)
    patterns = [*options.column, *options.export_column, *options.time_column]
    chosen = {names[j] for pattern in patterns for j in matching(pattern, names)}
    found = []
    for group in groups.values():
        if len(group) > SAMPLED_COLUMNS and chosen:
            found.append([name for name in group if name in chosen])
            group = [] if options.column else [name for name in group if name not in chosen]
        found.append(group)
    return [group for group in found if group]


def _ways(heading: Table, names: Sequence[str], layout: Layout) -> dict[str, Channel]:
    """How each column of load is read: its channel, with an empty name in place of its columns.

    Where it can, a channel takes its meter's name from the header, and so suits other columns too.
    """
    found = {}
    for channel in layout.load:
        key = "meters" if channel.meters else "columns"
        present = tuple(name for name in getattr(channel, key) if heading.has(name))
        way, places = channel.changed(**{key: ("",)}, ignore=()), map(heading.place_of, present)
        if None in (own := list(places)):
            own = list(columns_of(heading, layout, channel.changed(**{key: present}), "load"))
        for j in (j for j in own if j is not None):
            if j in found:
                raise WholeOnly("its rows are of different channels")
            alone = len(layout.load) == len(channel.columns) == 1 and not channel.name
            if alone or (channel.columns and channel.name == site_name(heading, j)):
                found[j] = way.changed(columns=(), meters=("",), name=None)
            else:
                found[j] = way if channel.meters else way.changed(name=channel.name or "load")
    return {names[j]: found[j] for j in sorted(found)}


def _moved(way: Channel | None, header: str, other: str) -> Channel | None:
    """The way of one column, for an `other`. A meter's name with its numbers takes the other's."""
    if way is None or not way.name:
        return way
    own, theirs = (_NUMBER.findall(text) for text in (header, other))
    if _NUMBER.findall(way.name) != own or len(own) != len(theirs):
        return way
    return way.changed(name=_NUMBER.sub(lambda _: theirs.pop(0), way.name))


def _channels(ways: Mapping[str, Channel]) -> tuple[Channel, ...]:
    """A channel for each way of reading, with the columns that are read so."""
    texts = {
        id(way): way.model_dump_json() for way in {id(one): one for one in ways.values()}.values()
    }
    alike: dict[str, list[str]] = {}
    for name, way in ways.items():
        alike.setdefault(texts[id(way)], []).append(name)
    return tuple(
        ways[own[0]].changed(**{"meters" if ways[own[0]].meters else "columns": tuple(own)})
        for own in alike.values()
    )
