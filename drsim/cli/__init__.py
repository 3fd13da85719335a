"""The `drsim` command: flags, progress and exit codes around the functions of `drsim.runs`."""

import io
import sys
import tomllib
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from drsim import __version__
from drsim.cli.terminal import say
from drsim.errors import InputError, spelling, suggest
from drsim.runs import registry

__all__ = ["main"]


class _Commands(Mapping[str, Any]):
    """Each command is imported when it is asked for, so that help is quick."""

    def __init__(self, own: Mapping[str, Any]) -> None:
        self.listed, self.own = registry.commands(), dict(own)

    def __getitem__(self, name: str) -> Any:
        if name not in self.own and name in self.listed:
            from drsim.cli.flags import as_command

            self.own[name] = as_command(name)
        return self.own[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.listed, **self.own})

    def __len__(self) -> int:
        return len({*self.listed, *self.own})


class _ByJob(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands: Any = _Commands(self.commands)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, entries in groupby(self.commands.listed.items(), lambda item: item[1].job):
            rows = [(name, registry.first_line(name, entry)) for name, entry in entries]
            rows += [("scenarios", scenarios.__doc__ or "")] * ("simulate" in dict(rows))
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), line) for name, line in rows])


app = typer.Typer(
    cls=_ByJob,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="Print this one's TOML, to start from.")
    ] = None,
) -> None:
    """List the built-in scenarios."""
    from drsim.scenario import builtin_scenarios

    texts = {key: path.read_text("utf-8") for key, path in builtin_scenarios().items()}
    if name is None:
        say(f"{key:<9}{tomllib.loads(text)['description']}" for key, text in texts.items())
    elif name in texts:
        typer.echo(texts[name], nl=False)
    else:
        raise InputError(f"There is no built-in scenario '{name}'. {suggest(name, texts)}")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"drsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate demand-response customers, train pricing agents, and learn from meter data."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. If the input is at fault, print one message and exit with 2.

    Args:
        arguments: the words after `drsim`. By default those of the command line.
    """
    for stream in (sys.stdout, sys.stderr):
        # Redirected on Windows, a stream has a code page that lacks most of Unicode.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with spelling(flags=True):
            app(arguments, prog_name="drsim")
    except InputError as error:
        say([f"drsim: {error}"], err=True)
        sys.exit(2)
