"""`simulate`."""

from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd

from drsim.data.runs import read_enrolled
from drsim.data.tidy_tables import as_tidy_table
from drsim.errors import InputError, spell
from drsim.learners.stored_load import CSV_BYTES_PER_READING, StoredLoad
from drsim.room import check_disk, on_disk_of_temporary_files
from drsim.runs import options
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current
from drsim.runs.run import Run, of_page
from drsim.runs.sources import scenario_from
from drsim.scenario import Scenario

_POLICIES = "flat|tou|wholesale|linear|mpc|planner|random|threshold|RUN_DIR|TARIFF"
# Larger tables stay on disk. Printing this many as CSV from memory takes about half a gigabyte.
_MOST_HELD_READINGS = 5_000_000


@command
def simulate(
    scenario: options.ScenarioName,
    policy: Annotated[Any, Flag(_POLICIES)] = None,
    env: options.Env = None,
    *,
    days: options.Count = None,
    enrolled: options.Enrolled = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **series: Unpack[options.SeriesOptions],
) -> Run:
    """Run customers through the whole series, and write their meter data.

    Args:
        policy: Default: flat, or for events threshold.
        days: Stop after so many days.
    """
    loaded = scenario_from(scenario, series)

    from drsim import agents, tariffs
    from drsim.report.pricing import simulation_page
    from drsim.report.revenue import Revenue, with_revenue
    from drsim.runs.policies import choose_policy
    from drsim.runs.response_range import with_load_range
    from drsim.tariffs.simulated_bills import bill_simulation

    if policy is None:
        policy = "threshold" if env == "events" else "flat"
    name, chosen = choose_policy(policy, "planner", "threshold")
    usual = "events" if chosen == "threshold" else "real-time"
    usual = "day-ahead" if isinstance(chosen, tariffs.Tariff) else usual
    env = env or (chosen.card.env if isinstance(chosen, agents.Agent) else usual)
    if isinstance(chosen, str) and env != usual and "events" in (env, usual):
        raise InputError(
            f"{spell('--policy', name)} does not go with {spell('--env', env)}. Leave one out."
        )
    if (days if env == "events" else enrolled) is not None:
        raise InputError(
            f"{spell('--enrolled')} is for {spell('--env', 'events')}, and {spell('--days')} is "
            "for the others. Leave it out."
        )
    settings = {"policy": name, "env": getattr(env, "__name__", env), "seed": seed}
    if env == "events" and not isinstance(chosen, tariffs.Tariff):
        return _season(
            loaded, chosen, read_enrolled(Path(enrolled)) if enrolled else None, settings
        )
    intervals = min(loaded.calendar.intervals, (days or 10**6) * loaded.calendar.steps_per_day)
    if on_disk := (readings := loaded.customer_count * intervals) > _MOST_HELD_READINGS:
        _check_disk(readings)
    simulation = agents.simulate(
        loaded,
        chosen,
        env,
        days=days,
        seed=seed,
        device=device,
        progress=current().progress,
        on_disk=on_disk,
    )
    bills = bill_simulation(simulation, chosen) if isinstance(chosen, tariffs.Tariff) else None
    revenue = Revenue.of_simulation(simulation, None if bills is None else bills["total"].sum())
    trace = simulation.trace
    tables = {
        "load": _tidy(simulation.load_kwh),
        "true_baseline": _tidy(simulation.true_baseline_kwh),
        "prices": as_tidy_table(trace[["price"]], "price"),
        "weather": trace[["temperature_c"]],
        "totals": trace,
    }
    result = {
        "scenario": loaded.name,
        **settings,
        "customers": loaded.customer_count,
        "intervals": len(trace),
        "step_minutes": loaded.config.step_minutes,
        **trace[["load_kwh", "baseline_kwh", "cost", "baseline_cost"]].sum().to_dict(),
        "revenue": revenue._asdict(),
    }
    page = with_revenue(simulation_page(simulation, name, settings), loaded, {name: revenue}, 0)
    run = of_page(page, result, tables | ({} if bills is None else {"bills": bills}))
    return with_load_range(run, loaded, trace["price"].to_numpy())


def _check_disk(readings: int) -> None:
    """Two tables are kept in temporary files, and then written as CSV, perhaps on the same disk."""
    if place := current().place:
        same = on_disk_of_temporary_files(folder := place.real)
        needed = 2 * readings * (CSV_BYTES_PER_READING + 8 * same)
        check_disk(needed, f"Writing {2 * readings:,} simulated readings", folder)


def _tidy(load: pd.DataFrame | StoredLoad) -> pd.DataFrame | StoredLoad:
    return load if isinstance(load, StoredLoad) else as_tidy_table(load, "load")


def _season(
    scenario: Scenario, policy: Any, enrolled: list[str] | None, settings: dict[str, Any]
) -> Run:
    from drsim.agents import simulate_events
    from drsim.report.events import season_page

    current()
    season = simulate_events(scenario, policy, enrolled=enrolled, seed=settings["seed"])
    tables = {
        "load": as_tidy_table(season.load_kwh, "load"),
        "true_baseline": as_tidy_table(season.true_baseline_kwh, "load"),
        "weather": season.temperature_c,
        "events": season.events,
        "totals": season.days,
    }
    totals = season.days[["true_saving_kwh", "estimated_saving_kwh", "payment", "profit"]].sum()
    result = {"scenario": scenario.name, **settings, "events": len(season.events), **totals}
    return of_page(season_page(season, settings["policy"], settings), result, tables)
