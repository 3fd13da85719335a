"""`demo`, `train` and `evaluate`."""

import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd

from drsim.errors import as_typed, in_command, spell, warn_of
from drsim.folders.commit import files_under
from drsim.folders.ownership import RESULT, TRAINING, listed, owned
from drsim.folders.place import UNFINISHED
from drsim.report.page import as_text
from drsim.runs import options
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workspace
from drsim.runs.run import Run, of_page
from drsim.runs.sources import as_list, scenario_from
from drsim.scenario import Scenario
from drsim.scenario.loading import FilePath

_CHECKPOINT = "checkpoint.pt"


@command
def demo(
    *,
    steps: options.Steps = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **more: Unpack[options.RunOptions],
) -> Run:
    """Train and score PPO on built-in customers and synthetic prices."""
    from drsim.report.gain import gain_sentence
    from drsim.tasks.pricing.task import FLAT

    run = vars(train)["command"].function("backlog", steps=steps, seed=seed, device=device)
    policies = run.result["policies"]
    gain = gain_sentence(policies["ppo"], policies[FLAT])
    return replace(run, result={**run.result, "gain": gain})


@command
def train(
    scenario: options.ScenarioName,
    agent: Annotated[str | None, Flag("ppo|sac|gradient|memory")] = None,
    env: options.Env = None,
    *,
    steps: options.Steps = None,
    revenue_target: Annotated[str | float | None, Flag("cost|PRICE")] = None,
    risk: Annotated[float | None, Flag("SHARE", low=0, high=1)] = None,
    resume: bool = False,
    seed: Annotated[int | None, options.SEED] = None,
    device: options.Device = "auto",
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Train an agent, and score it on days that it never saw.

    Args:
        agent: The algorithm. Default: ppo.
        revenue_target: Cover the cost of supply, or raise so much per MWh.
        risk: The gradient agent's weight on the worst episodes.
        resume: Go on from the checkpoint in `out`, or in the run that is given as the scenario.
    """
    is_path = isinstance(scenario, str | os.PathLike)
    given = Path(scenario) if resume and is_path else None  # type: ignore[arg-type]
    if given and (given / UNFINISHED / _CHECKPOINT).exists():
        scenario = given = given / UNFINISHED
    held = {"objective": {"revenue_target": revenue_target}} if revenue_target else None
    loaded, call = scenario_from(scenario, series, overrides=held), current()

    from drsim import agents
    from drsim.agents.checkpoint import load_checkpoint

    folder = _training_folder(resume, given)
    saved = load_checkpoint(folder) if resume else {}
    agent, env = agent or str(saved.get("agent", "ppo")), env or str(saved.get("env", "real-time"))
    seed = int(saved.get("seed", 0)) if seed is None else seed
    try:
        training = agents.train(
            loaded,
            agent,
            env,
            steps=steps,
            risk=risk,
            seed=seed,
            device=device,
            folder=folder,
            resume=resume,
            progress=call.progress,
        )
        settings = {
            "agent": agent,
            "steps": training.steps,
            "seed": seed,
            **({"risk": weight} if (weight := risk or saved.get("risk")) else {}),
            "device": training.device,
            "training_seconds": round(training.seconds, 1),
        }
        # The noise of the scoring is the same for every seed, so that runs can be compared.
        run = _scored({agent: training.agent}, loaded, env, 0, device, settings, training.curve)
    except KeyboardInterrupt as stop:
        if call.place and (folder / _CHECKPOINT).exists():
            run_folder, flag = str(call.place.path), spell("--resume")
            again = f"drsim train {as_typed(run_folder)} {flag}"
            again = again if in_command() else f"runs.train({run_folder!r}, {flag})"
            stop.add_note(f"Stopped. To go on: {again}")
        raise
    in_place = call.place and folder == call.place.path
    _copy(owned(folder) if in_place else files_under(folder), folder, workspace())
    return replace(run, result={"command": "train", **run.result})


def _training_folder(resume: bool, given: Path | None) -> Path:
    """Where the checkpoints go. A finished run stays whole until the new one takes its place."""
    call = current()
    place, aside = call.place, call.place.unfinished if call.place else call.scratch / "training"
    if resume and (aside / _CHECKPOINT).exists():
        return aside
    shutil.rmtree(aside, ignore_errors=True)
    if not resume:
        if not place or listed(place.real) or (place.real / "inputs").exists():
            return aside
        place.overwrite = True  # what it holds from now on is this run's
        return place.path
    source = place.path if place and (place.real / _CHECKPOINT).exists() else given or aside
    is_unfinished = place and source == place.path and not (source / RESULT).exists()
    if is_unfinished or not (source / _CHECKPOINT).exists():  # the second is then refused
        return source
    names = {*TRAINING, *(name for name in owned(source) if "/" in name)}
    _copy([name for name in names if (source / name).exists()], source, aside)
    return aside


def _copy(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / name, target / name)


@command
def evaluate(
    runs: Annotated[
        FilePath | Sequence[FilePath] | None, Flag("RUN_DIR...", positional=True)
    ] = None,
    *,
    scenario: options.OtherScenario = None,
    policy: Annotated[Any, Flag("RULE|mpc|TARIFF|MODULE:NAME", repeat=True)] = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Score trained agents on held-out days, beside the rules and the planner.

    Args:
        runs: Runs of train or design.
        scenario: In place of the first run's own.
        policy: One more policy for the table.
    """
    from drsim.runs.policies import days_already_seen, policies_to_score

    runs = as_list(runs)
    policies, agent, env = policies_to_score(runs, policy, scenario is not None)
    loaded = scenario_from(runs[0] if scenario is None else scenario, series)
    for run in runs:
        warn_of(days_already_seen(run, loaded))
    return _scored(policies, loaded, env, seed, device, {"agent": agent, "seed": seed})


def _scored(
    policies: dict[str, Any],
    scenario: Scenario,
    env: Any,
    seed: int,
    device: str,
    settings: dict[str, Any],
    curve: pd.DataFrame | None = None,
) -> Run:
    from drsim import agents
    from drsim.report.evaluation import evaluation_page
    from drsim.runs.response_range import with_score_range
    from drsim.tasks.registry import task_of

    rivals = {name: name for name in task_of(scenario, env).rivals}
    found = agents.evaluate(
        policies | rivals, scenario, env, seed=seed, device=device, progress=current().progress
    )
    (name, first), scores = next(iter(found.results.items())), found.table()
    page = evaluation_page(found, curve, settings)
    if on_twin := found.scenario.config.twin is not None:
        page = replace(page, answer=f"{page.answer} This is a score on the twin.")
    priced = {"objective": found.scenario.objective_name, "best_flat_price": found.best_flat_price}
    result = {
        "scenario": found.scenario.name,
        "twin": on_twin,
        "env": found.env,
        **(priced if found.best_flat_price is not None else {}),
        **settings,
        "score": first.score,
        "score_low": first.score_low,
        "score_high": first.score_high,
        "held_out_episodes": len(found.episodes),
        "policies": {row.pop("policy"): row for row in scores.to_dict("records")},
    }
    tables = {"scores": scores, "episodes": found.episodes, "held_out": found.traces[name]}
    tables |= {} if curve is None else {"learning_curve": curve}
    run = of_page(page, result, tables, printed=as_text(page.sections[0].table))
    return (
        with_score_range(run, found, {name: policies[name]}, env, seed, device) if policies else run
    )
