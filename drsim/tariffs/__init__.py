"""Retail tariffs: read one, bill meters under it, design one, and give a day's prices."""

from drsim.tariffs.billing import Bills, bill
from drsim.tariffs.day_prices import DayPrices, price
from drsim.tariffs.designing import Design, design
from drsim.tariffs.limits import Limits
from drsim.tariffs.reading import read_tariff
from drsim.tariffs.study.choices import Choices
from drsim.tariffs.study.outcome import Candidate, Range
from drsim.tariffs.study.studying import RateStudy, design_rate
from drsim.tariffs.tariff import Tariff

__all__ = [
    "Bills",
    "Candidate",
    "Choices",
    "DayPrices",
    "Design",
    "Limits",
    "Range",
    "RateStudy",
    "Tariff",
    "bill",
    "design",
    "design_rate",
    "price",
    "read_tariff",
]
