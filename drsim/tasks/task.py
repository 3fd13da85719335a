"""What every task provides, so that environments, training, scoring and reports need know none."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from drsim.arrays import Array, Backend
from drsim.engine.world import World, world_of
from drsim.errors import InputError, Notice, suggest
from drsim.plugins import reference_to
from drsim.progress import Progress
from drsim.scenario import Scenario
from drsim.scenario.twin import other_timing, unlike_meters
from drsim.tasks.schedule import Scheduled
from drsim.tasks.view import Translation, View

BOUND = 10.0
_TAIL_SHARE = 0.1
MPC = "mpc"
SPLITS = ("train", "held-out")
Info = dict[str, np.ndarray]
Rule = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class EpisodeSet:
    """Episodes of a split, `days` long, from the intervals `start`, each with its own seed.

    `population` seeds the draw of the customers' parameters, which the episodes share. None keeps
    the scenario's own.
    """

    start: np.ndarray
    seeds: np.ndarray
    days: int
    split: str = "train"
    population: int | None = None

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice | np.ndarray) -> "EpisodeSet":
        return replace(self, start=self.start[rows], seeds=self.seeds[rows])


class InfoTable(NamedTuple):
    """An `Info` of one number per environment and name, as the rows of one array."""

    interval: np.ndarray
    names: list[str]
    values: np.ndarray


class Episodes(Protocol):
    """A batch of episodes in progress. They all end together, after `length` steps."""

    steps: int
    length: int

    @property
    def index(self) -> np.ndarray:
        """(E,): the interval at which the next step begins."""

    def observe(self) -> Array:
        """(E, D)."""

    def step(self, action: Array) -> Any:
        """Apply actions (E, A), and return an outcome that the task can read."""


Controller = Callable[[Any], Array]
"""From `Episodes` to their next actions. Unlike a policy, it may know more than is observed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A controller that plays actions (E, steps, A) whatever happens."""

    actions: Array

    def __call__(self, episodes: Episodes) -> Array:
        return self.actions[:, episodes.steps]


@dataclass(frozen=True, eq=False)
class Played:
    """What is kept of one policy's episodes: their costs (E,), a table by time, and the rest."""

    cost: np.ndarray
    trace: pd.DataFrame
    more: Mapping[str, np.ndarray] = field(default_factory=dict)


class References(NamedTuple):
    """The policies that every score is set against, by name.

    `zero` and `one` name those that score 0 and 1. Without a `zero`, a cost of 0 scores 0.
    """

    controllers: dict[str, Controller]
    zero: str | None
    one: str
    flat_price: float | None = None


class Start(NamedTuple):
    """Where training begins, and how its headway is measured on training days.

    Attributes:
        action: what a new policy does at first.
        watched, zero_cost: a saving is `zero_cost` less the mean cost of these episodes.
        days: what that is divided by.
    """

    action: float | np.ndarray
    watched: EpisodeSet
    zero_cost: float
    days: int


class Playable(NamedTuple):
    """A policy's controller, and the task to run it in: for a tariff, one that has its prices."""

    task: "Task"
    controller: Controller
    notices: list[Notice]
    fixed_per_day: float = 0.0

    def play(self, chosen: EpisodeSet) -> Played:
        """Return the record of the episodes, with any fixed charge in the customers' bills."""
        played = self.task.play(chosen, self.controller)
        if not self.fixed_per_day:
            return played
        bills = played.more["bills"] + self.fixed_per_day
        return replace(played, more={**played.more, "bills": bills})


class Practice(Protocol):
    """A batch of training episodes whose cost has a gradient. They take `steps` steps in all."""

    steps: int

    def cost(self, backend: Backend, act: Callable[[Array], Array]) -> Array:
        """(E,): each episode's cost in torch, under a policy from observations to actions."""

    def action_gradient(self, act: Rule, slopes: Rule, weigh: Rule) -> np.ndarray | None:
        """(steps, E): the gradient of each action, if the task has a quicker way than autograd."""


class Task(ABC):
    """A way to act on a scenario's customers. Most new ones subclass a pricing task.

    Args:
        scenario: the customers, series and objective.
        world: what follows from the scenario, to share between tasks. By default it is derived.

    Attributes:
        kind: the name by which a stored agent finds its task: `module:Class` unless built in.
        family: the built-in task whose training settings suit this one.
        terminates: whether an episode ends of itself, as opposed to being cut off.
        rules: the names that `rule` takes.
        rivals: those of them that the commands score beside an agent.
        names: the entries of an observation.
        action_size: the entries of an action, each from −1 to 1.
    """

    kind: ClassVar[str]
    family: ClassVar[str] = "day-ahead"
    terminates: ClassVar[bool] = False
    rules: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    reference_names: ClassVar[tuple[str, ...]] = ()
    names: list[str]
    action_size: int

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            cls.kind = reference_to(cls)

    def __init__(self, scenario: Scenario, world: World | None = None) -> None:
        self.scenario, self.world = scenario, world or world_of(scenario)

    @property
    def notices(self) -> list[Notice]:
        """Doubts about using this task on its scenario."""
        timing = other_timing(self.scenario.config.twin, self.family != "real-time")
        return timing + unlike_meters(
            self.scenario.config, self.world.groups, self.world.actual.group_load_kwh
        )

    @property
    def acts_by_slot(self) -> bool:
        """Whether an action's entries are the slots of a day, so that they can share a network."""
        return False

    @classmethod
    def spelled_out(cls, scenario: Scenario) -> Scenario:
        """The scenario with the defaults that this task uses, so that a stored run keeps them."""
        return scenario

    @abstractmethod
    def length(self, split: str) -> int:
        """Return the number of steps in an episode.

        Args:
            split: "train" or "held-out".
        """

    @abstractmethod
    def draw(self, split: str, seeds: Sequence[int], options: Sequence[Mapping]) -> EpisodeSet:
        """Return an episode for each seed.

        Args:
            split: "train" or "held-out".
            seeds: one for each environment.
            options: those of each environment's reset.
        """

    @abstractmethod
    def fixed(self, split: str, seed: int, most: int | None = None) -> EpisodeSet:
        """Return the episodes on which policies are compared.

        Args:
            split: "train" or "held-out".
            seed: fixes their noise.
            most: how many at most. By default the task's own number.
        """

    @abstractmethod
    def begin(self, chosen: EpisodeSet, detail: bool = False) -> Episodes:
        """Return the episodes before their first step.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            detail: whether each customer's load is kept.
        """

    @property
    @abstractmethod
    def reward_scale(self) -> float:
        """The money that makes one unit of relative reward."""

    @abstractmethod
    def reward(self, outcome: Any, relative: bool) -> np.ndarray:
        """Return the reward of one step, as (E,).

        Args:
            outcome: what the episodes' `step` returned.
            relative: whether it is the scaled saving, or else minus the cost in currency.
        """

    @abstractmethod
    def info(self, outcome: Any) -> Info:
        """Return one step's info: arrays that start with E, and "customer_load_kwh" if kept.

        Args:
            outcome: what the episodes' `step` returned.
        """

    @abstractmethod
    def play(self, chosen: EpisodeSet, controller: Controller) -> Played:
        """Return the record of whole episodes, with all that scores and reports need.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            controller: gives the actions for a batch of observations.
        """

    @abstractmethod
    def references(self, chosen: EpisodeSet, progress: Progress, device: str) -> References:
        """Return the runs of the reference policies, which score 0 and 1.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            progress: called with a stage's name and the share of it that is done.
            device: where torch computes.
        """

    @abstractmethod
    def result(self, scores: tuple[float, float, float], own: Played, zero: Played | None) -> Any:
        """Return a policy's figures: a dataclass that starts with the score and its interval.

        Args:
            scores: `score`, `score_low` and `score_high`.
            own: the record of the policy's episodes.
            zero: that of the reference which scores 0, if it has one.
        """

    @abstractmethod
    def start(self) -> Start:
        """Return the starting point of training."""

    def keeps(self, base: type, *methods: str) -> bool:
        """Return whether no subclass has replaced some methods.

        Args:
            base: the class that defines them.
            *methods: their names.
        """
        return all(getattr(type(self), name) is getattr(base, name) for name in methods)

    def transition(
        self, episodes: Any, action: np.ndarray, relative: bool
    ) -> tuple[np.ndarray, "Info | InfoTable"]:
        """Return the reward and the info of one step of an environment.

        Args:
            episodes: what `begin` returned. They advance by a step.
            action: (E, `action_size`), from −1 to 1.
            relative: as for `reward`.
        """
        outcome = episodes.step(action)
        return self.reward(outcome, relative), self.info(outcome)

    def lone_step(
        self, episodes: Any, relative: bool
    ) -> Callable[[float], tuple[np.ndarray, float, dict[str, Any]]] | None:
        """Return a quicker step for one environment with an action of one number, if there is one.

        It gives the observation, the reward and the info as a single environment does.

        Args:
            episodes: what `begin` returned for one episode.
            relative: as for `reward`.
        """
        return None

    def cost(self, chosen: EpisodeSet, controller: Controller) -> np.ndarray:
        """Return each episode's cost in currency, as (E,), without the rest of `play`'s record.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            controller: gives the actions for a batch of observations.
        """
        return self.play(chosen, controller).cost

    def episode_table(self, chosen: EpisodeSet, played: Mapping[str, Played]) -> pd.DataFrame:
        """Return a table with a row per episode and a column per policy.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            played: what `play` returned, by the policy's name.
        """
        days = {"first_day": self.scenario.inputs.index[chosen.start].strftime("%Y-%m-%d")}
        return pd.DataFrame(days | {f"cost_{name}": one.cost for name, one in played.items()})

    def rule(self, name: str, seed: int = 0) -> Rule:
        """Return a simple policy.

        Args:
            name: one of `rules`.
            seed: fixes its random numbers.
        """
        raise InputError(f"There is no rule '{name}' for {self.kind}. {suggest(name, self.rules)}")

    def replanning(self) -> tuple[Controller, list[Notice]]:
        """Return the policy "mpc", which plans again at each decision, and any doubts about it."""
        raise InputError(f"mpc sets prices, and '{self.kind}' has none to set. Leave it out.")

    def playable(self, name: str, policy: Scheduled) -> Playable:
        """Return a controller for a policy that fixes its prices beforehand.

        Args:
            name: what messages call it.
            policy: a tariff, or anything else with `price_schedule`.
        """
        raise InputError(
            f"'{name}' sets a price for each interval, which the environment '{self.kind}' does "
            "not take. Use day-ahead or real-time."
        )

    @property
    def twin_view(self) -> View | None:
        """The scales of the observations, if a policy from this twin must take them along."""
        return None

    def twin_translation(self, view: View, names: Sequence[str]) -> Translation | None:
        """Return how to show this task to a policy from a twin; None if it need not or cannot be.

        Args:
            view: the twin's `twin_view`.
            names: the entries of the twin's observation.
        """
        return None

    def blank_info(self, detail: bool) -> Info:
        """Return the info of one environment before anything has happened: each key, with zeros.

        Args:
            detail: whether it holds each customer's load.
        """
        episodes = self.begin(self.fixed("train", 0, 1), detail)
        info = self.info(episodes.step(np.zeros((1, self.action_size))))
        return {name: np.zeros_like(values) for name, values in info.items()}

    def sample_observations(self) -> np.ndarray | None:
        """Return observations from training days to standardise by, or None if none are needed."""
        return None

    def ceiling_notices(self, chosen: EpisodeSet, device: str) -> list[Notice]:
        """Return doubts about the reference policy that scores 1.

        Args:
            chosen: the episodes, from `draw` or `fixed`.
            device: where torch computes.
        """
        return []

    def gradient_fault(self, device: str) -> str | None:
        """Return why a policy cannot be trained through the simulation, or None if it can.

        Args:
            device: where torch computes.
        """
        return "its actions have no gradient"

    def practice_episodes(
        self, rng: np.random.Generator, count: int, whole: bool, remembered: bool
    ) -> Practice:
        """Return a batch to take one step of gradient descent on, if `gradient_fault` is None.

        Args:
            rng: draws the episodes.
            count: how many.
            whole: whether they must have their full length. Otherwise they may be short.
            remembered: whether the policy has a memory of its episode.
        """
        raise InputError(f"{self.kind} has no episodes to train by gradient on. Use PPO.")

    def frame(self, outcomes: Sequence[Any], episodes: Episodes, row: int) -> np.ndarray:
        """Return an image of one environment's episode so far.

        Args:
            outcomes: what each step returned.
            episodes: what `begin` returned.
            row: the environment's position in the batch.
        """
        raise InputError(f"{type(self).__name__} draws no frames. Leave render_mode out.")

    @cached_property
    def own_forecasts(self) -> dict[str, np.ndarray]:
        """The user's own series by interval, as an observation shows them."""
        return self._own_scaled(self.world.forecast.series)

    def _own_scaled(self, known: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {k: (known[k] - centre) / unit for k, (centre, unit) in self.scenario.scales.items()}


def worst_tenth_weights(cost: np.ndarray) -> np.ndarray:
    """Weights (E,) that give the mean of the costliest tenth of episodes, or of the costliest."""
    count = max(_TAIL_SHARE * len(cost), 1.0)
    rank = np.argsort(np.argsort(-cost, kind="stable"), kind="stable")
    return np.clip(count - rank, 0, 1) / count


def worst_tenth(cost: np.ndarray) -> float:
    """The mean cost of the worst tenth of episodes: the conditional value at risk (CVaR)."""
    return float(worst_tenth_weights(cost) @ cost)


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Divide a part by a whole, giving 0 where the whole is 0."""
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)


def check_split(split: str) -> None:
    if split not in SPLITS:
        raise InputError(f"There is no split '{split}'. {suggest(split, SPLITS)}")


def check_options(options: Sequence[Mapping], known: Sequence[str]) -> None:
    for name in (name for own in options for name in own if name not in known):
        raise InputError(
            f"reset takes no option '{name}' in this environment. {suggest(name, known)}"
        )
