"""Design a time-of-use or critical-peak tariff, with the customers' response."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drsim.data import synthetic
from drsim.data.writing import write_json
from drsim.errors import InputError, Notice, NoticeWarning, spell, warn_of
from drsim.money import money
from drsim.progress import Progress, quiet
from drsim.scenario import Scenario
from drsim.scenario.loading import ScenarioSource, load_scenario
from drsim.tariffs.billing import percent_change
from drsim.tariffs.limits import LARGE_RISE, Limits, after_response
from drsim.tariffs.reading import read_tariff
from drsim.tariffs.simulated_bills import bill_simulation
from drsim.tariffs.study.doubts import bunched_events
from drsim.tariffs.study.outcome import Range
from drsim.tariffs.tariff import Tariff
from drsim.tariffs.urdb import DESIGNED_BY, critical_peak_fields
from drsim.tariffs.written import MONTHS

if TYPE_CHECKING:
    from drsim.agents import Evaluation, Simulation
    from drsim.tariffs.market import Market
    from drsim.tariffs.search import Candidate

DESIGNED, ENERGY_ONLY = "designed", "energy rates only"
# Few regulators allow a fixed charge above this share of the mean bill.
_LARGE_FIXED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Design:
    """The outcome of `design`.

    Attributes:
        form: "tou" for time-of-use, or "cpp" for critical peak.
        tariff: the tariff, for `bill`, `simulate` and `evaluate`.
        content: the same as a rate of the Utility Rate Database, which `save` writes.
        limits: those that it keeps, with every default filled in.
        impacts: a row per customer, with its bill for the whole series under the flat tariff
            (`flat_bill`), and under the new one before and after it responds (`bill_before`,
            `bill_after`), with each change in percent, and its energy before and after.
        evaluation: the scores on held-out days. "designed" is the tariff, "flat" the one that it
            replaces, and "planner" sets a price for each interval.
        simulation: the whole series under the tariff.
        notices: the warnings, each with its code.
    """

    form: str
    tariff: Tariff
    content: Mapping[str, Any]
    limits: Limits
    impacts: pd.DataFrame
    evaluation: "Evaluation"
    simulation: "Simulation"
    notices: tuple[Notice, ...]

    @property
    def score(self) -> float:
        """On held-out days: 0 is the best flat price, and 1 the planner."""
        return float(self.evaluation.results[DESIGNED].score)

    @property
    def gain_kept_percent(self) -> float:
        """What the tariff saves over the flat one, as a share of what the planner's prices save."""
        cost = {name: result.cost for name, result in self.evaluation.results.items()}
        possible = cost["flat"] - cost["planner"]
        worthwhile = possible > 1e-9 * abs(cost["flat"])
        return 100 * (cost["flat"] - cost[DESIGNED]) / possible if worthwhile else math.nan

    @property
    def revenue_change_percent(self) -> float:
        """Against the flat tariff, on the unchanged load."""
        return float(percent_change(*self.impacts[["bill_before", "flat_bill"]].sum()))

    @property
    def revenue_change_after_percent(self) -> float:
        """Against the flat tariff, once the customers have responded."""
        return float(percent_change(*self.impacts[["bill_after", "flat_bill"]].sum()))

    @property
    def peak_kw(self) -> tuple[float, float]:
        """The highest total load of the whole series under the flat tariff, and under this one."""
        trace, hours = self.simulation.trace, self.evaluation.scenario.calendar.step_hours
        return float(trace["baseline_kwh"].max() / hours), float(trace["load_kwh"].max() / hours)

    @property
    def peak_period_change_percent(self) -> Range:
        """Of the load in each day's dearest hours. The customers are known, so it has no range."""
        trace = self.simulation.trace
        of_day = trace["price"].groupby(trace.index.date).transform
        peak = (trace["price"] == of_day("max")) & (trace["price"] > of_day("min"))
        sums = trace.loc[peak if peak.any() else ~peak, ["load_kwh", "baseline_kwh"]].sum()
        return Range(*[float(percent_change(*sums))] * 3)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tariff as JSON, which `read_tariff` reads.

        Args:
            path: the file to write.
        """
        write_json(Path(path), dict(self.content))


def design(
    scenario: ScenarioSource,
    form: str = "tou",
    limits: Limits | None = None,
    *,
    env: str | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Progress = quiet,
) -> Design:
    """Find the tariff that costs least on training days, and score it on held-out days.

    It replaces a flat tariff at the scenario's reference price, and by default raises the same
    revenue on the unchanged load of the whole series. Doubts are issued as `NoticeWarning`s.

    Args:
        scenario: what `load_scenario` takes, such as a twin. Its objective is what is minimised.
        form: "tou" for time-of-use prices, or "cpp" for those with critical-peak events on top.
        limits: what the tariff must keep. By default `Limits()`.
        env: "day-ahead" if customers know the prices beforehand, or else "real-time". By default
            the former, unless a twin was fitted to the latter.
        seed: fixes the customers' noise.
        device: where the planner computes.
        progress: called with a stage's name and the share done.

    Returns:
        A `Design`, with the tariff, its score and each customer's bills.
    """
    from drsim import agents
    from drsim.tariffs.layout import seasons_of
    from drsim.tariffs.market import Market, counts_bills
    from drsim.tariffs.search import Search
    from drsim.tasks.pricing.task import pricing_task

    limits, scenario = (limits or Limits()).for_form(form), load_scenario(scenario)
    env = env or (scenario.config.twin and scenario.config.twin.env) or "day-ahead"
    task = pricing_task(scenario, env, "design")
    if not task.sets_prices:
        raise InputError(f"'{env}' takes no price for each interval. Use day-ahead or real-time.")
    if counts_bills(task):  # it would count the rates, and not the fixed charge that offsets them
        limits = replace(limits, max_fixed_charge=0.0)
    season_of = seasons_of(task.world, limits.seasons, "seasons")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoticeWarning)  # the run under the tariff repeats them
        unchanged = agents.simulate(scenario, "flat", env, seed=seed).load_kwh
    market = Market(task, np.asarray(unchanged), season_of, seed)
    best = Search(market, limits).run(progress)
    content = _as_rate(market, best, limits, form)
    tariffs = {DESIGNED: read_tariff(content)}
    if tariffs[DESIGNED].fixed:
        search = Search(market, strict := replace(limits, max_fixed_charge=0.0))
        other = search.polished(search.priced(best))
        tariffs[ENERGY_ONLY] = read_tariff(_as_rate(market, other, strict, form))
    rules = {name: name for name in ("flat", *task.rivals)}
    evaluation = agents.evaluate(
        {**tariffs, **rules}, scenario, env, seed=seed, device=device, progress=progress
    )
    simulation = agents.simulate(scenario, tariffs[DESIGNED], env, seed=seed)
    impacts = _impacts(simulation, tariffs[DESIGNED])
    found = Design(form, tariffs[DESIGNED], content, limits, impacts, evaluation, simulation, ())
    warn_of(doubts := _doubts(found, scenario))
    return replace(found, notices=(*evaluation.notices, *doubts))


def _as_rate(market: "Market", best: "Candidate", limits: Limits, form: str) -> dict[str, Any]:
    """The tariff in the database's format, with rates rounded to a millionth per kWh."""
    layout, scenario = best.layout, market.task.scenario
    region = market.region(layout, market.places(layout), limits)
    prices = region.within(best.prices, decimals=3)
    rates = (prices / 1000).round(12).tolist()
    used, schedules = np.unique(layout.schedules(market.season_of), return_inverse=True)
    schedules = schedules.reshape(2, 12, 24)
    left = market.revenue(limits) - region.energy @ prices
    fixed = left / market.months / scenario.customer_count if limits.max_fixed_charge else 0.0
    content = {
        "name": f"{scenario.name} {'time-of-use' if form == 'tou' else 'critical-peak'}",
        "source": DESIGNED_BY,
        "dgrules": "Net Billing Instantaneous",
        # Rounded down, so that no bill rises above its limit by the rounding.
        "fixedchargefirstmeter": max(
            math.floor(round(1e6 * fixed, 3)) / 1e6, -limits.max_fixed_charge
        )
        + 0.0,
        "fixedchargeunits": "$/month",
        "energyratestructure": [
            [{"rate": rates[p], "sell": rates[p], "unit": "kWh"}] for p in used
        ],
        "energyweekdayschedule": schedules[0].tolist(),
        "energyweekendschedule": schedules[1].tolist(),
    }
    if events := layout.events:
        (days, trigger), (first, length) = market.called(events), events.window
        hours = (first, first + length)
        content |= critical_peak_fields(rates[-1], hours, scenario.calendar.dates, days, trigger)
    return content


def _impacts(simulation: "Simulation", tariff: Tariff) -> pd.DataFrame:
    """Each bill is made by the code of `bill`, and none is taken from the search."""

    unchanged = replace(simulation, load_kwh=simulation.true_baseline_kwh)
    before, after = (
        bill_simulation(run, tariff).groupby("meter", sort=False)[["total", "load_kwh"]].sum()
        for run in (unchanged, simulation)
    )
    flat = simulation.scenario.config.price.reference * before["load_kwh"] / 1000
    columns = {
        "flat_bill": flat,
        "bill_before": before["total"],
        "bill_after": after["total"],
        "change_before_percent": percent_change(before["total"], flat),
        "change_after_percent": percent_change(after["total"], flat),
        "load_kwh": before["load_kwh"],
        "load_after_kwh": after["load_kwh"],
    }
    return pd.DataFrame(columns).reset_index()


def _doubts(found: Design, scenario: Scenario) -> list[Notice]:
    doubts, limits, results = [], found.limits, found.evaluation.results
    before, after = (found.impacts[f"change_{when}_percent"].max() for when in ("before", "after"))
    if has_synthetic_prices(scenario):
        message = (
            "The wholesale prices are synthetic, and the tariff's hours and rates follow them. "
            f"For a tariff to file, give your market's prices ({spell('--prices')})."
        )
        doubts.append(Notice("synthetic_prices", message))
    doubts += _borrowed_shapes(scenario) + _large_fixed_charge(found) + bunched_events(found.tariff)
    price, own = found.simulation.trace["price"], scenario.config.price
    if min(price.min() - own.min, own.max - price.max()) < 0.001 * (own.max - own.min):
        message = (
            f"A price lies at an end of the scenario's range, {own.min:g} to {own.max:g} per MWh. "
            "If the customers' response is known beyond it, a wider [price] may do better."
        )
        doubts.append(Notice("price_at_limit", message))
    if limits.max_bill_rise == math.inf and before > LARGE_RISE + limits.revenue_change:
        why = " A fixed charge or credit falls unevenly." * bool(found.tariff.fixed)
        message = (
            f"A customer who does not respond pays up to {before:.0f}% more.{why} Limit the rise "
            f"of bills ({spell('--max-bill-rise')}), or the fixed charge "
            f"({spell('--max-fixed-charge')})."
        )
        doubts.append(Notice("large_bill_rise", message))
    doubts += after_response(
        limits, after, found.revenue_change_after_percent, "the unchanged load"
    )
    if results[DESIGNED].cost >= results["flat"].cost - 1e-9 * abs(results["flat"].cost):
        message = "On held-out days the tariff does no better than the flat one that it replaces."
        doubts.append(Notice("no_gain", message))
    seen = pd.DatetimeIndex(scenario.calendar.dates[~scenario.calendar.held_out]).month
    if unseen := [name[:3] for number, name in enumerate(MONTHS, 1) if number not in seen]:
        message = (
            f"No training day lies in {', '.join(unseen)}, so the hours and rates of those months "
            "are untested, and the revenue is that of the other months."
        )
        doubts.append(Notice("months_unseen", message))
    return doubts


def _borrowed_shapes(scenario: Scenario) -> list[Notice]:
    source = scenario.inputs.sources["load"]
    if source == "synthetic" or all(group.own_load for group in scenario.config.groups):
        return []
    message = (
        f"The bills are those of {scenario.customer_count:,} simulated customers, who only borrow "
        f"the shapes of the {scenario.inputs.load_kwh.shape[1]:,} meter(s) in {Path(source).name}. "
        f"For the meters' own bills, design from their file, with today's {spell('--tariff')}."
    )
    return [Notice("simulated_customers", message)]


def _large_fixed_charge(found: Design) -> list[Notice]:
    fixed, days = (
        found.tariff.fixed.get("month", 0.0),
        len(found.evaluation.scenario.calendar.dates),
    )
    share = abs(found.tariff.fixed_per_day * days / (found.impacts["flat_bill"].mean() or math.nan))
    if found.limits.max_fixed_charge < math.inf or not share > _LARGE_FIXED_SHARE:
        return []
    message = (
        f"The fixed {'charge' if fixed > 0 else 'credit'} of {money(abs(fixed))} a month is "
        f"{share:.0%} of the mean bill, because the energy rates follow only the costs. "
        f"Limit it ({spell('--max-fixed-charge')}), or keep today's by giving {spell('--tariff')}."
    )
    return [Notice("large_fixed_charge", message)]


def has_synthetic_prices(scenario: Scenario) -> bool:
    """A twin says so. A saved run holds them in a file, and only their values tell."""
    inputs = scenario.inputs
    source = Path(inputs["prices"].source)
    own = source.parts[-2:] == ("inputs", "prices.csv") or source.name == inputs.sources["load"]
    if source.name == "synthetic" or (
        own and "prices are synthetic" in scenario.config.description
    ):
        return True
    made = synthetic.price_per_mwh(inputs.index, inputs.temperature_c, scenario.config.seed)
    return bool(
        np.ptp(inputs.wholesale_price) and np.corrcoef(made, inputs.wholesale_price)[0, 1] > 0.99
    )
