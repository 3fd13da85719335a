"""`estimate_baselines`, and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.options import listing
from drsim.errors import InputError, Notice
from drsim.learners.baselines.calibration import calibrate, ends_of
from drsim.learners.baselines.measuring import Measuring
from drsim.learners.baselines.methods import make_method, name_of
from drsim.learners.baselines.schedule import Rules, place_events
from drsim.learners.chunks import Meters, Tables, Workers, notices_of, over_chunks

_SUMMED = ["preheat_kwh", "rebound_kwh", "observed_kwh", "baseline_kwh"]


@dataclass(frozen=True, eq=False)
class Baselines:
    """Tables whose intervals are at `level`. docs/baselines.md lists the columns.

    Attributes:
        baseline: by interval of an event and meter.
        events, distribution: by event and meter, the reduction's interval and quantiles.
        portfolio: by event, for all meters together.
        profile: the portfolio through each event and its guards, with the baseline's components.
        checks: by meter, the size and the Gaussianity of its errors on days without an event.
        models: what the method learned. skipped: events and meters that have no baseline, and why.
        error_correlation: between a meter's errors in two events.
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
    workers: Workers | None = None,
) -> Baselines:
    """What each meter would have used in each event, and what it and the portfolio saved.

    Args:
        events: a file or a table with `start` and `end`, or `drsim.data.Events`.
        method: a name, a `BaselineMethod`, or "module:Class".
        guard_hours: so long before and after each event, the load is kept out of every fit.
        use_later: also use the week after an event.
        placebo: the events are made up, so each stays in the history of the next.
    """
    ends_of(level)
    rules, made, context = (
        Rules(guard_hours, history_days, use_later),
        make_method(method),
        readings.sample(),
    )
    placed, inside, notices = place_events(events, context)
    job = Measuring(made, placed[:0] if placebo else placed, placed[inside], rules, level)
    tables = over_chunks(job, readings, made.chunk_meters, "Baselines", workers)
    skipped = tables["skipped"].sort_values("start", kind="stable", ignore_index=True)
    if "events" not in tables:
        start, meter, reason = skipped.iloc[-1]
        raise InputError(
            f"{context.source}: no meter has a baseline in any event. '{meter}' on "
            f"{start:%Y-%m-%d}: {reason} Give readings that begin at least three weeks before the "
            "events."
        )
    ordered = {
        name: tables[name].sort_values(tables[name].columns[0], kind="stable", ignore_index=True)
        for name in ("baseline", "events", "distribution")
    }
    profile = tables["profile"].groupby(["start", "timestamp", "part"], as_index=False).sum()
    checks = tables["checks"]
    correlation = float(np.clip(np.nan_to_num(checks["error_correlation"].mean()), 0, 1))
    return Baselines(
        name_of(method),
        level,
        **ordered,
        portfolio=_portfolio(tables, level),
        profile=profile,
        checks=checks.drop(columns="error_correlation"),
        models=tables["models"],
        skipped=skipped,
        error_correlation=correlation,
        notices=(
            *notices_of(tables),
            *notices,
            *_notices(tables, getattr(made, "accepted_error", None)),
        ),
    )


def _portfolio(tables: Tables, level: float) -> pd.DataFrame:
    """Calibrated on the rehearsals of the sum itself, since neighbours err together."""
    events = tables["events"].groupby("start")
    portfolio = events[["reduction_kwh", *_SUMMED]].sum(min_count=1).assign(meters=events.size())
    margins = []
    for _, days in tables["rehearsals"].groupby(["start", "day"]).sum().groupby("start"):
        errors, sizes = (days[key].to_numpy()[:, None, None] for key in ("error", "size"))
        spread = calibrate(np.where(sizes > 0, errors, np.nan)[:-1], sizes)
        margins.append(spread.quantiles(ends_of(level)).ravel())
    for position, (name, margin) in enumerate(
        zip(("low_kwh", "high_kwh"), np.transpose(margins), strict=True), 1
    ):
        portfolio.insert(position, name, portfolio["reduction_kwh"] + margin)
    return portfolio.reset_index()


def _notices(tables: Tables, accepted_error: float | None) -> list[Notice]:
    checks, baseline = tables["checks"], tables["baseline"]
    said = {
        "meters_skipped": (
            tables["skipped"]["meter"],
            "In some or all events there is no baseline for {}. The reasons are listed.",
        ),
        "readings_missing": (
            baseline["meter"][baseline["observed_kwh"].isna()],
            "Readings of {} are missing in an event. Its reduction covers the intervals that "
            "were read.",
        ),
        "baseline_not_accepted": (
            checks["meter"][checks["relative_rmse"] >= (accepted_error or np.inf)],
            f"This rule's operator asks for a relative RMSE under {accepted_error or 0:.0%}, "
            f"which is missed by {{}}.",
        ),
    }
    return [
        Notice(code, text.format(listing(list(some.unique()))))
        for code, (some, text) in said.items()
        if len(some)
    ]
