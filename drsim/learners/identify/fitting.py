"""Fit one chunk of meters, by our method or by one of those that the paper compares with."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice
from drsim.learners.chunks import Tables, notice_table
from drsim.learners.identify import findings
from drsim.learners.identify.days import Days, fold_days
from drsim.learners.identify.estimator import Estimator, Meter, Projection
from drsim.learners.identify.features import Design, earlier, linear_design, neighbouring_prices
from drsim.learners.identify.forms import Form
from drsim.learners.identify.inference import CONFOUNDED_SHARE, explained_share, linearise
from drsim.learners.identify.limits import hold_unseen_limits
from drsim.learners.identify.network import Network, Trained, train_jointly
from drsim.learners.identify.variation import mixture_rows, rolling_rows
from drsim.learners.readings import Readings

METHODS = ("end-to-end", "paper", "two-step", "control-group")
LEAST_DAYS = 7


@dataclass(frozen=True, eq=False)
class Fitting:
    """The settings of `identify`, as a function of a chunk."""

    form: Form
    method: str
    reference_price: float
    announced: bool
    test_from: str | None
    network: Network | None
    mixture: bool
    rolling_days: int | None
    seed: int
    device: str
    compared: bool

    def __call__(self, readings: Readings) -> Tables:
        days = fold_days(readings, self.reference_price, self.announced)
        fitted = days.priced.copy()
        if self.test_from:
            fitted[days.clock.day[days.clock.first_at(self.test_from, "--test-from")] :] = False
        _check_prices(days, fitted, readings)
        meters, skipped = self._meters(readings, days, fitted)
        rows: dict[str, list[findings.Row]] = defaultdict(list, skipped=skipped)
        design = linear_design(days, fitted)
        share = explained_share(days, design, fitted)
        confounded = share > CONFOUNDED_SHARE and readings.baseline_kwh is None
        design = design.joined(*neighbouring_prices(days)) if confounded else design
        if readings.control_kwh is not None:
            design = design.joined(np.nan_to_num(_control_load(readings.control_kwh, days)))
        baselines = []
        for estimator, forecast in (
            self._estimators(readings, days, meters, design) if meters else []
        ):
            if self.form.is_resizable:
                _resize(estimator)
            found = self._findings(estimator, confounded)
            for name, some in found.items():
                rows[name] += [{"meter": estimator.meter.name} | row for row in some]
            baselines.append(_baseline_table(estimator, forecast))
        tables = {name: pd.DataFrame(some) for name, some in rows.items() if some}
        tables |= {"baseline": pd.concat(baselines, ignore_index=True)} if baselines else {}
        return tables | {"notices": notice_table([_confounded(share)] if confounded else [])}

    def _meters(
        self, readings: Readings, days: Days, fitted: np.ndarray
    ) -> tuple[list[Meter], list[findings.Row]]:
        meters, skipped = [], []
        for name in readings.meters:
            load = scale = days.fold(readings.load_kwh[name].to_numpy())
            if readings.baseline_kwh is not None:
                scale = days.fold(readings.baseline_kwh[name].to_numpy())
            usable = np.isfinite(load + scale) & fitted[:, None]
            seen, signal = load[usable], days.signal[usable]
            if usable.sum() < 0.8 * LEAST_DAYS * days.clock.per_day:
                lacks = "readings" if readings.baseline_kwh is None else "readings with a baseline"
                reason = f"It has under {LEAST_DAYS} days of {lacks} and prices."
            elif np.ptp(seen) == 0 or np.ptp(signal) == 0:
                reason = f"Its {'price' if np.ptp(seen) else 'load'} never changes."
            else:
                unknowns = self.form.unknowns(seen, signal, days.clock.step_hours)
                meters.append(
                    Meter(name, load, usable, self.form.settings(scale[usable], days), unknowns)
                )
                continue
            skipped.append({"meter": name, "reason": reason})
        return meters, skipped

    def _estimators(
        self, readings: Readings, days: Days, meters: list[Meter], design: Design
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """Each meter's fit, with its a priori baseline."""
        if readings.baseline_kwh is not None:
            known = [days.fold(readings.baseline_kwh[m.name].to_numpy()) for m in meters]
        elif self.method == "control-group":
            known = [_from_control(readings, days, meter) for meter in meters]
        elif self.method != "end-to-end":
            learning = (
                [replace(m, usable=_unsignalled(days, m)) for m in meters]
                if self.method == "two-step"
                else meters
            )
            points = np.array([[u.start for u in meter.unknowns] for meter in meters])
            history = np.array([meter.load_kwh for meter in meters])
            known = list(self._train(days, learning, points, history).forecast_kwh)
        else:
            yield from self._end_to_end(days, meters, design)
            return
        lags = _lags(days) if readings.baseline_kwh is not None else None
        for meter, baseline in zip(meters, known, strict=True):
            meter = replace(meter, usable=meter.usable & np.isfinite(baseline))
            estimator = Estimator(self.form, days, meter, _filled(baseline), None, baseline, lags)
            estimator.search()
            estimator.settle(2)
            estimator.search([estimator.point])
            estimator.settle(1 if self.form.is_program else 4)
            yield estimator, baseline

    def _end_to_end(
        self, days: Days, meters: list[Meter], design: Design
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """A pilot on a linear baseline, the joint training from there, and a last exact descent."""
        lags, pilots, rounds = _lags(days), [], 3 if self.form.uses_demand else 1
        for meter in meters:
            pilot = Estimator(self.form, days, meter, _smooth(meter, design), design, None, lags)
            if self.form.uses_demand:
                pilot.settle(1)
            else:
                pilot.reweigh()
            pilot.search()
            if self.form.uses_demand:
                pilot.settle(rounds)
            pilots.append((pilot.point, _on_all_days(pilot, days)))
        points, changes = map(np.array, zip(*pilots, strict=True))
        history = np.array([meter.load_kwh for meter in meters]) - changes
        trained = self._train(days, meters, points, history)
        for meter, point, change, forecast, moved in zip(
            meters, points, changes, trained.forecast_kwh, trained.points, strict=True
        ):
            # The forecast rests on earlier load less the pilot's response. With that response
            # among the columns, an error of the pilot does not pass into the estimate.
            echoes = map(
                days.from_slots, earlier(days, change, np.asarray(meter.usable.any(axis=1)))
            )
            final = Estimator(
                self.form, days, meter, forecast, design.joined(forecast, *echoes), None, lags
            )
            final.point = point
            final.reweigh()
            tried = [final.descend(start, final.free) for start in (point, moved)]
            final.point = min(tried, key=lambda outcome: outcome[1])[0]
            final.settle(rounds)
            yield final, forecast

    def _train(
        self, days: Days, meters: list[Meter], points: np.ndarray, history: np.ndarray
    ) -> Trained:
        return train_jointly(
            self.form,
            days,
            meters,
            points,
            history,
            network=self.network,
            cross_fit=self.method == "end-to-end",
            joint=self.method != "two-step",
            seed=self.seed,
            device=self.device,
        )

    def _findings(self, estimator: Estimator, confounded: bool) -> dict[str, list[findings.Row]]:
        meter = estimator.meter
        rng = np.random.default_rng([self.seed, crc32(meter.name.encode())])
        held = hold_unseen_limits(estimator, confounded)
        estimator.reweigh()
        fit = linearise(estimator, confounded)
        responsive = findings.responds(estimator, fit)
        about: findings.Row = {
            "model": self.form.name,
            "responds": responsive,
            "misfit": findings.misfits(estimator),
            "days": len(estimator.rows),
        }
        if self.compared:
            about["bic"] = findings.bic(estimator)
        found = {
            "meters": [about],
            "parameters": findings.parameter_rows(estimator, fit, held, responsive, rng),
            "settings": [
                {"parameter": key, "value": value} for key, value in meter.settings.items()
            ],
            "response_by_price": findings.response_rows(estimator, fit),
            "advice": findings.advice_rows(estimator, fit, rng),
        }
        if self.mixture:
            found["behaviours"], found["days"] = mixture_rows(estimator)
        if self.rolling_days:
            found["drift"] = rolling_rows(estimator, self.rolling_days)
        return found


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
            "--prices."
        )


def _confounded(share: float) -> Notice:
    message = (
        f"The calendar and the weather explain {share:.0%} of the prices' movement, and they drive "
        "the baseline too. The estimates may be biased, and the intervals are widened for it. A "
        "trial with random prices avoids this."
    )
    return Notice("price_confounded", message)


def _lags(days: Days) -> tuple[int, ...]:
    """The lags of the errors' autoregression.

    Short ones put the weight on the moments when the price changes. Where prices are held for
    hours, that would measure how fast households react, not how much.
    """
    day, changes = days.clock.per_day, np.diff(days.price[days.priced]) != 0
    if changes.mean() < days.clock.step_hours / 4:
        return (day, 2 * day, 7 * day)
    return (1, 2, 3, 4, day - 1, day, day + 1, 2 * day, 7 * day)


def _filled(table: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(table), np.nanmean(table), table)


def _smooth(meter: Meter, design: Design) -> np.ndarray:
    """A first guess of demand: the linear baseline's fit to the net load."""
    guess, columns = _filled(meter.load_kwh), design.columns[meter.usable]
    guess[meter.usable] -= Projection(columns)(guess[meter.usable][:, None])[:, 0]
    return guess


def _unsignalled(days: Days, meter: Meter) -> np.ndarray:
    """The cells that show the bare baseline, if there are enough. Otherwise all must do."""
    quiet = days.signal == 0
    for cells in (meter.usable & quiet.all(axis=1, keepdims=True), meter.usable & quiet):
        if cells.sum() >= max(0.2 * meter.usable.sum(), LEAST_DAYS * days.clock.per_day):
            return cells
    return meter.usable


def _control_load(group: pd.DataFrame, days: Days) -> np.ndarray:
    """The mean of the meters in their own units, so that no large one and no gap dominates."""
    return days.fold(((group - group.mean()) / group.std()).mean(axis=1).to_numpy())


def _from_control(readings: Readings, days: Days, meter: Meter) -> np.ndarray:
    """The paper's benchmark: a regression on the control group's load and the temperature."""
    if readings.control_kwh is None:
        raise InputError(
            "--method control-group needs meters that saw no price signal. Give --control."
        )
    control = _control_load(readings.control_kwh, days)
    weather = [] if days.temperature_c is None else [days.temperature_c]
    columns = np.dstack([np.ones_like(control), control, *weather])
    cells = _unsignalled(days, meter) & np.isfinite(control)
    return columns @ np.linalg.lstsq(columns[cells], meter.load_kwh[cells], rcond=None)[0]


def _on_all_days(estimator: Estimator, days: Days) -> np.ndarray:
    values, every = estimator.meter.values(estimator.point[None]), np.arange(len(days.live))
    return estimator.form.change(values, estimator.demand_kwh[None], days, every)[0]


def _resize(estimator: Estimator) -> None:
    """Turn `peak_kw` from the peak of the net load into that of demand, with the same response.

    Agents see loads relative to it, so a twin must measure it as scenarios do.
    """
    meter, days = estimator.meter, estimator.days
    demand = (meter.load_kwh - _on_all_days(estimator, days))[meter.usable]
    peak_kw = float(np.abs(demand).max()) / days.clock.step_hours
    if "price_scale" in (names := [unknown.name for unknown in meter.unknowns]):
        estimator.point[names.index("price_scale")] *= meter.settings["peak_kw"] / peak_kw
    estimator.meter = replace(meter, settings={**meter.settings, "peak_kw": peak_kw})


def _baseline_table(estimator: Estimator, forecast: np.ndarray) -> pd.DataFrame:
    days, meter = estimator.days, estimator.meter
    change = _on_all_days(estimator, days)
    usual = 0.0 if estimator.form.is_program else _on_all_days(estimator, days.at_reference)
    cells = days.live & days.priced[:, None]
    columns = {
        "observed_kwh": meter.load_kwh,
        "baseline_kwh": meter.load_kwh - change + usual,
        "forecast_kwh": forecast + (usual if estimator.baseline_kwh is None else 0.0),
        "demand_kwh": meter.load_kwh - change,
    }
    times = {"timestamp": days.clock.index[days.interval[cells]], "meter": meter.name}
    return pd.DataFrame(times | {name: table[cells] for name, table in columns.items()})
