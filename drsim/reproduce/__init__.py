"""The papers' experiments, run with drsim. `drsim reproduce` is the way in."""

__all__: list[str] = []
