"""Which intervals of a pilot are compared with which."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drsim.data.calendar import Calendar
from drsim.errors import InputError, spell

PEAK, OFF_PEAK, TOTAL = "peak", "off-peak", "total"
# More prices than this are put into so many bands, apart from the normal price.
_MOST_LEVELS, _BANDS = 6, 4
_RECENT_DAYS = 7


@dataclass(frozen=True, eq=False)
class Periods:
    """Masks over the intervals of a `clock`.

    Attributes:
        before: where nobody was treated: before the pilot, or else at the normal price.
        during: the pilot.
        named: the parts of the pilot that get an effect each.
        usual: for each of those, the same times of the week, to be looked at in `before`.
        on_days: the days that the hours of the peak are meant for.
        prices: the mean price of each period that is a price level, per MWh.
        has_earlier: whether `before` is a time before the pilot.
    """

    clock: Calendar
    before: np.ndarray
    during: np.ndarray
    named: Mapping[str, np.ndarray]
    usual: Mapping[str, np.ndarray]
    on_days: np.ndarray
    prices: Mapping[str, float] = field(default_factory=dict)
    reference_price: float | None = None
    has_earlier: bool = True

    @cached_property
    def recent(self) -> np.ndarray:
        """The last week before the pilot, which tells most of how a meter will go on."""
        day = self.clock.day
        return self.before & (day > day[self.before].max(initial=0) - _RECENT_DAYS)

    @property
    def lead(self) -> str:
        """The period that matters most: the peak, or else the highest price, or else the total."""
        return PEAK if PEAK in self.named else next(iter(self.prices), TOTAL)

    @cached_property
    def by_hour(self) -> dict[int, np.ndarray]:
        """The pilot by hour of the day. Dear and cheap hours would cancel, so only the dearest."""
        within = self.named[self.lead] if self.lead in self.prices else self.during
        return {hour: mask & within for hour, mask in self.hours.items() if mask @ within}

    @cached_property
    def hours(self) -> dict[int, np.ndarray]:
        hour = self.clock.hour.astype(int)
        return {one: self.on_days & (hour == one) for one in range(24)}

    @cached_property
    def week(self) -> np.ndarray:
        """By interval, counted from the pilot's first day. Earlier weeks are negative."""
        return (self.clock.day - self.clock.day[self.during.argmax()]) // 7

    def placebo(self) -> "Periods | None":
        """The same comparison within `before`, where the true effect is nothing."""
        day = self.clock.day
        if len(days := np.unique(day[self.before])) < 2 * _RECENT_DAYS:
            return None
        if self.has_earlier:
            later = day > days[-1] - _RECENT_DAYS * max(len(days) // (2 * _RECENT_DAYS), 1)
            named = self.usual
        else:  # each level, a week or more later where the price was normal
            later, named = np.zeros(len(day), bool), {}
            for name in self.prices:
                moved = np.roll(self.named[name], 7 * self.clock.per_day) & self.before & ~later
                named[name], later = moved, later | moved
        during = self.before & later
        named = {name: mask & during for name, mask in named.items() if (mask & during).any()}
        found = replace(self, before=self.before & ~later, during=during, named=named)
        return found if self.lead in named else None


def periods_of(
    clock: Calendar,
    first: int | None,
    hours: Sequence[int] | None,
    all_days: bool,
    price: np.ndarray | None = None,
    reference_price: float | None = None,
    last: int | None = None,
) -> Periods:
    """For a pilot from the interval `first` up to `last`, with a peak, prices, or both."""
    position = np.arange(len(clock.day))
    during = (position >= (first or 0)) & (position < (last or len(position)))
    on_days = ~clock.day_off[clock.day] | all_days | (hours is None)
    usual, named, means = dict[str, np.ndarray](), dict[str, np.ndarray](), dict[str, float]()
    if hours is not None:
        peak = on_days & np.isin(clock.hour.astype(int), hours)
        usual |= {PEAK: peak, OFF_PEAK: ~peak}
    if first is not None or price is None:
        usual[TOTAL] = np.ones(len(position), bool)
    named = {name: mask & during for name, mask in usual.items()}
    before = position < (first or 0)
    if price is not None:
        reference_price, levels = _levels(price, during, reference_price)
        if first is None and hours is not None:
            raise InputError(
                f"Without {spell('--since')}, the prices alone say when the pilot acted. Give "
                f"{spell('--since')}, or leave out {spell('--hours')}."
            )
        if first is None:
            before = np.isclose(price, reference_price)
            during, levels = during & ~before, {k: v for k, v in levels.items() if v @ ~before}
        time = clock.slot + clock.per_day * clock.day_off[clock.day]
        for name, mask in levels.items():
            counts = np.bincount(time[mask], minlength=2 * clock.per_day)
            named[name], usual[name] = mask, (counts >= counts.max() / 2)[time]
            means[name] = float(price[mask].mean())
    if PEAK in named and not named[PEAK].any():
        raise InputError(
            f"The pilot has no working day with these {spell('--hours')}. Give more readings, or "
            f"{spell('--all-days')}."
        )
    named = {name: mask for name, mask in named.items() if mask.any()}
    has_earlier = first is not None
    return Periods(
        clock, before, during, named, usual, on_days, means, reference_price, has_earlier
    )


def _levels(
    price: np.ndarray, during: np.ndarray, reference: float | None
) -> tuple[float, dict[str, np.ndarray]]:
    """The normal price, by default the commonest, and the intervals of each level by its name."""
    known = during & np.isfinite(price)
    values, counts = np.unique(price[known].round(6), return_counts=True)
    if len(values) < 2:
        raise InputError(
            f"The prices do not change in the pilot. Check {spell('--prices')}, or leave it out."
        )
    reference = float(values[counts.argmax()]) if reference is None else reference
    if len(values) <= _MOST_LEVELS:
        return reference, {f"{one:g}": known & np.isclose(price, one) for one in values[::-1]}
    normal = known & np.isclose(price, reference)
    edges = np.quantile(price[known & ~normal], np.arange(1, _BANDS) / _BANDS)
    band = np.searchsorted(np.unique([*edges, reference]), price)
    masks = [known & ~normal & (band == one) for one in range(_BANDS, -1, -1)]
    levels = {f"{price[one].min():g} to {price[one].max():g}": one for one in masks if one.any()}
    return reference, levels | ({f"{reference:g}": normal} if normal.any() else {})
