"""`outlook`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Annotated, Any, Unpack

from drsim.data import Events
from drsim.data.containers import Source
from drsim.errors import InputError, spell
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command
from drsim.runs.run import Run, of_page
from drsim.scenario.loading import FilePath

_Date = Annotated[str | date | None, Flag("DATE")]


@command
def outlook(
    run: Annotated[FilePath, Flag("BASELINE_RUN")],
    weather: options.File = None,
    events: Annotated[Source | Events | None, Flag("FILE", repeat=False)] = None,
    *,
    temperature_c: Annotated[float | Sequence[float] | None, Flag("DEGREES")] = None,
    hours: Annotated[str | Sequence[int] | None, Flag("FROM-TO", repeat=False)] = None,
    direction: Annotated[str | None, Flag("down|up")] = None,
    enrolment: options.Count = None,
    level: options.Level = 0.9,
    confidence: Annotated[float, Flag("SHARE", low=0.5, high=0.999)] = 0.9,
    season_spread: Annotated[float | None, Flag("SHARE", low=0, high=1)] = None,
    value_per_kwh: Annotated[float | None, Flag("AMOUNT", low=0)] = None,
    events_left: Annotated[int | None, Flag("N", low=0)] = None,
    event_cost: Annotated[float | None, Flag("AMOUNT", low=0)] = None,
    day: _Date = None,
    season_ends: _Date = None,
    program_id: Annotated[str, Flag("ID")] = "drsim",
    **reading: Unpack[options.FileOptions],
) -> Run:
    """Predict what events will deliver, and say whether to call one tomorrow. Nothing is sent.

    Without --events, a forecast gets an event on each day, and a year of weather or more gets
    those of a normal and an extreme year.

    Args:
        run: A run of baseline.
        weather: A forecast, or years of temperatures. Default: the run's own.
        events: The events to predict.
        temperature_c: In place of weather: an event of a later season that is this warm.
        hours: Of events that are not listed. Default: the commonest that were measured.
        direction: What events ask of the load. Default: down, if that was measured.
        enrolment: Scale to so many meters like the measured ones.
        confidence: The chance with which the promised kW are delivered.
        season_spread: How much impacts differ between seasons. Default: estimated.
        value_per_kwh: What a delivered kWh is worth. Decides whether to call an event.
        events_left: How many may still be called this season.
        event_cost: What calling one costs. Default: nothing.
        day: The day to decide on. Default: tomorrow, or else the forecast's first.
        season_ends: The last day for events. Default: as in the measured seasons.
        program_id: The program that the OpenADR event belongs to.
    """
    from drsim.learners.outlook import Budget, predict_impacts
    from drsim.report.outlook import outlook_page
    from drsim.tariffs.openadr import check_names, dispatch_event

    check_names(program_id, None)
    budget = None
    if value_per_kwh is not None and events_left is not None:
        budget = Budget(value_per_kwh, events_left, event_cost or 0.0, day, season_ends)
    elif any(one is not None for one in (value_per_kwh, events_left, event_cost, day, season_ends)):
        raise InputError(
            f"A decision to call takes {spell('--value-per-kwh')} and {spell('--events-left')}. "
            "Give both."
        )
    settings: dict[str, Any] = {"level": level, "confidence": confidence, "enrolment": enrolment}
    found = predict_impacts(
        run,
        events=sources.file_of(events, "events"),
        temperature_c=temperature_c,
        hours=None if hours is None else sources.hours_of(hours, overnight=True),
        direction=direction,
        season_spread=season_spread,
        budget=budget,
        day_first=reading.get("day_first"),
        **settings,
        **sources.weather_arguments(weather, reading),
    )
    table, files = found.events, {}
    result = {
        **settings,
        "basis": found.basis,
        "meters": found.meters,
        "events": len(table),
        "measured_events": len(found.measured),
        "season_spread": found.season_spread,
        **table[["reduction_kwh", "reduction_kw", "promise_kw"]].mean().add_prefix("mean_"),
        "self_test": {name.replace(" ", "_"): asdict(one) for name, one in found.tests.items()},
        **(asdict(found.call) if found.call else {}),
    }
    if (call := found.call) and call.call:
        raised = call.delivered_kwh / found.meters if call.direction == "up" else None
        event = dispatch_event(call.start, call.end, program_id, raised)
        files["openadr.json"] = json.dumps(event, indent=2) + "\n"
    tables = {"events": table, "hourly": found.hourly, "self_test": found.held_out}
    facts = {"baselines": sources.label(run), **settings, **(vars(budget) if budget else {})}
    facts["weather"] = None if weather is None else sources.label(weather)
    return of_page(outlook_page(found, facts), result, tables, files=files)
