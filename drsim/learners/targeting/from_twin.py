"""Savings from the twin of `identify`: what it gives up at a high price."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsim.customers.driver import Group
from drsim.errors import InputError, Notice, spell
from drsim.learners.targeting.pooling import LEAST_POOL, beyond_chance, shared_share, shrunk
from drsim.learners.targeting.savings import NO_RESPONSES, NONE_SKIPPED, Savings, make_savings
from drsim.money import per_mwh
from drsim.scenario import load_scenario
from drsim.scenario.metering import metered

_CARRIED = (
    "model_misfit",
    "model_approximate",
    "price_confounded",
    "reference_price_assumed",
    "env_contradicted",
)


def twin_savings(
    folder: Path, result: dict[str, Any], hours: Sequence[int], price: float | None
) -> Savings:
    """Simulate an event in `hours` on every third day, and return what the twin saves.

    `result` is the content of the run's result.json.
    """
    meters = result["meters"]
    twin, by_model = load_scenario(folder), defaultdict(list)
    for name, own in meters.items():
        by_model[own.get("model")].append(name)
    members = [[meters[name] for name in some] for some in by_model.values()]
    calendar, prices, names = twin.calendar, twin.config.price, [*chain(*by_model.values())]
    price = prices.max if price is None else price
    notices = [
        Notice(one["code"], f"From the twin: {one['message']}")
        for one in result.get("warnings", ())
        if one["code"] in _CARRIED
    ]
    if not prices.reference < price < np.inf:
        raise InputError(
            f"{spell('--event-price', price, name='price')} saves nothing. Give more than the "
            "usual "
            f"{per_mwh(prices.reference)}."
        )
    if price > prices.max:
        notices.append(
            Notice(
                "price_out_of_range",
                f"No price over {per_mwh(prices.max)} was seen, so the savings at {price:g} are "
                "extrapolated.",
            )
        )
    day = np.repeat(
        np.arange(len(calendar.dates)), np.diff(calendar.day_start, append=calendar.intervals)
    )
    in_event = np.isin(calendar.hour[: calendar.intervals].astype(int), hours) & (day % 3 == 1)

    def by_event(side: str) -> np.ndarray:
        groups = (_at(*pair, side) for pair in zip(twin.groups, members, strict=True))
        placed = replace(twin, groups=tuple(groups))
        usual, called = (
            metered(placed, np.where(in_event, one, prices.reference), 0)
            for one in (prices.reference, price)
        )
        return pd.DataFrame((usual - called)[in_event]).groupby(day[in_event]).sum().to_numpy()

    saved, error = (
        by_event("estimate"),
        np.abs((by_event("low") - by_event("high")).mean(axis=0)) / 3.92,
    )
    responds = np.array([bool(meters[name]["responds"]) for name in names])
    sd, common = saved.std(axis=0) * responds, shared_share(saved[:, responds])
    mean = raw = saved.mean(axis=0)
    if len(names) >= LEAST_POOL:
        # In a large pool some meters pass their test by chance, and the highest have been lucky.
        scores = raw / np.maximum(error, 1e-12) * responds
        mean = shrunk(raw, error) * beyond_chance(responds, scores)
    mean = np.maximum(mean, 0) * responds
    tests = pd.DataFrame([meters[name].get("validation", {}) for name in names], dtype=object)
    tests = tests.reindex(columns=["passed", "skill", "missed_share"]).astype(float)
    # What a model misses on held-out days, it is likely to miss for all of its meters alike.
    missed = mean * np.sqrt(tests["missed_share"].fillna(0).clip(0, 1).to_numpy())
    columns = {
        "meter": names,
        "mean_kwh": mean,
        "raw_kwh": raw,
        "sensitive": responds,
        "own_variance": (1 - common) * sd**2 + responds * error**2,
    }
    basis = f"the price is {per_mwh(price)} from {hours[0]} to {hours[-1] + 1} h, on any day"
    loadings = np.c_[np.sqrt(common) * sd, missed]
    found = make_savings(
        pd.DataFrame(columns), loadings, basis, NO_RESPONSES, NONE_SKIPPED, notices
    )
    return replace(found, evidence=(_in_words(tests[responds].dropna(subset="passed")),))


def _in_words(tests: pd.DataFrame) -> str:
    if tests.empty:
        return "The run records no test of a responding meter on held-out days."
    return (
        f"Of the {len(tests):,} meters that respond, {tests['passed'].sum():,.0f} pass the twin's "
        f"test on held-out days. There its response takes away {tests['skill'].median():.0%} of "
        "the median meter's error."
    )


def _at(group: Group, meters: Sequence[dict[str, Any]], side: str) -> Group:
    """The group with estimates in place of its draws, and the first parameter at one `side`."""
    values = {name: column.copy() for name, column in group.parameters.items()}
    for position, own in enumerate(meters):
        lead = next(iter(own["parameters"]))
        for name, found in own["parameters"].items():
            value = found[side if name == lead else "estimate"]
            if value is not None and (found["identifiable"] or name == lead):
                values[name][position] = value
    return replace(group, parameters=values)
