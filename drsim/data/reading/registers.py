"""The rises of a register: readings that are a running total."""

import numpy as np


def rises(readings: np.ndarray) -> tuple[np.ndarray, int]:
    """The rise from each reading to the next, and how many were lost to faults and resets.

    A net register runs backwards now and then. A fall to under half is a dropout if the register
    comes back, and else a reset, after which it counts from zero.
    """
    steps = np.diff(readings)
    at = np.flatnonzero(~np.isnan(readings))
    own = readings[at]
    drops = np.flatnonzero((own[1:] < 0.5 * own[:-1]) & (own[:-1] > 0) & (own[1:] >= 0))
    if not len(drops) or len(drops) > len(own) / 6:
        return steps, 0
    up = np.diff(own)
    usual, lost = 3 * np.quantile(up[up > 0], 0.95) if (up > 0).any() else 0.0, 0
    for k in drops.tolist():
        back = k + 1 + int(np.argmax(own[k + 1 : k + 1000] != own[k + 1]))
        if back > k + 1 and own[back] >= own[k] > usual:
            steps[at[k] : at[back]], lost = np.nan, lost + back - k
        elif own[k + 1] <= usual and at[k + 1] == at[k] + 1:
            steps[at[k]] = own[k + 1]
        else:
            steps[at[k]], lost = np.nan, lost + 1
    return steps, lost
