"""Train a policy by gradient descent through the simulation itself."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch

from drsim.agents.memory import remembered_entries
from drsim.agents.muon import Muon
from drsim.agents.network import PricingNetwork, build_network
from drsim.agents.trainer import Job
from drsim.arrays import to_numpy
from drsim.devices import precise_backend
from drsim.engine.forecasts import Course
from drsim.engine.world import World
from drsim.errors import InputError
from drsim.tasks.pricing.closed_loop import action_gradient
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.task import EpisodeSet, worst_tenth_weights

# Short episodes give more updates for the same work, and two days still hold a midnight.
_BATCH, _DAYS = 32, 2
_LEARNING_RATE, _MUON_RATE = 6e-3, 3e-2
_SHUFFLED_SHARE = 0.75


def _with_other_prices(world: World, rng: np.random.Generator) -> World:
    """The training days with each other's wholesale prices, at another level.

    A day-ahead policy sees one example a day, and would learn a year's few hundred by heart.
    """
    rows, day = np.flatnonzero(world.calendar.training_intervals), world.calendar.steps_per_day
    shift, level = day * rng.integers(len(rows) // day), rng.lognormal(0, 0.25)

    def shuffled(course: Course) -> Course:
        prices = course.series["prices"].copy()
        prices[rows] = np.roll(prices[rows], shift) * level
        return replace(course, series={**course.series, "prices": prices})

    drawn = world.forecaster and replace(world.forecaster, centre=shuffled(world.forecaster.centre))
    return replace(
        world, actual=shuffled(world.actual), forecast=shuffled(world.forecast), forecaster=drawn
    )


class GradientTrainer:
    """Each round runs a batch of short episodes in torch, and takes one step down their cost."""

    default_steps: ClassVar = {"real-time": 400_000, "day-ahead": 40_000}
    remembers: ClassVar = False

    def __init__(self, job: Job) -> None:
        assert isinstance(job.task, PricingTask)
        self._job, self._task, self.steps = job, job.task, 0
        task, calendar = job.task, job.task.scenario.calendar
        self._backend = precise_backend(job.device)
        self._in_numpy = job.device == "cpu" and not task.announced
        remembered = remembered_entries(task.names) if self.remembers else ()
        if job.by_slot:
            network = job.network((32, 32, 32), "tanh", "by-slot", remembered)
        else:
            network = job.network((128, 128), "tanh", "dense", remembered)
        *_, last = (layer for layer in network.body.modules() if isinstance(layer, torch.nn.Linear))
        with torch.no_grad():
            last.weight *= 0.1
            last.bias.fill_(math.atanh(np.clip(job.first_action, -0.95, 0.95)))
        self._network = network.to(job.device)

        # Muon moves a matrix along all its directions at one pace. The cost is far steeper in the
        # level of prices than in their shape, so Adam alone needs several times as many rounds.
        weights = list(network.parameters())
        matrices = [w for w in weights if w.ndim == 2 and min(w.shape) > 8]
        others = [w for w in weights if all(w is not matrix for matrix in matrices)]
        self._optimisers = [
            torch.optim.Adam(others, _LEARNING_RATE, betas=(0.8, 0.95), fused=job.device == "cpu"),
            Muon(matrices, _MUON_RATE, weight_decay=0, momentum=0.85),
        ]
        # The worth of an objective's state, such as a peak so far, depends on the time left.
        # Risk is judged by whole episodes too, and two steps would leave nothing to remember.
        whole = task.world.objective.initial_state() or job.risk or (remembered and task.announced)
        self._days = calendar.episode_days if whole else min(_DAYS, calendar.episode_days)
        first = np.searchsorted(calendar.day_start, calendar.training_starts)
        later = np.arange(calendar.episode_days - self._days + 1)
        self._starts = calendar.day_start[np.unique(first[:, None] + later)]

    def iterate(self) -> None:
        task, done = self._task, self.steps / self._job.total_steps
        rng = np.random.default_rng(self._job.stream_seed(self.steps))
        start, seeds = rng.choice(self._starts, _BATCH), rng.integers(2**63, size=_BATCH)
        if task.announced and rng.random() < _SHUFFLED_SHARE:
            task = type(task)(task.scenario, _with_other_prices(task.world, rng))
        self._network.zero_grad()
        chosen = EpisodeSet(start, seeds, self._days, population=int(seeds[0]))
        with torch.enable_grad():
            self._in_numpy = self._in_numpy and self._backward_in_numpy(task, chosen)
            if not self._in_numpy:
                self._backward_in_torch(task, chosen)
        # Clipping stops a batch with a price spike from outweighing the others.
        if not torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0).isfinite():
            raise InputError(
                "The customers gave a gradient that is not finite. Guard square roots, powers and "
                "divisions in their step, in both branches of each `where`."
            )
        for optimiser in self._optimisers:
            pace = min(1, 0.1 + 20 * done) * (1 - done)
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * pace
            optimiser.step()
        self.steps += _BATCH * task.steps_in(self._days)

    def _backward_in_torch(self, task: PricingTask, chosen: EpisodeSet) -> None:
        episodes, costs, state = task.episodes(chosen, self._backend), [], None
        for _ in range(episodes.length):
            action, state = self._network.step(episodes.observe().float(), state)
            costs.append(episodes.step(self._backend.asarray(action)).cost)
        # The tail stands in for the policy's next steps, which its last price does not set.
        costs.append(episodes.coast(episodes.last_price.detach()).cost)
        cost = torch.cat(costs, dim=1).sum(dim=1)
        (cost @ self._backend.asarray(self._weights(to_numpy(cost)))).backward()

    def _weights(self, cost: np.ndarray) -> np.ndarray:
        return 1 - self._job.risk + self._job.risk * len(cost) * worst_tenth_weights(cost)

    def _backward_in_numpy(self, task: PricingTask, chosen: EpisodeSet) -> bool:
        """The same gradient, several times sooner. Return whether it could be had."""
        network, actions = self._network, []

        def act(observation: np.ndarray) -> np.ndarray:
            return frozen(observation.astype(np.float32)).astype(float)

        def slopes(observations: np.ndarray) -> np.ndarray:
            seen = torch.tensor(observations, dtype=torch.float32, requires_grad=True)
            actions.append(network(seen))
            return torch.autograd.grad(actions[0].sum(), seen, retain_graph=True)[0].numpy()

        frozen = network.frozen()
        gradient = action_gradient(task, chosen, act, slopes, self._weights)
        if gradient is not None:
            seed = torch.tensor(gradient[..., None], dtype=torch.float32)
            actions[0].backward(seed, inputs=list(network.parameters()))
        return gradient is not None

    def network(self) -> PricingNetwork:
        copy = build_network(self._network.architecture)
        copy.load_state_dict(self._network.state_dict())
        return copy

    def state(self) -> dict[str, Any]:
        optimisers = [optimiser.state_dict() for optimiser in self._optimisers]
        return {
            "steps": self.steps,
            "network": self._network.state_dict(),
            "optimisers": optimisers,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self._network.load_state_dict(state["network"])
        for optimiser, saved in zip(self._optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)


class MemoryTrainer(GradientTrainer):
    """A `GradientTrainer` for a policy that also sees a `Memory` of its episode."""

    remembers: ClassVar = True
