"""`baseline` and `settle`."""

from pathlib import Path
from typing import Annotated, Any, Unpack

from drsim.data import Events
from drsim.data.containers import Source
from drsim.data.runs import read_enrolled
from drsim.errors import spell, warn_of
from drsim.learners.unused_inputs import unused
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers
from drsim.runs.run import Run, of_page
from drsim.scenario.loading import FilePath

_TABLES = (
    "baseline events portfolio distribution profile checks skipped season placebo matches segments "
    "hourly_impacts average_event average_hourly ordinary_load hourly_weather meter_attributes"
)


@command
def baseline(
    load: options.Load,
    events: Annotated[Source | Events, Flag("FILE", repeat=False)],
    method: Annotated[Any, Flag("gp|gp-exact|RULE|MODULE:NAME")] = "gp",
    *,
    control: options.File = None,
    match: options.Count = None,
    attributes: options.Attributes = None,
    direction: Annotated[str, Flag("down|up")] = "down",
    exclude_days: Annotated[Any, Flag("DATE|FROM..TO|FILE", repeat=True)] = None,
    level: options.Level = 0.9,
    guard_hours: Annotated[float, Flag("HOURS")] = 2.0,
    history_days: Annotated[int, Flag("N")] = 56,
    use_later: bool = False,
    compare: bool = False,
    enrolled: options.Enrolled = None,
    seed: options.Seed = 0,
    device: options.Device = "cpu",
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Estimate what customers would have used in events, and what they saved.

    Args:
        events: The events, with a start and an end, and perhaps meter, group, direction or kind.
        method: Rules include caiso, pjm and high-5-of-10.
        control: A comparison group: meters that had no event.
        match: Of those, use the N most like each enrolled meter.
        direction: What events ask of the load, unless their row says so.
        exclude_days: Days that enter no baseline and are not paid, such as an outage.
        guard_hours: Kept out of the fit around each event.
        history_days: How far a baseline looks back.
        use_later: Also use the week after each event.
        compare: Rank all methods on days without an event.
    """
    from drsim.learners import baselines
    from drsim.learners.baselines.comparison import RIVALS
    from drsim.learners.baselines.excluded_days import excluded_days
    from drsim.learners.baselines.schedule import events_for
    from drsim.report.baselines import baseline_page
    from drsim.report.page import as_text

    meters = sources.meter_arguments(load, reading)
    if enrolled:
        meters["meters"] = [*(meters["meters"] or []), *read_enrolled(Path(enrolled))]
    if control is not None:
        meters["control"] = meters["load"] | sources.with_path(control, "load")
    if meters.pop("prices", None):
        why = "a baseline follows the calendar and the weather alone"
        warn_of([unused(spell("--prices"), why)])
    readings = sources.meters_from(meters, progress=current().progress)
    day_first = meters["load"].get("day_first")
    if not isinstance(events, Events):
        events = events_for(readings.sample(), sources.file_of(events, "events"), day_first)
    rules: dict[str, Any] = {
        "level": level,
        "guard_hours": guard_hours,
        "history_days": history_days,
        "use_later": use_later,
        "match": match,
        "device": device,
    }
    excluded, staff = excluded_days(exclude_days, day_first), workers(jobs, scheduler)
    found = baselines.estimate_baselines(
        readings,
        events,
        method,
        **rules,
        attributes=attributes,
        direction=direction,
        exclude_days=excluded,
        workers=staff,
    )
    total, test = found.season_total, found.self_test
    assert total and test
    settings = {"method": found.method, **rules, "seed": seed, "history_days": found.history_days}
    settings["control"] = None if control is None else sources.label(control)
    settings["exclude_days"] = ", ".join(map(str, excluded)) or None
    portfolio = found.portfolio
    counted = portfolio[portfolio["direction"] == portfolio["direction"].min()]
    result = {
        **settings,
        "timezone": found.timezone,
        "country": found.country,
        "all_called": found.all_called,
        "events": len(found.portfolio),
        "meters": total.meters,
        "meter_hours": total.meter_hours,
        **counted[["reduction_kwh", "preheat_kwh", "rebound_kwh", "net_kwh"]].sum(min_count=1),
        "reduction_kwh_per_meter_hour": total.reduction_kwh / total.meter_hours,
        "season": {key: getattr(total, key) for key in ("reduction_kwh", "low_kwh", "high_kwh")},
        "self_test": vars(test) | {"days": len(test.days)},
        "error_correlation": found.error_correlation,
        "skipped": dict(found.skipped[["meter", "reason"]].to_numpy()),
    }
    if raised := found.increase_total:
        result["increase"] = {
            "increase_kwh": -raised.reduction_kwh,
            "low_kwh": -raised.high_kwh,
            "high_kwh": -raised.low_kwh,
            "meters": raised.meters,
            "meter_hours": raised.meter_hours,
        }
    tables = {name: table for name in _TABLES.split() if len(table := getattr(found, name))}
    tables["self_test"], ranking = test.days, None
    if compare:
        rivals = list(dict.fromkeys([method, *RIVALS]))
        ranking = baselines.compare_baselines(
            readings,
            events,
            rivals,
            **rules,
            exclude_days=excluded,
            seed=seed,
            progress=staff.progress,
        )
        tables["comparison"], result["comparison"] = ranking, ranking.to_dict("records")
    page = baseline_page(found, ranking, {"readings": readings.sample().name, **settings})
    return of_page(page, result, tables, printed=() if ranking is None else as_text(ranking))


@command
def settle(
    run: Annotated[FilePath, Flag("RUN_DIR")],
    rate: Annotated[float, Flag("PRICE")],
    rule: Annotated[str | None, Flag("mean|quantile|accumulate")] = None,
    *,
    quantile: Annotated[float | None, Flag("SHARE")] = None,
    threshold: Annotated[float | None, Flag("SHARE")] = None,
    together: Annotated[float | None, Flag("SHARE")] = None,
    seed: options.Seed = 0,
    **more: Unpack[options.RunOptions],
) -> Run:
    """Work out payments from baselines, and what each rule is likely to get wrong.

    Args:
        run: A run of baseline.
        rate: The payment per MWh of reduction, or of an increase that was asked for.
        rule: Default: mean, or what the next options imply.
        quantile: Pay on this quantile of the reduction. Default: 0.25.
        threshold: Accumulate until the relative error is this. Default: 0.25.
        together: Pay all when this share of meters is so sure.
    """
    from drsim.learners import baselines
    from drsim.report.baselines import settlement_page

    given = {"quantile": quantile, "threshold": threshold, "together": together}
    chosen = {name: value for name, value in given.items() if value is not None}
    rule = rule or ("quantile" if "quantile" in chosen else "accumulate" if chosen else "mean")
    found = baselines.settle(run, rate, rule, **chosen)
    settings = {"rule": rule, "rate": rate, **chosen}
    totals = found.rules.set_index("rule").to_dict("index")
    result = {**settings, **totals[rule], "rules": totals, "placebo_payment": found.placebo_payment}
    page = settlement_page(found, {"baselines": sources.label(run), **settings})
    return of_page(page, result, {"payments": found.payments, "rules": found.rules})
