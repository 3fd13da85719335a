"""Scenarios: who the customers are, what they live through, and what the operator wants."""

from drsim.scenario.loading import builtin_scenarios, load_scenario
from drsim.scenario.scenario import Scenario

__all__ = ["Scenario", "builtin_scenarios", "load_scenario"]
