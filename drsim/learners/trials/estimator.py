"""The effect of a treatment that was given to meters, with the meter as the unit of chance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

# Each group needs so many meters for each earlier figure that it is regressed on.
_METERS_A_COVARIATE = 8
# A meter is wild if it alone makes this share of all meters' squared departures. Among few meters
# the largest share is high by chance, about 2 ln(n) / n, and must be exceeded several times over.
_WILD_SHARE, _BEYOND_CHANCE, _MOST_WILD = 0.25, 4.0, 0.02


@dataclass(frozen=True)
class Effect:
    """What a treated meter used beyond `reference_kw`, which it would have used untreated."""

    change_kw: float
    sd_kw: float
    reference_kw: float
    change_percent: float
    sd_percent: float
    degrees: float

    def reach(self, level: float) -> float:
        """How many standard deviations an interval extends to either side."""
        return float(stdtrit(self.degrees, (1 + level) / 2))

    def row(self, level: float) -> dict[str, float]:
        reach = self.reach(level)
        return {
            "change_percent": self.change_percent,
            "low_percent": self.change_percent - reach * self.sd_percent,
            "high_percent": self.change_percent + reach * self.sd_percent,
            "change_kw": self.change_kw,
            "low_kw": self.change_kw - reach * self.sd_kw,
            "high_kw": self.change_kw + reach * self.sd_kw,
            "sd_percent": self.sd_percent,
            "reference_kw": self.reference_kw,
        }


def adjusted(outcome: np.ndarray, earlier: np.ndarray, treated: np.ndarray) -> Effect | None:
    """The difference of the groups' means, each regressed on `earlier` loads (meters, figures).

    This is Lin's (2013) estimator: a regression with the treatment, the centred covariates and
    their products, with HC3 errors. None if a group has under two meters with an outcome.
    """
    known = np.isfinite(outcome)
    outcome, earlier, treated = outcome[known], earlier[known], treated[known]
    if (fewest := min(treated.sum(), (~treated).sum())) < 2:
        return None
    earlier = earlier[:, : fewest // _METERS_A_COVARIATE or int(fewest >= 5)]
    design = np.c_[np.ones(len(outcome)), earlier - earlier.mean(axis=0)]
    fits = [_mean(outcome[group], design[group]) for group in (treated, ~treated)]
    (mean, variance, degrees), (usual, usual_variance, usual_degrees) = fits
    both = variance + usual_variance
    spread = variance**2 / degrees + usual_variance**2 / usual_degrees
    # A share of a load that is about nothing, as with solar panels, has no meaning.
    scale = 100 / abs(usual) if usual**2 > 9 * usual_variance else np.nan
    sd_percent = scale * np.sqrt(variance + usual_variance * (mean / (usual or 1)) ** 2)
    welch = both**2 / spread if spread else degrees + usual_degrees
    return Effect(mean - usual, both**0.5, usual, scale * (mean - usual), sd_percent, welch)


def _mean(outcome: np.ndarray, design: np.ndarray) -> tuple[float, float, int]:
    """A regression's constant, its HC3 variance, and the degrees of freedom."""
    weights = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True) @ design.T
    leverage = np.einsum("ij,ji->i", design, weights)
    left_out = (outcome - design @ (weights @ outcome)) / np.maximum(1 - leverage, 1e-6)
    degrees = max(len(outcome) - round(leverage.sum()), 1)
    return float(weights[0] @ outcome), float(((weights[0] * left_out) ** 2).sum()), degrees


def wild(outcome: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Which meters would decide the result alone, by a rule that cannot see the groups.

    `outcome` is (meters,), and `earlier` the same load before the pilot, or zeros.
    """
    growth = np.median(outcome) / np.median(earlier) if np.median(earlier) > 0 else 1.0
    departure = outcome - growth * earlier
    squares = (departure - np.median(departure)) ** 2
    order = np.argsort(-squares, kind="stable")[: max(int(_MOST_WILD * len(outcome)), 1)]
    rest = squares.sum() - np.r_[0, squares[order].cumsum()[:-1]]
    limit = max(_WILD_SHARE, min(_BEYOND_CHANCE * 2 * np.log(len(outcome)) / len(outcome), 0.9))
    # Two wild meters hide each other, so all down to the last that stands out are taken.
    standing_out = np.flatnonzero(squares[order] > limit * rest)
    found = np.zeros(len(outcome), bool)
    found[order[: standing_out[-1] + 1] if len(standing_out) else []] = True
    return found
