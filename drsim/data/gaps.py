"""How gaps in a series are filled: a short one by a line, and a long one from other days."""

from typing import TypeVar

import numpy as np
import pandas as pd

Values = TypeVar("Values", pd.Series, pd.DataFrame)

# The longest gap that a line bridges. A scenario trains on bridged load and prices, whose peaks a
# long line would cut off. A learner bridges only its weather and other inputs, and never the load.
SCENARIO_BRIDGED_HOURS, LEARNER_BRIDGED_HOURS = 3, 6


def bridged(frame: pd.DataFrame, step_minutes: int, hours: int) -> pd.DataFrame:
    """With a line through each gap of up to so many `hours`. Longer gaps stay NaN."""
    gaps = frame.isna()
    run = gaps.apply(lambda gap: gap.groupby((~gap).cumsum()).transform("sum"))
    return frame.interpolate(limit_direction="both").mask(gaps & (run * step_minutes > 60 * hours))


def from_other_days(values: Values, slot: np.ndarray) -> Values:
    """Without gaps: each takes the same `slot` of the nearest earlier day, or else of a later."""
    copied = values.groupby(slot).ffill().groupby(slot).bfill()
    return copied.interpolate(limit_direction="both")
