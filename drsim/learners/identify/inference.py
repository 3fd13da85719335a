"""Intervals that allow for correlated errors, and for prices that move with the baseline."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from drsim.learners.identify.days import Days
from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.features import Design
from drsim.learners.identify.projection import Projection

LEVEL = 0.95
CONFOUNDED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Linearised:
    """A regression of the residual on some columns, with errors clustered by blocks of days.

    Attributes:
        step: the coefficients. For a Jacobian, the last move of the point, heedless of its bounds.
        influence: (cells, columns), how each cell's error moves them.
        bias: rows of possible shifts of the coefficients, which widen every interval.
    """

    step: np.ndarray
    covariance: np.ndarray
    influence: np.ndarray
    blocks: np.ndarray
    bias: np.ndarray

    def margin(self, gradient: np.ndarray) -> float:
        """Half the interval of `gradient @ step`."""
        # A few price spikes may hold most of the information, and count as a few observations.
        shares = np.bincount(self.blocks, (self.influence @ gradient) ** 2)
        freedom = shares.sum() ** 2 / np.sum(shares**2) if shares.any() else len(shares)
        error = np.sqrt(
            max(gradient @ self.covariance @ gradient, 0) * freedom / max(freedom - 1, 1)
        )
        chance = special.stdtrit(max(freedom - 1, 1), (1 + LEVEL) / 2) * error
        return float(np.hypot(chance, np.linalg.norm(self.bias @ gradient)))


def regress(
    estimator: Estimator, columns: np.ndarray, residual: np.ndarray, widths: np.ndarray
) -> Linearised:
    """Regress a whitened `residual` on whitened `columns`.

    A coefficient that the data does not determine keeps its prior width, from `widths`.
    """
    curvature = estimator.whitener.curvature
    prior = np.eye(len(widths))
    scaled = columns * widths
    inverse = np.linalg.pinv(curvature * scaled.T @ scaled + prior, hermitian=True, rtol=1e-15)
    influence = scaled @ inverse * widths
    blocks = estimator.blocks.labels
    step = influence.T @ residual
    left = residual - curvature * columns @ step
    scores = np.add.reduceat(influence * left[:, None], np.flatnonzero(np.diff(blocks, prepend=-1)))
    used = 0 if estimator.design is None else len(estimator.design.rows)
    covariance = scores.T @ scores * len(blocks) / max(len(blocks) - used, 1)
    covariance += (inverse @ inverse) * np.outer(widths, widths)
    return Linearised(step, covariance, influence, blocks, np.zeros((0, len(widths))))


def linearise(estimator: Estimator, confounded: bool) -> Linearised:
    """The uncertainty of the free coordinates of the estimator's point."""
    expansion = estimator.expansion(estimator.point, estimator.free)
    white = estimator.whiten(expansion)
    errors, raw, residual, columns = expansion[:, :1], expansion[:, 1:], white[:, 0], white[:, 1:]
    widths = estimator.widths[estimator.free]
    fit = regress(estimator, columns, residual, widths)
    if not confounded or estimator.design is None:
        return fit

    # Drivers that nobody recorded may bias the estimate as much as the recorded ones did.
    design, usable = estimator.design, estimator.meter.usable
    by_time = Design(design.rows[: design.basic], design.basic)
    basic = Projection(estimator.whitener, estimator.blocks, by_time, estimator.project.gain)
    demand = basic(errors + estimator.demand_kwh[usable][:, None])[:, 0]
    naive = regress(estimator, basic(raw), demand, widths).step
    return replace(fit, bias=(naive - fit.step)[None] * estimator.whitener.curvature)


def explained_share(days: Days, design: Design, fitted: np.ndarray) -> float:
    """How much of the prices' variance the baseline's drivers predict, on weeks left out."""
    cells = days.live & fitted[:, None]
    columns, day = design.rows.T[days.interval[cells]], np.nonzero(cells)[0]
    # Ranks, so that a few spikes do not hide how the other prices move.
    price = stats.rankdata(days.signal[cells])
    price, columns = price - price.mean(), columns - columns.mean(axis=0)
    columns /= np.maximum(columns.std(axis=0), 1e-12)
    folds = [day // (7 if fitted.sum() >= 42 else 1) % 3 == fold for fold in range(3)]
    parts = [(columns[out], price[out]) for out in folds]
    grams = np.array([own.T @ own for own, _ in parts])
    products = np.array([own.T @ prices for own, prices in parts])
    best = 0.0
    for used in (design.basic, len(design.rows)):
        left = 0.0
        for (own, prices), gram, product in zip(parts, grams, products, strict=True):
            ridge = 0.05 * (len(price) - len(prices)) * np.eye(used)
            gram, product = grams.sum(axis=0) - gram, products.sum(axis=0) - product
            weights = np.linalg.solve(gram[:used, :used] + ridge, product[:used])
            left += float(np.sum((prices - own[:, :used] @ weights) ** 2))
        best = max(best, 1 - left / float(price @ price))
    return best


def z_scores(estimator: Estimator, raw: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """How clearly each of the columns `raw` shows in a whitened residual, beside the others."""
    columns = estimator.whiten(raw)
    sizes = np.linalg.norm(estimator.whitener(raw), axis=0)
    fit = regress(
        estimator,
        columns,
        residual,
        1e3 * (1 + np.linalg.norm(residual)) / np.maximum(sizes, 1e-12),
    )
    margins = [fit.margin(unit) for unit in np.eye(raw.shape[1])]
    return fit.step / np.maximum(margins, 1e-300) * stats.norm.ppf((1 + LEVEL) / 2)
