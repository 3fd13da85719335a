"""`identify`, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.customers import ThermalCustomer
from drsim.data.options import listing
from drsim.devices import resolve_device
from drsim.errors import InputError, Notice, suggest
from drsim.learners.chunks import Meters, Workers, notices_of, over_chunks
from drsim.learners.identify.choosing import Choosing
from drsim.learners.identify.fitting import LEAST_DAYS, METHODS, Fitting
from drsim.learners.identify.forms import Form, Model, make_forms
from drsim.learners.identify.network import Network
from drsim.learners.readings import Readings
from drsim.learners.twins import twin_scenario
from drsim.scenario import Scenario

CHUNK_METERS = 64
_OPTIONAL = ("response_by_price", "advice", "behaviours", "days", "drift", "candidates", "skipped")


@dataclass(frozen=True, eq=False)
class Identification:
    """Tables with a column `meter`. Intervals are at 95%. docs/identify.md lists the columns.

    Attributes:
        meters: the `model` of each, and whether it `responds`.
        parameters: `estimate`, `low`, `high`, `identifiable` and, where not, the `reason`.
        baseline: `observed_kwh`, the ex-post `baseline_kwh` and the a priori `forecast_kwh`.
        response_by_price, advice, behaviours, days, drift, candidates, skipped: empty if they do
            not apply.
    """

    model: str
    method: str
    reference_price: float
    meters: pd.DataFrame
    parameters: pd.DataFrame
    baseline: pd.DataFrame
    response_by_price: pd.DataFrame
    advice: pd.DataFrame
    behaviours: pd.DataFrame
    days: pd.DataFrame
    drift: pd.DataFrame
    candidates: pd.DataFrame
    skipped: pd.DataFrame
    notices: tuple[Notice, ...]
    context: Readings
    _forms: Mapping[str, Form]
    _values: pd.DataFrame
    _demand_kwh: np.ndarray

    def scenario(self) -> Scenario:
        """A twin: a customer per meter on its ex-post demand, drawn from its uncertainty.

        The meters of each model are a group.
        """
        meters = list(self.meters["meter"])
        times = pd.DatetimeIndex(self.baseline["timestamp"][: len(self.baseline) // len(meters)])
        demand = pd.DataFrame(self._demand_kwh.reshape(len(meters), -1).T, times, meters)
        members = self.meters.groupby("model", sort=False)["meter"].agg(list)
        groups = [self._group(self._forms[name], some) for name, some in members.items()]
        about = f"Identified from {self.context.name} as {self.model} customers."
        demand = demand[list(members.explode())]
        return twin_scenario(self.context, demand, groups, self.reference_price, about)

    def _group(self, form: Form, meters: list[str]) -> dict[str, Any]:
        # A drawn value comes after, and replaces, the setting that its fit began from.
        own = self._values[self._values["meter"].isin(meters)]
        own = own.drop_duplicates(["meter", "parameter"], keep="last")
        values = own.pivot(index="meter", columns="parameter", values="value").loc[meters]
        if "noise" in form.model.parameters and "noise" not in values:
            values["noise"] = 0.0  # the ex-post demand already holds the meter's own
        return {
            "model": form.customer,
            "name": "twin" if len(self._forms) == 1 else form.name,
            "count": len(meters),
            "options": dict(form.options),
            "parameters": {name: column.tolist() for name, column in values.items()},
        }


def identify(
    readings: Meters,
    model: Model | Sequence[Model] = "total",
    *,
    method: str = "end-to-end",
    env: str = "day-ahead",
    reference_price: float | None = None,
    test_from: str | None = None,
    fix: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    network: Network | None = None,
    mixture: bool = False,
    rolling_days: int | None = None,
    seed: int = 0,
    device: str = "auto",
    workers: Workers | None = None,
) -> Identification:
    """Find each meter's customer and baseline from its net load and the prices (Shi and Xu).

    Args:
        model: "total", "general", "asymmetric", "qp", or any customer model with its `options`.
            Of a list, each meter gets the one that suits it best.
        method: "end-to-end", or for comparison "paper", "two-step" or "control-group".
        env: "day-ahead" if each day's prices were announced, or "real-time".
        reference_price: the price of no response. By default 0; for "asymmetric" the commonest
            price, and for another model with a `normal_price` its default.
        test_from: the first date that is left out of the fit. It still gets baselines.
        fix, free: parameters to hold at a value, and more to fit.
        network: a torch module from (batch, features) to (batch, times of day), or a function of
            those two sizes that makes one.
        mixture, rolling_days: also look for two behaviours, or fit in windows of so many days.
    """
    for option, given, known in (
        ("--method", method, METHODS),
        ("--env", env, ("day-ahead", "real-time")),
    ):
        if given not in known:
            raise InputError(f"{option} {given} is unknown. {suggest(given, known)}")
    if rolling_days is not None and rolling_days < LEAST_DAYS:
        raise InputError(f"--rolling-days {rolling_days} is too short. Give at least {LEAST_DAYS}.")
    models = [model] if isinstance(model, str | type) else model
    forms = make_forms(models, fix or {}, free, options or {})
    context = readings.sample()
    prices = context.needed("prices")
    if any(isinstance(form.model, ThermalCustomer) for form in forms):
        context.needed("weather")
    if reference_price is None:
        reference_price, *others = {_usual_reference(form, prices) for form in forms}
        if others:
            raise InputError(
                "These models differ in the price that they take as normal. Give --reference-price."
            )
    if not np.isfinite(reference_price):
        raise InputError(f"--reference-price {reference_price} is not a price. Give a number.")
    first = Fitting(
        forms[0],
        method,
        reference_price,
        env == "day-ahead",
        test_from,
        network,
        mixture,
        rolling_days,
        seed,
        resolve_device(device),
        len(forms) > 1,
    )
    job = Choosing([replace(first, form=form) for form in forms])
    tables = over_chunks(job, readings, CHUNK_METERS, "Identifying", workers)
    if "meters" not in tables:
        meter, reason = tables["skipped"].iloc[0]
        raise InputError(
            f"{context.source}: no meter can be fitted. '{meter}': {reason} Give a longer period."
        )
    optional = {name: tables.get(name, pd.DataFrame({"meter": []})) for name in _OPTIONAL}
    parameters, baseline = tables["parameters"], tables["baseline"]
    drawn = parameters[["meter", "parameter"]].assign(value=parameters.pop("draw"))
    return Identification(
        model=", ".join(form.name for form in forms),
        method=method,
        reference_price=reference_price,
        meters=tables["meters"].drop(columns="bic", errors="ignore"),
        parameters=parameters,
        _demand_kwh=baseline.pop("demand_kwh").to_numpy(),
        baseline=baseline,
        **optional,
        notices=(*notices_of(tables), *_notices(tables["meters"], optional["skipped"], method)),
        context=context,
        _forms={form.name: form for form in forms},
        _values=pd.concat([tables["settings"], drawn]),
    )


def _usual_reference(form: Form, prices: np.ndarray) -> float:
    if "normal_price" in form.fixed:
        return form.fixed["normal_price"]
    if form.name == "asymmetric" and np.isfinite(prices).any():
        return float(pd.Series(prices).mode()[0])
    declared = form.model.parameters.get("normal_price", 0.0)
    return float(getattr(declared, "default", declared))  # type: ignore[arg-type]


def _notices(meters: pd.DataFrame, skipped: pd.DataFrame, method: str) -> list[Notice]:
    names = meters["meter"]
    said = {
        "no_response": (
            names[~meters["responds"]],
            "No response to the price can be shown for {}.",
        ),
        "model_misfit": (
            names[meters["misfit"]],
            "The load of {} follows the price in a way that this model does not, so its intervals "
            "are too narrow. Try another --model, --env or --reference-price.",
        ),
        "meters_skipped": (skipped["meter"], "Not fitted, for the reasons that are listed: {}."),
    }
    notices = [
        Notice(code, text.format(listing(list(some))))
        for code, (some, text) in said.items()
        if len(some)
    ]
    if method != "end-to-end":
        message = f"--method {method} is for comparison. Its intervals take its baseline as exact."
        notices.append(Notice("baseline_taken_as_exact", message))
    return notices
