"""Several tables in one file or sheet, one below the other, as one table."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from drsim.data.containers.delimited import Numbered, table_of_rows
from drsim.data.options import Notes
from drsim.data.reading.time_parsing import form_of
from drsim.data.table import Table
from drsim.data.words.header_meaning import TIME, meaning_of
from drsim.data.words.header_words import concepts
from drsim.data.words.titles import read_stated
from drsim.data.words.units import load_units
from drsim.errors import InputError

_MOST_TITLE_ROWS, _MOST_COLUMNS = 30, 2000
_METER_IN_TITLE = re.compile(
    r"(?i)\b(?:meter|nmi|mpan|mprn|ean|z[aä]e?hl(?:er|punkt)\w*|compteur)"
    r"(?: ?(?:number|no\.?|id|#))?[ :#]+((?=[a-z-]*\d)[\w-]+)"
)
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Heading:
    """What stands over the readings, and the line on which they begin."""

    title: Rows
    headers: list[str]
    first_line: int
    date_column: int


@dataclass
class _Block:
    title: Rows
    headers: list[str]
    rows: list[int] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join(" ".join(row)[:300] for row in self.title)


def table_of_blocks(source: str, rows: Numbered, heading: Heading, notes: Notes) -> Table:
    """The `rows` under a heading, where a header may come again with a title of its own.

    Blocks of one header continue each other. Where their times overlap they stand side by side.
    """
    blocks = _split([row for _, row in rows], heading)
    if len(blocks) == 1:
        return table_of_rows(source, rows, heading.headers, heading.date_column)
    notes.guess(
        f"The file has {len(blocks)} blocks of readings, which were read together.", "table.blocks"
    )
    filled = sum(any(map(str.strip, row)) for _, row in rows)
    notes.count("lines between blocks", filled - sum(len(block.rows) for block in blocks))
    tables = [
        table_of_rows(source, [rows[k] for k in block.rows], block.headers, heading.date_column)
        for block in blocks
    ]
    return _joined(blocks, tables, heading)


def _split(rows: Rows, heading: Heading) -> list[_Block]:
    at = heading.date_column

    def cell(k: int) -> str:
        return rows[k][at].strip() if at < len(rows[k]) else ""

    filled = [k for k, row in enumerate(rows) if any(map(str.strip, row))]
    blocks = [_Block(heading.title, heading.headers)]
    for k, after in zip(filled, [*filled[1:], None], strict=False):
        text, own = cell(k), blocks[-1].rows
        if not (
            text
            and not re.search(r"\d", text)
            and (text == heading.headers[at] or concepts(text) & {*TIME, "start", "end"})
            and sum(map(bool, rows[k])) > 1
            and after is not None
            and form_of(cell(after))
        ):
            own.append(k)
            continue
        # Small tables of other things may stand between the blocks, each under its own header.
        undated = list(
            itertools.takewhile(lambda k: not form_of(cell(k)), own[: -_MOST_TITLE_ROWS - 1 : -1])
        )
        while undated and _is_reading(rows[undated[-1]], at):
            undated.pop()
        above = [rows[own.pop()] for _ in undated][::-1]
        headers = [header.strip() for header in rows[k]]
        blocks.append(_Block(above, headers + [""] * (len(rows[after]) - len(headers))))
    return [block for block in blocks if block.rows] or blocks[:1]


def _is_reading(row: Sequence[str], at: int) -> bool:
    """A row with a mistyped date is one too, so that it is reported and not taken for a title."""
    text = row[at].strip() if at < len(row) else ""
    return bool(form_of(text) or (text[:1].isdigit() and sum(map(bool, row)) > 1))


def _joined(blocks: list[_Block], tables: list[Table], heading: Heading) -> Table:
    first, found = tables[0], [_METER_IN_TITLE.findall(block.text) for block in blocks]
    meters = [""]
    for names in found:
        meters.append(names[-1] if names else meters[-1])
    timing = [
        j
        for j in range(len(first.headers))
        if j == heading.date_column or form_of(first.cell(0, j)) in ("date", "datetime", "time")
    ]
    seen: dict[tuple[str, ...], list[set[tuple[str, ...]]]] = {}
    streams: dict[tuple[object, ...], int] = {}
    cells: dict[tuple[str, int], dict[int, pa.ChunkedArray]] = {}
    stream_of = []
    for number, (block, table, meter) in enumerate(zip(blocks, tables, meters[1:], strict=True)):
        if max(timing) >= len(table.headers):
            raise InputError(
                f"{table.place(0)}: this block has other columns of times than the first. Save "
                "each block as a file of its own."
            )
        headers = [
            first.headers[j] if j in timing else _with_title(header, block)
            for j, header in enumerate(table.headers)
        ]
        times = set(zip(*(table.columns[j].to_pylist() for j in timing), strict=True))
        # A header repeated on each page may fall between two rows of one time.
        layers = seen.setdefault((meter, *headers), [])
        layer = next(
            (k for k, held in enumerate(layers) if 2 * len(held & times) <= len(times)), len(layers)
        )
        layer *= bool(block.title)
        layers += [set()] * (layer == len(layers))
        layers[layer] |= times
        stream_of.append(streams.setdefault((layer, *headers), len(streams)))
        for j, header in enumerate(headers):
            apart = layer and j not in timing and meaning_of(header).other is None
            name = f"{header} [block {layer + 1}]" if apart and header else header
            cells.setdefault((name, headers[:j].count(header)), {})[number] = table.columns[j]
        if len(cells) > _MOST_COLUMNS + len(first.headers):
            raise InputError(f"{table.place(0)}: its blocks have too many headers. Split the file.")
    sizes = [len(table) for table in tables]
    columns = [
        pa.chunked_array(
            [
                own[k].combine_chunks() if k in own else pa.nulls(n, pa.string())
                for k, n in enumerate(sizes)
            ]
        )
        for own in cells.values()
    ]
    names = [name for name, _ in cells]
    if len(set(meters[1:])) > 1:
        names, columns = (
            [*names, "meter id"],
            [*columns, pa.chunked_array([np.repeat(meters[1:], sizes)])],
        )
    return replace(
        first,
        headers=names,
        columns=columns,
        meanings=[re.sub(r" \[block \d+\]$", "", name) for name in names],
        lines=np.concatenate([np.asarray(table.lines) for table in tables]),
        streams=np.repeat(stream_of, sizes).astype(np.int32),
    )


def _with_title(header: str, block: _Block) -> str:
    """A header with what only its block's title says: the direction, the unit, or gas."""
    meaning = meaning_of(header)
    if not (meaning.quantity == "load" or meaning.is_generic):
        return header
    stated = read_stated(block.title)
    said = frozenset().union(*(concepts(" ".join(row)) for row in block.title[-3:]))
    flows = said & {"import", "export", "production", "never"}
    added = ["gas"] if stated.foreign or ("gas" in said and "energy" not in said) else []
    if len(flows) == 1 and meaning.flow in (None, "consumption") and "consumption" not in said:
        added += ["reactive" if "never" in flows else min(flows)]
    if not load_units(header) and "load" in stated.units:
        added += [stated.units["load"].name]
    return f"{header} ({', '.join(added)})" if added else header
