"""A result on a twin of plain meters, again at both ends of its assumed response."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drsim import agents
from drsim.errors import gathered_notices
from drsim.learners.population import Population, load_change, population_of
from drsim.learners.population.survey import chunk_size
from drsim.money import amount
from drsim.report import Section
from drsim.runs.contents import Tables
from drsim.runs.run import Run
from drsim.scenario import Scenario, load_scenario

_ENDS = ("low", "middle", "high")
# Of the table of scores: the saving, the score with its interval, the cost and the peak.
_FIRST_COLUMNS = 7


def with_load_range(run: Run, scenario: Scenario, prices: np.ndarray) -> Run:
    """Add how the `prices` of a simulation change the readings, if its scenario is such a twin."""
    if (homes := _with_range(scenario)) is None:
        return run
    whole = replace(homes.readings, load_kwh=scenario.inputs.load_kwh[homes.readings.meters])
    whole, size = whole.during(0, len(prices)), chunk_size(whole)
    devices = replace(homes.devices, solar_shape=homes.devices.solar_shape[: len(prices)])
    today, change = homes.today[: len(prices)], np.zeros((len(_ENDS), len(prices)))
    for first in range(0, len(whole.meters), size):
        part = whole.only(whole.meters[first : first + size])
        change += load_change(part, devices, today, prices, homes.responsiveness).sum(axis=2)
    load, hours = whole.load_kwh.sum(axis=1).to_numpy(), whole.clock.step_hours
    figures = {
        "energy_change_kwh": change.sum(axis=1),
        "change_while_dearer_kwh": change[:, prices > today + 1e-9].sum(axis=1),
        "peak_change_kw": ((load + change).max(axis=1) - load.max()) / hours,
    }
    ends = " to ".join(map(amount, np.sort(figures["peak_change_kw"])[[0, -1]]))
    said = f"Across the assumed range of the response, the metered peak changes by {ends} kW."
    note = "The changes are from the readings, and so from today's tariff."
    return _with_table(run, homes, figures, said, note)


def with_score_range(
    run: Run, found: agents.Evaluation, policy: Mapping[str, Any], env: Any, seed: int, device: str
) -> Run:
    """Add what the one `policy` of an evaluation achieves, if its scenario is such a twin."""
    if (homes := _with_range(found.scenario)) is None:
        return run
    tables = []
    for end in _ENDS:
        own = {"parameters": {"elasticity": getattr(homes.responsiveness, end)}}
        changes = {"groups": {found.scenario.groups[0].name: own}}
        scores = found
        if end != "middle":
            with gathered_notices():  # the run has them already
                scenario = load_scenario(found.scenario, overrides=changes)
                scores = agents.evaluate(policy, scenario, env, seed=seed, device=device)
        rows = scores.table()
        if "cost" in rows:
            zero = rows.loc[rows["policy"] == scores.task.reference_names[0], "cost"]
            rows.insert(1, "saving", zero.iloc[0] - rows["cost"])
        tables.append(rows.iloc[:1, :_FIRST_COLUMNS])
    table = pd.concat(tables).drop(columns="policy")
    said = "With the low and the high response, the score is {:z.2f} and {:z.2f}."
    note = "Each score lies between references that know that response. A saving is over the first."
    figures = {str(name): column.to_numpy() for name, column in table.items()}
    return _with_table(run, homes, figures, said.format(*figures["score"][[0, -1]]), note)


def _with_range(scenario: Scenario) -> Population | None:
    homes = population_of(scenario)
    return homes if homes and homes.responsiveness.low < homes.responsiveness.high else None


def _with_table(
    run: Run, homes: Population, figures: Mapping[str, np.ndarray], said: str, note: str
) -> Run:
    sizes = [getattr(homes.responsiveness, end) for end in _ENDS]
    table = pd.DataFrame({"response": _ENDS, "elasticity": sizes, **figures})
    section = Section("Across the assumed range of the response", note, table)
    assert isinstance(run.sections, list | tuple)
    return replace(
        run,
        summary=f"{run.summary} {said}",
        result={**run.result, "response_range": table.set_index("response").to_dict("index")},
        tables={**Tables(run.tables).held, "response_range": table},
        sections=[*run.sections[:1], section, *run.sections[1:]],
    )
