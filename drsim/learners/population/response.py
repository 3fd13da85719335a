"""How strongly homes answer a price, as a range, and the change of load that follows from it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.blocks import Block
from drsim.customers.cohorts import cohort_of
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Group
from drsim.customers.metered import MeteredCustomer
from drsim.customers.model import complete_parameters
from drsim.data import synthetic
from drsim.errors import InputError, spell
from drsim.learners.population.devices import Devices
from drsim.learners.readings import Readings

TARIFF_SERIES, SOLAR_SERIES = "todays_price", "solar_output"
PUBLISHED = (
    "Low Carbon London's trial at the low end, and in the middle the line through many pilots in "
    "Arcturus 2.0, by Faruqui and others"
)


@dataclass(frozen=True)
class Responsiveness:
    """A range for the own-price elasticity of a home's consumption, as positive numbers.

    London's 5.7% cut at 5.7 times the price is 0.034, and the pilots' line has the slope 0.065.
    The high end lets the range hold that line for a tariff that keeps the revenue, whose peak
    price rises by less than its ratio to the off-peak price.

    Attributes:
        low, middle, high: a price that is 10% higher cuts consumption by about ten times this, in
            percent.
        automation: the share of homes whose devices answer by themselves. Their elasticity is 1.71
            times as high.
        source: where the range comes from, for reports.
    """

    low: float = 0.03
    middle: float = 0.065
    high: float = 0.115
    automation: float = 0.0
    source: str = PUBLISHED

    def __post_init__(self) -> None:
        if not 0 <= self.low <= self.middle <= self.high <= 2:
            raise InputError(
                f"{spell('--elasticity')}: {self.low:g}, {self.middle:g} and {self.high:g} are no "
                "range of elasticities. Give sizes up to 2, such as 0.03,0.1, and not percentages."
            )
        if not 0 <= self.automation <= 1:
            raise InputError(f"{spell('--automation')} is a share. Give one from 0 to 1.")

    @classmethod
    def of(
        cls, elasticity: float | str | Sequence[float] | None = None, automation: float = 0.0
    ) -> "Responsiveness":
        """Return the range that a user's options give.

        Args:
            elasticity: one value; low and high; or low, middle and high. It may be text with
                commas. The sign does not matter. By default the published range.
            automation: the share of homes with automation.
        """
        if elasticity is None:
            return cls(automation=automation)
        parts: Any = np.ravel(elasticity)
        try:
            texts = [one for part in parts for one in re.split(r"[,;\s]+", str(part).strip())]
            sizes = sorted(abs(float(text.replace("−", "-"))) for text in texts)
        except ValueError:
            sizes = []
        if not 1 <= len(sizes) <= 3:
            raise InputError(
                f"{spell('--elasticity')}: {elasticity!r} is not one to three numbers. Write it "
                "like 0.06, or 0.03,0.1 for a range."
            )
        middle = sizes[1] if len(sizes) == 3 else (sizes[0] + sizes[-1]) / 2
        return cls(sizes[0], middle, sizes[-1], automation, "the values that were given")

    @property
    def draws(self) -> list[float]:
        """The middle, and then values that span the range."""
        low, middle, high = self.low, self.middle, self.high
        return [middle, low, high, round((low + middle) / 2, 9), round((middle + high) / 2, 9)]


def load_change(
    readings: Readings,
    devices: Devices,
    today: float | np.ndarray,
    prices: float | np.ndarray,
    responsiveness: Responsiveness | None = None,
) -> np.ndarray:
    """Return how each meter's load would change under other prices, as its twin's does.

    Args:
        readings: the meters, or a chunk of them.
        devices: what `find_devices` found for these meters, and perhaps for others.
        today: the price per MWh under which they were read: one number, or one for each interval.
        prices: the new price, in the same form.
        responsiveness: by default the published range.

    Returns:
        kWh of the shape (3, intervals, meters), for the low, middle and high response. It is 0
        where a reading is missing, and everywhere if the prices are today's.
    """
    chosen, clock, load = responsiveness or Responsiveness(), readings.clock, readings.load_kwh
    steps, count = load.shape
    today, prices = (_by_interval(one, steps) for one in (today, prices))
    air = readings.filled_temperature_c
    series = {
        "weather": synthetic.temperature_c(readings.index, 0) if air is None else air,
        TARIFF_SERIES: today,
        SOLAR_SERIES: devices.solar_shape,
    }
    demand = np.nan_to_num(load.to_numpy())
    normal = normal_price(today)
    known = Conditions.on(clock, demand / clock.step_hours, np.arange(count), series, normal)
    model = MeteredCustomer(TARIFF_SERIES, SOLAR_SERIES)
    own = model_parameters(devices.parameters.loc[readings.meters], chosen, normal)
    start = np.zeros(1, dtype=np.int64)
    block = Block(start, prices[None], False, start + steps)
    change = np.empty((3, steps, count))
    for place, elasticity in enumerate((chosen.low, chosen.middle, chosen.high)):
        given = own | {"peak_kw": 1.0, "elasticity": elasticity}
        group = Group("homes", model, complete_parameters(model, given, count), known)
        change[place] = cohort_of(group, start).advance(block, detail=True)[0][0] - demand
    change[:, load.isna().to_numpy()] = 0.0
    return change


def normal_price(today: np.ndarray) -> float:
    """Return the size of today's prices, which sets the level below which a price feels free."""
    return max(float(np.abs(today).mean()), 1.0)


def model_parameters(found: pd.DataFrame, chosen: Responsiveness, normal: float) -> dict[str, Any]:
    """Return the parameters of "metered" for homes with the `Devices.parameters` `found`."""
    own = {str(name): values.to_numpy() for name, values in found.items()}
    assumed = {"elasticity": chosen.middle, "automation": chosen.automation}
    return {"normal_price": normal} | own | assumed


def _by_interval(price: float | np.ndarray, steps: int) -> np.ndarray:
    values = np.asarray(price, dtype=float)
    if values.shape not in ((), (steps,)) or not math.isfinite(values.sum()):
        raise InputError(
            f"The prices have the shape {values.shape}, or gaps. Give one finite price per MWh, or "
            f"one for each of the {steps:,} intervals."
        )
    return np.full(steps, values)
