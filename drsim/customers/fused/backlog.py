"""`BacklogCustomer.step` over a block, in numba."""

from operator import itemgetter

import numpy as np

from drsim.customers.backlog import BacklogCustomer
from drsim.customers.model import Arrays
from drsim.customers.signal import Block, Conditions
from drsim.threads import compiled

_in_order = itemgetter("peak_kw", *BacklogCustomer.parameters)


def advance_backlog(
    model: BacklogCustomer,
    parameters: Arrays,
    state: Arrays,
    series: Conditions,
    block: Block,
    noise: np.ndarray,
    first: int,
) -> tuple[Arrays, np.ndarray, np.ndarray]:
    backlog, totals = state["backlog_kwh"].copy(), np.zeros((2, *block.prices.shape))
    _kernel(
        _in_order(parameters),
        (series.profile, series.columns, series.step_hours),
        (block.start, block.lengths, block.prices, noise, first),
        backlog,
        totals,
    )
    return {"backlog_kwh": backlog}, totals[0], totals[1]


@compiled
def _kernel(
    parameters: tuple, series: tuple, block: tuple, backlog: np.ndarray, totals: np.ndarray
) -> None:
    peak_kw, rate, price_scale, flexible, spread = parameters
    profile, columns, hours = series
    start, lengths, prices, noise, first = block
    peak = peak_kw * hours
    per_price, pain = peak / price_scale, price_scale / (2000 * np.maximum(peak, 1e-12))
    for e in range(len(start)):
        for k in range(lengths[e]):
            shares, price, load, discomfort = profile[start[e] + k], prices[e, k], 0.0, 0.0
            for n in range(len(peak)):
                new = (
                    shares[columns[n]] * peak[n] * max(1 + spread[n] * noise[e, first + k, n], 0.0)
                )
                demand = backlog[e, n] + new
                unmet = max(min(price * per_price[n], flexible[n] * demand), 0.0)
                backlog[e, n] = rate[n] * unmet
                load += demand - unmet
                discomfort += pain[n] * unmet * unmet
            totals[0, e, k], totals[1, e, k] = load, discomfort
