"""The batched step that every environment and agent shares, and a differentiable rollout of it."""

from drsim.simulation.differentiable import Rollout, rollout

__all__ = ["Rollout", "rollout"]
