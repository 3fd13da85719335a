"""`drsim scenarios` and `drsim simulate`."""

import tomllib
from dataclasses import replace
from typing import Annotated, Any

import typer

from drsim.cli import options
from drsim.cli.output import announce, claim_folder, gathered_notices, progress_bars, write_results
from drsim.cli.policies import choose_policy
from drsim.cli.reading import with_series
from drsim.errors import InputError, suggest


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
        str,
        typer.Option(
            metavar="flat|tou|wholesale|planner|random|RUN_DIR", help="Who sets the prices."
        ),
    ] = "flat",
    env: options.Env = None,
    days: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many days.")
    ] = None,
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
    folder = claim_folder(out, "simulate", overwrite, *files)
    loaded = load_scenario(scenario, **series)

    from drsim import agents
    from drsim.data.layout import as_tidy_table
    from drsim.report.pricing import simulation_page

    name, chosen = choose_policy(policy, "planner")
    env = env or (chosen.card.env if isinstance(chosen, agents.Agent) else "real-time")
    with progress_bars() as progress, gathered_notices() as notices:
        simulation = agents.simulate(
            loaded, chosen, env, days=days, seed=seed, device=device, progress=progress
        )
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
    }
    page = simulation_page(simulation, name, settings)
    write_results(folder, result, dict(zip(files, tables, strict=True)), page)
    announce(folder, page)
