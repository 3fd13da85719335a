"""One site's load from its channels: import less export, over all tariff registers."""

from dataclasses import dataclass, field

import numpy as np

from drsim.data.guessing.columns import NOT_READ, Column, Roles, Sample
from drsim.data.options import listing
from drsim.data.reading import value_patterns as patterns
from drsim.data.reading.time_parsing import DAY
from drsim.data.words.header_meaning import Flow
from drsim.data.words.header_words import words
from drsim.errors import InputError, spell


@dataclass(frozen=True, eq=False)
class Site:
    """A load: the sum of the columns `plus`, less the sizes of those in `minus`.

    Attributes:
        meters: in a long table, the codes of the meters that have these channels; None for all.
        negated: `plus` is a net export, so its sign is turned.
        unused: the channels that these meters have, and that are not read for them.
        every_meter: `meters` are all that the table has.
    """

    name: str
    plus: list[Column]
    minus: list[Column] = field(default_factory=list)
    meters: np.ndarray | None = None
    negated: bool = False
    unused: tuple[Column, ...] = ()
    every_meter: bool = True


class TwoReadingsError(InputError):
    """Several columns could each be the load."""

    def __init__(self, source: str, columns: list[Column], doubt: str) -> None:
        names = [column.shown for column in columns]
        super().__init__(
            f"{source}: {listing(names)} {doubt}. Choose the load with {spell('--column')}, as in "
            f"{spell('--column', names[0])}; it can name several. "
            f"{spell('--export-column')} names one to subtract."
        )


def site_of(columns: list[Column], sample: Sample, roles: Roles) -> Site:
    """The load that the channels of one site make."""
    if len(columns) == 1 and columns[0].meaning.flow != "export":
        roles.set(columns, "load", _evidence(columns[0]))
        return Site(columns[0].name, columns, negated=_is_net_export(columns[0]))
    columns = roles.keep(
        columns,
        [
            c
            for c in columns
            if len(patterns.known(sample.values(c)))
            or c.rows is not None
            or c.meaning.flow == "export"
        ],
        "it is empty",
    )
    columns = roles.keep(
        columns, [c for c in columns if not _is_extreme(c)], "it is a peak or a minimum"
    )

    def flow(*flows: Flow | None) -> list[Column]:
        return _summed([c for c in columns if c.meaning.flow in flows], sample, roles)

    plus, minus, why = flow("import"), flow("export"), "the load is import less export"
    made = [c for c in columns if c.meaning.flow == "production"]
    if not (plus and minus):
        used = flow("consumption", None) if not plus or made else []
        if used and (less := _production_to_subtract(used, made, minus, sample, roles)):
            plus, minus, why = used, less, "the load is consumption less production"
        plus = plus or used
    net = flow("net")
    if net and not _net_is_doubtful(net, plus, minus, sample):
        plus, minus, why = net, [], "the net load is given"
    elif not (plus or minus):
        plus = flow("production") or flow("internal")
    elif made and not minus and any(c.meaning.flow == "import" for c in plus):
        roles.notes.warn(
            "column_not_read",
            f"{roles.source}: it has production but no export, so the load is the import alone.",
        )
    unused = [c for c in columns if c not in (*plus, *minus) and not roles.left_out(c)]
    roles.set(
        unused,
        NOT_READ,
        f"it is another channel of the same site, and {why}"
        if minus or net
        else "it is another channel of the same site",
    )
    for column in plus:
        part = "it is one of the site's registers or parts, and " * (len(plus) > 1)
        roles.set([column], "import" if minus else "load", part + _evidence(column))
    roles.set(minus, "export", why)
    if minus:
        roles.notes.guess(f"{why.capitalize()} ({spell('--column')}).")
    lead = (plus or minus)[0]
    name = lead.name if len(plus) < 2 and lead.rows is None else lead.meaning.site or "load"
    return Site(name, plus, minus, negated=bool(plus) and _is_net_export(plus[0]))


def _evidence(column: Column) -> str:
    if column.unit_of("load"):
        return "it has a unit of energy or power"
    if column.meaning.quantity:
        return "its header says so"
    if column.says("premises"):
        return "it is named like a meter"
    return "it holds readings, and nothing shows them to be anything else"


def _is_net_export(column: Column) -> bool:
    return (
        column.says("net")
        and column.says("export")
        and not column.says("import", "consumption", "load")
    )


def _is_power(column: Column) -> bool:
    unit = column.unit_of("load")
    return (
        unit.power if unit else bool(words(f"{column.text} {column.label}") & {"demand", "power"})
    )


def _is_extreme(column: Column) -> bool:
    return column.says("extreme") or (_is_power(column) and column.meaning.register == "peak")


def _scaled(column: Column, sample: Sample) -> np.ndarray:
    unit = column.unit_of("load")
    return sample.values(column) * (unit.factor if unit else 1)


def _total(columns: list[Column], sample: Sample) -> np.ndarray:
    rows = np.array([_scaled(column, sample) for column in columns])
    return np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0))


def _is_register(column: Column, sample: Sample) -> bool:
    return patterns.register_evidence(sample.values(column)) == "sure" or (
        column.says("cumulative") and patterns.register_evidence(sample.values(column)) is not None
    )


def _summed(columns: list[Column], sample: Sample, roles: Roles) -> list[Column]:
    """Of the columns of one flow, those that add up to it."""
    if len(columns) < 2:
        return columns
    for better, why in (
        (lambda c: not _is_register(c, sample), "it is the running total of another column"),
        (lambda c: not _is_power(c), "it is the demand, and the energy is given"),
        (lambda c: c.meaning.quantity is not None, "another column says that it is the load"),
    ):
        kept = [column for column in columns if better(column)]
        # Registers that stood still, or rows that alternate, are no restatement of the others.
        if any(
            np.ptp(patterns.known(sample.values(c)), axis=0)
            if len(patterns.known(sample.values(c)))
            else c.rows is not None
            for c in kept
        ) and not _disjoint(columns, sample):
            columns = roles.keep(columns, kept, why)
    registers: dict[str, list[Column]] = {}
    for column in columns:
        registers.setdefault(column.meaning.register, []).append(column)
    chosen = {name: _one_statement(same, sample, roles) for name, same in registers.items()}
    plain = chosen.pop("", [])
    parts = [column for same in chosen.values() for column in same]
    if not parts:
        return plain
    if plain and (
        plain[0].says("total", "actual")
        or patterns.agree(_total(plain, sample), _total(parts, sample))
    ):
        return roles.keep([*plain, *parts], plain, "it is a part of a total that is given")
    both = sorted([*plain, *parts], key=lambda column: column.index)
    simultaneous = all(c.says("part") for c in parts) and (
        not plain or all("controlled" in c.meaning.register for c in parts)
    )
    alternating = [c for c in both if not c.says("part")]
    daily = len(sample.times) > 1 and np.median(np.abs(np.diff(sample.times))) >= DAY / 2
    if (
        simultaneous
        or (daily and not plain)
        or (
            alternating
            and patterns.exclusive([sample.values(c) for c in alternating])
            and not (plain and any("phase" in c.meaning.register for c in parts))
        )
    ):
        return both
    raise TwoReadingsError(roles.source, both, "could be parts of one load, or each a load")


def _disjoint(columns: list[Column], sample: Sample) -> bool:
    filled = np.sum([~np.isnan(sample.values(column)) for column in columns], axis=0)
    return bool(filled.max(initial=0) <= 1)


def _one_statement(columns: list[Column], sample: Sample, roles: Roles) -> list[Column]:
    """Of columns that claim to be the same, the one to read; or all, where they take turns."""
    if len(columns) < 2 or _disjoint(columns, sample):
        return columns
    live = [column for column in columns if np.nan_to_num(sample.values(column)).any()]
    columns = roles.keep(columns, live or columns[:1], "it is all zero, unlike another of its name")
    columns = roles.keep(
        columns, [c for c in columns if not c.says("estimated")], "it is an estimate"
    )
    finest = max(columns, key=lambda column: len(patterns.known(sample.values(column))))
    own = _scaled(finest, sample)
    for other in (_scaled(column, sample) for column in columns):
        coarser = 2 * len(patterns.known(other)) <= len(patterns.known(own)) + 1
        total = np.nanmean if _is_power(finest) else np.nansum
        same = (
            coarser
            and len(patterns.known(other))
            and np.isclose(total(own), total(other), rtol=0.03)
        )
        if not (same or patterns.agree(own, other)):
            raise TwoReadingsError(roles.source, columns, "could each be the load, and they differ")
    return roles.keep(columns, [finest], f"it says the same as '{finest.name}'")


def _production_to_subtract(
    used: list[Column], made: list[Column], exported: list[Column], sample: Sample, roles: Roles
) -> list[Column]:
    """A site's consumption less its production is its import less its export.

    That does not hold for a grid's load beside its power stations, or where "consumption" is the
    import itself and the export is given.
    """
    units = [column.unit_of("load") for column in used]
    if (
        not made
        or any(unit and unit.factor > 1 for unit in units)
        or not used[0].says("consumption")
    ):
        return []
    made = _summed(made, sample, roles)
    consumed, produced = (patterns.per_interval(_total(one, sample)) for one in (used, made))
    is_import = patterns.exclusive([consumed, produced])
    if exported:
        sent = np.abs(patterns.per_interval(_total(exported, sample)))
        exporting = sent > 0.5 * np.nanmax(sent, initial=0)
        return made if exporting.any() and (consumed[exporting] > 0).mean() > 0.8 else []
    if not is_import:
        roles.notes.warn(
            "production_subtracted",
            f"{roles.source}: the load is '{used[0].name}' less '{made[0].name}'. For the "
            f"consumption alone, pass {spell('--column', used[0].name)}.",
        )
    return made


def _net_is_doubtful(
    net: list[Column], plus: list[Column], minus: list[Column], sample: Sample
) -> bool:
    """Files differ in the sign of "net", so it counts only where it is what the parts give."""
    if not plus:
        return False
    if _is_power(net[0]) and not _is_power(plus[0]):
        return True
    if not minus or _is_power(plus[0]) != _is_power(net[0]):
        return False
    parts = _total(plus, sample) - np.nan_to_num(np.abs(_total(minus, sample)))
    return _is_net_export(net[0]) or not patterns.agree(parts, _total(net, sample))
