"""What the benchmark scores: a rule, an agent to train, a user's policy, or a maker of one."""

import inspect
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from drsim.agents import train
from drsim.agents.training import BY_GRADIENT, TRAINERS
from drsim.envs import TaskEnv
from drsim.errors import InputError, suggest
from drsim.progress import Progress
from drsim.provenance import digest
from drsim.tasks.pricing.rules import RULES
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.task import MPC, Task

REFERENCES = ("tou", "wholesale", "linear", "threshold", MPC)
AGENTS = tuple(TRAINERS)
_NAMES = tuple(dict.fromkeys((*REFERENCES, *RULES, *AGENTS)))
_MAKERS_ARGUMENTS = {"env", "scenario", "task", "seed"}
# The quick form trains drsim's agents for this share of their steps.
_QUICK_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Entrant:
    name: str
    given: Any
    version: str = field(init=False)
    """Changes with the policy's content and code. It is taken before any use can change those."""

    def __post_init__(self) -> None:
        if isinstance(self.given, str) and self.given not in _NAMES:
            raise InputError(f"There is no policy '{self.given}'. {suggest(self.given, _NAMES)}")
        object.__setattr__(self, "version", digest(self.given))

    @property
    def _asked_for(self) -> set[str]:
        """What a maker of policies takes. It is known by the name of its first argument."""
        with suppress(TypeError, ValueError):
            named = inspect.signature(self.given).parameters
            if next(iter(named), "") in _MAKERS_ARGUMENTS:
                return set(named) & _MAKERS_ARGUMENTS
        return set()

    @property
    def has_seeds(self) -> bool:
        return self.given in AGENTS if isinstance(self.given, str) else "seed" in self._asked_for

    def applies_to(self, task: Task) -> bool:
        """False for those of drsim's own that are made for another kind of task."""
        if not isinstance(self.given, str):
            return True
        if self.given in (MPC, *BY_GRADIENT):
            return isinstance(task, PricingTask)
        return self.given in (*AGENTS, *task.rules)

    def policy(self, task: Task, name: str, seed: int, quick: bool, progress: Progress) -> Any:
        """What `make_controller` takes, trained if need be, for the benchmark's task `name`."""
        if isinstance(self.given, str) and self.given in AGENTS:
            steps = round(
                TRAINERS[self.given].default_steps[task.family] * (_QUICK_SHARE if quick else 1)
            )
            return train(
                task.scenario,
                self.given,
                task.kind,
                steps=steps,
                seed=seed,
                device="cpu",
                curve_points=1,
                progress=progress,
            ).agent
        if not (asked := self._asked_for):
            return self.given
        offered: dict[str, Any] = {"scenario": task.scenario, "task": name, "seed": seed}
        if "env" in asked:
            offered["env"] = TaskEnv(task.scenario, task=task.kind)
        return self.given(**{key: offered[key] for key in asked})
