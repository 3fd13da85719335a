"""Whole episodes under a controller: which to run, and what came of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drsim.arrays import Array, Backend
from drsim.errors import InputError, suggest
from drsim.scenario.calendar import Calendar
from drsim.simulation.crowd import Usage
from drsim.simulation.episodes import Episodes, Outcome
from drsim.simulation.observation import Observer

Controller = Callable[[Episodes], Array]


@dataclass(frozen=True, eq=False)
class EpisodeSet:
    """Episodes of `days` days from the intervals `start`, each with the seed of its noise."""

    start: np.ndarray
    seeds: np.ndarray
    days: int

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice | np.ndarray) -> "EpisodeSet":
        return EpisodeSet(self.start[rows], self.seeds[rows], self.days)


def episode_starts(observer: Observer, split: str) -> tuple[np.ndarray, int]:
    """Where the episodes of a split may start, and how many days they last."""
    calendar = observer.world.calendar
    splits = {
        "train": (calendar.training_starts, calendar.episode_days),
        "held-out": (calendar.held_out_starts, calendar.held_out_episode_days),
    }
    if split not in splits:
        raise InputError(f"There is no split '{split}'. {suggest(split, splits)}")
    return splits[split]


def choose_episodes(
    calendar: Calendar,
    starts: np.ndarray,
    generators: Sequence[np.random.Generator],
    day: object = None,
) -> tuple[np.ndarray, list[int]]:
    """One of `starts` and a noise seed from each generator. A `day` fixes the former."""
    if day is not None:
        dates = calendar.dates[np.isin(calendar.day_start, starts)].astype(str)
        if str(day) not in dates:
            raise InputError(f"No episode of this split starts on {day}. {suggest(day, dates)}")
        starts = starts[dates == str(day)]
    draws = [int(generator.integers(2**63)) for generator in generators]
    return starts[[draw % len(starts) for draw in draws]], draws


def fixed_episodes(observer: Observer, split: str, seed: int, most: int = 13) -> EpisodeSet:
    """Every held-out episode, or at `most` so many training episodes, spread over the series."""
    start, days = episode_starts(observer, split)
    if split == "train" and len(start) > most:
        start = start[((np.arange(most) + 0.5) * len(start) / most).astype(int)]
    return EpisodeSet(start, np.random.default_rng(seed).integers(2**63, size=len(start)), days)


def steps_in(observer: Observer, days: int) -> int:
    """Real-time episodes have 24 hours a day even over a clock change, so that all end together."""
    return days * observer.world.calendar.steps_per_day // observer.action_size


def join(backend: Backend, outcomes: Sequence[Outcome]) -> Outcome:
    """Consecutive outcomes as one."""

    def along_time(parts: Sequence[Array]) -> Array:
        return None if parts[0] is None else backend.xp.concat(parts, axis=1)

    baselines = [outcome.baseline for outcome in outcomes if outcome.baseline]
    return Outcome(
        np.hstack([outcome.interval for outcome in outcomes]),
        np.hstack([outcome.live for outcome in outcomes]),
        along_time([outcome.price for outcome in outcomes]),
        Usage(*map(along_time, zip(*(outcome.usage for outcome in outcomes), strict=True))),
        along_time([outcome.cost for outcome in outcomes]),
        along_time([outcome.shared_cost for outcome in outcomes]),
        join(backend, baselines) if baselines else None,
    )


def play(episodes: Episodes, controller: Controller, days: int) -> tuple[Outcome, Outcome]:
    """The outcome of `days` days under `controller`, and that of the tail after them."""
    steps = steps_in(episodes.observer, days)
    outcome = join(episodes.backend, [episodes.step(controller(episodes)) for _ in range(steps)])
    return outcome, episodes.coast()


def total_cost(
    observer: Observer, chosen: EpisodeSet, controller: Controller, backend: Backend | None = None
) -> Array:
    """(E,): the cost of each episode with its tail."""
    episodes = Episodes(observer, chosen.start, chosen.seeds.tolist(), backend)
    outcome, tail = play(episodes, controller, chosen.days)
    return outcome.cost.sum(1) + tail.cost.sum(1)


@lru_cache(4)
def reward_scale(observer: Observer) -> float:
    """The cost that makes one unit of reward: a step's typical loss or gain under random prices."""
    crowd = sum(group.count for group in observer.world.groups)
    chosen = fixed_episodes(observer, "train", 0, most=max(1, min(12, 50_000 // crowd)))
    episodes = Episodes(observer, chosen.start, chosen.seeds.tolist(), baseline=True)
    rng, gains = np.random.default_rng(0), []
    for _ in range(steps_in(observer, 1)):
        outcome = episodes.step(rng.uniform(-1, 1, (len(chosen), observer.action_size)))
        gains.append(gain(outcome))
    return float(np.sqrt(np.mean(np.square(gains)))) or 1.0


def gain(outcome: Outcome) -> Array:
    """(E,): how much less the outcome cost than its baseline."""
    assert outcome.baseline is not None
    saved = outcome.baseline.cost - outcome.cost
    return saved[:, 0] if saved.shape[1] == 1 else saved.sum(1)
