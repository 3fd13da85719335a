"""Record a step under watch, and refuse it if it does more than compute its results."""

import gc
import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from types import FrameType
from typing import Any, NamedTuple, TypeVar

from drsim.compiler.footprint import Footprint
from drsim.compiler.graph import Line, NotCompilable
from drsim.compiler.standins import refuse

Result = TypeVar("Result")


class Kind(Enum):
    """What a step should not do, with the remedy."""

    CHANGE = "Keep what changes in the state."
    CHANCE = "Take all randomness from `noise`."
    CLOCK = "Take the time from the step's arguments."
    FILE = "Read files in __init__, and print or log outside the step."
    REFUSED = ""


class Effect(NamedTuple):
    """Something that a step did besides computing, in words that can follow "because"."""

    kind: Kind
    what: str
    line: Line | None


class Impure(NotCompilable):
    """The step has an `effect`, which its compiled form would not have."""

    def __init__(self, effect: Effect) -> None:
        varies = "" if effect.kind is Kind.FILE else ", and so may do something else each time"
        super().__init__(f"{effect.what}{varies}. {effect.kind.value}", effect.line)
        self.effect = effect


_CLOCKS = [name for name in dir(time) if name.startswith(("time", "perf_", "monot", "process_"))]
# The functions of Python that reach outside the process, by their module and qualified name.
_OUTSIDE: dict[Any, Kind] = {
    **dict.fromkeys([("time", name) for name in (*_CLOCKS, "localtime", "gmtime")], Kind.CLOCK),
    **dict.fromkeys([(None, "datetime.now"), (None, "datetime.utcnow")], Kind.CLOCK),
    **dict.fromkeys([(None, "datetime.today"), (None, "date.today")], Kind.CLOCK),
    **dict.fromkeys([("io", "open"), ("_io", "open"), ("builtins", "print")], Kind.FILE),
    **{(os, name): Kind.FILE for os in ("posix", "nt") for name in ("open", "stat", "read")},
    **{(os, name): Kind.CHANCE for os in ("posix", "nt") for name in ("urandom", "getrandom")},
}
_WORDS = {
    Kind.CHANCE: "it draws random numbers from the system",
    Kind.CLOCK: "it reads the computer's clock",
    Kind.FILE: "it prints, or uses a file",
}


class Watch:
    """Notices the effects of the code that runs within `watching`.

    With `lines` it also finds the line that has each effect, which takes far longer.
    """

    def __init__(self, footprint: Footprint, lines: bool) -> None:
        self._footprint, self._lines = footprint, lines
        self.effects: dict[Kind, Effect] = {}
        self._last: Line | None = None

    @property
    def effect(self) -> Effect | None:
        """The gravest."""
        return next((self.effects[kind] for kind in Kind if kind in self.effects), None)

    @contextmanager
    def watching(self) -> Iterator[None]:
        profiler: Any = sys.getprofile()
        tracer, collects = sys.gettrace(), gc.isenabled()
        gc.disable()  # a collection runs others' code, whose effects are not the step's
        sys.setprofile(self._on_call)
        if self._lines:
            sys.settrace(self._on_line)
        try:
            yield
        finally:
            sys.setprofile(profiler if callable(profiler) else None)
            if hasattr(profiler, "enable"):  # cProfile's cannot be set like a function
                profiler.enable()
            if self._lines:
                sys.settrace(tracer)
            if collects:
                gc.enable()
            self._look()

    def _note(self, kind: Kind, what: str, line: Line | None) -> None:
        self.effects.setdefault(kind, Effect(kind, what, line))

    def _look(self) -> None:
        if Kind.CHANGE not in self.effects and (name := self._footprint.changed()):
            self._note(Kind.CHANGE, f"it changes {name}", self._last)
        if Kind.CHANCE not in self.effects and (name := self._footprint.drawn_from()):
            self._note(Kind.CHANCE, f"it draws random numbers from {name}", self._last)

    def _own_line(self, frame: FrameType | None) -> Line | None:
        while frame and frame.f_code not in self._footprint.codes:
            frame = frame.f_back
        return Line(frame.f_code.co_filename, frame.f_lineno) if frame else None

    def _on_call(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call":
            kind = _OUTSIDE.get((function.__module__, function.__qualname__))
            if kind or isinstance(function.__self__, io.IOBase):
                self._note(kind or Kind.FILE, _WORDS[kind or Kind.FILE], self._own_line(frame))
        elif frame.f_code is refuse.__code__ and event == "call":
            # The step may catch the refusal, and go on in a way that it never takes on arrays.
            words = f"{frame.f_locals['what']}. {frame.f_locals['remedy']}"
            self._note(Kind.REFUSED, words, self._own_line(frame))

    def _on_line(self, frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_code not in self._footprint.codes:
            return None
        self._look()
        self._last = self._own_line(frame.f_back if event == "return" else frame) or self._last
        return self._on_line


def recorded_purely(
    owner: object, methods: Iterable[str], record: Callable[[], Result]
) -> tuple[Result, Footprint]:
    """What `record` gives, and what that depends on. It calls these `methods` of `owner`.

    A step may fill a cache once, if it does the same afterwards. Any other effect raises `Impure`,
    and is undone, so that the plain step starts from where it would have without a recording.
    """
    footprint, modules = Footprint(owner, methods), len(sys.modules)
    for name in footprint.hidden:
        raise NotCompilable(
            f"it uses {name}, whose changes cannot be seen, and so may do something else each "
            "time. Take the numbers that the step needs out of it in __init__."
        )
    footprints = [footprint]

    def attempt(lines: bool) -> tuple[Result, Effect | None]:
        watch = Watch(footprints[-1], lines)
        with watch.watching():
            result = record()
        if refused := watch.effects.get(Kind.REFUSED):
            raise NotCompilable(refused.what, refused.line)
        return result, watch.effect

    try:
        result, effect = attempt(lines=False)
        if effect is None and len(sys.modules) == modules:
            return result, footprint
        footprint.restore()
        result, effect = attempt(lines=True)
        footprints.append(Footprint(owner, methods))
        try:
            again, lasting = attempt(lines=True)
        except Exception:
            if effect is None:
                raise
            raise Impure(effect) from None
        if lasting or again != result:
            raise Impure(lasting or effect or Effect(Kind.CHANGE, "it has a memory", None))
        return again, footprints[-1]
    except BaseException:
        for one in reversed(footprints):
            one.restore()
        raise
