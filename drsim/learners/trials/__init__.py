"""Pilots: how large one must be, who is in which group, and what it did. Start at `impact.py`."""

__all__: list[str] = []
