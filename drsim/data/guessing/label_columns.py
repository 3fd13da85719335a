"""Find the columns that label rows, and split the readings by meter, channel and unit."""

import re

import pyarrow.compute as pc

from drsim.data.guessing.cell_types import is_numeric, is_whole
from drsim.data.guessing.columns import Column, Roles, Sample
from drsim.data.guessing.findings import Findings
from drsim.data.guessing.meter_screening import one_family, without_bookkeeping
from drsim.data.guessing.row_labels import find_channels, find_key, holds_units, split_by_rows
from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import Labels
from drsim.data.reading.numbers import bare
from drsim.data.table import Table
from drsim.data.words.header_meaning import MARKED, key_rank
from drsim.data.words.header_words import concepts
from drsim.data.words.units import load_units

_FRACTION = re.compile(r"-?\d{1,6}[.,]\d*[1-9]\d*")


def holds_labels(dated: Dated, column: Column) -> bool:
    """Whether a column names or describes its rows. Readings may be headed "Site" too."""
    table, header, j = dated.table, column.text, column.index
    if MARKED.fullmatch(header):
        return False
    if (
        column.meaning.quantity == "load"
        and load_units(header)
        and not column.says("unit", "channel")
    ):
        return False  # text under a unit is a fault to report
    if key_rank(header) is None:
        return not is_numeric(table, j)
    sample = table.sample(j)
    if len({cell for cell in sample if _FRACTION.fullmatch(cell)}) > 10:
        return False
    if column.says("id") or not any(map(bare, sample)) or not is_numeric(table, j):
        return True
    return is_whole(table, j) and (_times_repeat(dated) or len(set(sample)) == 1)


def hidden_ids(dated: Dated, numbers: list[Column]) -> list[Column]:
    """Return the columns of whole numbers that are ids of meters or channels.

    They are looked for only where times repeat, which means that something must tell the rows
    apart.
    """
    if not _times_repeat(dated) or len(numbers) > 50:
        return []
    table = dated.table
    whole = [
        c
        for c in numbers
        if not (c.meaning.quantity or c.meaning.is_generic)
        and table.sample(c.index)
        and is_whole(table, c.index)
    ]
    whole = [c for c in whole if not c.meaning.other or c.says("id", "channel")]
    readings = [c for c in numbers if c not in whole and not c.meaning.other]
    return whole if readings else [c for c in whole if c.meaning.other]


def _times_repeat(dated: Dated) -> bool:
    return len(dated.table) > 1.2 * len(dated.stamps.day_first)


def describe_rows(
    numbers: list[Column],
    named: set[int],
    given_key: int | None,
    bands: Column | None,
    findings: Findings,
    sample: Sample,
    roles: Roles,
) -> list[Column]:
    """Find the column that names each row's meter, and split the readings by channel and unit."""
    free = [
        one
        for one in findings.labels
        if one.index != given_key and not (bands and one.index == bands.index)
    ]
    units = [one for one in free if holds_units(one)]
    free = [one for one in free if one not in units]
    keys = [one for one in findings.labels if one.index == given_key]
    channels = find_channels(free, keys, sample)
    free = [one for one in free if one not in channels or len(one.names) == 1]
    varying = [one for one in (*channels, *units) if len(one.names) > 1]
    findings.key = keys[0] if keys else find_key(free, varying, sample)
    if not keys and findings.key and _may_be_channels(findings.key, free):
        channels, varying = [*channels, findings.key], [*varying, findings.key]
        findings.key = find_key([one for one in free if one is not findings.key], varying, sample)
    for group, role, why in (
        (units, "unit", "its cells are units"),
        (channels, "channel", "its cells say what each row measures"),
        ([findings.key] if findings.key else [], "meter or zone", "it says whose each row is"),
    ):
        roles.set((Column(one.index, one.header, "") for one in group), role, why)
    if not (channels or units):
        return numbers

    open_ended = [
        c for c in numbers if not c.meaning.other and c.meaning.quantity in (None, "load")
    ]
    described = (
        [c for c in numbers if c.index in named]
        or [c for c in open_ended if c.meaning.quantity or c.meaning.is_generic]
        or [c for c in numbers if c.meaning.quantity]
        or without_bookkeeping(open_ended, sample, roles)
    )
    own_key = [findings.key] if findings.key else []
    apart = bool(varying) and sample.rows_per_time(*own_key) > 1.2
    split = split_by_rows(described, channels, units, sample, apart)
    split = [c for c in split if c.rows is None or _has_cells(sample.dated.table, c)]
    return sorted([*split, *(c for c in numbers if c not in described)], key=lambda c: c.index)


def _has_cells(table: Table, column: Column) -> bool:
    cells = table.columns[column.index].filter(column.rows).drop_null()
    return any(bare(str(cell)) != "" for cell in pc.unique(cells)[:20].to_pylist())


def _may_be_channels(key: Labels, others: list[Labels]) -> bool:
    """Whether a few words are headed like "Type", or tell apart the rows of a single meter."""
    if key_rank(key.header) is not None or not 1 < len(key.names) <= 12:
        return False
    one_meter = any(
        len(one.names) == 1
        and one.names != [""]
        and key_rank(one.header) is not None
        and concepts(one.header) & {"id"}
        for one in others
    )
    return "channel" in concepts(key.header) or (one_meter and not one_family(key.names))
