"""JSON and TOML from a user's file: its content, or one clear error."""

import json
import tomllib
from collections.abc import Callable, Iterator
from typing import Any

from drsim.errors import InputError

__all__: list[str] = []

# A tariff from the Utility Rate Database, the deepest file that drsim reads, has six levels.
_MOST_LEVELS = 32
_LARGEST_WHOLE_NUMBER = 10**300


def parse_json(text: str, source: object, remedy: str, **options: Any) -> Any:
    """The content of JSON `text`. `options` are those of `json.loads`."""
    return _parsed(lambda: json.loads(text, **options), "JSON", source, remedy)


def parse_toml(text: str, source: object, remedy: str) -> dict[str, Any]:
    return dict(_parsed(lambda: tomllib.loads(text), "TOML", source, remedy))


def _parsed(parse: Callable[[], Any], language: str, source: object, remedy: str) -> Any:
    too_deep = InputError(
        f"{source}: its lists or tables are nested over {_MOST_LEVELS} deep, which no file for "
        "drsim is. Check that it is the right file."
    )
    try:
        content = parse()
    except InputError:
        raise
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). {remedy}"
        ) from None
    except ValueError as error:
        raise InputError(f"{source}: this is not valid {language}: {error}. {remedy}") from None
    for place, value in leaves(content):
        if len(place) > _MOST_LEVELS:
            raise too_deep
        if isinstance(value, int) and abs(value) > _LARGEST_WHOLE_NUMBER:
            raise InputError(f"{source}: {named(place)} has over 300 digits. Mend that number.")
    return content


def leaves(content: Any) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """Each plain value or empty container, with the keys and positions that lead to it."""
    waiting: list[tuple[tuple[str | int, ...], Any]] = [((), content)]
    while waiting:
        place, value = waiting.pop()
        if value and isinstance(value, dict | list) and len(place) <= _MOST_LEVELS:
            entries = value.items() if isinstance(value, dict) else enumerate(value)
            waiting += reversed([((*place, key), inner) for key, inner in entries])
        else:
            yield place, value


def named(place: tuple[str | int, ...]) -> str:
    """A place as a message writes it, such as `groups[0].count`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place).lstrip(".")
