"""`design`."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import pandas as pd

from drsim.errors import InputError, gathered_notices, spell, warn_of
from drsim.learners import Readings
from drsim.learners.unused_inputs import unused
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers, workspace
from drsim.runs.run import Run, of_page
from drsim.scenario import Scenario, load_scenario

if TYPE_CHECKING:
    from drsim.tariffs import Limits, RateStudy

_Whole = Annotated[int | None, Flag("N")]
_Amount = Annotated[float | None, Flag("AMOUNT")]


@command
def design(
    scenario: Annotated[Any, Flag("LOAD|SCENARIO", repeat=False)],
    form: Annotated[str, Flag("tou|cpp")] = "tou",
    *,
    tariff: Annotated[Any, Flag("FILE", repeat=False)] = None,
    peak: Annotated[options.Names | None, Flag("HOURS")] = None,
    ratio: Annotated[float | Sequence[float] | None, Flag("RATIO")] = None,
    critical_ratio: Annotated[float | None, Flag("RATIO")] = None,
    fixed_charge: _Amount = None,
    demand_charge: _Amount = None,
    capacity_cost: _Amount = None,
    carbon_price: _Amount = None,
    compare: Annotated[Any, Flag("FILE", repeat=True)] = None,
    attributes: options.Attributes = None,
    elasticity: Annotated[
        float | str | Sequence[float] | None, Flag("LOW[,MIDDLE],HIGH", repeat=False)
    ] = None,
    automation: Annotated[float, Flag("SHARE", low=0, high=1)] = 0.0,
    location: Annotated[str | Sequence[float] | None, Flag("LAT,LON", repeat=False)] = None,
    meters: Annotated[options.Names | None, Flag("NAME", name="meter")] = None,
    country: Annotated[str | None, Flag("CODE")] = None,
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
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Design a tariff that raises today's revenue, and show what it would do.

    Args:
        scenario: Meter readings, or a scenario: a twin, a built-in name, a TOML file or a run.
        form: Time-of-use, or that with critical-peak events.
        tariff: Today's tariff, whose revenue and other charges stay. Meters need it.
        peak: The peak hours of working days, such as 17-20. Repeat it for several candidates.
        ratio: Peak rate over off-peak rate. Repeat it for several candidates. Default: from costs.
        critical_ratio: For cpp, the critical rate over the lowest.
        fixed_charge: Per customer and month, in place of today's.
        demand_charge: Per kW of a month's highest demand in the peak hours, in place of today's.
        capacity_cost: What a kW of peak load costs a year.
        carbon_price: Per tonne. It needs the series carbon, in kg per kWh.
        compare: Another tariff, to show beside the design.
        elasticity: The assumed own-price elasticity, or its range. Default: 0.03,0.065,0.115.
        automation: The share of homes whose devices answer a price by themselves.
        location: Degrees north and east, for finding solar panels.
        meters: Use only this meter.
        country: Its public holidays are off-peak, such as US or CA-QC.
        periods: The most prices in a day. Default: 2, or 3 for tou without today's tariff.
        seasons: How many seasons to find. Default: 2.
        season: A season of your own, such as jun-sep.
        weekends: Whether weekends have the periods too.
        min_hours: The shortest period.
        max_peak_hours: The longest peak or event.
        max_ratio: Highest price over lowest. Default: 5, or for cpp 10.
        max_events: Events a year, for cpp. Default: 15.
        max_bill_rise: The largest rise of any bill, before its customer responds.
        max_fixed_charge: Per customer and month. 0 gives energy rates only.
        revenue_change: Against today's. 0 is revenue neutral.
        env: Whether customers know the prices beforehand.
    """
    from drsim import tariffs
    from drsim.learners.population import Responsiveness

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
    )
    limits.for_form(form)
    costs = capacity_cost or 0.0, carbon_price or 0.0
    choices = tariffs.Choices(
        form, peak, ratio, critical_ratio, fixed_charge, demand_charge, *costs, compare
    )
    is_set = elasticity is not None or automation
    response = Responsiveness.of(elasticity, automation) if is_set else None
    if not _is_scenario(scenario):
        if tariff is None:
            raise InputError(
                f"{sources.label(scenario)} is taken for meter readings, whose revenue depends on "
                f"today's tariff. Give it with {spell('--tariff')}."
            )
        if env:
            warn_of([unused(spell("--env"), "the response of meters is assumed")])
        found = tariffs.design_rate(
            today=tariff,
            choices=choices,
            limits=limits,
            attributes=attributes,
            responsiveness=response,
            location=location or None,
            country=country,
            meters=sources.as_list(meters) or None,
            workers=workers(jobs, scheduler),
            **_files(scenario, series),
        )
        return _studied(found, form, seed)
    from drsim.learners.population.twin import population_of
    from drsim.tariffs.billing import opened_for_bills
    from drsim.tariffs.study.twins import study_scenario

    for flag, value in {spell("--meter"): meters, spell("--location"): location}.items():
        if value:
            raise InputError(f"{flag} is for meter readings, not a scenario. Leave it out.")
    given = any(one is not None for one in (tariff, attributes, response, country))
    given, metered = given or choices != tariffs.Choices(form), None
    with gathered_notices() as notices:
        files = sources.series_arguments(series)
        own = load_scenario(scenario) if given and "load" in files else None
        if own and own.config.twin and not population_of(own):  # a fitted twin keeps its load
            opened = opened_for_bills(files.pop("load"), None, timezone=str(own.inputs.index.tz))
            metered = opened if isinstance(opened, Readings) else opened.read()
        loaded = load_scenario(scenario, **files)
    if not (given or population_of(loaded)):
        warn_of(notices)
        return _searched(loaded, form, limits, env, seed, device)
    where = workers(jobs, scheduler)
    found = study_scenario(
        loaded, tariff, choices, limits, attributes, response, env, seed, country, where, metered
    )
    loaded.save(workspace())
    return _studied(found, form, seed)


def _is_scenario(source: Any) -> bool:
    if isinstance(source, Mapping):
        return "path" not in source
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Scenario)
    if (path := Path(source)).is_dir():
        return (path / "scenario.toml").exists()
    return path.suffix.lower() == ".toml" or not (path.suffix or path.exists())


def _files(load: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `design_rate`, each with its options for reading."""
    for name in given.keys() & {"load", "forecasts", "objective"}:
        flag = spell(f"--{name.removesuffix('s')}", name=name)
        raise InputError(f"{flag} is for a scenario, and these are meter readings. Leave it out.")
    files = sources.series_arguments({**given, "load": load})
    own = files.pop("series")
    for name in own.keys() - {"carbon"}:
        warn_of([unused(f"The series {name}", "only carbon is a cost")])
    del files["objective"], files["forecasts"]
    if isinstance(load, Readings):
        files["load"] = sources.meters_from({"load": files["load"], "meters": None})
    return files | {"carbon": own.get("carbon")}


def _studied(found: "RateStudy", form: str, seed: int) -> Run:
    from drsim.report.rate_study import study_page

    design, candidates = found.design, found.candidates
    result = {
        "form": form,
        "seed": seed,
        "meters": len(design.impacts),
        "today": found.today.name,
        "revenue": design.impacts["flat_bill"].sum(),
        "rates": sorted(set((design.offer.prices / 1000).round(12).tolist())),
        "fixed_charge": round(design.tariff.fixed_per_day * 365.25 / 12, 6),
        "peak_kw": design.load_kw["today"].max(),
        "peak_time": design.load_kw["today"].idxmax().isoformat(),
        "peak_time_after": design.load_kw["middle"].idxmax().isoformat(),
        **design.figures,
        "limits": asdict(found.limits),
        "candidates": [{"name": one.tariff.name} | one.figures for one in candidates],
    }
    load = design.load_kw[["today", "weak", "middle", "strong"]].add_suffix("_kw")
    tables = {
        "impacts": design.impacts,
        "segments": found.segments,
        "opt_in": design.opt_in,
        "total_load": load.assign(price=design.offer.prices).rename_axis("timestamp").reset_index(),
        "candidates": pd.json_normalize(result["candidates"], sep="_"),
    }
    designed = {f"candidate_{n}.json": one.content for n, one in enumerate(candidates, 1)}
    contents = {"tariff.json": designed.pop("candidate_1.json"), **designed}
    files = {name: json.dumps(one, indent=2) + "\n" for name, one in contents.items() if one}
    return of_page(study_page(found, {"form": form}), result, tables, files=files)


def _searched(
    loaded: Scenario, form: str, limits: "Limits", env: str | None, seed: int, device: str
) -> Run:
    from drsim import tariffs
    from drsim.report.design import design_page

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
        "peak_period_change_percent": vars(found.peak_period_change_percent),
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
