"""The sunlight on a tilted roof, from that on level ground."""

import numpy as np
import pandas as pd

from drsim.errors import InputError

_SOLAR_CONSTANT_W_PER_M2 = 1366.1
# Below 3° of height the direct beam cannot be told from a level reading, and counts as diffuse.
_LOWEST_SUN = np.cos(np.radians(87))
# If more than this share of the light falls while the sun is down, the place or the clock is wrong.
_MOST_AT_NIGHT = 0.02
# ASHRAE's modifier for the angle of incidence is 1 − b (1 / cos − 1). This is pvlib's default b.
_GLASS = 0.05
# Perez's 1990 fit to all sites, as pvlib gives it. Each class of clearness has three coefficients
# for the light from around the sun, and three for that from the horizon.
_CLEARNESS_CLASSES = (1.065, 1.23, 1.5, 1.95, 2.8, 4.5, 6.2)
_PEREZ = np.array(
    [
        [-0.008, 0.588, -0.062, -0.060, 0.072, -0.022],
        [0.130, 0.683, -0.151, -0.019, 0.066, -0.029],
        [0.330, 0.487, -0.221, 0.055, -0.064, -0.026],
        [0.568, 0.187, -0.295, 0.109, -0.152, -0.014],
        [0.873, -0.392, -0.362, 0.226, -0.462, 0.001],
        [1.132, -1.237, -0.412, 0.288, -0.823, 0.056],
        [1.060, -1.600, -0.359, 0.264, -1.127, 0.131],
        [0.678, -0.327, -0.250, 0.156, -1.377, 0.251],
    ]
)


def irradiance_on_plane(
    irradiance: pd.Series,
    latitude: float,
    longitude: float,
    tilt: float = 30.0,
    azimuth: float = 180.0,
    albedo: float = 0.25,
    diffuse: pd.Series | None = None,
) -> pd.Series:
    """Return the irradiance that reaches tilted panels' cells, in W/m², for `solar` to read.

    The diffuse light is put on the plane by Perez's model of the sky. Of the direct light, the part
    that the glass reflects at a low angle is taken off.

    Args:
        irradiance: global horizontal irradiance in W/m². Its timestamps are zone-aware, at most an
            hour apart, and mark the starts of intervals.
        latitude: degrees north.
        longitude: degrees east.
        tilt: degrees from level.
        azimuth: the direction that the plane faces, in degrees east of north. South is 180.
        albedo: the share of light that the ground reflects.
        diffuse: the diffuse part of `irradiance`, if it was measured. By default it is estimated
            by Erbs's correlation.
    """
    index = getattr(irradiance, "index", None)
    if not (
        isinstance(index, pd.DatetimeIndex) and index.tz and irradiance.ndim == 1 and len(index) > 1
    ):
        raise InputError("irradiance needs zone-aware timestamps. Give such a pandas Series.")
    step = index.to_series().diff().median()
    if not pd.Timedelta(0) < step <= pd.Timedelta(hours=1):
        raise InputError(f"irradiance has a step of {step}. Give it in order, at least hourly.")
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and 0 <= tilt <= 90):
        raise InputError(
            "Give latitude from -90 to 90, longitude from -180 to 180, and tilt from 0 to 90."
        )
    if diffuse is not None and not index.equals(getattr(diffuse, "index", None)):
        raise InputError("diffuse has other timestamps than irradiance. Give it the same.")
    middle, level = (index + step / 2).tz_convert("UTC"), irradiance.to_numpy(float).clip(min=0)
    east, north, up = _towards_sun(middle, latitude, longitude)
    if np.nansum(level[up < -0.1]) > _MOST_AT_NIGHT * np.nansum(level):
        raise InputError(
            f"irradiance has light at hours when the sun is down at latitude {latitude:g} and "
            f"longitude {longitude:g}. Check its time zone, and that west and south are negative."
        )
    space = _SOLAR_CONSTANT_W_PER_M2 * (
        1 + 0.033 * np.cos(2 * np.pi * middle.day_of_year.to_numpy() / 365)
    )
    height = np.maximum(up, _LOWEST_SUN)
    sky = (
        level * _diffuse_share(level / (space * height))
        if diffuse is None
        else diffuse.to_numpy(float)
    )
    sky = np.where(up > _LOWEST_SUN, sky.clip(0, level), level)
    beam = np.minimum((level - sky) / height, space)
    slope, facing = np.radians(tilt), np.radians(azimuth)
    incidence = up * np.cos(slope) + np.sin(slope) * (
        east * np.sin(facing) + north * np.cos(facing)
    )
    incidence, seen = incidence.clip(min=0), (1 + np.cos(slope)) / 2
    around_sun, horizon = _sky_shares(sky, beam, space, height)
    scattered = (1 - around_sun) * seen + around_sun * incidence / height + horizon * np.sin(slope)
    direct = beam * (incidence - _GLASS * (1 - incidence)).clip(min=0)
    return pd.Series(direct + sky * scattered.clip(min=0) + level * albedo * (1 - seen), index)


def sun_height(times: pd.DatetimeIndex, latitude: float, longitude: float) -> np.ndarray:
    """The sine of the sun's height above the horizon."""
    return _towards_sun(times.tz_convert("UTC"), latitude, longitude)[2]


def _sky_shares(
    sky: np.ndarray, beam: np.ndarray, space: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """The shares of the diffuse light that come from around the sun and from the horizon."""
    zenith = np.arccos(height)
    clearness = 1 + beam / np.maximum(sky, 1e-9) / (1 + 1.041 * zenith**3)
    fitted = _PEREZ[np.digitize(clearness, _CLEARNESS_CLASSES)].reshape(-1, 2, 3)
    terms = np.c_[np.ones(len(sky)), sky / (height * space), zenith]
    return np.maximum(np.einsum("tpc,tc->pt", fitted, terms), np.array([[0], [-np.inf]]))


def _towards_sun(times: pd.DatetimeIndex, latitude: float, longitude: float) -> list[np.ndarray]:
    """The east, north and up parts of the direction of the sun, from its mean orbit."""
    days = ((times - pd.Timestamp("2000-01-01 12:00", tz="UTC")) / pd.Timedelta(days=1)).to_numpy()
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.44)
    along = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly))
    declination = np.arcsin(np.sin(tilt) * np.sin(along))
    ascension = np.arctan2(np.cos(tilt) * np.sin(along), np.cos(along))
    turn = np.radians(280.46 + 360.9856474 * days + longitude) - ascension
    outward, polar = np.cos(declination) * np.cos(turn), np.sin(declination)
    sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    east = -np.cos(declination) * np.sin(turn)
    return [east, polar * cosine - outward * sine, polar * sine + outward * cosine]


def _diffuse_share(clearness: np.ndarray) -> np.ndarray:
    """Erbs, Klein and Duffie (1982), with the coefficients that pvlib gives for it."""
    middle = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    return np.select([clearness <= 0.22, clearness <= 0.8], [1 - 0.09 * clearness, middle], 0.165)
