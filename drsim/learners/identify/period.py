"""What the meters of a chunk share: the days to fit, and the columns of their baselines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.errors import InputError, spell
from drsim.learners.identify.days import Days, fold_days
from drsim.learners.identify.estimator import Estimator, Meter, make_meter
from drsim.learners.identify.features import Design, linear_design, neighbouring_prices
from drsim.learners.identify.forms import Form
from drsim.learners.identify.inference import CONFOUNDED_SHARE, explained_share
from drsim.learners.readings import Readings

LEAST_DAYS = 7


@dataclass(frozen=True, eq=False)
class Period:
    """Readings folded into days. Make one with `make_period`.

    Attributes:
        fitted: (D,), whether a day is fitted.
        price_share: how much of the prices' movement the baseline's drivers predict.
    """

    readings: Readings
    days: Days
    fitted: np.ndarray
    design: Design
    price_share: float
    confounded: bool

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags of the errors' autoregression.

        Short ones put the weight on the moments when the price changes. Where prices are held for
        hours, that would measure how fast households react, not how much.
        """
        days = self.days
        day, changes = days.clock.per_day, np.diff(days.price[self.fitted]) != 0
        if changes.mean() < days.clock.step_hours / 4:
            return (day, 2 * day, 7 * day)
        return (1, 2, 3, 4, day - 1, day, day + 1, 2 * day, 7 * day)

    def known_baseline(self, name: str) -> np.ndarray | None:
        known = self.readings.baseline_kwh
        return None if known is None else self.days.fold(known[name].to_numpy())

    def meters(self, form: Form) -> tuple[list[Meter], dict[str, str]]:
        """Return the meters that can be fitted, and for each of the others the reason."""
        days, meters, skipped = self.days, [], {}
        for name in self.readings.meters:
            load = days.fold(self.readings.load_kwh[name].to_numpy())
            known = self.known_baseline(name)
            usable = np.isfinite(load if known is None else load + known) & self.fitted[:, None]
            if usable.sum() < 0.8 * LEAST_DAYS * days.clock.per_day:
                lacks = "readings" if known is None else "readings with a baseline"
                skipped[name] = f"It has under {LEAST_DAYS} days of {lacks} and prices."
            elif np.ptp(load[usable]) == 0 or np.ptp(days.signal[usable]) == 0:
                skipped[name] = f"Its {'price' if np.ptp(load[usable]) else 'load'} never changes."
            else:
                meters.append(make_meter(form, days, name, load, usable, known))
        return meters, skipped

    def estimator(self, form: Form, meter: Meter) -> Estimator:
        """Return an estimator on the known baseline, or else beside a linear one."""
        if (known := self.known_baseline(meter.name)) is not None:
            return Estimator(form, self.days, meter, filled(known), None, known, self.lags)
        first = Estimator(
            form, self.days, meter, filled(meter.load_kwh), self.design, None, self.lags
        )
        first.demand_kwh[meter.usable] -= first.unexplained(first.load)
        return first

    def control_load(self) -> np.ndarray | None:
        group = self.readings.control_kwh
        return None if group is None else _mean_of(group, self.days)


def make_period(
    readings: Readings, reference_price: float, announced: bool, test_from: str | None
) -> Period:
    days = fold_days(readings, reference_price, announced)
    fitted = days.priced.copy()
    if test_from:
        fitted[days.clock.day[days.clock.first_at(test_from, spell("--test-from"))] :] = False
    _check_prices(days, fitted, readings)
    design = linear_design(days, fitted)
    share = explained_share(days, design, fitted)
    confounded = share > CONFOUNDED_SHARE and readings.baseline_kwh is None
    design = design.joined(days, *neighbouring_prices(days)) if confounded else design
    if readings.control_kwh is not None:
        design = design.joined(days, np.nan_to_num(_mean_of(readings.control_kwh, days)))
    return Period(readings, days, fitted, design, share, confounded)


def filled(table: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(table), np.nanmean(table), table)


def _mean_of(group: pd.DataFrame, days: Days) -> np.ndarray:
    """The mean of the meters in their own units, so that no large one and no gap dominates."""
    return days.fold(((group - group.mean()) / group.std()).mean(axis=1).to_numpy())


def _check_prices(days: Days, fitted: np.ndarray, readings: Readings) -> None:
    if fitted.sum() < LEAST_DAYS:
        raise InputError(
            f"{readings.source}: only {fitted.sum()} whole days have a price for every interval. "
            f"Give at least {LEAST_DAYS} to fit on."
        )
    if np.ptp(days.price[fitted]) == 0:
        raise InputError(
            f"{readings.source}: the price is a constant {days.price[fitted][0, 0]:g} per MWh, so "
            "no response to it can be seen. Give a period in which it changes, or another "
            f"{spell('--prices')}."
        )
