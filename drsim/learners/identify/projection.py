"""Take a linear baseline off whitened vectors, a block of days at a time.

A fit does this hundreds of times. Most of the baseline's columns belong to one season, so a block
keeps only those that reach it, and one batched product serves all blocks.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from drsim.learners.identify.features import Design
from drsim.learners.identify.noise import Whitener
from drsim.threads import compiled


@dataclass(frozen=True, eq=False)
class Blocks:
    """Cells in B blocks, each padded to the length R. `labels` (cells,) count up from 0."""

    labels: np.ndarray

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @cached_property
    def cells(self) -> np.ndarray:
        """(B, R): the cells of each block, and its last one again to fill it."""
        steps = np.minimum(np.arange(self._sizes.max()), self._sizes[:, None] - 1)
        return (self._sizes.cumsum() - self._sizes)[:, None] + steps

    @cached_property
    def live(self) -> np.ndarray:
        return np.arange(self._sizes.max()) < self._sizes[:, None]

    def by_cell(self, table: np.ndarray) -> np.ndarray:
        """(B, N, R) as (cells, N)."""
        rows = table.transpose(1, 0, 2).reshape(table.shape[1], -1)
        return (rows if self.live.all() else rows.compress(self.live.ravel(), axis=1)).T


class Projection:
    """Whitens vectors, and removes the part that a `design` explains by least squares.

    Whitened vectors are tables (B, N, R) of the `blocks`. `gain` (cells,) scales the design.
    """

    def __init__(
        self,
        whitener: Whitener,
        blocks: Blocks,
        design: Design | None,
        gain: np.ndarray | None = None,
    ) -> None:
        self.whitener, self.blocks, self.design, self.gain = whitener, blocks, design, gain
        self._at = whitener.interval[blocks.cells]
        self._weight = whitener.after[blocks.cells] * blocks.live
        rows = np.zeros((1, len(whitener.interval))) if design is None else design.rows
        first, last = np.array([[0], [np.inf]]) if design is None else design.spans
        reach = whitener.lags.max(initial=0)
        active = (first <= self._at[:, -1:]) & (last + reach >= self._at[:, :1])
        slots = np.where(active, active.cumsum(axis=1) - 1, -1)
        interval, before = whitener.interval, whitener.before * (1 if gain is None else gain)
        if design is not None:
            interval = np.arange(rows.shape[1])
            before = np.bincount(whitener.interval, before, len(interval))
        self._columns = whitener.filtered(rows, interval, before, self._at, self._weight, slots)
        self.size = len(rows)
        # The padding is zero, and may stand for any column.
        self._which = np.zeros(self._columns.shape[:2], dtype=int)
        self._which[np.nonzero(active)[0], slots[active]] = np.nonzero(active)[1]
        self._grams = self._columns @ self._columns.transpose(0, 2, 1)
        self._adder = self.adder(np.zeros(len(active), dtype=int), 1)
        gram = self.grams(np.zeros(len(active), dtype=int), 1)[0]
        self._sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
        self._root = root_of(gram / self._sizes / self._sizes.T + 1e-9 * np.eye(len(gram)))

    def adder(self, groups: np.ndarray, count: int) -> sparse.csc_array:
        """The matrix that adds the blocks' `products` up, for each of `count` `groups` (B,)."""
        rows = (groups[:, None] * self.size + self._which).ravel()
        entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
        return sparse.csc_array(entries, shape=(count * self.size, len(rows)))

    def grams(self, groups: np.ndarray, count: int) -> np.ndarray:
        """(count, q, q): the inner products of the design's columns in each group of blocks."""
        rows = (groups[:, None] * self.size + self._which) * self.size
        places = (rows[:, :, None] + self._which[:, None, :]).ravel()
        sums = np.bincount(places, self._grams.ravel(), count * self.size**2)
        return sums.reshape(count, self.size, self.size)

    def whitened(self, vectors: np.ndarray) -> np.ndarray:
        """(cells, N) as a whitened table."""
        own = self.whitener
        return own.filtered(vectors.T, own.interval, own.before, self._at, self._weight)

    def products(self, white: np.ndarray) -> np.ndarray:
        """Each block's inner products of its columns with the vectors, for an `adder`."""
        found = np.empty((*self._columns.shape[:2], white.shape[1]))
        _multiply(self._columns, white, found)
        return found.reshape(-1, white.shape[1])

    def less(self, white: np.ndarray, weights: np.ndarray, groups: np.ndarray | int) -> np.ndarray:
        """(cells, N): `white` less the baselines with the `weights` (count, q, N) of its groups."""
        own = weights[np.reshape(groups, (-1, 1)), self._which]
        return self.blocks.by_cell(white - own.transpose(0, 2, 1) @ self._columns)

    def _explained(self, white: np.ndarray) -> np.ndarray:
        return below(self._root, self._adder @ self.products(white) / self._sizes)

    def _coefficients(self, white: np.ndarray) -> np.ndarray:
        return below(self._root, self._explained(white), transposed=True) / self._sizes

    def coefficients(self, vectors: np.ndarray) -> np.ndarray:
        return self._coefficients(self.whitened(vectors))

    def gram(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inner products of what is left of the `vectors`, without forming it."""
        white = self.whitened(vectors)
        explained = self._explained(white)
        return (white @ white.transpose(0, 2, 1)).sum(axis=0) - explained.T @ explained

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        white = self.whitened(vectors)
        return self.less(white, self._coefficients(white)[None], 0)


@partial(compiled, fastmath={"reassoc", "contract"})
def _multiply(columns: np.ndarray, white: np.ndarray, found: np.ndarray) -> None:
    """For the few vectors of a fit this is three times as fast as BLAS, which repacks `columns`."""
    last = columns.shape[1] - 1
    for b in range(len(columns)):
        for i in range(0, last + 1, 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            one, two, three, four = columns[b, i], columns[b, j], columns[b, k], columns[b, m]
            for n in range(white.shape[1]):
                vector, first, second, third, fourth = white[b, n], 0.0, 0.0, 0.0, 0.0
                for t in range(len(vector)):
                    first += one[t] * vector[t]
                    second += two[t] * vector[t]
                    third += three[t] * vector[t]
                    fourth += four[t] * vector[t]
                found[b, i, n], found[b, j, n] = first, second
                found[b, k, n], found[b, m, n] = third, fourth


def root_of(gram: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor."""
    return linalg.cholesky(gram, lower=True)


def below(root: np.ndarray, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Solve with a lower triangular `root`. SciPy's checks would take longer than that does."""
    return linalg.blas.dtrsm(1.0, root, values, lower=1, trans_a=int(transposed))
