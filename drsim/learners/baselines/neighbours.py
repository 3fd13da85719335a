"""What the other meters tell of a day, which a process over one meter cannot see."""

import numpy as np

from drsim.learners.baselines.history import History

LEAST_METERS = 8
_LATEST_HOURS, _RIDGE, _LARGEST_ERROR = 2, 100.0, 4.0


def shared_correction(
    history: History, means: np.ndarray, actual: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """To add to `means` (spans, intervals, M), in standard units. The first span is the event's.

    It is one regression of the rehearsals' errors, for all meters: on a meter's own forecast, on
    the mean forecast, and on the mean load in the last of the hours that were `known`.
    """
    present = np.isfinite(history.y)
    level = np.where(present, history.y, 0).sum(axis=1) / present.sum(axis=1)
    latest = level[np.maximum(known[:, None] - 1 - np.arange(_LATEST_HOURS), 0)].mean(axis=1)
    features = np.stack(
        np.broadcast_arrays(means, means.mean(axis=2, keepdims=True), latest[:, None, None]),
        axis=-1,
    )
    errors = np.clip(actual - means, -_LARGEST_ERROR, _LARGEST_ERROR)[1:]
    x, y = features[1:][np.isfinite(errors)], errors[np.isfinite(errors)]
    return features @ np.linalg.solve(x.T @ x + _RIDGE * np.eye(3), x.T @ y)
