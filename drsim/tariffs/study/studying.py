"""Design a tariff on metered load, and find what it would do."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data.attributes import AttributeSource, read_attributes
from drsim.data.writing import write_json
from drsim.errors import InputError, Notice, gathered_notices, spell, warn_of
from drsim.learners.chunks import Job, Tables, Workers, over_chunks
from drsim.learners.large.meters import StoredMeters
from drsim.learners.population import Responsiveness
from drsim.learners.readings import Readings
from drsim.scenario.loading import SeriesSource
from drsim.tariffs.billing import bill, hourly_prices, monthly_bills, opened_for_bills
from drsim.tariffs.fairness import by_segment
from drsim.tariffs.limits import Limits
from drsim.tariffs.reading import TariffSource, read_tariff
from drsim.tariffs.shown import energy_rates
from drsim.tariffs.study import doubts
from drsim.tariffs.study.choices import Choices, kept_terms, settled
from drsim.tariffs.study.costs import Costs, marginal_costs
from drsim.tariffs.study.events import called_events
from drsim.tariffs.study.filing import Form
from drsim.tariffs.study.levels import Biller, levelled
from drsim.tariffs.study.outcome import Candidate
from drsim.tariffs.study.periods import shape_of
from drsim.tariffs.study.responding import (
    Assumed,
    Customers,
    Offer,
    outcomes,
    total_load,
    whole_bills,
)
from drsim.tariffs.tariff import Tariff

# A chunk holds about this many readings. Its three responses and its devices then take 200 MB.
_CHUNK_READINGS = 1_000_000
# A gap in a cost takes the cost before it, if no more than this share is missing.
_MOST_MISSING = 0.02
# Lignite, the dirtiest fuel, emits about 1.2.
_MOST_KG_PER_KWH = 3.0


@dataclass(frozen=True, eq=False)
class RateStudy:
    """The outcome of `design_rate`.

    Attributes:
        candidates: each tariff with its effects. The first is the `design`.
        today: the tariff that they would replace.
        limits: those that they keep, with every default filled in.
        segments: the design's changes of bills by usage, attributes and detected devices.
        response: a sentence on what the customers' response rests on.
        source: names the meters' origin.
        notices: the warnings, each with its code.
    """

    candidates: tuple[Candidate, ...]
    today: Tariff
    limits: Limits
    segments: pd.DataFrame
    response: str
    source: str
    notices: tuple[Notice, ...]

    @property
    def design(self) -> Candidate:
        return self.candidates[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design's tariff as JSON, which `read_tariff` reads.

        Args:
            path: the file to write.
        """
        write_json(Path(path), dict(self.design.content or {}))


def design_rate(
    load: SeriesSource | Readings,
    today: TariffSource,
    choices: Choices | None = None,
    limits: Limits | None = None,
    *,
    prices: SeriesSource | None = None,
    carbon: SeriesSource | None = None,
    weather: SeriesSource | None = None,
    attributes: AttributeSource | None = None,
    responsiveness: Responsiveness | None = None,
    location: str | Sequence[float] | None = None,
    timezone: str | None = None,
    country: str | None = None,
    meters: Sequence[str] | None = None,
    workers: Workers | None = None,
) -> RateStudy:
    """Design a tariff that raises today's revenue on the metered load, and estimate its effects.

    Only the energy rates are new, unless `choices` say otherwise. Doubts are issued as
    `NoticeWarning`s.

    Args:
        load: what `read_meters` takes, or its result, whose prices then count as wholesale prices.
        today: what `read_tariff` takes.
        choices: what is already decided. By default nothing.
        limits: what the tariff must keep. Here a day has 2 periods by default.
        prices: the wholesale price of energy.
        carbon: the emissions of one more kWh, in kg.
        weather: the outdoor temperature, which shows heating and cooling.
        attributes: a table of `meter` and any other columns, by which the bills are grouped.
        responsiveness: the assumed response. By default the published range.
        location: degrees north and east, for finding solar panels.
        timezone, country, meters, workers: as for `bill`.

    Returns:
        The `RateStudy`.
    """
    with gathered_notices() as notices:
        files = {
            "prices": prices,
            "weather": weather,
            "series": None if carbon is None else {"carbon": carbon},
        }
        source = opened_for_bills(
            load, workers, timezone=timezone, country=country, meters=meters, **files
        )
        known = None if attributes is None else read_attributes(attributes, source.meters)
        chosen, sample = responsiveness or Responsiveness(), source.sample()
        # Prices in the meters' own file are those that the customers paid.
        wholesale = sample.price if prices is not None or source is load else None
        customers = Assumed(chosen, location, known)
        found = study(
            source, read_tariff(today), choices, limits, customers, wholesale, known, workers
        )
    warn_of(said := tuple(dict.fromkeys([*sample.notices, *notices])))
    return replace(found, notices=said)


def study(
    source: Readings | StoredMeters,
    today: Tariff,
    choices: Choices | None,
    limits: Limits | None,
    customers: Customers,
    wholesale: np.ndarray | None,
    attributes: pd.DataFrame | None,
    workers: Workers | None,
) -> RateStudy:
    """The work of `design_rate`, for any customers. It only issues its warnings."""
    sample, choices = source.sample(), choices or Choices()
    clock, steps = sample.clock, len(sample.index)
    size = (
        max(1, _CHUNK_READINGS // steps) if isinstance(customers, Assumed) else len(source.meters)
    )

    def over(job: Job, stage: str) -> Tables:
        return over_chunks(job, source, size, stage, workers)

    def bills(tariffs: Sequence[Tariff]) -> np.ndarray:
        return np.asarray(over(partial(whole_bills, tariffs), "Setting rates")["bills"]).T

    per_mwh = _costs_per_mwh(sample, wholesale, choices)
    firm = bool(choices.ratios or choices.critical_ratio)
    choices, limits = settled(choices, limits or Limits(), has_costs=bool(per_mwh))
    billed = bill(source, today, workers=workers)
    total = over(total_load, "Adding up")["total"].to_numpy().reshape(-1, steps).sum(axis=0)
    if billed.totals["total"].iloc[0] <= 0 or not total.any():
        raise InputError(
            f"Under {today.name} the meters of {sample.source} pay nothing in all, so there is no "
            "revenue to keep. Check the tariff, and that use is positive."
        )
    costs = marginal_costs(clock, total, per_mwh, choices.capacity_cost)
    old = billed.bills.groupby("meter")["total"].sum().reindex(source.meters).fillna(0.0)
    forms = _forms(today, choices, limits, costs, sample)
    rates = [_rates(form, np.asarray(old), limits, bills, firm) for form in forms]
    offers = [
        Offer(
            form.tariff(own), 1000 * own[form.shape.places], form.shape.is_peak[form.shape.places]
        )
        for form, own in zip(forms, rates, strict=True)
    ]
    mean_kwh = total / len(source.meters)
    offers += [_as_it_stands(read_tariff(one), sample, mean_kwh) for one in choices.compare]
    offers = [one._replace(peak=one.peak | ~one.peak.any()) for one in offers]
    now = _as_it_stands(
        today, sample, mean_kwh, billed.totals["energy"].iloc[0] / len(source.meters)
    )
    tables = over(partial(outcomes, customers, now, offers, int(total.argmax())), "Responding")
    candidates = []
    for n, offer in enumerate(offers):
        change = tables[f"change_{n}"].groupby(np.arange(len(tables[f"change_{n}"])) % steps).sum()
        content, shape = (
            (forms[n].content(rates[n]), forms[n].shape) if n < len(forms) else (None, None)
        )
        own = tables[f"meters_{n}"].reset_index(drop=True)
        candidates.append(Candidate(content, offer, shape, costs, own, change))
    known = tables["known"].set_index("meter")
    warn_of(doubts.about_result(candidates[0], limits, known.pop("at_peak_kwh")))
    warn_of(doubts.about_dropped_terms(today))
    warn_of([customers.basis])
    known = known.loc[:, known.nunique() > 1]
    if attributes is not None:
        known = attributes.join(known.drop(columns=list(attributes), errors="ignore"))
    segments = by_segment(
        candidates[0].impacts.rename(
            columns={"flat_bill": "before", "bill_before": "after", "bill_after": "responded"}
        ),
        known,
    )
    return RateStudy(
        tuple(candidates), today, limits, segments, customers.basis.message, sample.source, ()
    )


def _costs_per_mwh(
    sample: Readings, wholesale: np.ndarray | None, choices: Choices
) -> dict[str, np.ndarray]:
    given = {} if wholesale is None else {"energy": wholesale}
    if choices.carbon_price:
        if "carbon" not in sample.series:
            raise InputError(
                f"{spell('--carbon-price')} needs the emissions by the hour, in kg per kWh. Give "
                f"them as {spell('--series', 'carbon=FILE', name='carbon')}."
            )
        given["carbon"] = choices.carbon_price * sample.series["carbon"]
        if np.median(sample.series["carbon"]) > _MOST_KG_PER_KWH:
            raise InputError("The series carbon looks like g per kWh. Give it in kg per kWh.")
    for name, values in given.items():
        if (missing := np.isnan(values)).mean() > _MOST_MISSING:
            raise InputError(
                f"The cost of {name} is missing for {missing.mean():.0%} of the readings, first at "
                f"{sample.index[missing][0]:%Y-%m-%d %H:%M}. Give it for the whole period."
            )
        if missing.any():
            message = f"{missing.sum():,} interval(s) lack a cost of {name}, and take the nearest."
            warn_of([Notice("gaps_filled", message)])
    return {name: np.asarray(pd.Series(values).ffill().bfill()) for name, values in given.items()}


def _forms(
    today: Tariff, choices: Choices, limits: Limits, costs: Costs, sample: Readings
) -> list[Form]:
    """One for each peak and ratio."""
    weekday, month, quarter = today.cells(costs.clock)
    cells, forms = ((weekday >= 5) * 12 + month) * 24 + quarter // 4, []
    peaks: Sequence[list[int] | None] = choices.peak_hours or (None,)
    ratios: Sequence[float | None] = choices.ratios or (None,)
    for peak, ratio in product(peaks, ratios):
        events = None
        if choices.form == "cpp":
            events = called_events(costs, sample.filled_temperature_c, limits, peak)
        shape = shape_of(costs, cells, limits, peak, ratio, events, choices.critical_ratio)
        unseen = np.bincount(shape.places, costs.weights, len(shape.factors)) == 0
        if (unseen & shape.is_peak).any():
            what = "an event can be called" if events and unseen[-1] else "the peak rate holds"
            raise InputError(
                f"{sample.source} has no readings from a time when {what}, so nothing shows what "
                "that rate would raise. Give more days."
            )
        name = "critical peak" if events else "time of use"
        name += f", {spans(peak)} h" if peak and len(peaks) > 1 else ""
        name += f", ratio {ratio:g}" if len(ratios) > 1 else ""
        kept = kept_terms(today, choices, limits, shape, sample.country)
        forms.append(Form(name.capitalize(), shape, kept, costs.clock))
    return forms


def spans(hours: Sequence[int]) -> str:
    """Hours of the day as text, such as "7–9 and 17–20"."""
    firsts = [hour for hour in hours if (hour - 1) % 24 not in hours]
    ends = [hour + 1 for hour in hours if (hour + 1) % 24 not in hours]
    return " and ".join(f"{first}–{end}" for first, end in zip(firsts, ends, strict=True))


def _rates(form: Form, today: np.ndarray, limits: Limits, bills: Biller, firm: bool) -> np.ndarray:
    found = levelled(form, today, limits, bills)
    ratio = found.rates.max() / found.rates.min()
    if found.share < 1 and firm:
        raise InputError(
            f"{form.name}: the ratio that was asked for does not keep {found.limit}. The highest "
            f"that does is {math.floor(100 * ratio) / 100:g}. Lower it, or loosen the limit."
        )
    if found.share < 1:
        message = (
            f"{form.name}: to keep {found.limit}, the rates differ by only {found.share:.0%} of "
            "what they otherwise would."
        )
        warn_of([Notice("rates_held_back", message)])
    return found.rates


def _as_it_stands(
    tariff: Tariff, sample: Readings, mean_kwh: np.ndarray, paid: float | None = None
) -> Offer:
    """Under tiers, customers are taken to answer the average rate, at which they `paid`."""
    clock, hourly = sample.clock, hourly_prices(tariff, sample)
    rate = energy_rates(tariff, clock, mean_kwh)
    rate = rate + tariff.surcharges(clock, None if hourly is None else np.nan_to_num(hourly))[0]
    if any(len(tiers) > 1 for tiers in tariff.energy.periods) and rate @ mean_kwh > 0:
        if paid is None:
            mean = replace(
                sample, load_kwh=pd.DataFrame({"mean": mean_kwh}, sample.index), measured=None
            )
            paid = monthly_bills(mean, tariff)["energy"].sum()
        rate = rate * max(paid, 0.0) / (rate @ mean_kwh)
    usual = pd.Series(rate).groupby(clock.day).transform
    return Offer(tariff, 1000 * rate, np.asarray((rate == usual("max")) & (rate > usual("min"))))
