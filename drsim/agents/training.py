"""Train an agent on a scenario's training days."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from drsim.agents.agent import Agent, AgentCard
from drsim.agents.checkpoint import (
    clear_run,
    deferred_interrupt,
    fingerprint,
    load_checkpoint,
    save_checkpoint,
)
from drsim.agents.dispatching import play_seasons
from drsim.agents.gradient import GradientTrainer
from drsim.agents.network import Standardise
from drsim.agents.normalisation import measure_normalisation
from drsim.agents.planner import gradient_fault
from drsim.agents.policy import Policy, controller_of
from drsim.agents.rules import best_flat_price, flat_rule
from drsim.agents.sb3 import PPOTrainer, SACTrainer
from drsim.agents.trainer import Task, Trainer
from drsim.data.writing import write_json
from drsim.devices import resolve_device
from drsim.dispatch import Programme, programme_of, with_events
from drsim.envs.events import ENVS
from drsim.errors import InputError, suggest
from drsim.progress import Progress, quiet
from drsim.provenance import versions
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.observation import Observer, observer_of
from drsim.simulation.play import fixed_episodes, total_cost
from drsim.simulation.world import world_of

TRAINERS: dict[str, type[Trainer]] = {
    "ppo": PPOTrainer,
    "sac": SACTrainer,
    "gradient": GradientTrainer,
}


@dataclass(frozen=True, eq=False)
class Training:
    """`curve` gives, by `steps`, the `saving_per_day` on training days.

    That is over the best flat price, or over calling no event.
    """

    agent: Agent
    curve: pd.DataFrame
    steps: int
    seconds: float
    device: str


def train(
    scenario: ScenarioSource,
    agent: str = "ppo",
    env: str = "real-time",
    *,
    steps: int | None = None,
    seed: int = 0,
    device: str = "auto",
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    curve_points: int = 25,
    progress: Progress = quiet,
) -> Training:
    """Train "ppo", "sac" or "gradient" for about `steps` environment steps in all.

    No held-out day is seen, even in a forecast. With a `folder`, the scenario is saved there at the
    start, a checkpoint at each of the `curve_points` and on Ctrl-C, and the agent at the end.
    `resume` goes on from that checkpoint; only `steps` and `device` may then differ. A folder
    that holds a run is refused unless you `overwrite` it.
    """
    if agent not in TRAINERS:
        raise InputError(f"There is no agent '{agent}'. {suggest(agent, TRAINERS)}")
    if (steps is not None and steps < 1) or curve_points < 1:
        raise InputError("steps and curve_points must each be 1 or more.")
    if resume and folder is None:
        raise InputError("There is nothing to resume without a folder. Give the run's folder.")
    # The environments step in NumPy, and PPO's updates are too small to repay a copy to a GPU.
    device = "cpu" if (agent, device) == ("ppo", "auto") else resolve_device(device)
    scenario, folder = load_scenario(scenario), None if folder is None else Path(folder)
    if env not in ENVS:
        raise InputError(f"There is no environment '{env}'. {suggest(env, ENVS)}")
    if (agent, env) == ("gradient", "events"):
        raise InputError("An event is called or not, which has no gradient. Use --agent ppo.")
    scenario = with_events(scenario) if env == "events" else scenario
    settings = {"agent": agent, "env": env, "seed": seed, "scenario": fingerprint(scenario)}
    saved = load_checkpoint(folder) if folder and resume else {}
    for name, value in settings.items():
        if saved.get(name, value) != value:
            raise InputError(f"{folder} was started with another {name}. Leave it out to resume.")
    total = steps or saved.get("total_steps") or TRAINERS[agent].default_steps[env]
    start = _dispatching(scenario) if env == "events" else _pricing(scenario, env, agent, device)
    task = Task(scenario, start.observer, start.standardise, start.action, total, seed, device)
    if folder and not resume:
        clear_run(folder, overwrite)
        scenario.save(folder)
        record = {"format": 1, "agent": agent, "env": env, "seed": seed, "device": device}
        write_json(folder / "run.json", record | {"versions": versions()})

    with _one_torch_thread(), deferred_interrupt() as interrupted, _tensorboard(folder) as log:
        started, curve = time.perf_counter() - saved.get("seconds", 0), saved.get("curve", [])
        trainer, due = TRAINERS[agent](task), 0.0
        if saved:
            trainer.restore(saved["state"])
        while True:
            stopping = interrupted.is_set()
            if trainer.steps >= min(due, total) or stopping:
                due = (trainer.steps * curve_points // total + 1) * total / curve_points
                trained, seconds = _agent_of(trainer, task, agent), time.perf_counter() - started
                point = {"steps": trainer.steps, "saving_per_day": start.saving_per_day(trained)}
                curve = [*(earlier for earlier in curve if earlier["steps"] < trainer.steps), point]
                log("saving_per_day", point["saving_per_day"], trainer.steps)
                log("steps_per_second", trainer.steps / seconds, trainer.steps)
                if folder:
                    state = {"total_steps": total, "seconds": seconds, "state": trainer.state()}
                    save_checkpoint(folder, settings | state | {"curve": curve})
            if stopping:
                raise KeyboardInterrupt
            progress("Training", min(trainer.steps / total, 1.0))
            if trainer.steps >= total:
                break
            trainer.iterate()
    if folder:
        trained.save(folder)
    return Training(trained, pd.DataFrame(curve), trainer.steps, seconds, device)


class _Start(NamedTuple):
    """Where training begins, and how an agent's headway is measured on training days."""

    observer: Observer | Programme
    standardise: Standardise
    action: float | np.ndarray
    saving_per_day: Callable[[Agent], float]


def _pricing(scenario: Scenario, env: str, agent: str, device: str) -> _Start:
    observer = observer_of(world_of(scenario), env)
    watched = fixed_episodes(observer, "train", 0)
    if agent == "gradient" and (fault := gradient_fault(observer, watched, device)):
        raise InputError(f"The gradient agent cannot train here: {fault}, or use --agent ppo.")
    price = best_flat_price(observer, watched)

    def cost(policy: Policy) -> float:
        return float(total_cost(observer, watched, controller_of(policy)).mean()) / watched.days

    flat = cost(flat_rule(observer, price))
    return _Start(
        observer,
        measure_normalisation(observer),
        observer.action_for(price),
        lambda trained: flat - cost(trained),
    )


def _dispatching(scenario: Scenario) -> _Start:
    """The observations are in standard units as they come. At first, events are rare and strong."""
    programme = programme_of(scenario)

    def saving(trained: Agent) -> float:
        return float(play_seasons(programme, trained, "train", 0, 16)["profit"].mean())

    first = np.r_[-0.6, np.full(programme.action_size - 1, 0.5)]
    return _Start(programme, Standardise(len(programme.names)), first, saving)


def _agent_of(trainer: Trainer, task: Task, algorithm: str) -> Agent:
    network = trainer.network()
    card = AgentCard(
        algorithm=algorithm,
        env=task.observer.kind,
        observation_names=tuple(task.observer.names),
        price=task.scenario.config.price,
        architecture=network.architecture,
    )
    return Agent(card, network)


@contextmanager
def _tensorboard(folder: Path | None) -> Iterator[Callable[[str, float, int], None]]:
    if folder is None or find_spec("tensorboard") is None:
        yield lambda tag, value, step: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder / "tensorboard"), flush_secs=10) as writer:
        yield writer.add_scalar


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and one thread repeats itself exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
