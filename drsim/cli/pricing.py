"""`drsim demo`, `drsim train` and `drsim evaluate`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drsim.cli import options
from drsim.cli.output import claim_folder, progress_bars, write_results

if TYPE_CHECKING:
    import pandas as pd

    from drsim.agents import Evaluation

_RULES = {"tou": "tou", "wholesale": "wholesale"}
_TABLES = ("scores.csv", "episodes.csv", "held_out.csv")
_CURVE = "learning_curve.csv"


def demo(
    steps: options.Steps = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
) -> None:
    """Train and score PPO on built-in customers and synthetic prices."""
    typer.echo("Training PPO to set real-time prices for 100 customers with a backlog.")
    train(
        "backlog", steps=steps, out=claim_folder(out, "demo", True), overwrite=overwrite, seed=seed
    )


def train(
    scenario: options.ScenarioName,
    agent: Annotated[str, typer.Option(metavar="ppo", help="The algorithm.")] = "ppo",
    env: options.Env = None,
    steps: options.Steps = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    load: options.Load = None,
    timezone: options.Timezone = None,
    objective: options.Objective = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
) -> None:
    """Train a pricing agent, and score it on days that it never saw."""
    from drsim.scenario import load_scenario

    files = ("scenario.toml", "inputs", "agent.json", "agent.npz", _CURVE, *_TABLES)
    folder, env = claim_folder(out, "train", overwrite, *files), env or "real-time"
    loaded = load_scenario(
        scenario, prices=prices, weather=weather, load=load, timezone=timezone, objective=objective
    )

    from drsim import agents

    with progress_bars() as progress:
        training = agents.train(loaded, agent, env, steps=steps, seed=seed, progress=progress)
        loaded.save(folder)
        training.agent.save(folder)
        evaluation = agents.evaluate(
            {agent: training.agent} | _RULES, loaded, env, progress=progress
        )
    settings = {
        "agent": agent,
        "steps": training.steps,
        "seed": seed,
        "training_seconds": round(training.seconds, 1),
    }
    _finish(folder, "train", evaluation, settings, training.curve)


def evaluate(
    run: Annotated[
        Path, typer.Argument(metavar="RUN_DIR", help="The --out folder of drsim train.")
    ],
    scenario: Annotated[
        str | None,
        typer.Option(
            "--scenario", metavar="SCENARIO", help="Other customers or series than the run's own."
        ),
    ] = None,
    prices: options.Prices = None,
    weather: options.Weather = None,
    load: options.Load = None,
    timezone: options.Timezone = None,
    objective: options.Objective = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
) -> None:
    """Score a trained agent on held-out days, beside the rules and the planner."""
    from drsim import agents
    from drsim.scenario import load_scenario

    folder, agent = claim_folder(out, "evaluate", overwrite, *_TABLES), agents.load_agent(run)
    loaded = load_scenario(
        scenario or run,
        prices=prices,
        weather=weather,
        load=load,
        timezone=timezone,
        objective=objective,
    )
    with progress_bars() as progress:
        policies = {agent.card.algorithm: agent} | _RULES
        evaluation = agents.evaluate(policies, loaded, agent.card.env, seed=seed, progress=progress)
    _finish(folder, "evaluate", evaluation, {"agent": agent.card.algorithm, "seed": seed})


def _finish(
    folder: Path,
    command: str,
    evaluation: "Evaluation",
    settings: dict[str, Any],
    curve: "pd.DataFrame | None" = None,
) -> None:
    from drsim.report.pricing import evaluation_page, score_table

    name, first = next(iter(evaluation.results.items()))
    result = {
        "command": command,
        "scenario": evaluation.scenario.name,
        "env": evaluation.env,
        "objective": evaluation.scenario.config.objective.kind,
        **settings,
        "score": first.score,
        "score_low": first.score_low,
        "score_high": first.score_high,
        "held_out_episodes": len(evaluation.episodes),
        "best_flat_price": evaluation.best_flat_price,
        "policies": {key: asdict(value) for key, value in evaluation.results.items()},
    }
    contents = (evaluation.table(), evaluation.episodes, evaluation.traces[name])
    tables = dict(zip(_TABLES, contents, strict=True)) | ({} if curve is None else {_CURVE: curve})
    facts = {key.replace("_", " "): value for key, value in settings.items()}
    typer.echo(score_table(evaluation).to_string(index=False, col_space=10))
    write_results(folder, result, tables, evaluation_page(evaluation, curve, facts))
