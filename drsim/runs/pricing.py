"""`bill` and `price`."""

import json
from datetime import date
from typing import Annotated, Any, Unpack

from drsim import money
from drsim.data.attributes import read_attributes
from drsim.errors import InputError, spell, warn_of
from drsim.learners import Readings
from drsim.learners.unused_inputs import unused
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, workers
from drsim.runs.run import Run, of_page


@command
def bill(
    load: options.Load,
    tariff: Annotated[Any, Flag("FILE", repeat=True)] = None,
    *,
    read_dates: Annotated[Any, Flag("DAY|FILE")] = None,
    attributes: options.Attributes = None,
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
    from drsim.tariffs.fairness import bills_by_segment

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
    if len(found.impacts) or attributes is not None:
        names = bills["meter"].unique().tolist()
        known = None if attributes is None else read_attributes(attributes, names)
        tables["segments"] = bills_by_segment(found, known)
    return of_page(bills_page(found, tables.get("segments")), result, tables)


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
