"""Train an agent on a scenario's training days."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import torch

from drsim.agents.agent import Agent, AgentCard, agent_from
from drsim.agents.checkpoint import (
    clear_run,
    deferred_interrupt,
    fingerprint,
    load_checkpoint,
    save_checkpoint,
)
from drsim.agents.gradient import GradientTrainer, MemoryTrainer
from drsim.agents.normalisation import measure_normalisation
from drsim.agents.sb3 import PPOTrainer, SACTrainer
from drsim.agents.trainer import Job, Trainer
from drsim.customers.cost import simulated, state_cost
from drsim.data.writing import write_json
from drsim.devices import resolve_device
from drsim.errors import InputError, spell, suggest, warn_of
from drsim.progress import Progress, quiet
from drsim.provenance import versions
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tasks.policies import observing
from drsim.tasks.registry import TaskSource, find_task, task_of
from drsim.tasks.task import Task

TRAINERS: dict[str, type[Trainer]] = {
    "ppo": PPOTrainer,
    "sac": SACTrainer,
    "gradient": GradientTrainer,
    "memory": MemoryTrainer,
}
BY_GRADIENT = ("gradient", "memory")


@dataclass(frozen=True, eq=False)
class Training:
    """The outcome of `train`.

    Attributes:
        agent: the trained policy.
        curve: by `steps`, the `saving_per_day` on training days, in currency. That is over the best
            flat price, or over calling no event.
        steps: how many environment steps were taken.
        seconds: how long the training took.
        device: where torch computed.
    """

    agent: Agent
    curve: pd.DataFrame
    steps: int
    seconds: float
    device: str


def train(
    scenario: ScenarioSource,
    agent: str = "ppo",
    env: TaskSource = "real-time",
    *,
    steps: int | None = None,
    seed: int = 0,
    device: str = "auto",
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    curve_points: int = 25,
    risk: float | None = None,
    progress: Progress = quiet,
) -> Training:
    """Train an agent. It sees no held-out day, even in a forecast.

    Args:
        scenario: what `load_scenario` takes.
        agent: "ppo", "sac", "gradient", which descends through the simulation itself, or "memory",
            a gradient agent that learns its customers in the course of each episode.
        env: "real-time", "day-ahead", "events", or a task of your own.
        steps: about how many environment steps in all. By default the agent's own number.
        seed: fixes the network's start and the episodes.
        device: where torch computes.
        folder: gets the scenario at the start, a checkpoint at each point of the curve and on
            Ctrl-C, and the agent at the end.
        resume: go on from the folder's checkpoint. Only `steps` and `device` may then differ.
        overwrite: replace a run that the folder holds, which is otherwise refused.
        curve_points: how often the saving on training days is measured.
        risk: from 0 to 1, for the gradient agent. It minimises this share of the mean cost of the
            worst tenth of episodes, plus the rest of the mean cost of all. By default 0.
        progress: called with a stage's name and the share done.

    Returns:
        A `Training`, with the `agent` and its learning curve.
    """
    if agent not in TRAINERS:
        raise InputError(f"There is no agent '{agent}'. {suggest(agent, TRAINERS)}")
    if (steps is not None and steps < 1) or curve_points < 1:
        raise InputError("steps and curve_points must each be 1 or more.")
    if risk and not (0 <= risk <= 1 and agent in BY_GRADIENT):
        raise InputError(
            f"The {agent} agent cannot train with a risk of {risk:g}. Give a weight from 0 to 1, "
            "and use the gradient agent."
        )
    if resume and folder is None:
        raise InputError("There is nothing to resume without a folder. Give the run's folder.")
    # The environments step in NumPy, and PPO's updates are too small to repay a copy to a GPU.
    device = "cpu" if (agent, device) == ("ppo", "auto") else resolve_device(device)
    scenario, folder = load_scenario(scenario), None if folder is None else Path(folder)
    scenario = find_task(env).spelled_out(scenario)
    task = task_of(scenario, env)
    env = task.kind
    warn_of(task.notices)
    if agent in BY_GRADIENT and (fault := task.gradient_fault(device)):
        raise InputError(
            f"The {agent} agent cannot train here: {fault}, or use {spell('--agent', 'ppo')}."
        )
    settings: dict[str, object] = {
        "agent": agent,
        "env": env,
        "seed": seed,
        "scenario": fingerprint(scenario),
    }
    saved = load_checkpoint(folder) if folder and resume else {}
    saved = saved and {"risk": 0.0} | saved
    risk = float(saved.get("risk", 0.0) if risk is None else risk)
    for name, value in (settings := {**settings, "risk": risk}).items():
        if saved.get(name, value) != value:
            raise InputError(f"{folder} was started with another {name}. Leave it out to resume.")
    total = steps or saved.get("total_steps") or TRAINERS[agent].default_steps[task.family]
    _state_cost(task, total, curve_points)
    start = task.start()
    job = Job(task, measure_normalisation(task), start.action, total, seed, device, risk)
    if folder and not resume:
        clear_run(folder, overwrite)
        scenario.save(folder)
        record = {"format": 1, "agent": agent, "env": env, "seed": seed, "device": device}
        record |= {"risk": risk} if risk else {}
        write_json(folder / "run.json", record | {"versions": versions()})

    with _one_torch_thread(), deferred_interrupt() as interrupted, _tensorboard(folder) as log:
        started, curve = time.perf_counter() - saved.get("seconds", 0), saved.get("curve", [])
        trainer, due = TRAINERS[agent](job), 0.0
        if saved:
            trainer.restore(saved["state"])
        while True:
            stopping = interrupted.is_set()
            if trainer.steps >= min(due, total) or stopping:
                due = (trainer.steps * curve_points // total + 1) * total / curve_points
                trained, seconds = _agent_of(trainer, task, agent), time.perf_counter() - started
                cost = float(
                    task.cost(start.watched, observing(task, trained.for_episodes())).mean()
                )
                point = {
                    "steps": trainer.steps,
                    "saving_per_day": (start.zero_cost - cost) / start.days,
                }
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


def _agent_of(trainer: Trainer, task: Task, algorithm: str) -> Agent:
    network = trainer.network()
    card = AgentCard(
        algorithm=algorithm,
        env=task.kind,
        observation_names=tuple(task.names),
        price=task.scenario.config.price,
        architecture=network.architecture,
        scales=task.scenario.scales,
        twin=task.twin_view,
    )
    return agent_from(card, network)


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


def _state_cost(task: Task, steps: int, curve_points: int) -> None:
    """Each step is also taken by the baseline, and each point of the curve runs some episodes."""
    if slow := simulated(task.world.groups):
        watched = task.fixed("train", 0)
        episodes = 2 * steps / task.length("train") + curve_points * len(watched)
        state_cost("Training", slow, episodes, watched.days * task.world.calendar.steps_per_day)
