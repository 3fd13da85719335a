"""The Cholesky factor of a covariance matrix, in SciPy or on a torch device."""

from typing import Any

import numpy as np
from scipy import linalg

from drsim.arrays import NUMPY, Backend, to_numpy
from drsim.devices import precise_backend


def backend_for(device: str) -> Backend:
    """Return the array backend for a device. The CPU gets NumPy, which spares importing torch.

    Call it in the process that computes, since a worker may have other devices than the client.
    """
    backend = NUMPY if device == "cpu" else precise_backend(device)
    return NUMPY if backend.device == "cpu" else backend


class Factor:
    """L, where L Lᵀ = `matrix` + `features` `features`ᵀ + `noise` I. It may overwrite `matrix`.

    Arguments and results are NumPy arrays, wherever L itself is kept.
    """

    def __init__(
        self, matrix: np.ndarray, features: np.ndarray, noise: float, backend: Backend = NUMPY
    ) -> None:
        self.backend = backend
        matrix.flat[:: len(matrix) + 1] += noise
        self._lower: Any
        if backend.device is None:
            whole = linalg.blas.dsyrk(1.0, features, 1.0, matrix.T, lower=True, overwrite_c=True)
            self._lower, failed = linalg.lapack.dpotrf(
                whole, lower=True, clean=False, overwrite_a=True
            )
            if failed:
                raise np.linalg.LinAlgError("The covariance is not positive definite.")
        else:
            import torch

            columns = backend.asarray(features)
            self._lower = torch.linalg.cholesky(backend.asarray(matrix) + columns @ columns.T)

    def log_determinant(self) -> float:
        """That of L, which is half that of the covariance."""
        return float(np.log(to_numpy(self._lower.diagonal()).astype(float)).sum())

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        """L⁻¹ `right`, or L⁻ᵀ `right`."""
        if self.backend.device is None:
            return linalg.solve_triangular(
                self._lower, right, trans=int(transposed), lower=True, check_finite=False
            )
        import torch

        side = self._lower.T if transposed else self._lower
        found = torch.linalg.solve_triangular(side, self.backend.asarray(right), upper=transposed)
        return to_numpy(found).astype(float)

    def inverse(self) -> np.ndarray:
        """The inverse of the covariance."""
        if self.backend.device is not None:
            return self.solve(self.solve(np.eye(len(self._lower))), transposed=True)
        lower = linalg.lapack.dpotri(self._lower, lower=True)[0]
        return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)
