"""Fit several models to a chunk of meters, and keep for each meter the one that suits it best."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from drsim.learners.chunks import Tables, joined
from drsim.learners.identify.fitting import Fitting
from drsim.learners.readings import Readings


@dataclass(frozen=True, eq=False)
class Choosing:
    """With more than one fitting, `candidates` has each model's BIC above the meter's lowest."""

    fittings: Sequence[Fitting]

    def __call__(self, readings: Readings) -> Tables:
        tried = [fitting(readings) for fitting in self.fittings]
        if len(tried) == 1 or "meters" not in tried[0]:
            return tried[0]
        scores = pd.concat([tables["meters"] for tables in tried], ignore_index=True)
        best = scores.groupby("meter", sort=False)["bic"].idxmin()
        scores["bic"] -= scores.groupby("meter")["bic"].transform("min")
        scores["chosen"] = scores.index.isin(best)
        model = scores[scores["chosen"]].set_index("meter")["model"]

        # These follow from the readings alone, so every model has the same.
        common = {name: tried[0][name] for name in ("skipped", "notices") if name in tried[0]}
        kept = [
            {
                name: table[table["meter"].map(model) == fitting.form.name]
                for name, table in tables.items()
                if name not in common
            }
            for fitting, tables in zip(self.fittings, tried, strict=True)
        ]
        found = joined(kept) | {"candidates": scores[["meter", "model", "bic", "chosen"]]}
        place = {name: position for position, name in enumerate(readings.meters)}
        return common | {
            name: table.sort_values(
                "meter", key=lambda names: names.map(place), kind="stable", ignore_index=True
            )
            for name, table in found.items()
        }
