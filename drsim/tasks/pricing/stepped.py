"""The real-time step, with as little work as can be between a price and its outcome."""

from typing import Any

import numpy as np

from drsim.arrays import NUMPY, Array
from drsim.blocks import Block
from drsim.engine.engine import Outcome, join
from drsim.engine.stretch import COST, DISCOMFORT, LOAD, PRICE, Stretch
from drsim.tasks.pricing.episodes import PricingEpisodes
from drsim.tasks.pricing.model import filtered
from drsim.tasks.task import Controller, Plan

# The noise and the baseline are made for as many whole days as hold about so many numbers.
_CUSTOMER_STEPS = 200_000
_SIGNALS, _KWH_PER_MWH = np.tile([PRICE, LOAD], 3), np.array(1000.0)


class RealTimeEpisodes(PricingEpisodes):
    """A batch of real-time episodes. `taped` ones keep what a gradient needs.

    No action changes the noise or the baseline, so both are computed ahead for whole days. In NumPy
    the customers live through those days in a `stretch`, and in torch one block at a time.
    """

    taped = False
    stretch: Stretch | None = None
    _column = _width = 0

    def __getstate__(self) -> dict[str, Any]:
        """A stretch is bound to places in memory, so a copy sets up its own."""
        return vars(self) | {"stretch": None}

    def advance(self, action: Array) -> int:
        """Apply actions (E, A), and return the interval's column among those computed ahead."""
        task, backend, column = self.task, self.backend, self.next_column()
        price = self._prices(action)
        if cap := task.daily_cap:
            price, self.allowance = cap.cut_next(backend, self.index, price, self.allowance)
        if backend.device is None:
            (self.stretch or self.set_up()).live(column, price[:, 0])
        if self.stretch and task.takes_shortcuts:
            signals = self._signals[column].take(_SIGNALS, 1)
            memory = filtered(self.filter[column], self.memory, signals)
        else:
            block = Block(self.index, price, False, self._ones)
            if self.stretch:
                load_kwh = self._signals[column, :, LOAD, None].copy()
            else:
                self._lived = self.engine.feeder.live(block, self._noise, column)
                load_kwh = self._lived.usage.load_kwh
            memory = task.remember(backend, self.memory, block, load_kwh)
        self.moved_on(self.index + self._ones, price, memory)
        return column

    def next_column(self) -> int:
        """That of the next interval, among those computed ahead."""
        if self._column == self._width:
            self._draw_ahead()
        return self._column

    def moved_on(self, index: np.ndarray, price: Array, memory: Array) -> None:
        """Count a step at `price` (E, 1), after which the episodes are at `index`."""
        self.index, self._price, self.memory = index, price, memory
        self.steps, self._column = self.steps + 1, self._column + 1

    def step(self, action: Array) -> Outcome:
        column = self.advance(action)
        return self._outcome(slice(column, column + 1))

    def play(self, controller: Controller) -> Outcome:
        if isinstance(controller, Plan) or self.backend.device is not None:
            return super().play(controller)
        outcomes = []
        for _ in range(self.length):
            if self.advance(controller(self)) + 1 == self._width:
                outcomes.append(self._outcome(slice(None)))
        return join(NUMPY, outcomes)

    @property
    def last_price(self) -> Array:
        return self._price if self._width else super().last_price

    def report(self, column: int) -> np.ndarray:
        """(entries, E): what `RealTimePricing.info` gives, in the order of `info_names`."""
        assert self.stretch is not None
        values = self.stretch.sheet[:, :, column].take(self._reported, 0)
        priced = values[-2:]  # multiplied in place, and so not assigned back
        priced *= values[LOAD] / _KWH_PER_MWH
        return values

    def _outcome(self, columns: slice) -> Outcome:
        outcome = self.stretch.outcome(columns) if self.stretch else self._lived
        outcome.baseline = self._baseline and self._baseline.columns(columns)
        return outcome

    def _draw_ahead(self) -> None:
        engine, world, self.stretch, self._noise = self.engine, self.task.world, None, []
        day, self._ones = world.calendar.steps_per_day, np.ones_like(self.index)
        days = (self.length - self.steps) // day if self.backend.device is None else 1
        if not self.taped:
            days = min(days, _CUSTOMER_STEPS // (len(self.index) * world.customer_count * day))
        self._column, self._width = 0, day * max(days, 1)
        self._block: Block = engine.at_reference(self.index, self._ones * self._width, False)
        self._noise = engine.noise.draw(self._block.lengths)
        self._baseline = engine.baseline(self._block, self._noise)

    def set_up(self) -> Stretch:
        world, interval, known = self.task.world, self._block.interval, {}
        if self._baseline is not None:
            known = {
                "wholesale_price": world.actual.series["prices"][interval],
                "baseline_kwh": self._baseline.usage.load_kwh,
                "baseline_cost": self._baseline.cost,
            }
            if world.objective.tracks_target:
                known["target_kwh"] = world.actual.series["target"][interval]
        stretch = Stretch(self.engine.feeder, self._block, self._noise, len(known), self.taped)
        self.stretch, sheet, first_known = stretch, stretch.sheet, COST + 1 + len(stretch.parts)
        for row, values in enumerate(known.values(), first_known):
            sheet[row] = values
        names = {PRICE: "price", LOAD: "load_kwh", DISCOMFORT: "discomfort", COST: "cost"}
        self.info_names = [*names.values(), *stretch.parts, *known, "wholesale_cost", "bill"]
        self.baseline_row = self.info_names.index("baseline_cost") if known else None
        self._reported = np.array([*range(len(sheet)), first_known, PRICE])
        self._signals = sheet[: LOAD + 1].transpose(2, 1, 0)
        self.filter = self.task.memory_filter.take(interval.T, 1).swapaxes(0, 1)
        return stretch
