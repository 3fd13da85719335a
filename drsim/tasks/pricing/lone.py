"""The real-time step of a single environment, in Python's own numbers.

NumPy takes longer over an array of one number than the customers take over their step. This gives
exactly what `RealTimePricing.transition` and `observe` give, which a test holds it to.
"""

from typing import Any

import numpy as np

from drsim.engine.stretch import COST, LOAD, PRICE, Stretch
from drsim.tasks.pricing.stepped import RealTimeEpisodes
from drsim.tasks.task import BOUND


class LoneStep:
    """Steps one episode whose observation is a row of the task's table and its memory."""

    def __init__(self, episodes: RealTimeEpisodes, reward_scale: float | None) -> None:
        """Without a `reward_scale`, the reward is minus the cost."""
        self._episodes, self._reward_scale = episodes, reward_scale
        self._stretch: Stretch | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LoneStep, (self._episodes, self._reward_scale)

    def __call__(self, action: float) -> tuple[np.ndarray, float, dict[str, Any]]:
        episodes = self._episodes
        column, stretch = episodes.next_column(), episodes.stretch
        if stretch is None or stretch is not self._stretch:
            stretch = self._set_up()
        price = episodes.task.price_for(-1.0 if action < -1 else 1.0 if action > 1 else action)
        stretch.live_alone(column, price)
        values = self._columns[column].tolist()
        load, cost = values[LOAD], values[COST]
        terms = zip(*self._filter[column], *episodes.memory.tolist(), (price, load) * 3)  # noqa: B905
        memory = [decay * old + gain * new - offset for decay, gain, offset, old, new in terms]
        episodes.moved_on(self._indices[column], self._prices[column], np.array([memory]))

        observation = self._observations[column].copy()
        if max(memory) > BOUND or min(memory) < -BOUND:
            memory = np.clip(memory, -BOUND, BOUND).tolist()
        observation[-len(memory) :] = memory
        load_mwh = load / 1000
        values += values[self._wholesale_row] * load_mwh, price * load_mwh
        info = dict(zip(episodes.info_names, values), interval=self._first + column)  # noqa: B905
        if self._reward_scale is None:
            return observation, -cost, info
        return observation, (info["baseline_cost"] - cost) / self._reward_scale, info

    def _set_up(self) -> Stretch:
        episodes, task = self._episodes, self._episodes.task
        self._stretch = stretch = episodes.stretch or episodes.set_up()
        interval = stretch.block.interval[0]
        self._first, self._indices = int(interval[0]), interval[:, None] + 1
        self._columns, self._prices = stretch.sheet[:, 0].T, stretch.sheet[PRICE].T[..., None]
        self._filter = task.memory_filter[:, interval].transpose(1, 0, 2).tolist()
        self._observations = np.zeros((len(interval), len(task.names)), np.float32)
        self._observations[:, : task.table.shape[1]] = task.table[task.rows(interval + 1)]
        self._wholesale_row = episodes.info_names.index("wholesale_price")
        return stretch
