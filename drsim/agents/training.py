"""Train an agent on a scenario's training days."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import torch

from drsim.agents.agent import Agent, AgentCard
from drsim.agents.normalisation import measure_normalisation
from drsim.agents.policy import Progress, controller_of, quiet
from drsim.agents.ppo import PPOTrainer
from drsim.agents.rules import best_flat_price, flat_rule
from drsim.agents.trainer import Task, Trainer
from drsim.errors import InputError, suggest
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.simulation.observation import observer_of
from drsim.simulation.rollout import fixed_episodes, total_cost
from drsim.simulation.world import world_of

_CURVE_POINTS = 25


TRAINERS: dict[str, type[Trainer]] = {"ppo": PPOTrainer}


@dataclass(frozen=True, eq=False)
class Training:
    """`curve` gives, by `steps`, the `saving_per_day` over the best flat price on training days."""

    agent: Agent
    curve: pd.DataFrame
    steps: int
    seconds: float


def train(
    scenario: ScenarioSource,
    agent: str = "ppo",
    env: str = "real-time",
    *,
    steps: int | None = None,
    seed: int = 0,
    progress: Progress = quiet,
) -> Training:
    """Train for about `steps` environment steps. No held-out day is seen, even in a forecast."""
    if agent not in TRAINERS:
        raise InputError(f"There is no agent '{agent}'. {suggest(agent, TRAINERS)}")
    if steps is not None and steps < 1:
        raise InputError(f"steps is {steps}. Give 1 or more.")
    scenario = load_scenario(scenario)
    observer = observer_of(world_of(scenario), env)
    total = steps or TRAINERS[agent].default_steps[env]
    watched = fixed_episodes(observer, "train", 0)
    price = best_flat_price(observer, watched)
    flat_cost = total_cost(observer, watched, controller_of(flat_rule(observer, price))).mean()
    standardise = measure_normalisation(observer)
    task = Task(scenario, observer, standardise, observer.action_for(price), total, seed)

    with one_torch_thread():
        started = time.perf_counter()
        trainer = TRAINERS[agent](task)
        curve: list[dict[str, float]] = []
        while True:
            if trainer.steps >= total * min(len(curve) / _CURVE_POINTS, 1):
                network = trainer.network()
                card = AgentCard(
                    algorithm=agent,
                    env=observer.kind,
                    observation_names=tuple(observer.names),
                    price=scenario.config.price,
                    architecture=network.architecture,
                )
                trained = Agent(card, network)
                saving = flat_cost - total_cost(observer, watched, controller_of(trained)).mean()
                curve.append({"steps": trainer.steps, "saving_per_day": saving / watched.days})
            progress("Training", min(trainer.steps / total, 1.0))
            if trainer.steps >= total:
                break
            trainer.iterate()
    return Training(trained, pd.DataFrame(curve), trainer.steps, time.perf_counter() - started)


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and one thread repeats itself exactly."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
