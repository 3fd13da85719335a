"""The networks of saved agents: from an observation to an action, with the normalisation inside."""

from itertools import pairwise
from typing import Annotated, Literal

import torch
from pydantic import BaseModel, ConfigDict, Field
from torch import Tensor, nn

Size = Annotated[int, Field(ge=1, le=4096)]
_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "silu": nn.SiLU}


class Architecture(BaseModel):
    """All it takes to build a network again, so that no code is stored with its weights."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    inputs: Size
    outputs: Size
    hidden: Annotated[tuple[Size, ...], Field(min_length=1, max_length=16)]
    activation: Literal["tanh", "relu", "silu"]
    squash: Literal["clip", "tanh"]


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


class PricingNetwork(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.standardise = Standardise(architecture.inputs)
        layers: list[nn.Module] = []
        for before, after in pairwise((architecture.inputs, *architecture.hidden)):
            layers += [nn.Linear(before, after), _ACTIVATIONS[architecture.activation]()]
        self.body = nn.Sequential(*layers, nn.Linear(architecture.hidden[-1], architecture.outputs))

    def forward(self, observation: Tensor) -> Tensor:
        action = self.body(self.standardise(observation))
        return action.tanh() if self.architecture.squash == "tanh" else action.clamp(-1, 1)


def build_network(architecture: Architecture, seed: int = 0) -> PricingNetwork:
    """A fresh network. Torch's global generator is left as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return PricingNetwork(architecture)
