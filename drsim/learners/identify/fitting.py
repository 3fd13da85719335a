"""Fit one chunk of meters, by our method or by one of those that the paper compares with."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from zlib import crc32

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice, spell
from drsim.learners.chunks import Tables, notice_table
from drsim.learners.identify import findings
from drsim.learners.identify.announcement import IDLE_FORESIGHT, hindsight
from drsim.learners.identify.choosing import choose, weigh_flexibly
from drsim.learners.identify.days import Days
from drsim.learners.identify.draws import draw_points
from drsim.learners.identify.estimator import Estimator, Meter
from drsim.learners.identify.features import earlier
from drsim.learners.identify.forms import Form
from drsim.learners.identify.inference import linearise
from drsim.learners.identify.limits import hold_unseen_limits
from drsim.learners.identify.network import Network, Trained, train_jointly
from drsim.learners.identify.period import LEAST_DAYS, Period, filled, make_period
from drsim.learners.identify.validation import Validation, beyond_chance, validate, with_test_days
from drsim.learners.identify.variation import mixture_rows, rolling_rows
from drsim.learners.readings import Readings

METHODS = ("end-to-end", "paper", "two-step", "control-group")

Rows = dict[str, list[findings.Row]]


@dataclass(frozen=True, eq=False)
class Fitting:
    """The settings of `identify`, as a function of a chunk. The worker resolves the `device`."""

    forms: Sequence[Form]
    method: str
    reference_price: float
    announced: bool
    test_from: str | None
    network: Network | None
    mixture: bool
    rolling_days: int | None
    seed: int
    device: str

    def __call__(self, readings: Readings) -> Tables:
        period = make_period(readings, self.reference_price, self.announced, self.test_from)
        meters, skipped = period.meters(self.forms[0])
        found: dict[str, Rows] = {meter.name: {} for meter in meters}
        members, starts, baselines, validations = defaultdict(list), {}, {}, {}
        for meter in meters:
            form = self.forms[0]
            if len(self.forms) > 1:
                first = period.estimator(form, meter)
                weigh_flexibly(first)
                choice = choose(first, self.forms, period.confounded)
                form, meter = choice.winner.form, choice.winner.meter
                found[meter.name]["candidates"] = choice.rows
                starts[meter.name] = choice.winner.point
            members[form].append(meter)
        for form, some in members.items():
            for estimator, forecast in self._estimators(period, form, some, starts):
                if form.is_resizable:
                    _resize(estimator)
                name = estimator.meter.name
                more, validations[name] = self._findings(period, estimator)
                found[name] |= more
                baselines[name] = _baseline_table(estimator, forecast)
        for name, judged in zip(validations, beyond_chance([*validations.values()]), strict=True):
            found[name]["meters"][0]["misfit"] = bool(judged.fault)
            found[name]["validation"] = [{"passed": not judged.fault} | asdict(judged)]

        rows: Rows = defaultdict(list)
        rows["skipped"] = [{"meter": name, "reason": why} for name, why in skipped.items()]
        for name, own in found.items():
            for table, listed in own.items():
                rows[table] += [{"meter": name} | row for row in listed]
        tables = {name: pd.DataFrame(listed) for name, listed in rows.items() if listed}
        if baselines:
            tables["baseline"] = pd.concat([baselines[name] for name in found], ignore_index=True)
            tables["demand"] = tables["baseline"].pop("demand_kwh").to_frame()
        notices = [_confounded(period.price_share)] if period.confounded else []
        return tables | {"notices": notice_table(notices)}

    def _estimators(
        self, period: Period, form: Form, meters: list[Meter], starts: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """Yield each meter's fit, with its a priori baseline."""
        days, given = period.days, period.readings.baseline_kwh
        if given is not None:
            known = [days.fold(given[meter.name].to_numpy()) for meter in meters]
        elif self.method == "control-group":
            known = [_from_control(period, meter) for meter in meters]
        elif self.method != "end-to-end":
            learning = (
                [replace(m, usable=_unsignalled(days, m)) for m in meters]
                if self.method == "two-step"
                else meters
            )
            points = np.array([[u.start for u in meter.unknowns] for meter in meters])
            history = np.array([meter.load_kwh for meter in meters])
            known = list(self._train(form, days, learning, points, history).forecast_kwh)
        else:
            yield from self._end_to_end(period, form, meters, starts)
            return
        lags = None if given is None else period.lags
        for meter, baseline in zip(meters, known, strict=True):
            meter = replace(meter, usable=meter.usable & np.isfinite(baseline))
            estimator = Estimator(form, days, meter, filled(baseline), None, baseline, lags)
            if not form.is_program:
                estimator.update_demand()
            estimator.search([starts[meter.name]] if starts else [])
            estimator.settle(2)
            estimator.search([estimator.point])
            estimator.settle(1 if form.is_program else 6)
            yield estimator, baseline

    def _end_to_end(
        self, period: Period, form: Form, meters: list[Meter], starts: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """A pilot on a linear baseline, the joint training from there, and a last exact descent."""
        days, pilots, rounds = period.days, [], 3 if form.uses_demand else 1
        for meter in meters:
            pilot = period.estimator(form, meter)
            if starts:
                pilot.point = starts[meter.name]
                pilot.reweigh()
            else:
                weigh_flexibly(pilot)
                pilot.update_demand()
            pilot.search([pilot.point], descents=2 if starts else 3)
            if form.uses_demand:
                pilot.settle(2)
            pilots.append((pilot.point, _on_all_days(pilot, days)))
        points, changes = map(np.array, zip(*pilots, strict=True))
        history = np.array([meter.load_kwh for meter in meters]) - changes
        trained = self._train(form, days, meters, points, history)
        for meter, point, change, forecast, moved in zip(
            meters, points, changes, trained.forecast_kwh, trained.points, strict=True
        ):
            # The forecast rests on earlier load less the pilot's response. With that response
            # among the columns, an error of the pilot does not pass into the estimate.
            echoes = map(
                days.from_slots, earlier(days, change, np.asarray(meter.usable.any(axis=1)))
            )
            design = period.design.joined(forecast, *echoes)
            final = Estimator(form, days, meter, forecast, design, None, period.lags)
            final.point = point
            final.reweigh()
            tried = [final.descend(start, final.free, tolerance=0.5) for start in (point, moved)]
            final.point = min(tried, key=lambda outcome: outcome[1])[0]
            final.settle(rounds)
            yield final, forecast

    def _train(
        self, form: Form, days: Days, meters: list[Meter], points: np.ndarray, history: np.ndarray
    ) -> Trained:
        return train_jointly(
            form,
            days,
            meters,
            points,
            history,
            network=self.network,
            cross_fit=self.method == "end-to-end",
            joint=self.method != "two-step" and not form.lacks_gradient,
            seed=self.seed,
            device=self.device,
        )

    def _findings(self, period: Period, estimator: Estimator) -> tuple[Rows, Validation]:
        meter, confounded = estimator.meter, period.confounded
        rng = np.random.default_rng([self.seed, crc32(meter.name.encode())])
        held = hold_unseen_limits(estimator, confounded)
        if held:
            estimator.reweigh()
        fit = linearise(estimator, confounded)
        tested = np.isfinite(meter.load_kwh) & (period.days.priced & ~period.fitted)[:, None]
        validation = with_test_days(validate(estimator, confounded), estimator, tested)
        # The best of several models has had several chances to fit noise.
        needed = 1.0 if len(self.forms) > 1 else 0.0
        responsive = validation.skill_z > needed and findings.responds(estimator, fit)
        about: findings.Row = {
            "model": estimator.form.name,
            "responds": responsive,
            "misfit": bool(validation.fault),
            "days": len(estimator.rows),
        }
        drawn = meter.values(draw_points(estimator, fit, rng))
        found = {
            "meters": [about],
            "parameters": findings.parameter_rows(estimator, fit, held, responsive),
            "draws": [{"parameter": name, "values": values} for name, values in drawn.items()],
            "timing": [{"matters": hindsight(estimator, estimator.point) > IDLE_FORESIGHT}],
            "response_by_price": findings.response_rows(estimator, fit, responsive),
            "advice": findings.advice_rows(estimator, fit, rng),
        }
        if self.mixture:
            found["behaviours"], found["days"] = mixture_rows(estimator, responsive)
        if self.rolling_days:
            found["drift"] = rolling_rows(estimator, self.rolling_days, responsive)
        return found, validation


def _confounded(share: float) -> Notice:
    message = (
        f"The calendar and the weather explain {share:.0%} of the prices' movement, and they drive "
        "the baseline too. The estimates may be biased, and the intervals are widened for it. A "
        "trial with random prices avoids this."
    )
    return Notice("price_confounded", message)


def _unsignalled(days: Days, meter: Meter) -> np.ndarray:
    """The cells that show the bare baseline, if there are enough. Otherwise all must do."""
    quiet = days.signal == 0
    for cells in (meter.usable & quiet.all(axis=1, keepdims=True), meter.usable & quiet):
        if cells.sum() >= max(0.2 * meter.usable.sum(), LEAST_DAYS * days.clock.per_day):
            return cells
    return meter.usable


def _from_control(period: Period, meter: Meter) -> np.ndarray:
    """The paper's benchmark: a regression on the control group's load and the temperature."""
    days, control = period.days, period.control_load()
    if control is None:
        raise InputError(
            f"{spell('--method', 'control-group')} needs meters that saw no price signal. Give "
            f"{spell('--control')}."
        )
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
