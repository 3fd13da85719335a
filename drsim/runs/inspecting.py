"""`inspect`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Unpack

from drsim.data import RefusedError, read_file
from drsim.data.containers import Source
from drsim.data.reading.following import Found
from drsim.data.summary import described_columns, summarise, summary_of
from drsim.data.table import Table
from drsim.data.tidy_tables import as_tidy_table
from drsim.data.writing import write_atomically
from drsim.errors import InputError, spell
from drsim.learners.large.reading import read_large
from drsim.report.page import Section
from drsim.runs import options
from drsim.runs.arguments import Flag
from drsim.runs.calling import command, current
from drsim.runs.drafts import draft_advice
from drsim.runs.run import Run
from drsim.runs.sources import file_of, reading_options
from drsim.scenario.loading import FilePath

_TABLES = {"load": "load", "price": "prices", "temperature": "weather", "value": "series"}


@command
def inspect(
    files: Annotated[Source, Flag("FILE...")],
    quantity: Annotated[str | None, Flag("load|price|temperature|value|events")] = None,
    save_layout: Annotated[FilePath | None, Flag("FILE")] = None,
    **reading: Unpack[options.FileOptions],
) -> Run:
    """Show what drsim understands of a file, and every guess that it makes.

    With `out`, it also writes plots and tidy CSV.

    Args:
        files: Files or folders, read as one series.
        quantity: What it holds, if its headers do not say.
        save_layout: Write its layout here, to check and edit. If it is refused, write a draft.
    """
    settings, zones = reading_options(reading)
    if zones:
        raise InputError(f"There is one series here. Give {spell('--timezone')} a zone alone.")
    target = None if save_layout is None else _free(Path(save_layout))
    source, large = file_of(files, _TABLES.get(quantity or "load", "events")), None
    try:
        if quantity in (None, "load"):
            large = read_large(source, settings, partial(_of_sample, quantity), current().progress)
        if large:
            summary = summary_of({"load": large.load.outline(), **large.shared}, large.load.parts())
        else:
            summary = summarise(source, quantity, settings)
    except RefusedError as refusal:
        if target is None:
            raise
        write_atomically(target, refusal.draft.to_toml())
        summary, refused = None, f"{refusal} {draft_advice(target)}"
    if summary is None:
        raise InputError(refused)
    lines = list(summary.sentences)
    if roles := described_columns(summary):
        lines += ["", "Columns:", *(f"  {role}" for role in roles)]
    lines += ["", "Guesses, each with the option that overrides it:"]
    lines += [f"  {guess}" for guess in summary.guesses]
    if target:
        if not (layout := next((one.layout for one in summary.series.values()), None)):
            raise InputError(f"Events have no layout. Leave {spell('--save-layout')} out.")
        write_atomically(target, layout.to_toml())
        lines += ["", f"Layout: {target}"]
    tables = {_TABLES[kind]: as_tidy_table(one.frame, kind) for kind, one in summary.series.items()}
    tables |= {"load": large.load.load} if large else {}

    def sections() -> list[Section]:
        from drsim.report.inspection import inspection_sections

        return inspection_sections(summary)

    return Run(
        " ".join(summary.sentences),
        summary.figures | {"guesses": list(summary.guesses)},
        tables | ({"events": summary.events.frame} if summary.events else {}),
        summary.notices,
        sections,
        "What drsim read",
        printed=lines,
    )


def _of_sample(quantity: Any, sample: list[Table], settings: dict[str, Any]) -> Found:
    return read_file(sample, quantity, **settings)


def _free(target: Path) -> Path:
    """A layout replaces only a layout, and only on request: it may hold a user's edits."""
    if target.exists() and (target.suffix.lower() != ".toml" or not current().overwrite):
        remedy = f", or pass {spell('--overwrite')}" * (target.suffix.lower() == ".toml")
        raise InputError(f"{target} exists. Give {spell('--save-layout')} another name{remedy}.")
    return target
