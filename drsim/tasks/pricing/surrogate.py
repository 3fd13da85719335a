"""Differentiable surrogates for the groups that have no gradient, fitted to runs of the real ones.

A surrogate takes its group's place in the engine. So the other groups, the objective and the cap
stay exact, and whatever plans by gradient works unchanged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from drsim.arrays import NUMPY, Array, Backend, to_numpy
from drsim.blocks import Block
from drsim.compiler.loop import Call
from drsim.compiler.scan import Rows
from drsim.customers.conditions import Conditions
from drsim.customers.driver import Cohort, Group
from drsim.customers.model import Arrays, CustomerModel
from drsim.engine.engine import Outcome
from drsim.engine.expectation import not_finite
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.pricing.oracles import with_groups
from drsim.tasks.task import EpisodeSet, Plan

# The first fit sees about so many intervals, in between so many runs of the episodes.
_FIRST_INTERVALS, _FEWEST_RUNS, _MOST_RUNS = 20_000, 8, 40
_FIRST_STEPS, _LATER_STEPS = 600, 150
_LATER_RATE = 0.006
# In a later fit, each run counts this share as much as the next one.
_FADING = 0.85
_OWN_SERIES_LEFT_OUT = ("prices", "target", "weather")
# Real slopes are followed over so many hours, in real time and day-ahead.
_SLOPE_HOURS = (12, 24)
_TORCH = Backend("cpu")


def runs_per_slope(task: PricingModel) -> int:
    """Return how often the episodes are run to measure the real slopes."""
    return max(round(_SLOPE_HOURS[task.announced] / task.world.calendar.step_hours), 1)


def slope_lead(task: PricingModel) -> int:
    """Return how many of those intervals lie before the price, which customers may see coming."""
    return runs_per_slope(task) // 3 if task.announced else 0


def first_runs(task: PricingModel, chosen: EpisodeSet) -> int:
    """Return how often `Surrogates.explore` runs the episodes."""
    intervals = len(chosen) * task.intervals_in(chosen.days)
    return int(np.clip(_FIRST_INTERVALS // intervals, _FEWEST_RUNS, _MOST_RUNS))


def jitter(task: PricingModel, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Return changes (E, steps, A) of size 1, which are sudden in some episodes or slow."""
    count, values = shape[0], rng.standard_normal((shape[1] * shape[2], shape[0]))
    hours = rng.choice([0.1, 1, 3, 10], count) if task.sets_prices else np.full(count, 0.1)
    kept = np.exp(-task.world.calendar.step_hours / hours)
    for place in range(1, len(values)):
        values[place] = kept * values[place - 1] + np.sqrt(1 - kept**2) * values[place]
    return values.T.reshape(shape)


@dataclass(frozen=True, eq=False)
class Slopes:
    """A linear correction about the prices `gap` (E, L).

    In the interval t, the outputs change by `size` (E, L, P, outputs) for each unit of the P prices
    at `source` (L, P).
    """

    gap: Array
    source: Array
    size: Array

    def change(self, gap: Array) -> Array:
        length = gap.shape[1]
        moved = self.gap.new_zeros(self.gap.shape)
        moved[:, :length] = gap - self.gap[:, :length]
        return (moved[:, self.source[:length], None] * self.size[:, :length]).sum(2)


@dataclass(eq=False)
class Surrogate(CustomerModel):
    """A group's totals in E rows of L intervals from `start`: `usual`, plus the network's change.

    Attributes:
        names: the reports that follow the load and the discomfort among the outputs.
        usual: (E, L, outputs).
        gap: (E, L), the prices so far, less the reference and in units of `price_unit`.
        known, steps_left: the network's other inputs.
    """

    network: Any
    names: Sequence[str]
    start: np.ndarray
    usual: Array
    gap: Array
    known: Array
    steps_left: Array
    unit: Array
    price_unit: float
    slopes: Slopes | None = None
    compiled: ClassVar = False

    def driver(self, *arguments: Any) -> Cohort:
        return _SurrogateCohort(*arguments)

    def change(self, gap: Array) -> Array:
        """(E, L', outputs), for the first L' intervals."""
        length = gap.shape[1]
        inputs = gap.float(), self.known[:, :length], self.steps_left[:, :length]
        change = self.network(*inputs).double() * self.unit
        return change if self.slopes is None else change + self.slopes.change(gap)

    def initial_state(self, parameters: Arrays, signal: Any) -> Arrays:
        return {"gap": self.gap}


class _SurrogateCohort(Cohort):
    def __init__(self, group: Group, start: np.ndarray, backend: Backend, reports: Sequence[str]):
        assert isinstance(group.model, Surrogate)
        super().__init__(group, start, backend)
        self._model, size = group.model, to_numpy(group.parameters["peak_kw"]) + 1e-12
        self._outputs = [0, 1, *(2 + self._model.names.index(name) for name in reports)]
        self._shares = backend.asarray(size / size.sum())

    def _plain(self, state: Arrays, call: Call, rows: Rows) -> tuple[Arrays, Sequence[Array]]:
        model, block, here = self._model, call.block, self.backend.asarray
        row, place = _places(block, model.start)
        prices = block.prices[here(block.live)] - self.group.conditions.reference_price
        gap = state["gap"].index_put((here(row), here(place)), prices / model.price_unit)
        length = place.max() + 1
        totals = (model.usual[:, :length] + model.change(gap[:, :length]))[row, place]
        outputs = totals.new_zeros((*block.live.shape, totals.shape[1]))
        outputs = outputs.index_put((here(block.live),), totals)
        each = [outputs[..., one] for one in self._outputs]
        return {"gap": gap}, [
            one[..., None] * self._shares for one in each
        ] if call.detail else each


def _places(block: Block | Outcome, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of each live entry of a block, and how many intervals it lies after `start`."""
    return np.nonzero(block.live)[0], (block.interval - start[:, None])[block.live]


class _Tap:
    """Passes a cohort's work on, and notes the prices and the totals by interval."""

    def __init__(self, cohort: Cohort, start: np.ndarray, length: int, outputs: int) -> None:
        self._cohort, self._start, self.backend = cohort, start, NUMPY
        self._fresh, self.calls = cohort.copy(), list[tuple[Any, ...]]()
        self.live, self.price = np.zeros((len(start), length), bool), np.zeros((len(start), length))
        self.totals = np.zeros((len(start), length, outputs))

    def advance(self, block: Block, *arguments: Any) -> Sequence[np.ndarray]:
        outputs, at = self._cohort.advance(block, *arguments), _places(block, self._start)
        totals = [one.sum(2) if one.ndim == 3 else one for one in outputs]
        self.live[at], self.price[at] = True, block.prices[block.live]
        self.totals[at] = np.stack(totals, -1)[block.live]
        self.calls.append((block, *arguments))
        return outputs

    def again(self, price: np.ndarray) -> "_Tap":
        """The same customers and noise at other prices (E, L)."""
        other = _Tap(self._fresh.copy(), self._start, *self.totals.shape[1:])
        for block, *arguments in self.calls:
            place = np.minimum(block.interval - self._start[:, None], price.shape[1] - 1)
            other.advance(block.at(np.take_along_axis(price, place, 1)), *arguments)
        return other


class Surrogates:
    """Those of the groups at `positions`, for the `chosen` episodes.

    With `foresight` they are told each episode's true baseline, which shows its noise. Otherwise
    they are told the load to expect.
    """

    def __init__(
        self, task: PricingModel, chosen: EpisodeSet, positions: Sequence[int], foresight: bool
    ) -> None:
        import torch

        from drsim.tasks.pricing.response_network import ResponseNetwork

        self._task, self._chosen, world = task, chosen, task.world
        self._start = np.array(chosen.start, dtype=np.int64)
        self._length = (chosen.days + 1) * (
            world.calendar.steps_per_day + round(1 / world.calendar.step_hours)
        )
        self._names = {
            one: [name for name in world.groups[one].model.reported if name in world.costed_reports]
            for one in positions
        }
        self._usual, self._runs = self._baseline(), list[dict[int, _Tap]]()
        self._scales: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.models: dict[int, Surrogate] = {}
        self._rng, self._fitted = np.random.default_rng(0), False
        for position, usual in self._usual.items():
            load = world.actual.group_load_kwh[position]
            load = usual.totals[..., 0] if foresight else load[self._intervals(len(load))]
            self.models[position] = model = self._model(
                position, world.groups[position].conditions, self._start, load, None
            )
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(0)
                sizes = model.known.shape[2], usual.totals.shape[2]
                model.network = ResponseNetwork(
                    *sizes, world.calendar.step_hours, task.announced
                ).float()

    def _intervals(self, most: int) -> np.ndarray:
        return np.minimum(self._start[:, None] + np.arange(self._length), most - 1)

    def _tapped(self) -> tuple[Any, dict[int, _Tap]]:
        episodes, taps = self._task.episodes(self._chosen), {}
        cohorts: list[Any] = episodes.engine.feeder.cohorts
        for position, names in self._names.items():
            tap = _Tap(cohorts[position], self._start, self._length, 2 + len(names))
            taps[position] = cohorts[position] = tap
        return episodes, taps

    def _baseline(self) -> dict[int, _Tap]:
        """A run at the reference price, with a tail. A task's actions may not reach that price."""
        (episodes, taps), task = self._tapped(), self._task
        shape = len(self._start), episodes.length, task.slots
        block = task.block(NUMPY, self._start, np.full(shape, float(task.world.price.reference)))
        block = block.at(np.full(block.prices.shape, float(task.world.price.reference)))
        episodes.engine.live(block)
        episodes.index = self._start + block.live.sum(axis=1)
        episodes.coast(block.prices[:, :1])
        return taps

    def _model(
        self, position: int, known: Conditions, start: np.ndarray, load: np.ndarray, network: Any
    ) -> Surrogate:
        """A surrogate for rows of `known`, in which the `load` (E, L) is that at the reference."""
        import torch

        group, (count, length) = self._task.world.groups[position], load.shape
        at = np.minimum(start[:, None] + np.arange(length), len(known.hour) - 1)
        peaks = np.bincount(known.columns, group.parameters["peak_kw"], known.profile.shape[1])
        angle = 2 * np.pi * known.hour[at] / 24
        own = [name for name in group.conditions.series if name not in _OWN_SERIES_LEFT_OUT]
        columns = [
            load,
            known.profile[at] @ peaks,
            *(known.series[k][at] for k in ("weather", *own)),
        ]
        columns += [turn(times * angle) for turn in (np.sin, np.cos) for times in (1, 2)]
        inputs = np.stack([*columns, known.day_of_week[at] >= 5, known.steps_left[at]], -1)
        mean, size = self._scales.setdefault(position, (inputs.mean((0, 1)), inputs.std((0, 1))))
        inputs = np.where(size > 1e-9, (inputs - mean) / np.maximum(size, 1e-9), 0.0).clip(-4, 4)
        usual = np.zeros((count, length, 2 + len(self._names[position])))
        usual[..., 0] = load
        return Surrogate(
            network,
            self._names[position],
            start,
            torch.tensor(usual),
            torch.zeros(load.shape, dtype=torch.float64),
            torch.tensor(inputs, dtype=torch.float32),
            torch.tensor(known.steps_left[at]),
            self.models[position].unit if position in self.models else None,
            self._task.price_unit,
        )

    def run(self, actions: np.ndarray, kept: bool = True) -> np.ndarray:
        """Return the true costs (E, L) of the actions. A run that is `kept` is fitted to."""
        episodes, taps = self._tapped()
        cost = np.zeros((len(actions), self._length))
        for outcome in (episodes.play(Plan(actions)), episodes.coast()):
            cost[_places(outcome, self._start)] = outcome.cost[outcome.live]
        if not np.isfinite(cost).all():
            raise not_finite(self._task.world.groups, self._task.world.objective)
        if kept:
            self._runs.append(taps)
        return cost

    def explore(self) -> None:
        """Run the episodes at random prices of every level and pace."""
        task, rng = self._task, self._rng
        shape = len(self._start), task.steps_in(self._chosen.days), task.action_size
        for _ in range(first_runs(task, self._chosen)):
            level, size = (
                rng.uniform(*ends, (shape[0], 1, 1)) for ends in ((-0.8, 0.5), (0.2, 0.8))
            )
            self.run(np.clip(level + size * jitter(task, shape, rng), -1, 1))

    def fit(self) -> None:
        """Learn from all runs so far. After the first time, the latest count most."""
        import torch

        age = torch.arange(len(self._runs) - 1, -1, -1).repeat_interleave(len(self._start))
        chances = _FADING**age + 0.05 if self._fitted else torch.ones(len(age))
        for position, model in self.models.items():
            taps, usual = [run[position] for run in self._runs], self._usual[position]
            change = torch.tensor(np.vstack([tap.totals - usual.totals for tap in taps]))
            if not self._fitted:
                model.unit = change.square().mean((0, 1)).sqrt()
            runs = (
                torch.vstack([self._gap(tap) for tap in taps]).float(),
                model.known.repeat(len(taps), 1, 1),
                model.steps_left.repeat(len(taps), 1),
                (change / model.unit.clamp(min=1e-300)).float(),
                torch.tensor(np.vstack([tap.live for tap in taps])),
            )
            schedule = (_LATER_STEPS, _LATER_RATE) if self._fitted else (_FIRST_STEPS,)
            model.network.fit(runs, chances, *schedule)
        self._fitted = True

    def _gap(self, tap: _Tap) -> Array:
        gap = (tap.price - self._task.world.price.reference) * tap.live / self._task.price_unit
        return _TORCH.asarray(gap)

    @property
    def runs(self) -> int:
        return len(self._runs)

    def task_at(self, runs: np.ndarray, nudge: float = 0.0) -> PricingModel:
        """Return the task on surrogates that are exact, in each episode, in its one of `runs`.

        With a `nudge`, in units of an action, their slopes there are measured and made true too.
        """
        import torch

        groups, rows = list(self._task.world.groups), np.arange(len(runs))
        for position, model in self.models.items():
            taps = [self._runs[run][position] for run in runs]
            gap = torch.stack([self._gap(tap)[row] for row, tap in zip(rows, taps, strict=True)])
            true = np.stack([tap.totals[row] for row, tap in zip(rows, taps, strict=True)])
            with torch.no_grad():
                exact = replace(model, usual=torch.tensor(true) - model.change(gap))
                if nudge:
                    exact.slopes = self._missed_slopes(position, exact, gap, nudge)
            groups[position] = _with(groups[position], exact)
        return with_groups(self._task, groups)

    def _missed_slopes(self, position: int, model: Surrogate, gap: Array, nudge: float) -> Slopes:
        """Measure by how much the real slopes at `gap` differ from those of `model`.

        What the network misses is short-lived, so prices a period apart are nudged in one run.
        """
        price, tap, here = self._task.world.price, self._runs[-1][position], _TORCH.asarray
        period, now = runs_per_slope(self._task), np.arange(self._length)
        latest = now[:, None] + slope_lead(self._task)
        source = latest - (latest - np.arange(period)) % period
        inside, source = (source >= 0) & (source < self._length), source.clip(0, self._length - 1)
        prices, reach = (
            price.reference + model.price_unit * to_numpy(gap),
            nudge * (price.max - price.min) / 2,
        )
        way = self._rng.choice([-1.0, 1.0], prices.shape)
        step = reach * np.where(
            prices + reach > price.max, -1, np.where(prices - reach < price.min, 1, way)
        )

        def missed(moved: np.ndarray) -> np.ndarray:
            real = tap.again(moved)
            expected = model.usual + model.change(self._gap(real))
            return (real.totals - to_numpy(expected)) * real.live[..., None]

        size = np.stack([missed(prices + step * (now % period == one)) for one in range(period)], 2)
        size *= model.price_unit / step[:, source, None] * inside[..., None]
        return Slopes(gap, here(source), here(size))

    def ahead(
        self,
        groups: Sequence[Group],
        start: np.ndarray,
        load: Sequence[np.ndarray],
        past: np.ndarray,
    ) -> list[Group]:
        """Return `groups` with surrogates, for rows of their own conditions from `start` on.

        `load` is each one's load (E, L) to expect, and `past` the prices (E, ·) that were paid.
        """
        groups, reference = list(groups), self._task.world.price.reference
        for position, fitted in self.models.items():
            known = groups[position].conditions
            model = self._model(position, known, start, load[position], fitted.network)
            gap = (past - reference) / model.price_unit
            model.gap[:, : past.shape[1]] = _TORCH.asarray(gap)
            groups[position] = _with(groups[position], model)
        return groups


def _with(group: Group, model: Surrogate) -> Group:
    vars(model).update(parameters=group.model.parameters, reported=tuple(model.names))
    return replace(group, model=model)
