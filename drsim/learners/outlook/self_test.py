"""Predict measured events from those before them, and later seasons from earlier ones."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from drsim.learners.baselines.calibration import ends_of
from drsim.learners.baselines.ex_post import seasons_of
from drsim.learners.outlook.impacts import LEAST_EVENTS, ImpactModel
from drsim.learners.outlook.predictor import Predictor

_MOST_FITS = 30
_POWERS = ("measured", "predicted", "low", "high", "promise", "earlier_mean")
_COLUMNS = ["test", "start", *(f"{name}_kw" for name in _POWERS)]


@dataclass(frozen=True)
class OutlookTest:
    """How predictions did on measured events that they were not made from.

    Attributes:
        events: how many were predicted.
        covered, kept: how many of those lay in their interval, and how many kept their promise.
        error_kw, bias_kw: the root mean square and the mean of the errors, for each meter. A
            positive bias is a prediction that was too high.
        error_of_mean_kw: the root mean square error of the earlier events' plain mean.
    """

    events: int
    covered: int
    kept: int
    error_kw: float
    bias_kw: float
    error_of_mean_kw: float


def held_out(predictor: Predictor, sign: int) -> pd.DataFrame:
    """A row for each prediction, by `test`: "next event" or "next season". Powers are per meter.

    The intervals are for what a baseline measures, so they include its error.
    """
    whole, record, terms = predictor.model(sign), predictor.record, predictor.terms
    events, rows = whole.events, [pd.DataFrame(columns=_COLUMNS)]
    day, season = events["start"].dt.normalize(), seasons_of(events["start"])
    days = day.iloc[LEAST_EVENTS:].unique()
    firsts = days[:: 1 + len(days) // _MOST_FITS]
    for first, last in zip(firsts, [*firsts[1:], pd.Timestamp.max], strict=False):
        if len(earlier := events[day < first]) >= LEAST_EVENTS:
            model = ImpactModel(earlier, whole.drift, whole.bias_kw, terms.season_spread)
            own = events[(day >= first) & (day < last)]
            rows.append(_predicted("next event", model, own, predictor))
    for _, own in events.groupby(season):
        if len(earlier := events.iloc[: own.index[0]]) >= LEAST_EVENTS:
            known = record.load_kw[: earlier["end"].max()]
            then = Predictor(
                replace(record, events=earlier[record.events.columns], load_kw=known), terms
            )
            later = then.conditions(own[record.events.columns], record.weather)
            rows.append(_predicted("next season", then.model(sign), later, predictor))
    return pd.concat(rows[1:] or rows, ignore_index=True)


def _predicted(
    test: str, model: ImpactModel, events: pd.DataFrame, predictor: Predictor
) -> pd.DataFrame:
    found, terms = model.predict(events), predictor.terms
    # An error that all baselines share is in the measurement too, and so cannot show here.
    sd = np.sqrt(found.unsure - model.bias_kw**2 + found.scatter + found.measuring)
    shares = np.r_[ends_of(terms.level), 1 - terms.confidence]
    low, high, promise = found.mean + sd * stdtrit(found.freedom, shares[:, None])
    values = (test, events["start"], events["impact_kw"], found.mean, low, high, promise)
    return pd.DataFrame(
        dict(zip(_COLUMNS, (*values, model.events["impact_kw"].mean()), strict=True))
    )


def summed_up(rows: pd.DataFrame) -> dict[str, OutlookTest]:
    found = {}
    for test, own in rows.groupby("test"):
        measured = own["measured_kw"]
        found[str(test)] = OutlookTest(
            len(own),
            int(measured.between(own["low_kw"], own["high_kw"]).sum()),
            int((measured >= own["promise_kw"]).sum()),
            float(np.sqrt(((own["predicted_kw"] - measured) ** 2).mean())),
            float((own["predicted_kw"] - measured).mean()),
            float(np.sqrt(((own["earlier_mean_kw"] - measured) ** 2).mean())),
        )
    return found
