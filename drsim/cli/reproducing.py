"""`drsim reproduce`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from drsim.cli import options
from drsim.cli.output import announce, claim_folder, gathered_notices, progress_bars, write_results
from drsim.errors import InputError, Notice, suggest

_PAPERS = {
    "identification": "Shi and Xu: identification end to end",
    "dynamics": "Xu, Sun and Nikovski: dynamical response",
    "baselines": "Probabilistic baselines by Gaussian process",
    "targeting": "Kwac and Rajagopal: targeting customers",
}


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="|".join(_PAPERS), help="Which experiments.")],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The public data. Default: synthetic series.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Small runs, to see that it works.")
    ] = False,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 0,
    device: options.Device = "auto",
) -> None:
    """Run a paper's experiments, and print our figures beside its own."""
    if paper not in _PAPERS:
        raise InputError(f"There is no paper '{paper}'. {suggest(paper, _PAPERS)}")
    folder = claim_folder(out, "reproduce", overwrite)

    from drsim.report.page import Page
    from drsim.reproduce.study import Study

    with progress_bars() as progress, gathered_notices() as notices:
        study = Study(data, seed, quick, device, progress)
        answer = importlib.import_module(f"drsim.reproduce.{paper}").run(study)
    if data is None:
        message = "These runs are on synthetic series. --data names a folder of the public files."
        notices.append(Notice("synthetic_data", message))
    if quick:
        notices.append(
            Notice("quick_run", "With --quick the runs are too small to measure anything.")
        )
    for section in study.sections:
        if section.table is not None:
            typer.echo(f"{section.title}\n{section.table.to_string(index=False)}\n{section.note}\n")
    settings = {"paper": paper, "data": "public" if data else "synthetic", "seed": seed}
    figures = {key: table.to_dict("records") for key, table in study.tables.items()}
    page = Page(_PAPERS[paper], answer, notices, study.sections, settings)
    tables = {f"{key}.csv": table for key, table in study.tables.items()}
    write_results(folder, {"command": "reproduce", **settings, **figures}, tables, page)
    announce(folder, page)
