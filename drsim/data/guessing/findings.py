"""What a caller wants of a table, and which of its columns hold each quantity."""

from dataclasses import dataclass, field

from drsim.data.guessing.channels import Site
from drsim.data.guessing.columns import Column
from drsim.data.layouts.schema import ColumnRole, Quantity
from drsim.data.options import Notes
from drsim.data.reading.labels import Labels
from drsim.errors import InputError


@dataclass(frozen=True)
class Request:
    """What a caller wants of a file.

    Attributes:
        quantity: what columns are taken for whose headers name none.
        firm: the caller asked for that quantity, rather than for whatever the file holds.
        name: of the series, such as "carbon" or "forecast:prices". It chooses among columns.
    """

    quantity: Quantity
    firm: bool
    name: str = ""


@dataclass
class Findings:
    """The columns that hold each quantity, or an error where they are in doubt."""

    sites: list[Site] = field(default_factory=list)
    single: dict[Quantity, Column] = field(default_factory=dict)
    faults: dict[Quantity, InputError] = field(default_factory=dict)
    banded: bool = False
    """The price is given as the names of bands."""
    key: Labels | None = None
    """In a long table, whose reading each row is: a meter, a price zone or a station."""
    labels: list[Labels] = field(default_factory=list)
    roles: tuple[ColumnRole, ...] = ()
    ruled_out: list[ColumnRole] = field(default_factory=list)
    """The roles of the columns that a header or a title says are something else."""
    load_notes: Notes = field(default_factory=Notes)

    def has(self, quantity: Quantity) -> bool:
        return quantity in (*self.single, *self.faults) or (quantity == "load" and bool(self.sites))
