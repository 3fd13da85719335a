"""The figures of a pricing policy, and its outcomes as a table by time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsim.customers.model import EXTRA_BILL
from drsim.engine.engine import Outcome
from drsim.scenario.transformers import TRANSFORMER_LOAD
from drsim.tasks.pricing.model import PricingModel
from drsim.tasks.task import Played, ratio, worst_tenth


@dataclass(frozen=True)
class PolicyResult:
    """One policy's figures. Money is in currency per day, averaged over the episodes.

    Attributes:
        score: 0 is the best flat price and 1 the planner.
        score_low, score_high: its 95% interval, by a bootstrap over the episodes.
        cost: the objective, with the tail after each episode.
        peak_kw: the highest load of any interval, whether imported or exported.
        peak_to_average: the mean over episodes of their peak over their mean load, both in size.
        ramping_kw: the mean size of the change in load from one interval to the next.
        mean_price: per MWh.
        bills: what the customers pay.
        discomfort: what they bear besides.
        worst_tenth_percent: how much more the worst-off tenth of customers bear, in bills and
            discomfort, than under the best flat price. It is a share of the worth of what they
            import and export at the reference price.
        carbon_kg: what the load causes per day, if the scenario has the series "carbon".
        carbon_avoided_kg: how much less that is than at the reference price.
        supply_cost: the energy at wholesale prices.
        bill_change_percent: `bills` against those of the same customers at the reference price.
        revenue_per_mwh: `bills` over the energy sold.
        worst_tenth_cost: `cost` in the costliest tenth of episodes.
    """

    score: float
    score_low: float
    score_high: float
    cost: float
    peak_kw: float
    peak_to_average: float
    ramping_kw: float
    mean_price: float
    bills: float
    discomfort: float
    worst_tenth_percent: float
    carbon_kg: float | None = None
    carbon_avoided_kg: float | None = None
    supply_cost: float | None = None
    bill_change_percent: float | None = None
    revenue_per_mwh: float | None = None
    worst_tenth_cost: float | None = None


def trace_of(task: PricingModel, outcome: Outcome, end: int | None = None) -> pd.DataFrame:
    """A row per interval of each episode, up to the interval `end`."""
    scenario, known, baseline = task.scenario, task.world.actual.series, outcome.baseline
    assert baseline is not None
    kept = outcome.live & (outcome.interval < (end or scenario.calendar.intervals))
    at = outcome.interval[kept]
    columns = {
        "episode": np.nonzero(kept)[0],
        "price": outcome.price[kept],
        "wholesale_price": task.world.wholesale_price(at, outcome.usage.load_kwh[kept]),
        "temperature_c": known["weather"][at],
        "load_kwh": outcome.usage.load_kwh[kept],
        "baseline_kwh": baseline.usage.load_kwh[kept],
        "discomfort": outcome.usage.discomfort[kept],
        "cost": outcome.cost[kept],
        "baseline_cost": baseline.cost[kept],
    }
    if task.world.objective.tracks_target:
        columns["target_kwh"] = known["target"][at]
    for prefix, usage in (("", outcome.usage), ("baseline_", baseline.usage)):
        reported = dict(usage.reported)
        if transformers := task.world.transformers:
            loading = np.abs(reported.pop(TRANSFORMER_LOAD)) / transformers.limit_kwh
            reported["highest_loading"] = loading.max(axis=2)
            reported["overloaded_transformers"] = (loading > 1).sum(axis=2)
        columns |= {prefix + name: values[kept] for name, values in reported.items()}
    for name in scenario.inputs.own:
        columns[f"series_{name}" if name in columns else name] = known[name][at]
    return pd.DataFrame(columns, index=scenario.inputs.index[at])


def played(task: PricingModel, outcome: Outcome, cost: np.ndarray, days: int) -> Played:
    """Return the record of played episodes. For each customer it keeps only the sums per day."""
    assert outcome.baseline is not None
    usage, usual, days = outcome.usage, outcome.baseline, days * len(cost)
    turnover = np.abs(usual.price), np.abs(usual.usage.customer_load_kwh)
    more = {
        "days": np.array(days),
        "load_kw": np.where(outcome.live, usage.load_kwh, np.nan) / task.world.calendar.step_hours,
        "bills": np.einsum("ek,ekn->n", outcome.price, usage.customer_load_kwh) / 1000 / days,
        "discomfort": np.sum(usage.customer_discomfort, axis=(0, 1)) / days,
        "reference_bills": np.sum(usual.price * usual.usage.load_kwh) / 1000 / days,
        "turnover": np.einsum("ek,ekn->n", *turnover) / 1000 / days,
    }
    if EXTRA_BILL in usage.customer_reported:
        more["bills"] += usage.customer_reported[EXTRA_BILL].sum(axis=(0, 1)) / days
        more["reference_bills"] += usual.usage.reported[EXTRA_BILL].sum() / days
    return Played(cost, trace_of(task, outcome), more)


def summarise(scores: tuple[float, float, float], own: Played, flat: Played) -> PolicyResult:
    trace, more, days = own.trace, own.more, int(own.more["days"])
    extra = sum(more[key] - flat.more[key] for key in ("bills", "discomfort"))
    harm = np.sort(100 * ratio(np.asarray(extra), more["turnover"]))
    steps = [np.abs(np.diff(row[~np.isnan(row)])) for row in more["load_kw"]]
    size_kw, carbon = np.abs(more["load_kw"]), {}
    if "carbon" in trace:
        caused, usual = (
            trace["carbon"] @ trace[key] / days for key in ("load_kwh", "baseline_kwh")
        )
        carbon = {"carbon_kg": float(caused), "carbon_avoided_kg": float(usual - caused)}
    bills, usual_bills = float(more["bills"].sum()), float(more["reference_bills"])
    sold_mwh = trace["load_kwh"] / 1000 / days
    return PolicyResult(
        *scores,
        cost=float(own.cost.sum() / days),
        peak_kw=float(np.nanmax(size_kw)),
        peak_to_average=float(ratio(np.nanmax(size_kw, 1), np.nanmean(size_kw, 1)).mean()),
        ramping_kw=float(np.concatenate(steps).mean()),
        mean_price=float(trace["price"].mean()),
        bills=bills,
        discomfort=float(more["discomfort"].sum()),
        worst_tenth_percent=float(harm[-max(1, len(harm) // 10) :].mean()),
        supply_cost=float(trace["wholesale_price"] @ sold_mwh),
        bill_change_percent=100 * (bills - usual_bills) / (abs(usual_bills) or np.inf),
        revenue_per_mwh=bills / (float(sold_mwh.sum()) or np.inf),
        worst_tenth_cost=worst_tenth(own.cost) * len(own.cost) / days,
        **carbon,
    )
