"""`target`."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd

from drsim.data.costs import read_costs
from drsim.errors import InputError, Notice, spell
from drsim.folders.ownership import RESULT
from drsim.learners.unused_inputs import unused
from drsim.money import amount
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers, workspace
from drsim.runs.run import Run, of_page
from drsim.scenario.loading import FilePath

_Span = Annotated[str | Sequence[int] | None, Flag("FROM-TO", repeat=False)]
_SETBACK_C, _SEASON, _EVENT_SHARE = 5 / 3, "cooling", 0.2


@command
def target(
    load: options.Load,
    target_kwh: Annotated[float, Flag("KWH")],
    *,
    max_customers: options.Count = None,
    hours: _Span = None,
    setback_c: Annotated[float, Flag("DEGREES")] = _SETBACK_C,
    season: Annotated[str, Flag("cooling|heating")] = _SEASON,
    months: _Span = None,
    event_share: Annotated[float, Flag("SHARE")] = _EVENT_SHARE,
    event_price: Annotated[float | None, Flag("PRICE")] = None,
    temperature_c: Annotated[float | None, Flag("DEGREES")] = None,
    costs: Annotated[FilePath | pd.DataFrame | pd.Series | None, Flag("FILE")] = None,
    budget: Annotated[float | None, Flag("AMOUNT", low=0)] = None,
    method: Annotated[str, Flag("exact|slopes|greedy")] = "exact",
    level: options.Level = 0.95,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Choose the customers likeliest to reach a target.

    LOAD is meter readings with weather, or a run of identify or of baseline.

    Args:
        target_kwh: What an event should save in all.
        max_customers: The most to enrol.
        hours: The event's hours. Default: 16-19.
        setback_c: How far set points give way.
        season: Which set points.
        months: Such as 6-8. Default: the season's four.
        event_share: Events fall on this share of the harshest days.
        event_price: For a run of identify.
        temperature_c: For a run of baseline: the event's temperature. Or give --weather.
        costs: The columns meter and cost.
        budget: The most that all may cost.
        method: The last two are the paper's.
    """
    from drsim.learners import targeting
    from drsim.report.targeting import target_page

    if not 0 < target_kwh < math.inf:
        raise InputError(f"{spell('--target-kwh', target_kwh)} is no saving. Give more than 0.")
    if (costs is None) != (budget is None):
        raise InputError(f"{spell('--costs')} and {spell('--budget')} go together. Give both.")
    when, chosen_months = None if hours is None else sources.hours_of(hours), _months(months)
    if earlier := _earlier_run(load, reading):
        weather = reading.get("weather")
        air = {} if weather is None else sources.weather_arguments(weather, reading)
        savings = targeting.savings_from_run(
            earlier, when, event_price, temperature_c=temperature_c, **air
        )
        used = ("weather", *options.ReadingOptions.__annotations__) if air else ()
        why, given = "the savings come from the earlier run", {k: k not in used for k in reading}
        given |= {
            "setback_c": setback_c != _SETBACK_C,
            "season": season != _SEASON,
            "months": months is not None,
            "event_share": event_share != _EVENT_SHARE,
            "jobs": jobs > 1,
            "scheduler": scheduler is not None,
        }
    else:
        why, meters = (
            "a set point's saving follows the weather alone",
            sources.meter_arguments(load, reading),
        )
        given = {"event_price": event_price is not None, "prices": bool(meters.pop("prices", None))}
        if temperature_c is not None:
            raise InputError(
                f"{spell('--temperature-c')} is for a run of baseline. For meters, "
                f"{spell('--event-share')} says how harsh the days are."
            )
        savings = targeting.estimate_savings(
            sources.meters_from(meters, progress=current().progress),
            when or range(16, 19),
            setback_c=setback_c,
            season=season,
            months=chosen_months,
            event_share=event_share,
            workers=workers(jobs, scheduler),
        )
    customers = savings.customers
    limits: dict[str, Any] = {"max_customers": max_customers}
    if costs is not None:
        customers["cost"] = _costs(costs, list(customers["meter"]))
        limits |= {"cost": customers["cost"].to_numpy(), "budget": budget}
    problem: dict[str, Any] = savings.arguments() | limits | {"target": target_kwh}
    chosen = targeting.select(**problem, method=method)
    curves = targeting.trade_offs(**problem, level=level, progress=current().progress)
    test = targeting.check_choice(savings, **limits, level=level)
    notices = [*savings.notices, *test.notices]
    notices += [unused(spell(f"--{k.replace('_', '-')}"), why) for k, on in given.items() if on]
    if chosen.reliability < level:
        fewest = curves.fewest_customers
        message = (
            f"{amount(target_kwh)} kWh is out of reach at {100 * level:g}%. Within these limits, "
            f"{amount(curves.reachable)} kWh can be promised."
        )
        message += f" The target takes {fewest:,} customers." if fewest else ""
        notices.append(Notice("target_out_of_reach", message))
    selected = customers.iloc[chosen.indices].filter(["meter", "mean_kwh", "sd_kwh", "cost"])
    selected = selected.sort_values("mean_kwh", ascending=False, kind="stable")
    settings = {
        "target_kwh": target_kwh,
        "max_customers": max_customers,
        "budget": budget,
        "method": method,
        "level": level,
    }
    result = {
        **settings,
        **{k: v for k, v in asdict(chosen).items() if k not in ("indices", "mean", "sd")},
        "mean_kwh": chosen.mean,
        "sd_kwh": chosen.sd,
        "reachable_kwh": curves.reachable,
        "fewest_customers": curves.fewest_customers,
        "responds": savings.responds,
        "self_test": {key: value for key, value in vars(test).items() if key != "notices"},
        "event": savings.basis,
        "selected": list(selected["meter"]),
    }
    tables = {
        "customers": customers.drop(columns="own_variance"),
        "responses": savings.responses,
        "availability": curves.availability.rename(columns={"target": "target_kwh"}),
        "by_customers": curves.customers.rename(columns={"reachable": "reachable_kwh"}),
        "skipped": savings.skipped,
    }
    tables = {"selected": selected} | {name: one for name, one in tables.items() if len(one)}
    facts = {"source": sources.label(load), **settings}
    page = target_page(savings, chosen, selected, curves, test, notices, facts)
    return of_page(page, result, tables)


def _earlier_run(load: Any, reading: Any) -> Any:
    """The run that the savings come from, or None if `load` is meter readings."""
    first, *others = sources.file_of(sources.as_list(load), "load", strict=False)
    if not (isinstance(first, str | os.PathLike) and Path(first, RESULT).is_file()):
        return None
    if "meters" in reading:
        raise InputError(
            f"{spell('--meter')} cannot be used with the run {sources.label(first)}. Give it to "
            "the command that made the run."
        )
    if others:
        raise InputError(f"{sources.label(first)} is a run. Give no other LOAD beside it.")
    return first


def _costs(costs: Any, meters: list[str]) -> Any:
    """A pandas object passes through a file, and so gets the same checks."""
    if isinstance(costs, pd.Series):
        costs = costs.rename("cost").rename_axis("meter").to_frame()
    if isinstance(costs, pd.DataFrame):
        costs.to_csv(path := workspace() / "costs.txt", index="meter" not in costs)
        try:
            return read_costs(path, meters)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "costs")) from None
        finally:
            path.unlink()
    return read_costs(Path(costs), meters)


def _months(given: str | Sequence[int] | None) -> Sequence[int] | None:
    if not isinstance(given, str):
        return given
    first, last = sources.span_of(given)
    last = first if last < 0 else last
    if not (1 <= first <= 12 and 1 <= last <= 12):
        raise InputError(
            f"{spell('--months', given)} is not a span of months. Write it like 6-8 or 12-2."
        )
    return [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]
