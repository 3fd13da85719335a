"""One self-contained HTML page per run."""

__all__: list[str] = []
