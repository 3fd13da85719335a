"""The baseline network, trained together with the customer through the customer's decision."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

from drsim.arrays import to_numpy
from drsim.devices import precise_backend
from drsim.errors import InputError
from drsim.learners.identify.days import Days
from drsim.learners.identify.estimator import Meter
from drsim.learners.identify.features import daily_features, earlier
from drsim.learners.identify.forms import Form

Network: TypeAlias = nn.Module | Callable[[int, int], nn.Module]

_WARM_STEPS, _JOINT_STEPS, _CHECK_EVERY = 20, 130, 10
# A network that learns alone stops after so many steps without a gain on held-out weeks.
_PATIENCE = 20
_METER_DAYS_PER_STEP = 768


def paper_network(features: int, slots: int) -> nn.Module:
    """Return Shi and Xu's perceptron, from a day's features to its load.

    Args:
        features: the number of inputs.
        slots: the number of outputs, one for each time of day.
    """
    hidden = [nn.Linear(features, 200), nn.Linear(200, 100), nn.Linear(100, 100)]
    return nn.Sequential(
        *(part for layer in hidden for part in (layer, nn.ReLU())), nn.Linear(100, slots)
    )


@dataclass(frozen=True, eq=False)
class Trained:
    """The forecast of demand (M, D, T), and each meter's point (M, p) after the joint training."""

    forecast_kwh: np.ndarray
    points: np.ndarray | None


class _Forecaster(nn.Module):
    """One network per fold. The meters share it, each in its own units."""

    def __init__(
        self,
        network: Network,
        folds: int,
        days: Days,
        fitted: np.ndarray,
        history: np.ndarray,
        device: str,
    ) -> None:
        super().__init__()
        latest, recent = map(
            np.array, zip(*(earlier(days, one, fitted) for one in history), strict=True)
        )
        mean = np.nanmean(history[:, fitted], axis=(1, 2), keepdims=True)
        spread = np.maximum(np.nanstd(history[:, fitted], axis=(1, 2), keepdims=True), 1e-9)
        shared = daily_features(days, fitted)
        features = np.dstack(
            [
                np.broadcast_to(shared, (len(history), *shared.shape)),
                (latest - recent) / spread,
                (recent - mean) / spread,
            ]
        )
        self.features, self.recent, self.spread = (
            torch.tensor(array, dtype=torch.float32, device=device)
            for array in (features, recent, spread)
        )
        self.slot = torch.tensor(days.slot, device=device)
        sizes = features.shape[2], days.clock.per_day
        made = (
            copy.deepcopy(network) if isinstance(network, nn.Module) else network(*sizes)
            for _ in range(folds)
        )
        self.networks = nn.ModuleList(made).to(device, torch.float32)
        try:
            shapes = {tuple(one(self.features[0, :2]).shape) for one in self.networks}
            fault = None if shapes == {(2, sizes[1])} else f"it gave the shape {shapes.pop()}"
        except RuntimeError as error:
            fault = str(error)
        if fault:
            raise InputError(
                f"The network must map (batch, {sizes[0]}) to (batch, {sizes[1]}), but {fault}."
            )

    def forward(self, fold: int, rows: np.ndarray) -> Tensor:
        """(M, rows, T). The network corrects the mean of the last week."""
        features = self.features[:, rows]
        output = self.networks[fold](features.flatten(0, 1)).unflatten(0, features.shape[:2])
        by_slot = self.recent[:, rows] + self.spread * output
        return by_slot.gather(2, self.slot[rows].expand(len(features), -1, -1))


class _AdamW:
    """torch's AdamW, by its function. Its class imports torch's compiler, which takes a second."""

    def __init__(self, weights: Iterable[Tensor], rate: float, decay: float) -> None:
        self._rate, self._decay = rate, decay
        self._states = [
            (w, torch.zeros_like(w), torch.zeros_like(w), torch.zeros((), device=w.device))
            for w in weights
        ]

    def step(self) -> None:
        """Move the weights that have a gradient, and clear it. Call it under `no_grad`."""
        moved = [(own[0].grad, *own) for own in self._states if own[0].grad is not None]
        if not moved:
            return
        gradients, weights, means, squares, steps = map(list, zip(*moved, strict=True))
        adamw(
            weights,
            gradients,
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._rate,
            weight_decay=self._decay,
            eps=1e-8,
            maximize=False,
        )
        for weight in weights:
            weight.grad = None


def train_jointly(
    form: Form,
    days: Days,
    meters: Sequence[Meter],
    points: np.ndarray | None,
    history: np.ndarray,
    *,
    network: Network | None,
    cross_fit: bool,
    joint: bool,
    seed: int,
    device: str,
) -> Trained:
    """Warm start on `history` (M, D, T), the best guess of demand so far; then eq. 8 of the paper.

    A network that has seen a day explains its response away. With `cross_fit`, two networks learn
    from alternate weeks, and the customer is fitted against the one that has not seen the day.
    Without `points` there is only the warm start, and the meters may be of any forms.
    """
    joint = joint and points is not None
    backend = precise_backend(device)
    usable = np.array([meter.usable for meter in meters])
    fitted = np.asarray(usable.any(axis=(0, 2)))
    rows = np.flatnonzero(fitted)
    block = 7 if len(rows) >= 28 else 1
    fold = np.zeros(len(fitted), dtype=int)
    fold[rows] = np.arange(len(rows)) // block % 2 if cross_fit else 0
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(seed)
        folds = 2 if cross_fit else 1
        forecaster = _Forecaster(
            network or paper_network, folds, days, fitted, history, str(backend.device)
        )
        here = backend.asarray
        load = here(np.nan_to_num([meter.load_kwh for meter in meters]))
        guess = here(
            np.where(np.isnan(history), np.nanmean(history, axis=(1, 2), keepdims=True), history)
        )
        weight = here(usable.astype(float)) / forecaster.spread**2
        # Without points there is no customer, and so nothing to scale or to bound.
        customers = [] if points is None else meters
        ranges = [[(u.scale, u.low, u.high) for u in m.unknowns] for m in customers]
        scales, lows, highs = np.array(ranges or [[(1.0, 0.0, 0.0)]]).transpose(2, 0, 1)
        scaled = here((lows if points is None else points) / scales).clone().requires_grad_()
        least, most, scales = here(lows / scales), here(highs / scales), here(scales)
        settings = {
            key: here(np.array([m.settings[key] for m in customers])) for key in meters[0].settings
        }

        def change(position: Tensor, demand: Tensor, chosen: np.ndarray) -> Tensor:
            at = position * scales
            values = settings | {
                u.name: u.value(at[:, j]) for j, u in enumerate(meters[0].unknowns)
            }
            whole = guess
            if form.is_program and form.uses_demand:
                whole = guess.index_copy(1, here(chosen), demand.to(guess.dtype))
            return form.change(values, whole, days, chosen, backend)

        def forecasts(chosen: np.ndarray, shift: int) -> Tensor:
            """By the network that learns from each day, or with `shift` by the other one."""
            parts = [chosen[fold[chosen] == k] for k in range(folds)]
            return torch.cat(
                [
                    forecaster((k + shift) % folds, part)
                    for k, part in enumerate(parts)
                    if len(part)
                ],
                dim=1,
            )

        def loss(predicted: Tensor, target: Tensor, chosen: np.ndarray) -> Tensor:
            return (weight[:, chosen] * (predicted - target[:, chosen]) ** 2).mean()

        optimisers = [
            _AdamW(forecaster.parameters(), 1e-3, 0.1 if cross_fit else 0.0),
            _AdamW([scaled], 1e-3 if cross_fit else 1e-2, 0.0),
        ]
        rng, rows = np.random.default_rng(seed), rows[np.argsort(fold[rows], kind="stable")]
        batch = max(8, (32 if form.is_convex else _METER_DAYS_PER_STEP) // len(meters))
        # Stepping a customer through the day costs far more than solving for it.
        joint_steps = _JOINT_STEPS if form.is_solved_at_once(days) else _JOINT_STEPS // 4
        steps = _WARM_STEPS + _JOINT_STEPS
        learning = [scaled, *(one for one in forecaster.parameters() if one.requires_grad)]
        best: tuple[float, dict[str, Tensor]] = (np.inf, {})
        best_step = 0
        for step in range(1, steps + 1):
            chosen = rows[np.sort(rng.permutation(len(rows))[:batch])]
            own = forecasts(chosen, 0)
            if not joint or step <= steps - joint_steps:
                total = loss(own, guess, chosen)
            elif not cross_fit:
                total = loss(own + change(scaled, own, chosen), load, chosen)
            else:
                with torch.no_grad():
                    unseen = forecasts(chosen, 1)
                added = change(scaled, unseen, chosen)
                total = loss(unseen + added, load, chosen)
                through = form.is_program and form.uses_demand
                added = change(scaled.detach(), own, chosen) if through else added.detach()
                total = total + loss(own + added, load, chosen)
            total.backward(inputs=learning)  # and not a customer's own weights
            with torch.no_grad():
                for optimiser in optimisers:
                    optimiser.step()
                scaled.copy_(scaled.nan_to_num().clamp(least, most))
                if cross_fit and step % _CHECK_EVERY == 0:
                    forecaster.eval()
                    error = float(loss(forecasts(rows, 1), guess, rows))
                    if error < best[0]:
                        best = error, copy.deepcopy(forecaster.state_dict())
                        best_step = step
                    forecaster.train()
                    if points is None and step - best_step >= _PATIENCE:
                        break
    if best[1]:
        forecaster.load_state_dict(best[1])
    with torch.no_grad():
        forecaster.eval()
        every = np.array(
            [to_numpy(forecaster(k, np.arange(len(fold)))) for k in range(folds)], dtype=float
        )
    unseen_by = np.where((fold == 0)[:, None], every[-1], every[0])
    return Trained(
        np.where(fitted[:, None], unseen_by, every.mean(axis=0)),
        None if points is None else to_numpy(scaled * scales).astype(float),
    )
