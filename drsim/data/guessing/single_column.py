"""The one column, and the rows, that hold a price, a temperature or a user's own series."""

import re
from collections.abc import Callable

import numpy as np

from drsim.data.guessing.columns import NOT_READ, Column, Condition, Roles, Sample
from drsim.data.guessing.meter_screening import without_bookkeeping
from drsim.data.options import ReadOptions, listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.labels import Labels, labels_of
from drsim.data.reading.numbers import bare, is_numeric_type
from drsim.data.series import Quantity
from drsim.data.table import Table
from drsim.data.words.header_meaning import key_rank
from drsim.data.words.header_words import concepts, words
from drsim.errors import InputError, in_command, spell

_MOST_BANDS = 50
_WHOLE_PRICE = {"lmp", "lbmp", "rrp", "spp", "total"}
_OTHER_NAMES = {"irradiance": ("ghi", "global horizontal"), "carbon": ("intensity", "moer")}


def by_forecast(columns: list[Column], name: str, roles: Roles) -> list[Column]:
    """Prefer forecast columns if the series' `name` asks for a forecast, and else the others."""
    if name.startswith("forecast:") or name == "baseline":
        return roles.keep(columns, list(filter(_is_forecast, columns)), "it is no forecast")
    # Generation or export that happened does not stand in for a load that was forecast.
    kept = [column for column in columns if not _is_forecast(column)]
    if all(c.meaning.flow in ("production", "internal") for c in kept):
        return columns if kept or len(columns) == 1 else roles.keep(columns, kept, "")
    return roles.keep(columns, kept, "it is a forecast")


def _is_forecast(column: Column) -> bool:
    ahead = column.meaning.quantity == "load" and "dayahead" in words(column.text)
    return (column.says("forecast") or ahead) and not column.says("actual")


def own_series(columns: list[Column], name: str, sample: Sample, roles: Roles) -> Column:
    """The column of a user's own series, narrowed by its `name`."""
    table, own = sample.dated.table, name.removeprefix("forecast:")
    columns = [
        c for c in columns if table.sample(c.index) and (c.name or c.index or len(columns) == 1)
    ]
    spellings = [words(text) for text in (own, *_OTHER_NAMES.get(own, ())) if words(text)]
    for spelling in spellings[::-1] if own == "irradiance" else spellings:
        if alike := [c for c in columns if spelling <= words(f"{c.text} {c.label}")]:
            columns = roles.keep(columns, alike, f"it is not named like '{own}'")
            break
    columns = by_forecast(columns, name, roles)
    for better in (
        lambda c: c.name.casefold() == own.casefold() != "",
        lambda c: not (c.meaning.other and c.says("id", "flag")),
    ):
        columns = roles.keep(columns, list(filter(better, columns)), "another column is the series")
    if len(columns) != 1:
        raise InputError(
            f"{table.source}: {'several columns' if columns else 'no column'} could be the "
            f"series: {listing([c.name for c in columns] or table.headers, 30)}. Name one with "
            f"{spell('--column')}."
        )
    roles.set(columns, "value", "it is the one column of numbers that fits")
    return columns[0]


def one_column(
    quantity: Quantity,
    named: list[Column],
    unknown: list[Column],
    name: str,
    sample: Sample,
    roles: Roles,
) -> Column | None:
    """The price or the temperature. Columns whose headers say nothing count if none is `named`."""
    zone, source = sample.options.price_zone, roles.source
    roles.set(unknown, NOT_READ, f"nothing says that it is the {quantity}")
    if zone and len(named) + len(unknown) > 1:
        options = [*named, *unknown]
        if places := _matches([column.name for column in options], zone):
            named, unknown = (
                roles.keep(
                    options, [options[k] for k in places], f"{spell('--price-zone')} names another"
                ),
                [],
            )
    if quantity == "price" and not sample.options.column:
        named = [column for column in named if not _numbers_a_tariff(column, sample, roles)]
    columns = (
        named
        or [c for c in unknown if c.meaning.is_generic]
        or without_bookkeeping(unknown, sample, roles)
    )
    columns = by_forecast(columns, name, roles)
    for better, why in _preferences(quantity, sample) if len(columns) > 1 else ():
        columns = roles.keep(columns, list(filter(better, columns)), why)
    if len(columns) > 1 and all(
        _same(columns[0], other, quantity, sample) for other in columns[1:]
    ):
        columns = roles.keep(columns, columns[:1], f"it says the same as '{columns[0].name}'")
    if len(columns) > 1:
        option = (
            spell("--price-zone")
            if quantity == "price" and not (sample.options.column or sample.key)
            else spell("--column")
        )
        lacking = f"it has no one zone '{zone}', and " if zone and not sample.key else ""
        raise InputError(
            f"{source}: {lacking}several columns could be the {quantity}: "
            f"{listing([column.shown for column in columns], 30)}. Choose one with {option}."
        )
    if columns and not (named or zone or columns[0].meaning.is_generic):
        values = sample.values(columns[0])
        alone = len(sample.dated.table.headers) == len(sample.dated.timing) + 1
        if not alone and (patterns.bookkeeping(values, sample.times) or len(set(values)) == 1):
            raise InputError(
                f"{source}: only '{columns[0].name}' could be the {quantity}, and its values look "
                f"like an id or a count. Name the column with {spell('--column')}."
            )
    why = "its header says so" if named else "it was asked for, and nothing speaks against it"
    roles.set(columns, quantity, why)
    return columns[0] if columns else None


def _preferences(
    quantity: Quantity, sample: Sample
) -> list[tuple[Callable[[Column], object], str]]:
    common: list[tuple[Callable[[Column], object], str]] = [
        (lambda c: sample.dated.table.sample(c.index), "it is empty"),
        (lambda c: c.says("mean") or not c.says("extreme"), "it is a maximum or a minimum"),
    ]
    if quantity == "temperature":
        return [*common, (lambda c: c.says("outdoor"), "another column is the outdoor air's")]
    return [
        *common,
        (lambda c: not c.says("export"), "it is the price of export"),
        (
            lambda c: (
                not words(f"{c.text} {c.label}") & {"energy"}
                or not any(
                    words(f"{h} {c.label and 'lmp'}") & _WHOLE_PRICE
                    for h in sample.dated.table.headers
                )
            ),
            "it is a part of the whole price",
        ),
    ]


def _numbers_a_tariff(column: Column, sample: Sample, roles: Roles) -> bool:
    """Whether a column headed "Tariff" or "Rate" holds 1 and 2, rather than prices."""
    if column.says("price") or column.unit_of("price"):
        return False
    if not np.isin(patterns.known(sample.values(column)), (0, 1, 2, 3, 4)).all():
        return False
    roles.set([column], NOT_READ, "it numbers the tariff periods")
    return True


def _same(one: Column, other: Column, quantity: Quantity, sample: Sample) -> bool:
    """Whether two columns differ at most in their unit."""
    rows = []
    for column in (one, other):
        unit = column.unit_of(quantity)
        rows.append(
            sample.values(column) * (unit.factor if unit else 1) + (unit.shift if unit else 0)
        )
    if one.unit_of(quantity) == other.unit_of(quantity) and not sample.options.price_zone:
        if len(sample.rows) == len(sample.dated.table) and np.array_equal(
            rows[0], rows[1], equal_nan=True
        ):
            return True
        return one.meaning.site == other.meaning.site and patterns.agree(rows[0], rows[1], 0)
    return one.unit_of(quantity) != other.unit_of(quantity) and patterns.agree(
        rows[0], rows[1], 0.03
    )


def find_bands(
    labels: list[Labels],
    named: list[Column],
    numbers: list[Column],
    table: Table,
    wanted: Quantity,
    options: ReadOptions,
) -> Column | None:
    """The column that gives prices as names, such as High and Low."""
    for column in named if wanted == "price" else ():
        cells = table.sample(column.index)
        if not is_numeric_type(table.columns[column.index]) and 2 * sum(
            bare(c) is None for c in cells
        ) > len(cells):
            return column
    priced = {name.casefold() for name in options.bands}
    has_prices = any(column.meaning.quantity == "price" for column in numbers)
    readings = any(
        column.meaning.quantity == "load" or column.meaning.is_generic for column in numbers
    )
    for one in labels:
        if len(one.names) > _MOST_BANDS or one.names == [""]:
            continue
        said = concepts(one.header)
        headed = said & {"price", "tariff"} and key_rank(one.header) is None and "flag" not in said
        # Beside readings, "Peak" and "Off-peak" may be their registers, so bands must be asked for.
        if any(name.casefold() in priced for name in one.names) or (
            headed
            and not has_prices
            and (wanted == "price" or not readings)
            and not any(c.meaning.is_generic for c in numbers)
        ):
            return Column(one.index, one.header, one.header)
    return None


def priced_bands(column: Column, table: Table, options: ReadOptions, roles: Roles) -> Column:
    if not options.bands:
        names = [name for name in labels_of(table, column.index).names if name]
        example = f"{names[0]}=12.5" if in_command() else {names[0]: 12.5}
        raise InputError(
            f"{table.source}: '{column.name}' gives prices as the bands {listing(names)}. Price "
            f"each, as in {spell('--band', example, name='bands')}, and give the unit, as in "
            f"{spell('--price-unit', 'p/kWh')}."
        )
    roles.set([column], "price", f"{spell('--band')} prices its names")
    return column


def zone_condition(
    key: Labels | None, labels: list[Labels], options: ReadOptions, source: str
) -> Condition:
    """The rows of the one price zone or station, by its name or its id. It may be all rows."""
    wanted = options.price_zone
    for one in ([key] if key else []) + labels if wanted else []:
        if len(places := _matches(one.names, wanted or "")) == 1:
            return {one.index: one.names[places[0]]}
    if key and wanted:
        raise InputError(
            f"{source}: it has no one zone '{wanted}'. Give {spell('--price-zone')} one of "
            f"{listing(key.names, 30)}."
        )
    return {}


def _matches(names: list[str], wanted: str) -> list[int]:
    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    exact = [place for place, name in enumerate(names) if name == wanted]
    alike = [place for place, name in enumerate(names) if plain(name) == plain(wanted)]
    within = re.compile(rf"(?<![^\W_]){re.escape(wanted.casefold())}(?![^\W_])")
    return (
        exact
        or alike
        or [
            place
            for place, name in enumerate(names)
            if plain(wanted) in map(plain, re.split(r"[\s_()]", name))
            or within.search(name.casefold())
        ]
        # Chinese and Japanese put no space between words.
        or [place for place, name in enumerate(names) if not wanted.isascii() and wanted in name]
    )
