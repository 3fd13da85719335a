"""`predict_impacts`, and what it returns."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, stdtrit

from drsim.data import Events, read_events
from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.baselines import Baselines
from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.event_columns import sign_of
from drsim.learners.outlook import plans
from drsim.learners.outlook.daily_call import Budget, Call, decide
from drsim.learners.outlook.impacts import ImpactModel
from drsim.learners.outlook.predictor import Predictor, Terms
from drsim.learners.outlook.record import Record, read_record, zone_of
from drsim.learners.outlook.self_test import OutlookTest, held_out, summed_up
from drsim.learners.outlook.weather import hours_of, on_clock, read_weather
from drsim.learners.unused_inputs import unused

_BEYOND_C = 2.0
_LEAST_TESTED = 5
_NOTABLE_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Outlook:
    """The outcome of `predict_impacts`. docs/outlook.md lists the tables' columns.

    Attributes:
        basis: what was predicted: "events", "days", "years" or "temperatures".
        events, hourly: the impacts of all enrolled meters, by event and by hour.
        meters: how many those are.
        level, confidence: what an interval should cover, and the chance of keeping a promise.
        season_spread: the standard deviation of an impact between seasons, as a share of it.
        measured: the events that the prediction rests on, in kW for each meter.
        held_out: the predictions of measured events from earlier ones.
        tests: those summed up, under "next event" and "next season" where there are any.
        call: the decision for one day, if a `Budget` was given.
        notices: the warnings, each with its code.
    """

    basis: str
    events: pd.DataFrame
    hourly: pd.DataFrame
    meters: int
    level: float
    confidence: float
    season_spread: float
    measured: pd.DataFrame
    held_out: pd.DataFrame
    tests: dict[str, OutlookTest]
    call: Call | None
    notices: tuple[Notice, ...]


def predict_impacts(
    baselines: Baselines | str | os.PathLike[str],
    weather: Any = None,
    events: Any = None,
    *,
    temperature_c: float | Sequence[float] | None = None,
    hours: Sequence[int] | None = None,
    direction: str | None = None,
    enrolment: int | None = None,
    level: float = 0.9,
    confidence: float = 0.9,
    season_spread: float | None = None,
    budget: Budget | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
) -> Outlook:
    """Predict the load impacts of events to come (ex ante) from those that were measured.

    Without `events`, a forecast gets an event on each of its days, and a year of weather or more
    gets those of a normal and an extreme year.

    Args:
        baselines: what `estimate_baselines` gave, or the folder of `drsim baseline`.
        weather: temperatures by the hour, as `read_meters` takes them. By default the run's own.
        events: those to predict, as `estimate_baselines` takes them.
        temperature_c: predict an event of a later season at this mean temperature, or at each.
        hours: the hours of the day of events that are not listed. By default the commonest.
        direction: "down" or "up", unless an event's row says so. By default "down" if it was seen.
        enrolment: scale to so many meters like the measured ones. By default their own number.
        level: the share that an interval should cover.
        confidence: the chance with which `promise_kw` should be delivered.
        season_spread: how much an impact changes between seasons, as a share. By default estimated.
        budget: decide whether to call an event on one day of the forecast.
        timezone: the meters' clock, for a run that does not name it.
        day_first: whether 03/04/2024 in `events` is in April. By default it is inferred.

    Returns:
        The `Outlook`.
    """
    terms = _checked(Terms(level, confidence, enrolment, season_spread))
    record = read_record(baselines)
    clock, notices = record.timezone or timezone, list(record.run.cautions)
    listed = None if events is None else _events(events, clock or str(record.offset), day_first)
    series = None if weather is None else read_weather(weather, clock, _period(record, listed))
    zone = zone_of(record, clock, series.start.tz if series and not series.naive else None)
    air = on_clock(series, zone) if series else record.weather
    if series and air:
        record, notices = record.with_weather(air), [*series.notices, *notices]
    predictor = Predictor(record, terms)
    sign = sign_of(direction) if direction else int(record.events["sign"].max())
    windows = plans.usual_windows(predictor.model(sign).events, hours)
    basis = _basis(events, temperature_c, budget, air, series is not None)
    if listed:
        listed = listed if clock else _events(events, str(zone), day_first)
        wanted, said = plans.listed_events(listed, predictor, sign, zone)
        said += [unused(spell("--hours"), "the events have their own")] * (hours is not None)
    elif basis == "temperatures":
        wanted = plans.at_temperatures(_temperatures(temperature_c), windows, predictor, sign)
        air, said = record.weather, []
    elif air and basis == "days":
        wanted, said = plans.on_days(air.days, windows, predictor, sign), []
    elif air and record.weather:
        wanted, said = plans.peak_days(air, windows, predictor, sign)
    else:
        raise InputError(
            f"{record.name} has no temperatures, so it cannot tell one year from another. Run "
            f"baseline again with {spell('--weather')}, or give {spell('--events')}."
        )
    wanted = predictor.conditions(wanted if basis == "events" else plans.zoned(wanted, zone), air)
    if air and (record.weather or basis == "days"):
        wanted, lacking = plans.with_weather(wanted, air, basis == "events")
        said += lacking
    table, hourly = predictor.tables(wanted, air)
    call = None
    if budget:
        call, assumed = decide(table, budget, predictor, windows, sign, zone)
        said += assumed
    signs = list(wanted["sign"].unique())
    rows = pd.concat([held_out(predictor, one) for one in signs], ignore_index=True)
    tests, model = summed_up(rows), predictor.model(signs[0])
    notices += [*said, *_about_tests(tests, terms)]
    for one, own in wanted.groupby("sign"):
        notices += _about_events(own, predictor.model(one), predictor, one)
    notices = list(dict.fromkeys(notices))
    warn_of(notices)
    measured = predictor.measured[predictor.measured["sign"].isin(signs)]
    return Outlook(
        basis,
        table,
        hourly,
        predictor.meters,
        level,
        confidence,
        model.season_spread,
        measured[["start", "end", "temperature_c", "impact_kw", "sd_kw"]].reset_index(drop=True),
        rows.assign(start=plans.localized(pd.to_datetime(rows["start"]), zone)),
        tests,
        call,
        tuple(notices),
    )


def _checked(terms: Terms) -> Terms:
    ends_of(terms.level)
    for option, value, low, high in (
        (spell("--confidence"), terms.confidence, 0.5, 0.999),
        (spell("--enrolment"), terms.enrolment, 1, 1e9),
        (spell("--season-spread"), terms.season_spread, 0, 1),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} {value:g} is out of range. Give {low:g} to {high:g}.")
    return terms


def _temperatures(given: Any) -> list[float]:
    values = np.atleast_1d(np.asarray(given, dtype=float))
    if not (len(values) and (np.abs(values) <= 60).all()):
        raise InputError(f"{spell('--temperature-c', given)} is out of range. Give -60 to 60 °C.")
    return list(values)


def _events(source: Any, timezone: str, day_first: bool | None) -> Events:
    if isinstance(source, Events):
        return source
    return read_events(source, timezone=timezone, day_first=day_first)


def _period(record: Record, events: Events | None) -> tuple[date, date]:
    """Where a typical year is laid: over the events, or on the year after the measured ones."""
    if events:
        first, last = events.frame["start"].min(), events.frame["end"].max()
        return (first - pd.Timedelta(days=3)).date(), (last + pd.Timedelta(days=2)).date()
    first = (record.events["end"].max() + pd.DateOffset(months=3)).replace(day=1)
    return first.date(), (first + pd.DateOffset(years=1)).date()


def _basis(events: Any, temperature_c: Any, budget: Budget | None, air: Any, given: bool) -> str:
    if temperature_c is not None:
        if events is not None or budget or given:
            raise InputError(
                f"{spell('--temperature-c')} stands for the weather of an event without a date. "
                f"Leave it out, or leave out {spell('--weather')}, {spell('--events')} and the "
                "decision to call."
            )
        return "temperatures"
    if events is not None:
        return "events"
    if budget and not given:
        raise InputError(f"A decision to call needs a forecast. Give it as {spell('--weather')}.")
    return "days" if given and (budget or not plans.is_long(air)) else "years"


def _about_tests(tests: dict[str, OutlookTest], terms: Terms) -> Iterator[Notice]:
    for name, test in tests.items():
        # The events of one season share its error, so they count as a few trials only.
        trials = min(test.events, 4) if name == "next season" else test.events
        covered, kept = (one * trials // test.events for one in (test.covered, test.kept))
        if bdtr(covered, trials, terms.level) < 0.02:
            yield Notice(
                "intervals_too_narrow",
                f"Predicting the {name}, the {100 * terms.level:g}% interval covered only "
                f"{test.covered} of {test.events} measured events. Trust the intervals less.",
            )
        if bdtr(kept, trials, terms.confidence) < 0.02:
            yield Notice(
                "promise_not_kept",
                f"Made for the {name}, a promise was kept in only {test.kept} of {test.events} "
                "measured events. Commit less.",
            )
    if (tested := tests["next event"].events if "next event" in tests else 0) < _LEAST_TESTED:
        yield Notice(
            "few_events",
            f"So few events were measured that the prediction could be tested on only {tested}. "
            "Its intervals rest largely on assumptions.",
        )


def _about_events(
    events: pd.DataFrame, model: ImpactModel, predictor: Predictor, sign: int
) -> Iterator[Notice]:
    seen, record = model.events, predictor.record

    def dates(chosen: Any) -> str:
        names = events.get("case", events["start"].dt.strftime("%Y-%m-%d"))
        names = names + " " + events["month"] if "month" in events else names
        return listing(list(names[chosen].unique()), 6)

    coldest, warmest = seen["temperature_c"].min(), seen["temperature_c"].max()
    air = events["temperature_c"]
    if not record.weather:
        yield Notice(
            "weather_not_measured",
            "The run has no temperatures, so the prediction is the same in any weather. Run "
            f"baseline again with {spell('--weather')}, or give weather that also covers the "
            "measured events.",
        )
    elif (beyond := ~air.between(coldest - _BEYOND_C, warmest + _BEYOND_C)).any():
        furthest = air[(air - (coldest + warmest) / 2).abs().idxmax()]
        yield Notice(
            "weather_not_measured",
            f"The measured events had {coldest:.1f} to {warmest:.1f} °C. Those of {dates(beyond)} "
            f"lie outside that, as far as {furthest:.1f} °C. Their figures are extrapolated, and "
            "may err by more than their intervals.",
        )
    hours, known = (hours_of(one["start"], one["end"]) for one in (events, seen))
    inside = hours["timestamp"].dt.hour.isin(known["timestamp"].dt.hour).groupby(hours["event"])
    strange = (inside.mean() <= 0.5).to_numpy() | (events["hours"] > 1.5 * seen["hours"].max())
    if strange.any():
        yield Notice(
            "hours_not_measured",
            f"The events of {dates(strange)} lie at another time of day than any measured one, or "
            "last half as long again. Their impact may be quite different.",
        )
    if share := _weather_in_baselines(seen):
        yield Notice(
            "baseline_biased",
            "The measured baselines do not follow the weather as the load does. That moves the "
            f"impacts by {share:.0%} of their mean between mild and harsh days, and the prediction "
            f"with them. Run baseline again with {spell('--weather')} and {spell('--method', 'gp')}"
            f", or with {spell('--control')}.",
        )
    if model.seasons == 1 and model.in_new_season(events).any():
        yield Notice(
            "one_season",
            "One season was measured, which cannot show how the next differs. The intervals "
            f"assume a standard deviation of {model.season_spread:.0%} between seasons. "
            f"{spell('--season-spread')} sets another.",
        )
    if not record.responds[sign]:
        yield Notice(
            "no_response",
            "The measured events show no response beyond the baseline's own error, so nothing "
            "can be promised. More events, or a comparison group, would reveal a smaller one.",
        )


def _weather_in_baselines(events: pd.DataFrame) -> float:
    """How much of the mean impact is baseline error that goes with the temperature, if notable."""
    air, error = (
        events["temperature_c"],
        events["baseline_kw"] - events["shape_kw"] * events["level"],
    )
    if len(events) < _LEAST_TESTED or not (air.std() > 0 and error.std() > 0):
        return 0.0
    together = min(abs(air.corr(error)), 0.999)
    score = together * np.sqrt((len(events) - 2) / (1 - together**2))
    share = 2 * together * error.std() / (events["impact_kw"].abs().mean() + 1e-12)
    return (
        float(share) if score > stdtrit(len(events) - 2, 0.99) and share > _NOTABLE_SHARE else 0.0
    )
