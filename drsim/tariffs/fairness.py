"""Who pays more: changes of bills, for all customers and by segment."""

import numpy as np
import pandas as pd

from drsim.learners.segments import segments_of
from drsim.tariffs.billing import SAME_BILL, Bills, percent_change


def by_segment(impacts: pd.DataFrame, attributes: pd.DataFrame | None) -> pd.DataFrame:
    """A row for all meters, and one for each segment by usage and by each of the `attributes`.

    `impacts` has each meter's bill `before` and `after` the change of tariff. It may have the bill
    once it has `responded`, with its energy in the peak period.
    """
    impacts = impacts.set_index("meter")
    rows = [{"attribute": "all", "segment": "all"} | _figures(impacts)]
    for name, segments in segments_of(attributes, impacts["load_kwh"]).items():
        for segment, own in impacts.groupby(segments, observed=True):
            rows.append({"attribute": name, "segment": segment} | _figures(own))
    return pd.DataFrame(rows)


def bills_by_segment(found: Bills, attributes: pd.DataFrame | None) -> pd.DataFrame:
    """`by_segment` for each tariff but the first. For one tariff alone, it has the mean bills."""
    tables = [
        by_segment(own, attributes).assign(tariff=name)
        for name, own in found.impacts.groupby("tariff", sort=False)
    ]
    if tables:
        return pd.concat(tables, ignore_index=True)
    sums = found.bills.groupby("meter", as_index=False)[["total", "load_kwh"]].sum()
    same = sums.assign(before=sums["total"], after=sums["total"], worst_month_change=0.0)
    table = by_segment(same, attributes)[["attribute", "segment", "meters", "mean_bill"]]
    return table.assign(tariff=next(iter(found.tariffs)))


def _figures(own: pd.DataFrame) -> dict[str, float]:
    before, after = own["before"], own["after"]
    percent = pd.Series(percent_change(after, before))
    found = {
        "meters": len(own),
        "mean_bill": before.mean(),
        "mean_change": (after - before).mean(),
        "change_percent": float(percent_change(after.sum(), before.sum())),
        "pay_more_percent": 100 * (after > before + SAME_BILL).mean(),
        "median_change_percent": percent.quantile(0.5),
        "top_tenth_change_percent": percent.quantile(0.9),
        "largest_rise_percent": percent.max(),
        "median_worst_month_change": own["worst_month_change"].median(),
        "worst_month_change": own["worst_month_change"].max(),
    }
    if "responded" in own:
        peak_kwh = abs(own["peak_period_kwh"].sum()) or np.nan
        found["change_after_percent"] = float(percent_change(own["responded"].sum(), before.sum()))
        found["peak_period_change_percent"] = 100 * own["peak_period_change_kwh"].sum() / peak_kwh
    return found
