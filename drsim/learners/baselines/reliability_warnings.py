"""The warnings of `estimate_baselines`: where its figures deserve less trust than they claim."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import bdtr, stdtrit

from drsim.data.options import listing
from drsim.errors import Notice, spell
from drsim.learners.baselines.like_days import LEAST_LIKE_DAYS, LIKE_WITHIN_C
from drsim.learners.baselines.portfolio import SelfTest, SummedEvent
from drsim.learners.baselines.season import SeasonError
from drsim.learners.chunks import Tables

_DOMINANT_SHARE, _DOMINANT_OVER_EVEN = 0.2, 5
"""A meter dominates with a fifth of the total, if that is also five times an even share."""
_MOST_NEEDED_SHARE = 0.8
_NOTABLE_BIAS = 0.02
_LEAST_CORRELATION = 0.6
_MOST_ADDED_ERROR = 1.75
"""A sound group of the same size can add noise too, but only up to √2."""
_UNDECLARED_DOWN, _UNDECLARED_UP = 4.0, 8.0
"""In standard deviations of a placebo day's error. The limits are a judgement."""
_LEAST_UNDECLARED, _LEAST_DAYS_TO_JUDGE = 0.08, 10
_SILENT_SHARE = 0.25
_FAR_UP, _RAISED_SHARE = 2.5, 0.1


def about_meters(tables: Tables, accepted_error: float | None) -> Iterator[Notice]:
    said = {
        "meters_skipped": (
            "skipped",
            "In some or all events there is no baseline for {}. The reasons are listed.",
        ),
        "readings_missing": (
            "unread",
            "Readings of {} are missing in an event. Its reduction covers the intervals that "
            "were read.",
        ),
        "baseline_not_accepted": (
            "refused",
            f"This rule's operator asks for a relative RMSE under {accepted_error or 0:.0%}, "
            f"which is missed by {{}}.",
        ),
        "control_outliers": (
            "wild",
            "In the comparison group, {} behaved wildly in some events, and counted for nothing "
            "in those.",
        ),
    }
    for code, (name, text) in said.items():
        if len(tables.get(name, ())):
            yield Notice(code, text.format(listing(list(tables[name]["meter"].unique()))))
    yield from _dominance(tables["largest"], int(tables["counts"]["meters"].sum()))


def _dominance(largest: pd.DataFrame, meters: int) -> Iterator[Notice]:
    shares = largest["own"] / largest.groupby("measure")["total"].transform("sum")
    needed = np.clip(_DOMINANT_OVER_EVEN / meters, _DOMINANT_SHARE, _MOST_NEEDED_SHARE)
    if meters > 1 and shares.max() >= needed:
        row = largest.loc[shares.idxmax()]
        what = (
            "load in events" if row["measure"] == "observed_kwh" else "departures from the baseline"
        )
        yield Notice(
            "meter_dominates",
            f"{listing([row['meter']])} alone makes up {shares.max():.0%} of the {meters:,} "
            f"meters' {what}. The totals stand or fall with it, and their intervals may not "
            "cover. Check its readings, and measure it apart from the others.",
        )


def _dates(events: list[SummedEvent]) -> str:
    return listing(list(dict.fromkeys(f"{one.start:%Y-%m-%d}" for one in events)))


def about_days(
    events: list[SummedEvent],
    test: SelfTest,
    error: SeasonError,
    counted: list[SummedEvent],
    level: float,
    has_weather: bool,
    has_control: bool,
) -> Iterator[Notice]:
    """`error` is that of the sum of the events that are `counted` in the season's total."""
    remedy = (
        ""
        if has_control
        else f" A comparison group ({spell('--control')}) would see the same days."
    )
    if unlike := [one for one in events if one.days.like_count < LEAST_LIKE_DAYS]:
        weather = f" and within {LIKE_WITHIN_C:g} °C of it" * has_weather
        yield Notice(
            "no_like_days",
            f"The events of {_dates(unlike)} each have under {LEAST_LIKE_DAYS} earlier days "
            f"without an event that are of the same kind{weather}. The baseline could not be "
            f"tested for them, and may err by more than its interval.{remedy}",
        )
    bias, baseline = -error.bias.item(), sum(abs(one.table["baseline"][-1]) for one in counted)
    chance = (stdtrit(error.freedom, 0.975) * error.bias_sd).item()
    if abs(bias) > max(chance, _NOTABLE_BIAS * baseline) > 0:
        yield Notice(
            "baseline_biased",
            f"On placebo days like the events, the baseline is {abs(bias) / baseline:.1%} too "
            f"{'high' if bias > 0 else 'low'}. The season's reduction is likely to be too, by "
            f"{abs(bias):,.1f} kWh, and its interval allows for that.{remedy}",
        )
    if test.tested and bdtr(test.covered, test.tested, level) < 0.01:
        yield Notice(
            "intervals_too_narrow",
            f"On placebo days, the portfolio's {100 * level:g}% interval covers in only "
            f"{test.covered} of {test.tested}. Its errors keep changing, so trust the intervals "
            "less.",
        )


def about_events(
    portfolio: pd.DataFrame,
    events: list[SummedEvent],
    silent: pd.DataFrame,
    index: pd.DatetimeIndex,
) -> Iterator[Notice]:
    if firsts := sorted({first for one in events for first in _like_events(one)}):
        days = list(dict.fromkeys(index[firsts].strftime("%Y-%m-%d")))
        yield Notice(
            "undeclared_events",
            f"On {listing(days)} the load departs from the baseline in the events' hours as it "
            "would in an event, but none is listed. Such days bias the baselines and widen the "
            f"intervals. List them as events, or leave them out with {spell('--exclude-days')}.",
        )
    share = silent.groupby("start").size().reindex(portfolio["start"], fill_value=0).to_numpy()
    share = share / portfolio["meters"]
    if dark := [events[row] for row in np.flatnonzero(share >= _SILENT_SHARE)]:
        yield Notice(
            "meters_read_zero",
            f"All through the events of {_dates(dark)}, up to {share.max():.0%} of the meters read "
            "zero, which counts as a full reduction. If that was an outage, leave those days out "
            f"with {spell('--exclude-days')}.",
        )
    raised = portfolio["reduction_kwh"] < -_FAR_UP * portfolio["sd_kwh"]
    raised &= portfolio["direction"] == "down"
    if raised.sum() >= max(_RAISED_SHARE * len(raised), 1):
        yield Notice(
            "load_raised",
            f"The load clearly rose in the events of {_dates(list(compress(events, raised)))}, "
            "which count as asking for less. If they asked for more, give the events a column "
            "direction with up in those rows. Otherwise the baseline may be too low on such days.",
        )


def _like_events(event: SummedEvent) -> list[int]:
    """The placebo days whose error is far beyond the others', and confined to the event's hours."""
    own = {name: values[:-1][np.isfinite(event.errors)] for name, values in event.table.items()}
    if len(own["error"]) < _LEAST_DAYS_TO_JUDGE:
        return []

    def scores(errors: np.ndarray) -> np.ndarray:
        apart = errors / own["size"] - np.median(errors / own["size"])
        return apart / max(np.quantile(np.abs(apart), 0.68), 1e-12)

    level, step = scores(own["error"]), scores(own["error"] - own["beside"])
    large = np.abs(own["error"]) > _LEAST_UNDECLARED * np.abs(own["baseline"])
    # An erratic load, such as one home's, can be far higher on any day, but seldom far lower.
    limit = np.where((level < 0) | (large.mean() < 0.2), _UNDECLARED_DOWN, _UNDECLARED_UP)
    found = large & (np.abs(level) > limit) & (step * np.sign(level) > 0.75 * limit)
    return list(own["first"][found])


def about_control(
    events: list[SummedEvent], test: SelfTest, states: pd.DataFrame
) -> Iterator[Notice]:
    """`states` say, by event and chunk, what was wrong with the comparison group."""
    states = states.assign(size=states["departure"].abs()).groupby("start").max()
    for chosen, what in (
        (
            states["failed"],
            "read zero or far from its usual load, as in an outage, so those baselines are not "
            "corrected",
        ),
        (
            ~states["failed"] & (states["dead"] > 0),
            f"had up to {states['dead'][~states['failed']].max():.0%} of its meters at zero, as in "
            "an outage. The correction rests on the others",
        ),
        (
            ~states["failed"] & (states["size"] > 0),
            f"left its baseline by up to {states['size'][~states['failed']].max():.0%} for just "
            "those hours, as if it had been called too. That is taken off the enrolled meters' "
            "response",
        ),
    ):
        if chosen.any():
            yield Notice(
                "control_failed",
                f"In the events of {_dates([one for one in events if chosen[one.start]])} the "
                f"comparison group {what}. Check its readings, and leave those days out with "
                f"{spell('--exclude-days')} if the enrolled meters were struck too.",
            )
    uncorrected = [one for one in events if np.isnan(one.table["group"][-1])]
    if alone := [one for one in uncorrected if not states["failed"][one.start]]:
        yield Notice(
            "control_missing",
            "The comparison group has too few readings in or before the events of "
            f"{_dates(alone)}. Their baselines are not corrected.",
        )
    if (
        test.control_correlation < _LEAST_CORRELATION
        or test.rmse_percent > _MOST_ADDED_ERROR * test.uncorrected_rmse_percent
    ):
        yield Notice(
            "control_mismatch",
            "The comparison group did not move with the enrolled meters on placebo days: their "
            f"loads correlate by {test.control_correlation:.2f}, and the portfolio errs by "
            f"{test.rmse_percent:.1f}% with the correction and "
            f"{test.uncorrected_rmse_percent:.1f}% without. Give a larger or closer group, try "
            f"{spell('--match')}, or leave out {spell('--control')}.",
        )
