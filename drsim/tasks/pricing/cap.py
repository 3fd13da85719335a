"""An objective's cap on each day's mean price, and the two ways of keeping to it.

Prices that are set one at a time are *cut* once the day's allowance is spent. Prices that are known
together *shrink* towards the lowest allowed price until their mean meets the cap.
"""

from dataclasses import dataclass

import numpy as np

from drsim.arrays import Array, Backend
from drsim.data.calendar import Calendar

_LEAST_ALLOWANCE = 1e-9  # it divides


@dataclass(frozen=True, eq=False)
class DailyCap:
    """A day's prices may lie above `least`, the lowest allowed price, by `room` on average.

    An allowance is what the prices of a day, or of its rest, may sum to above `least`.
    """

    least: float
    room: float
    clock: Calendar

    def cut_next(
        self, backend: Backend, index: np.ndarray, price: Array, allowance: Array
    ) -> tuple[Array, Array]:
        """The prices (E, 1) of the intervals `index`, and the allowance that they leave."""
        now = index[:, None]
        fresh = backend.asarray(self.clock.steps_left[now] * self.room)
        allowance = backend.xp.where(backend.asarray(self.clock.starts_day[now]), fresh, allowance)
        price = backend.xp.minimum(price, self.least + allowance)
        return price, allowance - (price - self.least)

    def cut_days(self, backend: Backend, start: np.ndarray, prices: Array) -> Array:
        """What `cut_next` makes of prices (E, K) from the starts of days, all at once."""
        xp, here, clock = backend.xp, backend.asarray, self.clock
        day_start = clock.day_start[clock.day[start[:, None] + np.arange(prices.shape[1])]]
        above = prices - self.least
        before = xp.cumulative_sum(above, axis=1) - above
        spent = before - xp.take_along_axis(before, here(day_start - start[:, None]), axis=1)
        allowance = here(clock.steps_left[day_start] * self.room) - spent
        return self.least + xp.minimum(above, xp.maximum(allowance, 0.0))

    def shrink(self, backend: Backend, above: Array, asked: Array, allowed: Array) -> Array:
        """The prices `above` the least, scaled down where more is `asked` than `allowed`."""
        return self.least + above * (allowed / backend.xp.maximum(asked, allowed))

    def shrink_days(
        self,
        backend: Backend,
        start: np.ndarray,
        prices: Array,
        allowance: Array = 0.0,
        margin: float = 0.0,
    ) -> Array:
        """A real-time plan (E, K) that `cut_next` leaves alone, so no day loses its last hours.

        `allowance` (E, 1) is what is left of a day that began before `start`. Each day's mean stays
        about `margin` under the cap.
        """
        day = self.clock.day[start[:, None] + np.arange(prices.shape[1])]
        day = day - day[:, :1]
        member = 1.0 * (day[:, :, None] == np.arange(day.max() + 1))
        count = np.take_along_axis(member.sum(axis=1), day, axis=1)
        begun = (day == 0) & ~self.clock.starts_day[start, None]
        allowance = np.where(begun, np.maximum(allowance, _LEAST_ALLOWANCE), self.room * count)
        above, member = prices - self.least, backend.asarray(member)
        total = (member @ (backend.xp.matrix_transpose(member) @ above[..., None]))[..., 0]
        asked = total + backend.asarray(margin * count)
        return self.shrink(backend, above, asked, backend.asarray(allowance))
