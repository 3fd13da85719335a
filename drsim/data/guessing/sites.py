"""Which columns of a table are loads, and which of them belong to one site."""

import re
from dataclasses import replace

import numpy as np

from drsim.data.guessing.channels import Site, TwoReadingsError, site_of
from drsim.data.guessing.columns import NOT_READ, Column, Roles, Sample
from drsim.data.guessing.meter_screening import (
    holds_readings,
    one_family,
    running_totals,
    screen,
    without_bookkeeping,
)
from drsim.data.options import listing
from drsim.data.reading import value_patterns as patterns
from drsim.errors import spell

_BESIDE_A_LOAD = ("production", "internal")


def find_sites(
    named: list[Column], unknown: list[Column], sample: Sample, roles: Roles
) -> list[Site]:
    """The loads among columns that are `named` as such, and columns whose headers say nothing."""
    key = sample.key
    if not key or len(key.names) == 1 or all(c.rows is None for c in (*named, *unknown)):
        return _sites(named, unknown, sample, roles)
    # Meters differ in their channels: one has export, another only a net reading.
    columns = [*named, *unknown]
    present = np.zeros((len(key.names), len(columns)), dtype=bool)
    for k, column in enumerate(columns):
        present[key.codes if column.rows is None else key.codes[column.rows], k] = True
    found = []
    for pattern in np.unique(present, axis=0):
        meters = np.flatnonzero((present == pattern).all(axis=1))
        own = [column for column, has in zip(columns, pattern, strict=True) if has]
        sites = _sites(
            [c for c in named if c in own],
            [c for c in unknown if c in own],
            replace(sample, meters=meters),
            roles,
        )
        read = {column for site in sites for column in (*site.plus, *site.minus)}
        unused, every = tuple(c for c in own if c not in read), len(meters) == len(key.names)
        found += [replace(site, meters=meters, unused=unused, every_meter=every) for site in sites]
    return found


def chosen_sites(columns: list[Column], sample: Sample, roles: Roles) -> list[Site]:
    """Every column that the user chose is read. Channels of one site make one load."""
    sent = [column for column in columns if column.meaning.flow == "export"]
    if sample.options.export_column and (taken := [c for c in columns if c not in sent]):
        roles.set(taken, "import", f"{spell('--column')} names it")
        roles.set(sent, "export", f"{spell('--export-column')} names it")
        return [Site(taken[0].name if len(taken) == 1 else "load", taken, sent)]
    found = []
    for group in _by_site(columns).values():
        try:
            site = site_of(group, sample, roles)
        except TwoReadingsError:
            site = Site("", [])
        whole = len(site.plus) + len(site.minus) == len(group)
        found += [site] if whole else [site_of([column], sample, roles) for column in group]
    roles.set(
        (c for site in found if not site.minus for c in site.plus),
        "load",
        f"{spell('--column')} names it",
    )
    return found


def _by_site(columns: list[Column]) -> dict[str, list[Column]]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        meaning = column.meaning
        site = (
            meaning.site
            if meaning.quantity or meaning.is_generic
            else f"{column.index} {column.name}"
        )
        groups.setdefault(site, []).append(column)
    return groups


def _sites(named: list[Column], unknown: list[Column], sample: Sample, roles: Roles) -> list[Site]:
    repeats = running_totals([*named, *unknown], sample)
    roles.set(repeats, NOT_READ, "it is the running total of other columns")
    named, unknown = ([c for c in some if c not in repeats] for some in (named, unknown))
    usual = [c for c in named if not c.says("extreme")]
    if any(map(_is_main, usual)):
        named = roles.keep(named, usual, "it is a peak or a minimum")
    generic = [column for column in unknown if column.meaning.is_generic]
    idle = [c for c in named if c.says("cumulative") and not holds_readings(c, sample)]
    if generic and not any(_is_main(c) for c in named if c not in idle):
        named, unknown = [*generic, *named], [c for c in unknown if c not in generic]
    groups = _by_site(named)
    general = groups.pop("", []) or _mains_of_device(groups)
    mains = {site: own for site, own in groups.items() if any(map(_is_main, own))}
    has_general = any(map(_is_main, general))
    if unknown and not has_general:
        unknown = _without_summaries(without_bookkeeping(unknown, sample, roles), sample, roles)
    if not has_general and (mains or unknown):
        _attach_strays(groups, mains, general, unknown, roles)
        if len(mains) == 1 and not unknown:
            return [site_of(next(iter(mains.values())), sample, roles)]
        _check_all_are_loads(mains, roles)
        # "Energy Center" is a name like any other, unless a unit marks it out.
        if any(c.unit_of("load") for own in mains.values() for c in own):
            _leave_out(unknown, "the loads have a unit, and it has none", sample, roles)
            unknown = []
        elif len(mains) > 1 and all(own[0].says("load", "consumption") for own in mains.values()):
            nameless = [c for c in unknown if not c.says("premises")]
            _leave_out(nameless, "other columns say that they are the loads", sample, roles)
            unknown = [c for c in unknown if c not in nameless]
        return _as_meters(mains, unknown, sample, roles)
    if not has_general:
        return _without_a_load(
            [*general, *(c for own in groups.values() for c in own)], sample, roles
        )

    # A panel or a battery beside the site's own load is one of its channels, under any name.
    general += [
        c
        for site, own in groups.items()
        if site not in mains
        for c in own
        if c.meaning.flow == "export" and not any(g.meaning.flow == "export" for g in general)
    ]
    strays = [
        c for site, own in groups.items() if site not in mains for c in own if c not in general
    ]
    roles.set(strays, NOT_READ, "it is generation or storage, and no load")
    site = site_of(general, sample, roles)
    others = [own[0] for own in mains.values()]
    lead = (site.plus or site.minus)[0]
    if lead.says("total") and len(general) == 1:
        for parts in (others, unknown):
            if len(parts) > 1 and _is_sum(lead, parts, sample):
                roles.set([lead], NOT_READ, "it sums other columns")
                if parts is others:
                    _leave_out(unknown, "the loads have a unit, and it has none", sample, roles)
                    return _as_meters(mains, [], sample, roles)
                unit = lead.unit_of("load")
                parts = [
                    replace(c, unit=unit.name if unit else "")
                    for c in without_bookkeeping(parts, sample, roles)
                ]
                return [site_of([column], sample, roles) for column in screen(parts, sample, roles)]
    meters = [c for c in unknown if c.says("premises") and not c.says("within")]
    if meters and not (site.minus or lead.says("total", "net", "import")):
        meters = [c for c in meters if holds_readings(c, sample)]
        if meters and not _covers(Site("", [lead]), meters, sample):
            raise TwoReadingsError(
                roles.source, [lead, *meters], "could be one load and its parts, or several loads"
            )
    if others and not _covers(site, others, sample):
        raise TwoReadingsError(
            roles.source, [lead, *others], "could be one load and its parts, or several loads"
        )
    beside = [*(c for own in mains.values() for c in own), *unknown]
    flat = not any(np.nan_to_num(sample.values(c)).any() for c in (*site.plus, *site.minus))
    if flat and (live := [c for c in beside[:50] if holds_readings(c, sample)]):
        raise TwoReadingsError(
            roles.source, [*live, lead], "could each be the load, and the last is all zero"
        )
    _leave_out(beside, f"'{lead.name}' is the load", sample, roles)
    return [site]


def _mains_of_device(groups: dict[str, list[Column]]) -> list[Column]:
    """Take out the mains of a monitor that puts its own name before that of every circuit."""
    names = [set(site.split()) for site in groups]
    for site, own in groups.items():
        if all(set(site.split()) <= other for other in names) and len(groups) > 1:
            return groups.pop(site) if all(c.says("grid") for c in own) else []
    return []


def _check_all_are_loads(sites: dict[str, list[Column]], roles: Roles) -> None:
    """Beside "Ontario Demand (MW)", a column with just a name and a unit may be a power station."""
    columns = [column for own in sites.values() for column in own]
    called = [c for c in columns if c.says("load", "consumption", "actual") and c.unit_of("load")]
    bare = [c for c in columns if not c.meaning.concepts - {"filler", "value", "weather"}]
    if called and bare:
        raise TwoReadingsError(
            roles.source, [*called, *bare], "could all be loads, or a load beside other flows"
        )


def _is_main(column: Column) -> bool:
    return column.meaning.flow not in (*_BESIDE_A_LOAD, "export")


def _attach_strays(
    groups: dict[str, list[Column]],
    mains: dict[str, list[Column]],
    general: list[Column],
    unknown: list[Column],
    roles: Roles,
) -> None:
    """Find a site for exports that have none, and leave out generation that has none."""
    strays = [*general, *(c for site, own in groups.items() if site not in mains for c in own)]
    exports = [column for column in strays if column.meaning.flow == "export"]
    if exports and len(mains) + len(unknown) == 1:
        if unknown:
            mains[""] = [unknown.pop()]
        next(iter(mains.values())).extend(exports)
    else:
        mains.update(_by_site(exports))
    if made := [column for column in strays if column not in exports]:
        roles.set(made, NOT_READ, "it is generation or storage, and no load")
        if named := [column.name for column in made if column.meaning.site]:
            roles.notes.warn(
                "column_not_read",
                f"{roles.source}: {listing(named)} taken for generation or storage, and not read. "
                f"To read every column as a meter, pass {spell('--column', '*')}.",
            )


def _without_summaries(columns: list[Column], sample: Sample, roles: Roles) -> list[Column]:
    """Leave out a column headed just "Total" or "Average" beside two or more others."""
    rest = [c for c in columns if c.meaning.site or not c.says("total", "mean", "extreme")]
    totals = [c for c in columns if c not in rest and c.says("total")]
    if len(totals) == 1 and rest and not _is_sum(totals[0], rest, sample):
        if all(c.says("within") for c in rest if holds_readings(c, sample)):
            return roles.keep(columns, totals, f"it is a part of '{totals[0].name}'")
        if not any(c.says("premises") for c in rest):
            raise TwoReadingsError(
                roles.source, [*totals, *rest], "could be one load and its parts, or several loads"
            )
    if len(rest) == 1 < len(columns) and not all(
        patterns.agree(sample.values(rest[0]), sample.values(c)) for c in columns
    ):
        raise TwoReadingsError(roles.source, columns, "could each be the load, and they differ")
    return roles.keep(columns, rest, "it sums up other columns")


def _as_meters(
    groups: dict[str, list[Column]], unknown: list[Column], sample: Sample, roles: Roles
) -> list[Site]:
    sites = [site_of(own, sample, roles) for own in (*groups.values(), *([c] for c in unknown))]
    sites.sort(key=lambda site: (site.plus or site.minus)[0].index)
    simple = [site.plus[0] for site in sites if len(site.plus) == 1 and not site.minus]
    if all(column.meaning.site.startswith("meter:") for column in simple):
        return sites
    if len(simple) == len(sites) and _take_turns(simple, sample):
        roles.set(simple, "load", "the columns take turns, like tariff registers of one meter")
        roles.notes.guess(
            f"{listing([c.name for c in simple])} take turns, so they were added up as registers "
            f"of one meter ({spell('--column')})."
        )
        return [Site("load", simple)]
    if len(simple) == len(sites) == 2 and (site := _import_and_export(simple, sample, roles)):
        return [site]
    if (
        len(sites) > 1
        and sum(bool(column.label) for column in simple) > 1
        and not one_family([c.name for c in simple])
    ):
        raise TwoReadingsError(
            roles.source, simple, "could be channels of one meter, or several loads"
        )
    kept = {id(column) for column in screen(simple, sample, roles)}
    dropped = {id(column) for column in simple} - kept
    return [site for site in sites if not (site.plus and id(site.plus[0]) in dropped)]


def _import_and_export(pair: list[Column], sample: Sample, roles: Roles) -> Site | None:
    """One site, if one column follows the sun and the other all but stops while it flows."""
    if any(c.says("premises") for c in pair) or one_family([c.name for c in pair]):
        return None
    for taken, sent in (pair, pair[::-1]):
        drawn, fed = (np.abs(patterns.per_interval(sample.values(c))) for c in (taken, sent))
        if patterns.follows_the_sun(fed, sample.times) and patterns.displaces(fed, drawn):
            roles.set([taken], "import", "it stops while the other column flows")
            roles.set([sent], "export", "it follows the sun, and flows while the other stops")
            roles.notes.warn(
                "assumed_export",
                f"{roles.source}: by its values '{sent.name}' is the export of '{taken.name}', so "
                f"it was subtracted. {spell('--export-column')} confirms it; "
                f"{spell('--column', '*')} reads two meters.",
            )
            return Site(taken.name, [taken], [sent])
    return None


def _take_turns(columns: list[Column], sample: Sample) -> bool:
    """Whether one column or another has a reading at all times, never two, and they alternate."""
    if not 1 < len(columns) <= 6 or any(
        c.says("premises") or re.fullmatch(r"\d{3,}", c.name) for c in columns
    ):
        return False
    active = np.array([np.nan_to_num(patterns.per_interval(sample.values(c))) > 0 for c in columns])
    turns = np.count_nonzero(np.diff(active.argmax(axis=0)))
    if any(patterns.follows_the_sun(sample.values(column), sample.times) for column in columns):
        return False
    return bool(
        active.shape[1] >= patterns.LEAST_READINGS
        and 2 <= turns < active.shape[1] / 3
        and (alone := active.sum(axis=0) == 1).mean() > 0.9
        and active[:, alone].any(axis=1).all()
    )


def _is_sum(total: Column, parts: list[Column], sample: Sample) -> bool:
    rows = np.array([sample.values(column) for column in (total, *parts)])
    if patterns.agree(rows[0], np.nansum(rows[1:], axis=0), 0.05):
        return True
    rows = np.nan_to_num(rows[:, ~np.isnan(rows[0])])
    return patterns.is_sum_of(rows[0], rows[1:], 1)


def _covers(site: Site, others: list[Column], sample: Sample) -> bool:
    """Whether a column like "Usage" is the site's load, and `others` are something within it."""
    lead = (site.plus or site.minus)[0]
    if site.minus or lead.says("total", "grid", "net", "import", "actual"):
        return True
    if lead.says("load", "consumption") and not any(
        c.says("load", "consumption", "premises", "import") for c in others
    ):
        return True
    units = {column.unit_of("load") for column in (lead, *others)}
    within = np.nansum([sample.values(column) for column in others], axis=0)
    return len(units) == 1 and bool((within > 1.01 * sample.values(lead)).mean() < 0.02)


def _leave_out(columns: list[Column], why: str, sample: Sample, roles: Roles) -> None:
    """Warn of those that could have been readings."""
    roles.set(columns, NOT_READ, why)
    names = []
    for column in columns[:50]:
        if reason := patterns.bookkeeping(sample.values(column), sample.times):
            roles.set([column], NOT_READ, reason)
        elif holds_readings(column, sample):
            names.append(column.name)
    if names:
        names += [column.name for column in columns[50:]]
        message = (
            f"{listing(names)} not read beside the load. To read it, pass {spell('--column')}."
        )
        roles.notes.warn("column_not_read", f"{roles.source}: {message}")


def _without_a_load(columns: list[Column], sample: Sample, roles: Roles) -> list[Site]:
    """A file of export, generation or storage alone."""
    groups = list(_by_site(columns).values())
    if any(column.meaning.flow in _BESIDE_A_LOAD for column in columns):
        if len(groups) > 1 and not one_family([own[0].name for own in groups]):
            raise TwoReadingsError(roles.source, columns, "are generation or storage, and no load")
        roles.notes.warn(
            "not_a_load",
            f"{roles.source}: {listing([c.name for c in columns], 3)} is generation or storage. It "
            "was read as a load, as the file has no other.",
        )
    return [site_of(own, sample, roles) for own in groups]
