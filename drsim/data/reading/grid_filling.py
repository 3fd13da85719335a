"""Rows of readings into the cells of a grid, whether their times are even or not."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drsim.data import limits
from drsim.data.options import Notes
from drsim.data.reading import grid, resampling
from drsim.data.reading.dated import Dated
from drsim.data.reading.local_times import Clock
from drsim.data.reading.registers import rises
from drsim.data.reading.resampling import Kind
from drsim.data.reading.time_parsing import DAY
from drsim.data.series import Quantity
from drsim.data.zones import offsets_at
from drsim.errors import InputError, spell


@dataclass(frozen=True, eq=False)
class Rows:
    """The `rows` of a table (None for all) that hold `values`, and the meter of each."""

    dated: Dated
    rows: np.ndarray | None
    values: np.ndarray
    keys: np.ndarray | None

    @cached_property
    def stamp_codes(self) -> np.ndarray:
        codes = self.dated.stamps.codes
        return codes if self.rows is None else codes[self.rows]

    def row(self, position: int) -> int:
        return int(position if self.rows is None else self.rows[position])

    def quote(self, position: int) -> str:
        return self.dated.quote(self.row(position))

    def only(self, kept: np.ndarray) -> "Rows":
        if kept.all():
            return self
        rows = np.flatnonzero(kept) if self.rows is None else self.rows[kept]
        keys = None if self.keys is None else self.keys[kept]
        return Rows(self.dated, rows, self.values[:, kept], keys)

    def owners(self, streams: np.ndarray | None) -> np.ndarray | None:
        """A number for each row's meter and channel together."""
        if streams is None:
            return self.keys
        own = streams if self.rows is None else streams[self.rows]
        return own if self.keys is None else self.keys.astype(np.int64) * (own.max() + 1) + own


@dataclass(frozen=True)
class Spacing:
    """The step of a grid in seconds, and whether the readings' times lie on that grid."""

    step: int
    even: bool


@dataclass(frozen=True, eq=False)
class Placed:
    """Readings on a grid.

    `values` is (columns, meters, intervals). `doubtful` marks intervals that were not fully
    measured. `steps` (columns, meters) are in seconds, and longer than `step` where readings were
    spread over several intervals.
    """

    values: np.ndarray
    first: int
    step: int
    repeats: int = 0
    doubtful: np.ndarray | None = None
    steps: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), int))


def find_spacing(wall: np.ndarray, quantity: Quantity, registers: bool, source: str) -> Spacing:
    times = grid.distinct(wall)
    gaps = np.diff(times)
    if len(gaps) and np.median(gaps) < 45:
        return Spacing(resampling.step_for(times), False)
    step = grid.find_step(times, source)
    minutes = (times + 30) // 60
    strays = len(times) - np.unique(minutes % (step // 60), return_counts=True)[1].max()
    sparse = np.ptp(times) > 1.5 * step * len(times) and len(times) > 12
    # Steps that follow the wall clock, or that changed once, are even.
    if (
        not strays
        and not (registers and (sparse or (gaps < 45).any()))
        and (DAY % step == 0 or not sparse)
    ) and (step > 120 or not sparse or quantity not in ("temperature",)):
        return Spacing(step, True)
    if quantity == "temperature":
        return Spacing(resampling.step_for(times) if sparse or DAY % step else step, True)
    regular = 10 * strays < len(times) and not (registers and sparse)
    return Spacing(step if regular else resampling.step_for(times), False)


def place(
    found: Rows,
    times: np.ndarray,
    codes: np.ndarray,
    kinds: list[Kind],
    quantity: Quantity,
    spacing: Spacing,
    ending: bool | None,
    clock: Clock,
    notes: Notes,
) -> Placed:
    """The readings on a grid. Each row's instant is that of `times` which its code points to."""

    def quote_time(code: int) -> str:
        return found.quote(int(np.argmax(codes == code)))

    grid.check_span(times, quote_time)
    # Beside loads, the rows of all meters hold the same one price and temperature.
    keys = found.keys if quantity == "load" else None
    step, meters = spacing.step, 1 if keys is None else int(keys.max()) + 1
    if not spacing.even:
        if "energy" in kinds:
            _check_energy(times, step, ending, quote_time)
        return _resampled(
            replace(found, keys=keys), times[codes], kinds, step, bool(ending), clock, notes
        )
    first, slots = grid.slots_of(times, step, quote_time, snap=quantity == "temperature")
    count = int(slots.max()) + 1
    limits.check_grid(found.dated.table.source, count, len(kinds) * meters)
    cells = grid.cells_of(slots, codes, keys, count)
    if quantity == "temperature" and (times % step != times[0] % step).any():
        notes.guess("Temperatures at odd times were averaged into the nearest interval.")
        values, repeats = grid.average(found.values, cells, count), 0
    else:
        values, repeats = grid.scatter(
            found.values,
            cells,
            meters * count,
            lambda a, b: _conflict(found, a, b, clock, ending, quantity),
        )
    values = values.reshape(len(kinds), meters, count)
    if "register" in kinds:
        values, first = _with_rises(values, first, step, kinds, bool(ending), found, notes)
    energy = np.repeat([kind != "level" for kind in kinds], meters)
    flat, first, steps = grid.spread_coarse(
        values.reshape(len(energy), -1), first, step, energy, bool(ending)
    )
    shape = len(kinds), meters
    return Placed(flat.reshape(*shape, -1), first, step, repeats, steps=steps.reshape(shape))


def _with_rises(
    values: np.ndarray,
    first: int,
    step: int,
    kinds: list[Kind],
    ending: bool,
    found: Rows,
    notes: Notes,
) -> tuple[np.ndarray, int]:
    lost = 0
    for own, kind in zip(values, kinds, strict=True):
        for meter in own if kind == "register" else ():
            stride = grid.stride_of(meter, step)
            at = np.flatnonzero(~np.isnan(meter)) if stride > 1 else np.arange(len(meter))
            steps, faults = rises(meter[at])
            steps[np.diff(at) >= 1.5 * stride] = np.nan
            meter[at] = np.r_[np.nan, steps] if ending else np.r_[steps, np.nan]
            lost += faults
    if lost:
        notes.tally(
            "register_reset",
            lost,
            f"{found.dated.table.source}: its running total drops out or starts anew, which leaves "
            "{count} intervals as gaps.",
        )
    return values, first


def _conflict(
    found: Rows, later: int, earlier: int, clock: Clock, ending: bool | None, quantity: Quantity
) -> InputError:
    hint, zone = "", clock.written_in
    instant = clock.early[found.stamp_codes[later]]
    if clock.naive:
        hint = (
            f"If the clock changed that night, pass {spell('--timezone')} (for example "
            "America/New_York). "
        )
    elif zone and ending is None and np.ptp(offsets_at(instant + np.array([-7200, 0]), zone)):
        hint = (
            "The clock changed that night. If the times end their intervals, pass "
            f"{spell('--hour-ending')}; if they begin them, {spell('--hour-beginning')}. "
        )
    others = f"If the rows are of different meters or zones, pass {spell('--meter-column')}."
    if quantity == "price" and found.keys is not None and found.keys[later] != found.keys[earlier]:
        hint, others = (
            "",
            (f"If the rows are of different zones, choose one with {spell('--price-zone')}."),
        )
    return InputError(
        f"{found.quote(later)} occurs twice with different readings, first on "
        f"{found.dated.table.line(found.row(earlier))}. {hint}{others} Otherwise remove the wrong "
        "one."
    )


def _check_energy(times: np.ndarray, step: int, ending: bool | None, quote: grid.Quote) -> None:
    """The energy of a span needs both its ends, so uneven times must say which end they are."""
    gaps = np.diff(np.unique(times))
    if np.median(gaps) < 45 and (gaps == np.median(gaps)).mean() > 0.9:
        return
    minutes = (times + 30) // 60 % (step // 60)
    strays = minutes != np.bincount(minutes).argmax()
    if strays.sum() <= 2 and len(times) > 6:
        grid.slots_of(times, step, quote, snap=False)
    if ending is None:
        raise InputError(
            f"{quote(int(strays.argmax()))} is one of many uneven times. If each row holds the "
            f"energy up to the next, pass {spell('--hour-beginning')}; if since the one before, "
            f"{spell('--hour-ending')}. If the readings are a power, give {spell('--load-unit')}."
        )


def _resampled(
    found: Rows,
    instants: np.ndarray,
    kinds: list[Kind],
    step: int,
    ending: bool,
    clock: Clock,
    notes: Notes,
) -> Placed:
    source = found.dated.table.source
    offset = int(offsets_at(instants[:1], clock.zone)[0])
    first = (int(instants.min()) + offset) // step * step - offset - step
    count = (int(instants.max()) - first) // step + 2
    meters = 1 if found.keys is None else int(found.keys.max()) + 1
    limits.check_grid(source, count, len(kinds) * meters)
    edges = first + step * np.arange(count + 1)
    values, doubtful = np.full((len(kinds), meters, count), np.nan), np.zeros(count, dtype=bool)
    keys = np.zeros(len(instants), int) if found.keys is None else found.keys
    order, repeats = np.lexsort((instants, keys)), 0
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        for column, (own, kind) in enumerate(zip(found.values, kinds, strict=True)):
            at = rows[~np.isnan(own[rows])]
            again = np.flatnonzero(np.diff(instants[at]) == 0)
            differs = again[own[at[again]] != own[at[again + 1]]]
            # A sensor may report twice in a second. Many such pairs are two meters.
            if len(differs) > (0 if kind == "energy" else len(at) // 20):
                raise _conflict(found, at[differs[0] + 1], at[differs[0]], clock, ending, "load")
            at, repeats = np.delete(at, again), max(repeats, len(again) - len(differs))
            placed = resampling.resample(instants[at], own[at], kind, ending, edges)
            values[column, keys[rows[0]]] = placed.values
            doubtful |= placed.doubtful
    notes.guess(
        f"The readings come at uneven times, or several a minute, so they were shared out over "
        f"intervals of {step // 60} minutes."
    )
    return Placed(values, first, step, repeats, doubtful, np.full(values.shape[:2], step))
