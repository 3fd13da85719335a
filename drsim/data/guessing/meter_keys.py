"""Among the meters of a long table, those that are none: a total, or a channel by another name."""

import numpy as np

from drsim.data.guessing.meter_screening import family_of, one_family
from drsim.data.options import Notes, listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.labels import Labels
from drsim.data.table import Table
from drsim.data.words.header_meaning import key_rank
from drsim.data.words.header_words import concepts, words
from drsim.errors import InputError, spell

_SAMPLED_INTERVALS = 2000


def screen_keys(
    names: list[str], values: np.ndarray, times: np.ndarray, key: Labels, table: Table, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """Drop the meters of a long table that are totals of the others.

    `times` is the wall-clock time of each interval.
    """
    if len(names) < 2 or one_family(names):
        return names, values
    head, times = values[:, :_SAMPLED_INTERVALS], times[:_SAMPLED_INTERVALS]
    if key_rank(key.header) is None and len(names) <= 6:
        sunny = [patterns.follows_the_sun(own, times) for own in head]
        if any(sunny) and not all(sunny):
            raise InputError(
                f"{table.source}: {listing(names)} under '{key.header}' could be meters, or the "
                f"import and export of one, as '{names[sunny.index(True)]}' follows the sun. Pass "
                f"{spell('--meter-column', key.header)} for meters, or "
                f"{spell('--export-column', names[sunny.index(True)])} to subtract it."
            )
    families = [family_of(name) for name in names]
    totals = [k for k in patterns.find_totals(head) if families.count(families[k]) == 1]
    if not totals:
        return _without_double_count(names, values, key, table, notes)
    notes.guess(
        f"The rows of {listing([names[k] for k in totals])} sum the others, and were left out "
        f"({spell('--meter-column')})."
    )
    return [name for k, name in enumerate(names) if k not in totals], np.delete(values, totals, 0)


def _without_double_count(
    names: list[str], values: np.ndarray, key: Labels, table: Table, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """Where rows named like a total hold the others and more, one or the other must go."""
    wholes = [k for k, name in enumerate(names) if "total" in concepts(name) or name == "mains"]
    if len(wholes) != 1:
        return names, values
    (k,) = wholes
    parts, name = np.delete(values, k, 0), names[k]
    if (np.nansum(parts, axis=0) > 1.01 * values[k]).mean() > 0.05:
        return names, values
    if any("within" in concepts(header) for header in table.headers) or "mains" in words(name):
        notes.guess(
            f"'{name}' is the load, and the other rows are parts of it ({spell('--meter-column')})."
        )
        return [name], values[[k]]
    notes.warn(
        "column_not_read",
        f"{table.source}: the rows of '{name}' seem to hold the others and more, and were left "
        f"out. To read them too, pass {spell('--meter-column', key.header)}.",
    )
    return names[:k] + names[k + 1 :], parts
