"""Train a policy by gradient descent through the simulation itself."""

import math
from typing import Any, ClassVar

import numpy as np
import torch

from drsim.agents.memory import remembered_entries
from drsim.agents.muon import Muon
from drsim.agents.network import PricingNetwork, build_network
from drsim.agents.trainer import Job
from drsim.arrays import to_numpy
from drsim.devices import precise_backend
from drsim.errors import InputError
from drsim.tasks.task import Practice, worst_tenth_weights

_BATCH = 32
_LEARNING_RATE, _MUON_RATE = 6e-3, 3e-2


class GradientTrainer:
    """Each round runs a batch of short episodes in torch, and takes one step down their cost."""

    default_steps: ClassVar = {"real-time": 400_000, "day-ahead": 40_000}
    remembers: ClassVar = False

    def __init__(self, job: Job) -> None:
        self._job, self.steps = job, 0
        self._backend, self._in_numpy = precise_backend(job.device), job.device == "cpu"
        remembered = remembered_entries(job.task.names) if self.remembers else ()
        if job.task.acts_by_slot:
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

    def iterate(self) -> None:
        job, done = self._job, self.steps / self._job.total_steps
        rng = np.random.default_rng(job.stream_seed(self.steps))
        remembered = bool(self._network.architecture.remembered)
        # Risk is judged by whole episodes.
        practice = job.task.practice_episodes(rng, _BATCH, bool(job.risk), remembered)
        self._network.zero_grad()
        with torch.enable_grad():
            self._in_numpy = self._in_numpy and self._backward_in_numpy(practice)
            if not self._in_numpy:
                self._backward_in_torch(practice)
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
        self.steps += practice.steps

    def _backward_in_torch(self, practice: Practice) -> None:
        state = None

        def act(observation: torch.Tensor) -> torch.Tensor:
            nonlocal state
            action, state = self._network.step(observation.float(), state)
            return self._backend.asarray(action)

        cost = practice.cost(self._backend, act)
        total = cost @ self._backend.asarray(self._weights(to_numpy(cost)))
        total.backward(inputs=list(self._network.parameters()))  # and not a customer's weights

    def _weights(self, cost: np.ndarray) -> np.ndarray:
        return 1 - self._job.risk + self._job.risk * len(cost) * worst_tenth_weights(cost)

    def _backward_in_numpy(self, practice: Practice) -> bool:
        """The same gradient, several times sooner. Return whether it could be had."""
        network, actions = self._network, []

        def act(observation: np.ndarray) -> np.ndarray:
            return frozen(observation.astype(np.float32)).astype(float)

        def slopes(observations: np.ndarray) -> np.ndarray:
            seen = torch.tensor(observations, dtype=torch.float32, requires_grad=True)
            actions.append(network(seen))
            return torch.autograd.grad(actions[0].sum(), seen, retain_graph=True)[0].numpy()

        frozen = network.frozen()
        gradient = practice.action_gradient(act, slopes, self._weights)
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
