"""The parts of a run's report: sections, charts, and numbers as text."""

from drsim.money import amount, money, per_kwh
from drsim.report.figures import COLOURS, label_dates, legend_above, panels, wall_clock
from drsim.report.page import Section

__all__ = [
    "COLOURS",
    "Section",
    "amount",
    "label_dates",
    "legend_above",
    "money",
    "panels",
    "per_kwh",
    "wall_clock",
]
