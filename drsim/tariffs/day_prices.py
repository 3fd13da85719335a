"""One day's prices from an agent or a tariff, with the load to expect. Nothing is sent."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.blocks import Block
from drsim.data import TimeSeries
from drsim.data.calendar import intervals_of, make_calendar
from drsim.data.dataset import KNOWN_UNITS
from drsim.data.zones import zone_named
from drsim.engine.engine import Engine
from drsim.errors import InputError, Notice, NoticeWarning, spell, spell_series, suggest, warn_of
from drsim.learners.readings import file_config
from drsim.learners.unused_inputs import unused
from drsim.scenario import Scenario
from drsim.scenario.inputs import completed
from drsim.scenario.loading import ScenarioSource, SeriesSource, load_scenario
from drsim.scenario.sources import QUANTITY_OF, local_zone, read_together
from drsim.scenario.twin import twin_notices
from drsim.tariffs.forecast_day import ForecastDay, date_of, on_day
from drsim.tariffs.openadr import price_event
from drsim.tariffs.reading import TariffSource, read_tariff
from drsim.tariffs.shown import (
    check_step,
    energy_rates,
    event_days,
    forecast_of,
    not_shown,
    own_prices,
)
from drsim.tariffs.tariff import Tariff

if TYPE_CHECKING:
    from drsim.agents import Agent

# A forecast is outside training if it leaves that range by this share of it.
_MARGIN = 0.02
# The expected load is the mean of up to so many draws of noise, or of so many customers in all.
_MOST_DRAWS, _CUSTOMER_DRAWS = 32, 4000
# How far a real-time observation looks ahead.
_LOOKAHEAD_HOURS = 12


@dataclass(frozen=True, eq=False)
class DayPrices:
    """The outcome of `price`.

    Attributes:
        table: a row per interval of the local day, with the `price` per MWh. With a scenario it
            has the `expected_load_kwh` at these prices and the `baseline_kwh` at the reference
            price, and with a forecast of it the `wholesale_price`.
        step_minutes: the length of an interval.
        policy: the agent's algorithm, or the tariff's name.
        scenario: the customers on that day, or None for a tariff without any.
        fixed_per_day: what all the customers pay in fixed charges besides.
        notices: the warnings, each with its code.
    """

    table: pd.DataFrame
    step_minutes: int
    policy: str
    scenario: Scenario | None
    fixed_per_day: float
    notices: tuple[Notice, ...]

    def openadr(self, program_id: str = "drsim", currency: str | None = None) -> dict[str, Any]:
        """Return the prices per kWh as an `eventRequest` of OpenADR 3.1, with one interval each.

        Args:
            program_id: that of the program on your server.
            currency: a code such as "USD". By default the event names none.
        """
        return price_event(self.table["price"], self.step_minutes, program_id, currency)


def price(
    policy: "Agent | TariffSource",
    day: str | date,
    *,
    prices: SeriesSource | None = None,
    weather: SeriesSource | None = None,
    load: SeriesSource | None = None,
    series: Mapping[str, SeriesSource] | None = None,
    scenario: ScenarioSource | None = None,
    timezone: str | None = None,
    seed: int = 0,
) -> DayPrices:
    """Give a day's prices from its forecasts, and issue a `NoticeWarning` for each doubt.

    An agent's prices are those that it sets in an episode that starts on that day.

    Args:
        policy: a folder written by `drsim train` or `drsim design`, an `Agent`, or a tariff.
        day: the local date, like "2024-07-15".
        prices: the forecast of wholesale prices. An agent needs it, and so may a tariff.
        weather: the forecast of temperature. It is needed whenever there is a scenario.
        load: the forecast of the scenario's meters or of their total. By default that of like days.
        series: the forecasts of the scenario's other series, by name.
        scenario: the customers. By default those in the policy's folder. A tariff needs none, and
            then gives no expected load.
        timezone: the clock that defines the day. By default the scenario's, or else the files'.
        seed: fixes the customers' noise, as in `reset(seed=seed)`.

    Returns:
        The `DayPrices`, per MWh.
    """
    when, (chosen, trained) = date_of(day), _policy_and_scenario(policy, scenario)
    files = {"load": load, "prices": prices, "weather": weather, **(series or {})}
    zone = zone_named(timezone) if timezone else trained.inputs.index.tz if trained else None
    given = read_together(
        {name: None if file is None else file_config(file) for name, file in files.items()},
        None if zone is None else str(zone),
        {name: "value" for name in files if name not in QUANTITY_OF},
    )
    if zone is None and not (zones := [one.start.tz for one in given.values() if not one.naive]):
        raise InputError("A tariff does not say on which clock its hours are. Give the timezone.")
    tariff = chosen if isinstance(chosen, Tariff) else None
    step = _step_minutes(tariff, trained, given)
    index = intervals_of(when, 1, zone or local_zone(zones), step)
    notices = [notice for one in given.values() for notice in one.notices]
    notices += _check_inputs(tariff, trained, given)
    ahead = ForecastDay(trained, index, given) if trained else None
    if isinstance(chosen, Tariff):
        values, doubts = _tariff_prices(chosen, index, step, given, ahead)
    else:
        assert ahead
        values, doubts = _agent_prices(chosen, ahead, seed)
    table = pd.DataFrame({"price": values}, index)
    if ahead:
        announced = isinstance(chosen, Tariff) or chosen.card.env != "real-time"
        table = table.assign(**_expected_load(ahead, values, announced, seed))
        doubts += _assumed(ahead)
    if "prices" in given:
        table["wholesale_price"] = on_day(given["prices"], index, step).iloc[:, 0]
    if not np.isfinite(table.to_numpy()).all():
        raise InputError("A price or a load is not finite. Check the forecasts, or train anew.")
    warn_of(notices := list(dict.fromkeys(notices + doubts)))
    fixed = tariff.fixed_per_day * trained.customer_count if tariff and trained else 0.0
    name = chosen.name if isinstance(chosen, Tariff) else chosen.card.algorithm
    earlier = (tariff.notices if tariff else ()) + (twin_notices(trained.config) if trained else ())
    return DayPrices(table, step, name, trained, fixed, (*earlier, *notices))


def _policy_and_scenario(
    policy: Any, scenario: ScenarioSource | None
) -> tuple["Agent | Tariff", Scenario | None]:
    from drsim.agents import Agent, load_agent

    if isinstance(policy, str | os.PathLike) and (folder := Path(policy)).is_dir():
        is_agent = (folder / "agent.json").exists() or not (folder / "tariff.json").exists()
        if scenario is None and (is_agent or (folder / "scenario.toml").exists()):
            scenario = folder
        policy = load_agent(folder) if is_agent else policy
    if isinstance(policy, Agent) and policy.card.env == "events":
        raise InputError("This agent calls events, and sets no prices. Give one that does.")
    if isinstance(policy, Agent) and scenario is None:
        raise InputError("An agent needs its customers. Give its run folder, or the scenario.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoticeWarning)  # they are about other days
        loaded = None if scenario is None else load_scenario(scenario)
    return policy if isinstance(policy, Agent) else read_tariff(policy), loaded


def _step_minutes(
    tariff: Tariff | None, trained: Scenario | None, given: Mapping[str, TimeSeries]
) -> int:
    if trained:
        if tariff:
            check_step(tariff, trained.config.step_minutes)
        return trained.config.step_minutes
    assert tariff
    hourly = tariff.hourly and (tariff.hourly.prices or given.get("prices"))
    return max(15, int(np.gcd(tariff.step_minutes, hourly.step_minutes if hourly else 60)))


def _check_inputs(
    tariff: Tariff | None, trained: Scenario | None, given: Mapping[str, TimeSeries]
) -> list[Notice]:
    """Refuse if a forecast that is needed is missing, and warn of one that is not used."""
    needed = set() if tariff else {"prices"}
    if tariff and tariff.hourly and not tariff.hourly.prices:
        needed.add("prices")
    if trained:
        needed |= {"weather", *trained.inputs.own} - _synthetic(trained)
        needed |= {"target"} & set(trained.inputs)
        for name in sorted(set(given) - set(trained.inputs)):
            raise InputError(
                f"The scenario has no series '{name}'. {suggest(name, trained.inputs)}"
            )
    if missing := sorted(needed - set(given)):
        flags = [
            spell(f"--{n}") if n in ("prices", "weather") else spell_series(n) for n in missing
        ]
        raise InputError(
            f"The day's forecast of {' and '.join(missing)} is missing. Give it "
            f"({', '.join(flags)})."
        )
    trigger = tariff and tariff.critical_peak and tariff.critical_peak.trigger
    idle = set() if trained else set(given) - {"prices", trigger.series if trigger else ""}
    return [unused(f"The forecast of {name}", "there is no scenario") for name in sorted(idle)]


def _synthetic(scenario: Scenario) -> set[str]:
    """The series of the user's own that drsim made up, and of which nobody has a forecast."""
    inputs = scenario.inputs
    names = [name for name in inputs.own if name in KNOWN_UNITS]
    rest = {name: one for name, one in inputs.items() if name not in names}
    made = completed(replace(inputs, series=rest), names, scenario.config.seed)
    return {name for name in names if np.allclose(made[name].values, inputs[name].values)}


def _assumed(ahead: ForecastDay) -> list[Notice]:
    names = [name for name in ("load", *ahead.trained.inputs.own) if name not in ahead.given]
    if ahead.within_series or not names:
        return []
    message = (
        f"No forecast of {' and '.join(names)} was given, so that of the scenario's days with the "
        "nearest temperature is assumed."
    )
    return [Notice("forecast_assumed", message)]


def _agent_prices(agent: "Agent", ahead: ForecastDay, seed: int) -> tuple[np.ndarray, list[Notice]]:
    from drsim.agents.policy import make_controller
    from drsim.tasks.pricing.task import pricing_task
    from drsim.tasks.task import EpisodeSet

    kind = type(pricing_task(ahead.trained, agent.card.env, "price"))
    task, count = kind(ahead.scenario, ahead.world), len(ahead.index)
    seeds = np.random.default_rng(seed).integers(2**63, size=1)
    chosen = EpisodeSet(np.array([ahead.start]), seeds, 1)
    controller, notices = make_controller(task, chosen, "agent", agent)
    episodes, values = task.episodes(chosen), list[float]()
    while len(values) < count:
        outcome = episodes.step(controller(episodes))
        values += outcome.price[outcome.live].tolist()
    notices += ahead.outside_training(list(ahead.given), _MARGIN)
    if not task.announced:
        message = (
            "This agent sets each price once it has seen the load so far. These prices are for "
            "one simulated course of the day. For prices to announce, train with "
            f"{spell('--env', 'day-ahead')}."
        )
        notices.append(Notice("real_time_agent", message))
        if short := [name for name in ahead.given if not ahead.reaches(name, _LOOKAHEAD_HOURS)]:
            message = (
                f"The agent looks {_LOOKAHEAD_HOURS} hours ahead, past the end of the forecast of "
                f"{' and '.join(short)}. The next morning is taken to repeat this one."
            )
            notices.append(Notice("forecast_assumed", message))
    return np.array(values), notices


def _tariff_prices(
    tariff: Tariff,
    index: pd.DatetimeIndex,
    step: int,
    given: Mapping[str, TimeSeries],
    ahead: ForecastDay | None,
) -> tuple[np.ndarray, list[Notice]]:
    def forecast(name: str) -> np.ndarray:
        if name == "load" and ahead:
            return forecast_of(ahead.world, name)[ahead.start : ahead.start + len(index)]
        if name not in given:
            raise InputError(
                f"The prices of {tariff.name} on this day depend on the forecast of {name}, which "
                f"is missing. Give it ({spell(f'--{name}')})."
            )
        values = np.asarray(on_day(given[name], index, step).sum(axis=1))
        return values * 60 / step if name == "load" else values

    clock, hourly, events = make_calendar(index, step), None, None
    notices = not_shown(tariff, False, "the first tier", "devices")
    if tariff.hourly:
        hourly = (
            own_prices(tariff, clock, len(index)) if tariff.hourly.prices else forecast("prices")
        )
    if (peak := tariff.critical_peak) and peak.undecided(clock)[0]:
        if peak.trigger is None:
            message = f"{tariff.name} does not say whether this day has an event, so it has none."
            notices.append(Notice("events_unknown", message))
        elif (events := event_days(peak, clock, forecast(peak.trigger.series)))[0]:
            used = sum(day.year == index[0].year for day in peak.dates)
            message = (
                f"The forecast calls a critical peak. The tariff allows {peak.trigger.most_events} "
                f"a year, and lists {used} for this one. If you call it, add it to its dates."
            )
            notices.append(Notice("event_called", message))
    rates = energy_rates(tariff, clock, None) + tariff.surcharges(clock, hourly, events)[0]
    return (1000 * rates).round(9), notices


def _expected_load(
    ahead: ForecastDay, prices: np.ndarray, announced: bool, seed: int
) -> dict[str, np.ndarray]:
    """The customers' mean load over several draws of noise, after a day at the reference price."""
    world, clock = ahead.world, ahead.world.calendar.clock
    draws = int(np.clip(_CUSTOMER_DRAWS // world.customer_count, 1, _MOST_DRAWS))
    start = np.full(draws, ahead.start)
    eve = clock.day_start[np.maximum(clock.day[start] - 1, 0)]
    seeds = np.random.default_rng([seed, 3]).integers(2**63, size=draws).tolist()
    engine = Engine(world, eve, seeds, baseline=True)
    if ahead.start:
        engine.live(engine.at_reference(eve, start - eve, announced))
    lengths = np.full(draws, len(prices))
    outcome = engine.live(Block(start, np.tile(prices, (draws, 1)), announced, lengths))
    assert outcome.baseline
    return {
        "expected_load_kwh": outcome.usage.load_kwh.mean(axis=0),
        "baseline_kwh": outcome.baseline.usage.load_kwh.mean(axis=0),
    }
