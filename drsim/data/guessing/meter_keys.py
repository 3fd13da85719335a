"""Among the meters of a long table, those that are none: a total, or a channel by another name."""

import numpy as np

from drsim.data.guessing.meter_screening import family_of, one_family
from drsim.data.options import Notes, listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.labels import Labels
from drsim.data.series import TimeSeries
from drsim.data.table import Table
from drsim.data.words.header_meaning import key_rank
from drsim.data.words.header_words import concepts, words
from drsim.errors import InputError, spell

_SAMPLED_INTERVALS = 2000


def totals_among(series: TimeSeries, key: Labels, table: Table, notes: Notes) -> list[str]:
    """The meters of a long table to leave out, so that nothing is counted twice."""
    names = list(series.frame)
    if len(names) < 2 or one_family(names):
        return []
    start = series.frame.iloc[:_SAMPLED_INTERVALS]
    head, times = start.to_numpy().T, start.index.tz_localize(None).as_unit("s").asi8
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
        return _counted_twice(names, head, key, table, notes)
    notes.guess(
        f"The rows of {listing([names[k] for k in totals])} sum the others, and were left out "
        f"({spell('--meter-column')})."
    )
    return [names[k] for k in totals]


def _counted_twice(
    names: list[str], values: np.ndarray, key: Labels, table: Table, notes: Notes
) -> list[str]:
    """Where rows named like a total hold the others and more, one or the other must go."""
    wholes = [k for k, name in enumerate(names) if "total" in concepts(name) or name == "mains"]
    if len(wholes) != 1:
        return []
    (k,) = wholes
    parts, name = np.delete(values, k, 0), names[k]
    if (np.nansum(parts, axis=0) > 1.01 * values[k]).mean() > 0.05:
        return []
    if any("within" in concepts(header) for header in table.headers) or "mains" in words(name):
        notes.guess(
            f"'{name}' is the load, and the other rows are parts of it ({spell('--meter-column')})."
        )
        return names[:k] + names[k + 1 :]
    notes.warn(
        "column_not_read",
        f"{table.source}: the rows of '{name}' seem to hold the others and more, and were left "
        f"out. To read them too, pass {spell('--meter-column', key.header)}.",
    )
    notes.ask(
        "meter_column", f"The rows of '{name}' were left out as a total. Check that they are one."
    )
    return [name]
