"""Fit one model, and run it many steps ahead."""

import copy

import numpy as np
import torch
from torch import Tensor

from drsim.errors import InputError
from drsim.learners.dynamics.models import ResponseModel
from drsim.learners.dynamics.series import LAST_LOAD, Encoded

_CHECKS, _PATIENCE, _TARGETS_PER_STEP = 25, 8, 768
_ORIGINS_AT_ONCE = 512


def scored(series: Encoded, memory: int) -> np.ndarray:
    """The intervals with a reading, a past that is long enough, and no gap just before them."""
    fresh = series.since_gap >= min(memory, 3)
    return np.isfinite(series.target) & fresh & (np.arange(len(fresh)) >= memory)


def train(
    model: ResponseModel, series: Encoded, validation: np.ndarray, device: str, seed: int
) -> None:
    """Minimise the one-step error outside `validation`, and keep the weights that do best in it."""
    model.to(device)
    usable = scored(series, model.memory)
    inputs, target = (
        torch.tensor(np.nan_to_num(a), dtype=torch.float32, device=device)
        for a in (series.inputs, series.target)
    )
    fitting, checking = (
        torch.tensor(usable & part, device=device) for part in (~validation, validation)
    )
    with torch.no_grad():
        model.prepare(inputs, target, fitting)
        shape = tuple(model(inputs[None, :2], None)[0].shape)
    if shape != (1, 2):
        raise InputError(
            f"{type(model).__name__}.forward gave the shape {shape} for 1 × 2 rows. Return (B, T) "
            "and a state."
        )
    if not model.training_steps:
        return

    def windows(starts: np.ndarray, length: int, counted: Tensor) -> Tensor:
        rows = torch.tensor(starts[:, None] + np.arange(-model.memory, length), device=device)
        inside = (rows < len(target))[:, model.memory :]
        rows = rows.clamp(0, len(target) - 1)
        errors = (model(inputs[rows], None)[0] - target[rows])[:, model.memory :]
        kept = counted[rows[:, model.memory :]] & inside
        # Squares near zero and absolute beyond, so that one odd day does not steer the fit.
        return (torch.sqrt(errors**2 + 0.01) * kept).sum() / kept.sum().clamp(min=1)

    length = max(8, model.memory)
    starts, checked = (
        np.flatnonzero(usable & ~validation),
        np.unique(np.flatnonzero(usable & validation) // length) * length,
    )

    def check() -> tuple[float, dict[str, Tensor]]:
        with torch.no_grad():
            error = float(windows(checked, length, checking))
        return error, copy.deepcopy(model.state_dict())

    optimiser = torch.optim.AdamW(model.parameters(), model.learning_rate, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, model.training_steps)
    rng, waited = np.random.default_rng(seed), 0
    model.eval()
    best = check()
    for step in range(1, model.training_steps + 1):
        model.train()
        with torch.enable_grad():
            optimiser.zero_grad()
            windows(
                rng.choice(starts, max(4, _TARGETS_PER_STEP // length)), length, fitting
            ).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % max(model.training_steps // _CHECKS, 1) == 0:
            model.eval()
            now = check()
            best, waited = (now, 0) if now[0] < best[0] else (best, waited + 1)
            if waited >= _PATIENCE:
                break
    model.load_state_dict(best[1])


@torch.no_grad()
def roll_forward(
    model: ResponseModel, inputs: np.ndarray, origins: np.ndarray, steps: int
) -> np.ndarray:
    """(origins, steps): loads from each origin on, with the model's own in place of the meter's."""
    model.eval()
    table, parts = torch.tensor(inputs).to(next(model.parameters(), torch.zeros(0))), []
    for first in range(0, len(origins), _ORIGINS_AT_ONCE):
        at = origins[first : first + _ORIGINS_AT_ONCE, None] + np.arange(-model.memory, steps)
        rows = table[at.clip(0, len(inputs) - 1)]
        load, state = model(rows[:, : model.memory + 1], None)
        loads = [load[:, -1]]
        for row in rows[:, model.memory + 1 :].unbind(1):
            row[:, LAST_LOAD] = loads[-1]
            load, state = model(row[:, None], state)
            loads.append(load[:, 0])
        parts.append(torch.stack(loads, dim=1).cpu().double().numpy())
    return np.concatenate(parts)


def ahead(values: np.ndarray, origins: np.ndarray, steps: int) -> np.ndarray:
    """(origins, steps) of a series, with NaN past its end."""
    return np.r_[values, np.full(steps, np.nan)][origins[:, None] + np.arange(steps)]
