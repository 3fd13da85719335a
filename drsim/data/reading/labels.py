"""Columns of text that name or describe their rows."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.table import Table, matching
from drsim.data.writing import from_text


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of text: its place and header, its distinct values, and each row's among them.

    Attributes:
        meanings: what to read in place of a name that is a code, or that an option explains.
    """

    index: int
    header: str
    names: list[str]
    codes: np.ndarray
    meanings: Mapping[str, str] = field(default_factory=dict)

    def says(self, name: str) -> str:
        return self.meanings.get(name, name)


def tidy_name(name: str) -> str:
    """Normalise a meter's name, so that an invisible difference does not make two meters of one."""
    name = unicodedata.normalize("NFC", " ".join(name.replace("\0", "").split()))
    # Exports wrap a long number like this, so that a spreadsheet keeps its digits.
    return name[2:-1] if name[:2] == '="' and name[2:-1].isdigit() else name


def labels_of(table: Table, j: int) -> Labels:
    if isinstance(before := table.labelled.get(j), Labels):
        return before
    column = table.columns[j]
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(column)
    places: dict[str, int] = {}
    codes, row, known = np.empty(len(column), np.int32), 0, None
    for chunk in column.chunks:
        if known is None or not chunk.dictionary.equals(known):
            cells = [from_text(tidy_name(str(cell))) for cell in chunk.dictionary.to_pylist()]
            own = np.array(
                [places.setdefault(cell, len(places)) for cell in [*cells, ""]], np.int32
            )
            known = chunk.dictionary
        indices = chunk.indices
        if indices.null_count:
            indices = pc.fill_null(indices.cast(pa.int32()), len(own) - 1)
        np.take(own, indices.to_numpy(), out=codes[row : row + len(chunk)], mode="clip")
        row += len(chunk)
    used, codes = in_use(np.arange(len(places)), codes)
    names = list(places)
    table.labelled[j] = found = Labels(j, table.headers[j], [names[k] for k in used], codes)
    return found


def in_use(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the `values` that no code points to, and renumber the codes to match."""
    used = np.zeros(len(values), dtype=bool)
    used[codes] = True
    if used.all():
        return values, codes
    return values[used], (np.cumsum(used, dtype=codes.dtype) - 1)[codes]


def combined(labels: Sequence[Labels]) -> tuple[np.ndarray, list[tuple[str, ...]]]:
    """A number for each row's labels together, and the labels of each number."""
    codes = np.zeros(len(labels[0].codes), np.int64)
    for one in labels:
        if len(one.names) > 1:
            codes = pd.factorize(codes * len(one.names) + one.codes)[0]
    rows = np.zeros(codes.max() + 1, np.int64)
    rows[codes] = np.arange(len(codes))
    return codes, [tuple(one.names[one.codes[row]] for one in labels) for row in rows.tolist()]


def rows_where(table: Table, where: Sequence[Mapping[str, Sequence[str]]], key: str) -> np.ndarray:
    """The rows that meet any of the conditions, each of which gives the labels of some columns."""
    found = np.zeros(len(table), dtype=bool)
    for condition in where:
        rows = np.ones(len(table), dtype=bool)
        for column, patterns in condition.items():
            labels = labels_of(table, table.find(column, key))
            places = {name: k for k, name in enumerate(labels.names)}
            wanted = np.zeros(len(places), dtype=bool)
            for name in map(tidy_name, patterns):
                wanted[places[name] if name in places else matching(name, labels.names)] = True
            rows &= wanted[labels.codes]
        found |= rows
    return found
