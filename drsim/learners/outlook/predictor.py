"""From a record of events to the impacts of others, for an enrolment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drsim.errors import InputError
from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.event_columns import DIRECTIONS, DOWN
from drsim.learners.outlook.conditions import conditions_of, in_hours
from drsim.learners.outlook.hourly import by_hour
from drsim.learners.outlook.impacts import LEAST_EVENTS, ImpactModel
from drsim.learners.outlook.record import Record
from drsim.learners.outlook.reference import Reference, fit_reference
from drsim.learners.outlook.weather import Weather

_PERCENTILES = (10, 30, 50, 70, 90)


@dataclass(frozen=True)
class Terms:
    """The arguments of `predict_impacts` that shape its figures."""

    level: float = 0.9
    confidence: float = 0.9
    enrolment: int | None = None
    season_spread: float | None = None


class Predictor:
    """A record's models: one of the reference load, and one of the impact in each direction."""

    def __init__(self, record: Record, terms: Terms) -> None:
        self.record, self.terms = record, terms
        self.meters = terms.enrolment or len(record.meters)
        self._models: dict[int, ImpactModel] = {}

    @cached_property
    def reference(self) -> Reference:
        return fit_reference(self.record.load_kw, self.record.weather, self.record.country)

    @cached_property
    def measured(self) -> pd.DataFrame:
        """The measured events that have weather, with their conditions."""
        found = self.conditions(self.record.events, self.record.weather)
        return found[found["shape_kw"].notna()]

    def conditions(self, events: pd.DataFrame, weather: Weather | None) -> pd.DataFrame:
        return conditions_of(events, self.reference, weather)

    def model(self, sign: int) -> ImpactModel:
        if sign not in self._models:
            own = self.measured[self.measured["sign"] == sign]
            if len(own) < LEAST_EVENTS:
                weather = " with weather" * (len(self.measured) < len(self.record.events))
                raise InputError(
                    f"{self.record.name}: a prediction takes {LEAST_EVENTS} measured events"
                    f"{weather} that asked for {'less' if sign == DOWN else 'more'} load, and "
                    f"there are {len(own)}. Measure more."
                )
            drift = self.reference.yearly_drift(own["recent_c"].mean())
            bias_kw, spread = self.record.bias_kw[sign], self.terms.season_spread
            self._models[sign] = ImpactModel(own, drift, bias_kw, spread)
        return self._models[sign]

    def impacts(self, events: pd.DataFrame) -> pd.DataFrame:
        """For events with conditions: the `mean` kW delivered by all, its `sd` and `freedom`."""
        found = pd.DataFrame(np.nan, events.index, ["mean", "sd", "freedom"])
        for sign, own in events.groupby("sign"):
            one = self.model(sign).predict(own)
            variance = one.unsure + one.scatter + self._sampling(sign, one.mean, one.scatter)
            if self.reference.floor_kw == 0 and sign == DOWN:
                mean = np.minimum(one.mean, own["shape_kw"] * own["level"])
            else:
                mean = one.mean
            size = self.meters * own["share"]
            found.loc[own.index] = np.c_[mean * size, np.sqrt(variance) * size, one.freedom]
        return found

    def _sampling(self, sign: int, mean: np.ndarray, scatter: np.ndarray) -> np.ndarray:
        """The variance that comes of enrolling other meters than those measured, or fewer."""
        own = self.record.meters[f"{DIRECTIONS[sign]}_kw"].dropna()
        if not self.terms.enrolment or len(own) < 2:
            return np.zeros(len(mean))
        relative = np.minimum(mean**2 / (own.mean() ** 2 + 1e-12), 4)
        between = own.var() * relative * abs(1 / len(own) - 1 / self.meters)
        return np.asarray(between + scatter * max(len(own) / self.meters - 1, 0) / 2)

    def tables(
        self, events: pd.DataFrame, weather: Weather | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """By event and by hour, for events with conditions and with `zoned_start`, `zoned_end`."""
        events = events.join(self.impacts(events)).reset_index(drop=True)
        parts = []
        for sign, own in events.groupby("sign"):
            model, profile = self.model(sign), self.record.profile
            rows = by_hour(own, own["zoned_start"], own["zoned_end"], model, profile)
            parts.append(rows.assign(event=own.index[rows["event"]]))
        rows = pd.concat(parts).sort_values("event", kind="stable", ignore_index=True)
        own = events.iloc[rows["event"]].reset_index(drop=True)
        air = in_hours(rows, events, self.reference, weather)
        size = self.meters * own["share"]
        spread = np.sqrt((rows["ratio"] * own["sd"]) ** 2 + rows["variance"] * size**2)
        hours = self._figures(
            own.assign(mean=rows["ratio"] * own["mean"], sd=spread, **air), rows["part"] == "event"
        )
        hours.insert(1, "timestamp", rows["timestamp"])
        hours.insert(2, "part", rows["part"])
        hours.insert(3, "hours", rows["hours"])
        energy = (
            (hours["reduction_kw"] * rows["hours"]).groupby([rows["event"], rows["part"]]).sum()
        )
        energy = energy.unstack().reindex(columns=["before", "event", "after"])
        table = self._figures(events, events["sign"].notna())
        length = (events["zoned_end"] - events["zoned_start"]).dt.total_seconds() / 3600
        columns = {
            "end": events["zoned_end"],
            **{f"{key}_kwh": table[f"{key}_kw"] * length for key in ("reduction", "low", "high")},
            "preheat_kwh": -energy["before"],
            "rebound_kwh": -energy["after"],
            "net_kwh": energy.sum(axis=1),
            "direction": events["sign"].map(DIRECTIONS),
        }
        table = pd.concat([table[["start"]], pd.DataFrame(columns), table.iloc[:, 1:]], axis=1)
        labels = events.filter(["case", "month"])
        return table.join(labels), hours.join(own.filter(labels.columns))

    def _figures(self, rows: pd.DataFrame, promised: pd.Series) -> pd.DataFrame:
        reduction, sd, freedom = rows["sign"] * rows["mean"], rows["sd"], rows["freedom"]
        reference = rows["shape_kw"] * rows["level"] * self.meters * rows["load_share"]
        promise = (rows["mean"] - sd * stdtrit(freedom, self.terms.confidence)).clip(lower=0)
        shares = dict(zip(("low_kw", "high_kw"), ends_of(self.terms.level), strict=True))
        shares |= {f"p{one}_kw": one / 100 for one in _PERCENTILES}
        return pd.DataFrame(
            {
                "start": rows["zoned_start"],
                "temperature_c": rows["temperature_c"],
                "reference_kw": reference,
                "reduction_kw": reduction,
                "reduction_percent": 100 * reduction / reference.where(reference > 0),
                "promise_kw": (promise * rows["sign"].map(self.record.responds)).where(promised),
                **{name: reduction + sd * stdtrit(freedom, q) for name, q in shares.items()},
            }
        )
