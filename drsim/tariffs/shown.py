"""The one price per interval that a tariff shows to simulated customers."""

import numpy as np
import pandas as pd

from drsim.customers.metered import MeteredCustomer
from drsim.data.calendar import Calendar
from drsim.engine.world import World
from drsim.errors import InputError, Notice
from drsim.learners.readings import aligned
from drsim.tariffs.charges import Usage, families, tier_ends
from drsim.tariffs.terms import CriticalPeak, Terms
from drsim.tasks.schedule import PriceSchedule


def shown_prices(tariff: Terms, world: World) -> PriceSchedule:
    """The energy rate of the tier that the average customer is expected to end its month in."""
    clock, count = world.calendar.clock, world.calendar.intervals
    check_step(tariff, clock.step_minutes)
    hourly = world.forecast.series["prices"] if tariff.hourly else None
    if tariff.hourly and tariff.hourly.prices:
        hourly = own_prices(tariff, clock, count)
    events, peak = None, tariff.critical_peak
    if peak:
        forecast = None if peak.trigger is None else forecast_of(world, peak.trigger.series)
        events = event_days(peak, clock, forecast)
    rate = energy_rates(tariff, clock, usual_load_kwh(world) / world.customer_count)
    price = 1000 * (rate + tariff.surcharges(clock, hourly, events)[0])
    exports = any(group.conditions.profile.min() < 0 for group in world.groups)
    exports = exports or world.forecast.load_kwh.min() < 0
    tier = "the average customer's last tier"
    notices = [*tariff.notices, *not_shown(tariff, exports, tier, "customers")]
    if peak and not peak.trigger and peak.undecided(clock)[: clock.day[count - 1] + 1].any():
        message = f"{tariff.name} lists no events for some of these days, so they have none."
        notices.append(Notice("events_unknown", message))
    return PriceSchedule(price, tariff.fixed_per_day, tuple(notices))


def check_step(tariff: Terms, step_minutes: int) -> None:
    """Refuse a scenario whose steps are too long for the tariff's periods."""
    if step_minutes > tariff.step_minutes:
        raise InputError(
            f"A period of {tariff.name} begins within a step of {step_minutes} minutes. Set "
            f"the scenario's step_minutes to {tariff.step_minutes}."
        )


def own_prices(tariff: Terms, clock: Calendar, needed: int) -> np.ndarray:
    """The hourly prices of the tariff's own file. It must have the first `needed` intervals."""
    assert tariff.hourly and tariff.hourly.prices
    series = tariff.hourly.prices
    if series.naive and str(clock.index.tz) != "UTC":
        raise InputError(
            f"{series.source} gives no time zone. In the tariff, write "
            'prices = { path = "...", timezone = "..." } under [hourly].'
        )
    prices = aligned(series, clock.index, clock.step_minutes).iloc[:, 0]
    if prices.iloc[:needed].isna().any():
        raise InputError(
            f"{series.source} has no price for {prices.isna().idxmax():%Y-%m-%d %H:%M}. Give "
            "prices for the whole period."
        )
    return np.asarray(prices.ffill())


def energy_rates(tariff: Terms, clock: Calendar, load_kwh: np.ndarray | None) -> np.ndarray:
    """Return the rate per kWh by interval, for a customer with this load.

    Without a load, the rates are those of the first tier.
    """
    cells, rates = tariff.cells(clock), tariff.energy
    period = rates.schedule[cells]
    firsts = np.array([tiers[0].rate for tiers in rates.periods])
    found, fuel = firsts[period], np.array(tariff.fuel)[cells[1]]
    if load_kwh is None:
        return found + fuel
    for month in Usage(clock, load_kwh[:, None]).months:
        kwh, own = load_kwh[month.rows], period[month.rows]
        peak_kw = kwh.max(keepdims=True).clip(min=0) / clock.step_hours
        for family, _ in families(rates, month):
            total = kwh[np.isin(own, family)].sum() * month.intervals / len(kwh)
            total /= month.days if rates.periods[family[0]][0].anew else 1
            ends = tier_ends(rates.periods[family[0]], month, peak_kw)[:, 0]
            tier = np.searchsorted(ends, max(total, 0.0), side="right")
            for number in family:
                found[month.rows][own == number] = rates.periods[number][tier].rate
    return found + fuel


def usual_load_kwh(world: World) -> np.ndarray:
    """The load to expect. A twin of plain meters expects its readings, whatever today's tariff."""
    groups = world.forecast.groups
    if not all(isinstance(group.model, MeteredCustomer) for group in groups):
        return world.forecast.load_kwh
    kw = [g.conditions.profile[:, g.conditions.columns] @ g.parameters["peak_kw"] for g in groups]
    return np.asarray(sum(kw) * world.calendar.step_hours)


def forecast_of(world: World, series: str) -> np.ndarray:
    """What a `Trigger` of this series watches, by interval."""
    if series == "load":
        return usual_load_kwh(world) / world.calendar.step_hours
    return world.forecast.series[series]


def daily_levels(values: np.ndarray, inside: np.ndarray, clock: Calendar) -> np.ndarray:
    """Each day's mean over the intervals that are `inside`, or −∞ if it has none."""
    means = pd.Series(values[inside]).groupby(clock.day[inside]).mean()
    return np.asarray(means.reindex(range(len(clock.dates)), fill_value=-np.inf))


def event_days(peak: CriticalPeak, clock: Calendar, forecast: np.ndarray | None) -> np.ndarray:
    """By day: the listed events, and those that the trigger calls where the list says nothing."""
    listed = peak.listed(clock)
    if peak.trigger is None or forecast is None:
        return listed
    years = np.asarray(clock.dates.year)
    high = daily_levels(forecast, peak.in_hours(clock), clock) >= peak.trigger.threshold
    high &= peak.undecided(clock)
    used = np.array([sum(day.year == year for day in peak.dates) for year in years])
    so_far = used + np.asarray(pd.Series(high).groupby(years).cumsum())
    return listed | (high & (so_far <= peak.trigger.most_events))


def not_shown(tariff: Terms, exports: bool, tier: str, audience: str) -> list[Notice]:
    """Warn of the charges that one price per interval cannot represent."""
    tiers = [tier for period in tariff.energy.periods for tier in period]
    nets = tariff.exports in (None, "net metering")
    parts = {
        f"tiers (the price is that of {tier})": len(tiers) > len(tariff.energy.periods),
        "demand charges": tariff.demand,
        "minimum charges": tariff.minimum,
        "the rate for exports": exports and not nets and any(t.sell != t.rate for t in tiers),
    }
    if not (hidden := [name for name, present in parts.items() if present]):
        return []
    message = (
        f"{tariff.name} is shown to {audience} as one price per interval, which leaves out "
        f"{', '.join(hidden)}. Nobody responds to what is left out. Only drsim bill and the "
        "bills.csv of drsim simulate charge it."
    )
    return [Notice("tariff_not_shown", message)]
