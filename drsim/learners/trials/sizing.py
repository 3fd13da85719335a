"""How many meters a pilot needs, found by rehearsing it on the user's own history."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from drsim.learners.trials.by_meter import Comparison
from drsim.learners.trials.estimator import adjusted

FEWEST_METERS = 12
# Beyond this size the estimate is as good as normal, and its spread falls with the square root.
_LARGEST_REHEARSED = 1500
# The sizes that are rehearsed, as multiples of a first guess.
_AROUND = (0.6, 1.0, 1.6)


@dataclass(frozen=True)
class PowerCurve:
    """The chance to find the effect with n meters in all is Φ(`offset` + `slope` √n)."""

    offset: float
    slope: float

    def power(self, meters: np.ndarray | int) -> np.ndarray:
        return np.asarray(ndtr(self.offset + self.slope * np.sqrt(meters)))

    def meters_for(self, power: float) -> int:
        root = max(ndtri(power) - self.offset, 0) / self.slope
        return max(2 * math.ceil(root**2 / 2), FEWEST_METERS)


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Random pilots in a history, each with a `cut` planted and analysed as a real one would be."""

    history: Comparison
    cut: float
    level: float
    treated_share: float
    rng: np.random.Generator

    def pilots(self, meters: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates in percent, and whether each interval showed a cut.

        Meters that drop out are drawn too, since they would be in a real pilot.
        """
        history = self.history
        outcome, earlier = history.column("during", history.lead), history.earlier(history.lead)
        estimates, shown = np.full(count, np.nan), np.zeros(count, bool)
        treated = np.arange(meters) < round(self.treated_share * meters)
        for number in range(count):
            drawn = self.rng.choice(len(outcome), meters, replace=meters > len(outcome))
            kept = np.flatnonzero(history.read[drawn] == "")
            kept = kept[~history.wild_among(drawn[kept])]
            rows, groups = drawn[kept], treated[kept]
            planted = outcome[rows] - self.cut * np.abs(outcome[rows]) * groups
            if effect := adjusted(planted, earlier[rows], groups):
                estimates[number] = effect.change_percent
                shown[number] = effect.change_kw + effect.reach(self.level) * effect.sd_kw < 0
        return estimates, shown

    def curve(self, power: float, count: int) -> PowerCurve | None:
        """It is truest near `power`. None if the effect cannot be told as a share of the load."""
        size = int(np.clip(len(self.history.means), 100, _LARGEST_REHEARSED))
        curve = self._normal(size, count // 4)
        if curve is None or (guess := curve.meters_for(power)) > _LARGEST_REHEARSED:
            return curve and self._normal(_LARGEST_REHEARSED, count)
        for each in (count // 4, count):  # with few meters the first guess can be far out
            sizes = np.unique([max(2 * round(guess * k / 2), FEWEST_METERS) for k in _AROUND])
            found = [(self.pilots(one, each)[1].sum() + 0.5) / (each + 1) for one in sizes]
            if len(sizes) < 2:
                return PowerCurve(ndtri(found[0]) - curve.slope * sizes[0] ** 0.5, curve.slope)
            slope, offset = np.polyfit(np.sqrt(sizes), ndtri(found), 1)
            curve = PowerCurve(offset, slope) if slope > 0 else curve
            guess = min(curve.meters_for(power), 2 * guess)
        return curve

    def _normal(self, meters: int, count: int) -> PowerCurve | None:
        estimates = self.pilots(meters, count)[0]
        if np.isnan(estimates).mean() > 0.1:
            return None
        spread = max(np.nanstd(estimates, ddof=1), 1e-6) * meters**0.5
        return PowerCurve(-ndtri((1 + self.level) / 2), 100 * self.cut / spread)
