"""Customers who solve a small CVXPY problem each day, made differentiable by cvxpylayers."""

from drsim.customers.convex.customer import ConvexCustomer
from drsim.customers.convex.examples import ElectricCar, HomeBattery
from drsim.customers.convex.program import Day, Program

__all__ = ["ConvexCustomer", "Day", "ElectricCar", "HomeBattery", "Program"]
