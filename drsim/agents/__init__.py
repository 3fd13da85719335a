"""Pricing policies: rules, training, scoring, and simulating a whole series under one."""

from drsim.agents.agent import Agent, load_agent
from drsim.agents.evaluation import Evaluation, PolicyResult, evaluate
from drsim.agents.rules import make_rule
from drsim.agents.traces import Simulation, simulate
from drsim.agents.training import Training, train

__all__ = [
    "Agent",
    "Evaluation",
    "PolicyResult",
    "Simulation",
    "Training",
    "evaluate",
    "load_agent",
    "make_rule",
    "simulate",
    "train",
]
