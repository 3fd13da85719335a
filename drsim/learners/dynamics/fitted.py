"""A fitted model: its forecasts, its response to prices, and its files."""

import io
import json
import os
import warnings
import zipfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from drsim.data.text import decode
from drsim.data.writing import write_atomically, write_json
from drsim.errors import InputError, Notice, NoticeWarning, spell
from drsim.learners.dynamics import models, seasonal
from drsim.learners.dynamics.measures import tracked_margins
from drsim.learners.dynamics.models import ResponseModel
from drsim.learners.dynamics.series import (
    CONTEXT,
    LAST_LOAD,
    LAST_PRICE,
    PRICE,
    Encoded,
    Scaling,
    encode,
    total_kwh,
)
from drsim.learners.dynamics.training import ahead, roll_forward
from drsim.learners.readings import Readings
from drsim.learners.twins import twin_scenario
from drsim.plugins import find_learner
from drsim.provenance import note_input
from drsim.scenario import Scenario

FORMAT = 1
QUANTILES = np.linspace(0.5, 1, 101)
MODELS: dict[str, type[ResponseModel]] = {
    "linear": models.Linear,
    "fnn": models.FeedForward,
    "rnn": models.Recurrent,
    "lstm": models.LSTM,
    "seasonal": seasonal.Seasonal,
    "hybrid": seasonal.Hybrid,
}
_ADAPTING_DAYS = 21


def find_response_model(name: Any) -> type[ResponseModel]:
    found = find_learner(spell("--model"), name, MODELS, "drsim.dynamics", ResponseModel)
    return found if isinstance(found, type) else type(found)


@dataclass(frozen=True, eq=False)
class FittedDynamics:
    """The result of `fit_dynamics`.

    Attributes:
        name: that of the model, such as "lstm".
        order: how many past steps "linear" and "fnn" see.
        model: the torch module.
        scaling: the means and spreads that put its inputs in standard units.
        step_minutes: the length of an interval.
        price_range, peak_kw: what it was fitted on.
        noise_kwh: the root mean square of its one-step error in validation.
        error_quantiles_kwh: (quantiles, steps ahead) of its absolute error there.
        candidates: each model that was tried, with its errors there.
        notices: the warnings, each with its code.
    """

    name: str
    order: int
    model: ResponseModel
    scaling: Scaling
    step_minutes: int
    price_range: tuple[float, float]
    peak_kw: float
    noise_kwh: float
    error_quantiles_kwh: np.ndarray
    candidates: pd.DataFrame
    notices: tuple[Notice, ...] = ()

    @property
    def horizon(self) -> int:
        return self.error_quantiles_kwh.shape[1]

    def backtest(
        self, readings: Readings, start: str, *, steps: int | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Forecast from every interval since a date, under the prices and weather that came.

        A forecast and its interval use no load from its `origin` on. `after_gap` marks those whose
        latest inputs had to be filled.

        Args:
            readings: the meters with their prices.
            start: the local date of the first forecast.
            steps: how far each looks ahead. By default the model's horizon.
            level: the share that an interval should cover.

        Returns:
            A row for each origin and step ahead, with loads in kWh.
        """
        option = spell("--test-from", name="start")
        first = readings.clock.first_at(start, option)
        priced = np.flatnonzero(np.isfinite(readings.needed("prices")))
        if not len(priced) or priced[-1] < first:
            raise InputError(
                f"{readings.source} has no price from {start} on. Give an earlier {option}."
            )
        return self._table(
            readings.during(0, priced[-1] + 1), first, priced[-1], steps or self.horizon, level
        )

    def forecast(
        self, history: Readings, prices: Any, temperature_c: Any = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """Return a table of the load after some readings, in kWh, with its intervals.

        Args:
            history: the readings so far.
            prices: per MWh, one for each interval to forecast.
            temperature_c: in those intervals. By default the last day's weather repeats.
            level: the share that an interval should cover.
        """
        prices, count = np.asarray(prices, dtype=float).ravel(), len(history.index)
        if not len(prices) or not np.isfinite(prices).all():
            raise InputError(
                "The prices to forecast under have a gap. Give a number for each interval."
            )
        index = pd.date_range(
            history.index[0], periods=count + len(prices), freq=f"{history.step_minutes}min"
        )
        air = history.temperature_c
        if air is not None:
            air = np.r_[
                air,
                np.broadcast_to(np.nan if temperature_c is None else temperature_c, len(prices)),
            ]
        longer = replace(
            history,
            load_kwh=history.load_kwh.reindex(index),
            price=np.r_[history.needed("prices"), prices],
            temperature_c=air,
        )
        table = self._table(longer, count, count, len(prices), level)
        return table.set_index("timestamp")[["forecast_kwh", "low_kwh", "high_kwh"]]

    def pulse(
        self, readings: Readings, size: float | None = None, steps: int | None = None
    ) -> pd.DataFrame:
        """Return a table of the change in load, in kWh, during and after one hour at a high price.

        It is the mean over the times at which that hour could start, with their 5% and 95%.

        Args:
            readings: the meters with their prices.
            size: how far that price is above the mean, per MWh. By default the prices' spread.
            steps: how many intervals to follow. By default 12 hours.
        """
        series, hour = self._encode(readings), 60 // self.step_minutes
        size, steps = self.scaling.price[1] if size is None else size, steps or 12 * hour
        origins = np.flatnonzero(np.isfinite(series.target[: len(series.target) - steps]))
        origins = origins[origins >= self.model.memory]
        origins = origins[np.random.default_rng(0).permutation(len(origins))[:400]]
        rows = series.inputs[origins[:, None] + np.arange(-self.model.memory, steps)]
        paths = []
        for height in (size / self.scaling.price[1], 0.0):
            path = np.where(np.arange(steps) < hour, height, 0.0)
            rows[:, -steps:, PRICE], rows[:, rows.shape[1] - steps + 1 :, LAST_PRICE] = (
                path,
                path[:-1],
            )
            starts = np.arange(len(rows)) * rows.shape[1] + self.model.memory
            paths.append(roll_forward(self.model, rows.reshape(-1, rows.shape[2]), starts, steps))
        change = (paths[0] - paths[1]) * self.scaling.load[1]
        low, high = np.quantile(change, [0.05, 0.95], axis=0)
        return pd.DataFrame(
            {
                "hours": np.arange(steps) / hour,
                "change_kwh": change.mean(axis=0),
                "low_kwh": low,
                "high_kwh": high,
            }
        )

    @torch.no_grad()
    def baseline(self, readings: Readings, price: float) -> pd.Series:
        """Return the load, in kWh, of the same days with the same surprises at a flat price.

        Args:
            readings: the meters with their prices.
            price: the flat price, per MWh.
        """
        series, (mean, spread) = self._encode(readings), self.scaling.load
        rows, state = torch.tensor(np.stack([series.inputs] * 2)), None
        rows[1, :, PRICE:LAST_LOAD] = (price - self.scaling.price[0]) / self.scaling.price[1]
        effect = np.zeros(len(series.target) + 1)
        for step in range(len(series.target)):
            rows[1, step, LAST_LOAD] -= effect[step]
            load, state = self.model(rows[:, step : step + 1], state)
            effect[step + 1] = float(load[0] - load[1])
        return pd.Series(
            mean + spread * (series.target - effect[1:]), readings.index, name="load_kwh"
        )

    def scenario(self, readings: Readings, reference_price: float | None = None) -> Scenario:
        """Return a twin: one `learned` customer under the objective `tracking`.

        Args:
            readings: the meters, whose baseline becomes its demand.
            reference_price: per MWh. By default the mean of the prices that were fitted.
        """
        low, high = self.price_range
        reference = self.scaling.price[0] if reference_price is None else reference_price
        if not low < reference < high:
            raise InputError(
                f"The reference price {reference:g} is not inside the prices that were fitted, "
                f"{low:g} to {high:g}. Give a {spell('--reference-price')} between them."
            )
        group = {
            "model": "learned",
            "name": "twin",
            "count": 1,
            "options": {"path": self},
            "parameters": {"peak_kw": self.peak_kw},
        }
        fitted_on = replace(readings, price=np.clip(readings.needed("prices"), low, high))
        about = f"Learned from {readings.name} by the model {self.name}."
        objective = {"kind": "tracking", "unknown_discomfort": "myopic"}
        return twin_scenario(
            fitted_on,
            self.baseline(readings, reference).to_frame(),
            [group],
            reference,
            about,
            objective,
            self.notices,
        )

    def check_prices(self, least: float, most: float) -> None:
        """Warn with `price_out_of_range` if prices leave the range that was fitted.

        Args:
            least, most: the lowest and the highest price, per MWh.
        """
        low, high = self.price_range
        if least < low - 0.05 * (high - low) or most > high + 0.05 * (high - low):
            message = (
                f"Prices leave the range that the model was fitted on, {low:.4g} to {high:.4g} per "
                "MWh. Its response there is a guess."
            )
            warnings.warn(NoticeWarning("price_out_of_range", message), stacklevel=1)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `model.json` and `weights.npz`. Neither holds code.

        Args:
            folder: where to write.

        Returns:
            That folder, for `load_dynamics`.
        """
        weights: dict[str, Any] = {
            key: value.numpy() for key, value in self.model.state_dict().items()
        }
        np.savez(packed := io.BytesIO(), **weights)
        write_atomically(Path(folder) / "weights.npz", packed.getvalue())
        card = {
            key: getattr(self, key)
            for key in ("name", "order", "step_minutes", "price_range", "peak_kw", "noise_kwh")
        }
        card |= {
            "scaling": asdict(self.scaling),
            "error_quantiles_kwh": self.error_quantiles_kwh.tolist(),
            "candidates": json.loads(
                self.candidates.to_json(orient="records", double_precision=15)
            ),
        }
        write_json(Path(folder) / "model.json", {"format": FORMAT, **card})
        return Path(folder)

    def _encode(self, readings: Readings) -> Encoded:
        if readings.step_minutes != self.step_minutes:
            raise InputError(
                f"The model takes steps of {self.step_minutes} minutes, but {readings.source} has "
                f"{readings.step_minutes}. Fit it on those."
            )
        return encode(readings, self.scaling)

    def _table(
        self, readings: Readings, first: int, last: int, steps: int, level: float
    ) -> pd.DataFrame:
        if not 1 <= steps <= self.horizon or not 0.5 <= level < 1:
            raise InputError(
                f"The model has intervals for 1 to {self.horizon} steps, at levels from 0.5 to "
                "below 1. Keep to those, or fit with a longer horizon."
            )
        series, (mean, spread), prices = (
            self._encode(readings),
            self.scaling.load,
            readings.needed("prices"),
        )
        self.check_prices(np.nanmin(prices[first:]), np.nanmax(prices[first:]))
        # The intervals adapt for some weeks before the first one that is asked for.
        start = min(first, max(first - _ADAPTING_DAYS * readings.clock.per_day, self.model.memory))
        origins = np.arange(start, last + 1)
        forecast = mean + spread * roll_forward(self.model, series.inputs, origins, steps)
        unpriced = np.isnan(ahead(prices, origins, steps)).cumsum(axis=1) > 0
        observed = ahead(total_kwh(readings), origins, steps)
        usual = [
            np.interp(level, QUANTILES, column) for column in self.error_quantiles_kwh.T[:steps]
        ]
        margins = tracked_margins(
            np.where(unpriced, np.nan, forecast - observed), np.array(usual), level
        )
        row, step = np.nonzero(~unpriced & (origins >= first)[:, None])
        centre, margin = forecast[row, step], margins[row, step]
        return pd.DataFrame(
            {
                "timestamp": readings.index[origins[row] + step],
                "origin": readings.index[origins[row]],
                "steps_ahead": step + 1,
                "observed_kwh": observed[row, step],
                "forecast_kwh": centre,
                "low_kwh": centre - margin,
                "high_kwh": centre + margin,
                "after_gap": series.since_gap[origins[row]] < min(self.model.memory, 3),
            }
        )


def load_dynamics(folder: str | os.PathLike[str]) -> FittedDynamics:
    """Return a saved model, as a `FittedDynamics`.

    Args:
        folder: what `FittedDynamics.save` wrote, or a run folder of `drsim forecast`.
    """
    path = Path(folder)
    path = path / "inputs" / "model_1" if (path / "inputs" / "model_1").is_dir() else path
    try:
        note_input(path / "model.json")
        card = json.loads(decode((path / "model.json").read_bytes(), str(path / "model.json")))
        if (version := card.pop("format")) > FORMAT:
            raise InputError(
                f"{path}: its format is {version}, but this drsim reads {FORMAT}. Upgrade drsim."
            )
        pairs = {key: pair and _pair(*pair) for key, pair in card["scaling"].items()}
        scaling = Scaling(**pairs)
        zero = np.zeros(1)
        features = CONTEXT + scaling.context(zero, zero, np.zeros((1, 2), bool), zero).shape[1]
        with torch.random.fork_rng(devices=[]):
            model = find_response_model(card["name"])(
                features, 24 * 60 // card["step_minutes"], card["order"]
            ).double()
        with np.load(path / "weights.npz") as weights:
            model.load_state_dict({key: torch.tensor(weights[key]) for key in weights})
        card |= {
            "scaling": scaling,
            "price_range": _pair(*card["price_range"]),
            "peak_kw": float(card["peak_kw"]),
            "noise_kwh": float(card["noise_kwh"]),
            "error_quantiles_kwh": np.array(card["error_quantiles_kwh"], dtype=float),
            "candidates": pd.DataFrame(card["candidates"]).astype({"order": "Int64"}),
        }
        return FittedDynamics(model=model.eval().requires_grad_(False), **card)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        OverflowError,
        AttributeError,
        RuntimeError,
        EOFError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"{path} holds no whole model ({type(error).__name__}: {error}). Give a folder that "
            "`drsim forecast` wrote."
        ) from None


def _pair(first: Any, second: Any) -> tuple[float, float]:
    return float(first), float(second)
