"""What the text beside a reading says: whose it is, or which channel of a meter, or its unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drsim.data.guessing.columns import Column, Sample
from drsim.data.options import listing
from drsim.data.reading.labels import Labels, combined
from drsim.data.reading.numbers import bare
from drsim.data.words.header_meaning import key_rank, meaning_of
from drsim.data.words.header_words import METER_WORDS, concepts, concepts_of, words
from drsim.data.words.units import has_foreign_unit, is_price_unit, load_units, names_degrees
from drsim.errors import InputError

_MOST_CHANNELS = 60
# With more rows than this to a time, something must tell the rows apart.
_REPEATING = 1.2
_PERSONAL = {"name", "customer", "account", "location"}
_OF_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "status", "quality"}
# The channel suffixes of Australia's meters: consumed, sent back, and reactive.
_SUFFIXES = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
# Their categories: general consumption, controlled load and gross generation.
_CATEGORIES = {"GC": "consumption", "CL": "consumption controlled", "GG": "generation"}


def _is_unit(name: str) -> bool:
    known = (
        load_units(name) or is_price_unit(name) or names_degrees(name) or name in ("C", "F", "K")
    )
    if known or has_foreign_unit(name) or "never" in concepts(name):
        meaning = meaning_of(name)
        return len(name) < 20 and not (meaning.flow or meaning.concepts & {"load", "price"})
    return False


def holds_units(labels: Labels) -> bool:
    names = [name for name in labels.names[: _MOST_CHANNELS + 1] if bare(name) != ""]
    if not 0 < len(names) <= _MOST_CHANNELS:
        return False
    if "unit" in concepts(labels.header):
        return any(map(_is_unit, names))
    return all(_is_unit(name) and (load_units(name) or names_degrees(name)) for name in names)


def with_meanings(labels: Labels, exports: Sequence[str]) -> Labels:
    """The `labels` with their codes of channels spelled out, and the `exports` among them."""
    names = [name for name in labels.names[: _MOST_CHANNELS + 2] if name]
    meanings = {}
    suffixes = all(re.fullmatch(r"(\w+[#-])?[EBQK]\d", name) for name in names)
    if suffixes and concepts(labels.header) & {"channel", "flag"}:
        meanings = {
            name: _SUFFIXES[name[-2]] + f" controlled {name[-1]}" * (name[-1] != "1")
            for name in names
        }
    elif len(names) > 1 and set(names) <= set(_CATEGORIES):
        meanings = _CATEGORIES
    if sent := [name for name in names if name.casefold() in map(str.casefold, exports)]:
        rest = [name for name in names if name not in sent and not _tells(name)]
        meanings = {name: f"import {name}" for name in rest} | dict.fromkeys(sent, "export")
    return replace(labels, meanings=meanings) if meanings else labels


def _tells(name: str) -> bool:
    """Whether a label says what its rows measure."""
    meaning = meaning_of(name)
    foreign = meaning.other and meaning.concepts & {
        "never",
        "gas",
        "weather",
        "component",
        "other",
        "cost",
    }
    return bool(meaning.quantity or foreign or meaning.concepts & {"temperature"})


def find_channels(candidates: list[Labels], keys: list[Labels], sample: Sample) -> list[Labels]:
    """The columns that say what each row measures, such as its direction or its tariff register."""
    ids = [one for one in candidates if key_rank(one.header) is not None]
    found: list[Labels] = []
    for one in candidates:
        names = [one.says(name) for name in one.names[: _MOST_CHANNELS + 1] if name]
        if not 0 < len(names) <= _MOST_CHANNELS or words(one.header) & _OF_REMARKS:
            continue
        if one.meanings:
            found.append(one)
            continue
        told, said = sum(map(_tells, names)), concepts(one.header)
        if one in ids:
            # Sensors are listed by an id that says what they measure. A customer's name does not.
            kinds = {(m.quantity, m.flow, m.other, m.register) for m in map(meaning_of, names)}
            if not (words(one.header) & {"entity", "id", "name"} and told == len(names)):
                continue
            # Nor is it a whole sentence, such as the name of a market's indicator.
            sensor = len(names) == 1 and ("entity" in words(one.header) or names[0].count(" ") > 4)
            if words(one.header) & set(METER_WORDS[: METER_WORDS.index("name")]) or not (
                len(kinds) > 1 or sensor
            ):
                continue
        # Words such as "Light rain" describe the weather, and no column of readings.
        if "channel" not in said and all("weather" in concepts(name) for name in names):
            continue
        others = [other for other in (*keys, *ids, *found) if other is not one]
        splits = len(names) > 1 and sample.rows_per_time(
            *others
        ) > _REPEATING * sample.rows_per_time(*others, one)
        sorts = all(
            concepts(name) & {"register", "tariff", "part", "forecast", "actual"} for name in names
        )
        if (
            (
                told == len(names)
                or (told and "channel" in said and (splits or all(len(o.names) < 2 for o in ids)))
                or (splits and (sorts or 2 * told >= len(names)))
            )
            and not ("tariff" in said and not splits)
            and "bookkeeping" not in said
        ):
            found.append(one)
    return found


def split_by_rows(
    columns: list[Column], channels: list[Labels], units: list[Labels], sample: Sample, apart: bool
) -> list[Column]:
    """Each column once for each label and unit among its rows.

    Unless the labels tell rows of one time `apart`, only their known words count.
    """
    found = []
    for column in columns:
        # A column of units belongs to the readings on its left.
        after = [one for one in units if one.index > column.index]
        unit = (after[:1] or units[-1:]) if len(columns) == 1 or not _has_unit(column) else []
        if not (labels := [*channels, *unit]):
            found.append(column)
            continue
        codes, kinds = combined(labels)
        if len(kinds) > 4 * _MOST_CHANNELS:
            raise InputError(
                f"{sample.dated.table.source}: {listing([one.header for one in labels])} make "
                f"{len(kinds)} kinds of rows. Keep only the rows that you need."
            )
        groups: dict[tuple[str, str], list[int]] = {}
        shown: dict[tuple[str, str], str] = {}
        for code, kind in enumerate(kinds):
            names = list(zip(kind, channels, strict=False))
            label = " ".join(
                one.says(name) if apart and len(one.names) > 1 else _known(one.says(name))
                for name, one in names
            )
            own = "".join(name for name in kind[len(channels) :] if bare(name) != "")
            groups.setdefault(key := (label.strip(), own), []).append(code)
            shown[key] = " ".join(name for name, one in names if len(one.names) > 1) or own
        for (label, own), members in groups.items():
            name = shown[label, own] if len(groups) > 1 else ""
            if name and (len(columns) > 1 or list(shown.values()).count(name) > 1):
                name = f"{column.name} {name}" if len(columns) > 1 else f"{name} {own}"
            mask = np.isin(codes, members) if len(groups) > 1 else None
            where = tuple(
                dict(zip((one.index for one in labels), kinds[k], strict=True)) for k in members
            )
            found.append(
                replace(
                    column, name=name or column.name, label=label, unit=own, rows=mask, where=where
                )
            )
    return found


def _has_unit(column: Column) -> bool:
    return bool(load_units(column.text) or names_degrees(column.text))


def _known(name: str) -> str:
    """A label less the words that would make it the name of a site."""
    telling = {"import", "export", "net", "production", "consumption", "never", "gas", "price"}
    telling |= {"temperature", "not_air", "component", "cumulative", "load", "weather"}
    kept = sorted(word for word in words(name) if concepts_of(word) & telling)
    if {"gas", "energy"} <= concepts(name) and "electric" in name.casefold():
        kept = [word for word in kept if "gas" not in concepts_of(word)]  # a utility's name
    return (
        " ".join(
            [*kept, *(f"({unit.name})" for unit in load_units(name)[:1] if not is_price_unit(name))]
        )
        if not is_price_unit(name)
        else name
    )


def find_key(candidates: list[Labels], described: list[Labels], sample: Sample) -> Labels | None:
    """The column that says whose each row is. `described` are the columns of channels and units."""

    def rank(one: Labels) -> int:
        known = key_rank(one.header)
        return known if known is not None else 50 if one.header.casefold().endswith("id") else 100

    rows, ranked = len(sample.dated.table), sorted(candidates, key=rank)
    varying = [one for one in ranked if 1 < len(one.names) < rows]
    only_choice = (
        len(ranked) == len(varying) == 1 and not described and sample.dated.table.streams is None
    )
    if only_choice and rank(varying[0]) < 100 and rows > _REPEATING * len(sample.wall):
        return varying[0]
    if varying and (repeats := sample.rows_per_time(*described)) > _REPEATING:
        left = {one: sample.rows_per_time(*described, one) for one in varying}
        best = min(left.values())
        for one in varying:
            remark = meaning_of(one.header).other and "channel" not in concepts(one.header)
            if left[one] < min(1.1 * best, repeats / 1.1) and (rank(one) < 100 or not remark):
                return one
    for one in ranked:
        if rank(one) == 100 or one.names == [""] or len(one.names) == rows:
            continue
        # A lone name may be a person's, so only a meter's id or a zone is taken from a constant
        # column.
        if len(one.names) == 1 and not words(one.header) & _PERSONAL:
            return one
        # Meters whose periods differ follow each other. The id of a batch or a day does so too.
        changes = np.count_nonzero(np.diff(one.codes))
        if (
            len(one.names) > 1
            and rank(one) <= METER_WORDS.index("name")
            and changes < 2 * len(one.names)
        ) and (not described or sample.rows_per_time() <= _REPEATING):
            return one
    return None
