"""Keep what no price changes when the same episodes are played again, as in gradient descent.

That is their customers' first state, their noise and their true baseline.
"""

import sys
from collections.abc import Callable, Hashable

import numpy as np

from drsim.arrays import Backend
from drsim.compiler.footprint import Footprint
from drsim.compiler.purity import Watch
from drsim.compiler.switch import is_on
from drsim.engine.engine import Feeder, Outcome
from drsim.engine.world import World
from drsim.tasks.pricing.episodes import PricingEpisodes

# The noise of so many customer-intervals takes 40 MB.
_MOST_NOISE, _MOST_KEPT = 10_000_000, 4
_METHODS = ("initial_state", "step", "cost", "parts")

Begin = Callable[[], PricingEpisodes]
Play = Callable[[PricingEpisodes], Outcome]


class _Repeat:
    """Episodes before their first step, and their baseline. They hold while the models do."""

    def __init__(self, world: World, begin: Begin) -> None:
        self._parameters = [
            (
                group.parameters,
                {name: np.asarray(one).tobytes() for name, one in group.parameters.items()},
            )
            for group in world.groups
        ]
        owners = (*(group.model for group in world.groups), world.objective)
        self._footprint = Footprint(owners, _METHODS)
        watch = Watch(self._footprint, lines=False)
        with watch.watching():  # the compiler answers for the steps, but not for the first state
            self._begun = begin()
        self.repeatable = not (watch.effect or self._footprint.hidden)
        self._baseline: Outcome | None = None

    def holds(self) -> bool:
        return self._footprint.holds() and all(
            np.asarray(now[name]).tobytes() == before[name]
            for now, before in self._parameters
            for name in before
        )

    def outcome_of(self, play: Play) -> Outcome:
        running = self._begun.replay()
        outcome = play(running)
        if self._baseline is None:
            self._baseline, self._begun.engine.twin = outcome.baseline, None
            for scan in self._begun.engine.feeder.scans:
                scan.resume(running.task.announced)
            self.repeatable &= _ran_compiled(running.engine.twin)
        outcome.baseline = self._baseline
        return outcome


# None marks episodes that were played once. Most never come again, and keeping them takes time.
_kept: dict[Hashable, _Repeat | None] = {}


def played(key: Hashable, world: World, backend: Backend, begin: Begin, play: Play) -> Outcome:
    """What `play` makes of the episodes that `begin` gives, which `key` identifies.

    Its baseline may be shared with other calls, and must not be changed.
    """
    modes = _modes_of_torch(backend)
    key = None if any(modes) else (key, backend, is_on())
    seen, repeat = key in _kept, _kept.pop(key, None)
    if repeat and repeat.holds():
        outcome, keeps = repeat.outcome_of(play), True
    elif seen and not repeat:
        repeat = _Repeat(world, begin)
        outcome, keeps = repeat.outcome_of(play), repeat.repeatable
    else:
        running, repeat = begin(), None
        outcome = play(running)
        small = outcome.live.size * world.customer_count <= _MOST_NOISE
        keeps = key is not None and small and _ran_compiled(running.engine.twin)
    if not keeps:
        return outcome
    _kept[key] = repeat
    for old in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(old, None)
    return outcome


def _ran_compiled(feeder: Feeder | None) -> bool:
    """If so, its steps are known to be pure."""
    return feeder is not None and all(scan.ran_compiled for scan in feeder.scans)


def _modes_of_torch(backend: Backend) -> tuple[bool, ...]:
    """Tensors that are made in one of these modes cannot be used outside it."""
    if backend.device is None:
        return ()
    from drsim.compiler.autograd import transforms_are_active

    return sys.modules["torch"].is_inference_mode_enabled(), transforms_are_active()
