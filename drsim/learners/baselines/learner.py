"""`estimate_baselines`, and what it returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.attributes import AttributeSource, read_attributes
from drsim.data.public_holidays import country_of
from drsim.errors import Notice, spell, warn_of
from drsim.learners.baselines import ex_post, portfolio, reliability_warnings
from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.calls import place_calls
from drsim.learners.baselines.excluded_days import excluded_days
from drsim.learners.baselines.matching import comparison_for
from drsim.learners.baselines.measuring import BY_METER, Measuring
from drsim.learners.baselines.methods import make_method, name_of
from drsim.learners.baselines.portfolio import SeasonTotal, SelfTest, SummedEvent
from drsim.learners.baselines.refusals import refusal
from drsim.learners.baselines.rules import DayMatching
from drsim.learners.baselines.schedule import Rules, operator_of
from drsim.learners.baselines.season import SeasonError
from drsim.learners.baselines.window import BaselineMethod
from drsim.learners.chunks import Meters, Tables, Workers, notices_of, over_chunks
from drsim.learners.readings import Readings
from drsim.learners.segments import USAGE, segments_of
from drsim.learners.stored_tables import StoredTable
from drsim.learners.unused_inputs import unused, unused_series


@dataclass(frozen=True, eq=False)
class Baselines:
    """The outcome of `estimate_baselines`. docs/baselines.md lists the tables' columns.

    With `Workers(on_disk=True)`, those that have a row for each meter are `StoredTable`s.

    Attributes:
        method: the name of the baseline method.
        level: the share that an interval should cover.
        baseline: by interval of an event and meter.
        events, distribution: by event and meter, the reduction's interval and quantiles.
        portfolio: by event, for all meters together.
        profile: the portfolio through each event and its guards, with the baseline's components.
        checks: by meter, the size and the Gaussianity of its errors on days without an event.
        models: what the method learned.
        skipped: events and meters that have no baseline, and why.
        error_correlation: between a meter's errors in two events.
        notices: the warnings, each with its code.
        season, season_total: the reduction over all events, by meter and for all.
        placebo: by placebo day and meter, the reduction that was found where there was none.
        self_test: the same for all meters together.
        matches: the meters of the comparison group that were matched to each enrolled one.
        history_days: how far the baselines looked back.
        increase_total: like `season_total`, for the events that asked for more load. Its reduction
            is negative if they got it. `season_total` has these events only if there are no others.
        hourly_impacts: the load impacts of all called meters, in each hour of each event's day.
        average_event, average_hourly: the same for the average event of each season, kind and time
            of day: in all, and by hour of the clock.
        segments: the average event by the meters' attributes.
        ordinary_load, hourly_weather: by hour, the mean meter's load outside events, and the
            temperature.
        meter_attributes: those that were given, by meter.
        timezone, country: the meters' clock, or None if the files named none, and their holidays.
        all_called: whether every event called every meter.
    """

    method: str
    level: float
    baseline: pd.DataFrame
    events: pd.DataFrame
    distribution: pd.DataFrame
    portfolio: pd.DataFrame
    profile: pd.DataFrame
    checks: pd.DataFrame
    models: pd.DataFrame
    skipped: pd.DataFrame
    error_correlation: float
    notices: tuple[Notice, ...]
    season: pd.DataFrame = field(default_factory=pd.DataFrame)
    season_total: SeasonTotal | None = None
    placebo: pd.DataFrame = field(default_factory=pd.DataFrame)
    self_test: SelfTest | None = None
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)
    history_days: int = 56
    increase_total: SeasonTotal | None = None
    hourly_impacts: pd.DataFrame = field(default_factory=pd.DataFrame)
    average_event: pd.DataFrame = field(default_factory=pd.DataFrame)
    average_hourly: pd.DataFrame = field(default_factory=pd.DataFrame)
    segments: pd.DataFrame = field(default_factory=pd.DataFrame)
    ordinary_load: pd.DataFrame = field(default_factory=pd.DataFrame)
    hourly_weather: pd.DataFrame = field(default_factory=pd.DataFrame)
    meter_attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    timezone: str | None = None
    country: str | None = None
    all_called: bool = True


def estimate_baselines(
    readings: Meters,
    events: Any,
    method: Any = "gp",
    *,
    level: float = 0.9,
    guard_hours: float = 2.0,
    history_days: int = 56,
    use_later: bool = False,
    placebo: bool = False,
    match: int | None = None,
    attributes: AttributeSource | None = None,
    direction: str = "down",
    exclude_days: Any = None,
    device: str = "cpu",
    workers: Workers | None = None,
) -> Baselines:
    """Estimate each meter's customer baseline load (CBL) in each event, and what was saved.

    Args:
        readings: the enrolled meters. If they have a comparison group (`control=` of
            `read_meters`), every baseline is corrected by that group's error on the same day.
        events: a file or a table with `start` and `end`, or `drsim.data.Events`. It may also have
            the columns `meter` or `group`, `direction` and `kind`.
        method: a name, a `BaselineMethod`, or "module:Class".
        level: the share that an interval should cover.
        guard_hours: so long before and after each event, the load is kept out of every fit.
        history_days: how far a baseline looks back. At the default, a rule may ask for more.
        use_later: also use the week after an event.
        placebo: the events are made up, so each stays in the history of the next.
        match: of the comparison group, use only so many meters for each enrolled one: those most
            like it before the first event. By default, all count alike.
        attributes: a file or a table with `meter` and other columns. They give the groups that
            events call, and the segments of the results.
        direction: "down" or "up": what events ask of the load, unless their row says so.
        exclude_days: dates, spans like "2024-07-01..2024-07-05", or a file of them. They enter no
            baseline, and an event on one is not measured.
        device: "cpu", "cuda", "mps" or "auto", for the Gaussian processes. Each worker resolves it.
        workers: where the chunks of meters are computed. By default, in this process.

    Returns:
        The `Baselines`, by meter and for the portfolio.
    """
    ends_of(level)
    made, context = make_method(method, device), readings.sample()
    rules = Rules.of(
        made.needs(), guard_hours, history_days, use_later, excluded_days(exclude_days)
    )
    known = None if attributes is None else read_attributes(attributes, readings.meters)
    left_out = rules.left_out(context.clock)
    calls, notices = place_calls(events, context, readings.meters, known, direction, left_out)
    comparison, said = comparison_for(readings, match, calls.spans[calls.wanted], context.clock)
    notices += [*said, *_unused(name_of(method), made, context, rules)]
    segments, labels = _numbered_segments(known)
    job = Measuring(made, calls, rules, level, comparison, placebo, segments)
    tables = over_chunks(job, readings, made.chunk_meters, "Baselines", workers, large=BY_METER)
    skipped = tables["skipped"].sort_values("start", kind="stable", ignore_index=True)
    if "events" not in tables:
        raise refusal(skipped, context.source)
    summed, counts = portfolio.summed_events(tables["rehearsals"]), tables["counts"].sum()
    together = portfolio.by_event(tables["sums"], summed, level)
    together = together.join(calls.table(context.index), on="start")
    together["temperature_c"] = _temperatures(together, context)
    totals = {
        way: _season_total(tables, summed, own, level) for way, own in together.groupby("direction")
    }
    total, error, counted = totals.get("down") or totals["up"]
    test = portfolio.self_test(summed, context.index, level)
    has_weather = context.temperature_c is not None
    notices += [
        *reliability_warnings.about_meters(tables, getattr(made, "accepted_error", None)),
        *reliability_warnings.about_days(
            summed, test, error, counted, level, has_weather, bool(comparison)
        ),
        *reliability_warnings.about_events(together, summed, tables["silent"], context.index),
        *(
            reliability_warnings.about_control(summed, test, tables["control"])
            if comparison
            else ()
        ),
    ]
    history = ex_post.history_of(tables["ordinary"], context)
    hourly = ex_post.by_hour(tables["event_days"], together, context, history)
    impacts = {"hourly_impacts": hourly}
    impacts["average_event"], impacts["average_hourly"] = ex_post.averages(together, hourly, summed)
    if "segments" in tables:
        impacts["segments"] = ex_post.by_segment(tables["segments"], together, labels)
    reported: dict[str, Any] = {k: ex_post.with_percentiles(v, level) for k, v in impacts.items()}
    warn_of(notices)
    return Baselines(
        name_of(method),
        level,
        **{name: _in_order_of_time(tables[name]) for name in BY_METER},
        portfolio=together,
        profile=tables["profile"].groupby(["start", "timestamp", "part"], as_index=False).sum(),
        models=tables["models"],
        skipped=skipped,
        error_correlation=float(
            np.clip(counts["correlation"] / max(counts["correlations"], 1), 0, 1)
        ),
        notices=(*notices_of(tables), *notices),
        season_total=total,
        self_test=test,
        history_days=rules.history_days,
        increase_total=totals["up"][0] if "up" in totals else None,
        **reported,
        ordinary_load=history.drop(columns="temperature_c").dropna(ignore_index=True),
        hourly_weather=history[["timestamp", "temperature_c"]].dropna(ignore_index=True),
        meter_attributes=pd.DataFrame() if known is None else known.reset_index(),
        timezone=None if context.naive else str(context.index.tz),
        country=context.country,
        all_called=not calls.pattern_of,
    )


def _season_total(
    tables: Tables, summed: list[SummedEvent], own: pd.DataFrame, level: float
) -> tuple[SeasonTotal, SeasonError, list[SummedEvent]]:
    """For the rows `own` of the portfolio, which have one direction."""
    events, counts = [summed[row] for row in own.index], tables["counts"].sum()
    error = portfolio.season_error(events, tables["surprise"]["season"].mean())
    reduction, hours = own[["reduction_kwh", "meter_hours"]].sum().tolist()
    low, high = (reduction + error.margins(level)).ravel().tolist()
    meters = counts.get(own["direction"].iloc[0], counts["meters"])
    return SeasonTotal(reduction, low, high, int(meters), hours), error, events


def _temperatures(events: pd.DataFrame, context: Readings) -> list[float]:
    air = pd.Series(context.temperature_c, context.index, dtype=float)
    firsts, lasts = (air.index.searchsorted(events[key]) for key in ("start", "end"))
    return [air.iloc[first:last].mean() for first, last in zip(firsts, lasts, strict=True)]


def _numbered_segments(
    attributes: pd.DataFrame | None,
) -> tuple[pd.DataFrame | None, dict[int, tuple[str, str]]]:
    """Each meter's segments as numbers, and the attribute and the value of each number."""
    if attributes is None:
        return None, {}
    segments = segments_of(attributes, pd.Series(0.0, attributes.index)).drop(columns=USAGE)
    labels: list[tuple[str, str]] = []
    for name, column in list(segments.items()):
        segments[name] = column.cat.codes.astype(int) + len(labels)
        labels += [(str(name), value) for value in column.cat.categories]
    return segments, dict(enumerate(labels))


def _in_order_of_time(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table, StoredTable) or table.columns[0] == "meter":
        return table
    return table.sort_values(table.columns[0], kind="stable", ignore_index=True)


def _unused(name: str, method: BaselineMethod, context: Readings, rules: Rules) -> Iterator[Notice]:
    yield from unused_series(context, "a baseline", "baseline_kwh")
    if rules.excluded and not rules.left_out(context.clock).any():
        yield unused(spell("--exclude-days"), "none of those days lies within the readings")
    if method.device not in ("cpu", "auto") and not method.uses_device:
        yield unused(spell("--device", method.device), f"the method {name} runs on the CPU")
    if isinstance(method, DayMatching):
        if rules.use_later:
            yield unused(
                spell("--use-later"), f"the rule {name} says itself which days and hours count"
            )
        if rules.history_days < method.within_days and rules.needs.holidays:
            yield Notice(
                "history_too_short",
                f"The rule {name} looks back {method.within_days} days, but "
                f"{spell('--history-days')} allows {rules.history_days}. Its operator may get "
                "other figures.",
            )
    if operator_of(context, rules.needs) and country_of(context.country or "US")[1]:
        yield unused(
            f"The state in {spell('--country', context.country)}",
            f"the rule {name} keeps its operator's holidays",
        )
