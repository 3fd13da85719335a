"""How drsim tells a user that something is wrong, or worth knowing."""

import logging
import os
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

__all__ = ["InputError", "Notice", "NoticeWarning"]

# How Python spells the flags that are more than an argument's name with hyphens.
_IN_PYTHON = {
    "--band": "`bands`",
    "--meter": "`meters`",
    "--day-first": "day_first=True",
    "--month-first": "day_first=False",
    "--hour-ending": "hour_ending=True",
    "--hour-beginning": "hour_ending=False",
    "--cumulative": "cumulative=True",
    "--no-cumulative": "cumulative=False",
    "--no-typical-year": "typical_year=False",
    "--keep-flagged": "keep_flagged=True",
    "--meter-per-file": "meter_per_file=True",
    "--use-later": "use_later=True",
    "--resume": "resume=True",
    "--overwrite": "overwrite=True",
    "--quick": "quick=True",
    "--no-code": "no_code=True",
}
# These tell of work that is about to begin, so they are of no use among a finished run's warnings.
_BEFOREHAND = ("simulation_cost",)
# It holds for the whole process, so that the threads of a command spell as the command does.
_in_command = False


class InputError(ValueError):
    """A fault in what the user supplied. The message gives the place, the cause and the remedy."""


class MissingSolverError(InputError, ImportError):
    """A feature needs a solver that is not installed, as on Windows."""


@dataclass(frozen=True)
class Notice:
    """A warning that does not stop the work.

    Attributes:
        code: its name, which is stable. docs/warnings.md lists them all.
        message: what happened and what to do, in words that may change.
    """

    code: str
    message: str


class NoticeWarning(UserWarning):
    """A `Notice` as a Python warning. The commands list it among their warnings.

    Args:
        code, message: those of the `Notice`, which it holds as `notice`.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.notice = Notice(code, message)

    def __str__(self) -> str:
        return self.notice.message


def warn_of(notices: Iterable[Notice]) -> None:
    """Issue each notice as a `NoticeWarning`, from the caller of the function that calls this."""
    for notice in notices:
        warnings.warn(NoticeWarning(notice.code, notice.message), stacklevel=3)


@contextmanager
def gathered_notices() -> Iterator[list[Notice]]:
    """Within a `with` block, collect each `NoticeWarning` once, in place of showing it."""
    notices, seen = list[Notice](), set[Notice]()
    with warnings.catch_warnings():
        warnings.simplefilter("always", NoticeWarning)
        show = warnings.showwarning

        def gather(message: Warning | str, *rest: Any, **more: Any) -> None:
            if not isinstance(message, NoticeWarning):
                show(message, *rest, **more)
            elif message.notice.code in _BEFOREHAND:
                logging.getLogger("drsim").warning(message.notice.message)
            elif message.notice not in seen:
                seen.add(message.notice)
                notices.append(message.notice)

        warnings.showwarning = gather
        yield notices


def as_typed(argument: str) -> str:
    """`argument` as it has to be typed in this system's shell."""
    if os.name != "nt":
        return shlex.quote(argument)
    plain = re.fullmatch(r"[\w.:/\\=+-]+", argument)
    return argument if plain else '"' + argument.replace('"', '""') + '"'


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the nearest right one, or lists them all."""
    known = list(choices)
    by_lower = {choice.lower(): choice for choice in known}
    nearest = [by_lower[key] for key in get_close_matches(str(name).lower(), by_lower, 1, 0.5)]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known[:30])}." if known else "Remove it."


def spell(flag: str, value: object = None, *, name: str | None = None) -> str:
    """Return an argument for a message, as the caller would write it.

    A message calls this where it names an argument. No finished message is ever searched for
    flags, so a user's file or meter keeps its name, whatever that looks like.

    Args:
        flag: its name in a command, such as "--rolling-days".
        value: the value to show with it: `--rolling-days 3`, or in Python `rolling_days=3`.
        name: its name in Python, if that is not the flag's with underscores.
    """
    name = name or flag.removeprefix("--").replace("-", "_")
    if value is None:
        return flag if _in_command else _IN_PYTHON.get(flag, f"`{name}`")
    text = f"{value:g}" if isinstance(value, float) else str(value)
    if _in_command:
        return f"{flag} {as_typed(text)}"
    return f"{name}={text!r}" if isinstance(value, str) else f"{name}={text}"


def spell_series(name: str) -> str:
    """Return the argument that gives the series of this `name`, as the caller would write it."""
    return f"--series {name}=FILE" if _in_command else f"series={{{name!r}: ...}}"


def in_command() -> bool:
    """Return whether the caller is a command, and not a program in Python."""
    return _in_command


@contextmanager
def spelling(flags: bool) -> Iterator[None]:
    """Within a `with` block, make `spell` give the commands' flags, or else Python's arguments."""
    global _in_command
    before, _in_command = _in_command, flags
    try:
        yield
    finally:
        _in_command = before
