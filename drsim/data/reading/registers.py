"""Registers: readings that are a running total, and their rises."""

import numpy as np

from drsim.data.guessing.columns import Column
from drsim.data.options import Notes, ReadOptions, listing
from drsim.data.reading.value_patterns import LEAST_READINGS, known, register_evidence
from drsim.errors import InputError, spell


def find_registers(
    series: list[np.ndarray],
    columns: list[Column],
    power: np.ndarray,
    options: ReadOptions,
    source: str,
    notes: Notes,
) -> np.ndarray:
    """Which `columns` are running totals. `series` holds readings of each, in order of time."""
    if options.cumulative is False:
        if any(register_evidence(own) == "sure" for own in series):
            notes.warn(
                "option_contradicts_file",
                f"{source}: its readings never fall, like a running total, but were read per "
                f"interval, as {spell('--no-cumulative')} says.",
            )
        return np.zeros(len(columns), dtype=bool)
    if options.cumulative:
        if any(
            (np.diff(known(own)) < 0).mean() > 0.3
            for own in series
            if len(known(own)) > LEAST_READINGS
        ):
            notes.warn(
                "option_contradicts_file",
                f"{source}: its readings often fall, but were read as a running total, as "
                f"{spell('--cumulative')} says.",
            )
        return np.ones(len(columns), dtype=bool)
    evidence = [
        None if is_power else register_evidence(own)
        for own, is_power in zip(series, power, strict=True)
    ]
    found = np.array(
        [
            shown == "sure" or (shown is not None and column.says("cumulative"))
            for shown, column in zip(evidence, columns, strict=True)
        ]
    )
    if found.any():
        # A register of another tariff or direction may stand still, or move seldom.
        found |= [
            not is_power and not (np.diff(known(own)) < 0).any()
            for own, is_power in zip(series, power, strict=True)
        ]
        names = listing([column.name for column, one in zip(columns, found, strict=True) if one], 4)
        notes.guess(
            f"The readings of {names} never fall, so they are a running total, and their rises "
            f"were taken ({spell('--no-cumulative')})."
        )
    for shown, column, own, taken in zip(evidence, columns, series, found, strict=True):
        if shown == "resetting" and not taken:
            raise InputError(
                f"{source}: '{column.name}' only rises, but for falls to near zero. It could be a "
                "running total that is reset, or readings per interval. Pass "
                f"{spell('--cumulative')} or {spell('--no-cumulative')}."
            )
        if (
            shown
            and not taken
            and len(known(own)) >= LEAST_READINGS
            and (np.diff(known(own)) > 0).mean() >= 0.5
        ):
            notes.warn(
                "maybe_cumulative",
                f"{source}: its readings never fall. If they are a running total, pass "
                f"{spell('--cumulative')}.",
            )
    return found


def rises(readings: np.ndarray) -> tuple[np.ndarray, int]:
    """The rise from each reading to the next, and how many were lost to faults and resets.

    A net register runs backwards now and then. A fall to under half is a dropout if the register
    comes back, and else a reset, after which it counts from zero.
    """
    steps = np.diff(readings)
    at = np.flatnonzero(~np.isnan(readings))
    own = readings[at]
    drops = np.flatnonzero((own[1:] < 0.5 * own[:-1]) & (own[:-1] > 0) & (own[1:] >= 0))
    if not len(drops) or len(drops) > len(own) / 6:
        return steps, 0
    up = np.diff(own)
    usual, lost = 3 * np.quantile(up[up > 0], 0.95) if (up > 0).any() else 0.0, 0
    for k in drops.tolist():
        back = k + 1 + int(np.argmax(own[k + 1 : k + 1000] != own[k + 1]))
        if back > k + 1 and own[back] >= own[k] > usual:
            steps[at[k] : at[back]], lost = np.nan, lost + back - k
        elif own[k + 1] <= usual and at[k + 1] == at[k] + 1:
            steps[at[k]] = own[k + 1]
        else:
            steps[at[k]], lost = np.nan, lost + 1
    return steps, lost
