"""A scenario's dataset: the user's series where given, and synthetic ones elsewhere."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from drsim.data import TimeSeries, synthetic
from drsim.data.calendar import intervals_of
from drsim.data.dataset import KNOWN_UNITS, Dataset, Series
from drsim.data.gaps import SCENARIO_BRIDGED_HOURS, bridged, from_other_days
from drsim.data.series import Quantity, common_grid
from drsim.data.zones import zone_named
from drsim.errors import InputError, Notice, suggest
from drsim.scenario.inline import unpacked
from drsim.scenario.schema import FileConfig, ScenarioConfig
from drsim.scenario.sources import QUANTITY_OF, local_zone, read_together

FORECAST = "forecast:"
SYNTHETIC = "synthetic"
# The observation has entries of these names already. Some are what a user would call our own.
_TAKEN = {"price": "prices", "wholesale": "prices", "temperature": "weather"}
_TAKEN |= dict.fromkeys(("excess", "surprise"), "")


@dataclass(frozen=True, eq=False)
class Inputs(Dataset):
    """A dataset without gaps, which always has "load", "prices" and "weather".

    Attributes:
        measured: False where a long gap had to be filled. No episode uses such a day.
        frames: the series as they came, with their gaps. A forecast's key starts with "forecast:".
    """

    measured: np.ndarray = field(kw_only=True)
    frames: Mapping[str, pd.DataFrame] = field(kw_only=True)

    @property
    def load_kwh(self) -> pd.DataFrame:
        return self["load"].frame

    @property
    def wholesale_price(self) -> np.ndarray:
        return self["prices"].values

    @property
    def temperature_c(self) -> np.ndarray:
        return self["weather"].values

    @property
    def target_kwh(self) -> np.ndarray | None:
        return self["target"].values if "target" in self else None

    @property
    def sources(self) -> dict[str, str]:
        """The name of each series' file, or "synthetic"."""
        found = {name: one.source for name, one in self.items()}
        found |= {f"{k} forecast": v.forecast.source for k, v in self.items() if v.forecast}
        return {name: Path(source).name for name, source in found.items()}


def files_of(config: ScenarioConfig) -> dict[str, FileConfig | None]:
    """All of a scenario's sources. A forecast's key starts with "forecast:"."""
    files = {key: getattr(config.series, key) for key in QUANTITY_OF} | config.series.own
    return files | {FORECAST + name: file for name, file in config.forecast_files.items()}


def quantity_of(key: str) -> Quantity:
    return QUANTITY_OF.get(key.removeprefix(FORECAST), "value")


def build_inputs(config: ScenarioConfig) -> Inputs:
    """Read, align and complete the series."""
    _check_names(config)
    files, step = files_of(config), config.step_minutes
    quantities = {key: quantity_of(key) for key in files if key not in QUANTITY_OF}
    given = read_together(
        {k: f and unpacked(f) for k, f in files.items()},
        config.series.timezone,
        quantities,
        (config.series.start, config.series.start + timedelta(config.series.days)),
    )
    index, came = _aligned(config, given)
    notices = [notice for one in given.values() for notice in one.notices]
    measured, series = np.ones(len(index), dtype=bool), {}
    for key, one in came.items():
        filled, long_gap = _fill(one.frame, one.source, step, notices)
        series[key], measured = replace(one, frame=filled), measured & ~long_gap
    forecasts = {name: series.pop(FORECAST + name) for name in config.forecast_files}
    frames = {key: one.frame for key, one in came.items()}
    inputs = Inputs(index, step, series, measured=measured, frames=frames)
    inputs = completed(inputs, ["weather", "prices", "load", *config.forecasts], config.seed)
    series = dict(inputs)
    for name, forecast in forecasts.items():
        series[name] = replace(series[name], forecast=_matched(forecast, series[name], notices))
    if not config.price.min <= (median := np.median(inputs.wholesale_price)) <= config.price.max:
        message = (
            f"The median wholesale price, {median:.4g} per MWh, lies outside the price range "
            f"{config.price.min:g} to {config.price.max:g}. Check the unit, or set [price]."
        )
        notices.append(Notice("price_range", message))
    return replace(inputs, series=series, notices=tuple(dict.fromkeys(notices)))


def completed(inputs: Inputs, names: Collection[str], seed: int) -> Inputs:
    """Add a synthetic series for each of `names` that is absent, where drsim can make one."""
    index, step, series = inputs.index, inputs.step_minutes, dict(inputs)
    makers = {
        "weather": lambda: synthetic.temperature_c(index, seed),
        "prices": lambda: synthetic.price_per_mwh(index, series["weather"].values, seed),
        "load": lambda: synthetic.load_kw(index, seed) * step / 60,
        "irradiance": lambda: synthetic.irradiance_w_per_m2(index, step, seed),
        "carbon": lambda: synthetic.carbon_kg_per_kwh(index, seed),
    }
    made = {}
    for name in (name for name in makers if name in names and name not in series):
        made[name] = pd.DataFrame(makers[name](), index=index).round(6)
        series[name] = Series(name, made[name], quantity_of(name), SYNTHETIC)
    return replace(inputs, series=series, frames={**inputs.frames, **made})


def _check_names(config: ScenarioConfig) -> None:
    for name in config.series.own:
        if name.lower() in _TAKEN or name in QUANTITY_OF or not name.strip() or ":" in name:
            ours = _TAKEN.get(name.lower())
            remedy = f"Give it as '{ours}', or choose" if ours else "Choose"
            raise InputError(f"A series cannot be called '{name}'. {remedy} another name.")
    known = ["prices", "weather", "load", *KNOWN_UNITS, *config.series.own]
    known += ["target"] if config.series.target else []
    for name in config.forecasts:
        if name not in known:
            raise InputError(
                f"forecasts: there is no series '{name}' to forecast. {suggest(name, known)}"
            )
    for name, errors in (config.forecast_errors or {}).items():
        if name not in config.drawn_forecasts:
            raise InputError(
                f"forecast_errors.{name}: no forecast of '{name}' is drawn. Add {name} = "
                '"realistic" under [forecasts], or remove these settings.'
            )
        if errors.spikes_foreseen is not None and name != "prices":
            raise InputError(f"forecast_errors.{name}: only prices take spikes_foreseen. Omit it.")
        if name in ("prices", "load", "irradiance") and (errors.size or 0) > 1:
            raise InputError(
                f"forecast_errors.{name}.size: {errors.size:g} is more than the value itself. Give "
                "a share, such as 0.05 for 5%."
            )


def _aligned(
    config: ScenarioConfig, given: Mapping[str, TimeSeries]
) -> tuple[pd.DatetimeIndex, dict[str, Series]]:
    """The period that the series share, or without any, the one that the scenario names."""
    spec, step = config.series, config.step_minutes
    zone = zone_named(spec.timezone) if spec.timezone else None
    if not given:
        return intervals_of(spec.start, spec.days, zone or UTC, step), {}
    # The clock is that of the main series, so that adding another never moves the days.
    zones = [one.start.tz for key, one in given.items() if key in QUANTITY_OF]
    zone = zone or local_zone(zones or [one.start.tz for one in given.values()])
    index = common_grid(list(given.values()), step, zone)
    series = {key: Series.on_grid(key, one, index, step) for key, one in given.items()}
    covered = np.all([one.frame.notna().any(axis=1) for one in series.values()], axis=0)
    shared = slice(covered.argmax(), len(index) - covered[::-1].argmax())
    return index[shared], {k: replace(v, frame=v.frame.iloc[shared]) for k, v in series.items()}


def of_meters(forecast: pd.DataFrame, meters: pd.Index, source: str) -> pd.DataFrame:
    """The columns of a forecast for the scenario's `meters`, each of which it must have."""
    if missing := [meter for meter in meters if meter not in forecast]:
        raise InputError(
            f"{source}: there is no forecast for '{missing[0]}'. Give a column for each of the "
            "scenario's meters, or a single column for their total."
        )
    return forecast[meters]


def _matched(forecast: Series, actual: Series, notices: list[Notice]) -> Series:
    """A forecast with the columns of its series, or with one for their total."""
    if forecast.frame.shape[1] > 1:
        frame = of_meters(forecast.frame, actual.frame.columns, forecast.source)
        forecast = replace(forecast, frame=frame)
    error = np.median(np.abs(forecast.values - actual.values))
    sizes = [np.abs(one.values).mean() for one in (forecast, actual)]
    if error > 2 * actual.values.std() + 0.2 * sizes[1] or max(sizes) > 5 * min(sizes):
        message = (
            f"{forecast.source} is far from the {actual.name} that it forecasts "
            f"({actual.source}): their means are {forecast.values.mean():.4g} and "
            f"{actual.values.mean():.4g}. Check the unit, and that the two belong together."
        )
        notices.append(Notice("forecast_mismatch", message))
    return forecast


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
    lined = bridged(frame, step_minutes, SCENARIO_BRIDGED_HOURS)
    time_of_day = np.arange(len(frame)) % (24 * 60 // step_minutes)
    filled = lined.fillna(from_other_days(frame, time_of_day))
    # One meter's outage among many should not cost the whole population its day.
    unusable = lined.isna().mean(axis=1).to_numpy() > 0.2
    message = f"{source}: {int(gaps.to_numpy().sum())} missing or flagged readings were filled in."
    if unusable.any():
        message += f" Days with a gap of over {SCENARIO_BRIDGED_HOURS} hours are in no episode."
    notices.append(Notice("gaps_filled", message))
    return filled, unusable
