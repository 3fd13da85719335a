"""Each meter's bills and load under new tariffs, before and after it responds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from drsim.errors import Notice
from drsim.learners.chunks import Tables
from drsim.learners.population import Devices, Responsiveness, find_devices, load_change
from drsim.learners.readings import Readings
from drsim.tariffs.billing import SAME_BILL, charges_of
from drsim.tariffs.charges import Usage
from drsim.tariffs.study.shaving import demand_rates, shave
from drsim.tariffs.tariff import Tariff

RESPONSES = ("weak", "middle", "strong")
_DEVICES = {"solar": "solar", "ev": "car", "heating": "electric heating", "cooling": "cooling"}


class Offer(NamedTuple):
    """A tariff, the price per MWh that customers see in each interval, and its peak period."""

    tariff: Tariff
    prices: np.ndarray
    peak: np.ndarray


class Customers(Protocol):
    """How meters answer."""

    @property
    def basis(self) -> Notice:
        """What the response rests on."""

    def respond(
        self, readings: Readings, today: Offer, offers: Sequence[Offer]
    ) -> tuple[pd.DataFrame, Iterator[np.ndarray]]:
        """What is known of each meter, and for each offer the change (`RESPONSES`, T, N) in kWh."""


@dataclass(frozen=True, eq=False)
class Assumed:
    """Homes as `drsim population` makes them. Their `devices` are found unless they are given."""

    responsiveness: Responsiveness
    location: str | Sequence[float] | None = None
    attributes: pd.DataFrame | None = None
    devices: Devices | None = None

    @property
    def basis(self) -> Notice:
        own = self.responsiveness
        message = (
            f"The response is assumed, and was not measured on these customers: an elasticity of "
            f"{own.middle:g}, within {own.low:g} to {own.high:g}, from {own.source}. Bills before "
            "the response do not depend on it."
        )
        return Notice("response_assumed", message)

    def respond(
        self, readings: Readings, today: Offer, offers: Sequence[Offer]
    ) -> tuple[pd.DataFrame, Iterator[np.ndarray]]:
        devices = self.devices or find_devices(readings, self.location, self.attributes)
        table = devices.table.set_index("meter").reindex(readings.meters)
        known = pd.DataFrame(index=table.index)
        for key, name in _DEVICES.items():
            if (chance := table.get(f"{key}_probability")) is not None:
                known[f"{name} detected"] = (chance > 0.5).map({True: "yes", False: "no"})
                known.loc[chance.isna(), f"{name} detected"] = None
        return known, (self._change(readings, devices, today, offer) for offer in offers)

    def _change(
        self, readings: Readings, devices: Devices, today: Offer, offer: Offer
    ) -> np.ndarray:
        change = load_change(readings, devices, today.prices, offer.prices, self.responsiveness)
        per_kw = demand_rates(today.tariff, readings), demand_rates(offer.tariff, readings)
        usual = max(float(np.abs(offer.prices).mean()), 1.0) / 1000
        shave(change, readings, devices, self.responsiveness, per_kw, usual)
        return change


def total_load(readings: Readings) -> Tables:
    return {"total": pd.DataFrame({"kwh": np.nansum(readings.load_kwh.to_numpy(), axis=1)})}


def whole_bills(tariffs: Sequence[Tariff], readings: Readings) -> Tables:
    """A row for each meter, and a column for each tariff."""
    usage = Usage(readings.clock, readings.load_kwh.to_numpy(dtype=float))
    sums = {str(n): _monthly(one, usage, readings).sum(axis=0) for n, one in enumerate(tariffs)}
    return {"bills": pd.DataFrame(sums)}


def outcomes(
    customers: Customers, today: Offer, offers: Sequence[Offer], top: int, readings: Readings
) -> Tables:
    """By offer: a row for each meter, and the change of the total load. `top` is today's peak."""
    usage = Usage(readings.clock, readings.load_kwh.to_numpy(dtype=float))
    months, old = np.array([m.label for m in usage.months]), _monthly(today.tariff, usage, readings)
    known, changes = customers.respond(readings, today, offers)
    tables = {"known": known.assign(at_peak_kwh=usage.kwh[top]).rename_axis("meter").reset_index()}
    for number, (offer, change) in enumerate(zip(offers, changes, strict=True)):
        new = _monthly(offer.tariff, usage, readings)
        worst = np.where(usage.coverage > 0, new - old, -np.inf).argmax(axis=0)
        own = {
            "meter": readings.meters,
            "flat_bill": old.sum(axis=0),
            "bill_before": new.sum(axis=0),
        }
        own |= {
            "worst_month": months[worst],
            "worst_month_change": np.take_along_axis(new - old, worst[None], 0)[0],
        }
        own |= {"load_kwh": usage.kwh.sum(axis=0), "load_change_kwh": change[1].sum(axis=0)}
        own |= {
            "peak_period_kwh": offer.peak @ usage.kwh,
            "peak_period_change_kwh": offer.peak @ change[1],
        }
        total = {"winners": change[1] @ (own["bill_before"] < own["flat_bill"] - SAME_BILL)}
        for name, kwh in zip(RESPONSES, change, strict=True):
            after = replace(usage, load_kwh=usage.load_kwh + kwh)
            own[f"bill_{name}"] = _monthly(offer.tariff, after, readings).sum(axis=0)
            total[name] = kwh.sum(axis=1)
        tables[f"meters_{number}"] = pd.DataFrame(own)[usage.read.any(axis=0)]
        tables[f"change_{number}"] = pd.DataFrame(total)
    return tables


def _monthly(tariff: Tariff, usage: Usage, readings: Readings) -> np.ndarray:
    """(M, N). As in `bill`, a month without any reading has no amounts."""
    return charges_of(tariff, usage, readings).total * (usage.coverage > 0)
