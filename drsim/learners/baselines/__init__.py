"""What customers would have used in an event, how sure that is, and what to pay them."""

from drsim.learners.baselines.comparison import compare_baselines
from drsim.learners.baselines.gaussian_process import GaussianProcess
from drsim.learners.baselines.gaussian_process_exact import ExactGaussianProcess
from drsim.learners.baselines.learner import Baselines, estimate_baselines
from drsim.learners.baselines.like_days import placebo_days
from drsim.learners.baselines.portfolio import SeasonTotal, SelfTest
from drsim.learners.baselines.rules import DayMatching
from drsim.learners.baselines.settlement import Settlement, settle
from drsim.learners.baselines.window import BaselineMethod, Estimate, Needs, Window

__all__ = [
    "BaselineMethod",
    "Baselines",
    "DayMatching",
    "Estimate",
    "ExactGaussianProcess",
    "GaussianProcess",
    "Needs",
    "SeasonTotal",
    "SelfTest",
    "Settlement",
    "Window",
    "compare_baselines",
    "estimate_baselines",
    "placebo_days",
    "settle",
]
