"""The door that every command goes through, in Python as on the command line.

It checks the arguments, holds the folder, gathers the warnings and the inputs, and saves the run.
"""

import functools
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ParamSpec, Unpack, get_args, get_origin, get_type_hints

from drsim import __version__, money
from drsim.data.layouts.record import Used, as_files, noted_layouts
from drsim.errors import InputError, gathered_notices, in_command, spell, suggest, warn_of
from drsim.folders import ownership
from drsim.folders.commit import files_under
from drsim.folders.place import Numbered, Place, claimed, recover
from drsim.learners import Meters, Readings, Workers
from drsim.plugins import code_policy
from drsim.progress import Progress, quiet
from drsim.provenance import note_input, noted_inputs
from drsim.runs import options as shared
from drsim.runs import sources
from drsim.runs.arguments import REQUIRED, Argument, arguments_of_group, explained
from drsim.runs.contents import STORED, OnDisk, Tables
from drsim.runs.drafts import draft_advice, save_draft
from drsim.runs.run import Run, load, publish
from drsim.scenario import Scenario, builtin_scenarios

P = ParamSpec("P")
# A file of a run that is no larger than this is kept in memory.
_MOST_BYTES_HELD = 16 << 20


@dataclass(frozen=True)
class Call:
    """A command at work. Without a `place`, nothing is saved. `scratch` is deleted afterwards."""

    name: str
    place: Place | None
    scratch: Path
    progress: Progress
    inputs: set[Path]
    resumed: bool
    overwrite: bool

    def check(self) -> None:
        """Refuse before the work what would be refused after it, so far as that is known."""
        if self.place:
            self.place.check(ownership.usual_files(self.name), self.guarded)

    @property
    def guarded(self) -> frozenset[Path]:
        """The inputs. A run that goes on from its own folder may replace what it read there."""
        own = self.place.real if self.place and self.resumed else None
        return frozenset(p for p in self.inputs if not (own and p.is_relative_to(own)))


_call: ContextVar[Call | None] = ContextVar("call", default=None)


def current() -> Call:
    """The command that is at work. Ask once the inputs are read, before the long part."""
    if (call := _call.get()) is None:
        raise InputError("This works only within a command. Call it through drsim.runs.command.")
    call.check()
    return call


def workspace() -> Path:
    """Return an empty folder for a command at work. What it writes there joins its run."""
    (path := current().scratch / "files").mkdir(parents=True, exist_ok=True)
    return path


def workers(jobs: int = 1, scheduler: str | None = None) -> Workers:
    """Return the `Workers` of a command at work. They show its progress, and let it resume.

    Args:
        jobs, scheduler: as for `Workers`.
    """
    call = current()
    checkpoint = (call.place.real if call.place else call.scratch) / "chunks"
    return Workers(jobs, scheduler, checkpoint, call.progress, on_disk=True)


@dataclass(frozen=True)
class _Made:
    """How a value of some type is made of `arguments`, of which the first is given apart."""

    make: Callable[[Any, Mapping[str, Any]], Any]
    arguments: list[Argument]


def _reading(whole: bool) -> _Made:
    return _Made(
        lambda load, rest: sources.meters_from(
            sources.meter_arguments(load, rest), whole, current().progress
        ),
        [
            Argument.of("load", shared.Load, REQUIRED, first=True),
            *arguments_of_group(shared.MeterOptions),
        ],
    )


# What a function gets for a parameter of one of these types, and the arguments that give it.
_MADE = {
    Readings: _reading(whole=True),
    Meters: _reading(whole=False),
    Scenario: _Made(
        sources.scenario_from,
        [
            Argument.of("scenario", shared.ScenarioName, REQUIRED, first=True),
            *arguments_of_group(shared.SeriesOptions),
        ],
    ),
    Workers: _Made(
        lambda jobs, rest: workers(jobs, rest.get("scheduler")),
        [Argument.of("jobs", shared.Jobs, 1), Argument.of("scheduler", shared.Scheduler, None)],
    ),
}
_COMMON = arguments_of_group(shared.RunOptions)


class Command:
    """A function that returns a `Run`, with the `arguments` that it has as a command."""

    def __init__(self, function: Callable[..., Run], name: str) -> None:
        self.function, self.name = function, name
        self.description, said = explained(function)
        known = {kind.__name__: kind for kind in (*_MADE, Run)}
        try:
            self._hints = get_type_hints(function, None, known, include_extras=True)
        except NameError as error:
            raise InputError(
                f"The command {name} has a type that is not imported: {error}."
            ) from None
        self._parameters = inspect.signature(function).parameters
        own, offered = list[Argument](), list[Argument]()
        for key, parameter in self._parameters.items():
            hint = self._hints.get(key, Any)
            if parameter.kind is parameter.VAR_KEYWORD:
                offered += (
                    arguments_of_group(get_args(hint)[0]) if get_origin(hint) is Unpack else []
                )
            elif made := _made(hint):
                own += made.arguments[:1]
                offered += made.arguments[1:]
            else:
                first = not own and parameter.kind is not parameter.KEYWORD_ONLY
                own.append(Argument.of(key, hint, parameter.default, said.get(key, ""), first))
        self._offered = {one.name: one for one in (*_COMMON, *offered)}
        self.arguments = {one.name: one for one in own} | self._offered
        if len(self.arguments) < len(own) + len(self._offered):
            names = [one.name for one in own]
            twice = next(key for key in names if key in self._offered or names.count(key) > 1)
            raise InputError(f"The command {name} gets '{twice}' from drsim. Rename its own.")
        # Python may use a flag's name too, as `meter` for `meters`.
        self._aliases = {a.flags[0][2:].replace("-", "_"): k for k, a in self.arguments.items()}
        self.signature = inspect.Signature(list(self._signature()), return_annotation=Run)

    def _signature(self) -> Iterator[inspect.Parameter]:
        kind: Any = inspect.Parameter.POSITIONAL_OR_KEYWORD
        optional = False
        for key, one in self.arguments.items():
            own = self._parameters.get(key)
            late = optional and one.default is REQUIRED
            if key in self._offered or late or (own and own.kind is own.KEYWORD_ONLY):
                kind = inspect.Parameter.KEYWORD_ONLY
            optional = optional or one.default is not REQUIRED
            yield inspect.Parameter(key, kind, default=one.default, annotation=one.annotation)

    def docstring(self) -> str:
        lines = (f"    {key}: {one.help or 'see above.'}" for key, one in self.arguments.items())
        return "\n".join([self.description, "", "Args:", *lines, "", "Returns:", "    The `Run`."])

    def __call__(self, *values: Any, **named: Any) -> Run:
        named = {self._aliases.get(key, key): value for key, value in named.items()}
        for key in named.keys() - self.arguments.keys():
            raise InputError(f"{self.name} has no argument '{key}'. {suggest(key, self.arguments)}")
        given = self.signature.bind(*values, **named).arguments
        given = {key: self.arguments[key].checked(value) for key, value in given.items()}
        given = {k: v for k, v in given.items() if not self._is_unset(k, v)}
        common = {one.name: given.pop(one.name, None) for one in _COMMON}
        with ExitStack() as stack:
            notices = stack.enter_context(gathered_notices())
            layouts = stack.enter_context(noted_layouts())
            texts = [text for text in _leaves(given) if isinstance(text, str)]
            stack.enter_context(code_policy(texts, refuse=bool(common["no_code"])))
            call, scratch = self._begin(stack, given, common)
            currency = common["currency"] or money.currency() or self._currency_of(given)
            stack.enter_context(money.in_currency(currency and money.currency_code(currency)))
            try:
                run = self.function(**self._passed(given))
            except KeyboardInterrupt as stop:
                if call.place and ownership.kept_work(call.place.real):
                    again = spell("--out", str(call.place.path))
                    stop.add_note(f"Stopped. To go on, repeat the command with {again}")
                raise
            except InputError as error:
                if in_command() and (path := save_draft(error)):
                    raise InputError(f"{error} {draft_advice(path)}") from None
                raise
            except MemoryError:
                raise InputError(
                    f"{self.name} needs more memory than this machine has. Give fewer meters, "
                    "customers, days or steps."
                ) from None
            run = self._finished(run, call, notices, scratch, layouts)
            if call.place:
                publish(run, call.place)
        warn_of(dict.fromkeys([*run.notices, *notices]))
        return run

    def _currency_of(self, given: Mapping[str, Any]) -> str | None:
        """That of the earlier run which the command goes on from, if it names one."""
        first = next(_leaves([v for k, v in given.items() if self.arguments[k].positional]), None)
        if isinstance(first, Run):
            return first.result.get("currency")
        if isinstance(first, str | os.PathLike) and first not in builtin_scenarios():
            return ownership.currency_of(Path(first))
        return None

    def _is_unset(self, key: str, value: Any) -> bool:
        empty = isinstance(value, list | tuple) and not value
        return key in self._offered and (empty or value is self._offered[key].default)

    def _begin(
        self, stack: ExitStack, given: Mapping[str, Any], common: Mapping[str, Any]
    ) -> tuple[Call, object]:
        inputs, out, scratch = stack.enter_context(noted_inputs()), common["out"], None
        for path in _paths(given):
            recover(path if path.is_dir() else path.parent)
            note_input(path)
        for one in _leaves(given):
            if isinstance(one, Run) and one.folder:
                note_input(one.folder / ownership.RESULT)
        if resumed := bool(given.get("resume")):
            # A run goes on in its own folder, unless it is given as an object.
            first = next(iter(given.values()))
            if (out is None or isinstance(out, Numbered)) and isinstance(first, str | Path):
                out = first
        place = out and stack.enter_context(claimed(out, bool(common["overwrite"]) or resumed))
        if place and resumed and not (place.real / "checkpoint.pt").exists():
            place.overwrite = bool(common["overwrite"]) or place.unfinished.exists()
        if not place:
            scratch = tempfile.TemporaryDirectory(prefix="drsim-", ignore_cleanup_errors=True)
            stack.push(lambda failed, *_: scratch.cleanup() if failed else None)
        progress = common["progress"] or getattr(_call.get(), "progress", quiet)
        path = Path(scratch.name) if scratch else place.scratch
        call = Call(
            self.name, place or None, path, progress, inputs, resumed, bool(common["overwrite"])
        )
        call.check()
        stack.callback(_call.reset, _call.set(call))
        return call, scratch

    def _passed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of the function itself."""
        passed = dict[str, Any]()
        rest = {key: value for key, value in given.items() if key in self._offered}
        for key, parameter in self._parameters.items():
            hint = self._hints.get(key)
            if parameter.kind is parameter.VAR_KEYWORD:
                passed |= rest
            elif made := _made(hint):
                first = made.arguments[0]
                passed[key] = made.make(given.get(first.name, first.default), rest)
            elif key in given:
                is_run = Run in (hint, *get_args(hint)) and given[key] is not None
                passed[key] = load(given[key]) if is_run else given[key]
        return passed

    def _finished(
        self, run: Run, call: Call, notices: list[Any], scratch: Any, layouts: Used
    ) -> Run:
        if not isinstance(run, Run):
            raise InputError(f"The command {self.name} returned no drsim.runs.Run. Mend its code.")
        files: dict[str, Any] = as_files(layouts) | dict(run.files)
        for name in files_under(call.scratch / "files"):
            path = call.scratch / "files" / name
            small = path.stat().st_size <= _MOST_BYTES_HELD
            files[name] = path.read_bytes() if small else OnDisk(path)
        held = (*files.values(), *Tables(run.tables).held.values())
        if scratch and not any(isinstance(one, OnDisk | STORED) for one in held):
            scratch = scratch.cleanup()
        named = {"currency": money.currency()} if money.currency() else {}
        return replace(
            run,
            result={"command": self.name, **run.result, **named},
            notices=(*run.notices, *notices),
            facts={**run.facts, **named, "drsim": __version__},
            files=files,
            _inputs=call.guarded,
            _scratch=(scratch, run._scratch) if scratch or run._scratch else None,
        )


def command(function: Callable[P, Run], *, name: str | None = None) -> Callable[P, Run]:
    """Return a function as a command has it: with checks, warnings, `out` and the other options.

    drsim does this to whatever is listed under the entry point `drsim.commands`. A parameter of
    the type `Readings` or `Meters` becomes `load` with the options for reading, a `Scenario`
    becomes `scenario` with those for its series, `Workers` become `jobs` and `scheduler`, and a
    `Run` may be given as its folder.

    Args:
        function: it returns a `Run`. Its annotations and its docstring give the flags and the help.
        name: that of the command. By default the function's.
    """
    name, known = name or function.__name__.replace("_", "-"), vars(function).get("command")
    if isinstance(known, Command) and known.name == name:
        return function
    door = Command(known.function if isinstance(known, Command) else function, name)

    @functools.wraps(function)
    def call(*values: P.args, **named: P.kwargs) -> Run:
        return door(*values, **named)

    vars(call).update(command=door, __signature__=door.signature)
    call.__annotations__ = {k: one.annotation for k, one in door.arguments.items()} | {
        "return": Run
    }
    call.__doc__ = door.docstring()
    return call


def _made(hint: Any) -> _Made | None:
    """`Workers | None` counts as `Workers`, so that a function can also be called by itself."""
    kinds = [one for one in get_args(hint) if one is not type(None)]
    optional = len(kinds) == 1 and len(get_args(hint)) == 2
    return next((v for k, v in _MADE.items() if k is (kinds[0] if optional else hint)), None)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for one in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(one)
    else:
        yield value


def _paths(given: Mapping[str, Any]) -> Iterator[Path]:
    """The files and folders among the arguments, also as the FILE of NAME=FILE."""
    for one in _leaves(given):
        if isinstance(one, str | os.PathLike) and not isinstance(one, Run):
            texts = {os.fspath(one), re.sub(r"^\w+=", "", os.fspath(one))}
            yield from (Path(text) for text in texts if os.path.exists(text))
