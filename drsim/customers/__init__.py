"""Customer models: the built-in ones, and what it takes to write and check your own."""

from drsim.customers.backlog import BacklogCustomer
from drsim.customers.checker import check_customer_model
from drsim.customers.homes import (
    BatteryCustomer,
    Device,
    EVCustomer,
    Household,
    People,
    SolarCustomer,
    WaterHeaterCustomer,
)
from drsim.customers.house import HouseCustomer
from drsim.customers.model import CustomerModel, Parameter, Response
from drsim.customers.optimiser import QPCustomer
from drsim.customers.signal import Signal
from drsim.customers.simulators.interface import Simulator
from drsim.customers.thermal import ThermalCustomer
from drsim.customers.trial import Trial, run_trial

__all__ = [
    "BacklogCustomer",
    "BatteryCustomer",
    "CustomerModel",
    "Device",
    "EVCustomer",
    "HouseCustomer",
    "Household",
    "Parameter",
    "People",
    "QPCustomer",
    "Response",
    "Signal",
    "Simulator",
    "SolarCustomer",
    "ThermalCustomer",
    "Trial",
    "WaterHeaterCustomer",
    "check_customer_model",
    "run_trial",
]
