"""`ThermalCustomer.step` over a block, in numba."""

from operator import itemgetter

import numpy as np

from drsim.customers.model import Arrays
from drsim.customers.signal import Block, Conditions
from drsim.customers.thermal import ThermalCustomer
from drsim.threads import compiled

_in_order = itemgetter("peak_kw", *ThermalCustomer.parameters)


def advance_thermal(
    model: ThermalCustomer,
    parameters: Arrays,
    state: Arrays,
    series: Conditions,
    block: Block,
    noise: np.ndarray,
    first: int,
) -> tuple[Arrays, np.ndarray, np.ndarray]:
    indoor, totals = state["indoor_c"].copy(), np.zeros((2, *block.prices.shape))
    lookahead = round(model.lookahead_hours / series.step_hours) if block.announced else 0
    _kernel(
        _in_order(parameters),
        (series.profile, series.columns, series.temperature_c, series.step_hours, lookahead),
        (block.start, block.lengths, block.prices, noise, first),
        indoor,
        totals,
    )
    return {"indoor_c": indoor}, totals[0], totals[1]


@compiled
def _kernel(
    parameters: tuple, series: tuple, block: tuple, indoor: np.ndarray, totals: np.ndarray
) -> None:
    peak_kw, resistance, capacitance, gain, cooling, heating, cool_cop, heat_cop = parameters[:8]
    cool_at, heat_at, band, normal, price_scale, foresight, pain, spread = parameters[8:]
    profile, columns, outdoor, hours, lookahead = series
    start, lengths, prices, noise, first = block
    closed = -np.expm1(-hours / (resistance * capacitance))
    warm, cool = closed * resistance * heat_cop, closed * resistance * cool_cop
    for e in range(len(start)):
        for k in range(lengths[e]):
            now, price, load, discomfort = start[e] + k, prices[e, k], 0.0, 0.0
            upcoming = prices[e, k + 1 : min(k + 1 + lookahead, lengths[e])]
            fall = price - upcoming.mean() if len(upcoming) else 0.0
            for n in range(len(peak_kw)):
                pressure = (price - normal[n] + foresight[n] * fall) / price_scale[n]
                shift, middle = (
                    band[n] * min(max(pressure, -1.0), 1.0),
                    (heat_at[n] + cool_at[n]) / 2,
                )
                low, high = min(heat_at[n] - shift, middle), max(cool_at[n] + shift, middle)
                settled = outdoor[now] + resistance[n] * gain[n]
                drifted = indoor[e, n] + closed[n] * (settled - indoor[e, n])
                heating_kw = min(max(low - drifted, 0.0) / warm[n], heating[n])
                cooling_kw = min(max(drifted - high, 0.0) / cool[n], cooling[n])
                reached = indoor[e, n] = drifted + heating_kw * warm[n] - cooling_kw * cool[n]
                factor = max(1 + spread[n] * noise[e, first + k, n], 0.0)
                load += profile[now, columns[n]] * peak_kw[n] * factor + heating_kw + cooling_kw
                discomfort += pain[n] * max(reached - cool_at[n], heat_at[n] - reached, 0.0) ** 2
            totals[0, e, k], totals[1, e, k] = load * hours, discomfort * hours
