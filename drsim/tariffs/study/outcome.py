"""What a tariff would do: to the peak, to costs and revenue, and to each customer."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from drsim.tariffs.billing import SAME_BILL, percent_change
from drsim.tariffs.study.costs import Costs
from drsim.tariffs.study.periods import Shape
from drsim.tariffs.study.responding import RESPONSES, Offer
from drsim.tariffs.tariff import Tariff

# The shares of all customers at which the table of joiners has a row.
_TAKE_UP = (0.05, 0.1, 0.25)


@dataclass(frozen=True)
class Range:
    """A figure under the middle response, and its lowest and highest over the assumed range.

    Attributes:
        estimate, low, high: the three values, of which `low` is the smallest as a number.
    """

    estimate: float
    low: float
    high: float


def _range(values: Any) -> Range:
    weak, middle, strong = map(float, values)
    return Range(middle, min(weak, middle, strong), max(weak, middle, strong))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tariff and its effects over the time of the readings. Money is in the tariff's currency.

    Attributes:
        content: the tariff as a rate of the Utility Rate Database, or None if the user gave it.
        offer, shape, costs: its prices by interval, its periods, and the marginal costs.
        meters: the figures behind `impacts`.
        change_kwh: by interval, the change of the total load under each response, and under the
            middle one if only the "winners" join.
    """

    content: Mapping[str, Any] | None
    offer: Offer
    shape: Shape | None
    costs: Costs
    meters: pd.DataFrame
    change_kwh: pd.DataFrame

    @property
    def tariff(self) -> Tariff:
        return self.offer.tariff

    @cached_property
    def impacts(self) -> pd.DataFrame:
        """A row for each meter. `flat_bill` is its bill under today's tariff."""
        own = self.meters
        today, before, after = own["flat_bill"], own["bill_before"], own["bill_middle"]
        first = own[["meter", "flat_bill", "bill_before"]].assign(
            bill_after=after,
            change_before_percent=percent_change(before, today),
            change_after_percent=percent_change(after, today),
            load_kwh=own["load_kwh"],
            load_after_kwh=own["load_kwh"] + own["load_change_kwh"],
        )
        return first.join(own.filter(regex="^(worst|peak)_"))

    @property
    def pay_more(self) -> int:
        """How many meters do, if they do not respond."""
        return int((self.meters["bill_before"] > self.meters["flat_bill"] + SAME_BILL).sum())

    @property
    def revenue_change_percent(self) -> float:
        """On the metered load."""
        return float(percent_change(*self.meters[["bill_before", "flat_bill"]].sum()))

    @property
    def revenue_change_after(self) -> Range:
        """Against today's revenue, once customers respond."""
        today = self.meters["flat_bill"].sum()
        return _range(self.meters[f"bill_{name}"].sum() - today for name in RESPONSES)

    @property
    def revenue_change_after_percent(self) -> float:
        today = self.meters["flat_bill"].sum()
        return float(percent_change(self.meters["bill_middle"].sum(), today))

    @cached_property
    def load_kw(self) -> pd.DataFrame:
        """The total load by interval: "today", and in each case of `change_kwh`."""
        clock, today = self.costs.clock, self.costs.load_kwh
        after = self.change_kwh.add(today, axis=0).assign(today=today)
        return after.set_axis(clock.index) / clock.step_hours

    @property
    def peak_change_kw(self) -> Range:
        """Of the highest total load, wherever it then falls."""
        highest = self.load_kw.max()
        return _range(highest[list(RESPONSES)] - highest["today"])

    @property
    def peak_change_percent(self) -> Range:
        highest = self.load_kw.max()
        return _range(percent_change(highest[list(RESPONSES)], highest["today"]))

    @property
    def peak_period_change_kw(self) -> Range:
        """Of the mean load in the peak period, which includes any events."""
        mean = self.load_kw[self.offer.peak].mean()
        return _range(mean[list(RESPONSES)] - mean["today"])

    @property
    def peak_period_change_percent(self) -> Range:
        return self.change_percent(self.offer.peak)

    def change_percent(self, intervals: np.ndarray) -> Range:
        """Return the change of the energy in some intervals.

        Args:
            intervals: a mask of them.
        """
        mean = self.load_kw[intervals].mean()
        return _range(percent_change(mean[list(RESPONSES)], mean["today"]))

    @cached_property
    def cost_avoided(self) -> dict[str, Range]:
        """By part of the marginal cost, and as "total". It is empty if no cost is known."""
        loads = (self.costs.load_kwh + self.change_kwh[name].to_numpy() for name in RESPONSES)
        table = pd.DataFrame([self.costs.avoided(load) for load in loads])
        table = table.assign(total=table.sum(axis=1)) if self.costs.parts else table
        return {str(name): _range(values) for name, values in table.items()}

    @property
    def gain_kept_percent(self) -> float:
        """The share of the marginal cost's variance that the rates follow, weighted by load."""
        if not self.costs.parts or not np.ptp(self.offer.prices) or not np.ptp(self.costs.need):
            return 0.0 if self.costs.parts else np.nan
        spread = np.cov(self.offer.prices, self.costs.need, aweights=self.costs.weights)
        return float(100 * max(spread[0, 1], 0) ** 2 / (spread[0, 0] * spread[1, 1]))

    @cached_property
    def opt_in(self) -> pd.DataFrame:
        """The effects if customers choose, and those who gain most as they are join first."""
        own = self.meters.assign(gain=self.meters["flat_bill"] - self.meters["bill_before"])
        own, winners = (
            own.sort_values("gain", ascending=False),
            int((own["gain"] > SAME_BILL).sum()),
        )
        counts = {f"the first {share:.0%}": round(share * len(own)) for share in _TAKE_UP}
        counts = {name: count for name, count in counts.items() if 0 < count < winners}
        whole, highest, rows = own.sum(numeric_only=True), self.load_kw.max(), []
        peaks = {"all who gain": highest["winners"], "everyone": highest["middle"]}
        for name, count in (counts | {"all who gain": winners, "everyone": len(own)}).items():
            joined = own.head(count).sum(numeric_only=True)
            after, cut = (
                joined["bill_middle"] - joined["flat_bill"],
                joined["peak_period_change_kwh"],
            )
            rows.append(
                {
                    "joined": name,
                    "meters": count,
                    "revenue_change_before": -joined["gain"],
                    "revenue_change_after": after,
                    "revenue_change_after_percent": 100 * after / abs(whole["flat_bill"] or np.nan),
                    "peak_period_change_percent": 100
                    * cut
                    / abs(whole["peak_period_kwh"] or np.nan),
                    "cut_kept_percent": 100 * cut / (whole["peak_period_change_kwh"] or np.nan),
                    "peak_change_kw": peaks.get(name, np.nan) - highest["today"],
                }
            )
        return pd.DataFrame(rows)

    @property
    def figures(self) -> dict[str, Any]:
        """The main results by name, as in `result.json`."""
        ranges = ("peak_period_change_percent", "peak_period_change_kw", "peak_change_percent")
        ranges += ("peak_change_kw", "revenue_change_after")  # type: ignore[assignment]
        return {
            **{name: vars(getattr(self, name)) for name in ranges},
            "cost_avoided": vars(self.cost_avoided["total"]) if self.cost_avoided else None,
            "revenue_change_percent": self.revenue_change_percent,
            "revenue_change_after_percent": self.revenue_change_after_percent,
            "pay_more": self.pay_more,
            "largest_bill_rise_percent": self.impacts["change_before_percent"].max(),
            "gain_kept_percent": self.gain_kept_percent,
        }
