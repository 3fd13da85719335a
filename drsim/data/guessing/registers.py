"""Guess which columns are registers: readings that are a running total."""

import numpy as np

from drsim.data.guessing.columns import Column
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.grid_filling import Rows
from drsim.data.reading.meter_kinds import falls_often, in_order
from drsim.data.reading.value_patterns import register_evidence
from drsim.errors import InputError, spell

_SAMPLED_METERS = 200


def find_registers(
    found: Rows,
    wall: np.ndarray,
    columns: list[Column],
    power: np.ndarray,
    many: bool,
    options: ReadOptions,
    notes: Notes,
) -> list[bool | str | None]:
    """The `cumulative` of each column. With `many` meters it is a rule, which lets some differ."""
    if options.cumulative is not None:
        return [options.cumulative] * len(columns)
    if found.keys is not None:
        found = found.only(found.keys < found.keys.min() + _SAMPLED_METERS)
    taken, resetting, still = (np.zeros(len(columns), dtype=bool) for _ in range(3))
    for k, (column, meters) in enumerate(zip(columns, in_order(found, wall), strict=True)):
        own = [one for one in meters if len(one) and not power[k]]
        shown = [None if falls_often(one) else register_evidence(one) for one in own]
        sure = [one == "sure" or (bool(one) and column.says("cumulative")) for one in shown]
        level = [not (np.diff(one) < 0).any() for one in own]
        taken[k] = any(sure) and 2 * np.logical_or(sure, level).sum() > len(own)
        resetting[k], still[k] = (
            2 * shown.count("resetting") > len(own),
            all(level) and not power[k],
        )
    if taken.any():
        taken |= still  # a register of another tariff or direction may stand still, or move seldom
    if (resetting & ~taken).any():
        raise InputError(
            f"{found.dated.table.source}: '{columns[(resetting & ~taken).argmax()].name}' only "
            "rises, but for falls to near zero. It could be a running total that is reset, or "
            f"readings per interval. Pass {spell('--cumulative')} or {spell('--no-cumulative')}."
        )
    if many and found.keys is None:
        taken[:] = 2 * taken.sum() > len(taken)
    if taken.any():
        names = listing([column.name for column, one in zip(columns, taken, strict=True) if one], 4)
        notes.guess(
            f"The readings of {names} never fall, so they are a running total, and their rises "
            f"were taken ({spell('--no-cumulative')}).",
            "load.cumulative",
        )
    register, other = ("unless falling", "if rising") if many else (True, None)
    return [
        None if kw else register if one else other for one, kw in zip(taken, power, strict=True)
    ]
