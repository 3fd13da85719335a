"""What the other columns of an events file say: who was called, in which direction, and how."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.data import Events
from drsim.data.options import listing
from drsim.data.words.header_words import METER_WORDS, words
from drsim.errors import InputError, Notice, spell, suggest
from drsim.learners.unused_inputs import unused

DOWN, UP, LEFT_OUT = 1, -1, 0
"""A reduction times its event's sign is what was delivered."""
DIRECTIONS = {DOWN: "down", UP: "up"}
_SIGNS = {
    word: sign
    for sign, text in (
        (DOWN, "down reduce reduction decrease shed curtail curtailment lower less"),
        (UP, "up increase raise boost more"),
        (LEFT_OUT, "exclude excluded skip outage"),
    )
    for word in text.split()
}
_CHANGES = {"-1": DOWN, "-": DOWN, "1": UP, "+1": UP, "+": UP}
_BANDS = {"high": DOWN, "low": UP}
_EVERYONE = ("", "*", "all")
_PLACES = {"zone", "node", "pnode", "region", "area", "hub", "location", "station", "stn"}
_METERS = set(METER_WORDS) - _PLACES - {"id", "name"} | {"meters", "home", "participant"}
_GROUPS = {"group", "groups", "segment", "cohort"}
_KINDS = {"kind", "type", "band", "programme", "program", "product", "category"}
_REMARKS = {"id", "event", "name", "note", "notes", "comment", "comments", "description", "weight"}


@dataclass(frozen=True, eq=False)
class Meaning:
    """By row of `Events.rows`: its sign and its kind, which may be "".

    `whom` has the positions of each group's meters, with the rows that call the group. `paired`
    has the position of each meter that a row names, and that row.
    """

    sign: np.ndarray
    kind: np.ndarray
    whom: list[tuple[np.ndarray, np.ndarray]]
    paired: tuple[np.ndarray, np.ndarray]
    notices: list[Notice]

    def called(self, meters: int, event_of_row: np.ndarray) -> np.ndarray:
        """(meters, events): who is called in each, where the rows are numbered by their event."""
        called = np.zeros((meters, event_of_row.max() + 1), dtype=bool)
        for chosen, rows in self.whom:
            called[np.ix_(chosen, event_of_row[rows])] = True
        called[self.paired[0], event_of_row[self.paired[1]]] = True
        return called


def sign_of(direction: str) -> int:
    if direction not in DIRECTIONS.values():
        raise InputError(
            f"{spell('--direction', direction)} is unknown. {suggest(direction, ['down', 'up'])}"
        )
    return _SIGNS[direction]


def meaning_of(
    events: Events, meters: Sequence[str], attributes: pd.DataFrame | None, direction: str = "down"
) -> Meaning:
    """Read the columns beside the times. Rows that name no direction have `direction`."""
    rows = events.frame if events.rows is None else events.rows
    cells = rows.drop(columns=["start", "end"]).fillna("").astype("str").reset_index(drop=True)
    known = pd.DataFrame(index=pd.Index(meters)) if attributes is None else attributes
    known = known.rename(columns=_plain)
    selecting = [name for name in cells if _selects(cells[name], known)]
    naming = [n for n in cells if n not in selecting and _names_meters(cells[n], known.index)]
    # Of several, such as an account and a meter, that which names most of the meters.
    naming.sort(key=lambda name: -cells[name].isin(known.index).sum())
    # One name all down a column, which fits no meter, may just be what the file calls them all.
    titles = [n for n in cells if n not in selecting and _is_title(cells[n], known.index)]
    naming = [name for name in naming if name not in titles]
    others = cells.drop(columns=[*selecting, *naming, *titles])
    sign, directing, notices = _signs(others, sign_of(direction), events.source)
    for name in titles if len(meters) > 1 else ():
        message = (
            f"{events.source}: '{name}' is '{cells[name][0]}' in every row, which names no meter "
            f"and no value of {spell('--attributes')}. Every meter is taken as called."
        )
        notices.append(Notice("called_unknown", message))
    labelling = [name for name in others if words(name) & _KINDS][:1]
    kind = others[labelling[0]].to_numpy(object) if labelling else np.full(len(rows), "", object)
    named = cells[naming[0]] if naming else pd.Series("", cells.index)
    named = named[~named.str.casefold().isin(_EVERYONE) | named.isin(known.index)]
    for name in others.columns.difference([*directing, *labelling], sort=False):
        said = others[name].drop(named.index)
        if words(name) & _GROUPS and not said.str.casefold().isin(_EVERYONE).all():
            raise InputError(
                f"{events.source}: the column '{name}' calls groups of meters, but nothing says "
                f"who is in them. Give {spell('--attributes')} with the columns meter and {name}, "
                "or remove the column if every meter was called."
            )
        if others[name].nunique() > 1 and not words(name) & (_REMARKS | _GROUPS):
            why = "it names no meters, no attribute of theirs, no direction and no kind"
            notices.append(unused(f"The column '{name}' of {events.source}", why))
    positions = _positions(_listed(named, known.index), known.index)
    whom, unknown = _groups(cells[selecting].drop(named.index), known)
    unknown = [*positions["name"][positions["meter"] < 0].unique(), *unknown]
    positions = positions[positions["meter"] >= 0]
    if not (len(positions) or any(len(chosen) for chosen, _ in whom)):
        raise InputError(
            f"{events.source}: the events call {listing(unknown, 3)}, but the meters are "
            f"{listing(list(meters[:4]), 3)}. Name meters and groups alike in all files."
        )
    if unknown:
        message = (
            f"{events.source}: no meter here answers to {listing(unknown)}. Those calls are left "
            "out."
        )
        notices.append(Notice("called_unknown", message))
    paired = (positions["meter"].to_numpy(), positions.index.to_numpy())
    return Meaning(sign, kind, whom, paired, notices)


def _plain(text: object) -> str:
    whole = isinstance(text, float) and text.is_integer()
    return "_".join(f"{text:.0f}".split() if whole else str(text).casefold().split())


def _listed(cells: pd.Series, names: pd.Index) -> pd.Series:
    """A row for each name in each cell. A known name may itself hold a comma."""
    whole = cells.isin(names)
    parts = cells[~whole].str.split(r"\s*[;,|]\s*", regex=True).explode()
    return pd.concat([cells[whole], parts[parts != ""]]).astype("str")


def _positions(named: pd.Series, meters: pd.Index) -> pd.DataFrame:
    """Each `name` with the position of its `meter`, or -1."""

    def number(names: pd.Index) -> pd.Index:
        # A spreadsheet drops a number's leading zeros, and pandas may give it a decimal point.
        return names.astype("str").str.replace(r"^0*(\d+?)(\.0)?$", r"\1", regex=True)

    found = meters.get_indexer(named)
    if (lacking := found < 0).any() and (numbers := number(meters)).is_unique:
        found[lacking] = numbers.get_indexer(number(pd.Index(named[lacking])))
    return pd.DataFrame({"name": named, "meter": found})


def _names_meters(cells: pd.Series, meters: pd.Index) -> bool:
    header = words(str(cells.name))
    if "event" in header or header & {"count", "kw", "kwh", "mw", "type"}:
        return False
    names = _listed(cells.drop_duplicates(), meters)
    # Events are numbered too, so a number counts as a meter only under a header that says so.
    return bool(header & _METERS or (names.isin(meters) & ~names.str.isdigit()).any())


def _is_title(cells: pd.Series, meters: pd.Index) -> bool:
    header = words(str(cells.name))
    if cells.nunique() > 1 or cells[0].casefold() in _EVERYONE or not header & (_METERS | _GROUPS):
        return False
    unknown = (_positions(_listed(cells[:1], meters), meters)["meter"] < 0).all()
    return bool(unknown and (len(meters) == 1 or "meter" not in header))


def _selects(cells: pd.Series, attributes: pd.DataFrame) -> bool:
    if (name := _plain(cells.name)) not in attributes:
        return False
    values = pd.Index(attributes[name].dropna().unique()).map(_plain)
    said = _listed(cells.drop_duplicates().map(_plain), values).str.strip("_")
    return bool(words(name) & _GROUPS or said.isin(values).any())


def _groups(
    cells: pd.DataFrame, attributes: pd.DataFrame
) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[str]]:
    """The meters and the rows of each choice of attributes, and the values that nobody has."""
    if not cells.shape[1]:
        return [(np.arange(len(attributes)), cells.index.to_numpy())] * bool(len(cells)), []
    theirs = {name: attributes[_plain(name)].map(_plain, na_action="ignore") for name in cells}
    whom, unknown = [], []
    for values, rows in cells.groupby(list(cells)):
        chosen = np.ones(len(attributes), dtype=bool)
        for own, cell in zip(theirs.values(), values, strict=True):
            present = set(own.dropna())
            parts = [cell] if _plain(cell) in present else re.split(r"[;,|]", cell)
            if _plain(cell) in present or _plain(cell) not in _EVERYONE:
                chosen &= own.isin(list(map(_plain, parts))).to_numpy()
                unknown += [part.strip() for part in parts if _plain(part) not in present]
        whom.append((np.flatnonzero(chosen), rows.index.to_numpy()))
    return whom, list(dict.fromkeys(unknown))


def _signs(
    cells: pd.DataFrame, usual: int, source: str
) -> tuple[np.ndarray, list[str], list[Notice]]:
    """Each row's sign, the column that gives it if there is one, and how that was understood."""

    def sign(cell: str, plain: dict[str, int]) -> int | None:
        meant = {_SIGNS[word] for word in re.findall(r"[a-z]+", cell.casefold()) if word in _SIGNS}
        plain = plain | {"": usual}
        return plain.get(
            cell.casefold().removesuffix(".0"), meant.pop() if len(meant) == 1 else None
        )

    for name in sorted(cells, key=lambda name: "direction" not in words(name)):
        header, values = words(name), cells[name].unique()
        stated, priced = "direction" in header, bool(header & {"band", "price", "tariff"})
        plain = _CHANGES if stated else _BANDS if priced else {}
        signs = {cell: sign(cell, plain) for cell in values}
        unclear = [cell for cell in values if signs[cell] is None]
        if stated and unclear:
            raise InputError(
                f"{source}: the column '{name}' holds {listing(unclear, 3)}. Write down, up or "
                "exclude."
            )
        if not unclear and any(values) and (stated or not header & (_REMARKS - {"event"})):
            guessed = [
                cell for cell in values if plain.get(cell.casefold().removesuffix(".0")) == UP
            ]
            message = (
                f"{source}: events with {listing(guessed)} under '{name}' are taken to ask for "
                "more load. If they do not, add a column direction with down or up."
            )
            found = cells[name].map(signs).to_numpy(int)
            return found, [name], [Notice("assumed_direction", message)] * bool(guessed)
    return np.full(len(cells), usual), [], []
