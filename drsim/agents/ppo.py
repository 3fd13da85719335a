"""PPO from Stable-Baselines3, with the variance of the days taken out of its advantages."""

from typing import ClassVar

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize

from drsim.agents.network import Architecture, PricingNetwork, Standardise, build_network
from drsim.agents.trainer import Task
from drsim.envs.sb3 import PricingVecEnv

_COPIES = 4
_HIDDEN = (64, 64)
_LEARNING_RATE = 3e-3


class StandardisedFeatures(BaseFeaturesExtractor):
    def __init__(self, observation_space: gymnasium.Space, standardise: Standardise) -> None:
        super().__init__(observation_space, len(standardise.mean))
        self.standardise = standardise

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return self.standardise(observation)


class PairedBuffer(RolloutBuffer):
    """Judges each action against those of the other copies of the same episode.

    What the day itself brings, such as a price spike, cancels out of the advantages. It cancels out
    of the critic's error too, which is left to learn only what the agent's own prices cause.
    """

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        copies = self.advantages.reshape(self.buffer_size, -1, _COPIES)
        self.advantages = (copies - copies.mean(axis=2, keepdims=True)).reshape(self.values.shape)
        self.returns = self.values + self.advantages


class PPOTrainer:
    default_steps: ClassVar = {"real-time": 1_000_000, "day-ahead": 300_000}

    def __init__(self, task: Task) -> None:
        self._task, observer = task, task.observer
        real_time, hours = observer.kind == "real-time", task.scenario.calendar.step_hours
        gamma = 0.99**hours if real_time else 0.9
        envs = PricingVecEnv(task.scenario, observer.kind, 64 if real_time else 192, copies=_COPIES)
        self._model = PPO(
            "MlpPolicy",
            VecNormalize(envs, norm_obs=False, gamma=gamma),
            n_steps=24 if real_time else 4,
            batch_size=768 if real_time else 256,
            n_epochs=4,
            gamma=gamma,
            gae_lambda=0.9**hours if real_time else 0.5,
            rollout_buffer_class=PairedBuffer,
            policy_kwargs={
                "features_extractor_class": StandardisedFeatures,
                "features_extractor_kwargs": {"standardise": task.standardise},
                "net_arch": list(_HIDDEN),
                "activation_fn": torch.nn.SiLU,
                "log_std_init": -1.5,
            },
            seed=task.seed,
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))
        torch.nn.init.constant_(
            self._model.policy.action_net.get_parameter("bias"), task.flat_action
        )
        envs.seed(task.stream_seed(0))

    @property
    def steps(self) -> int:
        return self._model.num_timesteps

    def iterate(self) -> None:
        rate = _LEARNING_RATE * (1 - self.steps / self._task.total_steps)
        self._model.lr_schedule = lambda _: rate
        self._model.learn(1, reset_num_timesteps=False)

    def network(self) -> PricingNetwork:
        observer, policy = self._task.observer, self._model.policy
        network = build_network(
            Architecture(
                inputs=len(observer.names),
                outputs=observer.action_size,
                hidden=_HIDDEN,
                activation="silu",
                squash="clip",
            )
        )
        network.standardise.load_state_dict(self._task.standardise.state_dict())
        layers = torch.nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        network.body.load_state_dict(layers.state_dict())
        return network
