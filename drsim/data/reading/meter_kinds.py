"""Each meter keeps its own kind: a register, or readings per interval."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drsim.data.options import Notes, listing
from drsim.data.reading.channels import Strand
from drsim.data.reading.grid_filling import Rows
from drsim.data.reading.labels import Labels
from drsim.data.reading.value_patterns import LEAST_READINGS, known, register_evidence
from drsim.errors import spell

# A register falls only at a fault, or a little under net metering. Readings per interval fall about
# as often as they rise, and by steps that are not small beside their level.
_FALLS_PER_RISE, _STEPS_PER_LEVEL = 0.3, 50


def in_order(found: Rows, wall: np.ndarray) -> Iterator[list[np.ndarray]]:
    """For each row of values, the readings of each meter in order of time, one for each time."""
    ranks = np.unique(wall, return_inverse=True)[1].astype(np.int32)[found.stamp_codes]
    count, times = 1 if found.keys is None else int(found.keys.max()) + 1, int(ranks.max()) + 1
    cells, edges = ranks, times * np.arange(count + 1)
    if found.keys is not None:
        cells = found.keys * np.array(times, np.int32 if edges[-1] < 2**31 else np.int64) + ranks
    if is_sorted := bool((cells[1:] > cells[:-1]).all()):
        edges = np.searchsorted(cells, edges.astype(cells.dtype))
    elif edges[-1] > 4 * len(cells):  # the meters are read at times of their own
        distinct, cells = np.unique(cells, return_inverse=True)
        edges = np.searchsorted(distinct, edges)
    for dense in found.values:
        if not is_sorted:
            own, dense, gaps = dense, np.full(edges[-1], np.nan), np.isnan(dense)
            filled = ~gaps if gaps.any() else slice(None)
            dense[cells[filled]] = own[filled]
        meters = np.split(dense, edges[1:-1]) if count > 1 else [dense]
        yield list(map(known, meters)) if np.isnan(dense).any() else meters


def falls_often(readings: np.ndarray) -> bool:
    later, earlier = readings[1:], readings[:-1]
    falls, rises = np.count_nonzero(later < earlier), np.count_nonzero(later > earlier)
    return bool(falls > max(2, _FALLS_PER_RISE * rises))


def _kind(readings: np.ndarray, rule: bool | str | None) -> tuple[bool, bool]:
    """Whether a meter is a register by the `rule`, and whether it looks otherwise."""
    often = falls_often(readings)
    if rule is True:
        return True, len(readings) > LEAST_READINGS and (np.diff(readings) < 0).mean() > 0.3
    if rule == "unless falling":
        steps = np.abs(np.diff(readings)) if often else np.zeros(0)
        low = often and np.median(np.abs(readings)) < _STEPS_PER_LEVEL * np.median(steps[steps > 0])
        return not low, False
    evidence = None if often else register_evidence(readings)
    if rule is False or evidence in (None, "sure"):
        return rule == "if rising" and evidence == "sure", not rule and evidence == "sure"
    return False, len(readings) >= LEAST_READINGS and (np.diff(readings) > 0).mean() >= 0.5


def registers_apart(
    found: Rows, wall: np.ndarray, strands: list[Strand], key: Labels | None, notes: Notes
) -> tuple[Rows, list[Strand], np.ndarray]:
    """Which strands are registers. One that has meters of both kinds becomes two."""
    source, flags, extra = found.dated.table.source, [], []
    chosen: list[str] = []
    odd: dict[bool | None, list[str]] = {}
    for k, (strand, meters) in enumerate(zip(strands, in_order(found, wall), strict=True)):
        rule = strand.channel.cumulative
        if strand.unit.power and rule is not True:
            flags.append(False)
            continue
        names = np.array(key.names[: len(meters)] if key else [strand.site], dtype=object)
        registers, doubted = np.array([_kind(own, rule) for own in meters], dtype=bool).T
        read = np.array([len(own) > 0 for own in meters])
        if rule == "if rising" and registers.any():  # a vacant home's register stands still
            doubted |= [len(own) > 1 and own.min() == own.max() > 0 for own in meters]
            chosen += list(names[registers])
        odd.setdefault(rule if isinstance(rule, bool) else None, []).extend(names[doubted])
        flags.append(
            bool(registers[read].all() if read.any() else rule in (True, "unless falling"))
        )
        if found.keys is not None and registers[read].any() and not flags[-1]:
            extra.append((strand, np.where(registers[found.keys], found.values[k], np.nan)))
            found.values[k, registers[found.keys]] = np.nan
    if chosen:
        notes.guess(
            f"The readings of {listing(chosen, 4)} never fall, so they are a running total, and "
            f"their rises were taken ({spell('--no-cumulative')}).",
            "load.cumulative",
        )
    _warn(source, {rule: listing(names, 4) for rule, names in odd.items() if names}, notes)
    if extra:
        found = replace(found, values=np.vstack([found.values, *(own for _, own in extra)]))
    return found, [*strands, *(one for one, _ in extra)], np.array(flags + [True] * len(extra))


def _warn(source: str, odd: dict[bool | None, str], notes: Notes) -> None:
    if None in odd:
        notes.warn(
            "maybe_cumulative",
            f"{source}: the readings of {odd[None]} never fall, or only to start anew. If they are "
            f"a running total, pass {spell('--cumulative')}.",
        )
    for rule, looks, flag in (
        (
            False,
            "never fall, like a running total, but were read per interval",
            spell("--no-cumulative"),
        ),
        (True, "often fall, but were read as a running total", spell("--cumulative")),
    ):
        if rule in odd:
            notes.warn(
                "option_contradicts_file",
                f"{source}: the readings of {odd[rule]} {looks}, as {flag} says.",
            )
