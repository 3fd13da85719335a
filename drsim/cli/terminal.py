"""What a command shows on the terminal."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer

from drsim.progress import Progress, quiet


def say(lines: Iterable[str], err: bool = False) -> None:
    """Control characters are escaped, so that a name from a file cannot steer the terminal."""
    for line in lines:
        typer.echo(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda one: repr(one[0])[1:-1], line), err=err)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar per stage on a terminal, and nothing anywhere else."""
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    if not console.is_terminal:  # some versions of rich print a line even for a disabled bar
        yield quiet
        return
    with rich.progress.Progress(console=console, redirect_stdout=False) as bars:
        stages: dict[str, rich.progress.TaskID] = {}

        def show(stage: str, done: float) -> None:
            if stage not in stages:
                stages[stage] = bars.add_task(stage, total=1)
            bars.update(stages[stage], completed=done)

        yield show
