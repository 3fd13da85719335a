"""Meters in segments, by what the utility knows of them and by how much they use."""

import numpy as np
import pandas as pd

USAGE, UNKNOWN = "usage", "unknown"
_THIRDS = ("lowest third", "middle third", "highest third")
# A number with more values than this is cut into thirds. Of a text, the commonest values are kept.
_MOST_NUMBERS, _MOST_TEXTS = 6, 12


def segments_of(attributes: pd.DataFrame | None, usage: pd.Series) -> pd.DataFrame:
    """A categorical column for each attribute, and last `USAGE`, for the meters of `usage`."""
    known = pd.DataFrame() if attributes is None else attributes.reindex(usage.index)
    columns = {f"{k}{' (given)' * (k == USAGE)}": _segments(one) for k, one in known.items()}
    return pd.DataFrame(columns | {USAGE: _segments(usage.astype(float), always_thirds=True)})


def _segments(column: pd.Series, always_thirds: bool = False) -> pd.Series:
    is_number = pd.api.types.is_float_dtype(column)
    if is_number and (always_thirds or column.nunique() > _MOST_NUMBERS):
        third = np.ceil(3 * column.rank(pct=True)) - 1
        names, order = third.map(dict(enumerate(_THIRDS))), list(_THIRDS)
    elif is_number:
        names = column.map("{:g}".format, na_action="ignore")
        order = [f"{value:g}" for value in sorted(column.dropna().unique())]
    else:
        order = sorted(column.value_counts().index[:_MOST_TEXTS])
        names = column.where(column.isin(order) | column.isna(), "other")
    labels = list(dict.fromkeys([*order, "other", UNKNOWN]))
    found = names.astype(object).fillna(UNKNOWN).astype(pd.CategoricalDtype(labels))
    return found.cat.remove_unused_categories()
