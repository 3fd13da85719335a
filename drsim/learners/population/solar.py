"""Find solar panels behind a meter: the lower envelope of its net load follows the sun."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from drsim.data.calendar import Calendar
from drsim.data.sun import irradiance_on_plane, sun_height
from drsim.learners.population.hours import by_hour, by_interval, mean, quantile

# The roofs that are tried: their tilt, and their turn from the equator, in degrees.
_ROOFS = ((25, 0), (25, -35), (25, 35), (25, -75), (25, 75), (8, 0), (40, 0))
# The output of 1 kW of panels in 1,000 W/m², after PVWatts's usual losses.
_KW_PER_W_PER_M2 = 0.83e-3
# An hour is bright if a clear sky gives this share of the most that it gives in that day.
_BRIGHT = 0.5
# In the best so many of the bright hours, the sky is clear and the home draws only its floor.
_ENVELOPE, _FLOOR = 0.95, 0.2
# Once the clouds are known, every hour can show the size, and the envelope lies a little lower.
_SECOND_ENVELOPE = 0.92
# The share of a clear sky's output that is assumed where no home shows the clouds.
USUAL_SKY = 0.7
# So many homes show the clouds hour by hour. Fewer show them only day by day.
_HOMES_FOR_HOURS = 4
# Less is a meter's rounding.
_EXPORT_KW = 0.03
LEAST_BRIGHT_HOURS = 30


@dataclass(frozen=True)
class Solar:
    """What N meters show of panels.

    Attributes:
        probability, size_kw: (N,). The size is that which the panels have if there are any.
        exports: (N,), whether the meter shows exports. If not, the size is a lower limit.
        hours: (N,), the bright hours that have readings.
        roof: (N,), the row of `clear` that fits best.
        clear: (roofs, T), the output of 1 kW of panels under a clear sky.
        sky: (T,), the share of that which the clouds let through.
    """

    probability: np.ndarray
    size_kw: np.ndarray
    exports: np.ndarray
    hours: np.ndarray
    roof: np.ndarray
    clear: np.ndarray
    sky: np.ndarray

    @property
    def usual_kw(self) -> np.ndarray:
        """(T,): the output of 1 kW of panels that face the equator."""
        return np.asarray(self.clear[0] * self.sky)

    def output_kw(self, size_kw: np.ndarray) -> np.ndarray:
        """Return (T, N) for panels of these sizes on the meters' roofs."""
        return (self.clear * self.sky).T[:, self.roof] * size_kw


def clear_sky(
    clock: Calendar, location: tuple[float, float], roofs: int = len(_ROOFS)
) -> np.ndarray:
    """Return (roofs, T): the output of 1 kW of panels under Haurwitz's clear sky."""
    up = sun_height(clock.index + pd.Timedelta(minutes=clock.step_minutes / 2), *location)
    level = pd.Series(1098 * up.clip(0) * np.exp(-0.059 / up.clip(1e-3)), clock.index)
    equator = 180 if location[0] >= 0 else 0
    planes = [
        irradiance_on_plane(level, *location, tilt, equator + turn) for tilt, turn in _ROOFS[:roofs]
    ]
    return _KW_PER_W_PER_M2 * np.array(planes)


def find_solar(net_kw: np.ndarray, clock: Calendar, clear: np.ndarray) -> Solar:
    """Look for panels in `net_kw` (N, days, 24), under the skies `clear` of `clear_sky`."""
    roofs = np.nan_to_num(by_hour(clock, clear.T))
    dark, lit = roofs.max(axis=0) <= 0, roofs[0] > 0.02
    bright = lit & (roofs[0] >= _BRIGHT * roofs[0].max(axis=1, keepdims=True))
    night, noon = net_kw[:, dark], net_kw[:, bright]
    # A reading of exactly nothing at night is an outage, and not the home's floor.
    floor = np.nan_to_num(quantile(np.where(night > 0, night, np.nan), _FLOOR))
    probability, exports = _evidence(night, noon)

    shown = floor[:, None, None] - net_kw
    size, roof = np.zeros(len(shown)), np.zeros(len(shown), dtype=int)
    sure, sky = exports & (probability > 0.5), np.ones_like(roofs[0])
    # The sizes give the clouds, and with the clouds known, every day tells about the sizes.
    for level, some in ((_ENVELOPE, np.flatnonzero(sure)), (_SECOND_ENVELOPE, slice(None))):
        fits = [_envelope(shown[some][:, lit], (one * sky)[lit], level) for one in roofs]
        sizes, misfits = map(np.array, zip(*fits, strict=True))
        roof[some] = misfits.argmin(axis=0)
        size[some] = np.take_along_axis(sizes, roof[some][None], 0)[0]
        if level == _ENVELOPE:
            sure &= size > 0
            sky = _sky(shown[sure] / size[sure, None, None], roofs[roof[sure]], bright)
    hours = np.isfinite(noon).sum(axis=1)
    return Solar(probability, size, exports, hours, roof, clear, by_interval(clock, sky))


def _evidence(night: np.ndarray, noon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of panels, and whether the meter exports by day."""

    def share(happens: np.ndarray, among: np.ndarray) -> np.ndarray:
        return happens.sum(axis=1) / np.isfinite(among).sum(axis=1).clip(1)

    by_day, by_night = (share(one < -_EXPORT_KW, one) for one in (noon, night))
    exports = (by_day > 0.005) & (by_day > 3 * by_night)
    # A meter that counts imports alone rests at nothing in the sun, and not in the dark.
    idle_day, idle_night = (share(one <= 0.01, one) for one in (noon, night))
    resting = expit((idle_day - 2 * idle_night - 0.08) / 0.015)
    # Panels that are too small to export still take the load below its lowest at night.
    low_day, low_night = (np.nan_to_num(quantile(one, 0.03)) for one in (noon, night))
    dips = expit(
        np.minimum((low_night - low_day) / 0.05 - 4, 8 - 20 * low_day / low_night.clip(0.01))
    )
    hidden = np.maximum(0.9 * resting, 0.4 * dips)
    return np.where(exports, 0.99, hidden.clip(0.005)), exports


def _envelope(shown: np.ndarray, clear: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The size that puts `clear` (H,) on the envelope of `shown` (N, H), and its pinball loss."""
    high = clear >= 0.4 * clear.max(initial=1e-6)
    size = np.nan_to_num(quantile(shown[:, high] / clear[high], level)).clip(0)
    miss = shown - size[:, None] * clear
    return size, np.nansum(np.maximum(level * miss, (level - 1) * miss), axis=1)


def _sky(shown: np.ndarray, clear: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """(days, 24): the clouds, from what the homes (N, days, 24) show for each kW of panels.

    A home's own use only ever hides output, so the homes and hours that show most are believed.
    """
    seen = np.where(bright & (clear > 0.02), shown / clear.clip(0.02), np.nan)
    level = max(1.02 - 0.07 * max(len(seen), 1), 0.8)
    daily = quantile(seen.transpose(1, 0, 2).reshape(len(bright), -1), level)
    sky = np.broadcast_to(daily[:, None], bright.shape)
    if len(seen) >= _HOMES_FOR_HOURS:
        hourly = quantile(seen, 0.85, axis=0)
        sky = np.where(np.isnan(hourly), mean(hourly)[:, None], hourly)
    return np.where(np.isnan(sky), USUAL_SKY, sky).clip(0.05, 1.1)
