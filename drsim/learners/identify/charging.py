"""The load to expect of a car whose visits are random.

A meter shows one draw of the visits, so a fit needs their mean. A few regular visits stand for all,
and their loads are worked out on a grid of parameters that the meters of a chunk share.
"""

import itertools
from functools import cache

import numpy as np
from scipy.cluster.vq import kmeans2

from drsim.customers.homes import EVCustomer
from drsim.customers.homes.visits import drawn_visit
from drsim.customers.model import Arrays, complete_parameters
from drsim.learners.identify.days import Days
from drsim.learners.identify.simulating import Stepper

_VISITS, _DRAWN_VISITS = 24, 4000
# The hours that a mean visit needs at full power, `price_spread`, and `haste_price`. The load is
# in proportion to the need and the power together, so these three settle its shape.
_GRID = (
    np.array([0.5, 1.0, 2.0, 4.0, 8.0]),
    np.array([2.0, 12.0, 72.0]),
    np.array([0.0, 1.0, 5.0]),
)
_ON_GRID = ("need_kwh", "power_kw", "skipped_share", "price_spread", "haste_price", "peak_kw")
_CAR = EVCustomer()


def mean_charging_kwh(values: Arrays, days: Days) -> np.ndarray:
    """(intervals, N): the mean load of N cars with these `values` of the parameters."""
    need, loads = values["need_kwh"], []
    hours = need / np.maximum((1 - values["skipped_share"]) * values["power_kw"], 1e-9)
    for n, place in enumerate(
        zip(hours, values["price_spread"], values["haste_price"], strict=True)
    ):
        others = tuple((name, own[n]) for name, own in values.items() if name not in _ON_GRID)
        load = np.zeros(len(days.clock.day))
        for corner in itertools.product(*map(_neighbours, _GRID, place)):
            node, shares = zip(*corner, strict=True)
            if (key := ("charging", node, others)) not in days.kept:
                days.kept[key] = _per_kwh_needed(days, node, dict(others))
            load += need[n] * np.prod(shares) * days.kept[key]
        loads.append(load)
    return np.transpose(loads)


def _neighbours(nodes: np.ndarray, value: float) -> list[tuple[float, float]]:
    """Return the nodes around `value` with their shares. The nodes are about even in this scale."""
    place = float(np.interp(np.log1p(value), np.log1p(nodes), np.arange(len(nodes))))
    below, share = int(place), place % 1
    return [(nodes[below], 1 - share), *([(nodes[below + 1], share)] if share else [])]


def _per_kwh_needed(days: Days, node: tuple[float, ...], others: Arrays) -> np.ndarray:
    hours, spread, haste = node
    (later, longer, size), shares = _usual_visits()
    usual = complete_parameters(_CAR, others, _VISITS)
    stay = (usual["departure_hour"] - usual["arrival_hour"]) % 24 + longer
    arrival, stay = (usual["arrival_hour"] + later) % 24, stay.clip(0.25, 23.9)
    regular = usual | {
        "arrival_hour": arrival,
        "departure_hour": (arrival + stay) % 24,
        "need_kwh": np.minimum(hours * size, stay),
        "power_kw": np.ones(_VISITS),
        "price_spread": np.full(_VISITS, spread),
        "haste_price": np.full(_VISITS, haste),
    }
    return (
        Stepper(_CAR).on_cells(regular, np.zeros(days.live.shape), days, days.live) @ shares / hours
    )


@cache
def _usual_visits() -> tuple[np.ndarray, np.ndarray]:
    """Return clusters of a car's visits, and the share of each.

    A cluster arrives so many hours later than the regular visit, stays so many longer, and needs
    so many times the mean energy.
    """
    rng = np.random.default_rng(0)
    car = complete_parameters(_CAR, {"need_kwh": 1, "power_kw": 100, "skipped_share": 0}, 1)
    arrival, departure, need = drawn_visit(np, car, rng.standard_normal(_DRAWN_VISITS), 0.0)
    # Twice the mean need counts as much as four hours do.
    points = np.c_[arrival, departure, 4 * need]
    centres, labels = kmeans2(points, points[:_VISITS], iter=20, minit="matrix")
    (first, last, need), stay = centres.T, (car["departure_hour"] - car["arrival_hour"]) % 24
    visits = np.array([first - car["arrival_hour"], last - first - stay, need / 4])
    return visits, np.bincount(labels, minlength=_VISITS) / _DRAWN_VISITS
