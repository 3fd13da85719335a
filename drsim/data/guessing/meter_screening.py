"""Which of several columns are meters, where their headers do not say so."""

import itertools
import re
from collections import Counter
from functools import lru_cache

import numpy as np

from drsim.data.guessing.columns import Column, Roles, Sample
from drsim.data.options import listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.value_patterns import LEAST_READINGS, known
from drsim.errors import InputError, spell

# Programs number columns like this whatever they hold.
_PLACEHOLDER = re.compile(r"(?i)(col|column|field|var|x|feature|extra|misc|unknown|aux)?\W?_?#")
_MOST_COMPARED, _MOST_TWINS, _MOST_ADDED = 200, 30, 7
# A forecast that errs by a tenth lies at about 0.25 from its load, and two homes at about 1.
_TWIN_DISTANCE = 0.35
# Hourly weather is about a third as rough as a home's load.
_SMOOTHER, _OTHER_SIZE = 0.6, 4
_SMOOTH_LOAD = 0.5  # the roughness below which a load is a sum of many
# Temperatures, wind and humidity; kelvins; pressure in hPa.
_WEATHER_RANGES = ((-50, 120), (230, 330), (850, 1100))


@lru_cache(1 << 16)
def family_of(name: str) -> str:
    """A name with its numbers masked, or its last letter: home_1 and home_2 are of one family."""
    name = " ".join(name.split())
    masked = re.sub(r"\d+", "#", name)
    if masked == name:
        return re.sub(r"(?<![^\W_])[^\W\d_](?![^\W_])", "@", name)
    return name if masked != "#" and _PLACEHOLDER.fullmatch(masked) else masked


def _family(column: Column) -> str:
    return family_of(column.name) or f"column {column.index}"


def one_family(names: list[str]) -> bool:
    return len(set(map(family_of, names))) == 1 and len(set(names)) > 1


def without_bookkeeping(columns: list[Column], sample: Sample, roles: Roles) -> list[Column]:
    """Drop the columns that hold ids, counters, flags or constants.

    Columns that are named like most of the meters, such as home_1 and home_2, always stay.
    """
    chief = _chief_family(columns)
    values = {c: sample.values(c) for c in columns if not (c in chief or _is_named(c))}
    reasons = {c: patterns.bookkeeping(own, sample.times) for c, own in values.items()}
    spreads = {c: np.ptp(known(own)) for c, own in values.items() if len(known(own))}
    varying = [c for c in columns if c not in values or (spreads.get(c) and not reasons[c])]
    for column, spread in spreads.items():
        level = known(values[column])[0]
        if varying and not spread and len(sample.times) >= LEAST_READINGS // 2:
            peaks = [np.abs(known(sample.values(c))).max(initial=0) for c in varying[:20]]
            written = sample.dated.table.sample(column.index)[0]
            # A street light draws the same all the time, at a level like that of other meters.
            whole = not any(patterns.decimals(sample.values(c)) for c in varying[:20])
            lit = level >= 0 and (re.search("[.,]", written) or (whole and not level))
            if not (lit and level <= min(peaks) * (1 if sample.dated.table.delimiter else 10)):
                reasons[column] = "it never changes"
    dropped = {
        c: why for c, why in reasons.items() if why and (varying or patterns.are_ids(values[c]))
    }
    for column, why in dropped.items():
        roles.rule_out([column], why)
    return [c for c in columns if c not in dropped]


def holds_readings(column: Column, sample: Sample) -> bool:
    """Whether a column's values vary, and are no ids, counts or flags."""
    values = sample.values(column)
    return len(np.unique(known(values))) > 1 and not patterns.bookkeeping(values, sample.times)


def _chief_family(columns: list[Column]) -> dict[Column, None]:
    """The columns of one family that are named like meters, or are half of all."""
    families: dict[str, list[Column]] = {}
    for column in columns:
        families.setdefault(_family(column), []).append(column)
    own = max(families.values(), key=lambda own: (own[0].says("premises"), len(own)), default=[])
    numerous = len(own) > 1 and 2 * len(own) >= len(columns)
    return dict.fromkeys(own if own and (numerous or own[0].says("premises")) else [])


def running_totals(columns: list[Column], sample: Sample) -> list[Column]:
    """The columns whose rises are another column, or the sum of several."""
    if not 1 < len(columns) <= _MOST_COMPARED or one_family([c.name for c in columns]):
        return []
    values = {column: sample.values(column) for column in columns}
    rising = [c for c in columns if patterns.register_evidence(values[c])]
    rows = np.array([values[c] for c in columns if c not in rising and len(known(values[c]))])
    rows = np.nan_to_num(rows)
    return [
        column
        for column in (rising if len(rows) else [])
        if (kept := ~np.isnan(rises := np.diff(values[column]))).any()
        and any(
            patterns.is_sum_of(rises[kept], terms[:, kept], 1)
            for terms in (rows[:, 1:], rows[:, :-1])
        )
    ]


def _is_named(column: Column) -> bool:
    return column.says("premises") or column.meaning.quantity is not None


def screen(columns: list[Column], sample: Sample, roles: Roles) -> list[Column]:
    """Drop the columns that are totals of others, and refuse one that is unlike the meters."""
    if len(columns) < 2 or one_family([column.name for column in columns]):
        return columns
    sizes = Counter(_family(column) for column in columns)
    values = {column: sample.values(column) for column in columns}
    order = [c for c in columns if len(known(values[c]))]
    totals = [order[k] for k in patterns.find_totals(np.array([values[c] for c in order]))]
    totals = [
        c for c in totals if sizes[_family(c)] == 1 and not c.meaning.site.startswith("meter:")
    ]
    columns = roles.keep(columns, [c for c in columns if c not in totals], "it sums other columns")
    if len(sample.times) < LEAST_READINGS:
        return columns
    filled = [column for column in columns if column in order]
    members = list(_chief_family(filled))
    strangers = [c for c in filled if not (c in members or c.says("premises"))]
    for column in strangers[:_MOST_COMPARED] if len(filled) > 1 else ():
        own, alone = values[column], sizes[_family(column)] == 1
        others = [values[c] for c in (members or filled)[:_MOST_COMPARED] if c is not column]
        doubt = _stands_out(own, others, sample.times, column.meaning.quantity is not None)
        if members and alone and not (len(members) == 1 and column.meaning.quantity):
            doubt = doubt or _unlike_family(own, others, sample.times)
        elif len(filled) <= _MOST_TWINS and (members or alone) and not doubt:
            near, least = _nearness(own, others)
            if near <= least:
                doubt = "it nearly repeats one of them or their sum, like a forecast or a copy"
            elif near < _TWIN_DISTANCE and len(filled) < 4:
                roles.notes.warn(
                    "similar_meters",
                    f"{roles.source}: {listing([c.name for c in filled])} are much alike, and "
                    "were all read as meters. If one is a forecast, choose the others with "
                    f"{spell('--column')}.",
                )
        if doubt:
            rest = [c.shown for c in members or columns if c is not column]
            pattern = re.sub("[#@]", "*", family_of(rest[0]))
            example = f"the others as {spell('--column')}"
            if members and pattern != "*":
                example = spell("--column", pattern)
            sunny = patterns.follows_the_sun(own, sample.times)
            subtract = f" {spell('--export-column')} subtracts it." * sunny
            raise InputError(
                f"{roles.source}: '{column.shown}' could be one more meter beside "
                f"{listing(rest, 3)}, or something else, as {doubt}. Pass "
                f"{example} to leave it out, or {spell('--column', '*')} to "
                f"read every column as a meter.{subtract}"
            )
        if len(members) > 1 and alone:
            roles.notes.warn(
                "assumed_meter",
                f"{roles.source}: '{column.name}' is named unlike the other meters, and was read "
                f"as one because its values are like theirs. {spell('--column')} chooses the "
                "meters.",
            )
    return columns


def _stands_out(
    own: np.ndarray, others: list[np.ndarray], times: np.ndarray, named: bool
) -> str | None:
    """Why a column may be no meter, among columns whose names have nothing in common."""
    sunny = [patterns.follows_the_sun(one, times) for one in (own, *others[:20])]
    if sunny[0] and not all(sunny) and (len(others) < 6 or not named):
        return "it follows the sun, like generation or export"
    values = known(own)
    if named or not np.ptp(values):
        return None
    others = [other for other in others[:20] if np.ptp(known(other))]
    if not others:
        return None
    if patterns.register_evidence(own) and not all(map(patterns.register_evidence, others)):
        return "it never falls, like a running total"
    # Other columns may be no meters either. The likeliest are those with the most decimals.
    places, finest = patterns.decimals(own), max(map(patterns.decimals, others))
    finer = [other for other in others if patterns.decimals(other) == finest]
    least_peak = min(np.abs(known(other)).max() for other in finer)
    if places == 0 and finest > 1 and (values.min() > least_peak or len(np.unique(values)) < 10):
        return "its whole numbers look like ids or codes"
    if not any(low <= values.min() and values.max() <= high for low, high in _WEATHER_RANGES):
        return None
    if places <= 1 and finest > places + (places > 0) and np.abs(values).max() > 5:
        return "it is written like weather, with fewer decimals than they have"
    smooth = patterns.roughness(own) < _SMOOTHER * max(map(patterns.roughness, finer))
    if smooth and (places < finest or np.abs(values).max() > _OTHER_SIZE * least_peak):
        return "it is as smooth as weather, and unlike them in its size or its decimals"
    return None


def _unlike_family(own: np.ndarray, members: list[np.ndarray], times: np.ndarray) -> str | None:
    """Why a column may be no meter, beside a family of meters."""
    values = known(own)
    if not np.ptp(values):
        return None
    sizes = [np.abs(known(member)).mean() for member in members]
    if not min(sizes) / _OTHER_SIZE <= np.abs(values).mean() <= _OTHER_SIZE * max(sizes):
        return "its values are of another size"
    if patterns.decimals(own) < min(map(patterns.decimals, members[:20])):
        return "it is written with fewer decimals"
    if (values < 0).mean() > 0.05 and not any((known(member) < 0).any() for member in members):
        return "it alone has negative values"
    if patterns.roughness(own) < min(map(patterns.roughness, members)) / 2.5:
        return "it is as smooth as weather"
    pairs = itertools.permutations(members[:12], 2)
    apart = min((patterns.distance(*pair) for pair in pairs), default=1.0)
    day = int(np.searchsorted(times, times[0] + 86_400))
    for other in (*members, np.nansum(members, axis=0), np.nanmean(np.nan_to_num(members), axis=0)):
        for lag in (0, 1, day, 7 * day):
            near = patterns.distance(own[lag:], other[: max(len(other) - lag, 0)])
            if near < 0.5 * min(apart, 1):
                return "it follows one of them, or their sum, like a forecast"
    return None


def _nearness(own: np.ndarray, others: list[np.ndarray]) -> tuple[float, float]:
    """How far a column lies from the nearest other or sum of others, and the least for a meter.

    The zones of a grid all have much the same shape, so two of one size may well be alike.
    """
    # A forecast differs nearly everywhere and a copy nowhere. Made-up meters may differ in places.
    filled = len(known(own)) / len(own)
    others = [other for other in others if not 0.5 < np.mean(own == other) < filled]
    if not others:
        return np.inf, 0.0
    smooth = patterns.roughness(own) < _SMOOTH_LOAD
    choices = np.ones((1, len(others)))
    if len(others) <= _MOST_ADDED and not smooth:
        choices = np.array(list(itertools.product((0, 1), repeat=len(others))))
    sums = choices @ np.nan_to_num(others)[:, :500]
    near = min(patterns.distance(own[: len(one)], one) for one in (*others, *sums))
    if not smooth:
        return near, _TWIN_DISTANCE
    shapes = [other / (np.abs(known(other)).mean() or 1) for other in others[:8]]
    apart = [patterns.distance(*pair) for pair in itertools.combinations(shapes, 2)]
    return near, min(_TWIN_DISTANCE, float(np.median(apart or [_TWIN_DISTANCE]))) / 2
