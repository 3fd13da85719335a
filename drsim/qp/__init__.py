"""The customer's quadratic program, solved exactly in batches, with gradients."""

from drsim.qp.interface import solve
from drsim.qp.problem import InfeasibleError

__all__ = ["InfeasibleError", "solve"]
