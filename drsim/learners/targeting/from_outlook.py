"""Measured savings, carried over to other weather by the outlook of all meters together."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from drsim.errors import gathered_notices
from drsim.learners.baselines import Baselines
from drsim.learners.outlook import predict_impacts
from drsim.learners.outlook.plans import NORMAL
from drsim.learners.targeting.savings import Savings

_MOST_FACTOR = 3.0


def in_weather(
    savings: Savings,
    run: str | os.PathLike[str] | Baselines,
    hours: Sequence[int] | None,
    conditions: Mapping[str, Any],
) -> Savings:
    """Every customer's saving changes as that of all does, and shares its uncertainty.

    `conditions` are arguments of `predict_impacts`. The event is that of a forecast's harshest day,
    or of a normal year's.
    """
    with gathered_notices():
        found = predict_impacts(run, hours=hours, direction="down", **conditions)
    events, measured = found.events, found.measured
    if hours is None:
        usual = measured["start"].dt.hour.mode()[0]
        apart = (events["start"].dt.hour - usual).abs()
        events = events[apart == apart.min()]
    if found.basis == "years":
        events = events[events["case"] == NORMAL].head(1)
    event = events.loc[events["reference_kw"].idxmax()]
    mean_kw = max(event["reduction_kw"], 1e-12)
    factor = min(mean_kw / max(measured["impact_kw"].mean() * found.meters, 1e-12), _MOST_FACTOR)
    doubt = min((event["high_kw"] - event["low_kw"]) / (2 * ndtri(0.95)) / mean_kw, 1)
    day = {"years": "the peak day of a normal year", "temperatures": "a day of a later season"}
    air = "" if np.isnan(event["temperature_c"]) else f" at {event['temperature_c']:.1f} °C"
    basis = (
        f"{savings.basis}. On {day.get(found.basis, event['start'].date())}{air}, the outlook "
        f"expects {factor:.0%} of their mean saving"
    )
    notices = [one for one in found.notices if one.code not in ("baseline_biased", "no_response")]
    return replace(
        _scaled(savings, factor, doubt),
        basis=basis,
        notices=tuple(dict.fromkeys([*savings.notices, *notices])),
        placebo=savings.placebo and _scaled(savings.placebo, factor, doubt),
    )


def _scaled(savings: Savings, factor: float, doubt: float) -> Savings:
    """`doubt` is the least standard deviation of all customers' total, as a share of it."""
    table, wider = savings.customers.copy(), max(factor, 1)
    table[["mean_kwh", "raw_kwh"]] *= factor
    table["own_variance"] *= wider**2
    mean, loadings = table["mean_kwh"].to_numpy(), savings.loadings * wider
    saves = mean > 0
    known = table["own_variance"][saves].sum() + (loadings[saves].sum(axis=0) ** 2).sum()
    loadings = np.c_[loadings, mean * np.sqrt(max(doubt**2 - known / (mean.sum() ** 2 + 1e-24), 0))]
    table["sd_kwh"] = np.sqrt(table["own_variance"] + (loadings**2).sum(axis=1))
    return replace(savings, customers=table, loadings=loadings)
