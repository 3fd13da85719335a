"""Eq. 1 and 2 for many meters from one Cholesky factor, and the likelihood that they share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from scipy import linalg

from drsim.learners.baselines.kernels import Covariance

# Every time that occurs is a multiple of this: the middle of four quarter-hours.
_TICKS_PER_HOUR = 8
_BLOCK_HOURS = 28 * 24


def _ticks(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    a, b = (np.round(x[:, 0] * _TICKS_PER_HOUR).astype(np.int32) for x in (left, right))
    return np.abs(a[:, None] - b)


class Tabulated:
    """A covariance as numbers. A kernel in time is looked up by lag, so it is evaluated once."""

    def __init__(self, covariance: Covariance, longest_hours: float) -> None:
        lags = np.arange((longest_hours + 2) * _TICKS_PER_HOUR) / _TICKS_PER_HOUR
        with torch.no_grad():
            self.in_time = {
                name: values.numpy() for name, values in covariance.by_lag(lags).items()
            }
            self.linear = {
                name: (covariance.columns[name], float(k.variance))
                for name, k in covariance.linear.items()
            }
            self.noise = float(covariance.likelihood.noise)
        self.by_lag = np.sum(list(self.in_time.values()), axis=0)

    def features(self, x: np.ndarray) -> np.ndarray:
        return np.hstack(
            [x[:, :0], *(np.sqrt(size) * x[:, part] for part, size in self.linear.values())]
        )

    def matrix(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        matrix = self.by_lag.take(_ticks(left, right))
        matrix += self.features(left) @ self.features(right).T
        return matrix

    def parts(self, left: np.ndarray, right: np.ndarray) -> dict[str, np.ndarray]:
        ticks = _ticks(left, right)
        linear = {
            name: size * left[:, part] @ right[:, part].T
            for name, (part, size) in self.linear.items()
        }
        return {name: table[ticks] for name, table in self.in_time.items()} | linear

    def factor(self, x: np.ndarray) -> np.ndarray:
        matrix = self.matrix(x, x)
        matrix.flat[:: len(x) + 1] += self.noise
        return linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _inverse(factor: np.ndarray) -> np.ndarray:
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T


class Posterior:
    """Meters y (h, M) at the inputs x. A meter's gaps cost only a system of their own size."""

    def __init__(self, kernel: Tabulated, x: np.ndarray, y: np.ndarray) -> None:
        self.kernel, self.x = kernel, x
        self.factor = kernel.factor(x)
        self.gaps = {
            m: np.flatnonzero(np.isnan(y[:, m])) for m in np.flatnonzero(np.isnan(y).any(axis=0))
        }
        # A gap that is filled with its own posterior mean gets the weight 0.
        y = np.nan_to_num(y)
        for meter, rows in self.gaps.items():
            own = self.precision[rows]
            y[rows, meter] = -linalg.solve(own[:, rows], own @ y[:, meter], assume_a="pos")
        self.innovations = self._solve(y)

    @cached_property
    def precision(self) -> np.ndarray:
        return _inverse(self.factor)

    @cached_property
    def weights(self) -> np.ndarray:
        return self._solve(self.innovations, "T")

    def _solve(self, right: np.ndarray, trans: str = "N") -> np.ndarray:
        return linalg.solve_triangular(self.factor, right, trans, lower=True, check_finite=False)

    def predict(
        self, targets: Sequence[np.ndarray], hidden: Sequence[slice]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Mean and variance (targets, M) of each set of inputs, with some of the hours `hidden`.

        The first rows of a Cholesky factor are the factor of the first rows, so a forecast from any
        earlier moment needs no new one.
        """
        stacked = np.vstack(targets)
        whitened = self._solve(self.kernel.matrix(self.x, stacked))
        prior = (
            self.kernel.by_lag[0]
            + (self.kernel.features(stacked) ** 2).sum(axis=1)
            + self.kernel.noise
        )
        results, edges = [], np.cumsum([0, *map(len, targets)])
        for first, last, rows in zip(edges, edges[1:], hidden, strict=False):
            known = rows.start if rows.stop >= len(self.x) else len(self.x)
            cross = whitened[:known, first:last]
            mean = cross.T @ self.innovations[:known]
            variance = np.tile((prior[first:last] - (cross**2).sum(axis=0))[:, None], mean.shape[1])
            if known == len(self.x) and (self.gaps or rows.start < rows.stop):
                pull = self._solve(cross, "T")
                if rows.start < rows.stop:
                    undone = linalg.solve(self.precision[rows, rows], pull[rows], assume_a="pos")
                    mean -= undone.T @ self.weights[rows]
                    variance += (undone * pull[rows]).sum(axis=0)[:, None]
                for meter, gap in self.gaps.items() if rows.start == rows.stop else ():
                    undone = linalg.solve(
                        self.precision[np.ix_(gap, gap)], pull[gap], assume_a="pos"
                    )
                    variance[:, meter] += (undone * pull[gap]).sum(axis=0)
            results.append((mean, variance))
        return results


class SharedLikelihood:
    """The mean negative log likelihood of meters without gaps. Blocks of four weeks count apart."""

    def __init__(self, covariance: Covariance, x: np.ndarray, y: np.ndarray) -> None:
        self.covariance, self.count = covariance, y.size
        rows = np.array_split(np.arange(len(x)), -(-len(x) // (_BLOCK_HOURS + 48)))
        self.blocks = [(x[r], y[r], _ticks(x[r], x[r]).ravel()) for r in rows]
        self.lags = np.unique(
            np.concatenate([np.flatnonzero(np.bincount(b[2])) for b in self.blocks])
        )

    def __call__(self) -> float:
        """The loss. Its gradient in the matrix is known, and GPyTorch carries that on."""
        covariance = self.covariance
        by_lag = torch.stack(list(covariance.by_lag(self.lags / _TICKS_PER_HOUR).values())).sum(0)
        table = np.zeros(self.lags[-1] + 1)
        table[self.lags] = by_lag.detach().numpy()
        sizes = {name: kernel.variance.sum() for name, kernel in covariance.linear.items()}
        noise, loss, surrogate = covariance.likelihood.noise.sum(), 0.0, torch.zeros(())
        for x, y, ticks in self.blocks:
            parts = {name: x[:, covariance.columns[name]] for name in sizes}
            features = np.hstack(
                [x[:, :0], *(np.sqrt(sizes[k].item()) * v for k, v in parts.items())]
            )
            matrix = table[ticks].reshape(len(x), -1) + features @ features.T
            matrix.flat[:: len(x) + 1] += noise.item()
            factor = linalg.cholesky(matrix, lower=True, check_finite=False)
            precision = _inverse(factor)
            weights = precision @ y
            loss += y.shape[1] * np.log(factor.diagonal()).sum() + (weights * y).sum() / 2
            slope = (y.shape[1] * precision - weights @ weights.T) / 2
            surrogate = surrogate + by_lag @ torch.tensor(
                np.bincount(ticks, slope.ravel(), len(table))[self.lags]
            )
            surrogate = (
                surrogate
                + noise * slope.trace()
                + sum(sizes[k] * (slope @ v * v).sum() for k, v in parts.items())
            )
        (surrogate / self.count).backward()
        return loss / self.count
