"""The exact solution of one problem, and its derivative, in numba.

Let w be the shadow price of stored energy. The best response at step t is
yₜ(w) = clip((w − priceₜ) / αₜ, power limits), and the stored energy is the rising, piecewise linear
function Sₜ(w) = clip(γₜ Sₜ₋₁(γₜ w) + yₜ(w), energy limits), with γ = 1 − leak. The forward sweep
keeps the knots of S and notes where each clip starts. The backward sweep starts from w = 0 and
holds w between those points.

A problem is a (ROWS, T) block of scratch memory, so that callers can fill one without allocating.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import carray

from drsim.qp.problem import TOLERANCE
from drsim.qp.rows import (
    ALPHA_DOWN,
    ALPHA_UP,
    BINDING,
    CEILING_AT,
    ENERGY_MAX,
    ENERGY_MIN,
    FLOOR_AT,
    GRADIENTS,
    LEAK,
    POWER_MAX,
    POWER_MIN,
    PRICE,
    RESPONSE,
    ROWS,
    SHADOW,
    SHARED_ROWS,
    START,
    UPSTREAM,
)
from drsim.threads import callback, compiled, inlined

# A leak moves old knots outwards at every step. They stop here, far past any price that matters.
_FAR = 1e150
# A shortcut whose total is off by more than this share has lost digits, and is not taken.
_ROUNDING = 1e-12


@compiled
def scratch(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Memory for `solve_one`: the problem's block, and the knots' positions and values."""
    return np.zeros((ROWS, steps + 1)), np.empty((2, 5 * steps + 4))


@inlined
def _respond(block: np.ndarray, t: int, shadow: float) -> float:
    gap = shadow - block[PRICE, t]
    up, down = block[ALPHA_UP, t], block[ALPHA_DOWN, t]
    wanted = gap / (up if gap > 0 else down)
    return min(max(wanted, block[POWER_MIN, t]), block[POWER_MAX, t])


@inlined
def _between(x0: float, y0: float, x1: float, y1: float, x: float) -> float:
    """Interpolate from the smaller end: the other may lie at a limit like 1e30."""
    slope = (y1 - y0) / (x1 - x0)
    from_first, from_second = y0 + slope * (x - x0), y1 + slope * (x - x1)
    return from_first if abs(x0) < abs(x1) else from_second


@inlined
def _solved_without_energy_limits(block: np.ndarray, steps: int) -> bool:
    stored = block[START, 0]
    for t in range(steps):
        response = _respond(block, t, 0.0)
        stored = (1 - block[LEAK, t]) * stored + response
        low, high = block[ENERGY_MIN, t], block[ENERGY_MAX, t]
        if stored < low or stored > high or low == high:
            return False
        if block[POWER_MIN, t] > block[POWER_MAX, t]:
            return False
        block[RESPONSE, t] = response
        block[SHADOW, t] = 0.0
        block[BINDING, t] = 0.0
    return True


@inlined
def _is_idle(block: np.ndarray, steps: int) -> bool:
    """Whether nothing may move or must, as for a car that is away. No step waits on another."""
    least, most, low, high = (
        block[POWER_MIN],
        block[POWER_MAX],
        block[ENERGY_MIN],
        block[ENERGY_MAX],
    )
    busy = block[START, 0] != 0
    for t in range(np.uint64(steps)):
        busy |= (least[t] != 0) | (most[t] != 0) | (low[t] > 0) | (high[t] <= 0)
    return not busy


@inlined
def _shadow_of_total(block: np.ndarray, steps: int, memory: np.ndarray) -> float:
    """The one shadow price at which the last step's limits hold, or infinity if none is found.

    This is Bitran and Hax's pegging: solve as if there were no power limits, and fix for good the
    steps that then break theirs, on the side on which they break them more.
    """
    own, count, fixed, idle = memory.flat, 0, block[START, 0], 0.0
    for t in range(steps):
        least, most = block[POWER_MIN, t], block[POWER_MAX, t]
        if block[LEAK, t] > 0 or block[ALPHA_UP, t] != block[ALPHA_DOWN, t] or least > most:
            return np.inf
        if least == most:
            fixed += least
            continue
        price, give = block[PRICE, t], 1 / block[ALPHA_UP, t]
        own[count], own[count + 1], own[count + 2], own[count + 3] = price, give, least, most
        count, idle = count + 4, idle + min(max(-price * give, least), most)
    total = min(max(fixed + idle, block[ENERGY_MIN, steps - 1]), block[ENERGY_MAX, steps - 1])
    if total == fixed + idle:
        return 0.0
    while count:
        wanted, slope, below, above = total - fixed, 0.0, 0.0, 0.0
        for k in range(0, count, 4):
            wanted, slope = wanted + own[k] * own[k + 1], slope + own[k + 1]
        shadow = wanted / slope
        for k in range(0, count, 4):
            response = (shadow - own[k]) * own[k + 1]
            below += max(own[k + 2] - response, 0.0)
            above += max(response - own[k + 3], 0.0)
        if below == above:
            return shadow
        side, sign, kept = (2, 1.0, 0) if below > above else (3, -1.0, 0)
        for k in range(0, count, 4):
            limit = own[k + side]
            pegged = sign * (limit - (shadow - own[k]) * own[k + 1]) > 0
            fixed += limit if pegged else 0.0
            for part in range(4):
                own[kept + part] = own[k + part]
            kept += 0 if pegged else 4
        if kept == count:
            break
        count = kept
    return np.inf


@inlined
def _solved_for_total(block: np.ndarray, steps: int, memory: np.ndarray) -> bool:
    """Solve as if only the last step's energy limits could bind, as for a car that must be full."""
    shadow, stored, last = _shadow_of_total(block, steps, memory), block[START, 0], steps - 1
    if not abs(shadow) < _FAR:
        return False
    broken = False
    for t in range(steps):
        response = _respond(block, t, shadow)
        stored += response
        low, high = block[ENERGY_MIN, t], block[ENERGY_MAX, t]
        broken |= (t < last) & ((stored < low) | (stored > high) | (low == high))
        block[RESPONSE, t], block[SHADOW, t], block[BINDING, t] = response, shadow, 0.0
    low, high = block[ENERGY_MIN, last], block[ENERGY_MAX, last]
    block[BINDING, last] = -1.0 if shadow > 0 else 1.0 if shadow < 0 or low == high else 0.0
    missed = abs(
        stored - (low if shadow > 0 else high if shadow < 0 else min(max(stored, low), high))
    )
    return not broken and low <= high and missed <= _ROUNDING * (1 + abs(stored))


@compiled
def solve_one(block: np.ndarray, steps: int, knots: np.ndarray, tolerance: float) -> int:
    """Fill RESPONSE, SHADOW and BINDING (−1, 0 or 1). Return the infeasible step, or −1."""
    if block[POWER_MIN, 0] == block[POWER_MAX, 0] and _is_idle(block, steps):
        for t in range(steps):
            block[RESPONSE, t] = block[SHADOW, t] = block[BINDING, t] = 0.0
        return -1
    if block[ENERGY_MIN, 0] <= -_FAR and _solved_for_total(block, steps, knots):
        return -1
    if _solved_without_energy_limits(block, steps):
        return -1

    # The knots of S are x[first..last], with values v. Beyond them it has these slopes.
    x, v = knots[0].flat, knots[1].flat  # flat indexing skips the test for negative indices
    first = last = 2 * steps + 1
    x[first], v[first] = 0.0, block[START, 0]
    left = right = 0.0
    for t in range(steps):
        price, up, down = block[PRICE, t], block[ALPHA_UP, t], block[ALPHA_DOWN, t]
        least, most = block[POWER_MIN, t], block[POWER_MAX, t]
        low, high = block[ENERGY_MIN, t], block[ENERGY_MAX, t]
        if least > most or low > high:
            return t
        if block[LEAK, t] > 0:
            kept = 1 - block[LEAK, t]
            for k in range(first, last + 1):
                x[k] = min(max(x[k] / kept, -_FAR), _FAR)
                v[k] *= kept
            left *= kept * kept
            right *= kept * kept

        # Add this step's knots, each from the end it is likely to be near: one at the lower power
        # limit, one at the upper, and one where α changes. A step that has no choice adds none.
        free = least < most
        if free and least > -_FAR:
            knot, k = price + least * (up if least > 0 else down), first
            while k <= last and x[k] < knot:
                x[k - 1], v[k - 1] = x[k], v[k]
                k += 1
            if k == first:
                value = v[first] + left * (knot - x[first])
            elif k > last:
                value = v[last] + right * (knot - x[last])
            else:
                value = _between(x[k - 2], v[k - 2], x[k], v[k], knot)
            x[k - 1], v[k - 1] = knot, value
            first -= 1
        for which in range(2 * free):
            if (up == down) if which else (most >= _FAR):
                continue
            knot, k = price if which else price + most * (up if most > 0 else down), last
            while k >= first and x[k] > knot:
                x[k + 1], v[k + 1] = x[k], v[k]
                k -= 1
            if k < first:
                value = v[first] + left * (knot - x[first])
            elif k == last:
                value = v[last] + right * (knot - x[last])
            else:
                value = _between(x[k], v[k], x[k + 2], v[k + 2], knot)
            x[k + 1], v[k + 1] = knot, value
            last += 1

        rise, fall = 1 / up, 1 / down
        if free or least != 0:
            for k in range(first, last + 1):
                gap = x[k] - price
                v[k] += min(max(max(gap, 0.0) * rise + min(gap, 0.0) * fall, least), most)
        if least <= -_FAR:
            left += fall
        if most >= _FAR:
            right += rise

        floor_at = -np.inf
        if low > -_FAR and (v[first] < low or left > 0):
            k = first
            while k <= last and v[k] < low:
                k += 1
            if k == first:
                floor_at = x[k] + (low - v[k]) / left
            elif k <= last:
                floor_at = min(max(_between(v[k - 1], x[k - 1], v[k], x[k], low), x[k - 1]), x[k])
            elif right > 0:
                floor_at = x[last] + (low - v[last]) / right
            elif low - v[last] <= tolerance * (1 + abs(low)):
                floor_at = x[last]
            else:
                return t
            first = k - 1
            x[first], v[first], left = floor_at, low, 0.0

        ceiling_at = np.inf
        if high < _FAR and (v[last] > high or right > 0):
            k = last
            while k >= first and v[k] > high:
                k -= 1
            if k == last:
                ceiling_at = x[k] + (high - v[k]) / right
            elif k >= first:
                crossing = _between(v[k], x[k], v[k + 1], x[k + 1], high)
                ceiling_at = min(max(crossing, x[k]), x[k + 1])
            elif left > 0:
                ceiling_at = x[first] + (high - v[first]) / left
            elif v[first] - high <= tolerance * (1 + abs(high)):
                ceiling_at = x[first]
            else:
                return t
            last = k + 1
            x[last], v[last], right = ceiling_at, high, 0.0
        block[FLOOR_AT, t], block[CEILING_AT, t] = floor_at, ceiling_at

    shadow = 0.0
    for t in range(steps - 1, -1, -1):
        binding = 0.0
        if shadow < block[FLOOR_AT, t]:
            shadow, binding = block[FLOOR_AT, t], -1.0
        elif shadow > block[CEILING_AT, t]:
            shadow, binding = block[CEILING_AT, t], 1.0
        elif block[ENERGY_MIN, t] == block[ENERGY_MAX, t]:
            binding = 1.0
        block[RESPONSE, t] = _respond(block, t, shadow)
        block[SHADOW, t], block[BINDING, t] = shadow, binding
        shadow *= 1 - block[LEAK, t]
    return -1


@compiled
def differentiate_one(block: np.ndarray, steps: int, upstream: np.ndarray, out: np.ndarray) -> None:
    """Turn the gradient of the response into gradients of the inputs, in the rows of `out`.

    Binding energy limits cut the horizon into segments. Within one, the shadow price is a single
    number fixed by a linear equation over the steps that are off their power limits, so what flows
    back through it is a weighted mean of `upstream` over those steps.
    """
    give, decay = block[FLOOR_AT], block[CEILING_AT]
    out[START, 0] = 0.0
    stored = block[START, 0]
    begin = 0
    while begin < steps:
        end = begin
        while end < steps - 1 and block[BINDING, end] == 0:
            end += 1

        carried, numerator, denominator = 1.0, 0.0, 0.0
        for t in range(end, begin - 1, -1):
            response = block[RESPONSE, t]
            up, down = block[ALPHA_UP, t], block[ALPHA_DOWN, t]
            free = (response > block[POWER_MIN, t]) & (response < block[POWER_MAX, t])
            give[t], decay[t] = free / (up if response > 0 else down), carried
            out[ENERGY_MIN, t] = out[ENERGY_MAX, t] = 0.0
            numerator += upstream[t] * carried * give[t]
            denominator += carried * carried * give[t]
            carried *= 1 - block[LEAK, t]
        mean = numerator / denominator if block[BINDING, end] != 0 and denominator > 0 else 0.0

        out[ENERGY_MAX if block[BINDING, end] > 0 else ENERGY_MIN, end] += mean
        if begin == 0:
            out[START, 0] -= mean * carried
        else:
            side = ENERGY_MAX if block[BINDING, begin - 1] > 0 else ENERGY_MIN
            out[side, begin - 1] -= mean * carried

        moved = 0.0
        for t in range(begin, end + 1):
            response, kept = block[RESPONSE, t], 1 - block[LEAK, t]
            residual = upstream[t] - mean * decay[t]
            out[PRICE, t] = -residual * give[t]
            out[ALPHA_UP, t] = -residual * give[t] * max(response, 0.0)
            out[ALPHA_DOWN, t] = -residual * give[t] * min(response, 0.0)
            at_least, at_most = response == block[POWER_MIN, t], response == block[POWER_MAX, t]
            if at_least & at_most:
                alpha = block[ALPHA_UP, t] if response > 0 else block[ALPHA_DOWN, t]
                at_most = block[SHADOW, t] - block[PRICE, t] > response * alpha
                at_least = not at_most
            out[POWER_MIN, t], out[POWER_MAX, t] = residual * at_least, residual * at_most
            out[LEAK, t] = mean * decay[t] * stored - block[SHADOW, t] * moved
            moved = kept * moved + residual * give[t]
            stored = kept * stored + response
        begin = end + 1


def _solve_at(memory: Any, steps: int, width: int) -> int:
    rows = carray(memory, (SHARED_ROWS, width))
    knots = carray(memory, (SHARED_ROWS * width,))[ROWS * width : UPSTREAM * width]
    return solve_one(rows, steps, knots.reshape(2, 5 * width), TOLERANCE) >= 0


def _differentiate_at(memory: Any, steps: int, width: int) -> int:
    rows = carray(memory, (SHARED_ROWS, width))
    differentiate_one(rows, steps, rows[UPSTREAM], rows[GRADIENTS:])
    return 0


@cache
def entry_point(derivative: bool) -> Any:
    """The solver or its derivative as a C function of memory (SHARED_ROWS, width > steps)."""
    signature = "int64(CPointer(float64), int64, int64)"
    return callback(signature, _differentiate_at if derivative else _solve_at)
