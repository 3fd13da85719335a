"""`drsim scenarios` and `drsim simulate`."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drsim.cli import options
from drsim.cli.output import announce, claim_folder, gathered_notices, progress_bars, write_results
from drsim.cli.policies import choose_policy
from drsim.cli.reading import with_series
from drsim.errors import InputError, suggest

if TYPE_CHECKING:
    from drsim.scenario import Scenario


def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="Print this one's TOML, to start from.")
    ] = None,
) -> None:
    """List the built-in scenarios."""
    from drsim.scenario import builtin_scenarios

    texts = {key: path.read_text("utf-8") for key, path in builtin_scenarios().items()}
    if name is None:
        for key, text in texts.items():
            typer.echo(f"{key:<9}{tomllib.loads(text)['description']}")
    elif name in texts:
        typer.echo(texts[name], nl=False)
    else:
        raise InputError(f"There is no built-in scenario '{name}'. {suggest(name, texts)}")


@with_series
def simulate(
    scenario: options.ScenarioName,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="flat|tou|wholesale|linear|mpc|planner|random|threshold|RUN_DIR|TARIFF",
            help="Default: flat, or for events threshold.",
        ),
    ] = None,
    env: options.Env = None,
    days: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many days.")
    ] = None,
    enrolled: options.Enrolled = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    *,
    series: dict[str, Any],
) -> None:
    """Run customers through the whole series, and write their meter data."""
    from drsim.scenario import load_scenario

    files = ("load.csv", "true_baseline.csv", "prices.csv", "weather.csv", "totals.csv")
    folder = claim_folder(out, "simulate", overwrite, *files, "events.csv", "bills.csv")
    loaded = load_scenario(scenario, **series)

    from drsim import agents, tariffs
    from drsim.data.tidy_tables import as_tidy_table
    from drsim.report.pricing import simulation_page
    from drsim.report.revenue import Revenue, with_revenue
    from drsim.tariffs.simulated_bills import bill_simulation

    name, chosen = choose_policy(
        policy or ("threshold" if env == "events" else "flat"), "planner", "threshold"
    )
    usual = "events" if chosen == "threshold" else "real-time"
    usual = "day-ahead" if isinstance(chosen, tariffs.Tariff) else usual
    env = env or (chosen.card.env if isinstance(chosen, agents.Agent) else usual)
    if isinstance(chosen, str) and env != usual and "events" in (env, usual):
        raise InputError(f"--policy {name} does not go with --env {env}. Leave one of them out.")
    if days if env == "events" else enrolled:
        raise InputError(
            "--enrolled is for --env events, and --days is for the others. Leave it out."
        )
    if env == "events" and not isinstance(chosen, tariffs.Tariff):
        _season(loaded, name, chosen, enrolled, seed, folder)
        return
    with progress_bars() as progress, gathered_notices() as notices:
        simulation = agents.simulate(
            loaded, chosen, env, days=days, seed=seed, device=device, progress=progress
        )
        bills = bill_simulation(simulation, chosen) if isinstance(chosen, tariffs.Tariff) else None
    revenue = Revenue.of_simulation(simulation, None if bills is None else bills["total"].sum())
    simulation = replace(simulation, notices=(*simulation.notices, *notices))
    trace, settings = simulation.trace, {"policy": name, "env": env, "seed": seed}
    tables = (
        as_tidy_table(simulation.load_kwh, "load"),
        as_tidy_table(simulation.true_baseline_kwh, "load"),
        as_tidy_table(trace[["price"]], "price"),
        trace[["temperature_c"]],
        trace,
    )
    result = {
        "command": "simulate",
        "scenario": loaded.name,
        **settings,
        "customers": loaded.customer_count,
        "intervals": len(trace),
        "step_minutes": loaded.config.step_minutes,
        **trace[["load_kwh", "baseline_kwh", "cost", "baseline_cost"]].sum().to_dict(),
        "revenue": revenue._asdict(),
    }
    page = with_revenue(simulation_page(simulation, name, settings), loaded, {name: revenue}, 0)
    written = dict(zip(files, tables, strict=True)) | (
        {} if bills is None else {"bills.csv": bills}
    )
    write_results(folder, result, written, page, replaces=["events.csv", "bills.csv"])
    announce(folder, page)


def _season(
    scenario: "Scenario", name: str, policy: Any, enrolled: Path | None, seed: int, folder: Path
) -> None:
    from drsim.agents import simulate_events
    from drsim.data.runs import read_enrolled
    from drsim.data.tidy_tables import as_tidy_table
    from drsim.report.events import season_page

    with gathered_notices() as notices:
        season = simulate_events(
            scenario, policy, enrolled=read_enrolled(enrolled) if enrolled else None, seed=seed
        )
    season = replace(season, notices=(*season.notices, *notices))
    settings = {"policy": name, "env": "events", "seed": seed}
    tables = {
        "load.csv": as_tidy_table(season.load_kwh, "load"),
        "true_baseline.csv": as_tidy_table(season.true_baseline_kwh, "load"),
        "weather.csv": season.temperature_c,
        "events.csv": season.events,
        "totals.csv": season.days,
    }
    totals = season.days[["true_saving_kwh", "estimated_saving_kwh", "payment", "profit"]].sum()
    result = {
        "command": "simulate",
        "scenario": scenario.name,
        **settings,
        "events": len(season.events),
        **totals,
    }
    page = season_page(season, name, settings)
    write_results(folder, result, tables, page, replaces=["prices.csv", "bills.csv"])
    announce(folder, page)
