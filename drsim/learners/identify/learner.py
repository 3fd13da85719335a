"""`identify`: check the options, fit the meters chunk by chunk, and gather the warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.devices import resolve_device
from drsim.errors import InputError, Notice, spell, suggest, warn_of
from drsim.learners.chunks import Meters, Workers, notices_of, over_chunks
from drsim.learners.identify.assumptions import normal_price, timing, unused_options
from drsim.learners.identify.black_boxes import before_fitting
from drsim.learners.identify.fitting import METHODS, Fitting
from drsim.learners.identify.forms import AUTO, Model, make_forms
from drsim.learners.identify.homes import HomeForm, home_form
from drsim.learners.identify.network import Network
from drsim.learners.identify.period import LEAST_DAYS
from drsim.learners.identify.result import Identification
from drsim.learners.identify.verdicts import verdicts_of

CHUNK_METERS = 64
_OPTIONAL = ("response_by_price", "advice", "behaviours", "days", "drift", "candidates", "skipped")
# The tables that have a row for each meter and day, or more.
_LARGE = ("baseline", "demand", "days", "drift")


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
        readings: the meters with their prices, from `read_meters` or `open_meters`.
        model: "total", "general", "asymmetric", "qp", or any customer model or `Simulator`. One
            with a torch module may be an instance, whose weights are held. Of a list, each meter
            gets the one that predicts held-out days best. "auto" stands for the built-in models.
        method: "end-to-end", or for comparison "paper", "two-step" or "control-group".
        env: "day-ahead" if each day's prices were announced, or "real-time". A load that
            contradicts it raises a warning. With "auto" they count as announced, unless the load
            shows that they were not.
        reference_price: the price of no response, per MWh. By default 0, or the model's
            `normal_price`; for "asymmetric" the commonest price; for "auto" the price that holds
            most of the time, or else the mean. A guess raises a warning.
        test_from: the first date that is left out of the fit. It gets baselines, and a test.
        fix, free: parameters to hold at a value, and more to fit.
        options: the arguments of the model's class.
        network: a torch module from (batch, features) to (batch, times of day), or a function of
            those two sizes that makes one. By default the paper's.
        mixture, rolling_days: also look for two behaviours, or fit in windows of so many days.
        seed: fixes the network's start and the twin's draws.
        device: where the network trains. Each worker resolves "auto" for itself.
        workers: where the meters are computed. By default in this process.

    Returns:
        An `Identification`, whose `scenario()` is the twin.
    """
    for option, given, known in (
        (spell("--method"), method, METHODS),
        (spell("--env"), env, ("day-ahead", "real-time", AUTO)),
    ):
        if given not in known:
            raise InputError(f"{option} {given} is unknown. {suggest(given, known)}")
    if rolling_days is not None and rolling_days < LEAST_DAYS:
        raise InputError(
            f"{spell('--rolling-days', rolling_days)} is too short. Give at least {LEAST_DAYS}."
        )
    models = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    context = readings.sample()
    has_weather = context.temperature_c is not None
    more = [home_form()] if AUTO in models and method == "end-to-end" else []
    every = make_forms(models, fix or {}, free, options or {}, has_weather, more)
    forms = [form for form in every if not isinstance(form, HomeForm)]
    for form in (form for form in forms if method == "paper" and form.lacks_gradient):
        raise InputError(
            f"{spell('--method', method)} trains through the customer, and {form.name} has no "
            "gradient. Leave the method out."
        )
    prices, notices = context.needed("prices"), list[Notice]()
    if any(form.needs_weather for form in forms):
        context.needed("weather")
    elif AUTO in models:
        message = (
            f"Without temperatures, auto cannot try heating and cooling. Give {spell('--weather')}."
        )
        notices.append(Notice("models_left_out", message))
    usual_price = reference_price
    if reference_price is None:
        fitted = prices[
            : context.clock.first_at(test_from, spell("--test-from")) if test_from else None
        ]
        reference_price, guessed = normal_price(forms, fitted, AUTO in models)
        usual_price = normal_price(forms, fitted, True)[0]
        notices += guessed
    if not np.isfinite(reference_price):
        raise InputError(
            f"{spell('--reference-price', reference_price)} is not a price. Give a number."
        )
    if not (workers and workers.scheduler):
        resolve_device(device)  # A device that is not here fails now, before any work.
    job = Fitting(
        forms,
        method,
        reference_price,
        True,
        test_from,
        network,
        mixture,
        rolling_days,
        seed,
        device,
        () if AUTO in models else make_forms([AUTO], {}, (), {}, has_weather),
        usual_price or 0.0,
        next((form for form in every if isinstance(form, HomeForm)), None),
    )
    for form in forms:
        notices += before_fitting(form, context.clock, len(readings.meters))
    env, doubts = timing(job, readings, env)
    notices += [*doubts, *unused_options(job, readings)]
    job = replace(job, announced=env == "day-ahead")
    tables = over_chunks(job, readings, CHUNK_METERS, "Identifying", workers, _LARGE)
    if "meters" not in tables:
        meter, reason = tables["skipped"].iloc[0]
        raise InputError(
            f"{context.source}: no meter can be fitted. '{meter}': {reason} Give a longer period."
        )
    optional = {name: tables.get(name, pd.DataFrame({"meter": []})) for name in _OPTIONAL}
    if context.baseline_kwh is None and method != "end-to-end":
        message = (
            f"{spell('--method', method)} is for comparison. Its intervals take its baseline as "
            "exact."
        )
        notices.append(Notice("baseline_taken_as_exact", message))
    verdicts = verdicts_of(
        tables["meters"], tables["validation"], optional["skipped"], AUTO in models
    )
    notices = [*verdicts, *notices_of(tables), *notices]
    warn_of([notice for notice in notices if notice not in context.notices])
    return Identification(
        model=AUTO if AUTO in models else ", ".join(form.name for form in forms),
        method=method,
        reference_price=reference_price,
        meters=tables["meters"],
        parameters=tables["parameters"],
        baseline=tables["baseline"],
        _demand_kwh=tables["demand"],
        **optional,
        notices=tuple(notices),
        context=context,
        _forms={form.name: form for form in every},
        _values=tables["draws"],
        validation=tables["validation"],
        env=env,
        _env_matters=bool(tables["timing"]["matters"].any()),
    )
