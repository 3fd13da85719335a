"""Cross-validation by blocks of days: each is predicted by a fit to the other blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drsim.learners.identify.descent import bounded_step
from drsim.learners.identify.estimator import Estimator
from drsim.learners.identify.projection import Blocks, Projection, below, root_of

FOLDS = 5
# Shares of a column's own size that are added to it. They keep a term that the training days
# hardly show from being extrapolated.
_BASELINE_RIDGE, _TERM_RIDGE = 1e-6, 1e-4

# A refit that raises the chi-square of its own days by this much has hit a limit, and is undone.
_ASTRAY = 100.0


@dataclass(frozen=True, eq=False)
class Split:
    """Some vectors in one fold, less a baseline that was fitted to each on the training days.

    Attributes:
        cells: the positions of the held-out cells.
        held: the vectors on those cells, as rows.
        gram: their inner products on the training cells.
        sizes: their squared lengths before the baseline was taken off.
    """

    cells: np.ndarray
    held: np.ndarray
    gram: np.ndarray
    sizes: np.ndarray

    def coefficients(self, target: int, terms: Sequence[int]) -> np.ndarray:
        """Regress the vector `target` on the vectors `terms`, on the training cells."""
        chosen = np.array(terms, dtype=int)
        sizes, rows = np.sqrt(self.sizes[chosen]), self.gram[chosen]
        sizes[sizes == 0] = 1.0
        gram = rows[:, chosen] / (sizes * sizes[:, None])
        gram.flat[:: len(gram) + 1] += _TERM_RIDGE
        return np.linalg.solve(gram, rows[:, target] / sizes) / sizes

    def errors(self, target: int, terms: Sequence[int]) -> np.ndarray:
        """Return what that regression leaves of `target` on the held-out cells."""
        return self.held[target] - self.coefficients(target, terms) @ self.held[terms]


class Folds:
    """The folds of an estimator's cells, under its weights. `held_out` names a single fold."""

    def __init__(self, estimator: Estimator, held_out: np.ndarray | None = None) -> None:
        project, self.blocks = estimator.project, estimator.blocks.labels
        fold = self.blocks % FOLDS if held_out is None else 1 - held_out.astype(int)
        if held_out is not None:  # its edge may run through a block
            edges = np.r_[0, (np.diff(self.blocks) != 0) | (np.diff(fold) != 0)]
            project = Projection(
                project.whitener, Blocks(edges.cumsum()), project.design, project.gain
            )
        self.whitener, self._project = project.whitener, project
        self.count = FOLDS if held_out is None else 1
        self._cells = [np.flatnonzero(fold == k) for k in range(self.count)]
        self._held = np.unique(self.blocks[fold < self.count])
        self._groups, groups = fold[project.blocks.cells[:, 0]], max(self.count, 2)
        self._members = np.eye(groups)[self._groups].T
        self._adder, grams = (
            project.adder(self._groups, groups),
            project.grams(self._groups, groups),
        )
        whole = grams.sum(axis=0)
        ridge = np.diag(_BASELINE_RIDGE * np.where(np.diag(whole) > 0, np.diag(whole), 1.0))
        self._refitted: dict[Estimator, tuple[bytes, np.ndarray]] = {}
        self._roots = [root_of(whole - gram + ridge) for gram in grams[: self.count]]

    def _trained(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By fold, the vectors' `gram` and what the baseline explains. And then their `sizes`."""
        count = white.shape[1]
        products = self._adder @ self._project.products(white)
        products = products.reshape(len(self._members), -1, count)
        seen = products.sum(axis=0) - products
        explained = np.array([below(root, seen[k]) for k, root in enumerate(self._roots)])
        grams = np.tensordot(self._members, white @ white.transpose(0, 2, 1), 1)
        whole = grams.sum(axis=0)
        left = whole - grams[: self.count] - explained.transpose(0, 2, 1) @ explained
        return left, explained, np.diag(whole)

    def _grams(self, vectors: np.ndarray) -> np.ndarray:
        return self._trained(self._project.whitened(vectors))[0]

    def split(self, vectors: np.ndarray) -> list[Split]:
        """Whiten `vectors` (cells, n), and take the baseline off them in each fold."""
        white = self._project.whitened(vectors)
        grams, explained, sizes = self._trained(white)
        weights = [
            below(*pair, transposed=True) for pair in zip(self._roots, explained, strict=True)
        ]
        held = self._project.less(white, np.array(weights), self._groups % self.count).T
        return [
            Split(cells, held.take(cells, axis=1), gram, sizes)
            for cells, gram in zip(self._cells, grams, strict=True)
        ]

    def refitted_errors(self, estimator: Estimator) -> np.ndarray:
        """(cells, folds): the errors of the customer, refitted to the training days of each fold.

        A refit is one Gauss–Newton step from the fit to all days, shortened where it overshoots.
        """
        asked = estimator.point.tobytes() + estimator.free.tobytes()
        if self._refitted.get(estimator, (None,))[0] != asked:
            self._refitted[estimator] = asked, self._refit(estimator)
        return self._refitted[estimator][1]

    def _refit(self, estimator: Estimator) -> np.ndarray:
        point, free = estimator.point, estimator.free
        scale, points = estimator.scales[free], np.tile(point, (2, self.count, 1))
        least, most = (
            (end[free] - point[free]) / scale for end in (estimator.lows, estimator.highs)
        )
        expansion = estimator.expansion(point, free)
        for k, gram in enumerate(before := self._grams(expansion)):
            step = bounded_step(estimator.pulled(gram, point, free), least, most, 1.0)
            points[:, k, free] += np.outer([1.0, 0.3], step * scale)
        errors = estimator.load[:, None] - estimator.predicted(points.reshape(-1, len(point)))
        if not np.isfinite(errors.sum()):
            errors = np.nan_to_num(errors, nan=1e9, posinf=1e9, neginf=1e9)
        trained = [np.diag(gram)[k :: self.count] for k, gram in enumerate(self._grams(errors))]
        errors = errors[:, np.argmin(trained, axis=1) * self.count + np.arange(self.count)]
        errors[:, np.min(trained, axis=1) > before[:, 0, 0] + _ASTRAY] = expansion[:, :1]
        return errors

    def losses(self, splits: Sequence[Split], errors: Sequence[np.ndarray]) -> np.ndarray:
        """Return the loss of each held-out block of days, from the `errors` of each split."""
        whole = np.zeros(len(self.blocks))
        for split, part in zip(splits, errors, strict=True):
            whole[split.cells] = part
        return np.bincount(self.blocks, self.whitener.loss(whole))[self._held]


def clearness(gains: np.ndarray) -> float:
    """Return the sum of the `gains` of some blocks of days, in its own standard errors."""
    spread = float(np.std(gains, ddof=1)) if len(gains) > 1 else 0.0
    return float(gains.sum() / (spread * np.sqrt(len(gains)))) if spread else 0.0
