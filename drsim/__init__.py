"""Simulate demand-response customers, train pricing agents, and learn from meter data.

Importing the package registers its Gymnasium environments. It loads neither torch nor matplotlib.
"""

import gymnasium

from drsim.errors import InputError, Notice, NoticeWarning

__version__ = "0.1.0"
__all__ = ["InputError", "Notice", "NoticeWarning", "__version__"]

for _name in ("RealTimePricing", "DayAheadPricing", "EventDispatch"):
    gymnasium.register(
        id=f"drsim/{_name}-v0",
        entry_point=f"drsim.envs:{_name}Env",
        vector_entry_point=f"drsim.envs:{_name}VectorEnv",
    )
