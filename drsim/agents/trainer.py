"""What the training algorithms share: their interface, and where they start."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from drsim.agents.network import Architecture, PricingNetwork, Standardise, build_network
from drsim.tasks.task import Task


@dataclass(frozen=True, eq=False)
class Job:
    """One training run. Policies begin near `first_action`, such as the best flat price.

    `risk` is the weight of the worst tenth of episodes in what is minimised.
    """

    task: Task
    standardise: Standardise
    first_action: float | np.ndarray
    total_steps: int
    seed: int
    device: str
    risk: float = 0.0

    def network(
        self,
        hidden: tuple[int, ...],
        squash: Literal["clip", "tanh"],
        layout: Literal["dense", "by-slot"] = "dense",
        remembered: tuple[int, ...] = (),
    ) -> PricingNetwork:
        """A fresh network for this task, with its normalisation."""
        sizes = {"inputs": len(self.task.names), "outputs": self.task.action_size}
        architecture = Architecture(
            **sizes, hidden=hidden, squash=squash, layout=layout, remembered=remembered
        )
        network = build_network(architecture, self.seed)
        network.standardise.load_state_dict(self.standardise.state_dict())
        return network

    def stream_seed(self, steps: int) -> int:
        """A seed for the episodes from `steps` on that shares nothing with a neighbouring seed."""
        return int(np.random.SeedSequence([self.seed, steps]).generate_state(1)[0] // 2)


class Trainer(Protocol):
    """An algorithm that learns in short rounds."""

    default_steps: ClassVar[dict[str, int]]

    def __init__(self, job: Job) -> None: ...

    @property
    def steps(self) -> int:
        """Environment steps so far."""

    def iterate(self) -> None:
        """One more round."""

    def network(self) -> PricingNetwork:
        """A copy of the policy as it stands, on the CPU."""

    def state(self) -> dict[str, Any]:
        """What a checkpoint needs, in tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`, with fresh episodes."""
