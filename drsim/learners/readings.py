"""What every learner starts from: meters, prices and weather on one grid, with their gaps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data import TimeSeries
from drsim.data.calendar import Calendar, make_calendar
from drsim.data.dataset import Dataset, Series
from drsim.data.gaps import LEARNER_BRIDGED_HOURS, bridged, from_other_days
from drsim.data.options import read_options
from drsim.data.series import Quantity, common_grid
from drsim.data.zones import zone_named
from drsim.errors import InputError, Notice, spell, suggest, warn_of
from drsim.scenario.loading import SeriesSource
from drsim.scenario.schema import FileConfig
from drsim.scenario.sources import local_zone, read_together

_STEPS = (15, 30, 60)
# By the name of a series in a dataset: its attribute of `Readings`, and its quantity.
_VIEWS: dict[str, tuple[str, Quantity]] = {
    "load": ("load_kwh", "load"),
    "prices": ("price", "price"),
    "weather": ("temperature_c", "temperature"),
    "baseline": ("baseline_kwh", "load"),
    "control": ("control_kwh", "load"),
}


@dataclass(frozen=True, eq=False)
class Readings:
    """Meter data on the grid of the load. A gap or a flagged reading is NaN. See `read_meters`.

    Attributes:
        load_kwh: a column per meter.
        step_minutes: the length of an interval.
        source: names the origin in messages.
        price, temperature_c: by interval, or None if there are none.
        baseline_kwh, control_kwh: the known baselines, and the meters of a control group.
        country: a code such as "US", which gives the holidays.
        naive: no file gave a time zone, so times are labelled UTC as they stand.
        notices: the warnings, each with its code.
        series: the user's own series by name, each by interval and without gaps.
        longer_steps: the step in minutes of each meter that reports less often than
            `step_minutes`. Its readings are shared out evenly.
        measured: for bills, the share of each interval of `load_kwh` that has readings. None if
            each has all of them or none.
    """

    load_kwh: pd.DataFrame
    step_minutes: int
    source: str
    price: np.ndarray | None = None
    temperature_c: np.ndarray | None = None
    baseline_kwh: pd.DataFrame | None = None
    control_kwh: pd.DataFrame | None = None
    country: str | None = None
    naive: bool = False
    notices: tuple[Notice, ...] = ()
    series: Mapping[str, np.ndarray] = field(default_factory=dict)
    longer_steps: Mapping[str, int] = field(default_factory=dict)
    measured: pd.DataFrame | None = None

    @property
    def index(self) -> pd.DatetimeIndex:
        return self.load_kwh.index

    @property
    def meters(self) -> list[str]:
        return self.load_kwh.columns.tolist()

    @property
    def name(self) -> str:
        return Path(self.source).name

    @cached_property
    def dataset(self) -> Dataset:
        """The same series, under the names that `read_meters` takes them by."""
        given = {name: (getattr(self, key), quantity) for name, (key, quantity) in _VIEWS.items()}
        given |= {name: (values, "value") for name, values in self.series.items()}
        series = {
            name: Series(name, pd.DataFrame(values, index=self.index), quantity, self.source)
            for name, (values, quantity) in given.items()
            if values is not None
        }
        return Dataset(self.index, self.step_minutes, series, self.notices, self.country)

    @cached_property
    def clock(self) -> Calendar:
        return make_calendar(self.index, self.step_minutes, self.country)

    @cached_property
    def filled_temperature_c(self) -> np.ndarray | None:
        """Without gaps: a long one takes the same time of an earlier day, or else of a later."""
        air = self.temperature_c
        return None if air is None else from_other_days(pd.Series(air), self.clock.slot).to_numpy()

    def only(self, meters: Sequence[str]) -> "Readings":
        """Return the readings of some of the meters.

        Args:
            meters: their names.
        """
        check_meters(meters, self.meters, self.source)
        known = self.baseline_kwh
        names = list(dict.fromkeys(meters))
        return replace(
            self,
            load_kwh=self.load_kwh[names],
            baseline_kwh=None if known is None else known.reindex(columns=names),
            longer_steps={k: self.longer_steps[k] for k in names if k in self.longer_steps},
            measured=None if self.measured is None else self.measured[names],
        )

    def sample(self) -> "Readings":
        """Return the first meter, with everything that the meters share."""
        return self.only(self.meters[:1])

    def during(self, first: int, last: int) -> "Readings":
        """Return the readings of a part of the intervals.

        Args:
            first, last: the position of its first interval, and the one after its last.
        """
        given = {
            k: v[first:last] for k, _ in _VIEWS.values() if (v := getattr(self, k)) is not None
        }
        own = {name: values[first:last] for name, values in self.series.items()}
        measured = None if self.measured is None else self.measured[first:last]
        return replace(self, **given, series=own, measured=measured)

    def needed(self, key: str) -> np.ndarray:
        """Return a series by interval, or raise `InputError` if the readings lack it.

        Args:
            key: "prices" or "weather".
        """
        series = self.price if key == "prices" else self.temperature_c
        if series is None:
            raise InputError(f"{self.source} holds no {key}. Give a file with {spell(f'--{key}')}.")
        return series


def check_meters(wanted: Sequence[str], present: Sequence[str], source: str) -> None:
    known = set(present)
    for meter in wanted:
        if meter not in known:
            raise InputError(f"{source} has no meter '{meter}'. {suggest(meter, present[:5000])}")


def file_config(source: SeriesSource) -> FileConfig:
    given = dict(source) if isinstance(source, Mapping) else {"path": source}
    path = given.pop("path", None)
    if path is None:
        raise InputError("A mapping that stands for a file needs the key 'path'. Add it.")
    return FileConfig(path=path, **dict(read_options(given)))


def read_meters(
    load: SeriesSource,
    *,
    prices: SeriesSource | None = None,
    weather: SeriesSource | None = None,
    baseline: SeriesSource | None = None,
    control: SeriesSource | None = None,
    timezone: str | None = None,
    country: str | None = None,
    meters: Sequence[str] | None = None,
    series: Mapping[str, SeriesSource] | None = None,
) -> Readings:
    """Read meters, and put the other series on their grid.

    Each source is what `drsim.data.read_series` takes, a `TimeSeries`, or a mapping with a `path`
    and options for the reader. Readings finer than 15 minutes are added up. Each of the result's
    `notices` is also issued as a `NoticeWarning`.

    Args:
        load: the meters. Their file may hold the prices and the weather too.
        prices: what the customers were charged.
        weather: the outdoor temperature.
        baseline: the meters' baselines, if they are known.
        control: a comparison group: meters that saw no event or price signal.
        timezone: the local clock, such as "America/New_York". By default that of the files.
        country: such as "US" or "CA-QC", for the holidays. By default there are none.
        meters: the names of those to keep. By default all.
        series: series of your own by name, for a customer model that reads them.

    Returns:
        The `Readings`, in kWh per interval, currency per MWh and °C.
    """
    others = {"prices": prices, "weather": weather, "baseline": baseline, "control": control}
    given = read_sources(load, timezone, series, **others)
    readings = on_one_grid(given, timezone, country)
    readings = readings.only(meters) if meters else readings
    readings = with_doubts(readings, [given["load"]], readings.longer_steps)
    warn_of(readings.notices)
    return readings


def read_sources(
    load: SeriesSource,
    timezone: str | None,
    series: Mapping[str, SeriesSource] | None,
    **others: SeriesSource | None,
) -> dict[str, TimeSeries]:
    """Each of the sources that `read_meters` takes, by its name, all on one clock."""
    series = series or {}
    if taken := sorted(set(series) & set(_VIEWS)):
        raise InputError(f"series: '{taken[0]}' has an argument of its own. Give it there.")
    sources = {**dict.fromkeys(_VIEWS), "load": load, **others, **series}
    files = {k: None if v is None else file_config(v) for k, v in sources.items()}
    return read_together(files, timezone, dict.fromkeys(series, "value"))


def on_one_grid(
    given: Mapping[str, TimeSeries],
    timezone: str | None,
    country: str | None,
    every_reading: bool = False,
) -> Readings:
    """Series on the grid of the load.

    With `every_reading`, as a bill needs, an interval keeps its readings even if some are missing.
    """
    own = given["load"]
    step = next((step for step in _STEPS if step % own.step_minutes == 0), None)
    if step is None:
        raise InputError(
            f"{own.source}: readings {own.step_minutes} minutes apart cannot be used. "
            "Export them by the hour, or by a part of an hour."
        )
    zone = zone_named(timezone) if timezone else _zone(given)
    index = common_grid([own], step, zone)
    for one in given.values():
        common_grid([own, one], step, index.tz)
    if every_reading:
        length = pd.Timedelta(minutes=step)
        start = index[0] - length * int(own.start < index[0])
        index = pd.date_range(
            start, own.end.tz_convert(zone), freq=length, inclusive="left", name=index.name
        )
    frames = {key: aligned(one, index, step) for key, one in given.items() if key != "load"}
    frames["load"], measured = load_on_grid(own, index, step, every_reading)
    notices = [notice for one in given.values() for notice in one.notices]
    if (own.start - index[0]) % pd.Timedelta(minutes=own.step_minutes):
        message = (
            f"{own.source}: the readings straddle the clock's intervals, so each is split between "
            "two. That blurs a response. If they are whole on another clock, give its "
            f"{spell('--timezone')}."
        )
        notices.append(Notice("readings_split", message))
    temperature = None
    if "weather" in frames:
        temperature = bridged(frames["weather"], step, LEARNER_BRIDGED_HOURS).to_numpy()[:, 0]
        lacking = np.isnan(temperature) & frames["load"].notna().any(axis=1).to_numpy()
        if lacking.mean() > 0.01:
            message = (
                f"{given['weather'].source} has no temperature for {lacking.mean():.0%} of the "
                "readings."
            )
            notices.append(Notice("weather_missing", message))
        temperature = None if np.isnan(temperature).all() else temperature
    own_series = {}
    for name in (name for name in given if name not in _VIEWS):
        values = bridged(frames[name], step, LEARNER_BRIDGED_HOURS).iloc[:, 0]
        own_series[name] = from_other_days(values, make_calendar(index, step).slot).to_numpy()
        if (share := values.isna().mean()) > 0:
            message = f"{given[name].source}: {share:.0%} of {name} was filled from other days."
            notices.append(Notice("gaps_filled", message))
    return Readings(
        load_kwh=frames["load"],
        step_minutes=step,
        source=own.source,
        price=frames["prices"].iloc[:, 0].to_numpy() if "prices" in frames else None,
        temperature_c=temperature,
        baseline_kwh=_matched(frames["baseline"], frames["load"]) if "baseline" in frames else None,
        control_kwh=frames.get("control"),
        country=country,
        naive=own.naive,
        notices=tuple(dict.fromkeys(notices)),
        series=own_series,
        longer_steps={name: longer for name, longer in own.longer_steps.items() if longer > step},
        measured=measured,
    )


def load_on_grid(
    load: TimeSeries, index: pd.DatetimeIndex, step: int, every_reading: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The `load_kwh` of `Readings`, and their `measured`."""
    own = pd.Timedelta(minutes=load.step_minutes)
    if not every_reading or (load.step_minutes == step and not (load.start - index[0]) % own):
        return aligned(load, index, step), None
    # With a margin of zeros, the intervals at either end are whole too.
    margin = step // load.step_minutes
    wider = pd.date_range(load.start - margin * own, periods=len(load.frame) + 2 * margin, freq=own)
    frame = load.usable.reindex(wider)
    total, count = (
        aligned(replace(load, frame=part, flagged=None), index, step)
        for part in (frame.fillna(0.0), frame.notna().astype(float))
    )
    return total.where(count > 0), (count / margin).round(9).fillna(0.0)


def with_doubts(
    readings: Readings, parts: Iterable[TimeSeries], longer_steps: Mapping[str, int]
) -> Readings:
    """With warnings of what the grid costs a fit. `parts` hold the meters as they were read."""
    notices, index, step, dropped = list(readings.notices), readings.index, readings.step_minutes, 0
    for part in parts:
        if part.step_minutes == step:
            break
        within = part.usable.loc[index[0] : index[-1] + pd.Timedelta(minutes=step - 1)]
        kept = aligned(part, index, step).count().sum() * (step // part.step_minutes)
        dropped += within.count().sum() - kept
    if dropped > 0:
        message = (
            f"{readings.source}: {dropped:,} readings share their {step} minutes with a gap or a "
            "flagged reading, and are kept out of fits. A bill of the file itself counts them."
        )
        notices.append(Notice("partly_covered", message))
    if longer_steps:
        message = (
            f"{readings.source}: {coarser_meters(longer_steps)}, where the usual step is {step}. "
            "Such readings are shared out evenly, which blurs a response that is shorter."
        )
        notices.append(Notice("mixed_steps", message))
    return replace(readings, notices=tuple(notices))


def coarser_meters(steps: Mapping[str, int]) -> str:
    """Some meters and their steps, for a message."""
    name = max(steps, key=steps.__getitem__)
    more = f", with {len(steps) - 1:,} more meter(s) at a longer step" * (len(steps) > 1)
    return f"'{name}' reports every {steps[name]} minutes{more}"


def _zone(given: Mapping[str, TimeSeries]) -> tzinfo:
    """The meters' own clock, unless that is UTC, which is often just a convention."""
    own = given["load"].start.tz
    if own.utcoffset(None) is None or own.utcoffset(None):
        return own
    return local_zone([one.start.tz for one in given.values()])


def aligned(series: TimeSeries, index: pd.DatetimeIndex, step: int) -> pd.DataFrame:
    return Series.on_grid(series.quantity, series, index, step).frame


def _matched(baseline: pd.DataFrame, load: pd.DataFrame) -> pd.DataFrame:
    """A lone column goes with a lone meter, whatever their names."""
    if baseline.shape[1] == load.shape[1] == 1:
        return baseline.set_axis(load.columns, axis=1)
    if baseline.columns.intersection(load.columns).empty:
        raise InputError(
            f"The baseline has no column for '{load.columns[0]}' or any other meter. Name its "
            "columns as in the load."
        )
    return baseline.reindex(columns=load.columns)
