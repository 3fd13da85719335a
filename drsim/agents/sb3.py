"""PPO and SAC from Stable-Baselines3, on the batched environment."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize

from drsim.agents.network import PricingNetwork, Standardise
from drsim.agents.slot_policies import HIDDEN, SlotPPOPolicy, SlotSACPolicy, SmoothNoise
from drsim.agents.trainer import Job
from drsim.envs.sb3 import PricingVecEnv

_COPIES = 4


class _Features(BaseFeaturesExtractor):
    def __init__(self, observation_space: gymnasium.Space, standardise: Standardise) -> None:
        super().__init__(observation_space, len(standardise.mean))
        self.standardise = Standardise(len(standardise.mean))
        self.standardise.load_state_dict(standardise.state_dict())

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return self.standardise(observation)


class _PairedBuffer(RolloutBuffer):
    """Judges each action against those of the other copies of the same episode.

    What the day itself brings, such as a price spike, cancels out of the advantages. It cancels out
    of the critic's error too, which is left to learn only what the agent's own prices cause.
    """

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        copies = self.advantages.reshape(self.buffer_size, -1, _COPIES)
        self.advantages = (copies - copies.mean(axis=2, keepdims=True)).reshape(self.values.shape)
        self.returns = self.values + self.advantages


def _policy_settings(job: Job, actor: Sequence[int], critic: Sequence[int]) -> dict[str, Any]:
    return {
        "features_extractor_class": _Features,
        "features_extractor_kwargs": {"standardise": job.standardise},
        "net_arch": {"pi": list(actor), "vf": list(critic), "qf": list(critic)},
        "activation_fn": torch.nn.SiLU,
    }


def _begin_at(layer: Any, value: float | np.ndarray) -> None:
    """Make a linear layer give `value` whatever its input."""
    torch.nn.init.zeros_(layer.weight)
    layer.bias.detach()[:] = torch.as_tensor(value)


class _SB3Trainer:
    """The rounds, the export and the checkpoint of a model that a subclass sets up."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._start(job.task.acts_by_slot)

    def _set_up(self, job: Job, by_slot: bool) -> tuple[BaseAlgorithm, PricingNetwork, Any]:
        """The model, a network to export it in, and the part of it that is that network's body."""
        raise NotImplementedError

    def _start(self, by_slot: bool) -> None:
        self._model, self._export, self._actor = self._set_up(self._job, by_slot)
        self._by_slot, self._rate = by_slot, self._model.lr_schedule(1)
        self._model.set_logger(Logger(None, []))
        self._reseed()

    @property
    def steps(self) -> int:
        return self._model.num_timesteps

    def _learn(self, steps: int) -> None:
        rate = self._rate * (1 - self.steps / self._job.total_steps)
        self._model.lr_schedule = lambda _: rate
        self._model.learn(steps, reset_num_timesteps=False)

    def network(self) -> PricingNetwork:
        network = copy.deepcopy(self._export)
        network.body.load_state_dict(self._actor.state_dict())
        return network

    def state(self) -> dict[str, Any]:
        parameters = self._model.get_parameters()
        return {"steps": self.steps, "parameters": parameters, "by_slot": self._by_slot}

    def restore(self, state: dict[str, Any]) -> None:
        if self._by_slot and not state.get("by_slot"):  # a run that began with dense networks
            self._start(False)
        self._model.set_parameters(state["parameters"])
        self._model.num_timesteps = state["steps"]
        self._reseed()

    def _reseed(self) -> None:
        self._model.set_random_seed(self._job.stream_seed(self.steps))


class _Settings(NamedTuple):
    """`gamma` and `gae_lambda` are per hour in real time, and per day otherwise."""

    envs: int
    n_steps: int
    batch_size: int
    gamma: float
    gae_lambda: float
    log_std: float


_PPO = {
    "real-time": _Settings(32, 72, 768, 0.995, 0.95, -1.5),
    "day-ahead": _Settings(192, 4, 256, 0.9, 0.5, -1.5),
    "by-slot": _Settings(96, 4, 192, 0.9, 0.5, -2.0),
    "events": _Settings(64, 20, 320, 0.995, 0.9, -0.5),
}


class PPOTrainer(_SB3Trainer):
    default_steps: ClassVar = {"real-time": 1_200_000, "day-ahead": 350_000, "events": 160_000}

    def _set_up(self, job: Job, by_slot: bool) -> tuple[BaseAlgorithm, PricingNetwork, Any]:
        kind, hidden = job.task.family, (64, 64)
        self._settings = own = _PPO["by-slot" if by_slot else kind]
        hours = job.task.scenario.calendar.step_hours if kind == "real-time" else 1
        gamma = own.gamma**hours
        envs = PricingVecEnv(job.task.scenario, type(job.task), own.envs, copies=_COPIES)
        model = PPO(
            SlotPPOPolicy if by_slot else "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=gamma),
            # Every slot shares the convolutions' weights, so a step moves the whole day at once.
            learning_rate=1.5e-3 if by_slot else 3e-3,
            n_steps=own.n_steps,
            batch_size=own.batch_size,
            n_epochs=2 if by_slot else 4,
            gamma=gamma,
            gae_lambda=own.gae_lambda**hours,
            rollout_buffer_class=_PairedBuffer,
            policy_kwargs=_policy_settings(job, () if by_slot else hidden, hidden),
            seed=job.seed,
            device=job.device,
        )
        policy: Any = model.policy
        self._log_std = policy.log_std.requires_grad_(False)
        if by_slot:
            _begin_at(policy.action_net.last, job.first_action)
            return model, job.network(HIDDEN, "clip", "by-slot"), policy.action_net
        policy.action_net.bias.detach()[:] = torch.as_tensor(job.first_action)
        actor = torch.nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        return model, job.network(hidden, "clip"), actor

    def iterate(self) -> None:
        # Noisy prices make houses switch together, and a policy that expects that is too timid
        # without it. PPO is slow to shrink its noise by itself, so a schedule does.
        self._log_std.fill_(self._settings.log_std - 1.5 * self.steps / self._job.total_steps)
        self._learn(1)


class SACTrainer(_SB3Trainer):
    default_steps: ClassVar = {"real-time": 150_000, "day-ahead": 60_000, "events": 60_000}

    def _set_up(self, job: Job, by_slot: bool) -> tuple[BaseAlgorithm, PricingNetwork, Any]:
        task, hidden = job.task, () if by_slot else (128, 128)
        real_time = task.family == "real-time"
        envs = PricingVecEnv(job.task.scenario, type(task), 32 if real_time else 16)
        self._sac = model = SAC(
            SlotSACPolicy if by_slot else "MlpPolicy",
            envs,
            learning_rate=4e-3 if by_slot else 2e-3,
            batch_size=64 if by_slot else 256,
            buffer_size=200_000,
            learning_starts=0,
            action_noise=SmoothNoise(task.action_size) if by_slot else None,
            tau=0.03,
            gamma=0.96**job.task.scenario.calendar.step_hours
            if real_time
            else 0.3
            if task.family == "day-ahead"
            else 0.98,
            # The entropy is a sum over slots, and must not outweigh a day's one reward.
            ent_coef="auto_0.0003" if by_slot else "auto_0.01",
            target_entropy=(-2.2 if by_slot else -0.5) * task.action_size,
            policy_kwargs=_policy_settings(job, hidden, hidden)
            | {"optimizer_kwargs": {"fused": True}},
            seed=job.seed,
            device=job.device,
        )
        actor: Any = model.actor
        first = np.arctanh(np.clip(job.first_action, -0.95, 0.95))
        _begin_at(actor.mu.last if by_slot else actor.mu, first)
        _begin_at(actor.log_std, -2.7 if by_slot else -1.2)
        if by_slot:
            return model, job.network(HIDDEN, "tanh", "by-slot"), actor.mu
        return model, job.network(hidden, "tanh"), torch.nn.Sequential(*actor.latent_pi, actor.mu)

    def iterate(self) -> None:
        # A checkpoint holds no replay buffer, so every start fills some of it before learning.
        buffer = self._sac.replay_buffer
        assert buffer is not None
        self._sac.gradient_steps = int(buffer.size() > 0)
        self._learn(48 * self._sac.n_envs)

    def state(self) -> dict[str, Any]:
        return super().state() | {"entropy": self._sac.log_ent_coef}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        assert self._sac.log_ent_coef is not None
        self._sac.log_ent_coef.detach().copy_(state["entropy"].detach())
