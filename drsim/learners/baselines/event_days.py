"""The portfolio hour by hour: through each event's whole day, and through all the readings."""

from typing import Any

import numpy as np
import pandas as pd

from drsim.learners.baselines.assessment import Assessment
from drsim.learners.baselines.schedule import Schedule

_DEGREES_C = 5.0
_RIDGE = 0.02
"""Against weights that add up to 1, and temperatures in units of `_DEGREES_C`."""


def event_day(found: Assessment, schedule: Schedule) -> dict[str, Any]:
    """By hour of the event's day, and by placebo day: the served meters' load and its reference.

    The reference is the baseline in the event and its guards. In the other hours it is a
    regression on the placebo days. The rows of the event itself have `first` equal to its start.
    """
    clock, window, days = schedule.clock, found.window, found.days
    span = window.offset + np.r_[window.span]
    event = span[window.inside]
    whole = np.flatnonzero(np.isin(clock.day, clock.day[event]))
    rows = np.arange(min(whole[0], span[0]), max(whole[-1], span[-1]) + 1)
    in_span, in_event = np.isin(rows, span), np.isin(rows, event)
    at = rows - (event[0] - days.first)[:, None]
    free = (at >= 0) & ~schedule.guarded[at]
    free[-1, in_span] = (in_event | ~schedule.in_event[rows])[in_span]
    load = np.where(free[..., None], schedule.load_kwh[at][..., found.served], np.nan)
    air = schedule.temperature_c
    traits = [days.day_off[:, None], days.temperature_c[:, None] / _DEGREES_C]
    traits += [] if air is None else [air[at] / _DEGREES_C]
    observed, error, meters = _regressed(load, np.broadcast_arrays(at, *traits)[1:], days.weights)
    errors = np.where(free[:, in_span, None], found.span_errors, np.nan)
    counted = np.isfinite(errors) & np.isfinite(errors[-1])
    observed[in_span] = np.where(counted[-1], load[-1, in_span], 0).sum(axis=1)
    error[:, in_span], meters[:, in_span] = np.where(counted, errors, 0).sum(axis=2), counted.sum(2)

    per_hour = clock.per_day // 24
    hours, heads = np.unique(rows - clock.slot[rows] % per_hour, return_index=True)

    def hourly(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The mean over the intervals of each hour that are known."""
        total, count = (np.add.reduceat(1.0 * one, heads, -1) for one in (values * known, known))
        return np.broadcast_to(total / np.maximum(count, 1), (len(at), len(hours))).ravel()

    known, itself = meters > 0, (np.arange(len(at)) == len(at) - 1)[:, None]
    columns = {
        "first": days.first.repeat(len(hours)),
        "timestamp": np.tile(np.maximum(hours, 0), len(at)),
        "meters": hourly(meters, known),
        "error_kw": hourly(error, known) * per_hour,
        "observed_kw": hourly(observed * itself, known) * per_hour,
    }
    # These are means over the meters, and so are given times their number.
    for name, values in (
        ("weight", np.r_[days.weights, 0][:, None]),
        ("in_event", in_event),
        ("by_method", in_span),
    ):
        columns[name] = hourly(values * meters, known)
    return {name: values[columns["meters"] > 0] for name, values in columns.items()}


def _regressed(
    load: np.ndarray, traits: Any, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From loads (days + 1, T, M): the last day's total (T,), and (days + 1, T) errors and meters.

    A placebo day's error is that of the fit without it.
    """
    read = np.isfinite(load)
    load = np.where(read, load, 0)
    seen = np.tensordot(weights, read[:-1], 1)
    counted = read[-1] & (seen > 0)
    usual = np.tensordot(weights, load[:-1], 1) / np.maximum(seen, 1e-300)
    total = (np.where(read, load, usual) * counted).sum(axis=2)
    meters = counted.sum(axis=1) * (2 * (read & counted).sum(axis=2) > counted.sum(axis=1))
    shares = np.r_[weights, 0][:, None] * (meters > 0)
    meters = meters * ((shares > 0).sum(axis=0) >= 3)
    shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
    x = np.stack(traits, axis=-1).astype(float)
    x -= np.einsum("dt,dtf->tf", shares, x)
    centred = total - (shares * total).sum(axis=0)
    inverse = np.linalg.inv(
        np.einsum("dt,dtf,dtg->tfg", shares, x, x) + _RIDGE * np.eye(len(traits))
    )
    slopes = np.einsum("tfg,dt,dtg,dt->tf", inverse, shares, x, centred, optimize=True)
    leverage = shares * (1 + np.einsum("dtf,tfg,dtg->dt", x, inverse, x))
    error = (centred - np.einsum("dtf,tf->dt", x, slopes)) / np.maximum(1 - leverage, 0.05)
    return total[-1], error, meters.astype(float)


def ordinary_load(schedule: Schedule, meters: int) -> pd.DataFrame:
    """By interval: the sum of the first `meters` outside their events and guards.

    `usual_kwh` is the sum of the mean loads of those that were read, so that a large meter's gap
    is not taken for a change of the load.
    """
    load = schedule.load_kwh[:, :meters]
    read = np.isfinite(load) & ~schedule.guarded[:, None]
    load = np.where(read, load, 0)
    usual = np.abs(load).sum(axis=0) / np.maximum(read.sum(axis=0), 1)
    return pd.DataFrame(
        {
            "interval": np.arange(len(load)),
            "load_kwh": load.sum(axis=1),
            "meters": read.sum(axis=1),
            "usual_kwh": read @ usual,
            "all_meters": read.any(axis=0).sum(),
            "all_usual_kwh": usual.sum(),
        }
    )
