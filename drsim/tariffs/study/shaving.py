"""How cars, heating and cooling answer a charge on the month's highest demand."""

import numpy as np

from drsim.customers.metered import AUTOMATION_GAIN, CAR_GAIN, end_uses
from drsim.learners.population import Devices, Responsiveness
from drsim.learners.readings import Readings
from drsim.tariffs.cycles import months_of
from drsim.tariffs.terms import Terms

# An assumption: people feel the charge as spread over the hours that might set the month's peak,
# one on each working day.
_HOURS_AT_RISK = 20


def demand_rates(tariff: Terms, readings: Readings) -> np.ndarray:
    """By interval, what a month's peak would cost per kW, in the last tier."""
    cells, found = tariff.cells(readings.clock), np.zeros(len(readings.index))
    for rates in tariff.demand:
        last = np.array([tiers[-1].rate for tiers in rates.periods])
        found += last[rates.schedule[cells]] * (30 if rates.daily else 1)
    return found


def shave(
    change_kwh: np.ndarray,
    readings: Readings,
    devices: Devices,
    responsiveness: Responsiveness,
    per_kw: tuple[np.ndarray, np.ndarray],
    per_kwh: float,
) -> None:
    """Add to `change_kwh` (3, T, N) the answer to a rise of the `demand_rates` from one to another.

    A home lowers its peak to the level that its devices can hold all month. What they put off is
    used on the same day, in the room below that level.
    """
    clock, load = readings.clock, np.nan_to_num(readings.load_kwh.to_numpy())
    before, after = (per_kwh + rate / _HOURS_AT_RISK for rate in per_kw)
    rise = np.log(np.maximum(after / before, 1.0))[:, None]
    if not rise.any():
        return
    own = {str(k): v.to_numpy() for k, v in devices.parameters.loc[readings.meters].items()}
    air = readings.filled_temperature_c
    used = load + own["solar_kw"] * devices.solar_shape[:, None] * clock.step_hours
    uses = end_uses(
        np, own, used, np.zeros((1, 1)) if air is None else air[:, None], clock.step_hours
    )
    read, months = readings.load_kwh.notna().to_numpy(), months_of(clock)
    firsts = np.flatnonzero(np.diff(clock.day, prepend=-1))
    sizes = (responsiveness.low, responsiveness.middle, responsiveness.high)
    for change, size in zip(change_kwh, sizes, strict=True):
        answer, now = size * (1 + AUTOMATION_GAIN * responsiveness.automation) * rise, load + change
        free = -uses.car * np.expm1(-CAR_GAIN * answer) - (uses.heating + uses.cooling) * np.expm1(
            -answer
        )
        free = np.minimum(free, np.maximum(uses.car + uses.heating + uses.cooling + change, 0.0))
        level = np.zeros_like(now)
        for month in months:
            charged = rise[month.rows, 0] > 0
            held = (now - free)[month.rows][charged].max(axis=0, initial=0.0)
            level[month.rows] = np.where(charged[:, None], held, now[month.rows].max(axis=0))
        cut, room = np.maximum(now - level, 0.0), np.maximum(level - now, 0.0) * read
        wanted, space = np.add.reduceat(cut, firsts), np.add.reduceat(room, firsts)
        moved = np.minimum(wanted, space)
        change += room * (moved / np.where(space > 0, space, 1.0))[clock.day]
        change -= cut * (moved / np.where(wanted > 0, wanted, 1.0))[clock.day]
