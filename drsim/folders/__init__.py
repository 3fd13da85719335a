"""The one writer of run folders. A run appears whole or not at all, and other files are left alone.

`place.py` holds a folder while a run is made, `ownership.py` says which of its files drsim wrote,
and `commit.py` puts the new ones in their stead.
"""

__all__: list[str] = []
