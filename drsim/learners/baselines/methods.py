"""Baseline methods by name."""

import copy
from typing import Any

from drsim.learners.baselines.exact import ExactGaussianProcess
from drsim.learners.baselines.regressions import GradientBoosting, TimeOfWeekRegression
from drsim.learners.baselines.rules import RULES, x_of_y
from drsim.learners.baselines.shared import GaussianProcess
from drsim.learners.baselines.window import BaselineMethod
from drsim.plugins import find_learner

METHODS: dict[str, Any] = {
    "gp": GaussianProcess,
    "gp-exact": ExactGaussianProcess,
    "regression": TimeOfWeekRegression,
    "boosting": GradientBoosting,
    **RULES,
}


def make_method(method: Any) -> BaselineMethod:
    """A fresh method from a name, a class or an instance."""
    rule = x_of_y(method) if isinstance(method, str) else None
    found = rule or find_learner("--method", method, METHODS, "drsim.baselines", BaselineMethod)
    return found() if isinstance(found, type) else copy.deepcopy(found)


def name_of(method: Any) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
