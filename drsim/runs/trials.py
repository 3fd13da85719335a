"""`pilot` and `impact`."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd

from drsim.data.attributes import read_attributes
from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell
from drsim.learners import Meters, Readings
from drsim.learners.segments import segments_of
from drsim.learners.trials import drawing, sizing
from drsim.learners.trials.by_meter import Comparison, masks_of
from drsim.learners.trials.estimator import Effect
from drsim.learners.trials.impact import measure
from drsim.learners.trials.means import means_kw
from drsim.learners.trials.periods import periods_of
from drsim.learners.unused_inputs import unused
from drsim.report import trials as pages
from drsim.runs import options, sources
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, workers
from drsim.runs.run import Run
from drsim.scenario.loading import FilePath

_Date = Annotated[str | None, Flag("DATE")]
_AllDays = Annotated[bool, Flag(help="The hours hold on weekends and holidays too.")]
_CONTROLS = ("control", "comparison", "c", "0", "false", "no", "untreated")
_WEEKS, _USUAL_WEEKS, _REHEARSALS = (1, 2, 4, 8, 13), 4, 800
# Fewer meters than this show too little of how meters differ.
_LEAST_HISTORY_METERS, _FEW_HISTORY_METERS = 10, 50


@command
def pilot(
    load: options.Load,
    hours: Annotated[options.Span, Flag("FROM-TO", repeat=False)],
    effect: Annotated[float, Flag("PERCENT", low=-100, high=100)],
    *,
    weeks: Annotated[int | None, Flag("N", low=1, high=104)] = None,
    power: Annotated[float, Flag("SHARE", low=0.5, high=0.99)] = 0.8,
    level: options.Level = 0.9,
    all_days: _AllDays = False,
    size: Annotated[int | None, Flag("N", low=2)] = None,
    treated_share: Annotated[float, Flag("SHARE", low=0.1, high=0.9)] = 0.5,
    attributes: options.Attributes = None,
    reference_price: Annotated[float | None, Flag("PRICE", low=0.01, high=1e12)] = None,
    swing: Annotated[float | None, Flag("PRICE", low=0.01, high=1e12)] = None,
    max_bill_rise: Annotated[float, Flag("PERCENT", low=0.01)] = 2.0,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Size a trial from your own readings, and draw its groups.

    Args:
        hours: The peak, such as 17-20, on working days.
        effect: The cut in the peak that the trial should be able to find.
        weeks: How long it runs. Default: 4, or about half of a shorter history.
        power: The chance to find that cut, if it is there.
        size: The meters to draw, in both groups together. Default: all.
        treated_share: The share of those that is treated.
        reference_price: Today's price per MWh. With it, a schedule of random prices is written.
        swing: How far those prices go to either side, per MWh. Default: 3/4 of the reference.
        max_bill_rise: The largest rise of any bill under them, before its customer responds.
    """
    source, notices = _opened(load, reading, "weather", "prices")
    clock, peak, names = (
        source.sample().clock,
        sources.hours_of(hours, overnight=True),
        source.meters,
    )
    had = round(len(clock.day) / (7 * clock.per_day))
    weeks = weeks or max(min(_USUAL_WEEKS, (had + 1) // 2), 1)
    for refused, why in (
        (not effect, f"{spell('--effect', 0)} cannot be found. Give the cut to look for"),
        (
            had <= weeks,
            f"A rehearsal needs {weeks + 1} weeks of readings. Give more, or fewer weeks",
        ),
        (len(names) < _LEAST_HISTORY_METERS, f"Give {_LEAST_HISTORY_METERS} meters or more"),
        ((size or 0) > len(names), f"There are {len(names):,} meters. Lower {spell('--size')}"),
        (swing and not reference_price, f"{spell('--swing')} needs {spell('--reference-price')}"),
    ):
        if refused:
            raise InputError(f"{source.sample().source}: {why}.")
    # Every length is rehearsed from the same day, so that only the length differs.
    lengths = sorted({weeks, *(one for one in _WEEKS if one <= (had + 1) // 2)})
    starts = np.append(clock.day_start, len(clock.day))[-1 - 7 * lengths[-1] :: 7]
    each = {k: periods_of(clock, starts[0], peak, all_days, last=starts[k]) for k in lengths}
    masks = {key: v for k in lengths for key, v in masks_of(each[k], str(k)).items()}
    means = means_kw(source, masks, staff := workers(jobs, scheduler))
    sizes, curves = {}, {}
    for done, length in enumerate(lengths, 1):
        history, rng = Comparison(means, each[length], str(length)), np.random.default_rng(seed)
        rehearsal = sizing.Rehearsal(history, abs(effect) / 100, level, treated_share, rng)
        if not (curve := rehearsal.curve(power, _REHEARSALS // (1 if length == weeks else 4))):
            raise InputError(
                f"{source.sample().source}: in these hours the meters have too few readings, or a "
                "net load of about nothing, so no cut in percent can be measured. Choose others."
            )
        curves[length], sizes[length] = curve, curve.meters_for(power)
        staff.progress("Rehearsing", done / len(lengths))
    history, rng = Comparison(means, each[weeks], str(weeks)), np.random.default_rng([seed, 1])
    known = None if attributes is None else read_attributes(attributes, names)
    load_kw = pd.Series(history.column("during", history.lead), means.index)
    strata = segments_of(known, load_kw).iloc[:, :-1]
    groups = drawing.draw_groups(strata, load_kw, size, treated_share, rng)
    grid = np.unique(2 * np.round(np.geomspace(0.1, 4, 40) * sizes[weeks] / 2).astype(int))
    grid = np.union1d(grid[grid >= sizing.FEWEST_METERS], [sizes[weeks]])
    curve_rows = [
        pd.DataFrame({"weeks": k, "meters": grid, "power": curves[k].power(grid)}) for k in curves
    ]
    tables = {"assignment": groups, "power": pd.concat(curve_rows)}
    rehearsed = clock.index[each[weeks].during][[0, -1]].strftime("%Y-%m-%d")
    result: dict[str, Any] = {
        "meters_needed": sizes[weeks],
        "effect_percent": abs(effect),
        "weeks": weeks,
        "power": power,
        "level": level,
        "hours": [peak[0], peak[-1] + 1],
        "working_days": not all_days,
        "seed": seed,
        "meters_by_weeks": sizes,
        "meters_drawn": len(groups),
        "power_drawn": curves[weeks].power(len(groups)),
        "rehearsed": list(rehearsed),
    }
    if reference_price:
        tables["prices"], rise = drawing.draw_prices(
            source,
            weeks,
            reference_price,
            swing or 0.75 * reference_price,
            max_bill_rise,
            rng,
            staff,
        )
        ends = {"lowest_price": tables["prices"].min(), "highest_price": tables["prices"].max()}
        result["schedule"] = ends | {"largest_bill_rise_percent": rise}
    if len(groups) < sizes[weeks]:
        message = (
            f"The {len(groups):,} meters that were drawn find this cut with a chance of only "
            f"{result['power_drawn']:.0%}. Recruit more, run longer, or aim at a larger effect."
        )
        notices.append(Notice("pilot_too_small", message))
    if len(names) < _FEW_HISTORY_METERS:
        message = (
            f"{len(names)} meters show only roughly how much meters differ, so the size may be "
            "out by half. Give the readings of more meters like those of the trial."
        )
        notices.append(Notice("few_meters", message))
    sections = partial(pages.pilot_sections, result, tables, load_kw, strata)
    facts = {"readings": source.sample().name, "level": level, "seed": seed}
    return Run(pages.pilot_answer(result), result, tables, notices, sections, "A pilot", facts)


@command
def impact(
    load: options.Load,
    *,
    groups: Annotated[FilePath | pd.DataFrame | pd.Series | None, Flag("FILE")] = None,
    control: options.File = None,
    since: _Date = None,
    until: _Date = None,
    hours: Annotated[options.Span | None, Flag("FROM-TO", repeat=False)] = None,
    all_days: _AllDays = False,
    treatment: Annotated[str | None, Flag("NAME")] = None,
    ratio: Annotated[float | None, Flag("RATIO", low=1e-3, high=1e3)] = None,
    reference_price: options.ReferencePrice = None,
    attributes: options.Attributes = None,
    level: options.Level = 0.9,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    **reading: Unpack[options.MeterOptions],
) -> Run:
    """Estimate what a pilot did, against its control group.

    Args:
        groups: The columns meter and group, which is treatment or control; or a run of pilot.
        control: In place of `groups`: the control group's meters, or their mean.
        since: The pilot's first day. The readings before it make the estimate more precise.
        until: The first day after the pilot. Default: the end of the readings.
        hours: The peak, such as 17-20, on working days.
        treatment: Which group to compare with the control, if there are several.
        ratio: The peak price over the off-peak one, which lets the result narrow a population.
    """
    if (groups is None) == (control is None):
        raise InputError(f"Give either {spell('--groups')} or {spell('--control')}.")
    source, notices = _opened(load, reading, "weather", control=control)
    context = source.sample()
    peak, clock = None if hours is None else sources.hours_of(hours, overnight=True), context.clock
    first = None if since is None else clock.first_at(since, spell("--since"))
    is_cut = until is not None and str(until)[:10] <= f"{clock.index[-1]:%Y-%m-%d}"
    last = clock.first_at(until, spell("--until")) if until and is_cut else None
    if first and last and last <= first:
        raise InputError(f"{spell('--until')} is not after {spell('--since')}. Swap them.")
    price = context.price if "prices" in reading or peak is None else None
    periods = periods_of(clock, first, peak, all_days, price, reference_price, last)
    if context.control_kwh is None:
        parts, treated = [source], _treated(groups, treatment)
        # A spreadsheet drops the leading zeros of a meter's number.
        own = {name.lstrip("0"): name for name in source.meters if name.isdigit()}
        treated = treated.rename(
            {k: own[k] for k in own.keys() - {*source.meters} if own[k] not in treated}
        )
        if others := len(set(source.meters) - set(treated.index)):
            why = "they are in neither group"
            notices.append(unused(f"The load of {others:,} of the meters", why))
    else:
        others = context.control_kwh.rename(columns="control: {}".format)
        parts = [source, Readings(others, context.step_minutes, context.source)]
        treated = pd.concat([pd.Series(True, source.meters), pd.Series(False, others.columns)])
    known = None if attributes is None else read_attributes(attributes, list(treated.index))
    found = measure(parts, treated, periods, known, workers(jobs, scheduler))
    if known is not None and not found.by_meter:
        notices.append(unused(spell("--attributes"), "only the groups' means are compared"))

    def table(effects: Mapping[Any, Effect], *keys: str) -> pd.DataFrame:
        labels = (key if isinstance(key, tuple) else (key,) for key in effects)
        rows = zip(labels, effects.values(), strict=True)
        return pd.DataFrame([dict(zip(keys, k, strict=True)) | one.row(level) for k, one in rows])

    effects = table(found.effects, "period")
    if periods.prices:
        effects["price"] = effects["period"].map(periods.prices)
        effects["reference_price"] = periods.reference_price
    tables = {
        "effects": effects,
        "hours": table(found.hours, "hour"),
        "segments": table(found.segments, "attribute", "segment", "period", "meters"),
        "placebo": table(found.placebo, "period"),
        "weeks": found.weeks,
        "meters": found.meters,
    }
    tables = {name: one for name, one in tables.items() if len(one)}
    counts = found.meters.loc[found.meters["left_out"] == "", "group"].value_counts()
    unpriced = dict.fromkeys(("price", "reference_price"))
    result = {
        "since": since,
        "hours": peak and [peak[0], peak[-1] + 1],
        "working_days": not all_days,
        "level": level,
        "price_ratio": ratio,
        "unit_of_chance": "meter" if found.by_meter else "week" if first else "day",
        "meters": counts,
        "effects": [unpriced | row for row in effects.to_dict("records")],
        "placebo": tables.get("placebo", pd.DataFrame()).to_dict("records"),
        "balance": found.balance and found.balance.row(level),
    }
    return Run(
        pages.impact_answer(found, level),
        result,
        tables,
        [*found.notices, *notices],
        partial(pages.impact_sections, found, tables, level),
        "What the pilot did",
        {"readings": context.name, "since": since, "until": until, "hours": hours},
    )


def _opened(
    load: Any, reading: Any, *idle: str, control: Any = None
) -> tuple[Meters, list[Notice]]:
    """The meters, and a warning for each of the `idle` series that was given."""
    meters, why = sources.meter_arguments(load, reading), "both groups live through the same days"
    notices = [unused(spell(f"--{name}"), why) for name in idle if meters.pop(name, None)]
    if control is not None:
        meters["control"] = meters["load"] | sources.with_path(control, "load")
    return sources.meters_from(meters), notices


def _treated(groups: Any, treatment: str | None) -> pd.Series:
    """True for the treated and False for the control, by meter."""
    if isinstance(groups, pd.Series):
        groups = groups.rename("group").rename_axis("meter").reset_index()
    table, place = read_attributes(sources.file_of(groups, "assignment")), sources.label(groups)
    if "group" not in table:
        raise InputError(f"{place} has no column 'group'. Give it the columns meter and group.")
    names = table["group"].dropna().map(lambda one: f"{one:g}" if isinstance(one, float) else one)
    names = names.astype(str).str.strip().str.casefold()
    is_control = names.isin(_CONTROLS)
    arms = list(names[~is_control].unique())
    if not is_control.any() or not arms:
        raise InputError(
            f"{place} has the groups {listing(list(names.unique()))}. Call one of them 'control', "
            "and give another beside it."
        )
    if (chosen := (treatment or arms[0]).casefold()) not in arms or (arms[1:] and not treatment):
        raise InputError(
            f"{place} has the groups {listing(arms)} beside the control. Name one with "
            f"{spell('--treatment')}."
        )
    return (names == chosen)[is_control | (names == chosen)]
