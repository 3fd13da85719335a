"""The paper's kernels in GPyTorch, and its way of choosing among them."""

from collections.abc import Callable, Sequence
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import LinearKernel, PeriodicKernel, RBFKernel, RQKernel, ScaleKernel
from scipy import ndimage, optimize, signal

from drsim.learners.baselines.history import History

_LEAST_WEIGHT = 0.01
_LONGEST_LAG_HOURS = 14 * 24
_PEAK_OVER_NEIGHBOURS = 4.0
_ROUND_PERIODS = (168, 24, 12, 8, 6)


class Covariance(gpytorch.Module):
    """A sum of named kernels over the inputs of a `History`, and the noise.

    Those `in_time` are eq. 3, 4 and 6; those that are `linear` are eq. 5.
    """

    def __init__(self, periods: Sequence[float], columns: dict[str, slice]) -> None:
        super().__init__()
        self.columns, self.periods = columns, list(periods)
        shapes = {
            "short-lived": _smooth(1.5),
            "slow": _smooth(24.0),
            "rational quadratic": RQKernel(active_dims=[0]),
        }
        shapes["rational quadratic"].initialize(lengthscale=4.0, alpha=0.5)
        for period in periods:
            # One daily shape that drifts over weeks, and one that lasts a day or two.
            for label, hours in (("", 20 * 24.0), (" (fleeting)", 40.0))[: 1 + (period == 24)]:
                cycle = PeriodicKernel(active_dims=[0]).initialize(
                    period_length=period, lengthscale=0.4
                )
                cycle.raw_period_length.requires_grad_(False)
                name = f"period of {period:g} h{label}".replace(".", "·")  # torch forbids a dot
                shapes[name] = cycle * _smooth(hours)
        self.in_time: Any = torch.nn.ModuleDict(
            {k: ScaleKernel(v, outputscale_constraint=_by_ratio()) for k, v in shapes.items()}
        )
        self.linear: Any = torch.nn.ModuleDict(
            {
                name: LinearKernel(
                    active_dims=range(part.start, part.stop), variance_constraint=_by_ratio()
                ).initialize(variance=0.02)
                for name, part in columns.items()
            }
        )
        floor = gpytorch.constraints.GreaterThan(1e-3, torch.exp, torch.log)
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor)
        self.likelihood.noise = 0.2
        self.double()

    def whole(self) -> gpytorch.kernels.Kernel:
        return gpytorch.kernels.AdditiveKernel(*self.in_time.values(), *self.linear.values())

    def by_lag(self, hours: np.ndarray) -> dict[str, torch.Tensor]:
        lags = torch.tensor(hours, dtype=torch.float64)[:, None]
        with gpytorch.settings.lazily_evaluate_kernels(False):
            return {
                name: kernel(lags, lags * 0, diag=True) for name, kernel in self.in_time.items()
            }


def _by_ratio() -> gpytorch.constraints.Interval:
    """Searched on a log scale, since these sizes span orders of magnitude."""
    return gpytorch.constraints.Positive(torch.exp, torch.log)


def _smooth(hours: float) -> RBFKernel:
    return RBFKernel(active_dims=[0], lengthscale_constraint=_by_ratio()).initialize(
        lengthscale=hours
    )


def _regular(history: History, y: np.ndarray) -> np.ndarray:
    """Loads (hours, M) on an unbroken grid, with NaN at gaps."""
    hour = np.round(history.x[:, 0] - history.x[0, 0]).astype(int)
    table = np.full((hour.max() + 1, y.shape[1]), np.nan)
    table[hour] = y
    return table


def autocovariance(history: History, y: np.ndarray) -> np.ndarray:
    """Eq. 7 by lag in hours, for each meter: (lags, M)."""
    table = _regular(history, y)
    lags = min(_LONGEST_LAG_HOURS, len(table) // 2) + 1

    def products(values: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(values, 2 * len(values), axis=0)
        return np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:lags]

    return products(np.nan_to_num(table)) / np.maximum(products(np.isfinite(table)), 1)


def find_periods(history: History, meters: np.ndarray) -> list[float]:
    """The periods, in hours, of the three highest peaks of the meters' mean spectrum."""
    slot = (history.x[:, 0] % 24 * len(history.centre) / 24).astype(int)
    raw = history.centre[slot][:, meters] + history.scale[slot][:, meters] * history.y[:, meters]
    table = _regular(history, (raw - np.nanmean(raw, axis=0)) / (np.nanstd(raw, axis=0) + 1e-9))
    frequency, power = signal.periodogram(
        np.nan_to_num(table), window="hann", nfft=4 * len(table), axis=0
    )
    power = power.mean(axis=1)
    background = ndimage.median_filter(power, 81, mode="mirror")
    peaks = signal.find_peaks(power, distance=6)[0]
    # Among many frequencies, one meter's spectrum has chance peaks of several times the median.
    needed = _PEAK_OVER_NEIGHBOURS * (1 + 3 / len(meters))
    peaks = peaks[(power[peaks] > needed * background[peaks]) & (frequency[peaks] > 1 / 200)]
    found = []
    for peak in peaks[np.argsort(-power[peaks])]:
        near = [p for p in _ROUND_PERIODS if abs(frequency[peak] - 1 / p) < 1 / len(table)]
        found.append(float(near[0]) if near else round(1 / frequency[peak], 1))
    return list(dict.fromkeys([24.0, *found]))[:3]


def select_kernels(history: History, meters: np.ndarray) -> Covariance:
    """Eq. 8: regress the autocovariance on the kernels, and drop those with next to no weight."""
    covariance = Covariance(find_periods(history, meters), history.columns)
    observed = autocovariance(history, history.y[:, meters]).mean(axis=1)
    lags = np.arange(len(observed), dtype=float)
    with torch.no_grad():
        shapes = {name: values.numpy() for name, values in covariance.by_lag(lags).items()}
    # Long lags are many, and each is known only roughly.
    weight = 1 / np.sqrt(1 + lags / 6)
    columns = np.column_stack([*shapes.values(), lags == 0]) * weight[:, None]
    ridge = 0.2 * np.eye(columns.shape[1])
    even = observed[0] / len(ridge) * ridge.diagonal()
    weights = optimize.nnls(np.vstack([columns, ridge]), np.r_[observed * weight, even])[0]
    for name, share in zip(shapes, weights, strict=False):
        if share < _LEAST_WEIGHT * weights.sum() and name != "period of 24 h":
            del covariance.in_time[name]
        else:
            covariance.in_time[name].outputscale = max(share, _LEAST_WEIGHT)
    covariance.likelihood.noise = max(weights[-1], 0.02)
    return covariance


def minimise(covariance: Covariance, backward: Callable[[], float], steps: int) -> None:
    """L-BFGS on the hyperparameters. `backward` fills their gradients and returns the loss."""
    free = [p for p in covariance.parameters() if p.requires_grad]
    start = torch.nn.utils.parameters_to_vector(free).detach().numpy()

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        torch.nn.utils.vector_to_parameters(torch.tensor(point), free)
        covariance.zero_grad()
        with torch.enable_grad():
            loss = backward()
        return loss, np.concatenate([p.grad.numpy().ravel() for p in free if p.grad is not None])

    bounds = optimize.Bounds(start - 6, start + 4)
    found = optimize.minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": steps, "ftol": 2e-5},
    )
    torch.nn.utils.vector_to_parameters(torch.tensor(found.x), free)
