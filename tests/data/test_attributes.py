import numpy as np
import pandas as pd
import pytest

from drsim import InputError, NoticeWarning
from drsim.data.attributes import as_flags, read_attributes


def test_a_file_gives_the_same_however_it_was_saved(tmp_path):
    plain, european = tmp_path / "a.csv", tmp_path / "b.csv"
    plain.write_text("meter,Income,zip,has_ev\n007,1.5,01234,yes\n8,,99999,\n")
    european.write_text(
        "Customers\r\nIncome; Meter ;zip;has_ev\r\n1,5;007;01234;yes\r\n;8;99999;\r\n;;;\r\n",
        "utf-8-sig",
    )
    found = read_attributes(plain)
    assert found.loc["007"].tolist() == [1.5, "01234", "yes"]
    assert found.loc["8"].isna().tolist() == [True, False, True]
    pd.testing.assert_frame_equal(read_attributes(european), found)
    pd.testing.assert_frame_equal(read_attributes(found), found)


def test_rows_follow_the_meters():
    known = pd.DataFrame({"meter": [7, 9], "has_ev": [True, False]})
    with pytest.warns(NoticeWarning, match="1 of the 3 meters, such as '8'"):
        found = read_attributes(known, ["9", "8", "007"])
    np.testing.assert_array_equal(as_flags(found["has_ev"]), [0, np.nan, 1])
    with pytest.raises(InputError, match="no row for 'a' or any other"):
        read_attributes(known, ["a"])


def test_faults_are_named():
    with pytest.raises(InputError, match="'a' has two rows"):
        read_attributes(pd.DataFrame({"meter": ["a", "a"], "income": [1, 2]}))
    with pytest.raises(InputError, match="'meter' is missing"):
        read_attributes(pd.DataFrame({"income": [1, 2]}))
    with pytest.raises(InputError, match="has_ev is 'maybe' for the meter 'a'"):
        as_flags(pd.Series({"a": "maybe"}, name="has_ev"))
