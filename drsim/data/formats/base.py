"""What a file format provides."""

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drsim.errors import Notice


@dataclass(frozen=True, eq=False)
class Readout:
    """The readings of one file. They then pass the same checks as those of any table.

    Attributes:
        frame: indexed by the starts of the intervals, with a time zone if the format has one.
        meanings: for a column whose name does not say it, what it holds and in which unit, such as
            "air temperature (°C)" or "import (kWh)". By default the names say it.
        typical_year: the months may be of different years, and stand for any year. Default False.
        standard_time: times without a zone keep winter time all year. Default False.
        notices: warnings about the readings. None by default.
        lines: the line in the file of each row, for messages. By default rows are counted.
        left_out: how many readings were not read, by cause. None by default.
    """

    frame: pd.DataFrame
    meanings: Mapping[str, str] = field(default_factory=dict)
    typical_year: bool = False
    standard_time: bool = False
    notices: tuple[Notice, ...] = ()
    lines: np.ndarray | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)


class FileFormat(ABC):
    """A text format. List a subclass under the entry point `drsim.formats` to have it read."""

    name: str
    """What messages call the format."""

    @abstractmethod
    def recognises(self, head: str) -> bool:
        """Return whether a file is in this format.

        Args:
            head: its first 8,000 characters.
        """

    @abstractmethod
    def read(self, text: str) -> Readout:
        """Return the readings in a file. Raise `InputError` for a fault in it.

        Args:
            text: the whole file.
        """


def rows_of(text: str) -> list[tuple[int, list[str]]]:
    """The filled rows, with their lines. A spreadsheet may have changed the delimiter."""
    head = text[:4000].removeprefix("sep=")
    delimiter = next((d for d in ";\t" if 2 * head.count(d) > head.count(",")), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [c.strip() for c in row]) for row in reader if "".join(row).strip()]
