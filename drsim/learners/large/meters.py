"""The meters of a large source for the learners, which fetch a chunk of them at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from drsim.data import TimeSeries
from drsim.data.reading.following import Found
from drsim.data.table import Table
from drsim.errors import InputError, Notice, warn_of
from drsim.learners.large.reading import Guesser, Large, read_large
from drsim.learners.large.series import StoredSeries
from drsim.learners.readings import (
    Readings,
    aligned,
    check_meters,
    file_config,
    load_on_grid,
    on_one_grid,
    read_sources,
    with_doubts,
)
from drsim.progress import Progress, quiet
from drsim.room import check_memory
from drsim.scenario.loading import SeriesSource

_OTHERS = ("prices", "weather", "baseline", "control")


@dataclass(frozen=True, eq=False)
class StoredMeters:
    """Meters that stay on disk. `context` has all that they share, and a made-up meter."""

    meters: list[str]
    load: StoredSeries
    baseline: StoredSeries | None
    context: Readings
    every_reading: bool

    @cached_property
    def longer_steps(self) -> Mapping[str, int]:
        steps, usual = self.load.steps, self.context.step_minutes
        return {meter: steps[meter] for meter in self.meters if steps[meter] > usual}

    def only(self, meters: Sequence[str]) -> Readings:
        names, context = list(dict.fromkeys(meters)), self.context
        grid = context.index, context.step_minutes
        load, measured = load_on_grid(self.load.only(names), *grid, self.every_reading)
        known = None
        if self.baseline:
            own = [name for name in names if name in self.baseline.steps]
            known = aligned(self.baseline.only(own), *grid) if own else load[[]]
        return replace(
            context,
            load_kwh=load,
            measured=measured,
            baseline_kwh=None if known is None else known.reindex(columns=names),
            longer_steps={
                name: self.longer_steps[name] for name in names if name in self.longer_steps
            },
        )

    def sample(self) -> Readings:
        return self.only(self.meters[:1])

    def read(self) -> Readings:
        """All the meters in memory."""
        return self._whole

    @cached_property
    def _whole(self) -> Readings:
        what = f"{self.context.source}: holding all its {len(self.meters):,} meters"
        check_memory(24 * len(self.meters) * len(self.load.load), what, "Take some with only().")
        return self.only(self.meters)

    def __getattr__(self, name: str) -> Any:
        """Whatever else `Readings` have. Only what concerns the meters brings them into memory."""
        if name.startswith("_") or not (name in vars(self.context) or hasattr(Readings, name)):
            raise AttributeError(name)
        of_meters = name in ("load_kwh", "baseline_kwh", "measured", "dataset", "during")
        return getattr(self._whole if of_meters else self.context, name)


def open_meters(load: SeriesSource, **others: Any) -> Readings | StoredMeters:
    """Like `read_meters`, but the meters of a large source stay on disk until they are needed.

    That holds for CSV and Parquet of over 12 million cells, long or wide, in any order.

    Args:
        load: the meters, as for `read_meters`.
        **others: the other arguments of `read_meters`, and `progress`, which is called with a
            stage's name and the share of it that is done.

    Returns:
        `Readings`, or for a large source an object that `identify`, `estimate_baselines`,
        `estimate_savings` and `bill` take in their place. Its `only(meters)` gives `Readings`.
    """
    found = opened(load, False, **others)
    warn_of(found.notices)
    return found


def opened(
    load: SeriesSource,
    every_reading: bool,
    *,
    timezone: str | None = None,
    country: str | None = None,
    meters: Sequence[str] | None = None,
    series: Mapping[str, SeriesSource] | None = None,
    progress: Progress = quiet,
    **others: SeriesSource | None,
) -> Readings | StoredMeters:
    """With `every_reading`, as a bill needs, an interval keeps its readings even if some lack."""
    for name in set(others) - set(_OTHERS):
        raise TypeError(f"open_meters() got an unexpected keyword argument '{name}'")
    baseline, given = others.pop("baseline", None), dict[str, TimeSeries]()

    def with_others(sample: list[Table], options: dict[str, Any]) -> Found:
        """The other files may settle the load's time zone."""
        given.update(read_sources({**options, "path": sample}, timezone, series, **others))
        own = {key: one for key, one in given.items() if others.get(key) is None}
        shared = {own[key].quantity: own[key] for key in ("prices", "weather") if key in own}
        return {"load": given["load"], **shared}

    if (large := _large("load", load, timezone, with_others, progress)) is None:
        given = read_sources(load, timezone, series, baseline=baseline, **others)
        readings = on_one_grid(given, timezone, country, every_reading)
        readings = readings.only(meters) if meters else readings
        return (
            readings
            if every_reading
            else with_doubts(readings, [given["load"]], readings.longer_steps)
        )

    for key, kind in (("prices", "price"), ("weather", "temperature")):
        if others.get(key) is None:
            given.pop(key, None)
            given |= {key: large.shared[kind]} if kind in large.shared else {}
    given["load"], names = large.load.outline(), large.load.load.meters
    check_meters(meters or (), names, given["load"].source)
    context = on_one_grid(given, timezone, country, every_reading)
    known = None
    if baseline is not None:
        known, notices = _baseline(
            baseline, timezone or (None if context.naive else str(context.index.tz)), names
        )
        context = replace(context, notices=(*context.notices, *notices))
    stored = StoredMeters(
        list(dict.fromkeys(meters or names)), large.load, known, context, every_reading
    )
    if every_reading:
        return stored
    context = with_doubts(context, large.load.parts(stored.meters), stored.longer_steps)
    return replace(stored, context=context)


def _large(
    name: str,
    source: SeriesSource,
    timezone: str | None,
    guesser: Guesser | None = None,
    progress: Progress = quiet,
) -> Large | None:
    options = dict(file_config(source))
    options["timezone"] = options["timezone"] or timezone
    return read_large(options.pop("path"), options, guesser, progress, name)


def _baseline(
    source: SeriesSource, timezone: str | None, meters: list[str]
) -> tuple[StoredSeries, tuple[Notice, ...]]:
    if large := _large("baseline", source, timezone):
        known = large.load
    else:
        known = StoredSeries(whole := read_sources(source, timezone, None)["load"])
        known.add(whole)
    if known.steps.keys().isdisjoint(meters):
        raise InputError(
            f"The baseline has no column for '{meters[0]}' or any other meter. Name its columns as "
            "in the load."
        )
    return known, known.like.notices
