"""`solve` for torch tensors: numba with its own derivative on the CPU, plain torch elsewhere."""

from functools import cache, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from drsim.qp.batch import Batch
from drsim.qp.portable import solve_portable
from drsim.qp.problem import TOLERANCE, Problem


def _differentiate(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
    gradients = ctx.batch.differentiate(upstream.numpy(), ctx.wanted)
    return None, None, None, *map(torch.from_numpy, gradients)


class _Solve(torch.autograd.Function):
    """Takes the arguments at the positions `wanted` a second time, for autograd to see."""

    @staticmethod
    def forward(
        ctx: Any, given: Problem, tolerance: float, wanted: list[int], *_: Tensor
    ) -> Tensor:
        arrays = [np.asarray(a.numpy() if isinstance(a, Tensor) else a, np.float64) for a in given]
        ctx.batch, ctx.wanted = Batch(Problem(*arrays), tolerance), wanted
        return torch.from_numpy(ctx.batch.response)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        # The guard against second derivatives is slow, and only needed if a graph is being built.
        guarded = once_differentiable(_differentiate) if torch.is_grad_enabled() else _differentiate
        return guarded(ctx, upstream)


@cache
def _precision(dtypes: frozenset[torch.dtype], default: torch.dtype) -> tuple[torch.dtype, float]:
    dtype = reduce(torch.promote_types, [d for d in dtypes if d.is_floating_point] or [default])
    return dtype, max(TOLERANCE, 16 * torch.finfo(dtype).eps)


def solve_tensors(given: Problem) -> Tensor:
    """Solve a problem with at least one tensor among its arguments."""
    tensors = {a: argument for a, argument in enumerate(given) if isinstance(argument, Tensor)}
    dtypes = frozenset([tensor.dtype for tensor in tensors.values()])
    dtype, tolerance = _precision(dtypes, torch.get_default_dtype())
    elsewhere = [tensor.device for tensor in tensors.values() if not tensor.is_cpu]
    if elsewhere:
        working = torch.float32 if elsewhere[0].type == "mps" else torch.float64
        moved = (torch.as_tensor(a, dtype=working, device=elsewhere[0]) for a in given)
        return solve_portable(Problem(*moved), tolerance).to(dtype)

    wanted = [a for a, tensor in tensors.items() if tensor.requires_grad]
    response = _Solve.apply(given, tolerance, wanted, *[given[a] for a in wanted])
    return response if dtype == torch.float64 else response.to(dtype)
