"""The mean meter's impact in an event: a Gaussian process over the events that were measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from drsim.learners.baselines.ex_post import seasons_of
from drsim.learners.outlook.reference import SAME_SEASON_DAYS
from drsim.learners.outlook.weather import DAY

LEAST_EVENTS = 3
ASSUMED_SEASON_SPREAD = 0.1
"""How much the response changes from one season to the next, until several seasons show it."""
_NEW_SEASON_DAYS = 150
_PRIORS = {
    "share": 3.0,
    "time of day": 0.3,
    "kind": 0.2,
    "day off": 0.1,
    "load": 0.5,
    "temperature": 0.15,
    "bend": 0.1,
    "length": 0.2,
    "tired": 0.35,
    "weeks": 0.1,
}
"""Standard deviations of each effect, as shares of the usual impact. That starts as a fixed
share of the reference load; "load" lets it be a fixed power instead, or anything between."""
_DEGREES_C, _HOURS_ALIKE, _DAYS_ALIKE = 5.0, 3.0, 30.0
_ASSUMED_FREEDOM = 10
"""Of the parts of the variance that do not come from the events' scatter."""
_NOISES = np.geomspace(0.01, 3, 40)
_SPREADS = np.linspace(-1.5, 2.5, 7)
"""Of the seasons, in standard scores of a log-normal prior."""
_LEAST_OWN_NOISE = 0.25
"""The share of the events' scatter that stays, however much the baseline's error may explain."""


@dataclass(frozen=True, eq=False)
class Impacts:
    """By event, in kW of the mean meter: the `mean`, and variances.

    `unsure` is that of the mean, `scatter` that of one event around it, and `measuring` that which
    a baseline would add to it.
    """

    mean: np.ndarray
    unsure: np.ndarray
    scatter: np.ndarray
    measuring: np.ndarray
    freedom: np.ndarray


class ImpactModel:
    """Fitted to `events` of one direction, with their conditions and their `impact_kw`.

    `drift` is the yearly change of the load's level, and `bias_kw` the error that their baselines
    share. A `season_spread` takes the place of all that is estimated between seasons.
    """

    def __init__(
        self, events: pd.DataFrame, drift: float, bias_kw: float, season_spread: float | None = None
    ) -> None:
        self.events, self.bias_kw = events.reset_index(drop=True), bias_kw
        self.drift = drift if season_spread is None else 0.0
        self._season = pd.factorize(seasons_of(self.events["start"]))[0]
        self.seasons = int(self._season.max()) + 1
        values = (events["impact_kw"] / events["level"]).to_numpy()
        self._scale = float(np.sqrt(np.mean(values**2))) + 1e-12
        self._usual_kw = float(events["shape_kw"].abs().mean()) + 1e-12
        self._usual_c = float(np.nan_to_num(events["temperature_c"].mean()))
        self._usual_tired = float(np.log1p(events["tired"]).mean())
        self._usual_hours = float(np.log(events["hours"]).mean())
        values, own = values / self._scale, self._traits(events)
        self._spread, self._noise = self._hyperparameters(values, own, season_spread)
        shapes = self._noise_shape(own)
        gram = self._kernel(own, own) + self._spread**2 * self._same_season(own)
        self._own, self._inverse = own, np.linalg.inv(gram + np.diag(self._noise * shapes))
        self._weights = self._inverse @ values
        measured = (events["sd_kw"] / events["level"] / self._scale) ** 2 / shapes
        self._measuring = min(float(measured.mean()), (1 - _LEAST_OWN_NOISE) * self._noise)

    @property
    def season_spread(self) -> float:
        """Of the impact from one season to the next, as a share of it."""
        return float(np.sqrt(2 * self._spread**2 + self.drift**2))

    def predict(self, events: pd.DataFrame) -> Impacts:
        new, gaps = self._traits(events), self._days_apart(events)
        nearest = gaps.argmin(axis=1)
        near = np.interp(gaps.min(axis=1), [SAME_SEASON_DAYS, _NEW_SEASON_DAYS], [1, 0])
        same = near[:, None] * (self._season[nearest, None] == self._season)
        cross = self._kernel(new, self._own)
        cross += self._spread**2 * same * np.outer(new["load"], self._own["load"])
        prior = np.diag(self._kernel(new, new)) + (self._spread * new["load"]) ** 2
        unsure = np.maximum(prior - ((cross @ self._inverse) * cross).sum(axis=1), 0)
        scale, shape = self._scale * events["level"].to_numpy(), self._noise_shape(new)
        mean = scale * (cross @ self._weights)
        noise, unsure = scale**2 * shape, scale**2 * unsure
        fitted = noise * self._noise * (1 + 2 / len(self.events))
        unsure += (mean * self.drift) ** 2 * events["years_on"].to_numpy() + self.bias_kw**2
        share = np.minimum(fitted / (unsure + noise * self._noise), 1)
        # Welch and Satterthwaite's degrees of freedom for a sum of variances.
        own = max(len(self.events) - 2, 2)
        freedom = 1 / (share**2 / own + (1 - share) ** 2 / _ASSUMED_FREEDOM)
        measuring = noise * self._measuring
        return Impacts(mean, unsure, noise * self._noise - measuring, measuring, freedom)

    def in_new_season(self, events: pd.DataFrame) -> np.ndarray:
        return np.asarray(self._days_apart(events).min(axis=1) > SAME_SEASON_DAYS)

    def _days_apart(self, events: pd.DataFrame) -> np.ndarray:
        return np.abs(events["when"].to_numpy()[:, None] - self.events["start"].to_numpy()) / DAY

    def _traits(self, events: pd.DataFrame) -> dict[str, np.ndarray]:
        load = np.maximum(events["shape_kw"].to_numpy() / self._usual_kw, 0.2)
        air = np.nan_to_num(events["temperature_c"].to_numpy() - self._usual_c) / _DEGREES_C
        return {
            "load": load,
            "tired": np.log1p(events["tired"].to_numpy()) - self._usual_tired,
            "day": ((events["when"] - self.events["start"][0]) / DAY).to_numpy(),
            "temperature": air,
            "length": np.log(events["hours"].to_numpy()) - self._usual_hours,
            **{key: events[key].to_numpy() for key in ("middle", "kind", "day_off", "share")},
        }

    def _kernel(self, a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> np.ndarray:
        def same(key: str) -> np.ndarray:
            return np.asarray(a[key][:, None] == b[key], dtype=float)

        hours = (a["middle"][:, None] - b["middle"] + 12) % 24 - 12
        shares = {
            "share": 1.0,
            "time of day": np.exp(-0.5 * (hours / _HOURS_ALIKE) ** 2),
            "kind": same("kind"),
            "day off": same("day_off") / 2,
            "tired": np.outer(a["tired"], b["tired"]),
            "weeks": np.exp(-np.abs(a["day"][:, None] - b["day"]) / _DAYS_ALIKE),
            "length": np.outer(a["length"], b["length"]),
            "bend": np.exp(-0.5 * (a["temperature"][:, None] - b["temperature"]) ** 2),
        }
        share = sum(_PRIORS[name] ** 2 * part for name, part in shares.items())
        return np.asarray(
            np.outer(a["load"], b["load"]) * share
            + _PRIORS["load"] ** 2 * np.outer(a["load"] - 1, b["load"] - 1)
            + _PRIORS["temperature"] ** 2 * np.outer(a["temperature"], b["temperature"])
        )

    def _same_season(self, own: dict[str, np.ndarray]) -> np.ndarray:
        return np.asarray(
            (self._season[:, None] == self._season) * np.outer(own["load"], own["load"])
        )

    @staticmethod
    def _noise_shape(traits: dict[str, np.ndarray]) -> np.ndarray:
        """Scatter grows with the load, and half of it is that of single meters."""
        return np.asarray((1 + traits["load"] ** 2) * (1 + 1 / traits["share"]) / 4)

    def _hyperparameters(
        self, values: np.ndarray, own: dict[str, np.ndarray], season_spread: float | None
    ) -> tuple[float, float]:
        """A season's deviation from the mean of all, and the noise's variance: posterior means."""
        scores = _SPREADS if self.seasons > 1 and season_spread is None else np.zeros(1)
        assumed = ASSUMED_SEASON_SPREAD if season_spread is None else season_spread
        spreads, whiten = (
            assumed / np.sqrt(2) * np.exp(0.7 * scores),
            self._noise_shape(own) ** -0.5,
        )
        gram, seasons, fits = self._kernel(own, own), self._same_season(own), []
        for spread in spreads:
            sizes, axes = np.linalg.eigh((gram + spread**2 * seasons) * np.outer(whiten, whiten))
            total = np.maximum(sizes, 0) + _NOISES[:, None] ** 2
            fits.append(-0.5 * ((values * whiten @ axes) ** 2 / total + np.log(total)).sum(axis=1))
        # Events that happen to agree are no proof that the baseline measured them exactly.
        least = np.median(self.events["sd_kw"] / self.events["level"] * whiten) / self._scale / 2
        prior = (
            -0.5 * scores[:, None] ** 2 - np.maximum(np.log((least + 1e-9) / _NOISES), 0) ** 2 * 4
        )
        chances = softmax(np.array(fits) + prior)
        noise = 1 / (chances.sum(axis=0) @ _NOISES**-2)
        return float(np.sqrt(chances.sum(axis=1) @ spreads**2)), float(noise)
