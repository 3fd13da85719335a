"""The networks of saved agents: from an observation to an action, with the normalisation inside."""

from itertools import pairwise
from typing import Annotated, Literal

import torch
from pydantic import BaseModel, ConfigDict, Field
from torch import Tensor, nn
from torch.nn.functional import silu

Size = Annotated[int, Field(ge=1, le=4096)]


class Architecture(BaseModel):
    """All it takes to build a network again, so that no code is stored with its weights."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    inputs: Size
    outputs: Size
    hidden: Annotated[tuple[Size, ...], Field(min_length=1, max_length=16)]
    squash: Literal["clip", "tanh"]
    layout: Literal["dense", "by-slot"] = "dense"


class Standardise(nn.Module):
    """Subtract a fixed mean and divide by a fixed spread."""

    mean: Tensor
    spread: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))

    def forward(self, observation: Tensor) -> Tensor:
        return (observation - self.mean) / self.spread


class _BySlot(nn.Module):
    """Convolutions along the day, so that what is learned about one hour serves the others.

    The observation is some forecasts by slot, then fewer single values than there are slots.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self._slots = slots = architecture.outputs
        self._forecasts, singles = divmod(architecture.inputs, slots)
        width, per_hour = architecture.hidden[0], max(1, slots // 24)
        self.first = nn.Conv1d(self._forecasts, width, 5, padding="same", padding_mode="replicate")
        self.singles = nn.Linear(singles, width)
        self.clock = nn.Parameter(torch.zeros(width, slots))
        self.near = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding="same", dilation=per_hour * 2 ** (depth % 4))
            for depth in range(len(architecture.hidden))
        )
        self.whole_day = nn.ModuleList(nn.Linear(width, width) for _ in architecture.hidden)
        self.last = nn.Linear(width, 1)

    def forward(self, observation: Tensor) -> Tensor:
        rows, split = observation.reshape(-1, observation.shape[-1]), self._forecasts * self._slots
        hidden = self.first(rows[:, :split].reshape(-1, self._forecasts, self._slots))
        hidden = hidden + self.singles(rows[:, split:])[..., None] + self.clock
        for near, whole_day in zip(self.near, self.whole_day, strict=True):
            active = silu(hidden)
            hidden = hidden + near(active) + whole_day(active.mean(2))[..., None]
        action = self.last(silu(hidden).transpose(1, 2))
        return action.reshape(*observation.shape[:-1], self._slots)


def _dense(architecture: Architecture) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in pairwise((architecture.inputs, *architecture.hidden)):
        layers += [nn.Linear(before, after), nn.SiLU()]
    return nn.Sequential(*layers, nn.Linear(architecture.hidden[-1], architecture.outputs))


class PricingNetwork(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.standardise = Standardise(architecture.inputs)
        self.body = (_dense if architecture.layout == "dense" else _BySlot)(architecture)

    def forward(self, observation: Tensor) -> Tensor:
        action = self.body(self.standardise(observation))
        return action.tanh() if self.architecture.squash == "tanh" else action.clamp(-1, 1)


def build_network(architecture: Architecture, seed: int = 0) -> PricingNetwork:
    """A fresh network. Torch's global generator is left as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return PricingNetwork(architecture)
