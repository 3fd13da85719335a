"""Monthly bills for any number of meters, and who gains and loses between two tariffs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drsim.data import TimeSeries
from drsim.data.calendar import Calendar, make_calendar
from drsim.data.reading import quality
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.chunks import Tables, Workers, notice_table, notices_of, over_chunks
from drsim.learners.large.meters import StoredMeters, opened
from drsim.learners.readings import Readings, aligned, coarser_meters
from drsim.learners.unused_inputs import unused
from drsim.money import money
from drsim.scenario.loading import SeriesSource
from drsim.tariffs.charges import Charges, Usage, charges
from drsim.tariffs.cycles import Cycle, ReadDates, ReadDatesSource, read_dates_of
from drsim.tariffs.reading import TariffSource, read_tariff
from drsim.tariffs.tariff import Tariff

PARTS = ("energy", "demand", "fixed", "minimum", "true_up")
# A chunk holds about this many readings, which keeps a run far below 2 GB.
_CHUNK_READINGS = 4_000_000
# A bill that changes by less than this has not changed.
SAME_BILL = 0.005
# Utilities prorate a bill of under 25 days.
_MOST_OF_A_MONTH = 25 / 31


@dataclass(frozen=True, eq=False)
class Bills:
    """The outcome of `bill`. Money is in the tariffs' currency.

    Attributes:
        bills: a row per meter, month and tariff. `total` is the sum of `energy`, `demand`,
            `fixed`, `minimum` and `true_up`. `coverage` is the share of the month that has
            readings, and `complete` whether that is all. A month without any has no amounts.
        impacts: for each meter and each tariff but the first, the bills of all months `before`
            (under the first) and `after`, with the `change` and `change_percent`. The
            `worst_month` is that of the largest rise, `worst_month_change`.
        tariffs: by the names that the tables use.
        source: names the origin in messages.
        timezone: the clock on which the tariffs' hours were read.
        notices: the warnings, each with its code.
    """

    bills: pd.DataFrame
    impacts: pd.DataFrame
    tariffs: Mapping[str, Tariff]
    source: str
    timezone: str
    notices: tuple[Notice, ...]

    @property
    def totals(self) -> pd.DataFrame:
        """The sum of each part of the bills, with a row per tariff."""
        return self.bills.groupby("tariff", sort=False)[[*PARTS, "total", "load_kwh"]].sum()


def bill(
    load: SeriesSource | Readings,
    tariff: TariffSource | Sequence[TariffSource] | None = None,
    *,
    prices: SeriesSource | None = None,
    timezone: str | None = None,
    country: str | None = None,
    meters: Sequence[str] | None = None,
    read_dates: ReadDatesSource | None = None,
    workers: Workers | None = None,
) -> Bills:
    """Bill each meter for each calendar month, and issue a `NoticeWarning` for each doubt.

    Every reading is billed as it stands, spikes included. A gap is billed as no use, and marked.

    Args:
        load: what `read_meters` takes, or its result. Export is negative.
        tariff: what `read_tariff` takes, or a list of tariffs to compare with the first. By
            default every kWh is billed at `prices`.
        prices: the hourly prices, for a tariff that follows them and names no file of its own.
        timezone: the clock on which the tariff's hours are read. By default that of the load.
        country: such as "US" or "CA-QC". Its public holidays are billed as Sundays.
        meters: bill only these.
        read_dates: bill by cycles that begin on these dates, in place of calendar months: a day
            of the month, a list of dates, or a table or CSV file of `date` and perhaps `meter`.
        workers: where chunks of meters are computed. By default here.

    Returns:
        The `Bills`, and with several tariffs each meter's change between them.
    """
    tariffs = _by_name(tariff, prices is not None)
    source = opened_for_bills(
        load, workers, prices=prices, timezone=timezone, country=country, meters=meters
    )
    sample = source.sample()
    hourly = {name: hourly_prices(one, sample) for name, one in tariffs.items()}
    size = max(1, _CHUNK_READINGS // len(sample.index))
    chunked = _ByPosition(source) if isinstance(source, Readings) else source
    job = partial(_bill_chunk, tariffs, hourly, read_dates_of(read_dates))
    tables = over_chunks(job, chunked, size, "Billing", workers)
    bills, facts = tables["bills"], tables["meters"]
    doubts = _gaps(bills) + _spikes(facts, sample.source)
    for name, one in tariffs.items():
        own = bills[bills["tariff"] == name]
        doubts += _about_meters(name, one, own, facts[facts["tariff"] == name])
        doubts += _slivers(name, one, own)
        doubts += _about_readings(name, one, sample, timezone)
        doubts += _about_longer_steps(name, one, source.longer_steps, sample.step_minutes)
    if prices is not None and not any(t.hourly and not t.hourly.prices for t in tariffs.values()):
        doubts.append(unused("The file of prices", "no tariff has a table [hourly] that takes it"))
    warn_of(doubts)
    earlier = [*(notice for one in tariffs.values() for notice in one.notices), *notices_of(tables)]
    notices = tuple(dict.fromkeys([*earlier, *doubts]))
    return Bills(bills, _impacts(bills), tariffs, sample.source, str(sample.index.tz), notices)


def monthly_bills(readings: Readings, tariff: Tariff) -> pd.DataFrame:
    """The table `Bills.bills` alone, for simulated readings, which need no checks."""
    hourly = {tariff.name: hourly_prices(tariff, readings)}
    return _bill_chunk({tariff.name: tariff}, hourly, read_dates_of(None), readings)["bills"]


def charges_of(tariff: Tariff, usage: Usage, readings: Readings) -> Charges:
    """The charges for `usage` on the clock of `readings`, whose prices `bill` has checked."""
    price = hourly_prices(tariff, readings)
    price = None if price is None else np.nan_to_num(price)
    return charges(tariff, *_fine_enough(usage, price, tariff, readings.country))


def percent_change(after: Any, before: Any) -> Any:
    """Return the change in percent of the size of `before`, or NaN where that is 0.

    Taking the size makes a smaller credit count as a rise.
    """
    return 100 * (after - before) / np.where(before != 0, np.abs(before), np.nan)


@dataclass(frozen=True)
class _ByPosition:
    """Readings that are cut into chunks by position. Looking names up takes as long as billing."""

    readings: Readings

    @property
    def meters(self) -> list[Any]:
        return list(range(self.readings.load_kwh.shape[1]))

    def only(self, meters: Sequence[Any]) -> Readings:
        whole, at = self.readings, slice(meters[0], meters[-1] + 1)
        return replace(
            whole,
            load_kwh=whole.load_kwh.iloc[:, at],
            measured=None if whole.measured is None else whole.measured.iloc[:, at],
            baseline_kwh=None,
            control_kwh=None,
        )

    def sample(self) -> Readings:
        return self.only([0])


def _by_name(given: Any, has_prices: bool) -> dict[str, Tariff]:
    sources = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not sources and not has_prices:
        raise InputError("There is nothing to bill at. Give a tariff, or a file of hourly prices.")
    found: dict[str, Tariff] = {}
    for source in sources or [{"name": "hourly prices", "hourly": {"sell_multiplier": 1}}]:
        one = read_tariff(source)
        found[f"{one.name} ({len(found) + 1})" if one.name in found else one.name] = one
    return found


def opened_for_bills(load: Any, workers: Workers | None, **others: Any) -> Readings | StoredMeters:
    if isinstance(load, Readings | StoredMeters):
        if given := [name for name, value in others.items() if value is not None]:
            raise InputError(f"{given[0]} cannot change Readings. Give it to read_meters.")
        return load
    if isinstance(load, TimeSeries):
        load = replace(load, flagged=None)
    file = dict(load) if isinstance(load, Mapping) else {"path": load}
    found = opened(
        file | {"keep_flagged": True}, True, progress=(workers or Workers()).progress, **others
    )
    warn_of(found.notices)
    return found


def hourly_prices(tariff: Tariff, readings: Readings) -> np.ndarray | None:
    if tariff.hourly is None:
        return None
    if own := tariff.hourly.prices:
        if own.naive and not readings.naive:
            raise InputError(
                f"{own.source} gives no time zone, and the load does. In the tariff, write "
                'prices = { path = "...", timezone = "..." } under [hourly].'
            )
        if readings.naive and not own.naive:
            raise InputError(
                f"{readings.source} gives no time zone, and {own.source} does. Give the timezone."
            )
        return np.asarray(aligned(own, readings.index, readings.step_minutes).iloc[:, 0])
    if readings.price is None:
        raise InputError(
            f"{tariff.name} follows hourly prices, and there are none. Give a file of prices, or "
            "name one under [hourly] in the tariff."
        )
    return readings.price


def _bill_chunk(
    tariffs: Mapping[str, Tariff],
    hourly: Mapping[str, np.ndarray | None],
    read_dates: ReadDates,
    readings: Readings,
) -> Tables:
    meters = readings.meters
    groups = read_dates.groups(meters)
    if len(groups) == 1:
        return _bill_cycle(tariffs, hourly, next(iter(groups)), readings)
    parts = [
        _bill_cycle(tariffs, hourly, cycle, readings.only([meters[n] for n in positions]))
        for cycle, positions in groups.items()
    ]
    tables = {key: pd.concat([part[key] for part in parts], ignore_index=True) for key in parts[0]}
    ranks = {"tariff": pd.Index(tariffs), "meter": pd.Index(meters)}
    tables["bills"] = tables["bills"].sort_values(
        list(ranks), key=lambda column: ranks[column.name].get_indexer(column), ignore_index=True
    )
    return tables


def _bill_cycle(
    tariffs: Mapping[str, Tariff],
    hourly: Mapping[str, np.ndarray | None],
    cycle: Cycle,
    readings: Readings,
) -> Tables:
    values, names = readings.load_kwh.to_numpy(dtype=float), np.array(readings.meters, dtype=object)
    measured = None if readings.measured is None else readings.measured.to_numpy()
    whole = Usage(readings.clock, values, measured, cycle)
    load_kwh = np.array([whole.kwh[month.rows].sum(axis=0) for month in whole.months])
    months = np.array([month.label for month in whole.months], dtype=object)
    meter, month = np.nonzero(whole.days_served.T)
    bills, facts = [], []
    for name, tariff in tariffs.items():
        price = hourly[name]
        if price is not None and (lacking := np.isnan(price) & whole.read.any(axis=1)).any():
            raise InputError(
                f"{name}: there is no hourly price for {lacking.sum()} of the readings, first at "
                f"{readings.index[lacking][0]:%Y-%m-%d %H:%M}. Give prices for the whole period, "
                "or a shorter load."
            )
        price = None if price is None else np.nan_to_num(price)
        found = charges(tariff, *_fine_enough(whole, price, tariff, readings.country))
        columns = {key: getattr(found, key) for key in ("energy", "demand", "fixed", "total")}
        columns |= {"minimum": found.minimum, "true_up": found.true_up}
        columns |= {"load_kwh": load_kwh, "peak_kw": found.peak_kw}
        coverage = whole.coverage[month, meter]
        table = {key: np.where(coverage > 0, v[month, meter], np.nan) for key, v in columns.items()}
        marks = {"coverage": coverage, "complete": coverage == 1, "tariff": name}
        bills.append(pd.DataFrame({"meter": names[meter], "month": months[month]} | table | marks))
        about = {
            "meter": names,
            "tariff": name,
            "suspect": _suspect(readings, whole, found.peak_kw),
        }
        about |= {"exports": whole.kwh.min(axis=0) < 0, "lapsed_kwh": found.lapsed_kwh.sum(axis=0)}
        facts.append(pd.DataFrame(about))
    empty = [
        Notice("no_readings", f"{readings.source}: '{name}' has no reading, and so no bill.")
        for name in names[~whole.read.any(axis=0)][:3]
    ]
    return {
        "bills": pd.concat(bills, ignore_index=True),
        "meters": pd.concat(facts, ignore_index=True),
        "notices": notice_table(empty),
    }


def _suspect(readings: Readings, usage: Usage, peak_kw: np.ndarray) -> np.ndarray:
    """How many readings of each meter look faulty.

    The reader's test takes longer than the bills, so it is run only on meters with a month's peak
    far above the usual, or with one reading again and again.
    """
    step, counts = usage.calendar.step_minutes, np.zeros(peak_kw.shape[1], dtype=int)
    some = usage.kwh[:: 8 * 60 // step].copy("K")
    repeats = (some[2:] == some[1:-1]) & (some[2:] == some[:-2]) & (some[2:] != 0)
    lone = peak_kw.max(axis=0) > 2 * np.median(peak_kw, axis=0)
    chosen = np.flatnonzero(lone | repeats.any(axis=0) | (len(peak_kw) < 3))
    frame = readings.load_kwh.iloc[:, chosen]
    longer = {meter: own for meter in frame if (own := readings.longer_steps.get(meter))}
    series = TimeSeries(frame, "load", step, readings.source, longer_steps=longer)
    for mask in quality.flag_series(series).values():
        counts[chosen] += mask.sum(axis=1)
    return counts


def _fine_enough(
    usage: Usage, price: np.ndarray | None, tariff: Tariff, country: str | None
) -> tuple[Usage, np.ndarray | None]:
    """Share a reading out evenly if a period begins within it."""
    step, calendar = tariff.step_minutes, usage.calendar
    if (parts := calendar.step_minutes // step) <= 1:
        return usage, price
    index = pd.date_range(calendar.index[0], periods=parts * len(calendar.index), freq=f"{step}min")
    load_kwh = usage.load_kwh.repeat(parts, axis=0) / parts
    finer = Usage(make_calendar(index, step, country), load_kwh, cycle=usage.cycle)
    return finer, None if price is None else price.repeat(parts)


def _impacts(bills: pd.DataFrame) -> pd.DataFrame:
    sums = bills.groupby(["tariff", "meter"], sort=False)[["total", "load_kwh"]].sum().reset_index()
    first = sums["tariff"] == sums["tariff"].iloc[0]
    others = sums[~first].reset_index(drop=True)
    before = others["meter"].map(sums[first].set_index("meter")["total"]).astype(float)
    monthly = bills[["tariff", "meter", "month", "total"]].fillna({"total": 0.0})
    old = monthly["tariff"] == sums["tariff"].iloc[0]
    # Every tariff has the same rows, in the same order.
    earlier = monthly["total"][old].to_numpy()
    later = monthly[~old].assign(row=monthly[~old].groupby("tariff").cumcount())
    later = later.assign(change=later["total"] - earlier[later["row"]])
    worst = later.loc[later.groupby(["tariff", "meter"], sort=False)["change"].idxmax()]
    return others[["meter", "tariff", "load_kwh"]].assign(
        before=before,
        after=others["total"],
        change=others["total"] - before,
        change_percent=percent_change(others["total"], before),
        worst_month=worst["month"].to_numpy(),
        worst_month_change=worst["change"].to_numpy(),
    )


def _some(meters: pd.Series) -> str:
    names = meters.unique()
    return f"'{names[0]}'" + f" and {len(names) - 1:,} more meter(s)" * (len(names) > 1)


def _gaps(bills: pd.DataFrame) -> list[Notice]:
    own = bills[bills["tariff"] == bills["tariff"].iloc[0]]
    if own["complete"].all():
        return []
    worst = own.loc[own["coverage"].idxmin()]
    percent = np.floor(1000 * worst["coverage"]) / 10
    message = (
        f"{(~own['complete']).sum():,} of {len(own):,} monthly bills lack readings, such as "
        f"{worst['month']} of '{worst['meter']}', which has {percent:g}% of them. "
        "Only what was read is billed, so their energy is too low for a whole month. The columns "
        "complete and coverage mark them."
    )
    return [Notice("incomplete_months", message)]


def _slivers(name: str, tariff: Tariff, bills: pd.DataFrame) -> list[Notice]:
    """A meter's first or last month pays a whole demand charge, however short it is."""
    at_an_end = ~bills["meter"].duplicated() | ~bills["meter"].duplicated(keep="last")
    short = bills[at_an_end & (bills["coverage"] < _MOST_OF_A_MONTH) & (bills["demand"] > 0)]
    if short.empty or all(rates.daily for rates in tariff.demand):
        return []
    worst = short.loc[short["coverage"].idxmin()]
    message = (
        f"{name}: {len(short):,} bill(s) for part of a month carry a whole month's demand charge, "
        f"{money(short['demand'].sum())} in all. {worst['month']} of '{worst['meter']}' has "
        f"{worst['coverage']:.1%} of its readings. If the readings cover whole billing cycles, "
        f"give their clock ({spell('--timezone')}) or their dates ({spell('--read-dates')})."
    )
    return [Notice("part_month_demand", message)]


def _spikes(facts: pd.DataFrame, source: str) -> list[Notice]:
    suspect = facts.drop_duplicates("meter").query("suspect > 0")
    if suspect.empty:
        return []
    message = (
        f"{source}: {suspect['suspect'].sum():,} readings of {_some(suspect['meter'])} look like "
        "spikes or a stuck meter. They are billed as they stand; drsim inspect shows them."
    )
    return [Notice("suspect_readings", message)]


def _about_meters(
    name: str, tariff: Tariff, bills: pd.DataFrame, facts: pd.DataFrame
) -> list[Notice]:
    found, exporters = [], facts["meter"][facts["exports"]]
    if len(exporters) and tariff.exports is None:
        message = (
            f"{name} does not say how exports are credited (dgrules, or exports in TOML), so net "
            f"metering is assumed for {_some(exporters)}, and any sell rate is not used."
        )
        found.append(Notice("exports_assumed", message))
    if (lapsed := facts["lapsed_kwh"]).any():
        message = (
            f"{name}: {lapsed.sum():,.0f} kWh of net-metering credit of "
            f"{_some(facts['meter'][lapsed > 0])} are left when a billing year or the readings "
            "end, and are not paid for."
        )
        found.append(Notice("credit_lapsed", message))
    for unit, (least, most) in tariff.eligible.items():
        highest = bills.groupby("meter")["peak_kw" if unit == "kW" else "load_kwh"].max()
        outside = highest.index[((highest < least) & (least > 0)) | (highest > most)].to_series()
        if len(outside):
            bounds = f"{least:,g} or more" if most == np.inf else f"{least:,g} to {most:,g}"
            message = (
                f"{name} is for customers of {bounds} {unit} a month. The highest month of "
                f"{_some(outside)} lies outside that."
            )
            found.append(Notice("not_eligible", message))
    return found


def _about_readings(
    name: str, tariff: Tariff, readings: Readings, timezone: str | None
) -> list[Notice]:
    found, step, calendar = [], readings.step_minutes, readings.clock
    # Most utilities measure demand over 15 or 30 minutes.
    if tariff.uses_demand and step > (tariff.demand_minutes or 30):
        wanted = tariff.demand_minutes
        window = f"{wanted} minutes (demandwindow)" if wanted else "15 or 30 minutes, as a rule"
        message = (
            f"{name}: demand is taken from readings of {step} minutes. The utility measures it "
            f"over {window}, and so finds higher peaks."
        )
        found.append(Notice("coarse_readings", message))
    if step > tariff.step_minutes:
        message = (
            f"{name}: a period begins within a reading of {step} minutes, so such readings are "
            "shared out evenly."
        )
        found.append(Notice("coarse_readings", message))
    timed = tariff.critical_peak or any(rates.varies_by_hour for rates in tariff.schedules)
    if timed and not (timezone or readings.naive) and _is_utc(calendar):
        message = (
            f"The readings are in UTC, so the hours of {name} are read in UTC too. If its clock is "
            f"another, give that as {spell('--timezone')}."
        )
        found.append(Notice("tariff_clock", message))
    if (peak := tariff.critical_peak) and (days := peak.undecided(calendar)).any():
        message = (
            f"{name} does not say which of {days.sum():,} of these days have a critical peak, so "
            "none of them is billed as one. List the events under critical_peak, as dates."
        )
        found.append(Notice("events_unknown", message))
    return found


def _about_longer_steps(
    name: str, tariff: Tariff, steps: Mapping[str, int], usual: int
) -> list[Notice]:
    finest = tariff.step_minutes if any(one.varies_by_hour for one in tariff.schedules) else 1440
    finest = min(finest, 60) if tariff.hourly or tariff.critical_peak else finest
    finest = min(finest, tariff.demand_minutes or 30) if tariff.uses_demand else finest
    if not (coarse := {meter: step for meter, step in steps.items() if step > finest}):
        return []
    message = (
        f"{name}: {coarser_meters(coarse)}, where the usual step is {usual}. Such readings are "
        "shared out evenly, which hides their peaks and blurs the tariff's periods. The other "
        "meters' bills are not affected."
    )
    return [Notice("coarse_readings", message)]


def _is_utc(calendar: Calendar) -> bool:
    offset = calendar.index.tz.utcoffset(None)
    return offset is not None and not offset
