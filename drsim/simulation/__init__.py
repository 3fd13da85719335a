"""The batched step that every environment and agent shares, and the objectives."""

__all__: list[str] = []
