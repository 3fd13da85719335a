"""Fit one chunk of meters, by our method or by one of those that the paper compares with."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice, spell
from drsim.learners.chunks import Tables, notice_table
from drsim.learners.identify import findings
from drsim.learners.identify.announcement import IDLE_FORESIGHT, hindsight
from drsim.learners.identify.choosing import Choice, better_model, choose, weigh_flexibly
from drsim.learners.identify.days import Days
from drsim.learners.identify.draws import draw_points
from drsim.learners.identify.equipping import Home, homes_of
from drsim.learners.identify.estimator import Estimator, Meter
from drsim.learners.identify.features import earlier
from drsim.learners.identify.folds import Folds
from drsim.learners.identify.forms import Form
from drsim.learners.identify.homes import HomeForm
from drsim.learners.identify.inference import linearise
from drsim.learners.identify.limits import hold_unseen_limits
from drsim.learners.identify.network import Network, Trained, train_jointly
from drsim.learners.identify.period import LEAST_DAYS, Period, filled, make_period
from drsim.learners.identify.validation import Validation, beyond_chance, validate, with_test_days
from drsim.learners.identify.variation import mixture_rows, rolling_rows
from drsim.learners.readings import Readings

METHODS = ("end-to-end", "paper", "two-step", "control-group")
# A better model is looked for on so many of a chunk's meters that fail.
_ADVISED = 3

Rows = dict[str, list[findings.Row]]


class _Pilot(NamedTuple):
    """A meter's form, and where one was made, its first fit and what that adds to the demand."""

    form: Form
    meter: Meter
    point: np.ndarray | None
    change_kwh: np.ndarray


@dataclass(frozen=True, eq=False)
class Fitting:
    """The settings of `identify`, as a function of a chunk. The worker resolves the `device`.

    Where a fit fails, the `alternatives` are tried, with `usual_price` as their normal price.
    `home` joins the `forms` for the meters that may have devices.
    """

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
    alternatives: Sequence[Form] = ()
    usual_price: float = 0.0
    home: HomeForm | None = None

    def __call__(self, readings: Readings) -> Tables:
        period = make_period(readings, self.reference_price, self.announced, self.test_from)
        meters, skipped = period.meters(self.forms[0])
        found: dict[str, Rows] = {meter.name: {} for meter in meters}
        homes = homes_of(readings, self.home) if self.home and meters else {}
        pilots, baselines, validations, failed = [], {}, {}, 0
        for meter in meters:
            pilot, found[meter.name]["candidates"] = self._pilot(
                period, meter, homes.get(meter.name)
            )
            pilots.append(pilot)
        for estimator, forecast in self._estimators(period, pilots):
            if estimator.form.is_resizable:
                _resize(estimator)
            name = estimator.meter.name
            more, validations[name] = self._findings(period, estimator, failed < _ADVISED)
            failed += not validations[name].passed
            found[name] |= more
            baselines[name] = _baseline_table(estimator, forecast)
        for name, judged in zip(validations, beyond_chance([*validations.values()]), strict=True):
            found[name]["meters"][0]["misfit"] = not judged.passed
            found[name]["validation"] = [{"passed": judged.passed} | asdict(judged)]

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

    def _pilot(
        self, period: Period, meter: Meter, home: Home | None
    ) -> tuple[_Pilot, list[findings.Row]]:
        """Fit the meter beside a linear baseline, and return any models that were compared."""
        form, rows = self.forms[0], list[findings.Row]()
        if len(self.forms) == 1 and not self._is_end_to_end(period):
            return _Pilot(form, meter, None, np.zeros(0)), rows
        choice: Choice | None
        if home:
            choice = home.choose(period, meter, self.forms)
        else:
            fit = period.estimator(form, meter)
            weigh_flexibly(fit)
            choice = choose(fit, self.forms, period.confounded) if len(self.forms) > 1 else None
        if choice:
            fit, rows = choice.winner, choice.rows
        else:
            fit.update_demand()
            fit.search([fit.point], descents=3)
            if form.uses_demand:
                fit.settle(2)
        return _Pilot(fit.form, fit.meter, fit.point, _on_all_days(fit, period.days)), rows

    def _is_end_to_end(self, period: Period) -> bool:
        return self.method == "end-to-end" and period.readings.baseline_kwh is None

    def _estimators(
        self, period: Period, pilots: list[_Pilot]
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """Yield each meter's fit, with its a priori baseline."""
        if pilots and self._is_end_to_end(period):
            yield from self._end_to_end(period, pilots)
            return
        for form in dict.fromkeys(pilot.form for pilot in pilots):
            yield from self._on_baselines(period, [one for one in pilots if one.form is form])

    def _on_baselines(
        self, period: Period, pilots: list[_Pilot]
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """Fit meters of one form to baselines that are given, or are found first."""
        form, meters = pilots[0].form, [pilot.meter for pilot in pilots]
        days, given = period.days, period.readings.baseline_kwh
        if given is not None:
            known = [days.fold(given[meter.name].to_numpy()) for meter in meters]
        elif self.method == "control-group":
            known = [_from_control(period, meter) for meter in meters]
        else:
            learning = (
                [replace(m, usable=_unsignalled(days, m)) for m in meters]
                if self.method == "two-step"
                else meters
            )
            points = np.array([[u.start for u in meter.unknowns] for meter in meters])
            history = np.array([meter.load_kwh for meter in meters])
            known = list(self._train(form, days, learning, points, history).forecast_kwh)
        lags = None if given is None else period.lags
        for pilot, baseline in zip(pilots, known, strict=True):
            meter = replace(pilot.meter, usable=pilot.meter.usable & np.isfinite(baseline))
            estimator = Estimator(form, days, meter, filled(baseline), None, baseline, lags)
            if not form.is_program:
                estimator.update_demand()
            estimator.search([] if pilot.point is None else [pilot.point])
            estimator.settle(2)
            estimator.search([estimator.point])
            estimator.settle(1 if form.is_program else 6)
            yield estimator, baseline

    def _end_to_end(
        self, period: Period, pilots: list[_Pilot]
    ) -> Iterator[tuple[Estimator, np.ndarray]]:
        """The joint training from the pilots, and a last exact descent.

        Among several forms, one network learns from all meters, beside their pilots' responses.
        """
        days, meters = period.days, [pilot.meter for pilot in pilots]
        history = np.array([pilot.meter.load_kwh - pilot.change_kwh for pilot in pilots])
        points = np.array([pilot.point for pilot in pilots]) if len(self.forms) == 1 else None
        trained = self._train(pilots[0].form, days, meters, points, history)
        for k, (form, meter, point, change) in enumerate(pilots):
            forecast = trained.forecast_kwh[k]
            # The forecast rests on earlier load less the pilot's response. With that response
            # among the columns, an error of the pilot does not pass into the estimate.
            echoes = map(
                days.from_slots, earlier(days, change, np.asarray(meter.usable.any(axis=1)))
            )
            design = period.design.joined(days, forecast, *echoes)
            final = Estimator(form, days, meter, forecast, design, None, period.lags)
            final.point = np.asarray(point)
            if trained.points is not None:
                final.reweigh()
                starts = final.point, trained.points[k]
                tried = [final.descend(start, final.free, tolerance=0.5) for start in starts]
                final.point = min(tried, key=lambda outcome: outcome[1])[0]
            final.settle((3 if form.uses_demand else 1) + (trained.points is None))
            yield final, forecast

    def _train(
        self,
        form: Form,
        days: Days,
        meters: list[Meter],
        points: np.ndarray | None,
        history: np.ndarray,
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

    def _findings(
        self, period: Period, estimator: Estimator, advises: bool
    ) -> tuple[Rows, Validation]:
        meter, confounded = estimator.meter, period.confounded
        rng = np.random.default_rng([self.seed, crc32(meter.name.encode())])
        held = hold_unseen_limits(estimator, confounded)
        if held:
            estimator.reweigh()
        fit = linearise(estimator, confounded)
        tested = np.isfinite(meter.load_kwh) & (period.days.priced & ~period.fitted)[:, None]
        folds = Folds(estimator)
        validation = with_test_days(validate(estimator, confounded, folds), estimator, tested)
        if advises and self.alternatives and not validation.passed:
            days = replace(period.days, reference_price=self.usual_price)
            better = better_model(estimator, self.alternatives, days, folds)
            validation = replace(validation, better_model=better)
        # The best of several models has had several chances to fit noise.
        needed = 1.0 if len(self.forms) > 1 else 0.0
        responsive = validation.skill_z > needed and findings.responds(estimator, fit)
        about: findings.Row = {
            "model": estimator.form.name,
            "responds": responsive,
            "misfit": not validation.passed,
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
    demand = meter.load_kwh - change
    if estimator.form.holds_chance:  # A twin draws that chance anew, and must not have it twice.
        demand = np.where(meter.usable, estimator.demand_kwh, forecast)
    columns = {
        "observed_kwh": meter.load_kwh,
        "baseline_kwh": meter.load_kwh - change + usual,
        "forecast_kwh": forecast + (usual if estimator.baseline_kwh is None else 0.0),
        "demand_kwh": demand,
    }
    times = {"timestamp": days.clock.index[days.interval[cells]], "meter": meter.name}
    return pd.DataFrame(times | {name: table[cells] for name, table in columns.items()})
