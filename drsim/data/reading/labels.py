"""Columns of text that name or describe their rows."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drsim.data.reading.local_times import in_use
from drsim.data.table import Table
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
    return Labels(j, table.headers[j], [names[place] for place in used], codes)
