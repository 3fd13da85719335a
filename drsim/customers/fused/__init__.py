"""Numba kernels that stand in for the built-in models' steps when only totals are wanted.

Each runs a whole block, and returns the state with the total load and discomfort, (E, K). The
tests hold them equal to the plain steps, which define the models.
"""

from collections.abc import Callable

import numpy as np

from drsim.customers.backlog import BacklogCustomer
from drsim.customers.fused.backlog import advance_backlog
from drsim.customers.fused.optimiser import advance_qp
from drsim.customers.fused.thermal import advance_thermal
from drsim.customers.model import Arrays
from drsim.customers.optimiser import QPCustomer
from drsim.customers.thermal import ThermalCustomer

FUSED: dict[type, Callable[..., tuple[Arrays, np.ndarray, np.ndarray]]] = {
    BacklogCustomer: advance_backlog,
    QPCustomer: advance_qp,
    ThermalCustomer: advance_thermal,
}
