"""A window as a Gaussian process sees it: hourly, in standard units, with its inputs."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from drsim.learners.baselines.regressions import temperature_zones
from drsim.learners.baselines.window import Window
from drsim.learners.clock import harmonics

TEMPERATURE = ("temperature", "temperature by time of day", "recent temperature")
_SMOOTHING_HOURS, _RECENT_HOURS, _POOLED_SHARE = 1.0, 6.0, 0.2


@dataclass(frozen=True, eq=False)
class History:
    """Observed hours and the inputs of every interval.

    An input is the wall-clock time in hours, followed by the `columns` of the linear kernels.

    Attributes:
        x, y: the hours (h, F) that some meter has a reading of, and their loads (h, M).
        ends: (h,), the interval after each of those hours.
        inputs: (n, F).
        centre, scale: (slots, M). A load is centre + scale × y.
    """

    x: np.ndarray
    y: np.ndarray
    ends: np.ndarray
    inputs: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    columns: dict[str, slice]


def standardised(window: Window) -> History:
    """Each meter in units of its own spread at that time of day, so that all can share a kernel."""
    clock, load = window.clock, window.load_kwh
    parts = round(1 / clock.step_hours)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a meter may have no reading at some time
        by_slot = clock.by_slot(load)
        centre, variance = np.nanmean(by_slot, axis=0), np.nanvar(by_slot, axis=0)
        centre = pd.DataFrame(centre).interpolate(limit_direction="both").fillna(0).to_numpy()
        overall = np.nan_to_num(np.nanmean(variance, axis=0))
    variance = gaussian_filter1d(
        np.where(np.isnan(variance), overall, variance),
        _SMOOTHING_HOURS * parts,
        axis=0,
        mode="wrap",
    )
    scale = np.sqrt((1 - _POOLED_SHARE) * variance + _POOLED_SHARE * overall) + 1e-9

    blocks = _linear_inputs(window)
    edges = np.cumsum([1, *(block.shape[1] for block in blocks.values())])
    inputs = np.column_stack([24 * clock.day + clock.hour, *blocks.values()])
    first = window.span.start % parts
    hours = np.arange(first, len(load) - parts + 1, parts)[:, None] + np.arange(parts)
    y = ((load - centre[clock.slot]) / scale[clock.slot])[hours].mean(axis=1)
    seen = np.isfinite(y).any(axis=1)
    columns = {name: slice(a, b) for name, a, b in zip(blocks, edges, edges[1:], strict=False)}
    return History(
        inputs[hours[seen]].mean(axis=1),
        y[seen],
        hours[seen, -1] + 1,
        inputs,
        centre,
        scale,
        columns,
    )


def _linear_inputs(window: Window) -> dict[str, np.ndarray]:
    clock = window.clock
    daily = np.c_[np.ones(len(clock.hour)), harmonics(clock.hour / 24, 4)]
    off = clock.day_off[clock.day]
    blocks = {"kind of day": (off - off.mean())[:, None] * daily}
    if (air := window.temperature_c) is None:
        return blocks

    def centred(columns: np.ndarray) -> np.ndarray:
        return (
            columns - pd.DataFrame(columns).groupby(clock.slot).transform("mean").to_numpy()
        ) / 5

    past = air[: max(window.span.start, 1)]
    recent = np.asarray(pd.Series(air).ewm(halflife=_RECENT_HOURS / clock.step_hours).mean())
    zones = centred(temperature_zones(air, np.quantile(past, [0.15, 0.35, 0.55, 0.75, 0.9])))
    halves = centred(temperature_zones(air, np.quantile(past, [0.5])))
    made = (
        # A slope that all zones share, beside each zone's own.
        np.c_[zones, zones.sum(axis=1), zones[:, 3:].sum(axis=1)],
        (halves[:, :, None] * daily[:, None, [1, 2, 5, 6]]).reshape(len(air), -1),
        centred(temperature_zones(recent, np.quantile(past, [0.3, 0.6]))),
    )
    return blocks | dict(zip(TEMPERATURE, made, strict=True))
