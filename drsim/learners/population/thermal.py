"""Find electric heating and cooling: a day's energy against its temperature."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from drsim.learners.population.hours import mean, quantile

# The balance points that are tried, and the normal priors that decide where the days cannot.
# Heating's lies above a thermostat's usual 15 °C, since a heat pump also heats water.
_HEATING_C, _HEATING_PRIOR = np.arange(8.0, 24.0), (19.0, 2.5)
_COOLING_C, _COOLING_PRIOR = np.arange(14.0, 29.0, 2), (19.0, 3.0)
# Lights and time spent indoors also follow the season. A device adds more than so many kW for
# each degree, and more than this share of the rest of the load.
_LEAST_KW_PER_C, _LEAST_SHARE_PER_C = 0.015, 0.012
# Neighbouring days err alike, so about so many count as one.
_DAYS_PER_DRAW = 4.0
# At least this share of a home's energy is neither heating nor cooling.
_LEAST_OTHER_SHARE = 0.15
# A slope needs so many days beyond the usual balance point, and this spread among them in °C.
LEAST_DAYS, _LEAST_SPREAD_C = 10, 1.5
# Days this close to the balance point show what the home uses without the device.
_MILD_WITHIN_C = 3.0


@dataclass(frozen=True)
class Thermal:
    """Heating, or cooling, of N meters. Each array is (N,).

    Attributes:
        kw_per_c, balance_c: the mean power is the first times the degrees beyond the second.
        seen: whether the readings have the days that would show the device.
        anchored: whether they also have mild days. If not, the balance point is the prior's.
    """

    probability: np.ndarray
    kw_per_c: np.ndarray
    balance_c: np.ndarray
    seen: np.ndarray
    anchored: np.ndarray


def felt_temperature(daily_c: np.ndarray) -> np.ndarray:
    """Return each day's mean temperature as a building feels it, with some of the day before."""
    before = np.r_[daily_c[:1], daily_c[:-1]]
    return 0.7 * daily_c + 0.3 * np.where(np.isnan(before), daily_c, before)


def find_thermal(daily_kw: np.ndarray, air_c: np.ndarray) -> tuple[Thermal, Thermal]:
    """Return heating and cooling, from mean power (N, days) and `felt_temperature` (days,).

    Each pair of balance points gives a least-squares fit, and the fits are averaged by their
    posterior weight. Days far off the first such average, as on a holiday, are left out.
    """
    known = np.isfinite(daily_kw) & np.isfinite(air_c)
    air, load = np.nan_to_num(air_c), np.where(known, daily_kw, 0.0)
    pairs = np.array(list(product([-np.inf, *_HEATING_C], [np.inf, *_COOLING_C])))
    pairs = pairs[pairs[:, 0] <= pairs[:, 1] + 2]
    heat, cool = (pairs[:, :1] - air).clip(0), (air - pairs[:, 1:]).clip(0)
    terms = np.stack([np.ones_like(heat), heat, cool], axis=-1)
    prior = _log_prior(pairs[:, 0], *_HEATING_PRIOR) + _log_prior(pairs[:, 1], *_COOLING_PRIOR)

    weight, slopes, _ = _fits(load, known, terms, prior)
    fitted = (weight[..., None] * slopes).reshape(len(load), -1) @ np.hstack(list(terms)).T
    miss = np.where(known, np.abs(load - fitted), np.nan)
    kept = known & (miss <= 4.5 * quantile(miss, 0.5)[:, None] + 1e-9)
    weight, slopes, errors = _fits(load, kept, terms, prior)
    other = (weight * slopes[..., 0]).sum(axis=1)

    found = []
    for place, sign, (usual, _) in ((1, 1, _HEATING_PRIOR), (2, -1, _COOLING_PRIOR)):
        has = np.isfinite(pairs[:, place - 1])
        own = weight[:, has] + 1e-300
        own /= own.sum(axis=1, keepdims=True)
        slope, error = ((own * one[:, has, place]).sum(axis=1) for one in (slopes, errors))
        least = np.maximum(_LEAST_KW_PER_C, _LEAST_SHARE_PER_C * other)
        chance = weight[:, has].sum(axis=1) * ndtr((slope - least) / np.hypot(error, least / 3))
        beyond = np.where(known, sign * (usual - air), np.nan)
        days = np.where(beyond > 0, beyond, np.nan)
        spread = np.sqrt(np.abs(mean(days**2, least=LEAST_DAYS) - mean(days) ** 2))
        anchored = (beyond < _MILD_WITHIN_C).sum(axis=1) >= LEAST_DAYS
        seen = (spread >= _LEAST_SPREAD_C) | (anchored & np.isfinite(spread))
        balance = own @ pairs[has, place - 1]
        found.append(Thermal(chance.clip(0.01, 0.99), slope.clip(0), balance, seen, anchored))
    return found[0], found[1]


def _log_prior(balance: np.ndarray, centre: float, spread: float) -> np.ndarray:
    """Half of the weight is on having no device, which an infinite balance point stands for."""
    density = np.exp(-0.5 * ((balance - centre) / spread) ** 2)
    total = np.exp(-0.5 * ((np.unique(balance) - centre) / spread) ** 2).sum()
    return np.log(np.where(np.isfinite(balance), density / total, 1.0))


def _fits(
    load: np.ndarray, kept: np.ndarray, terms: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For N meters and G models: the weights (N, G), and coefficients and errors (N, G, 3)."""
    count, days = len(load), kept.sum(axis=1, keepdims=True).clip(1)
    products = (terms[..., :, None] * terms[..., None, :]).transpose(1, 0, 2, 3)
    gram = (1.0 * kept @ products.reshape(load.shape[1], -1)).reshape(count, -1, 3, 3)
    inverse = np.linalg.inv(gram + 1e-6 * np.eye(3))
    moments = (kept * load @ np.hstack(list(terms))).reshape(count, -1, 3)
    slopes = np.einsum("ngij,ngj->ngi", inverse, moments)
    squares = (kept * load**2).sum(axis=1, keepdims=True)
    variance = np.maximum(squares - (slopes * moments).sum(axis=2), 1e-6 * squares + 1e-12) / days
    present = gram[..., 0, 1:] > 0
    score = prior - 0.5 * days / _DAYS_PER_DRAW * np.log(variance) - present.sum(axis=2)
    level = moments[..., 0] / days
    possible = (slopes[..., 1:] >= 0).all(axis=2) & (slopes[..., 0] >= _LEAST_OTHER_SHARE * level)
    score = np.where(possible | ~present.any(axis=2), score, -np.inf)
    weight = np.exp(score - score.max(axis=1, keepdims=True))
    errors = np.sqrt(_DAYS_PER_DRAW * variance[..., None] * np.einsum("ngii->ngi", inverse).clip(0))
    errors[..., 1:] *= present
    return weight / weight.sum(axis=1, keepdims=True), slopes, errors
