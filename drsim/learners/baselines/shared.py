"""The Gaussian process for many meters: those of a cluster share hyperparameters and a factor."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from drsim.learners.baselines.history import TEMPERATURE, History, standardised
from drsim.learners.baselines.kernels import Covariance, autocovariance, minimise, select_kernels
from drsim.learners.baselines.neighbours import LEAST_METERS, shared_correction
from drsim.learners.baselines.posterior import Posterior, SharedLikelihood, Tabulated
from drsim.learners.baselines.window import BaselineMethod, Estimate, Window

_METERS_PER_CLUSTER, _MOST_FITTED_METERS = 8, 128
_LEAST_HOURS = 72


@dataclass(frozen=True, eq=False)
class Cluster:
    meters: np.ndarray
    covariance: Covariance
    kernel: Tabulated


class GaussianProcess(BaselineMethod):
    """The paper's process, with hyperparameters shared within up to `clusters` groups of meters.

    They are learned on the history of the first event, and again after `refit_days`. With
    `neighbours`, each forecast is corrected by what the other meters show of the same day.
    """

    def __init__(
        self, clusters: int = 4, refit_days: int = 45, steps: int = 30, neighbours: bool = True
    ) -> None:
        self.most_clusters, self.refit_days, self.steps = clusters, refit_days, steps
        self.neighbours = neighbours
        self.clusters: list[Cluster] = []
        self._fitted_at, self._fitted_on = 0, 0

    def estimate(self, window: Window) -> Estimate:
        history, span = standardised(window), window.span
        count, now = history.y.shape[1], window.offset + span.start
        if len(history.y) < _LEAST_HOURS:
            return Estimate(np.full((span.stop - span.start, count), np.nan), rehearsals=[])
        stale = not 0 <= now - self._fitted_at <= self.refit_days * window.clock.per_day
        if stale or len(history.y) > 2 * self._fitted_on:
            self.clusters, self._fitted_at, self._fitted_on = (
                self._fit(history),
                now,
                len(history.y),
            )

        spans = [slice(span.start - shift, span.stop - shift) for shift in (0, *window.rehearsals)]
        later = history.ends[-1] > span.stop
        edges = [np.searchsorted(history.ends, [one.start, one.stop], "right") for one in spans]
        hidden = [slice(first, last if later else len(history.x)) for first, last in edges]
        moments = np.empty((len(spans), 2, span.stop - span.start, count))
        components: dict[str, np.ndarray] = {}
        for cluster in self.clusters:
            posterior = Posterior(cluster.kernel, history.x, history.y[:, cluster.meters])
            moments[..., cluster.meters] = posterior.predict(
                [history.inputs[s] for s in spans], hidden
            )
            moments[0][..., cluster.meters] = self._refined(
                cluster, history, span, moments[0][..., cluster.meters]
            )
            for name, part in cluster.kernel.parts(history.inputs[span], history.x).items():
                own = components.setdefault(_plain_name(name), np.zeros(moments.shape[2:]))
                own[:, cluster.meters] += part @ posterior.weights

        slots = [window.clock.slot[one] for one in spans]
        if self.neighbours and count >= LEAST_METERS:
            loads = np.array([window.load_kwh[one] for one in spans])
            actual = (loads - history.centre[np.array(slots)]) / history.scale[np.array(slots)]
            correction = shared_correction(history, moments[:, 0], actual, np.array(edges)[:, 0])
            moments[:, 0] += correction
            components["neighbours"] = correction[0]
        estimates = [
            Estimate(
                history.centre[slot] + history.scale[slot] * mean,
                history.scale[slot] * np.sqrt(variance),
            )
            for slot, (mean, variance) in zip(slots, moments, strict=True)
        ]
        parts = {"usual day": history.centre[slots[0]]} | {
            k: v * history.scale[slots[0]] for k, v in components.items()
        }
        return Estimate(estimates[0].baseline_kwh, estimates[0].sd_kwh, parts, estimates[1:])

    def _refined(
        self, cluster: Cluster, history: History, span: slice, moments: np.ndarray
    ) -> np.ndarray:
        return moments

    def _groups(self, history: History) -> np.ndarray:
        """Meters are alike if their loads persist alike, and follow the temperature alike."""
        count = min(self.most_clusters, history.y.shape[1] // _METERS_PER_CLUSTER)
        if count < 2:
            return np.zeros(history.y.shape[1], dtype=int)
        lagged = autocovariance(history, history.y)
        traits = [
            lagged[part].mean(axis=0)
            for part in (slice(1, 2), slice(2, 5), slice(8, 16), slice(24, 25))
        ]
        if "temperature" in history.columns:
            air = history.x[:, history.columns["temperature"].stop - 2]
            traits.append(air @ np.nan_to_num(history.y) / len(air) / (air.std() or 1))
        table = np.transpose(traits)
        return KMeans(
            min(count, len(np.unique(table, axis=0))), n_init=4, random_state=0
        ).fit_predict(table)

    def _fit(self, history: History) -> list[Cluster]:
        groups, clusters = self._groups(history), []
        longest = history.inputs[-1, 0] + 24 * 400
        for meters in (np.flatnonzero(groups == label) for label in np.unique(groups)):
            # The fullest meters stand for the cluster, since one likelihood needs one set of hours.
            present = np.isfinite(history.y[:, meters]).mean(axis=0) * (
                np.abs(np.nan_to_num(history.y[:, meters])).max(axis=0) > 0
            )
            full = meters[present >= 0.95 * present.max()]
            full = full[:: 1 + len(full) // _MOST_FITTED_METERS]
            rows = np.isfinite(history.y[:, full]).mean(axis=1) >= 0.5
            x, y = (
                history.x[rows],
                np.asarray(pd.DataFrame(history.y[rows][:, full]).interpolate().fillna(0)),
            )
            if present.max() * len(rows) < _LEAST_HOURS:
                covariance = Covariance([24.0], history.columns)
            else:
                covariance = self._optimised(select_kernels(history, full), x, y)
                covariance = _cross_validated(covariance, x, y)
            clusters.append(Cluster(meters, covariance, Tabulated(covariance, longest)))
        return clusters

    def _optimised(self, covariance: Covariance, x: np.ndarray, y: np.ndarray) -> Covariance:
        minimise(covariance, SharedLikelihood(covariance, x, y), self.steps)
        return covariance

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "meters": len(cluster.meters),
                "kernels": ", ".join([*cluster.kernel.in_time, *cluster.kernel.linear]).replace(
                    "·", "."
                ),
            }
            for cluster in self.clusters
        ]


def _plain_name(kernel: str) -> str:
    if kernel in TEMPERATURE:
        return "temperature"
    return (
        "cycles"
        if kernel.startswith("period")
        else kernel
        if kernel == "kind of day"
        else "recent level"
    )


def _cross_validated(covariance: Covariance, x: np.ndarray, y: np.ndarray) -> Covariance:
    """Drop the temperature if, in the later half, six hours are foreseen as well without it."""
    if "temperature" not in covariance.linear:
        return covariance
    without = copy.deepcopy(covariance)
    for name in TEMPERATURE:
        del without.linear[name]
    starts = range(len(x) // 2, len(x), 6)

    def error(candidate: Covariance) -> float:
        posterior = Posterior(Tabulated(candidate, np.ptp(x[:, 0])), x, y)
        found = posterior.predict(
            [x[s : s + 6] for s in starts], [slice(s, len(x)) for s in starts]
        )
        return float(np.mean((np.vstack([mean for mean, _ in found]) - y[starts[0] :]) ** 2))

    return min((without, covariance), key=error)
