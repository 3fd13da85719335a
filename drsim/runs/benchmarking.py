"""`benchmark`, `reproduce` and `devices`."""

import importlib
from pathlib import Path
from typing import Annotated, Any, Unpack

from drsim.errors import InputError, Notice, gathered_notices, spell, suggest
from drsim.report.page import Section, as_text
from drsim.runs import options
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current
from drsim.runs.run import Run, of_page
from drsim.runs.sources import as_list
from drsim.scenario.loading import FilePath

_Data = Annotated[FilePath | None, Flag("DIR")]
_Names = Annotated[options.Names | None, Flag("NAME")]
_PAPERS = {
    "identification": "Shi and Xu: identification end to end",
    "dynamics": "Xu, Sun and Nikovski: dynamical response",
    "baselines": "Probabilistic baselines by Gaussian process",
    "targeting": "Kwac and Rajagopal: targeting customers",
}


@command
def benchmark(
    policy: Annotated[Any, Flag("MODULE:NAME|RULE|mpc|AGENT", repeat=True)] = None,
    task: _Names = None,
    *,
    data: _Data = None,
    seeds: options.Count = None,
    quick: bool = False,
    seed: options.Seed = 0,
    **more: Unpack[options.RunOptions],
) -> Run:
    """Score policies on named tasks with fixed test episodes.

    Args:
        policy: What to score. Default: every reference and agent.
        task: Default: every task.
        data: Adds tasks on its real_time.csv and day_ahead.csv.
        seeds: Training seeds. Default: 3; quick, 1.
        quick: Few episodes and short training, to try things out.
    """
    from drsim.benchmark import run_benchmark
    from drsim.benchmark.entrants import AGENTS, REFERENCES
    from drsim.report.benchmark import benchmark_page
    from drsim.runs.policies import named_policies

    policies, call = named_policies(policy, *REFERENCES, *AGENTS), current()
    found = run_benchmark(
        policies or None,
        as_list(task),
        data=data,
        seeds=seeds,
        seed=seed,
        quick=quick,
        checkpoint=call.place.real / "cells" if call.place else None,
        progress=call.progress,
    )
    result = {
        "quick": quick,
        "seed": seed,
        "tasks": [one.name for one in found.tasks],
        "scores": found.scores.to_dict("records"),
    }
    tables = {"scores": found.scores, "episodes": found.episodes}
    return of_page(benchmark_page(found), result, tables, printed=as_text(found.scores.iloc[:, :5]))


@command
def reproduce(
    paper: Annotated[str, Flag("|".join(_PAPERS))],
    *,
    data: _Data = None,
    quick: bool = False,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    **more: Unpack[options.RunOptions],
) -> Run:
    """Run a paper's experiments, and print our figures beside its own.

    Args:
        paper: Which experiments.
        data: The public data. Default: synthetic series.
        quick: Small runs, to see that it works.
    """
    if paper not in _PAPERS:
        raise InputError(f"There is no paper '{paper}'. {suggest(paper, _PAPERS)}")

    from drsim.reproduce.study import Study

    study = Study(None if data is None else Path(data), seed, quick, device, current().progress)
    answer, notices = importlib.import_module(f"drsim.reproduce.{paper}").run(study), []
    if data is None:
        message = f"These runs are on synthetic series. {spell('--data')} names the public files."
        notices.append(Notice("synthetic_data", message))
    if quick:
        message = f"With {spell('--quick')} the runs are too small to measure anything."
        notices.append(Notice("quick_run", message))
    tabled = (one for one in study.sections if one.table is not None)
    printed = [line for one in tabled for line in (one.title, *as_text(one.table), one.note, "")]
    settings = {"paper": paper, "data": "public" if data else "synthetic", "seed": seed}
    result = settings | {key: table.to_dict("records") for key, table in study.tables.items()}
    title = _PAPERS[paper]
    return Run(answer, result, study.tables, notices, study.sections, title, settings, {}, printed)


@command
def devices(
    device: options.Device = "auto", path: _Names = None, **more: Unpack[options.RunOptions]
) -> Run:
    """Check and time every path that can use a GPU, on your device and on the CPU.

    Args:
        path: Check only this path.
    """
    from drsim.devices import resolve_device
    from drsim.reproduce.devices import check_device

    device = resolve_device(device)
    with gathered_notices():  # what the small made-up cases warn of says nothing about the device
        table = check_device(device, as_list(path), current().progress)
    faults = table[table["status"] != "ok"]
    notices = [
        Notice("device_failed", f"{row.path} on {device}: {row.error or 'its result differs'}.")
        for row in faults.itertuples()
    ]
    if device == "cpu":
        notices.append(Notice("cpu_only", "No GPU was checked: two runs on the CPU were compared."))
    note = "The difference from the CPU's result is a share of that result's size."
    return Run(
        f"{len(table) - len(faults)} of {len(table)} paths work on {device}.",
        {"device": device, "paths": table.to_dict("records")},
        {"devices": table},
        notices,
        [Section("Paths", note, table)],
        f"drsim on {device}",
        {"device": device},
        printed=as_text(table.drop(columns="error")),
    )
