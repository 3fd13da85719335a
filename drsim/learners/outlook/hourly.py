"""How an event's impact is spread over its hours, and what comes before and after it."""

import numpy as np
import pandas as pd

from drsim.learners.outlook.impacts import ImpactModel
from drsim.learners.outlook.weather import HOUR, hours_of

_HOURS_ALIKE, _OTHER_TIME_OF_DAY = 3.0, 0.03
_LAST_OWN_HOUR = 5
"""The later hours of a long event are taken to be alike."""
_AFTER = 100


def by_hour(
    events: pd.DataFrame,
    starts: pd.Series,
    ends: pd.Series,
    model: ImpactModel,
    profile: pd.DataFrame,
) -> pd.DataFrame:
    """`hours_of` the events and their guards, each with its `ratio` to the event's mean impact.

    An hour that an event begins or ends in has a row for either part. `variance` is that of an
    hour's impact, given the event's. `starts` and `ends` are those of `events`, with their zone.
    """
    measured = model.events.assign(expected=model.predict(model.events).mean).set_index("start")
    past = profile.join(measured.drop(columns="impact_kw"), on="start", how="inner")
    past["place"] = _places(past["timestamp"], past["start"], past["end"])
    past = past.groupby(["start", "place"])["impact_kw"].mean().unstack().reindex(measured.index)
    places = past.columns.to_numpy()
    before, after = -min(places.min(), 0) * HOUR, max(places.max() + 1 - _AFTER, 0) * HOUR
    spans = {
        "before": (starts - before, starts),
        "event": (starts, ends),
        "after": (ends, ends + after),
    }
    parts = [
        hours_of(*span).assign(part=name)
        for name, span in spans.items()
        if (span[1] > span[0]).all()
    ]
    rows = pd.concat(parts).sort_values(["event", "timestamp"], kind="stable", ignore_index=True)
    event, inside = rows["event"].to_numpy(), (rows["part"] == "event").to_numpy()
    first, last = (one.iloc[event].reset_index(drop=True) for one in (starts, ends))
    moment = rows["timestamp"].where(~inside | (rows["timestamp"] > first), first)
    moment = moment.where((rows["part"] != "after") | (moment > last), last)
    column = np.abs(_places(moment, first, last)[:, None] - places).argmin(axis=1)

    apart = (events["middle"].to_numpy()[:, None] - measured["middle"].to_numpy() + 12) % 24 - 12
    weights = np.exp(-0.5 * (apart / _HOURS_ALIKE) ** 2) + _OTHER_TIME_OF_DAY
    read, values = past.notna().to_numpy(), past.fillna(0).to_numpy()
    expected, actual = (measured[key].to_numpy()[:, None] for key in ("expected", "impact_kw"))
    # Where the impact is lost in the noise, an event's hours are alike and nothing surrounds it.
    doubt = float((measured["sd_kw"] ** 2).mean()) / 2 + 1e-12
    plain = (places >= 0) & (places < _AFTER)
    ratios = (weights @ (values * expected) + doubt * plain) / (
        weights @ (read * expected**2) + doubt
    )
    ratio = ratios[event, column]
    own = (values[:, column] - actual * ratio) / measured["level"].to_numpy()[:, None]
    counted = weights[event].T * read[:, column]
    counted /= counted.sum(axis=0)
    variance = (counted * own**2).sum(axis=0) / np.maximum(1 - (counted**2).sum(axis=0), 0.3)
    hours = rows["hours"].to_numpy() * inside
    excess = np.bincount(event, hours * (ratio - 1)) / np.bincount(event, hours)
    level = events["level"].to_numpy()[event]
    return rows.assign(ratio=ratio - excess[event] * inside, variance=variance * level**2)


def _places(moments: pd.Series, starts: pd.Series, ends: pd.Series) -> np.ndarray:
    """Whole hours since the start, negative before it. After the end they count from `_AFTER`."""
    since = np.minimum((moments - starts) // HOUR, _LAST_OWN_HOUR)
    return np.where(moments < ends, since, _AFTER + (moments - ends) // HOUR)
