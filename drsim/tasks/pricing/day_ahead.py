"""The task of announcing each day's prices at its start."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from drsim.arrays import Array, Backend
from drsim.blocks import Block
from drsim.engine.engine import Outcome
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.task import Info


class DayAheadPricing(PricingTask):
    """One step is one local day. Forecasts and prices go by slots of the wall clock."""

    kind = family = "day-ahead"
    announced = True
    memory_names = ("price_last", "surprise_last", "price_recent", "surprise_recent")

    @cached_property
    def intervals_shown(self) -> np.ndarray:
        """(days, slots): the interval whose forecast an observation has in each slot."""
        clock, slots = self.world.calendar.clock, self.slots
        # A slot that the clock skips shows the interval after it; one that it repeats, the first.
        place = np.maximum.accumulate(clock.day * slots + clock.slot)
        shown = np.searchsorted(place, np.arange(len(clock.dates) * slots)).reshape(-1, slots)
        return shown.clip(max=len(place) - 1)

    @cached_property
    def slot_times(self) -> list[str]:
        minutes = np.arange(self.slots) * self.world.calendar.clock.step_minutes
        return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.tolist()]

    def _tabulate(self, forecasts: Mapping[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
        calendar, clock = self.world.calendar, self.world.calendar.clock
        blocks = [series[self.intervals_shown] for series in forecasts.values()]
        names = [f"{name}_{time}" for name in forecasts for time in self.slot_times]
        return [*names, "weekend"], np.hstack([*blocks, calendar.weekend[clock.day_start, None]])

    def rows(self, index: np.ndarray) -> np.ndarray:
        return self.world.calendar.clock.day[index]

    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        usual, weights = map(backend.asarray, block.kept(self._memory_terms))
        gaps = backend.xp.stack([block.prices, load_kwh] * 2, axis=1) - usual
        return (gaps * weights).sum(2)

    def _memory_terms(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Each (E, memory, K): the memory is the weighted sum of the gaps from what is usual."""
        age, expected = block.steps_left - 1, self.world.forecast.load_kwh[block.interval]
        spans = (age == 0, (age >= 0) * (1 - self.kept) * self.kept ** np.abs(age))
        weights = [span / unit for span in spans for unit in (self.price_unit, self.load_unit)]
        usual = [np.full(age.shape, self.world.price.reference), expected] * 2
        return np.stack(usual, axis=1), np.stack(weights, axis=1)

    @cached_property
    def _single_days(self) -> dict[int, tuple[Block, np.ndarray]]:
        """A single environment would spend most of a step on laying its day out."""
        return {}

    def _laid_out(self, index: np.ndarray, days: int) -> tuple[Block, np.ndarray]:
        """The block of these days, and where each of its prices lies among the slots' own."""
        clock, count = self.world.calendar.clock, len(index)
        start = clock.day_start[clock.day[index, None] + np.arange(days)]
        lengths = clock.steps_left[start]
        widths = lengths.max(axis=0)
        spans = (start[:, 0], lengths[:, 0]) if days == 1 else (start, lengths)
        block = Block(spans[0], np.empty((count, widths.sum())), True, spans[1])
        day = np.arange(count)[:, None] * days + np.arange(days).repeat(widths)
        return block, day * self.slots + clock.slot[block.interval]

    def block(self, backend: Backend, index: np.ndarray, prices: Array) -> Block:
        count, days, slots = prices.shape
        known = self._single_days if count * days == 1 else {}
        if (first := index.item(0)) not in known:
            known[first] = self._laid_out(index, days)
        block, place = known[first]
        if cap := self.daily_cap:
            uses = np.bincount(place[block.live], minlength=count * days * slots)
            weights = backend.asarray(
                uses.reshape(prices.shape) / block.lengths.reshape(count, days, 1)
            )
            above = prices - cap.least
            prices = cap.shrink(backend, above, (above * weights).sum(2)[..., None], cap.room)
        return block.at(prices.reshape(-1)[backend.asarray(place)])

    def _by_step(self, outcome: Outcome, series: Info, money: Info) -> Info:
        """A repeated hour adds its energies and averages its prices. A skipped one holds 0."""
        slot = self.world.calendar.clock.slot[outcome.interval]
        info = {"interval": outcome.interval[:, 0].copy()} | dict(
            zip(money, np.add.reduce(list(money.values()), 2), strict=True)
        )
        if slot.shape[1] == self.slots and ((slot == np.arange(self.slots)) & outcome.live).all():
            return info | {"intervals": np.ones(slot.shape, dtype=np.int64)} | series
        member = (slot[:, None] == np.arange(self.slots)[:, None]) & outcome.live[:, None]
        info["intervals"] = member.sum(2)
        for name, values in series.items():
            total = np.einsum("esk,ek...->es...", 1.0 * member, values)
            info[name] = total / np.maximum(info["intervals"], 1) if "price" in name else total
        return info
