"""Find which devices of a home answer the price, starting from those that its meter shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsim.errors import gathered_notices
from drsim.learners.identify.choosing import (
    Choice,
    Equip,
    best_of,
    choose,
    held_out_losses,
    weigh_flexibly,
)
from drsim.learners.identify.estimator import Estimator, Meter
from drsim.learners.identify.folds import Folds
from drsim.learners.identify.forms import Form
from drsim.learners.identify.homes import HomeForm
from drsim.learners.identify.period import Period
from drsim.learners.identify.validation import validate
from drsim.learners.population import find_devices
from drsim.learners.readings import Readings

# A meter with a higher mean is not one home.
_MOST_HOME_KW = 10.0
# A device that may well be there is tried first. The trial decides whether it stays.
_LIKELY = 0.3
# A fault this clear is worth a search for devices that plain detection cannot see.
_CLEAR_FAULT = 3.0
# What a device must gain in the chi-square, with the others held, to be fitted along with them.
_PROMISING = 15.0
# A battery that earns nothing by exports only covers the home's own load.
_EXPORT_PRICES = (0.0, math.inf)


@dataclass(frozen=True, eq=False)
class Home:
    """A meter that may be a home. `likely` are the devices that were found without the prices."""

    form: HomeForm
    likely: frozenset[str]

    def choose(self, period: Period, meter: Meter, forms: Sequence[Form]) -> Choice:
        """Return the best of the `forms` and, if it is worth trying, of a home with devices."""

        def among(meter: Meter, equip: Equip | None) -> Choice:
            first = period.estimator(forms[0], meter)
            weigh_flexibly(first)
            return choose(first, forms, period.confounded, equip)

        plain = None if "ev" in self.likely else among(meter, None)
        if plain:
            tested = plain.tested or validate(plain.winner, period.confounded, plain.folds)
            if not tested.fault_z > _CLEAR_FAULT:
                return plain
        equipped = among(replace(meter, erratic=True), self.fit)
        return equipped if _owned(equipped.winner) else plain or among(meter, None)

    def fit(self, first: Estimator, folds: Folds) -> Estimator | None:
        """Add each device that helps on held-out days, and drop those that others replace.

        Return None if no device helps but the appliances or the heating, which have own forms.
        """
        order = ["water_heater", "appliances", "battery"]
        order.insert(0 if "ev" in self.likely else 2, "ev")
        if first.days.temperature_c is not None and "hvac" in self.likely:
            order.insert(1, "hvac")
        best = None
        for member in order:
            more = self._with(member, best, first)
            if more and (best is None or _prefers(more, best, folds)):
                best = more
        for member in _owned(best):
            rest = tuple(one for one in _owned(best) if one != member)
            if best is None or not rest:
                break
            fewer = _carried(best, best.form.owning(rest))  # type: ignore[attr-defined]
            if len(fewer.point) and not _prefers(best, _settled(fewer), folds):
                best = fewer
        return None if _owned(best) in ((), ("hvac",), ("appliances",)) else best

    def _with(self, member: str, best: Estimator | None, first: Estimator) -> Estimator | None:
        """Return the fit with one more member, or None if that gains too little."""
        form = (best.form if best else self.form).owning((*_owned(best), member))  # type: ignore[attr-defined]
        if not any(name.startswith(f"{member}_") for name in form.fitted):
            return None
        tried = []
        for price in _EXPORT_PRICES if member == "battery" else [form.export_price]:
            more = _carried(best or first, replace(form, export_price=price))
            new = np.array([u.name.startswith(f"{member}_") for u in more.meter.unknowns])
            more.point, loss = more.descend(more.point, new, 5, tolerance=2.0)
            tried.append((loss, more))
        more = min(tried, key=lambda outcome: outcome[0])[1]
        if member == "battery" and best:  # A car or a tank may have taken the battery's place.
            more.point, _ = more.descend(more.point, more.free, 4, tolerance=2.0)
        before = best.losses(best.point[None])[0] if best else first.unmoved_loss()
        return _settled(more) if before - more.losses(more.point[None])[0] > _PROMISING else None


def homes_of(readings: Readings, form: HomeForm) -> dict[str, Home]:
    """Return the meters that may be homes, by name."""
    small = readings.load_kwh.abs().mean() <= _MOST_HOME_KW * readings.clock.step_hours
    if not small.any():
        return {}
    with gathered_notices():  # They concern options that `identify` does not have.
        table = find_devices(readings).table.set_index("meter")
    return {name: _home(table.loc[name], form) for name in small.index[small]}


def _home(found: pd.Series, form: HomeForm) -> Home:
    likely = {"ev"} if found["ev_probability"] > _LIKELY else set()
    starts = {"ev_price_spread": 12.0, "ev_haste_price": 0.5, "battery_price_spread": 12.0}
    if found["ev_kw"] > 0:
        starts["ev_power_kw"] = float(found["ev_kw"])
    for use in ("cooling", "heating"):
        if not found[f"{use}_probability"] <= _LIKELY:  # or the readings cannot tell
            likely.add("hvac")
        if (per_c := found[f"{use}_kw_per_c"]) > 0:
            cop = form.model.parameters[f"hvac_{use}_cop"].default  # type: ignore[union-attr]
            starts["hvac_resistance_c_per_kw"] = 1 / (float(per_c) * float(cop))
    return Home(replace(form, starts=starts), frozenset(likely))


def _owned(fit: Estimator | None) -> Sequence[str]:
    return fit.form.owned if fit and isinstance(fit.form, HomeForm) else ()


def _carried(fit: Estimator, form: HomeForm) -> Estimator:
    """Return an estimator of `form` that starts from what `fit` has found."""
    other = fit.for_form(form)
    known = dict(zip((u.name for u in fit.meter.unknowns), fit.point, strict=True))
    other.point = np.array([known.get(u.name, u.start) for u in other.meter.unknowns])
    other.update_demand()
    return other


def _settled(fit: Estimator) -> Estimator:
    fit.update_demand()
    fit.point, _ = fit.descend(fit.point, fit.free, 8, tolerance=1.0)
    return fit


def _prefers(larger: Estimator, smaller: Estimator, folds: Folds) -> bool:
    rivals = [smaller, larger]
    return best_of(rivals, held_out_losses(rivals, folds)) == 1
