"""A scenario around customers that were learned from meter data."""

import tempfile
import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from drsim.data import TimeSeries, synthetic
from drsim.data.series import Quantity
from drsim.data.tidy_tables import as_tidy_table
from drsim.data.writing import write_atomically, write_table
from drsim.data.zones import iso_labels
from drsim.errors import InputError, Notice, NoticeWarning, spell
from drsim.learners.readings import Readings
from drsim.scenario import Scenario, load_scenario
from drsim.scenario.schema import ObjectiveConfig, PriceConfig

_CELLS_AT_A_TIME = 200_000


def twin_scenario(
    readings: Readings,
    demand_kwh: pd.DataFrame,
    groups: Sequence[Mapping[str, Any]],
    reference_price: float,
    description: str,
    objective: Mapping[str, str] | None = None,
    notices: Sequence[Notice] = (),
    env: str | None = None,
    *,
    price_range: tuple[float, float] | None = None,
    wholesale: np.ndarray | None = None,
    response: str | None = None,
) -> Scenario:
    """A customer per column of `demand_kwh`, within the range of the prices that were seen.

    Those prices were a tariff, and say nothing of the operator's costs. So wholesale prices are
    synthetic, and they and the objective's prices are scaled to the level of the tariff. Every run
    on the twin repeats the `notices` of its fit. `env` is the one that was fitted, if it matters.

    A twin of plain meters has a `price_range` of its own, perhaps real `wholesale` prices, and the
    source of its assumed `response`.
    """
    step, index = readings.step_minutes, readings.index
    seen = readings.needed("prices")
    seen = seen[np.isfinite(seen)]
    low, high = price_range or (float(seen.min().round(9)), float(seen.max().round(9)))
    reference, replaced = (
        (reference_price, []) if price_range else twin_reference(readings, reference_price)
    )
    level = (abs(reference) or high - low) / PriceConfig().reference

    def series(frame: pd.DataFrame, quantity: Quantity) -> TimeSeries:
        return TimeSeries(frame.reindex(index), quantity, step, readings.source)

    air = readings.filled_temperature_c
    air = synthetic.temperature_c(index, 0) if air is None else air
    if wholesale is None:
        wholesale = (level * synthetic.price_per_mwh(index, air, 0)).round(6)
        description += " The wholesale prices are synthetic."
    usual = ObjectiveConfig()
    # A cap on the mean price is by default the reference, which at an end would leave no choice.
    cap = {} if low < reference < high else {"average_price_cap": float(seen.mean())}
    # An option without effect is a matter of the command line, and says nothing about the twin.
    repeated = [(n.code, n.message) for n in (*notices, *replaced) if n.code != "input_unused"]
    content = {
        "name": "twin",
        "description": description,
        "step_minutes": step,
        "price": {"min": low, "max": high, "reference": reference},
        "objective": {
            **(objective or {}),
            **cap,
            "capacity_price": level * usual.capacity_price,
            "tracking_price": level * usual.tracking_price,
        },
        "twin": {
            "source": readings.name,
            "env": env,
            "response": response,
            "warnings": list(dict.fromkeys(repeated)),
        },
        "groups": [{**group, "own_load": True} for group in groups],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoticeWarning)  # they are for the runs on the twin
        return load_scenario(
            content,
            load=series(demand_kwh, "load"),
            prices=series(pd.DataFrame({"price": wholesale}, index), "price"),
            weather=series(pd.DataFrame({"temperature_c": air}, index), "temperature"),
            series={
                name: series(pd.DataFrame({"value": values}, index), "value")
                for name, values in readings.series.items()
            },
            timezone=str(index.tz),
        )


def twin_reference(readings: Readings, reference_price: float) -> tuple[float, list[Notice]]:
    """Return a twin's reference price, with a warning if it cannot be that of the fit."""
    seen = readings.needed("prices").round(9)
    low, high, mean = np.nanmin(seen), np.nanmax(seen), float(np.nanmean(seen))
    if low < reference_price < high or (reference_price in (low, high) and reference_price != 0):
        return reference_price, []
    message = (
        f"The fit takes {reference_price:g} per MWh as the normal price, and the prices that were "
        f"seen run from {low:g} to {high:g}. So the twin's baseline and the level of its costs "
        f"are set at their mean, {mean:.4g}. If another price is normal, give "
        f"{spell('--reference-price')}."
    )
    return mean, [Notice("twin_reference_price", message)]


def save_in_parts(
    small: Scenario,
    folder: Path,
    groups: Sequence[Mapping[str, Any]],
    demand_kwh: Iterable[pd.DataFrame],
) -> Path:
    """Save a twin that may not fit in memory, and return the path of its `scenario.toml`.

    Args:
        small: the same twin with one customer in each group.
        folder: where to write.
        groups: the whole groups.
        demand_kwh: the customers' demand in their order, a few columns at a time.
    """
    path = small.save(folder)
    content = tomllib.loads(path.read_text("utf-8"))
    path.unlink()  # so that a stop on the way does not leave the small twin
    for table, group in zip(content["groups"], groups, strict=True):
        table.pop("draws", None)
        table |= {key: group[key] for key in ("count", "draws") if key in group}
        table["parameters"] |= {
            name: {"values": values} for name, values in group["parameters"].items()
        }
    load = folder / content["series"]["load"]["path"]
    try:
        _write_side_by_side(load, small.inputs.frames["load"].index, demand_kwh)
    except OSError as error:
        raise InputError(
            f"{load}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    write_atomically(path, tomli_w.dumps(content))
    return path


def _write_side_by_side(path: Path, index: pd.DatetimeIndex, parts: Iterable[pd.DataFrame]) -> None:
    """Write one wide table of loads. The parts wait on disk, and are read a few rows at a time."""
    names, spans, labels = list[str](), [], iso_labels(index)
    with tempfile.TemporaryFile(dir=path.parent) as waiting:
        for part in parts:
            spans.append((waiting.tell(), part.shape[1]))
            waiting.write(part.reindex(index).to_numpy(np.float64).tobytes())
            names += list(part)

        def rows(first: int, count: int, offset: int, width: int) -> np.ndarray:
            waiting.seek(offset + 8 * width * first)
            return np.frombuffer(waiting.read(8 * width * count)).reshape(count, width)

        write_table(
            path, as_tidy_table(pd.DataFrame(np.empty((0, len(names))), index[:0], names), "load")
        )
        height = max(1, _CELLS_AT_A_TIME // len(names))
        with path.open("a", encoding="utf-8", newline="") as file:
            for first in range(0, len(index), height):
                own = labels[first : first + height]
                block = np.hstack([rows(first, len(own), *span) for span in spans])
                for label, row in zip(own, block.tolist(), strict=True):
                    file.write(f"{label},{','.join(map(repr, row)).replace('nan', '')}\n")
