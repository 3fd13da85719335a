"""Savings from an earlier run: the events that `baseline` measured, or the twin of `identify`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from drsim.data.runs import read_result
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.baselines import Baselines
from drsim.learners.baselines.saved_runs import recorded
from drsim.learners.targeting.from_outlook import in_weather
from drsim.learners.targeting.from_twin import twin_savings
from drsim.learners.targeting.measured import Measured, corrected
from drsim.learners.targeting.pooling import shared_share, shrunk
from drsim.learners.targeting.savings import NO_RESPONSES, Savings, check_hours, make_savings
from drsim.learners.unused_inputs import unused

_LEAST_EVENTS, _LEAST_PLACEBO_DAYS = 3, 4


def savings_from_run(
    folder: str | os.PathLike[str] | Baselines,
    hours: Sequence[int] | None = None,
    price: float | None = None,
    *,
    weather: Any = None,
    temperature_c: float | None = None,
    timezone: str | None = None,
) -> Savings:
    """Return each customer's `Savings`, in kWh per event, from an earlier run.

    Args:
        folder: the `--out` folder of `drsim baseline` or `drsim identify`, or what
            `estimate_baselines` returned.
        hours: the event's hours of the day. Measured reductions are scaled to their number. By
            default, those of the measured events, or 16 to 19 h for a twin.
        price: per MWh, what a twin meets in those hours. By default, the highest that was seen.
        weather, temperature_c, timezone: as for `predict_impacts`, which carries measured savings
            over to a forecast's harshest day, to that of a normal year, or to this temperature.
    """
    if hours is not None:
        check_hours(hours := list(hours))
    if (
        isinstance(folder, Baselines)
        or (result := read_result(Path(folder), "identify", "baseline"))["command"] == "baseline"
    ):
        found = _measured(folder, hours, price)
        if weather is not None or temperature_c is not None:
            conditions = {"weather": weather, "temperature_c": temperature_c, "timezone": timezone}
            found = in_weather(found, folder, hours, conditions)
    else:
        found = twin_savings(Path(folder), result, hours or range(16, 19), price)
        given = {spell("--weather"): weather, spell("--temperature-c"): temperature_c}
        why = "a twin meets the weather of its own calendar"
        idle = [unused(option, why) for option, one in given.items() if one is not None]
        found = replace(found, notices=(*found.notices, *idle))
    warn_of(found.notices)
    return found


def _measured(
    source: str | os.PathLike[str] | Baselines, hours: Sequence[int] | None, price: float | None
) -> Savings:
    run = recorded(source)
    events = run.table("events", ["reduction_kwh", "baseline_kwh", "hours"])
    if (events := events[~events["up"]]).empty:
        raise InputError(
            "The measured events all asked for more load, and customers are chosen for using "
            "less. Give a run that has such events."
        )
    length = len(hours) if hours else float(events["hours"].median())

    def by_day(rows: pd.DataFrame, column: str) -> pd.DataFrame:
        scaled = rows.assign(value=rows[column] / rows["hours"] * length)
        return scaled.pivot(index="start", columns="meter", values="value").reindex(
            index=rows["start"].unique(), columns=events["meter"].unique()
        )

    saved, placebo = by_day(events, "reduction_kwh"), run.placebo()
    reasons = pd.Series("", saved.columns)
    if placebo is not None:
        # Made-up events may be placebo days of each other.
        placebo = placebo[~placebo["start"].isin(saved.index)]
        found = by_day(placebo, "reduction_kwh")
        reasons[found.count() < _LEAST_PLACEBO_DAYS] = (
            f"It has under {_LEAST_PLACEBO_DAYS} placebo days."
        )
    reasons[saved.count() < _LEAST_EVENTS] = f"It has under {_LEAST_EVENTS} events."
    if not len(names := reasons.index[reasons == ""]):
        place = "The baselines" if isinstance(source, Baselines) else source
        raise InputError(
            f"{place}: no meter has {_LEAST_EVENTS} events and {_LEAST_PLACEBO_DAYS} placebo days. "
            "Measure more, or give meters and weather."
        )
    skipped = reasons[reasons != ""].rename_axis("meter").reset_index(name="reason")
    basis = (
        f"customers respond for {length:g} hours as in the {len(saved)} that were measured, and "
        "are judged by the same baseline"
    )
    notices = [one for one in run.cautions if one.code != "baseline_biased"]
    notices += _other_hours(events, hours)
    if price is not None:
        notices.append(
            unused(spell("--event-price", name="price"), "measured events had a price of their own")
        )
    if placebo is None:
        return _without_placebo_days(saved[names], basis, skipped, notices)
    measured = Measured(
        saved[names].to_numpy(),
        found[names].to_numpy(),
        placebo.groupby("start")["weight"].mean()[found.index].to_numpy(),
        by_day(events, "baseline_kwh")[names].abs().mean().to_numpy(),
    )

    def savings(some: Measured) -> Savings:
        own = corrected(some)
        columns = {
            "meter": names,
            "mean_kwh": own.mean,
            "raw_kwh": own.raw,
            "sensitive": own.sensitive,
            "own_variance": own.own_variance,
        }
        table = pd.DataFrame(columns)
        return make_savings(table, own.loadings, basis, NO_RESPONSES, skipped, notices)

    return replace(
        savings(measured),
        placebo=savings(measured.mock()),
        held_out=tuple((savings(rest), delivered) for rest, delivered in measured.folds()),
    )


def _other_hours(events: pd.DataFrame, hours: Sequence[int] | None) -> list[Notice]:
    """A warning if most of the `hours` lie outside every measured event."""
    spans = events.groupby("start")["hours"].max()
    firsts = spans.index.astype(str).str.extract(r"[T ](\d\d?):", expand=False).astype(float)
    seen = {
        int(first + step) % 24
        for first, count in zip(firsts, spans, strict=True)
        if np.isfinite(first)
        for step in range(int(np.ceil(count)))
    }
    if not (hours and seen) or 2 * len(seen.intersection(hours)) > len(hours):
        return []
    message = (
        f"Most of the hours from {hours[0]} to {hours[-1] + 1} h lie outside every measured event. "
        "The savings are scaled to their number, but may be quite different at that time of day."
    )
    return [Notice("hours_not_measured", message)]


def _without_placebo_days(
    saved: pd.DataFrame, basis: str, skipped: pd.DataFrame, notices: Sequence[Notice]
) -> Savings:
    """For a folder without placebo.csv, where the baseline's own error cannot be taken out."""
    count, raw, sd = (one.to_numpy() for one in (saved.count(), saved.mean(), saved.std()))
    common = shared_share(saved.to_numpy())
    # A spread from a few events is partly chance, so it leans on those of the others.
    sd = np.sqrt(((count - 1) * sd**2 + 2 * np.median(sd) ** 2) / (count + 1))
    error = sd / np.sqrt(count)
    spread = np.hypot(sd, error) * stdtrit(count - 1, 0.95) / ndtri(0.95)
    columns = {
        "meter": saved.columns,
        "mean_kwh": shrunk(raw, error * np.sqrt(1 - common)),
        "raw_kwh": raw,
        "sensitive": raw > stdtrit(count - 1, 0.975) * error,
        "own_variance": (1 - common) * spread**2,
    }
    message = (
        "The folder has no placebo.csv, so an error that a meter's baseline makes in every event "
        "counts as a saving, and homes that did nothing can seem to save. Do not rely on this "
        "promise: run drsim baseline again."
    )
    return make_savings(
        pd.DataFrame(columns),
        np.sqrt(common) * spread[:, None],
        basis,
        NO_RESPONSES,
        skipped,
        [Notice("no_placebo_days", message), *notices],
    )
