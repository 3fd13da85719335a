"""All that a step can read besides its arguments: attributes, globals, closures and their contents.

A recording has those values in it as constants, so it holds only while they stay as they are.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from operator import call, is_
from typing import Any, NamedTuple

from drsim.compiler.places import VALUES, Place
from drsim.compiler.reach import Reach


class Footprint:
    """What the `methods` of `owner` can reach, as it is now. With None it is all of `owner`.

    Attributes:
        codes: the code that may run, apart from that of libraries.
        generators: the states of the random generators that it could draw from.
        hidden: the names of things whose changes cannot be seen.
    """

    def __init__(self, owner: object, methods: Iterable[str] | None) -> None:
        found = Reach(owner, methods)
        self.codes, self.generators, self.hidden = found.codes, found.generators, found.hidden
        self._references, self._contents = found.references, found.contents
        self._all = _Look.at(found.references, found.contents)
        self._unsettled = _Look.at([p for p in found.references if not p.settled], found.contents)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of an environment has a copy of its model, of which nothing is known yet."""
        return _Outdated, ()

    def holds(self) -> bool:
        """Whether all is as it was."""
        return self._all.same() or self.changed() is None

    def still_holds(self) -> bool:
        """The same within an episode. This runs before every step, so it is quick."""
        return self._unsettled.same() or self.changed() is None

    def changed(self) -> str | None:
        """The name of something that is not as it was."""
        return next((place.name for place in self._changes()), None)

    def drawn_from(self) -> str | None:
        """The name of a generator that has moved on."""
        return next((one.name for one in self.generators if one.read() != one.held), None)

    def restore(self) -> None:
        """Undo every change that can be undone."""
        moved = [one for one in self.generators if one.read() != one.held]
        for place in [*self._changes(), *moved]:
            if place.restore:
                with suppress(Exception):
                    place.restore()

    def _changes(self) -> Iterator[Place]:
        for places, same in ((self._references, _same), (self._contents, _equal)):
            for place in places:
                try:
                    kept = same(place.read(), place.held)
                except Exception:
                    kept = False
                if not kept:
                    yield place


class _Look(NamedTuple):
    """Places in the form that is quickest to compare."""

    reads: list[Callable[[], Any]]
    held: list[Any]
    contents: list[Place]

    @classmethod
    def at(cls, references: list[Place], contents: list[Place]) -> "_Look":
        return cls([one.read for one in references], [one.held for one in references], contents)

    def same(self) -> bool:
        reads, held, contents = self
        try:
            for place in contents:
                if place.read() != place.held:
                    return False
            return all(map(is_, map(call, reads), held))
        except Exception:
            return False


class _Outdated:
    def holds(self) -> bool:
        return False

    still_holds = holds


def _equal(now: object, before: object) -> bool:
    return now == before


def _same(now: Any, before: Any) -> bool:
    """Whether a step could not tell the two apart."""
    if now is before or type(now) is not type(before):
        return now is before
    if type(now) is tuple:
        return len(now) == len(before) and all(map(_same, now, before))
    return isinstance(now, VALUES) and repr(now) == repr(before)
