"""Each meter's mean load in each of some sets of intervals, a chunk of meters at a time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from drsim.learners.chunks import Meters, Tables, Workers, loaded, over_chunks
from drsim.learners.readings import Readings

# A mean needs readings in so much of its intervals. A meter with fewer has dropped out.
LEAST_COVERAGE = 1 / 3
_CHUNK_READINGS, _PROFILE_METERS = 4_000_000, 400


def usable_kw(readings: Readings) -> np.ndarray:
    """(intervals, meters). A whole day of zeros is a meter that was off, and counts as a gap."""
    load, clock = readings.load_kwh.to_numpy(float) / readings.clock.step_hours, readings.clock
    if (zero := load == 0).any():
        off = np.logical_and.reduceat(zero | np.isnan(load), clock.day_start)
        load[off[clock.day]] = np.nan
    return load


@dataclass(frozen=True, eq=False)
class _Means:
    """Each interval lies in one of the `atoms` (atoms, intervals), of which `sets` are unions.

    A gap is filled with the `profile` of all meters, scaled to the meter. Otherwise a meter that
    misses the cold days would seem to have used less.
    """

    atoms: Any
    sets: np.ndarray
    profile: np.ndarray

    def __call__(self, readings: Readings) -> Tables:
        load = usable_kw(readings)
        gaps, length = np.isnan(load), self.sets @ self.atoms.sum(axis=1)[:, None]
        load[gaps] = 0
        sums, whole = self.sets @ (self.atoms @ load), self.sets @ (self.atoms @ self.profile)
        with np.errstate(invalid="ignore", divide="ignore"):
            means = sums / length
            if len(some := np.flatnonzero(gaps.any(axis=0))):
                read = (~gaps[:, some]).astype(float)
                count = self.sets @ (self.atoms @ read)
                seen = self.sets @ (self.atoms @ (read * self.profile[:, None]))
                size = np.abs(load[:, some]).sum(axis=0) / (np.abs(self.profile) @ read)
                filled = (sums[:, some] - size * seen) / count + size * whole[:, None] / length
                means[:, some] = np.where(count >= LEAST_COVERAGE * length, filled, np.nan)
        table = pd.DataFrame(means.T, columns=[str(k) for k in range(len(means))])
        return {"means": table.set_axis(pd.Index(readings.meters, name="meter"))}


def means_kw(
    source: Meters, masks: Mapping[Hashable, np.ndarray], workers: Workers | None
) -> pd.DataFrame:
    """A row per meter, and a column for each of the `masks`."""
    names, stacked = source.meters, np.array(list(masks.values()))
    _, first, atom = np.unique(
        np.packbits(stacked, axis=0), axis=1, return_index=True, return_inverse=True
    )
    intervals = np.arange(stacked.shape[1])
    atoms = sparse.csr_array((np.ones(len(intervals)), (atom.ravel(), intervals)))
    sample = usable_kw(loaded(source.only(names[:: 1 + len(names) // _PROFILE_METERS])))
    job = _Means(atoms, stacked[:, first].astype(float), _profile(sample))
    # A chunk takes less time than keeping it would.
    workers = workers and replace(workers, checkpoint=None, on_disk=False)
    size = max(1, _CHUNK_READINGS // len(intervals))
    table = over_chunks(job, source, size, "Meters", workers)["means"].set_index("meter")
    return table.set_axis(pd.Index(list(masks), tupleize_cols=False), axis=1)


def _profile(load: np.ndarray) -> np.ndarray:
    """The usual course of a meter, in which each counts alike."""
    read = ~np.isnan(load)
    load = np.where(read, load, 0)
    size = np.abs(load).sum(axis=0) / np.maximum(read.sum(axis=0), 1)
    counts = (read & (size > 0)).sum(axis=1)
    profile = (load / np.where(size > 0, size, 1)).sum(axis=1) / np.maximum(counts, 1)
    return np.where(counts > 0, profile, profile[counts > 0].mean() if counts.any() else 1)
