"""What many customers, taken together, say about each."""

import numpy as np
import pandas as pd
from scipy.special import softmax


def shared_share(values: np.ndarray) -> float:
    """The mean correlation between two columns of (days, customers), or 0 if that is negative."""
    frame = pd.DataFrame(values)
    scaled = ((frame - frame.mean()) / frame.std()).to_numpy()
    known = np.isfinite(scaled)
    scaled, counts = np.where(known, scaled, 0), known.sum(axis=1)
    pairs = (counts * (counts - 1)).sum() * (1 - 1 / len(values))
    return (
        float(np.clip(((scaled.sum(axis=1) ** 2).sum() - (scaled**2).sum()) / pairs, 0, 1))
        if pairs
        else 0.0
    )


def shrunk(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Posterior means of savings that cannot be negative, under a prior learned from them all.

    Whoever is chosen for a high estimate has, on average, been lucky. This takes the luck out.
    """
    if not len(estimate) or estimate.max() <= 0:
        return np.zeros(len(estimate))
    grid = np.unique(np.quantile(np.maximum(estimate, 0), np.linspace(0, 1, 120)))
    fits = -0.5 * ((estimate[:, None] - grid) / np.maximum(error, 1e-9 * grid[-1])[:, None]) ** 2
    likelihood, prior = softmax(fits, axis=1), np.ones(len(grid))
    for _ in range(10):
        prior = prior * (likelihood.T @ (1 / (likelihood @ prior))) + 1e-9
    mean = likelihood @ (prior * grid) / (likelihood @ prior)
    # An estimate that is surer than the grid is fine stays where it is.
    return np.maximum(np.clip(mean, estimate - 2 * error, estimate + 2 * error), 0)
