"""Turn a function of `drsim.runs`, or of another package, into a command with flags."""

import gc
import inspect
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from drsim.cli.terminal import progress_bars, say
from drsim.errors import Notice, gathered_notices
from drsim.folders.place import Numbered
from drsim.report.notices import by_cause
from drsim.runs import registry
from drsim.runs.arguments import REQUIRED, Argument, Flag
from drsim.runs.calling import Command, command
from drsim.runs.run import Run

# The flags that change only what a command prints.
_OWN_FLAGS = {
    "inspect": Argument.of("as_json", Annotated[bool, Flag(name="json")], False, "Print JSON."),
    "benchmark": Argument.of("list", bool, False, "Only list the tasks."),
}
_MOST_WARNINGS_OF_A_CAUSE = 5


def as_command(name: str) -> Any:
    door: Command = vars(command(registry.function_of(name), name=name))["command"]
    arguments = [one for one in door.arguments.values() if one.kind]
    arguments += [_OWN_FLAGS[name]] if name in _OWN_FLAGS else []

    def flagged(text: str) -> str:
        flags = {one.name: one.flags[0] for one in arguments if not one.positional}
        return re.sub(r"`(\w+)`", lambda found: flags.get(found[1], found[1]), text)

    def run(**given: Any) -> None:
        _run(door, given)

    parameters = [_parameter(one, flagged(one.help)) for one in arguments]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(name, help=flagged(door.description))(run)
    return typer.main.get_command(app)


def _parameter(one: Argument, meaning: str) -> inspect.Parameter:
    kind: Any = list[one.kind] if one.repeat else one.kind  # type: ignore[name-defined]
    usual = {int: "N", float: "NUMBER", Path: "PATH"}.get(one.kind or str)
    metavar = one.flag.metavar or "|".join(map(str, one.choices)) or usual
    if one.positional:
        shown = one.flag.metavar or one.name.upper()
        about: Any = typer.Argument(metavar=shown, help=meaning)
    else:
        flags = one.flags
        if one.default is True and len(flags) == 1:
            flags.append(f"--no-{flags[0][2:]}")
        meaning += " Repeatable." * one.repeat
        about = typer.Option("/".join(flags), metavar=metavar, help=meaning.strip())
    kind = kind if one.default is REQUIRED else kind | None
    return inspect.Parameter(
        one.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=one.default,
        annotation=Annotated[kind, about],
    )


def _run(door: Command, given: dict[str, Any]) -> None:
    name = door.name
    asked = name in _OWN_FLAGS and given.pop(_OWN_FLAGS[name].name)
    if asked and name == "benchmark":
        from drsim.benchmark import benchmark_tasks

        tasks = benchmark_tasks(given["data"]).values()
        say(f"{one.name:<21}{one.env:<11}{one.description}" for one in tasks)
        return
    if name == "demo":
        say(["Training PPO to set real-time prices for 100 customers with a backlog."])
    if name != "inspect":
        given["out"] = given["out"] or Numbered(Path("runs", name))
    try:
        with progress_bars() as progress, gathered_notices() as notices, _lasting_objects():
            run = door(**given, progress=progress)
    except KeyboardInterrupt as stop:
        say(getattr(stop, "__notes__", ()), err=True)
        raise typer.Exit(130) from None
    if asked:
        figures = {key: value for key, value in run.result.items() if key != "command"}
        warnings = [asdict(notice) for notice in notices]
        typer.echo(json.dumps({"format": 1, **figures, "warnings": warnings}, indent=2))
    else:
        _show(run, notices)
    if run.folder:
        say([f"Report: {run.folder / 'report.html'}"], err=asked)
    if name == "demo":
        say([run.result["gain"]])
    if any(notice.code == "device_failed" for notice in notices):
        raise typer.Exit(1)


def _show(run: Run, notices: Sequence[Notice]) -> None:
    """What `inspect` prints is its whole answer, so its warnings belong with that."""
    say(run.printed)
    for cause in by_cause(notices):
        lines = [f"warning: {message}" for message in cause.messages]
        if (more := len(lines) - _MOST_WARNINGS_OF_A_CAUSE) > 1 and run.folder:
            lines[-more:] = [f"warning: the report has {more} more like these."]
        say(lines, err=run.command != "inspect")
    say([run.summary] * (run.command != "inspect"))


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off what imports made. It takes a sixth of a short run."""
    before = gc.get_threshold()
    gc.set_threshold(50_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
        if not gc.get_freeze_count():
            gc.freeze()
