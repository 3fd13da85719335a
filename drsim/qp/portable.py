"""The solver in torch operations alone, for tensors on any device.

It sweeps the same function as `kernel`, with a number of knots that depends only on the step, so
nothing branches on data. Once the sweep has found the limits that bind, the response is a closed
form, and autograd differentiates that.
"""

import torch
from torch import Tensor

from drsim.qp.problem import Problem, broadcast_shape, check_ranges, raise_if_infeasible


def solve_portable(problem: Problem, tolerance: float) -> Tensor:
    """Solve problems of tensors that share a device and a floating type."""
    shape = broadcast_shape(tuple(tuple(argument.shape) for argument in problem))
    has_values = not problem.price.is_meta
    if has_values:
        check_ranges(problem)
    if 0 in shape:
        return problem.price.new_zeros(shape)
    flat = Problem(*(argument.expand(shape).reshape(-1, shape[-1]) for argument in problem))
    with torch.no_grad():
        floor_at, ceiling_at, infeasible = _sweep_forward(flat, tolerance)
        if has_values:
            step = torch.where(infeasible.any(1), infeasible.int().argmax(1), -1)
            raise_if_infeasible(step.cpu().numpy().reshape(shape[:-1]))
        shadow, binding = _sweep_backward(flat, floor_at, ceiling_at)
    return _closed_form(flat, shadow, binding).reshape(shape)


def _interpolate(x: Tensor, y: Tensor, slopes: Tensor, at: Tensor, right: bool) -> Tensor:
    """The line through the sorted points (x, y), continued with the two `slopes`, read at `at`."""
    count = x.shape[1]
    after = (x[:, None] <= at[..., None] if right else x[:, None] < at[..., None]).sum(2)
    lower, upper = (after - 1).clamp(min=0), after.clamp(max=count - 1)
    x0, x1, y0, y1 = x.gather(1, lower), x.gather(1, upper), y.gather(1, lower), y.gather(1, upper)
    inside = (after > 0) & (after < count)
    outer = torch.where(after == 0, slopes[:, :1], slopes[:, 1:])
    slope = torch.where(inside, (y1 - y0) / (x1 - x0), outer)
    value = torch.where(x0.abs() < x1.abs(), y0 + slope * (at - x0), y1 + slope * (at - x1))
    return torch.where(inside, value.clamp(y0, y1), value)


def _sweep_forward(problem: Problem, tolerance: float) -> tuple[Tensor, Tensor, Tensor]:
    v = problem.energy_start[:, :1]
    x, slopes = torch.zeros_like(v), v.new_zeros(len(v), 2)
    far = torch.finfo(v.dtype).max ** 0.5
    floors, ceilings, faults = [], [], []
    for t in range(problem.price.shape[1]):
        price, up, down, least, most, low, high, leak, _ = (a[:, t : t + 1] for a in problem)
        kept = 1 - leak
        x, v, slopes = (x / kept).clamp(-far, far), v * kept, slopes * kept**2

        levels = torch.cat([least, torch.zeros_like(least), most], 1)
        limited = levels.abs() < far
        knots = price + torch.where(limited, levels * torch.where(levels > 0, up, down), 0.0)
        v = torch.cat([v, _interpolate(x, v, slopes, knots, right=True)], 1).sort(1).values
        x = torch.cat([x, knots], 1).sort(1).values
        v = v + ((x - price) / torch.where(x > price, up, down)).clamp(least, most)
        slopes = slopes + ~limited[:, ::2] / torch.cat([down, up], 1)

        reach_down, reach_up = slopes[:, :1] > 0, slopes[:, 1:] > 0
        short = ~reach_up & (low - v[:, -1:] > tolerance * (1 + low.abs()))
        over = ~reach_down & (v[:, :1] - high > tolerance * (1 + high.abs()))
        faults.append(short | over | (least > most) | (low > high))

        # Where S is flat beyond its knots, its inverse is read at the outermost knot.
        inverse = torch.where(slopes > 0, 1 / slopes, 0.0)
        floored = (low > -far) & (reach_down | (v[:, :1] < low))
        capped = (high < far) & (reach_up | (v[:, -1:] > high))
        floor_at = torch.where(floored, _interpolate(v, x, inverse, low, False), -torch.inf)
        ceiling_at = torch.where(capped, _interpolate(v, x, inverse, high, True), torch.inf)
        x = torch.cat(
            [floor_at.where(floored, x[:, :1]), x, ceiling_at.where(capped, x[:, -1:])], 1
        ).clamp(floor_at, ceiling_at)
        v = torch.cat([low.where(floored, v[:, :1]), v, high.where(capped, v[:, -1:])], 1)
        v = v.clamp(low, high)
        slopes = slopes * ~torch.cat([floored, capped], 1)
        floors.append(floor_at)
        ceilings.append(ceiling_at)
    return torch.cat(floors, 1), torch.cat(ceilings, 1), torch.cat(faults, 1)


def _sweep_backward(
    problem: Problem, floor_at: Tensor, ceiling_at: Tensor
) -> tuple[Tensor, Tensor]:
    shadow, binding = torch.empty_like(floor_at), torch.empty_like(floor_at)
    later = floor_at.new_zeros(len(floor_at))
    for t in reversed(range(floor_at.shape[1])):
        shadow[:, t] = later.clamp(floor_at[:, t], ceiling_at[:, t])
        binding[:, t] = (later - shadow[:, t]).sign()
        later = shadow[:, t] * (1 - problem.leak[:, t])
    pinned = (binding == 0) & (problem.energy_min == problem.energy_max)
    return shadow, torch.where(pinned, 1.0, binding)


def _closed_form(problem: Problem, shadow: Tensor, binding: Tensor) -> Tensor:
    """The response as a differentiable function of the arguments, given the limits that bind."""
    price, up, down, least, most, low, high, leak, start = problem
    alpha = torch.where(shadow > price, up, down)
    wanted = (shadow - price) / alpha
    free = (wanted > least) & (wanted < most)
    at_most = torch.where(least == most, wanted > most, wanted >= most)
    give = free / alpha
    offset = torch.where(free, -price / alpha, torch.where(at_most, most, least))
    bound = binding != 0
    limit = torch.where(bound, torch.where(binding > 0, high, low), 0.0)
    kept = 1 - leak

    # Within a segment, stored energy is `base + slope * w`; its last step sets that to the limit.
    base, slope = start[:, 0], torch.zeros_like(start[:, 0])
    solved = []
    for t in range(price.shape[1]):
        base = kept[:, t] * base + offset[:, t]
        slope = kept[:, t] ** 2 * slope + give[:, t]
        solved.append((limit[:, t] - base) / torch.where(slope > 0, slope, 1.0))
        base = torch.where(bound[:, t], limit[:, t], base)
        slope = slope * ~bound[:, t]
    shadows, later = [], torch.zeros_like(base)
    for t in reversed(range(price.shape[1])):
        shadows.append(torch.where(bound[:, t], solved[t], later))
        later = shadows[-1] * kept[:, t]
    return offset + give * torch.stack(shadows[::-1], 1)
