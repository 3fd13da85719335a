"""Put each episode's own drawn forecasts into its observations."""

from functools import cached_property
from typing import Any

import numpy as np

from drsim.arrays import Array, Backend
from drsim.engine.forecasts import NOTICE_HOURS, EpisodeForecasts, Forecaster
from drsim.tasks.pricing.model import PricingModel, filtered
from drsim.tasks.task import BOUND, EpisodeSet

# Forecasts reach this far past an episode's end, for its last observation and for plans.
_SPARE_DAYS = 4


class Outlook:
    """The forecasts that the observations of some episodes show.

    No action changes a forecast, so those of all steps are computed at once, when first needed.
    """

    def __init__(self, task: PricingModel, forecaster: Forecaster, chosen: EpisodeSet) -> None:
        self._task, self.start = task, np.asarray(chosen.start)
        # One more than there are decisions, and another for a clock change.
        self._steps = task.steps_in(chosen.days) + 2
        intervals = (chosen.days + _SPARE_DAYS) * task.world.calendar.steps_per_day
        self.forecasts = EpisodeForecasts(forecaster, chosen.seeds.tolist(), intervals)

    def shown(self, backend: Backend, step: int, observation: Array) -> Array:
        """`observation` with the drawn forecasts in place of the scenario's."""
        kept, added = self._changes
        observation = observation * backend.asarray(kept) + backend.asarray(added[step])
        return observation.clip(-BOUND, BOUND)

    @cached_property
    def _changes(self) -> tuple[np.ndarray, np.ndarray]:
        """A factor (D,) for an observation, and what to add (steps, E, D)."""
        names = self._task.names
        entries = self._day_ahead() if self._task.announced else self._real_time()
        kept, added = np.ones(len(names)), np.zeros((self._steps, len(self.start), len(names)))
        for column, name in enumerate(names):
            if name in entries:
                kept[column], added[..., column] = name in self._task.memory_names, entries[name].T
        return kept, added

    def _issued(
        self, at: np.ndarray, lead_hours: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The forecasts as an observation shows them, and what they add to the load's surprise."""
        seen = self.forecasts.issued(at, at - self.start[:, None, None], lead_hours)
        usual = self._task.world.forecast.load_kwh.take(at, mode="clip")
        scaled = self._task.scaled(seen.series, seen.load_kwh)
        return scaled, (usual - seen.load_kwh) / self._task.load_unit

    def _real_time(self) -> dict[str, np.ndarray]:
        task: Any = self._task
        calendar = task.world.calendar
        now, ahead = self.start[:, None] + np.arange(self._steps), np.arange(calendar.steps_per_day)
        scaled, surprise = self._issued(now[..., None] + ahead, ahead * calendar.step_hours)
        today = ahead < calendar.steps_left[now][..., None]
        entries: dict[str, np.ndarray] = {}
        for name, values in scaled.items():
            entries |= {f"{name}_{label}": values[..., lead] for label, lead in task.leads.items()}
            entries[f"{name}_rest_of_day"] = (values * today).sum(2) / today.sum(2)
        decay, gain, _ = task.memory_filter[:, now.T, 1::2]
        memory = np.zeros(decay.shape)
        for step, signals in enumerate(surprise.T[0, :-1, :, None]):
            terms = decay[step], gain[step] * task.load_unit, 0.0
            memory[step + 1] = filtered(terms, memory[step], signals)
        return entries | dict(zip(task.memory_names[1::2], memory.T, strict=False))

    def _day_ahead(self) -> dict[str, np.ndarray]:
        task: Any = self._task
        days, slots = task.rows(self.start)[:, None] + np.arange(self._steps), np.arange(task.slots)
        at = task.intervals_shown.take(days, axis=0, mode="clip")
        scaled, surprise = self._issued(at, NOTICE_HOURS + slots * task.world.calendar.step_hours)
        entries = {
            f"{name}_{time}": values[..., slot]
            for name, values in scaled.items()
            for slot, time in enumerate(task.slot_times)
        }
        yesterday = np.pad(surprise[:, :-1], ((0, 0), (1, 0), (0, 0)))
        recent = yesterday @ ((1 - task.kept) * task.kept ** slots[::-1])
        return entries | {"surprise_last": yesterday[..., -1], "surprise_recent": recent}
