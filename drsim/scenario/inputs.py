"""A scenario's series on one grid: the user's where given, synthetic ones elsewhere."""

from dataclasses import dataclass
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data import synthetic
from drsim.data.series import common_grid
from drsim.data.zones import zone_named
from drsim.errors import InputError, Notice
from drsim.scenario.schema import ScenarioConfig
from drsim.scenario.sources import QUANTITY_OF, local_zone, read_together

_LONGEST_BRIDGED_HOURS = 3


@dataclass(frozen=True, eq=False)
class Inputs:
    """Series without gaps. `frames` holds them as they came, by the keys of [series]."""

    load_kwh: pd.DataFrame
    wholesale_price: np.ndarray
    temperature_c: np.ndarray
    target_kwh: np.ndarray | None
    measured: np.ndarray
    """False where a long gap had to be filled. No episode uses such a day."""
    frames: dict[str, pd.DataFrame]
    sources: dict[str, str]
    notices: tuple[Notice, ...]

    @property
    def index(self) -> pd.DatetimeIndex:
        return self.load_kwh.index


def build_inputs(config: ScenarioConfig) -> Inputs:
    """Read, align and complete the series."""
    spec, step = config.series, config.step_minutes
    given = read_together({key: getattr(spec, key) for key in QUANTITY_OF}, spec.timezone)
    zone = zone_named(spec.timezone) if spec.timezone else None
    frames: dict[str, pd.DataFrame] = {}
    if given:
        series = list(given.values())
        index = common_grid(series, step, zone or local_zone([one.start.tz for one in series]))
        frames = {key: one.on_grid(index, step).frame for key, one in given.items()}
        covered = np.all([frame.notna().any(axis=1) for frame in frames.values()], axis=0)
        shared = slice(covered.argmax(), len(index) - covered[::-1].argmax())
        index, frames = index[shared], {key: frame.iloc[shared] for key, frame in frames.items()}
    else:
        first, last = (
            pd.Timestamp(day).tz_localize(zone or UTC, True, nonexistent="shift_forward")
            for day in (spec.start, spec.start + timedelta(spec.days))
        )
        index = pd.date_range(first, last, freq=f"{step}min", inclusive="left", name="timestamp")

    notices = [notice for one in given.values() for notice in one.notices]
    measured, filled = np.ones(len(index), dtype=bool), {}
    for key, frame in frames.items():
        filled[key], long_gap = _fill(frame, given[key].source, step, notices)
        measured &= ~long_gap

    def synthesise(key: str, values: np.ndarray | pd.DataFrame) -> None:
        frames[key] = filled[key] = pd.DataFrame(values, index=index).round(6)

    if "weather" not in given:
        synthesise("weather", synthetic.temperature_c(index, config.seed))
    temperature = filled["weather"].to_numpy()[:, 0]
    if "prices" not in given:
        synthesise("prices", synthetic.price_per_mwh(index, temperature, config.seed))
    if "load" not in given:
        synthesise("load", synthetic.load_kw(index, config.seed) * step / 60)
    wholesale = filled["prices"].to_numpy()[:, 0]
    if not config.price.min <= (median := np.median(wholesale)) <= config.price.max:
        message = (
            f"The median wholesale price, {median:.4g} per MWh, lies outside the price range "
            f"{config.price.min:g} to {config.price.max:g}. Check the unit, or set [price]."
        )
        notices.append(Notice("price_range", message))
    return Inputs(
        load_kwh=filled["load"],
        wholesale_price=wholesale,
        temperature_c=temperature,
        target_kwh=filled["target"].to_numpy().sum(axis=1) if "target" in given else None,
        measured=measured,
        frames=frames,
        sources={
            key: Path(given[key].source).name if key in given else "synthetic" for key in frames
        },
        notices=tuple(dict.fromkeys(notices)),
    )


def _fill(
    frame: pd.DataFrame, source: str, step_minutes: int, notices: list[Notice]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Bridge short gaps with a line, and long ones with the same time on an earlier day."""
    gaps = frame.isna()
    if not gaps.any(axis=None):
        return frame, np.zeros(len(frame), dtype=bool)
    if gaps.all().any():
        raise InputError(
            f"{source}: '{gaps.all().idxmax()}' has no reading in the period that the series "
            "share. Remove that column, or give files of the same period."
        )
    run = gaps.apply(lambda gap: gap.groupby((~gap).cumsum()).transform("sum"))
    long_gaps = gaps & (run * step_minutes > 60 * _LONGEST_BRIDGED_HOURS)
    time_of_day = np.arange(len(frame)) % (24 * 60 // step_minutes)
    copied = frame.groupby(time_of_day).ffill().groupby(time_of_day).bfill()
    filled = frame.mask(long_gaps, copied).interpolate(limit_direction="both")
    # One meter's outage among many should not cost the whole population its day.
    unusable = long_gaps.mean(axis=1).to_numpy() > 0.2
    message = f"{source}: {int(gaps.sum(axis=None))} missing or flagged readings were filled in."
    if unusable.any():
        message += f" Days with a gap of over {_LONGEST_BRIDGED_HOURS} hours are in no episode."
    notices.append(Notice("gaps_filled", message))
    return filled, unusable
