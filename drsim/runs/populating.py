"""`population`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import numpy as np
import pandas as pd

from drsim.errors import InputError, Notice, gathered_notices, spell, warn_of
from drsim.learners import Readings
from drsim.money import per_mwh
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current, workers
from drsim.runs.identifying import save_twin
from drsim.runs.run import Run
from drsim.runs.run import load as load_run
from drsim.scenario.loading import FilePath

if TYPE_CHECKING:
    from drsim.learners.population import Responsiveness
    from drsim.learners.population.survey import Survey
    from drsim.learners.population.twin import Twin
    from drsim.tariffs import Tariff

# Today's price per MWh if none is given: a usual retail rate.
_USUAL_PRICE = 150.0


@command
def population(
    load: options.Load,
    *,
    location: Annotated[str | Sequence[float] | None, Flag("LAT,LON", repeat=False)] = None,
    tariff: Annotated[Any, Flag("FILE", repeat=False)] = None,
    reference_price: Annotated[float | None, Flag("PRICE", low=1, high=1e9)] = None,
    attributes: options.Attributes = None,
    elasticity: Annotated[
        float | str | Sequence[float] | None, Flag("LOW[,MIDDLE],HIGH", repeat=False)
    ] = None,
    automation: Annotated[float, Flag("SHARE", low=0, high=1)] = 0.0,
    measured: Annotated[FilePath | None, Flag("RUN_DIR")] = None,
    measured_ratio: Annotated[float | None, Flag("RATIO", low=1e-3, high=1e3)] = None,
    adopt: Annotated[Mapping[str, float] | options.Names | None, Flag("DEVICE=SHARE,...")] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Find the devices behind plain meters, and write a twin of the homes.

    Args:
        location: Degrees north and east, such as 34.1,-117.4. Default: from the time zone.
        tariff: Today's tariff, under which the twin gives back the readings. With it, prices are
            taken as wholesale prices.
        reference_price: In place of a tariff: today's flat price per MWh. Default: 150.
        elasticity: The own-price elasticity, or its range. Default: 0.03,0.065,0.115.
        automation: The share of homes whose devices answer a price by themselves.
        measured: A run of impact or baseline, whose effect narrows the range.
        measured_ratio: How many times the other hours' price its peak or its events cost.
        adopt: Give ev, solar or heat_pump to this share of the homes that lack it.
    """
    from drsim import tariffs
    from drsim.data.attributes import read_attributes
    from drsim.learners.population import Responsiveness, added, planted, summary
    from drsim.learners.population.place import location_of
    from drsim.learners.population.survey import remarks, survey
    from drsim.learners.population.twin import Twin
    from drsim.report import population as pages

    chosen, place = Responsiveness.of(elasticity, automation), location and location_of(location)
    if not isinstance(adopt, Mapping):
        adopt = [one.strip() for text in sources.as_list(adopt) for one in str(text).split(",")]
    shares = sources.named_numbers(adopt, spell("--adopt"), "ev=0.3")
    if tariff is not None and reference_price is not None:
        raise InputError(f"Give {spell('--tariff')} or {spell('--reference-price')}, not both.")
    if measured is None and measured_ratio is not None:
        raise InputError(f"{spell('--measured-ratio')} needs {spell('--measured')}. Give it.")
    earlier = None if measured is None else load_run(measured)
    terms = None if tariff is None else tariffs.read_tariff(tariff)
    meters = sources.meter_arguments(load, reading)
    if not isinstance(load, Readings):
        meters["load"]["keep_flagged"] = True  # the twin has every reading that a bill has
    source = sources.meters_from(meters)
    context = source.sample()
    added.check_adoption(shares, context.temperature_c is not None)
    known = None if attributes is None else read_attributes(attributes, source.meters)

    found = survey(source, place or None, known, seed, workers(jobs, scheduler))
    table = found.devices.table
    if earlier is not None:
        chosen = _narrowed(chosen, earlier, measured_ratio, found)
    step = min(context.step_minutes, terms.step_minutes) if terms else context.step_minutes
    is_wholesale = terms is not None or reference_price is not None
    adopters = added.adopters(table, shares, seed)
    twin = Twin(found, chosen, adopters, step, context.price if is_wholesale else None)
    current().progress("Writing the twin", 0.0)
    saved = save_twin(partial(_save, twin, terms, reference_price))
    current().progress("Writing the twin", 1.0)

    with gathered_notices():  # those of the planted meters are those of the real ones
        tested = planted.planted_cases(source, table, found.additions, found.location)
    peak = summary.peak_days(found, twin.added_kwh)
    tables = {
        "devices": table.assign(adopted=summary.adopted(table, adopters)) if adopters else table,
        "ownership": summary.ownership(table),
        "peak_days": peak.by_hour,
        "planted": tested,
        "skipped": pd.DataFrame({"meter": found.empty, "reason": "no usable reading"}),
        "response": summary.response(found, chosen, peak.hours),
        "segments": pd.DataFrame() if known is None else summary.by_segment(table, known),
    }
    tables = {name: one for name, one in tables.items() if len(one)}
    result = {
        "meters": len(table),
        "skipped": found.empty,
        "seed": seed,
        "location": found.location,
        "tariff": terms and terms.name,
        "twin": saved,
        "ownership": tables["ownership"].set_index("device").to_dict("index"),
        "cannot_tell": remarks(table, "cannot_tell"),
        "planted": tested.set_index("device").to_dict("index"),
        "peak": {"days": peak.dates, "hours": peak.hours, "kw": peak.kw},
        "elasticity": {key: value for key, value in asdict(chosen).items() if key != "automation"},
        "automation": automation,
        "peak_change_percent": tables.get("response", pd.DataFrame()).to_dict("records"),
        "adopted": {kind: len(meters) for kind, meters in adopters.items()},
        "peak_kw_after_adoption": peak.kw_after if adopters else None,
    }
    facts = {
        "readings": context.name,
        "location": "{:.1f}, {:.1f}".format(*found.location),
        "tariff": terms and terms.name,
        "seed": seed,
    }
    assumed = Notice("response_assumed", pages.assumption(result))
    sections = partial(pages.sections, result, tables)
    return Run(
        pages.answer(result),
        result,
        tables,
        [assumed],
        sections,
        "The homes behind the meters",
        facts,
    )


def _narrowed(
    chosen: "Responsiveness", run: Run, ratio: float | None, found: "Survey"
) -> "Responsiveness":
    from drsim.learners.population import narrowing
    from drsim.report.notices import by_cause

    uses, name = found.totals[["other", "heating", "cooling", "ev", "solar"]], run.command
    if name == "impact":
        measured = narrowing.of_pilot(run.result, ratio, found.context.clock, uses)
    elif name == "baseline":
        measured = narrowing.of_events(run.result, run.tables["portfolio"], ratio, uses)
    else:
        raise InputError(
            f"{spell('--measured')} is a run of {name}. Give one of impact or of baseline."
        )
    doubts = [one for one in by_cause(run.notices) if one.gravity == "grave"]
    warn_of(
        [
            Notice("measurement_doubtful", f"From the measured run: {one.messages[0]}")
            for one in doubts
        ]
    )
    return narrowing.narrowed(
        chosen, measured, "a pilot" if name == "impact" else "a run of events"
    )


def _save(twin: "Twin", tariff: "Tariff | None", flat: float | None, folder: Any) -> None:
    today, notices = _today(twin, tariff, flat)
    if twin.fills_gaps:
        message = (
            f"Only {twin.survey.whole_days} days are free of long gaps, so the twin's gaps were "
            "filled from other days, and its episodes use them."
        )
        notices.append(Notice("gaps_filled", message))
    if twin.survey.context.temperature_c is None:
        message = "No weather was given, so the twin's is synthetic. It moves no load."
        notices.append(Notice("synthetic_series", message))
    if added := [f"{kind} to {len(meters):,}" for kind, meters in twin.adopters.items() if meters]:
        message = f"The twin's load is the readings plus made-up devices: {', '.join(added)} homes."
        notices.append(Notice("devices_adopted", message))
    twin.save(folder, today, notices)
    warn_of(notices)


def _today(
    twin: "Twin", tariff: "Tariff | None", flat: float | None
) -> tuple[np.ndarray, list[Notice]]:
    """Today's price per MWh in each interval of the twin."""
    from drsim.engine.world import world_of
    from drsim.tariffs.shown import shown_prices

    paid = twin.survey.context.price
    if tariff is not None:
        if tariff.hourly and not tariff.hourly.prices and paid is None:
            raise InputError(f"{tariff.name} follows hourly prices. Give {spell('--prices')}.")
        if (peak := tariff.critical_peak) and peak.trigger and peak.trigger.series == "load":
            # The prices are worked out on the average home, and the trigger watches all homes.
            each = replace(peak.trigger, threshold=peak.trigger.threshold / len(twin.survey.meters))
            tariff = replace(tariff, critical_peak=replace(peak, trigger=each))
        return twin.todays_prices(lambda small: shown_prices(tariff, world_of(small)).price), []
    if flat is None and paid is not None:
        return twin.on_its_grid(paid), []
    message = (
        f"No tariff was given, so today's price is taken to be {per_mwh(_USUAL_PRICE)} at all "
        f"hours, and the twin responds to any other. Give {spell('--tariff')} or "
        f"{spell('--reference-price')}."
    )
    notices = [] if flat else [Notice("tariff_assumed", message)]
    return np.full(len(twin.index), float(flat or _USUAL_PRICE)), notices
