"""The fixed normalisation of observations that an agent is trained and saved with."""

import numpy as np
import torch

from drsim.agents.network import Standardise
from drsim.simulation.episodes import Episodes
from drsim.simulation.observation import Observer
from drsim.simulation.play import fixed_episodes, steps_in

# An input that hardly varies in training is not blown up into one that swings on other days.
_LEAST_SPREAD = 0.05


def measure_normalisation(observer: Observer) -> Standardise:
    """Mean and spread over training days, under prices that wander about the reference."""
    customers = sum(group.count for group in observer.world.groups)
    chosen = fixed_episodes(observer, "train", 0, most=max(4, min(64, 50_000 // customers)))
    episodes, rng = (
        Episodes(observer, chosen.start, chosen.seeds.tolist()),
        np.random.default_rng(0),
    )
    reference, seen = observer.action_for(observer.world.price.reference), []
    for _ in range(steps_in(observer, min(chosen.days, 3))):
        episodes.step(rng.normal(reference, 0.3, (len(chosen), observer.action_size)))
        seen.append(episodes.observe())
    standardise, rows = Standardise(len(observer.names)), np.concatenate(seen)
    # The slots of one forecast share a scale, so that their differences keep their meaning.
    series = np.array([name.partition("_")[0] if ":" in name else name for name in observer.names])
    for name in np.unique(series):
        columns = torch.from_numpy(series == name)
        standardise.mean[columns] = rows[:, series == name].mean()
        standardise.spread[columns] = max(rows[:, series == name].std(), _LEAST_SPREAD)
    return standardise
