"""What a group of customers lives through."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from drsim.data.calendar import Calendar
from drsim.errors import InputError, spell_series, suggest


@dataclass(frozen=True, eq=False)
class Conditions:
    """The clock and the series by interval, in NumPy.

    Attributes:
        profile: (T, M), loads as shares of their peak. Customer n follows the column `columns[n]`.
        steps_left: to the end of the local day, this interval included.
        series: all but the load, by name. "weather" is the outdoor temperature.
        forecasts: what a customer who looks ahead expects of some series, by name. "load" is the
            factor by which the demand that it expects is off.
        share_chance: the customers of a column are trial values for one meter, and so get the same
            random numbers.
    """

    profile: np.ndarray
    columns: np.ndarray
    series: Mapping[str, np.ndarray]
    hour: np.ndarray
    day_of_week: np.ndarray
    steps_left: np.ndarray
    starts_day: np.ndarray
    step_hours: float
    reference_price: float
    unknown_discomfort: str = "myopic"
    forecasts: Mapping[str, np.ndarray] = field(default_factory=dict)
    share_chance: bool = False
    _tables: dict[tuple[Hashable, ...], np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def on(
        cls,
        calendar: Calendar,
        profile: np.ndarray,
        columns: np.ndarray,
        series: Mapping[str, np.ndarray],
        reference_price: float,
        unknown_discomfort: str = "myopic",
    ) -> "Conditions":
        clock = (calendar.hour, calendar.day_of_week, calendar.steps_left, calendar.starts_day)
        hours = calendar.step_hours
        return cls(profile, columns, series, *clock, hours, reference_price, unknown_discomfort)

    @classmethod
    def of_days(
        cls,
        steps: int,
        series: Mapping[str, np.ndarray],
        step_minutes: int = 60,
        reference_price: float = 40.0,
        first_weekday: int = 0,
        repeats: int = 1,
    ) -> "Conditions":
        """`steps` intervals from a midnight, `repeats` times over, with an even demand."""
        per_day, clock = 24 * 60 // step_minutes, np.tile(np.arange(steps), repeats)
        return cls(
            profile=np.ones((len(clock), 1)),
            columns=np.zeros(1, dtype=int),
            series=series,
            hour=clock % per_day * step_minutes / 60,
            day_of_week=(first_weekday + clock // per_day) % 7,
            steps_left=np.minimum(per_day - clock % per_day, steps - clock),
            starts_day=clock % per_day == 0,
            step_hours=step_minutes / 60,
            reference_price=reference_price,
        )

    @property
    def temperature_c(self) -> np.ndarray:
        return self.series["weather"]

    @cached_property
    def hours_to_clock_skip(self) -> np.ndarray:
        """From the start of each interval until the clock next skips forward."""
        skipped = (np.diff(self.hour) - self.step_hours) % 24
        # Trials lie end to end, and their clock goes back to midnight from any hour.
        skips = np.flatnonzero((skipped > 0) & (skipped <= 2) & (self.hour[1:] > 0)) + 1
        now = np.arange(len(self.hour))
        following = np.r_[skips, len(now) + 10**6][np.searchsorted(skips, now, "right")]
        return (following - now) * self.step_hours

    def named(self, name: str) -> np.ndarray:
        try:
            return self.series[name]
        except KeyError:
            raise InputError(
                f"There is no series '{name}'. Give it with {spell_series(name)}. "
                f"{suggest(name, self.series)}"
            ) from None

    def column(self, key: Hashable) -> np.ndarray:
        """A part of the clock by its name, or by the key ("series", name) or ("forecast", name)."""
        if isinstance(key, tuple) and key[0] == "forecast":
            return self.forecasts[key[1]]
        return self.named(key[1]) if isinstance(key, tuple) else getattr(self, str(key))

    def table(self, keys: Sequence[Hashable]) -> np.ndarray:
        """(T, keys), for a compiled step."""
        if tuple(keys) not in self._tables:
            table = np.empty((len(self.hour), len(keys)))
            for position, key in enumerate(keys):
                table[:, position] = self.column(key)
            self._tables[tuple(keys)] = table
        return self._tables[tuple(keys)]


class AnySeries(dict[str, np.ndarray]):
    """Series for a trial run of a step. A missing one is made up when it is first read."""

    def __init__(self, steps: int, **given: np.ndarray) -> None:
        super().__init__(given)
        self._steps = steps

    def __missing__(self, name: str) -> np.ndarray:
        self[name] = np.random.default_rng(list(name.encode())).uniform(0.2, 1, self._steps)
        return self[name]
