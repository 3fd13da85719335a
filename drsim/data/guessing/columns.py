"""Columns of numbers, a sample of their values, and the record of what each was taken for."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from drsim.data.layouts.schema import ColumnRole, Quantity
from drsim.data.options import Notes, ReadOptions
from drsim.data.reading.dated import Dated
from drsim.data.reading.labels import Labels
from drsim.data.reading.numbers import read_numbers
from drsim.data.words.header_meaning import Meaning, meaning_of
from drsim.data.words.units import Unit, unit_in
from drsim.errors import InputError

Condition = dict[int, str]
"""The label that a row has in each of some columns."""

NOT_READ = "not read"
_SAMPLED_CELLS, _LEAST_SAMPLED_TIMES = 500_000, 200


@dataclass(frozen=True, eq=False)
class Column:
    """A column of numbers, or those `rows` of one that share a `label` such as "Export".

    Attributes:
        text: the header, or what a format's specification puts in its place.
        unit: what a column of units says on these rows.
        where: the conditions, any of which its `rows` meet.
    """

    index: int
    name: str
    text: str
    label: str = ""
    unit: str = ""
    rows: np.ndarray | None = None
    where: tuple[Condition, ...] = ()

    @cached_property
    def meaning(self) -> Meaning:
        if not (self.label or self.unit):
            return meaning_of(self.text)
        whole = meaning_of(f"{self.text} {self.label} ({self.unit})")
        headed, labelled = meaning_of(self.text).flow, meaning_of(self.label).flow
        # "Usage" is said of any channel, so the more telling of the two words counts.
        flow = labelled if headed in (None, "consumption") else headed
        return replace(whole, flow=flow or whole.flow)

    @property
    def shown(self) -> str:
        """What messages and options call the column."""
        return self.name or f"column {self.index + 1}"

    def unit_of(self, quantity: Quantity) -> Unit | None:
        if self.meaning.site.startswith("meter:"):
            return unit_in("kWh", quantity)
        texts = (self.unit, self.label, self.text)
        return next((unit for text in texts if text and (unit := unit_in(text, quantity))), None)

    def says(self, *concepts: str) -> bool:
        return not self.meaning.concepts.isdisjoint(concepts)


@dataclass
class Roles:
    """The record of what each column was taken for, and why. The latest decision stands."""

    source: str
    notes: Notes
    found: dict[tuple[int, str], ColumnRole] = field(default_factory=dict)
    ruled_out: list[ColumnRole] = field(default_factory=list)

    def rule_out(self, columns: list[Column], why: str) -> None:
        """Leave out columns for a reason that a refusal should give."""
        self.set(columns, NOT_READ, why)
        self.ruled_out += [ColumnRole(column.shown, NOT_READ, why) for column in columns]

    def set(self, columns: Iterable[Column], taken_for: str, why: str) -> None:
        for column in columns:
            self.found[column.index, column.shown] = ColumnRole(column.shown, taken_for, why)

    def keep(self, columns: list[Column], kept: list[Column], why: str) -> list[Column]:
        """The `kept` columns, with the others marked as not read; or all, if none is kept."""
        if not kept:
            return columns
        chosen = {id(column) for column in kept}
        self.set((c for c in columns if id(c) not in chosen), NOT_READ, why)
        return kept

    def left_out(self, column: Column) -> bool:
        role = self.found.get((column.index, column.shown))
        return role is not None and role.taken_for == NOT_READ

    def listed(self) -> tuple[ColumnRole, ...]:
        return tuple(self.found[key] for key in sorted(self.found, key=lambda key: key[0]))


@dataclass(frozen=True, eq=False)
class Sample:
    """The readings of a table's first times, lined up by meter and time so that columns compare.

    `meters` limits it to some codes of the `key`.
    """

    dated: Dated
    wall: np.ndarray
    options: ReadOptions
    key: Labels | None = None
    meters: np.ndarray | None = None
    _numbers: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> np.ndarray:
        table, codes = self.dated.table, self.dated.stamps.codes
        share = _SAMPLED_CELLS / (len(table) * len(table.headers))
        kept = codes < max(_LEAST_SAMPLED_TIMES, share * len(self.wall))
        if self.key and self.meters is not None:
            kept &= np.isin(self.key.codes, self.meters)
        return np.flatnonzero(kept)

    @cached_property
    def _slots(self) -> tuple[np.ndarray, np.ndarray]:
        times = self.wall[self.dated.stamps.codes[self.rows]]
        keys = self.key.codes[self.rows].astype(np.int64) if self.key else 0
        _, first, slots = np.unique((keys << 36) + times, return_index=True, return_inverse=True)
        return times[first], slots

    @property
    def times(self) -> np.ndarray:
        """The wall clock of each value, in seconds since 1970."""
        return self._slots[0]

    def values(self, column: Column) -> np.ndarray:
        """A column's values as written, with NaN for gaps and for what is no number."""
        if column.index not in self._numbers:
            self._numbers[column.index] = self._read(column.index)
        numbers, slots = self._numbers[column.index], self._slots[1]
        kept = ~np.isnan(numbers) & (True if column.rows is None else column.rows[self.rows])
        found = np.full(len(self.times), np.nan)
        found[slots[kept]] = numbers[kept]
        return found

    def _read(self, j: int) -> np.ndarray:
        table = self.dated.table.only([j]).take(self.rows)
        for options in (self.options, self.options.model_copy(update={"decimal": ","})):
            try:
                return read_numbers(table, [0], options, Notes(), lenient=True)[0]
            except InputError:
                continue
        return np.full(len(self.rows), np.nan)

    def rows_per_time(self, *labels: Labels) -> float:
        """How many rows share one time and the same `labels`, on average."""
        parts = {k: one.codes[self.rows] for k, one in enumerate(labels)}
        parts[-1] = self.dated.stamps.codes[self.rows]
        if (streams := self.dated.table.streams) is not None:
            parts[-2] = streams[self.rows]
        return len(self.rows) / int((~pd.DataFrame(parts).duplicated()).sum())
