"""A rate study: a tariff that raises today's revenue on metered load. Start at `studying.py`."""

__all__: list[str] = []
