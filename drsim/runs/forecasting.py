"""`forecast`."""

from typing import Annotated, Any, Unpack

import numpy as np

from drsim.errors import InputError, spell
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workspace
from drsim.runs.identifying import save_twin
from drsim.runs.run import Run, of_page


@command
def forecast(
    load: options.Load,
    model: Annotated[Any, Flag("linear|fnn|rnn|lstm|seasonal|hybrid|auto")] = "auto",
    *,
    order: Annotated[int | None, Flag("N", low=0)] = None,
    test_from: options.TestFrom = None,
    horizon: Annotated[int, Flag("N", low=1)] = 48,
    train_steps: options.Count = None,
    level: options.Level = 0.9,
    reference_price: options.ReferencePrice = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Learn how the total load follows prices over time, and forecast it.

    Args:
        model: Or your own, as MODULE:CLASS.
        order: Past steps for linear and fnn. Default: the best.
        horizon: How many steps ahead.
        train_steps: Train on forecasts so long. Default: the horizon, up to 24.
    """
    readings: Any = sources.meters_from(sources.meter_arguments(load, reading), whole=True)
    priced, progress = readings.index[np.isfinite(readings.needed("prices"))], current().progress
    if priced.empty:
        raise InputError(
            f"{readings.source}: no reading has a price. Give files of the same period."
        )
    test_from = test_from or f"{priced[len(priced) * 5 // 6]:%Y-%m-%d}"

    from drsim.learners.dynamics import check_forecasts, fit_dynamics
    from drsim.report.dynamics import by_lead, forecast_page

    fitted = fit_dynamics(
        readings,
        model,
        order=order,
        test_from=test_from,
        horizon=horizon,
        train_steps=train_steps,
        seed=seed,
        device=device,
        progress=progress,
    )
    progress("Fitting", 1.0)
    tested = fitted.backtest(readings, test_from, level=level)
    leads, pulse = by_lead(tested), fitted.pulse(readings)
    if leads.empty:
        raise InputError(
            f"{readings.source} has no reading from {test_from} on. Give an earlier "
            f"{spell('--test-from')}."
        )
    test = check_forecasts(fitted, readings, tested, level)
    fitted.save(workspace() / "inputs" / "model_1")
    save_twin(lambda folder: fitted.scenario(readings, reference_price).save(folder))
    settings = {
        "model": fitted.name,
        "order": fitted.order,
        "test_from": test_from,
        "level": level,
        "seed": seed,
    }
    result = {
        **settings,
        "test": leads.drop(columns="steps_ahead").to_dict("records")[0],
        "rivals": test.rivals,
        "self_test": {
            key: getattr(test, key) for key in ("skill", "far_skill", "price_z", "covered")
        },
        "by_steps_ahead": leads.to_dict("records"),
    }
    tables = {
        "predictions": tested[tested["steps_ahead"] == 1].drop(columns=["origin", "steps_ahead"]),
        "forecasts": tested,
        "errors": leads,
        "pulse": pulse,
        "candidates": fitted.candidates,
    }
    facts = {"readings": readings.name, **settings}
    return of_page(forecast_page(fitted, tested, pulse, test, facts), result, tables)
