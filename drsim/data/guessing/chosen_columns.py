"""The columns that the user names with the options `column` and `export_column`."""

import fnmatch
import re
from collections import Counter
from dataclasses import replace

from drsim.data.guessing.columns import Column
from drsim.data.options import ReadOptions, listing
from drsim.data.table import Table
from drsim.data.words.header_meaning import meaning_of
from drsim.errors import InputError, spell

_NUMBERED = re.compile(r"([A-Za-z]+)\d+")


def all_columns(table: Table, options: ReadOptions) -> list[Column]:
    """Return the table's columns, with those that `export_column` names marked as exports.

    Of such a column's header, only the unit is kept.
    """
    columns = [Column(j, header, table.says(j)) for j, header in enumerate(table.headers)]
    stems = [found and found[1] for found in map(_NUMBERED.fullmatch, table.headers)]
    odd = [j for j, stem in enumerate(stems) if stem and meaning_of(table.headers[j]).other]
    counts, odd_counts = Counter(stems), Counter(stems[j] for j in odd)
    for j in odd:
        # Beside m1 and m2, m3 is a meter and no cubic metre. A zero takes the meaning away.
        if (stem := stems[j]) and counts[stem] > 2 * odd_counts[stem]:
            padded = f"{stem}0{table.headers[j].removeprefix(stem)}"
            columns[j] = replace(columns[j], text=columns[j].text.replace(table.headers[j], padded))
    for number, name in enumerate(options.export_column, 1):
        for j in matching_columns(table, name):
            unit = columns[j].unit_of("load")
            text = f"export phase {number}" if len(options.export_column) > 1 else "export"
            columns[j] = replace(columns[j], text=f"{text} ({unit.name})" if unit else text)
    return columns


def matching_columns(table: Table, name: str, exact: bool = False) -> list[int]:
    try:
        found = table.find(name, spell("--column"))
    except InputError:
        pattern = name.casefold().replace("[", "[[]")
        return (
            []
            if exact
            else [
                j for j, h in enumerate(table.headers) if fnmatch.fnmatchcase(h.casefold(), pattern)
            ]
        )
    if name.casefold() == f"column {found + 1}":
        return [found]
    return [j for j, header in enumerate(table.headers) if header == table.headers[found]]


def chosen_columns(numbers: list[Column], table: Table, options: ReadOptions) -> list[Column]:
    """The columns that `column` names: by header, by pattern, or by the label of their rows."""
    found: dict[Column, None] = {}
    for name in (*options.column, *options.export_column):
        places = set(matching_columns(table, name))
        own = [c for c in numbers if c.index in places and (c.name or "*" not in name)]
        own = own or [c for c in numbers if c.name.casefold() == name.casefold()]
        if not own:
            names = list(dict.fromkeys([*table.headers, *(column.name for column in numbers)]))
            raise InputError(
                f"{table.source}: there is no column '{name}' with numbers. Give "
                f"{spell('--column' if name in options.column else '--export-column')} one of "
                f"{listing(names, 30)}."
            )
        found |= dict.fromkeys(own)
    return list(found) if options.column else []
