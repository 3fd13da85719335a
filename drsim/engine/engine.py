"""A batch of episodes in progress, whatever their task."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, is_tensor
from drsim.blocks import Block
from drsim.compiler.scan import Scan
from drsim.customers.cohorts import cohort_of
from drsim.customers.driver import Group
from drsim.customers.networks import all_weights
from drsim.engine.noise import Noise
from drsim.engine.usage import Reporting, Usage, combined
from drsim.engine.world import World
from drsim.objectives import Objective
from drsim.objectives.account import Account


@dataclass(eq=False, slots=True)
class Outcome:
    """What happened in K intervals of E environments. Arrays are (E, K), and 0 where not `live`.

    Attributes:
        parts: the parts of the cost that the objective names.
        baseline: the same customers with the same noise under the reference price.
    """

    interval: np.ndarray
    live: np.ndarray
    price: Array
    usage: Usage
    cost: Array
    parts: Mapping[str, Array]
    baseline: "Outcome | None" = None

    @property
    def gain(self) -> Array:
        """(E,): how much less it cost than its baseline."""
        assert self.baseline is not None
        saved = self.baseline.cost - self.cost
        return saved[:, 0] if saved.shape[1] == 1 else saved.sum(1)

    def columns(self, columns: slice) -> "Outcome":
        """Some of the intervals alone."""
        at = slice(None), columns
        usage = (
            combined(lambda part: part[at], self.usage)
            if self.usage.reported
            else Usage(*[part[at] for part in self.usage[:4] if part is not None])
        )
        parts = {name: part[at] for name, part in self.parts.items()}
        return Outcome(
            self.interval[at], self.live[at], self.price[at], usage, self.cost[at], parts
        )

    def on(self, backend: Backend) -> "Outcome":
        move = backend.asarray
        usage = combined(move, self.usage)
        parts = {name: move(part) for name, part in self.parts.items()}
        return Outcome(self.interval, self.live, move(self.price), usage, move(self.cost), parts)


def join(backend: Backend, outcomes: Sequence[Outcome]) -> Outcome:
    """Consecutive outcomes as one."""

    def along_time(parts: Sequence[Array]) -> Array:
        return backend.xp.concat(parts, axis=1)

    baselines = [outcome.baseline for outcome in outcomes if outcome.baseline]
    return Outcome(
        np.hstack([outcome.interval for outcome in outcomes]),
        np.hstack([outcome.live for outcome in outcomes]),
        along_time([outcome.price for outcome in outcomes]),
        combined(lambda *parts: along_time(parts), *(outcome.usage for outcome in outcomes)),
        along_time([outcome.cost for outcome in outcomes]),
        {name: along_time([one.parts[name] for one in outcomes]) for name in outcomes[0].parts},
        join(backend, baselines) if baselines else None,
    )


class Feeder:
    """All the customers under one course of prices, and the objective's account of them.

    `reports` names the reports to gather. None is all.
    """

    def __init__(
        self,
        world: World,
        groups: Sequence[Group],
        objective: Objective,
        start: np.ndarray,
        backend: Backend,
        detail: bool,
        reports: Sequence[str] | None = None,
    ) -> None:
        self.backend, self.detail = backend, detail
        reporting = Reporting(groups, world.transformers, reports, detail)
        self.reporting, self.costed_reports = reporting or None, world.costed_reports
        self.cohorts = [
            cohort_of(group, start, backend, names)
            for group, names in zip(groups, reporting.names, strict=True)
        ]
        self.account = Account(objective, world.conditions, world.capacity_kwh, len(start), backend)

    @property
    def scans(self) -> list[Scan]:
        return [*self.cohorts, self.account]

    def copy(self) -> Self:
        other = copy.copy(self)
        other.cohorts, other.account = [one.copy() for one in self.cohorts], self.account.copy()
        return other

    def respond(
        self, blocks: Sequence[Block], noise: Sequence[np.ndarray], first: int = 0
    ) -> Usage:
        """Step each group through its block, with its noise from the column `first` on."""
        if self.reporting is not None:
            return self.reporting.respond(self.cohorts, blocks, noise, first)
        results = [
            cohort.advance(block, draws, first, self.detail)
            for cohort, block, draws in zip(self.cohorts, blocks, noise, strict=True)
        ]
        if self.detail:
            load, discomfort = (
                self.backend.xp.concat(part, axis=2) for part in zip(*results, strict=True)
            )
            return Usage(load.sum(2), discomfort.sum(2), load, discomfort)
        load, discomfort = results[0]
        for other in results[1:]:
            load, discomfort = load + other[0], discomfort + other[1]
        return Usage(load, discomfort)

    def settle(self, block: Block, usage: Usage) -> Outcome:
        """Charge the objective for `usage`, billed at the block's prices."""
        cost, parts = self.account.settle(block, usage.load_kwh, usage.discomfort, usage.reported)
        live = block.live
        prices = block.prices if block.all_live else block.prices * self.backend.asarray(live)
        return Outcome(block.interval, live, prices, usage, cost, parts)

    def live(self, block: Block, noise: Sequence[np.ndarray], first: int = 0) -> Outcome:
        return self.settle(block, self.respond([block] * len(noise), noise, first))


class Engine:
    """E episodes that begin at the intervals `start`, each with the noise of its seed.

    Args:
        baseline: a `twin` of the customers lives under the reference price.
        detail: each customer's load is kept.
        parameters: values in place of the groups' own, group by group.
        objective: in place of the world's.
    """

    def __init__(
        self,
        world: World,
        start: np.ndarray,
        seeds: Sequence[int],
        backend: Backend = NUMPY,
        *,
        baseline: bool = False,
        detail: bool = False,
        parameters: Sequence[Mapping[str, Array]] | None = None,
        objective: Objective | None = None,
    ) -> None:
        self.world, self.backend, groups = world, backend, list(world.groups)
        for position, own in enumerate(parameters or ()):
            groups[position] = replace(
                groups[position], parameters={**groups[position].parameters, **own}
            )
        for position, resampler in enumerate(world.resamplers):
            fixed_here = parameters[position] if parameters else {}
            groups[position] = resampler.group_for(groups[position], seeds, fixed_here)
        self.noise = Noise(groups, seeds)
        # A run that is only costed, as the planner's are, gathers just what the objective reads.
        reports = None if baseline or detail or objective else world.costed_reports
        arguments = (world, groups, objective or world.objective, start)
        self.feeder, self.twin = Feeder(*arguments, backend, detail, reports), None
        # No price moves the baseline, so it needs torch only if a parameter does.
        fixed = not any(is_tensor(value) for own in parameters or () for value in own.values())
        if backend.device:
            weights = (one for group in groups for one in all_weights(group.model))
            fixed &= not any(weight.requires_grad for weight in weights)
        if baseline:
            apart = fixed and backend.device is not None
            self.twin = Feeder(*arguments, NUMPY, detail, reports) if apart else self.feeder.copy()

    def replay(self) -> Self:
        """A copy that goes on from here. All such copies get the same noise, drawn only once."""
        other = copy.copy(self)
        other.noise, other.feeder = self.noise.replay(), self.feeder.copy()
        other.twin = self.twin and self.twin.copy()
        return other

    def at_reference(self, start: np.ndarray, lengths: np.ndarray, announced: bool) -> Block:
        """A block at the reference price, in NumPy."""
        width = lengths.reshape(len(lengths), -1).max(axis=0).sum()
        prices = np.full((len(start), width), float(self.world.price.reference))
        return Block(start, prices, announced, lengths)

    def baseline(self, block: Block, noise: Sequence[np.ndarray]) -> Outcome | None:
        """What the twin does in the intervals of `block`."""
        if self.twin is None:
            return None
        prices = np.full(block.prices.shape, float(self.world.price.reference))
        outcome = self.twin.live(block.at(self.twin.backend.asarray(prices)), noise)
        return outcome if self.twin.backend is self.backend else outcome.on(self.backend)

    def live(self, block: Block) -> Outcome:
        """Draw the noise of a block, and take the customers and their twin through it."""
        noise = self.noise.draw(block.lengths)
        outcome = self.feeder.live(block, noise)
        outcome.baseline = self.baseline(block, noise)
        return outcome
