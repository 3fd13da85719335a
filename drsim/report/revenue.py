"""Revenue beside the cost of supply, for every page about a pricing policy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from drsim.agents import PolicyResult, Simulation
from drsim.customers.model import EXTRA_BILL
from drsim.errors import Notice
from drsim.money import amount, money, per_mwh
from drsim.report.page import Page, Section
from drsim.scenario import Scenario
from drsim.tariffs.billing import percent_change

# A policy covers its costs, or meets its target, if it misses by less than these shares.
_COVERED, _ON_TARGET = 0.005, 0.02


class Revenue(NamedTuple):
    """A policy's money per day, as in `PolicyResult`."""

    bills: float
    supply_cost: float
    bill_change_percent: float
    revenue_per_mwh: float

    @classmethod
    def of_result(cls, result: PolicyResult) -> "Revenue":
        return cls(*(getattr(result, name) for name in cls._fields))

    @classmethod
    def of_simulation(cls, simulation: Simulation, bills: float | None = None) -> "Revenue":
        """`bills` is the total under a tariff. By default each kWh is billed at its price."""
        days = len(simulation.trace) * simulation.scenario.calendar.step_hours / 24
        return cls.of_trace(simulation.trace, simulation.scenario, days, bills)

    @classmethod
    def of_trace(
        cls, trace: pd.DataFrame, scenario: Scenario, days: float, bills: float | None
    ) -> "Revenue":
        """From prices and loads by interval, over so many `days`."""
        load_mwh = trace["load_kwh"] / 1000
        extra = trace.reindex(columns=[EXTRA_BILL, f"baseline_{EXTRA_BILL}"]).sum().tolist()
        bills = float(trace["price"] @ load_mwh + extra[0]) if bills is None else bills
        usual = scenario.config.price.reference * trace["baseline_kwh"].sum() / 1000 + extra[1]
        return cls(
            bills / days,
            float(trace["wholesale_price"] @ load_mwh / days),
            float(percent_change(bills, usual)),
            float(bills / (load_mwh.sum() or float("nan"))),
        )


def with_revenue(page: Page, scenario: Scenario, revenues: Mapping[str, Revenue], at: int) -> Page:
    """Add a section on revenue at the position `at`, and mention the first policy's on the page."""
    name, own = next(iter(revenues.items()))
    scale = max(abs(value) for one in revenues.values() for value in one[:2])
    rows = [
        {
            "policy": policy,
            "revenue per day": money(one.bills, scale),
            "cost of supply per day": money(one.supply_cost, scale),
            "margin per day": money(one.bills - one.supply_cost, scale),
            "revenue per MWh": money(one.revenue_per_mwh, 100),
            "change in bills, %": amount(one.bill_change_percent, 100),
        }
        for policy, one in revenues.items()
    ]
    note = (
        "The cost of supply is the energy at wholesale prices, without networks or capacity. Bills "
        "are compared with what the same customers pay at the reference price, "
        f"{per_mwh(scenario.config.price.reference)}."
    )
    sections = list(page.sections)
    sections.insert(at, Section("Revenue and bills", note, pd.DataFrame(rows)))
    answer = (
        f"{page.answer} Bills come to {money(own.bills)} a day, for energy that costs "
        f"{money(own.supply_cost)}."
    )
    notices = (*page.notices, *revenue_notices(name, own, scenario))
    return replace(page, answer=answer, sections=sections, notices=notices)


def revenue_notices(name: str, own: Revenue, scenario: Scenario) -> list[Notice]:
    """Warn if a policy does not cover the cost of supply, or misses the scenario's target."""
    notices, target = [], scenario.config.objective.revenue_target
    if (short := own.supply_cost - own.bills) > _COVERED * abs(own.supply_cost):
        message = (
            f"'{name}' does not cover its costs. It bills {money(own.bills)} a day for energy "
            f"that costs {money(own.supply_cost)}, so {money(short)} must be raised otherwise."
        )
        notices.append(Notice("revenue_shortfall", message))
    if isinstance(target, float) and abs(own.revenue_per_mwh - target) > _ON_TARGET * abs(target):
        message = (
            f"'{name}' raises {per_mwh(own.revenue_per_mwh)}, and the target is {per_mwh(target)}. "
            "An agent may come closer with more training."
        )
        notices.append(Notice("revenue_target_missed", message))
    return notices
