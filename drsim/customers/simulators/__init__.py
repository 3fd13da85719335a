"""Customers who are stateful Python objects, in this process or in workers.

`interface.py`, `moment.py`, `crowd.py` and `worker.py` also run under a simulator's own Python.
They import only each other, NumPy and the standard library, and keep to Python 3.8.
"""
