"""A trained agent, and its two files: `agent.json` and `agent.npz`."""

import io
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, ValidationError

from drsim.agents.network import Architecture, PricingNetwork, build_network
from drsim.data.text import decode, read_bytes
from drsim.data.writing import write_atomically, write_json
from drsim.errors import InputError, Notice
from drsim.folders.place import recover
from drsim.scenario.schema import PriceConfig
from drsim.tasks.task import Rule, Task
from drsim.tasks.view import View


class AgentCard(BaseModel):
    """What an agent is, and what it expects of an environment.

    `twin` has the scales of the twin that it was trained on, if it was.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[1] = 1
    algorithm: str
    env: str
    observation_names: tuple[str, ...]
    price: PriceConfig
    architecture: Architecture
    scales: dict[str, tuple[float, float]] = {}
    twin: View | None = None


@dataclass(frozen=True, eq=False)
class Agent:
    """A deterministic policy. Call it with one observation or with a batch.

    Attributes:
        card: what `agent.json` holds: its task, its observations and its architecture.
        network: the torch module from observations to actions.
    """

    card: AgentCard
    network: PricingNetwork

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return self.network(torch.tensor(observation, dtype=torch.float32)).numpy()

    def for_episodes(self) -> Rule:
        """Return the policy as a function for one batch of episodes, from their first step on."""
        return self

    def check_fit(self, observer: Task) -> list[Notice]:
        """Refuse an environment that this agent cannot read; warn of one that it may misread.

        Args:
            observer: the environment's task.

        Returns:
            The warnings, if any.
        """
        if observer.kind != self.card.env:
            jobs = {
                "events": "calls events",
                "real-time": "sets real-time prices",
                "day-ahead": "sets day-ahead prices",
            }
            job = jobs.get(self.card.env, f"was trained for {self.card.env}")
            raise InputError(
                f"This agent {job}, which the {observer.kind} environment does not take. "
                f"Use the {self.card.env} environment."
            )
        own, given = self.card.observation_names, observer.scenario.scales
        # The real customers may have series that their twin lacked. Those are hidden from it.
        translated = self.card.twin and observer.twin_translation(self.card.twin, own)
        if tuple(observer.names) != own and not translated:
            raise InputError(
                f"This agent takes {len(self.card.observation_names)} observations and the "
                f"scenario gives {len(observer.names)}. They differ with the series of your own, "
                "when only one objective tracks a target or shows its state, day-ahead with the "
                "step, and for events with the number of groups. Match those, or train anew."
            )
        if any(given.get(name) != scale for name, scale in self.card.scales.items()):
            scales = ", ".join(f"{name} = {list(one)}" for name, one in self.card.scales.items())
            raise InputError(
                "This agent was trained with your series on other scales, and would misread them. "
                f"Put its own into the scenario's table [scales]: {scales}."
            )
        if translated:
            message = (
                "This agent was trained on a twin, which shows loads and prices on other scales. "
                "Wrap the environment in drsim.envs.TwinView."
            )
            return [Notice("twin_view", message)]
        return other_price_range(self.card.price, observer.world.price)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `agent.json` and `agent.npz`, which `load_agent` reads.

        Args:
            folder: where to write.
        """
        weights = io.BytesIO()
        arrays = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        np.savez(weights, **arrays)
        write_atomically(Path(folder) / "agent.npz", weights.getvalue())
        unset = {key for key in ("scales", "twin") if not getattr(self.card, key)}
        card = self.card.model_dump(exclude=unset)
        if not self.card.architecture.remembered:
            del card["architecture"]["remembered"]
        write_json(Path(folder) / "agent.json", card)


class RememberingAgent(Agent):
    """An agent with a memory of its episode. Use `predict`, as with a recurrent model of SB3's."""

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        raise InputError(
            "This agent has a memory, which a plain call would lose. Write action, state = "
            "agent.predict(observation, state), with state=None at the start of each episode."
        )

    def predict(
        self,
        observation: np.ndarray,
        state: np.ndarray | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the action, and the state to give with the next observation.

        Args:
            observation: one, or a batch.
            state: from the step before, or None at the start of all episodes.
            episode_start: True for each environment whose episode begins with this observation.
            deterministic: is ignored, since the agent always is.
        """
        with torch.no_grad():
            seen = torch.tensor(observation, dtype=torch.float32)
            result: Any = self.network.step(seen, None if state is None else torch.tensor(state))
            if state is not None and episode_start is not None and np.any(episode_start):
                begins = torch.tensor(np.reshape(episode_start, (*seen.shape[:-1], 1)) != 0)
                fresh: Any = self.network.step(seen, None)
                result = [torch.where(begins, *pair) for pair in zip(fresh, result, strict=True)]
        return result[0].numpy(), result[1].numpy()

    def for_episodes(self) -> Rule:
        act = self.network.frozen()
        return lambda observation: act(np.array(observation, dtype=np.float32))


def agent_from(card: AgentCard, network: PricingNetwork) -> Agent:
    return (RememberingAgent if card.architecture.remembered else Agent)(card, network)


def other_price_range(trained: PriceConfig, given: PriceConfig) -> list[Notice]:
    own, here = ([price.min, price.max, price.reference] for price in (trained, given))
    # A twin's range is that of the prices in its trial, which falls a little short.
    if np.allclose(here, own, rtol=0, atol=0.005 * (own[1] - own[0])):
        return []
    message = (
        "The agent was trained with another [price] table. It sees and sets prices relative "
        "to the range, so its prices are stretched to the new one."
    )
    return [Notice("other_price_range", message)]


def load_agent(folder: str | os.PathLike[str]) -> Agent:
    """Return the `Agent` in a run folder. Its files hold plain data, and nothing is executed.

    Args:
        folder: what `drsim train`, `train` or `Agent.save` wrote.
    """
    card_path, weights_path = Path(folder) / "agent.json", Path(folder) / "agent.npz"
    recover(Path(folder))
    if not card_path.is_file():
        raise InputError(f"{folder}: there is no agent here. Give the --out folder of drsim train.")
    try:
        card = AgentCard.model_validate_json(decode(read_bytes(card_path), str(card_path)))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "its content"
        raise InputError(
            f"{card_path}: {place} cannot be read ({fault['msg']}). If a later drsim wrote it, "
            "upgrade; otherwise restore the file."
        ) from None
    network, content = build_network(card.architecture), read_bytes(weights_path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            network.load_state_dict({name: torch.tensor(arrays[name]) for name in arrays.files})
    except (ValueError, RuntimeError, TypeError, OSError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{weights_path}: these are not the weights that agent.json describes. Restore it."
        ) from None
    return agent_from(card, network)
