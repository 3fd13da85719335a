"""The arguments of a command, from its function's annotations and docstring, and their checks."""

import inspect
import math
import numbers
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from drsim.errors import InputError, spell, suggest

REQUIRED: Any = inspect.Parameter.empty
# No count of meters, days or steps comes near this, and below it no sum of them overflows.
_LARGEST_COUNT = 10**12


@dataclass(frozen=True)
class Flag:
    """More about an argument of a command, as in `level: Annotated[float, Flag(low=0, high=1)]`.

    Attributes:
        metavar: what stands for the value in `--help`, such as "FILE".
        help: what it means. By default its entry under `Args` in the function's docstring.
        low, high: the limits of a number. They hold in Python too.
        name: the flag, if that is not the argument's name, or two as in "cumulative/no-cumulative".
        repeat: whether the flag may be given several times. By default, if a list is accepted.
        positional: the value stands without a flag. The first argument's does if it is required.
    """

    metavar: str = ""
    help: str = ""
    low: float | None = None
    high: float | None = None
    name: str = ""
    repeat: bool | None = None
    positional: bool = False


@dataclass(frozen=True)
class Argument:
    """`kind` is the type that a command line's text is turned into, or None for Python only."""

    name: str
    annotation: Any
    default: Any
    flag: Flag
    help: str
    kind: type | None
    choices: tuple[Any, ...]
    repeat: bool
    positional: bool

    @classmethod
    def of(
        cls, name: str, annotation: Any, default: Any, said: str = "", first: bool = False
    ) -> "Argument":
        parts = list(_parts(annotation))
        if annotation is Any and default not in (None, REQUIRED):
            parts = [list, str] if isinstance(default, list | tuple) else [type(default)]
        flag = next((part for part in parts if isinstance(part, Flag)), Flag())
        choices = tuple(c for p in parts if get_origin(p) is Literal for c in get_args(p))
        types = [part for part in (*parts, *map(type, choices)) if isinstance(part, type)]
        kind = next((one for one in (str, Path, float, int, bool) if one in types), str)
        listed = list in types if flag.repeat is None else flag.repeat
        return cls(
            name,
            annotation,
            default,
            flag,
            flag.help or said,
            None if types == [Callable] else kind,
            choices,
            listed,
            flag.positional or (first and default is REQUIRED),
        )

    @property
    def flags(self) -> list[str]:
        return [f"--{one}" for one in (self.flag.name or self.name.replace("_", "-")).split("/")]

    def checked(self, value: Any) -> Any:
        """The value, or an `InputError` if a command would not have taken it."""
        if value is None and self.default is None:
            return value
        if self.repeat and isinstance(value, list | tuple):
            return type(value)(map(self._checked, value))
        return self._checked(value)

    def _checked(self, value: Any) -> Any:
        def refuse(fault: str) -> InputError:
            shown = value if isinstance(value, str | int | float) else type(value).__name__
            return InputError(f"{spell(self.flags[0], shown, name=self.name)} {fault}")

        if self.choices and value not in self.choices:
            raise refuse(f"is unknown. {suggest(value, map(str, self.choices))}")
        if self.kind is bool and not isinstance(value, bool | np.bool_):
            raise refuse("is neither True nor False. Give one of them.")
        if self.kind is Path and isinstance(value, str):
            return Path(value)
        if self.kind not in (int, float):
            return value
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or value != value:
            raise refuse("is not a number. Give one.")
        most = _LARGEST_COUNT if self.kind is int else math.inf
        low = -most if self.flag.low is None else self.flag.low
        high = most if self.flag.high is None else self.flag.high
        if value < low:
            raise refuse(f"is too low. Give {low:,} or more.")
        if value > high:
            raise refuse(f"is too high. Give at most {high:,}.")
        if self.kind is int and value % 1:
            raise refuse("is not a whole number. Round it.")
        return self.kind(value)


def _parts(annotation: Any) -> Iterator[Any]:
    """The types that an annotation admits and its `Flag`s. A list counts, and so do its items."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from reversed(inner[1:])
        yield from _parts(inner[0])
    elif origin in (Union, UnionType, list, tuple, Sequence):
        yield from [list] * (origin not in (Union, UnionType))
        for one in inner:
            yield from _parts(one)
    elif origin is os.PathLike:
        yield Path
    elif annotation is not NoneType:
        yield annotation if origin in (None, Literal) else origin


def arguments_of_group(group: type) -> list[Argument]:
    """The keys of a `TypedDict` as optional arguments."""
    hints = get_type_hints(group, include_extras=True).items()
    return [Argument.of(k, hint, False if get_args(hint)[0] is bool else None) for k, hint in hints]


def explained(function: Callable[..., Any]) -> tuple[str, dict[str, str]]:
    """A docstring's text before its sections, and what it says of each argument under `Args`."""
    text, *sections = re.split(r"(?m)^(Args|Returns|Raises):\n", inspect.getdoc(function) or "")
    listed = dict(zip(sections[::2], sections[1::2], strict=True)).get("Args", "")
    entries = re.findall(r"(?m)^    ([\w, ]+)(?: \(.*?\))?: (.*(?:\n     .*)*)", listed)
    said = {k.strip(): " ".join(own.split()) for names, own in entries for k in names.split(",")}
    return text.strip(), said
