"""The paper's own way: a GPyTorch model for each meter, with hyperparameters of its own."""

import gc

import gpytorch
import numpy as np
import torch

from drsim.learners.baselines.history import History
from drsim.learners.baselines.kernels import Covariance, minimise
from drsim.learners.baselines.shared import Cluster, GaussianProcess


class _Model(gpytorch.models.ExactGP):
    def __init__(self, covariance: Covariance, x: np.ndarray, y: np.ndarray) -> None:
        known = np.isfinite(y)
        super().__init__(torch.tensor(x[known]), torch.tensor(y[known]), covariance.likelihood)
        self.kernel = covariance.whole()

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(torch.zeros_like(x[:, 0]), self.kernel(x))


def _by_cholesky() -> gpytorch.settings.fast_computations:
    """At a few thousand points GPyTorch's iterative solvers are approximate, and no faster."""
    return gpytorch.settings.fast_computations(False, False, False)


def exact_moments(
    covariance: Covariance, x: np.ndarray, y: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """GPyTorch's mean and variance (2, inputs) for one meter."""
    model = _Model(covariance, x, y).eval()
    with torch.no_grad(), _by_cholesky():
        predicted = covariance.likelihood(model(torch.tensor(inputs)))
        moments = torch.stack([predicted.mean, predicted.variance]).numpy()
    # GPyTorch's cached matrices refer to each other, and would pile up by the gigabyte.
    del model, predicted
    gc.collect()
    return moments


class ExactGaussianProcess(GaussianProcess):
    """Seconds for each meter. Only its rehearsals take the fast path, with the same kernel."""

    chunk_meters = 16

    def __init__(self, refit_days: int = 45, steps: int = 30) -> None:
        super().__init__(refit_days=refit_days, steps=steps, neighbours=False)

    def _groups(self, history: History) -> np.ndarray:
        return np.arange(history.y.shape[1])

    def _optimised(self, covariance: Covariance, x: np.ndarray, y: np.ndarray) -> Covariance:
        model = _Model(covariance, x, y[:, 0]).train()
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(covariance.likelihood, model)

        def backward() -> float:
            with _by_cholesky():
                loss = -likelihood(model(*model.train_inputs), model.train_targets)
                loss.backward()
            return float(loss.item())

        minimise(covariance, backward, self.steps)
        return covariance

    def _refined(
        self, cluster: Cluster, history: History, span: slice, moments: np.ndarray
    ) -> np.ndarray:
        y = history.y[:, cluster.meters[0]]
        if np.isnan(y).all():
            return moments
        return exact_moments(cluster.covariance, history.x, y, history.inputs[span])[..., None]
