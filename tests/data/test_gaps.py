import numpy as np
import pandas as pd

from drsim.data.gaps import bridged, from_other_days

GAP = np.nan


def test_a_line_bridges_only_the_gaps_that_are_short_enough():
    frame = pd.DataFrame({"a": [0, GAP, GAP, 3, GAP, GAP, GAP, 7], "b": [GAP, *range(7)]})
    found = bridged(frame, step_minutes=30, hours=1)
    np.testing.assert_array_equal(found["a"], [0, 1, 2, 3, GAP, GAP, GAP, 7])
    np.testing.assert_array_equal(found["b"], [0, *range(7)])


def test_a_gap_takes_an_earlier_day_then_a_later_one_then_its_neighbours():
    days = pd.Series([GAP, GAP, 3, 11, GAP, 13, 21, GAP, GAP])
    found = from_other_days(days, np.arange(9) % 3)
    np.testing.assert_array_equal(found, [11, 7, 3, 11, 12, 13, 21, 17, 13])
