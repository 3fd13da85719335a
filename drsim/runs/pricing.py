"""`bill`, `design` and `price`."""

import json
import math
from dataclasses import asdict
from datetime import date
from typing import Annotated, Any, Unpack

from drsim import money
from drsim.errors import InputError, spell, warn_of
from drsim.learners import Readings
from drsim.learners.unused_inputs import unused
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers, workspace
from drsim.runs.run import Run, of_page

_Whole = Annotated[int | None, Flag("N")]


@command
def bill(
    load: options.Load,
    tariff: Annotated[Any, Flag("FILE", repeat=True)] = None,
    *,
    read_dates: Annotated[Any, Flag("DAY|FILE")] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Bill meters month by month under a tariff, and show who gains from another.

    Args:
        tariff: JSON from the Utility Rate Database, or TOML. Give several to compare them.
        read_dates: Bill by cycles: a day of the month, or a table of date and meter.
    """
    from drsim import tariffs
    from drsim.report.bills import bills_page, winners_and_losers

    meters = sources.meter_arguments(load, reading)
    if not tariff and "prices" not in meters:
        raise InputError(
            f"There is nothing to bill at. Give a {spell('--tariff')}, or {spell('--prices')}."
        )
    if meters.pop("weather", None):
        warn_of([unused(spell("--weather"), "a bill does not depend on it")])
    if isinstance(load, Readings):
        meters = {"load": sources.meters_from(meters)}
    found = tariffs.bill(
        tariff=tariff, read_dates=read_dates, workers=workers(jobs, scheduler), **meters
    )
    totals, bills = found.totals, found.bills
    by_tariff = {
        name: totals.loc[name].to_dict() | {"unsupported": one.unsupported}
        for name, one in found.tariffs.items()
    }
    for name, impacts in found.impacts.groupby("tariff"):
        by_tariff[name] |= winners_and_losers(impacts)
    result = {
        "seed": seed,
        "meters": bills["meter"].nunique(),
        "months": bills["month"].nunique(),
        "incomplete_bills": (~bills["complete"]).sum() // len(totals),
        "total": totals["total"].iloc[0],
        "tariffs": by_tariff,
    }
    tables = {"bills": bills} | ({"impacts": found.impacts} if len(found.impacts) else {})
    return of_page(bills_page(found), result, tables)


@command
def design(
    scenario: options.ScenarioName,
    form: Annotated[str, Flag("tou|cpp")] = "tou",
    *,
    periods: _Whole = None,
    seasons: _Whole = None,
    season: Annotated[options.Names | None, Flag("MONTHS")] = None,
    weekends: Annotated[str, Flag("auto|same|off-peak")] = "auto",
    min_hours: Annotated[int, Flag("N")] = 3,
    max_peak_hours: Annotated[int, Flag("N")] = 8,
    max_ratio: Annotated[float | None, Flag("RATIO")] = None,
    max_events: _Whole = None,
    max_bill_rise: Annotated[float, Flag("PERCENT")] = math.inf,
    max_fixed_charge: Annotated[float, Flag("AMOUNT")] = math.inf,
    revenue_change: Annotated[float, Flag("PERCENT")] = 0.0,
    env: Annotated[str | None, Flag("day-ahead|real-time")] = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Find the hours and prices of a tariff that raises the flat tariff's revenue.

    Args:
        form: Time-of-use, or that with critical-peak events.
        periods: The most prices in a day. Default: 3, or for cpp 2.
        seasons: How many seasons to find. Default: 2.
        season: A season of your own, such as jun-sep.
        weekends: Whether weekends have the periods too.
        min_hours: The shortest period.
        max_peak_hours: The longest peak or event.
        max_ratio: Highest price over lowest. Default: 5, or for cpp 10.
        max_events: Events a year, for cpp. Default: 15.
        max_bill_rise: The largest rise of any bill, before its customer responds.
        max_fixed_charge: Per customer and month. 0 gives energy rates only.
        revenue_change: Against the flat tariff. 0 is revenue neutral.
        env: Whether customers know the prices beforehand.
    """
    from drsim import tariffs
    from drsim.report.design import design_page

    if season and seasons is not None:
        raise InputError(
            f"{spell('--seasons')} finds seasons, and {spell('--season')} names them. Keep one."
        )
    limits = tariffs.Limits(
        periods=periods,
        seasons=sources.as_list(season) or seasons,
        weekends=weekends,
        min_hours=min_hours,
        max_peak_hours=max_peak_hours,
        max_ratio=max_ratio,
        max_events=max_events,
        max_bill_rise=max_bill_rise,
        max_fixed_charge=max_fixed_charge,
        revenue_change=revenue_change,
    ).for_form(form)
    loaded = sources.scenario_from(scenario, series)
    found = tariffs.design(
        loaded, form, limits, env=env, seed=seed, device=device, progress=current().progress
    )
    scores, own = found.evaluation.table(), found.evaluation.results["designed"]
    settings = {"form": form, "env": found.evaluation.env, "seed": seed}
    result = {
        "scenario": loaded.name,
        "twin": loaded.config.twin is not None,
        "objective": loaded.objective_name,
        **settings,
        "score": own.score,
        "score_low": own.score_low,
        "score_high": own.score_high,
        "gain_kept_percent": found.gain_kept_percent,
        "flat_price": loaded.config.price.reference,
        "fixed_charge": found.tariff.fixed.get("month", 0.0),
        "revenue_change_percent": found.revenue_change_percent,
        "revenue_change_after_percent": found.revenue_change_after_percent,
        "largest_bill_rise_percent": found.impacts["change_before_percent"].max(),
        "limits": asdict(found.limits),
        "policies": {row.pop("policy"): row for row in scores.to_dict("records")},
    }
    loaded.save(folder := workspace())
    found.save(folder / "tariff.json")
    tables = {"impacts": found.impacts, "scores": scores}
    return of_page(design_page(found, settings), result, tables)


@command
def price(
    run: Annotated[Any, Flag("RUN_DIR")],
    day: Annotated[str | date, Flag("DATE")],
    *,
    scenario: options.OtherScenario = None,
    program_id: Annotated[str, Flag("ID")] = "drsim",
    seed: options.Seed = 0,
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Write a day's prices from its forecasts, as CSV and for OpenADR 3. Nothing is sent.

    Args:
        run: A run of train or design, or a tariff.
        day: The local day, such as 2024-07-15.
        scenario: The customers, in place of the run's own.
        program_id: The program that the OpenADR event belongs to.
    """
    from drsim import tariffs
    from drsim.report.day_prices import day_page, revenue_of
    from drsim.tariffs.openadr import check_names

    check_names(program_id, money.currency())
    files = sources.series_arguments(series)
    if files.pop("objective") or files.pop("forecasts"):
        raise InputError(
            f"{spell('--objective')} and {spell('--forecast', name='forecasts')} are not for this "
            "command: the objective is the run's, and the series are the forecasts. Leave them out."
        )
    found = tariffs.price(run, day, scenario=scenario, seed=seed, **files)
    table, revenue = found.table, revenue_of(found)
    settings = {"policy": found.policy, "timezone": str(table.index.tz), "seed": seed}
    result = {
        "day": f"{table.index[0]:%Y-%m-%d}",
        **settings,
        "intervals": len(table),
        "step_minutes": found.step_minutes,
        "mean_price": table["price"].mean(),
        **table.filter(like="_kwh").sum().to_dict(),
        **({"revenue": revenue._asdict()} if revenue else {}),
    }
    event = json.dumps(found.openadr(program_id, money.currency()), indent=2) + "\n"
    # With one column of prices, the file can be read back as it is.
    tables = {"prices": table.drop(columns="wholesale_price", errors="ignore")}
    return of_page(day_page(found, settings), result, tables, files={"openadr.json": event})
