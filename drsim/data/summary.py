"""What was understood of a source, in figures and in sentences."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.containers import Source
from drsim.data.events import Events, read_events
from drsim.data.options import listing
from drsim.data.reader import EventsError, read_file
from drsim.data.series import UNITS, Quantity, TimeSeries
from drsim.errors import Notice


@dataclass(frozen=True, eq=False)
class Sums:
    """A series by meter and by interval. The `mean` of an interval is of its usable readings."""

    by_meter: pd.DataFrame
    by_time: pd.DataFrame

    @classmethod
    def of(cls, parts: Iterable[TimeSeries]) -> "Sums":
        rows, times = [], np.zeros(())
        for part in parts:
            frame, usable = part.frame, part.usable
            flagged = frame.notna() & usable.isna()
            own = {"intervals": frame.count(), "total": frame.sum(), "flagged": flagged.sum()}
            own |= {
                "least": frame.min(),
                "most": frame.max(),
                "step": frame.columns.map(part.step_of),
            }
            rows.append(pd.DataFrame(own))
            times = times + [
                one.sum(axis=1) for one in (usable, usable.notna(), frame.isna(), flagged)
            ]
        by_time = pd.DataFrame(times.T, frame.index, ["total", "usable", "gap", "flagged"])
        return cls(pd.concat(rows), by_time.assign(mean=by_time["total"] / by_time["usable"]))


@dataclass(frozen=True, eq=False)
class Summary:
    series: dict[Quantity, TimeSeries]
    sums: dict[Quantity, Sums]
    events: Events | None
    figures: dict[str, Any]
    sentences: list[str]
    guesses: tuple[str, ...]
    notices: tuple[Notice, ...]


def summarise(source: Source, quantity: Any, options: dict[str, Any]) -> Summary:
    """Read `source` as `quantity`, which may also be "events", or None for whatever it holds."""
    try:
        found = {} if quantity == "events" else read_file(source, quantity, **options)
    except EventsError:
        if quantity:
            raise
        found = {}
    return summary_of(found) if found else _of_events(read_events(source, **options))


def summary_of(
    found: dict[Quantity, TimeSeries], parts: Iterable[TimeSeries] | None = None
) -> Summary:
    """If the first series is too large for memory, it gives the grid, and `parts` its meters."""
    main = next(iter(found))
    sums = {k: Sums.of(parts if parts and k == main else [one]) for k, one in found.items()}
    each = {kind: _figures(series, sums[kind].by_meter) for kind, series in found.items()}
    sentences = [_sentence(kind, each[kind], list(sums[kind].by_meter.index)) for kind in found]
    figures = {"quantity": main, **each.pop(main), "other_quantities": each}
    figures["columns"] = [asdict(role) for role in found[main].columns]
    if main == "load":
        own = sums[main].by_meter.round(9).rename(columns={"total": "total_kwh"})
        figures["by_meter"] = own[["intervals", "total_kwh"]].to_dict("index")
        figures["longer_steps"] = own["step"][own["step"] > figures["step_minutes"]].to_dict()
    return Summary(
        found,
        sums,
        None,
        figures,
        sentences,
        tuple(dict.fromkeys(guess for series in found.values() for guess in series.guesses)),
        tuple(dict.fromkeys(notice for series in found.values() for notice in series.notices)),
    )


def described_columns(summary: Summary) -> list[str]:
    """What each column was taken for, with the columns of one role and reason together."""
    groups: dict[tuple[str, str], list[str]] = {}
    for series in list(summary.series.values())[:1]:
        for role in series.columns:
            groups.setdefault((role.taken_for, role.why), []).append(role.column)
    return [f"{listing(names, 8)}: {role} ({why})" for (role, why), names in groups.items()]


def _figures(series: TimeSeries, meters: pd.DataFrame) -> dict[str, Any]:
    count, total, is_load = meters["intervals"], meters["total"].sum(), series.quantity == "load"
    return {
        "meters": len(meters) if is_load else 0,
        "intervals": int(count.max()),
        "step_minutes": series.step_minutes,
        "start": series.start.isoformat(),
        "end": series.end.isoformat(),
        "timezone": None if series.naive else str(series.start.tz),
        "missing": int(len(series.frame) * len(meters) - count.sum()),
        "total_kwh": float(f"{total:.12g}") if is_load else None,
        "unit": UNITS[series.quantity],
        "min": float(f"{meters['least'].min():.12g}"),
        "mean": float(f"{total / count.sum():.12g}"),
        "max": float(f"{meters['most'].max():.12g}"),
        "repeats": series.repeats,
        "flagged": int(meters["flagged"].sum()),
        "left_out": dict(series.left_out),
    }


def _sentence(quantity: Quantity, f: dict[str, Any], names: list[str]) -> str:
    what = quantity.capitalize()
    values = f"{f['min']:g} to {f['max']:g} {f['unit']}, with a mean of {f['mean']:.4g}"
    if quantity == "load":
        what += f" of {f['meters']:,} meter{'s' * (f['meters'] > 1)} ({listing(names, 3)})"
        values = f"{f['total_kwh']:,.3f} kWh in all"
    start, end = (f[key][:16].replace("T", " ") for key in ("start", "end"))
    return (
        f"{what}: {f['intervals']:,} intervals of {f['step_minutes']} minutes from {start} to "
        f"{end} ({f['timezone'] or 'no time zone'}), {values}. Missing readings: {f['missing']:,}."
    )


def _of_events(events: Events) -> Summary:
    frame = events.frame
    start, end = frame["start"].min(), frame["end"].max()
    hours = float((frame["end"] - frame["start"]).sum() / pd.Timedelta(hours=1))
    figures = {
        "quantity": "events",
        "events": len(frame),
        "start": start.isoformat(),
        "end": end.isoformat(),
        "total_hours": hours,
    }
    sentence = (
        f"Events: {len(frame)} from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, {hours:g} "
        "hours in all."
    )
    return Summary({}, {}, events, figures, [sentence], events.guesses, events.notices)
