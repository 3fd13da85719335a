"""One meter's parameters by weighted least squares, with a linear baseline projected out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.stats import qmc

from drsim.learners.identify.days import Days
from drsim.learners.identify.descent import Quadratic, minimise
from drsim.learners.identify.features import Design
from drsim.learners.identify.forms import Form
from drsim.learners.identify.noise import Whitener, fit_whitener, uniform_whitener
from drsim.learners.identify.projection import Blocks, Projection
from drsim.learners.identify.unknowns import Unknown

# Falls in the chi-square at which a descent ends: far inside any interval, and, while starts are
# only being compared, well under the margin that decides between them.
_FINE, _ROUGH = 0.02, 1.0


@dataclass(frozen=True, eq=False)
class Meter:
    """One meter's readings (D, T), the cells to fit, and the parameters to find.

    The spikes of an `erratic` meter, such as a car's charging, are its response and no outliers.
    Robust weights would fit its median load, which hardly moves with the price.
    """

    name: str
    load_kwh: np.ndarray
    usable: np.ndarray
    settings: Mapping[str, float]
    unknowns: Sequence[Unknown]
    erratic: bool = False

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Parameters (N,) by name, for points (N, p)."""
        fixed = {name: np.full(len(points), value) for name, value in self.settings.items()}
        return fixed | {u.name: u.value(points[:, j]) for j, u in enumerate(self.unknowns)}


def make_meter(
    form: Form,
    days: Days,
    name: str,
    load_kwh: np.ndarray,
    usable: np.ndarray,
    baseline_kwh: np.ndarray | None,
) -> Meter:
    """Return a meter with the settings and the unknowns of `form`, scaled to its readings."""
    size = load_kwh if baseline_kwh is None else baseline_kwh
    unknowns = form.unknowns(load_kwh[usable], days.signal[usable], days.clock.step_hours)
    return Meter(name, load_kwh, usable, form.settings(size[usable], days), unknowns)


@cache
def _spread_shares(count: int, starts: int) -> np.ndarray:
    return qmc.Halton(count, scramble=count > 6, seed=0).random(1 + starts)[1:]


class Estimator:
    """Fits net load = demand + change(point, demand) on a meter's usable cells.

    With a `design` the demand is fitted too. With a `baseline_kwh`, which is the consumption at the
    reference price, it is not. `lags` are those of the errors' autoregression; None is plain least
    squares. `free` marks the coordinates of `point` that may move. An estimator that is made `like`
    another one of the same meter and design starts with its weights, so their losses compare.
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
        like: "Estimator | None" = None,
    ) -> None:
        self.form, self.days, self.meter, self.design, self.lags = form, days, meter, design, lags
        self.demand_kwh, self.baseline_kwh = demand_kwh.copy(), baseline_kwh
        self.rows = np.flatnonzero(meter.usable.any(axis=1))
        self.cells = meter.usable[self.rows]
        self.interval = days.interval[meter.usable]
        self.load = meter.load_kwh[meter.usable]
        self.scales, self.starts, self.lows, self.highs, self.widths = np.array(
            [(u.scale, u.start, u.low, u.high, u.width * u.scale) for u in meter.unknowns]
        ).T
        self.point, self.free = self.starts.copy(), np.ones(len(self.starts), dtype=bool)
        self.least = 1e-7 * float(np.abs(self.load).mean())
        self._latest: dict[Days, tuple[object, np.ndarray]] = {}
        if like is not None:
            self.blocks: Blocks = like.blocks
            self.weigh_like(like)
            return
        # There are 30 blocks of days or more, of a week at most.
        self.blocks = Blocks(np.nonzero(self.cells)[0] // int(np.clip(len(self.rows) // 30, 1, 7)))
        even = uniform_whitener(self.load - self.load.mean(), self.interval, self.least)
        self.project: Projection = Projection(even, self.blocks, design)

    @property
    def whitener(self) -> Whitener:
        return self.project.whitener

    def for_form(self, form: Form, days: Days | None = None) -> "Estimator":
        """Return an estimator of another form for the same meter, with these weights."""
        days, own, known = days or self.days, self.meter, self.baseline_kwh
        meter = make_meter(form, days, own.name, own.load_kwh, own.usable, known)
        meter = replace(meter, erratic=own.erratic)
        return Estimator(form, days, meter, self.demand_kwh, self.design, known, self.lags, self)

    def for_cells(self, usable: np.ndarray) -> "Estimator":
        """Return an estimator at this point on other cells (D, T) of the same meter."""
        meter, known = replace(self.meter, usable=usable), self.baseline_kwh
        other = Estimator(
            self.form, self.days, meter, self.demand_kwh, self.design, known, self.lags
        )
        other.point, other.free = self.point, self.free
        return other

    def change(self, points: np.ndarray, days: Days | None = None) -> np.ndarray:
        """(cells, N): what each point adds to the demand."""
        days, demand = days or self.days, self.demand_kwh
        if len(points) > 1:
            return self.form.on_cells(self.meter.values(points), demand, days, self.meter.usable)
        # The same point is asked for again and again, and comparing costs far less than simulating.
        asked = (points.tobytes(), self.meter, self.form.uses_demand and demand.tobytes())
        if self._latest.get(days, (None,))[0] != asked:
            change = self.form.on_cells(self.meter.values(points), demand, days, self.meter.usable)
            self._latest[days] = asked, change
        return self._latest[days][1].copy()

    def predicted(self, points: np.ndarray, days: Days | None = None) -> np.ndarray:
        """(cells, N): the net load."""
        change = self.change(points, days)
        if self.baseline_kwh is None:
            return self.demand_kwh[self.meter.usable][:, None] + change
        if not self.form.is_program:
            change = change - self.change(points, self.days.at_reference)
        return self.baseline_kwh[self.meter.usable][:, None] + change

    def response(self) -> np.ndarray:
        """(cells,): what the prices changed at `point`, against the reference price."""
        point = self.point[None]
        return (self.change(point) - self.change(point, self.days.at_reference))[:, 0]

    def expansion(
        self, point: np.ndarray, free: np.ndarray, days: Days | None = None
    ) -> np.ndarray:
        """(cells, 1 + free): the errors at `point`, and then the Jacobian of the net load.

        It is taken by differences, which is exact for a model that is linear piece by piece.
        """
        step = self.form.difference_step * self.scales[free]
        step = np.where(point[free] + step > self.highs[free], -step, step)
        moved = np.tile(point, (len(step) + 1, 1))
        moved[np.arange(1, len(moved)), np.flatnonzero(free)] += step
        found = self.predicted(moved, days)
        found[:, 1:] -= found[:, :1]
        found[:, 1:] /= step
        found[:, 0] = self.load - found[:, 0]
        return found

    def jacobian(self, point: np.ndarray, free: np.ndarray, days: Days | None = None) -> np.ndarray:
        return self.expansion(point, free, days)[:, 1:]

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        """(cells, N) in the units of the loss, less what the baseline could explain."""
        return self.project(vectors)

    def unexplained(self, values: np.ndarray) -> np.ndarray:
        """(cells,): the `values` less the baseline that fits them best."""
        if self.design is None:
            return values
        weights = self.project.coefficients(values[:, None])[:, 0]
        return values - (weights @ self.design.rows)[self.interval]

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return self.whiten(self.load[:, None] - self.predicted(points))

    def _gram(self, vectors: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the inner products of the whitened `vectors`, with more `weights` by cell."""
        if weights is None:
            return self.project.gram(vectors)
        white = self.whiten(vectors)
        return white.T @ (weights[:, None] * white)

    def losses(self, points: np.ndarray) -> np.ndarray:
        """(N,): the chi-square of each point, or infinity where the model fails."""
        parts = np.array_split(points, 1 + len(points) // 24)
        found = [np.diag(self._gram(self.load[:, None] - self.predicted(part))) for part in parts]
        return np.nan_to_num(np.concatenate(found), nan=np.inf)

    def unmoved_loss(self) -> float:
        """Return the chi-square of the demand alone."""
        errors = self.load - self.demand_kwh[self.meter.usable]
        return float(self.project.gram(errors[:, None])[0, 0])

    def pulled(self, gram: np.ndarray, point: np.ndarray, free: np.ndarray) -> Quadratic:
        """Return the loss in units of the scales, from the `gram` of an `expansion` at `point`."""
        scale, width = self.scales[free], self.widths[free]
        pull = (point - self.starts)[free] / width
        return Quadratic(
            max(gram[0, 0], 0.0) + pull @ pull,
            (pull / width - gram[0, 1:]) * scale,
            (gram[1:, 1:] + np.diag(width**-2.0)) * np.outer(scale, scale),
        )

    def descend(
        self,
        point: np.ndarray,
        free: np.ndarray,
        steps: int = 30,
        weights: np.ndarray | None = None,
        tolerance: float = _FINE,
    ) -> tuple[np.ndarray, float]:
        """Return the nearest minimum over the `free` coordinates, and its chi-square."""
        scale = self.scales[free]

        def at(scaled: np.ndarray) -> np.ndarray:
            moved = point.copy()
            moved[free] = scaled * scale
            return moved

        def expand(scaled: np.ndarray) -> Quadratic:
            moved = at(scaled)
            return self.pulled(self._gram(self.expansion(moved, free), weights), moved, free)

        first, low, high = (values[free] / scale for values in (point, self.lows, self.highs))
        found, loss = minimise(expand, first, low, high, steps, tolerance / len(self.load))
        return at(found), loss

    def promising(self, descents: int) -> np.ndarray:
        """Return the best of many starts: a limit has no gradient where it does not bind."""
        count = len(self.point)
        starts = 6 + min((2 if self.form.is_convex else 5) * count**2 // 2, 10 * descents)
        shares = _spread_shares(count, starts)
        spread = np.transpose([u.spread(shares[:, j]) for j, u in enumerate(self.meter.unknowns)])
        points = np.vstack([self.starts, spread])
        return points[np.argsort(self.losses(points))[: min(count, descents)]]

    def search(self, others: Sequence[np.ndarray] = (), descents: int = 4) -> None:
        """Descend from the `others`, and from so many promising starts."""
        self.descend_from([*others, *self.promising(descents)])

    def descend_from(self, chosen: Sequence[np.ndarray], steps: int = 12) -> None:
        """Go to the lowest of the minima near the `chosen` points."""
        self.free[:] = True
        tried = [self.descend(point, self.free, steps, tolerance=_ROUGH) for point in chosen]
        self.point = min(tried, key=lambda outcome: outcome[1])[0]

    def settle(self, rounds: int) -> None:
        """Improve the baseline, the weights and the point in turn, until the point stays."""
        for _ in range(rounds):
            self.reweigh()
            before = self.losses(self.point[None])[0]
            self.point, _ = self.descend(self.point, self.free)
            if before - self.losses(self.point[None])[0] < _ROUGH:
                break

    def update_demand(self) -> None:
        """Bring the demand up to date with the point."""
        usable, point = self.meter.usable, self.point[None]
        if self.design is not None:
            errors = self.load - self.predicted(point)[:, 0]
            self.demand_kwh[usable] += errors - self.unexplained(errors)
        if self.baseline_kwh is not None and not self.form.is_program:
            for _ in range(4):
                usual = self.change(point, self.days.at_reference)[:, 0]
                self.demand_kwh[usable] = self.baseline_kwh[usable] - usual

    def reweigh(self) -> None:
        """Bring the demand up to date with the point, and the weights with the errors."""
        self.update_demand()
        self.weigh_by(self.load - self.predicted(self.point[None])[:, 0], self._gain())

    def weigh_by(self, residual: np.ndarray, gain: np.ndarray | None = None) -> None:
        """Fit the weights to `residual`. `gain` is the share of more demand that the load shows."""
        usable = self.meter.usable
        if self.lags is None:
            whitener = uniform_whitener(residual, self.interval, self.least)
        else:
            demand = self.demand_kwh[usable]
            whitener = fit_whitener(
                residual,
                demand,
                usable,
                self.days,
                self.lags,
                self.least,
                erratic=self.meter.erratic,
            )
        self.project = Projection(whitener, self.blocks, self.design, gain)

    def weigh_like(self, other: "Estimator") -> None:
        self.project = other.project

    def _gain(self) -> np.ndarray | None:
        """A rise in demand that the customer partly gives up again shows only in part."""
        if self.design is None or not self.form.uses_demand:
            return None
        before, step = self.change(self.point[None]), 1e4 * self.least
        self.demand_kwh += step
        gain = 1 + (self.change(self.point[None]) - before)[:, 0] / step
        self.demand_kwh -= step
        return np.clip(gain, 0.2, 2.0)

    def without(self, position: int, coordinate: float = math.inf) -> tuple[np.ndarray, float]:
        """The best point and its chi-square with one coordinate held, by default at no limit."""
        point, free = self.point.copy(), self.free.copy()
        point[position], free[position] = coordinate, False
        return self.descend(point, free, steps=10, tolerance=0.2)
