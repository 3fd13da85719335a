"""A last look at whatever was read: its size, sign, daily shape and step."""

from collections.abc import Iterator

import numpy as np

from drsim.data.reading.value_patterns import follows_the_sun, known
from drsim.data.series import TimeSeries
from drsim.errors import Notice, spell

# The largest grid, China's, peaks near 1.5 TW. A home on standby draws some watts.
_LOAD_KW = (0.002, 2e9)
# Wide enough for yen and won. Below the first, a price is almost surely per kWh.
_PRICE_PER_MWH = (1.0, 1e6)
_AIR_C = (-60.0, 42.0)
_LEAST_DAYS, _MOST_METERS, _MOST_INTERVALS = 3, 50, 40_000


def implausible(series: TimeSeries) -> list[Notice]:
    """Warnings for a series that no real load, price or temperature is likely to give."""
    if series.quantity == "value":
        return []
    return [
        Notice(f"implausible_{what}", f"{series.source}: {message}")
        for what, message in _findings(series)
    ]


def _findings(series: TimeSeries) -> Iterator[tuple[str, str]]:
    head = series.frame.iloc[:_MOST_INTERVALS, :_MOST_METERS]
    values, quantity, step = head.to_numpy(), series.quantity, series.step_minutes
    readings = known(values.ravel())
    if not readings.size:
        return
    remedy = f"Check the column ({spell('--column')}) and its unit ({spell(f'--{quantity}-unit')})."
    size = np.abs(readings).mean()
    if quantity == "load":
        power = size * 60 / step
        if not size or not _LOAD_KW[0] <= power <= _LOAD_KW[1]:
            yield "size", f"its load averages {power:.3g} kW, which no site or grid does. {remedy}"
    elif quantity == "price" and size and not _PRICE_PER_MWH[0] <= size <= _PRICE_PER_MWH[1]:
        yield "size", f"its price averages {size:.3g} per MWh, which no market's does. {remedy}"
    elif quantity == "temperature" and not _AIR_C[0] <= np.median(readings) <= _AIR_C[1]:
        yield "size", f"its median of {np.median(readings):.3g} °C is no outdoor air's. {remedy}"

    if quantity != "temperature" and len(readings) >= 24 and (readings < 0).mean() > 0.75:
        yield (
            "sign",
            (
                f"{(readings < 0).mean():.0%} of its {quantity} is negative. Check that it is not "
                f"{'export or generation' if quantity == 'load' else 'a part of a price'}, or "
                "written with the opposite sign."
            ),
        )
    if 1440 % step and step % 1440:
        yield "step", (f"its step of {step} minutes fits no day. Check {spell('--time-column')}.")
    elif len(head) >= 48 and np.isnan(values).all(axis=1).mean() > 0.75:
        yield (
            "step",
            (
                f"{np.isnan(values).all(axis=1).mean():.0%} of its intervals of {step} minutes "
                f"have no reading. Check {spell('--time-column')}, and the order of day and month."
            ),
        )
    if step <= 60 and len(head) * step >= _LEAST_DAYS * 1440 and quantity != "price":
        yield from _daily_shape(series, head.mean(axis=1).to_numpy())


def _daily_shape(series: TimeSeries, values: np.ndarray) -> Iterator[tuple[str, str]]:
    index = series.frame.index[: len(values)]
    # On the clock of UTC, noon may be at any hour.
    if (
        not series.naive
        and not any(t.utcoffset() for t in (index[0], index[-1]))
        and index.tz.utcoffset(None) is not None
    ):
        return
    wall, kept = index.tz_localize(None).as_unit("s").asi8, ~np.isnan(values)
    hours = wall[kept] % 86_400 // 3600
    if (counts := np.bincount(hours, minlength=24)).min() < 2:
        return
    mean = np.bincount(hours, values[kept]) / counts
    night, noon = mean[[23, 0, 1, 2, 3]].mean(), mean[11:16].mean()
    if series.quantity == "temperature":
        noise = (values[kept] - mean[hours]).std() / np.sqrt(counts.min())
        if night - noon > max(1.0, 3 * noise):
            yield (
                "shape",
                (
                    f"it is {night - noon:.1f} °C warmer at night than in the afternoon. Its "
                    f"times may be on another clock, such as UTC; {spell('--timezone')} names it."
                ),
            )
    elif (values[kept] >= 0).all() and follows_the_sun(values, wall):
        yield (
            "shape",
            "its load is zero at night and peaks at noon, like solar generation. Check "
            f"{spell('--column')}.",
        )
    elif night < 0 < noon:
        yield (
            "shape",
            (
                "its load is negative at night and positive at noon. Import and export may be "
                f"swapped, or its times on another clock ({spell('--timezone')})."
            ),
        )
