"""What each customer would save in an event, and how the savings of all move together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.options import listing
from drsim.errors import InputError, Notice
from drsim.learners.chunks import Meters, Workers, notices_of, over_chunks
from drsim.learners.targeting.moments import Estimating
from drsim.learners.targeting.response import (
    LEAST_DAYS,
    SIGNS,
    hourly_temperature,
    season_days,
)

CHUNK_METERS = 2048
_WEATHER_FACTORS = 3


@dataclass(frozen=True, eq=False)
class Savings:
    """The saving of each customer in one event.

    Attributes:
        customers: `meter`, `mean_kwh` and `sd_kwh`; whether it is `sensitive`; and its
            `own_variance`, which it shares with nobody.
        loadings: (customers, factors), the rest of the variance.
        basis: what the event is, in words.
        responses: the temperature model in the event's hours, if there is one.
    """

    customers: pd.DataFrame
    loadings: np.ndarray
    basis: str
    responses: pd.DataFrame
    skipped: pd.DataFrame
    notices: tuple[Notice, ...]

    def arguments(self) -> dict[str, Any]:
        """`mean`, `variance` and `loadings`, for `select` and `trade_offs`."""
        mean, own = (self.customers[key].to_numpy() for key in ("mean_kwh", "own_variance"))
        return {"mean": mean, "variance": own, "loadings": self.loadings}


def make_savings(
    customers: pd.DataFrame,
    loadings: np.ndarray,
    basis: str,
    responses: pd.DataFrame,
    skipped: pd.DataFrame,
    notices: Sequence[Notice],
) -> Savings:
    customers.insert(2, "sd_kwh", np.sqrt(customers["own_variance"] + (loadings**2).sum(axis=1)))
    if len(skipped):
        notices = [
            *notices,
            Notice(
                "meters_skipped",
                f"Left out, for the reasons that are listed: {listing(list(skipped['meter']))}.",
            ),
        ]
    return Savings(customers, loadings, basis, responses, skipped, tuple(notices))


def estimate_savings(
    readings: Meters,
    hours: Sequence[int] = range(16, 19),
    *,
    setback_c: float = 5 / 3,
    season: str = "cooling",
    months: Sequence[int] | None = None,
    event_share: float = 0.2,
    workers: Workers | None = None,
) -> Savings:
    """The saving in `hours` if set points give way by `setback_c`, from meters and weather.

    Events are taken to fall on the hottest, or coldest, `event_share` of the days in `months`.
    """
    for option, value, high in (("--setback-c", setback_c, 15), ("--event-share", event_share, 1)):
        if not 0 < value <= high:
            raise InputError(
                f"{option} {value:g} is out of range. Give more than 0, and at most {high}."
            )
    if not len(hours) or not set(hours) <= set(range(24)):
        raise InputError(f"The hours {list(hours)} are not of one day. Give some from 0 to 23.")
    context = readings.sample()
    days = season_days(context, season, months)
    severity = SIGNS[season] * hourly_temperature(context, days, hours).mean(axis=1)
    if np.isfinite(severity).sum() < LEAST_DAYS:
        raise InputError(
            f"{context.source}: only {np.isfinite(severity).sum()} days of these months have a "
            f"temperature. Give at least {LEAST_DAYS}, or other --months."
        )
    limit = min(np.nanquantile(severity, 1 - event_share), -np.sort(-severity)[4])
    job = Estimating(tuple(hours), setback_c, season, days, severity >= limit)
    tables = over_chunks(job, readings, CHUNK_METERS, "Fitting", workers)
    if not len(customers := tables["customers"]):
        meter, reason = tables["skipped"].iloc[0]
        raise InputError(
            f"{context.source}: no meter can be fitted. '{meter}': {reason} Give a longer period."
        )
    weather = tables["weather"].to_numpy()
    axes = np.linalg.eigh(weather.T @ weather)[1][:, -_WEATHER_FACTORS:]
    loadings = np.c_[customers.pop("shared_day"), customers.pop("shared_error"), weather @ axes]
    customers["own_variance"] += ((weather - weather @ axes @ axes.T) ** 2).sum(axis=1)
    notices = list(notices_of(tables))
    if customers["sensitive"].mean() < 0.1:
        message = (
            f"{customers['sensitive'].sum():,} of {len(customers):,} meters follow the "
            "temperature from day to day in these months. Check that the weather is theirs, or "
            "try other --months."
        )
        notices.append(Notice("few_sensitive", message))
    basis = (
        f"set points give way by {setback_c:.3g} °C from {hours[0]} to {hours[-1] + 1} h, on days "
        f"when those hours average {SIGNS[season] * limit:.1f} °C or "
        f"{'more' if season == 'cooling' else 'less'}"
    )
    return make_savings(customers, loadings, basis, tables["responses"], tables["skipped"], notices)
