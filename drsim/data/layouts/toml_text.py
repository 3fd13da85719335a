"""The keys of a layout as TOML for a person to edit: short lines, and reasons as comments."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Pairs = Sequence[tuple[str, str]]

_SECTIONS = ("table", "time", "load", "price", "temperature", "value", "parts", "questions")
_MOST_NAMES = 40
# What a draft shows in place of a section that could not be guessed.
_TO_FILL_IN = {
    "time": [
        *("[time]", 'columns = ["DATE", "TIME"]', 'marks = "start"  # or "end"'),
        'timezone = "America/New_York"',
    ],
    "load": [
        "[[load]]  # or [[price]], [[temperature]], [[value]]",
        'columns = ["A", "B"]  # these add up; meters = ["A", "B"] makes a meter of each',
        *('unit = "kWh"', 'where = { DIRECTION = "Import" }  # if only some rows count'),
    ],
}


def layout_text(keys: Mapping[str, Any], reasons: Pairs, roles: Pairs) -> str:
    """`reasons` pairs a key with its comment, and `roles` a column with what it was taken for."""
    lines = ["# A drsim layout. Check it, then give it to the reader as its layout."]
    groups: dict[str, list[str]] = {}
    for column, role in roles:
        groups.setdefault(role, []).append(f"'{column}'")
    for role, names in groups.items():
        more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
        lines += _comment(f"{', '.join(names[:_MOST_NAMES])}{more}: {role}")
    comments: dict[str, list[str]] = {}
    for key, text in reasons:
        comments.setdefault(key, []).extend(_comment(text))
    comments.pop("roles", None)
    comments["questions"] = _comment(
        "Open questions. Check each, correct the layout, and then delete its line. Until then it "
        "raises the warning layout_guessed."
    )
    body = list(_table({"format": 1, **keys}, "", comments))
    lines += [line for rest in comments.values() for line in rest]
    lines += ["", *body]
    lacking = {"time": "time" not in keys, "load": not set(keys) & set(_SECTIONS[2:7])}
    for section, template in _TO_FILL_IN.items():
        lines += ["", *(f"# {line}" for line in template)] * lacking[section]
    return "\n".join(lines) + "\n"


def _table(keys: Mapping[str, Any], path: str, comments: dict[str, list[str]]) -> Iterator[str]:
    """The lines of one table. Each comment that finds its key is taken out of `comments`."""
    nested = [key for key in _SECTIONS if key in keys and path in ("", "parts.")]
    for key, value in keys.items():
        if key not in nested:
            yield from comments.pop(path + key, ())
            yield f"{_key(key)} = {_value(value)}"
    if not nested and path not in ("", "parts."):
        for key in [key for key in comments if key.startswith(path)]:
            yield from comments.pop(key)
    for key in nested:
        repeated = not isinstance(keys[key], Mapping)
        for own in keys[key] if repeated else [keys[key]]:
            yield from ("", *comments.pop(path + key, ()))
            yield f"[[{path}{key}]]" if repeated else f"[{path}{key}]"
            yield from _table(own, f"{path}{key}.", comments)
    if not path:
        comments.pop("questions", None)


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return [f"# {line}" for line in textwrap.wrap(printable, 98, break_on_hyphens=False)]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return _value(value[0]) if len(value) == 1 else f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
