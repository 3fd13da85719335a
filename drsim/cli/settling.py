"""`drsim baseline` and `drsim settle`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from drsim.cli import options
from drsim.cli.output import announce, claim_folder, working, write_results
from drsim.cli.reading import with_meters

_TABLES = ("baseline", "events", "portfolio", "distribution", "profile", "checks", "skipped")


@with_meters
def baseline(
    events: Annotated[Path, Option(metavar="FILE", help="The events, with a start and an end.")],
    method: Annotated[
        str,
        Option(
            metavar="gp|gp-exact|RULE|MODULE:NAME",
            help="Rules include caiso, pjm and high-5-of-10.",
        ),
    ] = "gp",
    level: options.Level = 0.9,
    guard_hours: Annotated[
        float, Option(metavar="HOURS", help="Kept out of the fit around each event.")
    ] = 2.0,
    history_days: Annotated[int, Option(metavar="N", help="How far a baseline looks back.")] = 56,
    use_later: Annotated[
        bool, Option("--use-later", help="Also use the week after each event.")
    ] = False,
    compare: Annotated[
        bool, Option("--compare", help="Rank all methods on days without an event.")
    ] = False,
    enrolled: options.Enrolled = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    *,
    meters: dict[str, Any],
) -> None:
    """Estimate what customers would have used in events, and what they saved."""
    from drsim.data.runs import read_enrolled
    from drsim.learners import open_meters

    files = [f"{name}.csv" for name in _TABLES]
    folder = claim_folder(out, "baseline", overwrite, *files, "comparison.csv")
    if enrolled:
        meters["meters"] = [*(meters["meters"] or []), *read_enrolled(enrolled)]
    readings = open_meters(**meters)

    from drsim.learners import baselines
    from drsim.learners.baselines.comparison import RIVALS
    from drsim.learners.baselines.schedule import events_for
    from drsim.report.baselines import baseline_page
    from drsim.report.page import shown

    listed = events_for(readings.sample(), events, meters["load"].get("day_first"))
    rules: dict[str, Any] = {
        "level": level,
        "guard_hours": guard_hours,
        "history_days": history_days,
        "use_later": use_later,
    }
    with working(folder, jobs, scheduler) as workers:
        found = baselines.estimate_baselines(readings, listed, method, **rules, workers=workers)
        tables = {
            f: t for f, name in zip(files, _TABLES, strict=True) if len(t := getattr(found, name))
        }
        settings = {"method": method, **rules, "seed": seed}
        result = {
            "command": "baseline",
            **settings,
            "events": len(found.portfolio),
            "meters": found.events["meter"].nunique(),
            **found.portfolio[["reduction_kwh", "preheat_kwh", "rebound_kwh"]].sum(min_count=1),
            "reduction_kwh_per_meter_hour": found.events["reduction_kwh"].sum()
            / found.events["hours"].sum(),
            "error_correlation": found.error_correlation,
            "skipped": dict(found.skipped[["meter", "reason"]].to_numpy()),
        }
        ranking = None
        if compare:
            rivals = list(dict.fromkeys([method, *RIVALS]))
            ranking = baselines.compare_baselines(
                readings, listed, rivals, **rules, seed=seed, progress=workers.progress
            )
            tables["comparison.csv"], result["comparison"] = ranking, ranking.to_dict("records")
        page = baseline_page(found, ranking, {"readings": readings.sample().name, **settings})
        write_results(folder, result, tables, page, replaces=[*files, "comparison.csv"])
    if ranking is not None:
        typer.echo(shown(ranking).to_string(index=False))
    announce(folder, page)


def settle(
    run: Annotated[Path, Argument(metavar="RUN_DIR", help="A folder written by drsim baseline.")],
    rate: Annotated[float, Option(metavar="PRICE", help="The payment per MWh of reduction.")],
    rule: Annotated[
        str | None,
        Option(
            metavar="mean|quantile|accumulate",
            help="Default: mean, or what the next options imply.",
        ),
    ] = None,
    quantile: Annotated[
        float | None,
        Option(metavar="SHARE", show_default="0.25", help="Pay on this quantile of the reduction."),
    ] = None,
    threshold: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            show_default="0.25",
            help="Accumulate until the relative error is this.",
        ),
    ] = None,
    together: Annotated[
        float | None, Option(metavar="SHARE", help="Pay all when this share of meters is so sure.")
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
) -> None:
    """Work out payments from baselines, and what each rule is likely to get wrong."""
    folder = claim_folder(out, "settle", overwrite, "payments.csv", "rules.csv")

    from drsim.learners import baselines
    from drsim.report.baselines import settlement_page

    given = {"quantile": quantile, "threshold": threshold, "together": together}
    chosen = {name: value for name, value in given.items() if value is not None}
    rule = rule or ("quantile" if "quantile" in chosen else "accumulate" if chosen else "mean")
    found = baselines.settle(run, rate, rule, **chosen)
    settings = {"rule": rule, "rate": rate, **chosen}
    totals = found.rules.set_index("rule").to_dict("index")
    page = settlement_page(found, {"baselines": run.name, **settings})
    result = {"command": "settle", **settings, **totals[rule], "rules": totals}
    write_results(folder, result, {"payments.csv": found.payments, "rules.csv": found.rules}, page)
    announce(folder, page)
