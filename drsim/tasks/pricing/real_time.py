"""The task of setting each interval's price as it begins."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from drsim.arrays import Array, Backend
from drsim.blocks import Block
from drsim.engine.engine import Outcome
from drsim.engine.stretch import COST
from drsim.tasks.pricing.lone import LoneStep
from drsim.tasks.pricing.model import filtered
from drsim.tasks.pricing.stepped import RealTimeEpisodes
from drsim.tasks.pricing.task import PricingTask
from drsim.tasks.task import Info, InfoTable

_LEADS_HOURS = (2, 3, 4, 6, 9, 12)


class RealTimePricing(PricingTask):
    """One step is one interval, and customers learn its price only then."""

    kind = family = "real-time"
    announced = False
    takes_shortcuts = True
    episodes_class = RealTimeEpisodes
    memory_names = tuple(
        f"{of}_{span}" for span in ("last", "recent", "today") for of in ("price", "surprise")
    )

    @property
    def leads(self) -> dict[str, int]:
        """How many intervals an observation looks ahead, by the ends of its entries' names."""
        day = self.world.calendar.steps_per_day
        return {"now": 0, "next": 1} | {f"+{h}h": h * day // 24 for h in _LEADS_HOURS}

    def _tabulate(self, forecasts: Mapping[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
        calendar, day = self.world.calendar, self.world.calendar.steps_per_day
        count = len(calendar.hour) - day
        angle = 2 * np.pi * calendar.hour[:count] / 24
        hours_left = calendar.steps_left[:count] * calendar.step_hours
        columns = {
            "hour_sin": np.sin(angle),
            "hour_cos": np.cos(angle),
            "day_left": hours_left / 12 - 1,
            "weekend": calendar.weekend[:count],
        }
        today = np.arange(day) < calendar.steps_left[:count, None]
        for name, series in forecasts.items():
            windows = np.lib.stride_tricks.sliding_window_view(series, day)[:count]
            for label, lead in self.leads.items():
                columns[f"{name}_{label}"] = windows[:, lead]
            columns[f"{name}_rest_of_day"] = (windows * today).sum(1) / today.sum(1)
        return list(columns), np.stack(list(columns.values()), axis=1)

    @cached_property
    def _reward_unit(self) -> np.ndarray:
        return np.array(self.reward_scale)  # NumPy is quicker with its own numbers

    def _reports_from_sheet(self, episodes: Any) -> bool:
        feeder = episodes.engine.feeder
        beyond_sheet = feeder.detail or feeder.reporting or self.scenario.config.price_impact
        return self.takes_shortcuts and not beyond_sheet

    def lone_step(self, episodes: Any, relative: bool) -> LoneStep | None:
        more_is_seen = episodes.outlook or self.world.objective.observed
        if more_is_seen or self.daily_cap or not self.sets_prices:
            return None
        scale = self.reward_scale if relative else None
        return LoneStep(episodes, scale) if self._reports_from_sheet(episodes) else None

    def transition(
        self, episodes: Any, action: np.ndarray, relative: bool
    ) -> tuple[np.ndarray, Any]:
        if not self._reports_from_sheet(episodes):
            return super().transition(episodes, action, relative)
        interval = episodes.index
        values = episodes.report(episodes.advance(action))
        info = InfoTable(interval, episodes.info_names, values)
        cost, usual = values[COST], values[episodes.baseline_row]
        return (usual - cost) / self._reward_unit if relative else -cost, info

    def rows(self, index: np.ndarray) -> np.ndarray:
        return index

    def remember(self, backend: Backend, memory: Array, block: Block, load_kwh: Array) -> Array:
        terms = backend.asarray(self.memory_filter.take(block.start, 1))
        return filtered(terms, memory, backend.xp.concat([block.prices, load_kwh] * 3, axis=1))

    def block(self, backend: Backend, index: np.ndarray, prices: Array) -> Block:
        prices, day = prices[..., 0], self.world.calendar.steps_per_day
        firsts = np.arange(0, prices.shape[1], day)
        lengths = np.tile(np.minimum(prices.shape[1] - firsts, day), (len(index), 1))
        if self.daily_cap:
            prices = self.daily_cap.cut_days(backend, index, prices)
        return Block(index[:, None] + firsts, prices, False, lengths)

    def _by_step(self, outcome: Outcome, series: Info, money: Info) -> Info:
        info = {"interval": outcome.interval} | series | money
        return {name: values[:, 0] for name, values in info.items()}
