"""One meter's parameters by weighted least squares, with a linear baseline projected out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.stats import qmc

from drsim.learners.identify.days import Days
from drsim.learners.identify.features import Design
from drsim.learners.identify.forms import Form
from drsim.learners.identify.noise import Whitener, fit_whitener, uniform_whitener
from drsim.learners.identify.unknowns import Unknown

# A pull towards the start, this many scales wide, keeps what the data leaves open from drifting.
PRIOR_WIDTH = 10.0


@dataclass(frozen=True, eq=False)
class Meter:
    """One meter's readings (D, T), the cells to fit, and the parameters to find."""

    name: str
    load_kwh: np.ndarray
    usable: np.ndarray
    settings: Mapping[str, float]
    unknowns: Sequence[Unknown]

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Parameters (N,) by name, for points (N, p)."""
        fixed = {name: np.full(len(points), value) for name, value in self.settings.items()}
        return fixed | {u.name: u.value(points[:, j]) for j, u in enumerate(self.unknowns)}


def _times(matrix: np.ndarray | sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
    """`matrix @ vectors`. For a few vectors, one at a time is over twice as fast."""
    if not 1 < vectors.shape[1] <= 5:
        return matrix @ vectors
    return np.array([matrix @ vector for vector in np.ascontiguousarray(vectors.T)]).T


class Projection:
    """Takes off a vector what some columns explain."""

    def __init__(self, columns: np.ndarray) -> None:
        gram = columns.T @ columns
        self.columns = columns
        self._sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
        self._factor = linalg.cho_factor(
            gram / self._sizes / self._sizes.T + 1e-9 * np.eye(len(gram))
        )

    def coefficients(self, vectors: np.ndarray) -> np.ndarray:
        product = _times(self.columns.T, vectors) / self._sizes
        return linalg.cho_solve(self._factor, product, check_finite=False) / self._sizes

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - _times(self.columns, self.coefficients(vectors))


class Estimator:
    """Fits net load = demand + change(point, demand) on a meter's usable cells.

    With a `design` the demand is fitted too. With a `baseline_kwh`, which is the consumption at the
    reference price, it is not. `lags` are those of the errors' autoregression; None is plain least
    squares. `free` marks the coordinates of `point` that may move.
    """

    def __init__(
        self,
        form: Form,
        days: Days,
        meter: Meter,
        demand_kwh: np.ndarray,
        design: Design | None = None,
        baseline_kwh: np.ndarray | None = None,
        lags: tuple[int, ...] | None = None,
    ) -> None:
        self.form, self.days, self.meter, self.design, self.lags = form, days, meter, design, lags
        self.demand_kwh, self.baseline_kwh = demand_kwh.copy(), baseline_kwh
        self.rows = np.flatnonzero(meter.usable.any(axis=1))
        self.cells = meter.usable[self.rows]
        self._positions = np.flatnonzero(self.cells)
        self.load = meter.load_kwh[meter.usable]
        self.scales, self.starts, self.lows, self.highs = np.array(
            [(u.scale, u.start, u.low, u.high) for u in meter.unknowns]
        ).T
        self.point, self.free = self.starts.copy(), np.ones(len(self.starts), dtype=bool)
        self.columns = None if design is None else design.columns[meter.usable]
        self.least = 1e-7 * float(np.abs(self.load).mean())
        self.project: Projection | None = None
        self._weigh(uniform_whitener(self.load - self.load.mean(), self.least))

    def change(self, points: np.ndarray, days: Days | None = None) -> np.ndarray:
        """(cells, N): what each point adds to the demand."""
        values, demand = self.meter.values(points), self.demand_kwh[None]
        change = self.form.change(values, demand, days or self.days, self.rows)
        return change.reshape(len(points), -1).take(self._positions, axis=1).T

    def predicted(self, points: np.ndarray, days: Days | None = None) -> np.ndarray:
        """(cells, N): the net load."""
        change = self.change(points, days)
        if self.baseline_kwh is None:
            return self.demand_kwh[self.meter.usable][:, None] + change
        if not self.form.is_program:
            change = change - self.change(points, self.days.at_reference)
        return self.baseline_kwh[self.meter.usable][:, None] + change

    def jacobian(self, point: np.ndarray, free: np.ndarray, days: Days | None = None) -> np.ndarray:
        """(cells, free), by differences: exact for a program, which is linear piece by piece."""
        step = (1e-3 if self.form.is_convex else 1e-7) * self.scales[free]
        step = np.where(point[free] + step > self.highs[free], -step, step)
        moved = np.tile(point, (len(step) + 1, 1))
        moved[np.arange(1, len(moved)), np.flatnonzero(free)] += step
        predicted = self.predicted(moved, days)
        return (predicted[:, 1:] - predicted[:, :1]) / step

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        """(cells, N) in the units of the loss, less what the baseline could explain."""
        white = _times(self.whitener.matrix, vectors)
        return white if self.project is None else self.project(white)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self.whiten(self.load[:, None] - self.predicted(points))

    def descend(
        self,
        point: np.ndarray,
        free: np.ndarray,
        steps: int = 30,
        weights: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """The nearest minimum over the `free` coordinates, and its chi-square."""
        root = np.ones((1, 1)) if weights is None else np.sqrt(weights)[:, None]
        scale, start = self.scales[free], self.starts[free]

        def at(scaled: np.ndarray) -> np.ndarray:
            moved = point.copy()
            moved[free] = scaled * scale
            return moved

        def residuals(scaled: np.ndarray) -> np.ndarray:
            pull = (scaled - start / scale) / PRIOR_WIDTH
            return np.r_[(root * self.residuals(at(scaled)[None]))[:, 0], pull]

        def jacobian(scaled: np.ndarray) -> np.ndarray:
            fit = -root * self.whiten(self.jacobian(at(scaled), free)) * scale
            return np.vstack([fit, np.eye(len(scale)) / PRIOR_WIDTH])

        if not free.any():
            return point, float(np.sum(residuals(np.zeros(0)) ** 2))
        bounds = self.lows[free] / scale, self.highs[free] / scale
        first = np.clip(point[free] / scale, *bounds)
        # A fall of 0.005 in the chi-square is far inside any interval.
        found = optimize.least_squares(
            residuals,
            first,
            jacobian,
            bounds,
            ftol=0.005 / len(self.load),
            xtol=1e-10,
            gtol=None,
            max_nfev=steps,
        )
        return at(found.x), 2 * float(found.cost)

    def search(self, others: Sequence[np.ndarray] = ()) -> None:
        """Descend from the best of many starts: a limit has no gradient where it does not bind."""
        count = len(self.point)
        shares = qmc.Halton(count, scramble=False).random(
            1 + (2 if self.form.is_convex else 5) * count**2 // 2 + 6
        )[1:]
        spread = np.transpose([u.spread(shares[:, j]) for j, u in enumerate(self.meter.unknowns)])
        points = np.vstack([self.starts, spread])
        losses = np.concatenate(
            [
                (self.residuals(part) ** 2).sum(axis=0)
                for part in np.array_split(points, 1 + len(points) // 16)
            ]
        )
        chosen = [*others, *points[np.argsort(losses)[: min(count, 4)]]]
        self.free[:] = True
        tried = [self.descend(point, self.free, steps=12) for point in chosen]
        self.point = min(tried, key=lambda outcome: outcome[1])[0]

    def settle(self, rounds: int) -> None:
        """Improve the baseline, the weights and the point in turn."""
        for _ in range(rounds):
            self.reweigh()
            self.point, _ = self.descend(self.point, self.free)

    def reweigh(self) -> None:
        """Bring the demand up to date with the point, and the weights with the errors."""
        usable, point = self.meter.usable, self.point[None]
        if self.project is not None and self.columns is not None:
            white = self.whitener.matrix @ (self.load[:, None] - self.predicted(point))
            self.demand_kwh[usable] += (self.columns @ self.project.coefficients(white))[:, 0]
        if self.baseline_kwh is not None and not self.form.is_program:
            for _ in range(4):
                usual = self.change(point, self.days.at_reference)[:, 0]
                self.demand_kwh[usable] = self.baseline_kwh[usable] - usual
        residual = self.load - self.predicted(point)[:, 0]
        if self.lags is None:
            self._weigh(uniform_whitener(residual, self.least))
        else:
            demand = self.demand_kwh[usable]
            self._weigh(fit_whitener(residual, demand, usable, self.days, self.lags, self.least))

    def _weigh(self, whitener: Whitener) -> None:
        self.whitener = whitener
        if self.columns is None:
            return
        columns = self.columns
        if self.form.uses_demand:
            # A rise in demand that the customer partly gives up again shows only in part.
            before, step = self.change(self.point[None]), 1e4 * self.least
            self.demand_kwh += step
            gain = 1 + (self.change(self.point[None]) - before) / step
            self.demand_kwh -= step
            columns = columns * np.clip(gain, 0.2, 2.0)
        self.project = Projection(whitener.matrix @ columns)

    def without(self, position: int, coordinate: float = math.inf) -> tuple[np.ndarray, float]:
        """The best point and its chi-square with one coordinate held, by default at no limit."""
        point, free = self.point.copy(), self.free.copy()
        point[position], free[position] = coordinate, False
        return self.descend(point, free, steps=10)
