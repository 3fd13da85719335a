"""What each customer would save in an event, and how the savings of all move together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drsim.data.options import listing
from drsim.errors import InputError, Notice, spell, warn_of
from drsim.learners.chunks import Meters, Workers, notices_of, over_chunks
from drsim.learners.targeting.moments import Estimating
from drsim.learners.targeting.pooling import beyond_chance
from drsim.learners.targeting.response import (
    LEAST_DAYS,
    SIGNS,
    hourly_temperature,
    season_days,
)
from drsim.learners.unused_inputs import unused_series

CHUNK_METERS = 2048
NO_RESPONSES = pd.DataFrame({"meter": []})
NONE_SKIPPED = pd.DataFrame({"meter": [], "reason": []})
_WEATHER_FACTORS = 3


@dataclass(frozen=True, eq=False)
class Savings:
    """The saving of each customer in one event.

    Attributes:
        customers: `meter`, `mean_kwh` and `sd_kwh`; `raw_kwh`, the mean before luck and bias are
            taken out; whether it is `sensitive`; and its `own_variance`, which it shares with
            nobody.
        loadings: (customers, factors), the rest of the variance.
        basis: what the event is, in words.
        responses: the temperature model in the event's hours, if there is one. With
            `Workers(on_disk=True)` it may be a `StoredTable`.
        skipped: the meters that have no estimate, and why.
        notices: the warnings, each with its code.
        placebo: the same estimate where the truth is 0: on placebo days, or with the weather of
            other weeks. It is None for a twin.
        held_out: pairs of the same estimate without some events, and what each customer was
            measured to save in those (events, customers).
        evidence: for a twin, how its fit did on held-out days, in words.
    """

    customers: pd.DataFrame
    loadings: np.ndarray
    basis: str
    responses: pd.DataFrame
    skipped: pd.DataFrame
    notices: tuple[Notice, ...]
    placebo: "Savings | None" = None
    held_out: tuple[tuple["Savings", np.ndarray], ...] = ()
    evidence: tuple[str, ...] = ()

    @property
    def responds(self) -> bool:
        """Whether anyone is expected to save anything."""
        return bool((self.customers["mean_kwh"] > 0).any())

    def arguments(self) -> dict[str, Any]:
        """Return `mean`, `variance` and `loadings`, for `select`, `reachable` and `trade_offs`.

        A customer who saves nothing gets no variance either, or it might be enrolled for the mere
        chance that its noise goes the right way.
        """
        mean, own = (self.customers[key].to_numpy() for key in ("mean_kwh", "own_variance"))
        saves = mean > 0
        return {"mean": mean, "variance": own * saves, "loadings": self.loadings * saves[:, None]}


def check_hours(hours: Sequence[int]) -> None:
    if not len(hours) or not set(hours) <= set(range(24)):
        raise InputError(f"The hours {list(hours)} are not of one day. Give some from 0 to 23.")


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
    if not (customers["mean_kwh"] > 0).any():
        message = (
            f"No response was found: the savings that these {len(customers):,} meters seem to show "
            "are no more than chance and the estimate's own error give. Nothing can be promised. "
            "More events or days would reveal a smaller response."
        )
        notices = [*notices, Notice("no_response", message)]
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
    """Estimate what each customer saves if its thermostat gives way, from meters and weather.

    Args:
        readings: the meters, with their weather.
        hours: the event's hours of the day, from 0 to 23.
        setback_c: how far set points give way, in °C. The default is 3 °F.
        season: "cooling" or "heating".
        months: those to fit on, from 1 to 12. By default, the four warmest or coldest.
        event_share: events fall on this share of the hottest, or coldest, days of those months.
        workers: where the chunks of meters are computed. By default, in this process.

    Returns:
        The `Savings`, in kWh per event.
    """
    for option, value, high in (
        (spell("--setback-c"), setback_c, 15),
        (spell("--event-share"), event_share, 1),
    ):
        if not 0 < value <= high:
            raise InputError(
                f"{option} {value:g} is out of range. Give more than 0, and at most {high}."
            )
    check_hours(hours)
    context = readings.sample()
    days = season_days(context, season, months)
    severity = SIGNS[season] * hourly_temperature(context, days, hours).mean(axis=1)
    if np.isfinite(severity).sum() < LEAST_DAYS:
        raise InputError(
            f"{context.source}: only {np.isfinite(severity).sum()} days of these months have a "
            f"temperature. Give at least {LEAST_DAYS}, or other {spell('--months')}."
        )
    limit = min(np.nanquantile(severity, 1 - event_share), -np.sort(-severity)[4])
    job = Estimating(tuple(hours), setback_c, season, days, severity >= limit)
    tables = over_chunks(job, readings, CHUNK_METERS, "Fitting", workers, large=["responses"])
    if not len(customers := tables["customers"]):
        meter, reason = tables["skipped"].iloc[0]
        raise InputError(
            f"{context.source}: no meter can be fitted. '{meter}': {reason} Give a longer period."
        )
    notices = [
        *notices_of(tables),
        *unused_series(context, "a set point's saving", "baseline_kwh", "control_kwh"),
    ]
    if customers["sensitive"].mean() < 0.1:
        message = (
            f"{customers['sensitive'].sum():,} of {len(customers):,} meters follow the "
            "temperature from day to day in these months. Check that the weather is theirs, or "
            f"try other {spell('--months')}."
        )
        notices.append(Notice("few_sensitive", message))
    basis = (
        f"set points give way by {setback_c:.3g} °C from {hours[0]} to {hours[-1] + 1} h, on days "
        f"when those hours average {SIGNS[season] * limit:.1f} °C or "
        f"{'more' if season == 'cooling' else 'less'}"
    )
    found = _pooled(
        customers, tables["weather"], basis, tables["responses"], tables["skipped"], notices
    )
    warn_of(found.notices)
    if not len(mock := tables["placebo"]):
        return found
    placebo = _pooled(mock, tables["placebo_weather"], basis, NO_RESPONSES, NONE_SKIPPED, ())
    return replace(found, placebo=placebo)


def _pooled(customers: pd.DataFrame, by_day: pd.DataFrame, *others: Any) -> Savings:
    """Join the chunks. Nothing is promised unless more meters follow the weather than by chance."""
    weather, scores = by_day.to_numpy(), customers.pop("proof").to_numpy()
    axes = np.linalg.eigh(weather.T @ weather)[1]
    factors = weather @ axes[:, -_WEATHER_FACTORS:]
    loadings = np.c_[customers.pop("shared_day"), customers.pop("shared_error"), factors]
    rest = np.einsum("ij,ij->i", weather, weather) - (factors**2).sum(axis=1)
    customers["own_variance"] += np.maximum(rest, 0)
    correlation = float(customers.pop("correlation").mean())
    if not beyond_chance(customers["sensitive"].to_numpy(), scores, correlation):
        customers["mean_kwh"] = 0.0
    return make_savings(customers, loadings, *others)
