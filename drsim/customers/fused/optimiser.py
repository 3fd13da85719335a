"""`QPCustomer.step` over a block, in numba."""

from operator import itemgetter

import numpy as np
from numba import prange

from drsim.customers.model import Arrays
from drsim.customers.optimiser import LEAST_RESPONSIVE_KWH, QPCustomer
from drsim.customers.signal import Block, Conditions
from drsim.qp import kernel as qp
from drsim.qp.problem import TOLERANCE
from drsim.threads import compiled, count_chunks, parallel, run_chunks

_in_order = itemgetter("peak_kw", *QPCustomer.parameters)


def advance_qp(
    model: QPCustomer,
    parameters: Arrays,
    state: Arrays,
    series: Conditions,
    block: Block,
    noise: np.ndarray,
    first: int,
) -> tuple[Arrays, np.ndarray, np.ndarray]:
    stored, totals = state["stored_kwh"].copy(), np.zeros((2, *block.prices.shape))
    run_chunks(
        _kernel,
        _kernel_parallel,
        # Trainings often run side by side, and on busy cores threads only pay for long steps.
        count_chunks(len(stored), 300 * stored.shape[1], least_ns=2e6),
        _in_order(parameters),
        (series.profile, series.columns, series.steps_left, series.starts_day, series.step_hours),
        (block.start, block.lengths, block.prices, noise, first, block.announced),
        float(series.reference_price),
        bool(model.demand_dependent),
        stored,
        totals,
    )
    return {**state, "stored_kwh": stored}, totals[0], totals[1]


@compiled
def _kernel(
    chunk: int,
    chunks: int,
    parameters: tuple,
    series: tuple,
    block: tuple,
    reference_price: float,
    demand_dependent: bool,
    stored: np.ndarray,
    totals: np.ndarray,
) -> None:
    peak_kw, up, down, normal, power_min, power_max, energy_min = parameters[:7]
    energy_max, total, leak, ghost, flexible, spread = parameters[7:]
    profile, columns, steps_left, starts_day, hours = series
    start, lengths, prices, noise, first, announced = block
    rows, knots = qp.scratch(int(26 / hours))
    for e in range(len(start) * chunk // chunks, len(start) * (chunk + 1) // chunks):
        # One plan serves a whole announced day, or one real-time step.
        served = lengths[e] if announced else 1
        for k in range(0, lengths[e], served):
            now = start[e] + k
            horizon = served if announced else steps_left[now]
            for n in range(len(peak_kw)):
                level = 0.0 if starts_day[now] else stored[e, n]
                peak, column = peak_kw[n] * hours, columns[n]
                # With nothing to gain and every limit met, the plan is to do nothing.
                idle = abs(level) <= total[n] and (announced or reference_price == normal[n])
                for t in range(served):
                    idle &= prices[e, k + t] == normal[n]
                for t in range(served if idle else horizon):
                    demand = profile[now + t, column] * peak
                    scale = 1.0
                    if demand_dependent:
                        scale = 1 / max(demand - ghost[n] * hours, LEAST_RESPONSIVE_KWH)
                    floor = -flexible[n] * max(demand, 0.0) if flexible[n] < np.inf else -np.inf
                    price = prices[e, k + t] if t < served else reference_price
                    rows[qp.PRICE, t], rows[qp.LEAK, t] = price - normal[n], leak[n]
                    rows[qp.ALPHA_UP, t], rows[qp.ALPHA_DOWN, t] = up[n] * scale, down[n] * scale
                    rows[qp.POWER_MIN, t] = max(power_min[n] * hours, floor)
                    rows[qp.POWER_MAX, t] = power_max[n] * hours
                    rows[qp.ENERGY_MIN, t], rows[qp.ENERGY_MAX, t] = energy_min[n], energy_max[n]
                    rows[qp.RESPONSE, t] = 0.0
                if not idle:
                    rows[qp.START, 0] = level
                    rows[qp.ENERGY_MIN, horizon - 1] = max(energy_min[n], -total[n])
                    rows[qp.ENERGY_MAX, horizon - 1] = min(energy_max[n], total[n])
                    # Always feasible: doing nothing is at first, and the last plan is later.
                    qp.solve_one(rows, horizon, knots, TOLERANCE)
                for t in range(served):
                    change = rows[qp.RESPONSE, t]
                    rise, fall = rows[qp.ALPHA_UP, t], rows[qp.ALPHA_DOWN, t]
                    slope = (rise * max(change, 0.0) + fall * min(change, 0.0)) / 2
                    factor = max(1 + spread[n] * noise[e, first + k + t, n], 0.0)
                    totals[0, e, k + t] += profile[now + t, column] * peak * factor + change
                    totals[1, e, k + t] += (slope - normal[n]) * change * 1e-3
                    level = (1 - leak[n]) * level + change
                stored[e, n] = level


@parallel
def _kernel_parallel(
    chunks: int,
    parameters: tuple,
    series: tuple,
    block: tuple,
    price: float,
    dependent: bool,
    stored: np.ndarray,
    totals: np.ndarray,
) -> None:
    for chunk in prange(chunks):
        _kernel(
            np.int64(chunk), chunks, parameters, series, block, price, dependent, stored, totals
        )
