"""Seasons of demand-response events: the rules of a programme, and the batched step through it."""

from drsim.dispatch.programme import Programme, programme_of, with_events
from drsim.dispatch.seasons import Seasons

__all__ = ["Programme", "Seasons", "programme_of", "with_events"]
