"""The one breakpoint that a meter's hours share.

Two slopes alone put it too low where a home heats on summer nights, and too high where its mass
holds the cooling back in the morning. So this search has terms for both. Temperatures are signed,
so that the season's load rises with them.
"""

from dataclasses import dataclass

import numpy as np

MASS_HOURS = 3
_LEAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Search:
    """Terms by hour and day: `slopes` (H, S, D), and two bends (H, B, D) for each breakpoint."""

    slopes: np.ndarray
    at_once: np.ndarray
    delayed: np.ndarray

    @classmethod
    def over(
        cls, air: np.ndarray, smoothed: np.ndarray, breaks: np.ndarray, opposite: np.ndarray
    ) -> "Search":
        """`air` (H, D) is `smoothed` over `MASS_HOURS`. The other season begins at `opposite`."""
        now, held = (np.nan_to_num(one)[:, None] for one in (air, np.minimum(air, smoothed)))
        slopes = np.concatenate([now - breaks[0], np.maximum(opposite[:, None] - now, 0)], axis=1)
        return cls(slopes, *(np.maximum(one - breaks[:, None], 0) for one in (now, held)))

    @np.errstate(divide="ignore", invalid="ignore")
    def best(self, load: np.ndarray, weight: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """By meter, the position of the breakpoint that explains most of `load` (H, D, M).

        The load is 0 where its `weight` is. The hours have their own means and the same slopes, so
        warm nights and cool afternoons count as well, each hour by its `trust` (H, 1, M).
        """
        days, totals = weight.sum(axis=1, keepdims=True), load.sum(axis=1, keepdims=True)

        def pooled(values: np.ndarray) -> np.ndarray:
            return np.einsum("hkm,hkm->mk", np.nan_to_num(values), trust)

        def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return pooled((first * second) @ weight - (first @ weight) * (second @ weight) / days)

        def with_slopes(terms: np.ndarray) -> np.ndarray:
            return np.stack([product(one[:, None], terms) for one in self.slopes.swapaxes(0, 1)], 1)

        def with_load(terms: np.ndarray) -> np.ndarray:
            return pooled(terms @ load - (terms @ weight / days) * totals)

        inverse = np.linalg.pinv(with_slopes(self.slopes), 1e-10, hermitian=True)
        line = inverse @ with_load(self.slopes)[..., None]
        bends = self.at_once, self.delayed
        overlaps = [with_slopes(bend) for bend in bends]
        # From here on, the products are of what the slopes leave unexplained.
        ay, by = (with_load(bends[i]) - (line * overlaps[i]).sum(axis=1) for i in (0, 1))
        aa, ab, bb = (
            product(bends[i], bends[j]) - (inverse @ overlaps[i] * overlaps[j]).sum(axis=1)
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        apart = bb - ab**2 / aa
        gain = ay**2 / aa + np.where(apart > 1e-9 * aa, (by - ay * ab / aa) ** 2 / apart, 0)
        share = pooled((self.at_once > 0).astype(float) @ weight) / pooled(days)
        inside = (share > _LEAST_SHARE) & (share < 1 - _LEAST_SHARE)
        return np.asarray(np.where(inside & np.isfinite(gain), gain, -1).argmax(axis=1))
