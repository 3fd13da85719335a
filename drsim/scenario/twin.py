"""What a run on a twin must say, and the other populations that a scenario's `draws` give."""

from collections.abc import Mapping, Sequence

import numpy as np

from drsim.customers.driver import Group
from drsim.customers.model import complete_parameters
from drsim.errors import InputError, Notice, spell, suggest
from drsim.scenario.schema import GroupConfig, ScenarioConfig, TwinConfig

# A model keeps the metered energy if it is within this share of it.
_SAME_ENERGY = 0.015


def twin_notices(config: ScenarioConfig) -> tuple[Notice, ...]:
    """Return the notice that a scenario is a twin, and then the warnings of its fit."""
    if (twin := config.twin) is None:
        return ()
    message = (
        f"These customers are a twin, learned from {twin.source}. A score here is a score on the "
        "twin, and the real customers may give less."
    )
    repeated = (Notice(code, f"From the twin's fit: {text}") for code, text in twin.warnings)
    assumed = [_response_assumed(config.groups, twin.response)] if twin.response else []
    return (Notice("twin_score", message), *assumed, *repeated)


def _response_assumed(groups: Sequence[GroupConfig], source: str) -> Notice:
    """The figures are read from the groups, which the user may have edited."""
    given = [group.parameters.get("elasticity") for group in groups]
    used = [value for one in given if one for value in one.values or ()]
    rows = [row for group in groups for row in (group.draws or {}).get("elasticity", ())]
    size = f": an elasticity of {np.mean(used):.3g}" if used else ""
    if used and rows and np.isclose(np.mean([row[0] for row in rows]), np.mean(used)):
        size += f", in a range from {min(map(min, rows)):.3g} to {max(map(max, rows)):.3g}"
    message = (
        f"The twin's load is metered, but its response to prices is an assumption{size}. That "
        f"rests on {source}."
    )
    return Notice("response_assumed", message)


def other_timing(twin: TwinConfig | None, announced: bool) -> list[Notice]:
    """Return a warning if a twin's customers get other notice of prices than in their readings."""
    if twin is None or twin.env in (None, "day-ahead" if announced else "real-time"):
        return []
    message = (
        f"The twin was fitted to {twin.env} prices, and its customers respond otherwise to prices "
        f"that are {'' if announced else 'not '}announced. The readings did not test that. Use "
        f"the {twin.env} environment ({spell('--env', twin.env)})."
    )
    return [Notice("twin_other_env", message)]


def unlike_meters(
    config: ScenarioConfig, groups: Sequence[Group], loads_kwh: Sequence[np.ndarray]
) -> list[Notice]:
    """Warn of groups with `own_load` whose load at the reference price is not their meters'.

    A twin is spared: its series is the demand that its fit inferred, or its model keeps the load.
    """
    notices = []
    for spec, group, load in zip(config.groups, groups, loads_kwh, strict=False):
        if config.twin or not spec.own_load:
            continue
        known = group.conditions
        sizes = np.bincount(known.columns, group.parameters["peak_kw"], known.profile.shape[1])
        read = (known.profile @ sizes * known.step_hours)[: len(load)]
        if abs(off := (load.sum() - read.sum()) / (np.abs(read).sum() or 1)) > _SAME_ENERGY:
            message = (
                f"The group '{group.name}' takes its meters' kWh as demand (own_load), and its "
                f"model uses {abs(off):.0%} {'more' if off > 0 else 'less'} than that at the "
                "reference price. Loads and bills are the model's, and not the metered ones. "
                "drsim population makes a twin that keeps the readings."
            )
            notices.append(Notice("own_load_differs", message))
    return notices


def drawn_parameters(spec: GroupConfig, group: Group) -> list[Mapping[str, np.ndarray]]:
    """Return all the group's parameters in each of its draws; without any, just its own.

    A customer's first draw is the value that they belong to. If that value has been edited since,
    it stands in every draw.
    """
    if not spec.draws:
        return [group.parameters]
    tables, count = {}, len(next(iter(spec.draws.values()))[0])
    for name, rows in spec.draws.items():
        if name not in (known := [key for key in group.parameters if key != "peak_kw"]):
            raise InputError(f"draws: there is no '{name}' to draw. {suggest(name, known)}")
        if len(rows) != group.count or any(len(row) != count for row in rows):
            raise InputError(
                f"draws.{name}: give a list of {count} values for each of the {group.count} "
                "customers, or remove the draws."
            )
        table, own = np.array(rows), group.parameters[name][:, None]
        tables[name] = np.where(np.isclose(table[:, :1], own, rtol=1e-6, atol=0), table, own)
    # A parameter that is not given may follow another, as alpha_decrease follows alpha.
    given = {name: group.parameters[name] for name in ("peak_kw", *spec.parameters)}
    try:
        return [
            complete_parameters(
                group.model, given | {n: table[:, k] for n, table in tables.items()}, group.count
            )
            for k in range(count)
        ]
    except InputError as error:
        raise InputError(f"draws.{error}") from None
