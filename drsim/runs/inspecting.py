"""`inspect`."""

from typing import Annotated, Unpack

from drsim.data.containers import Source
from drsim.data.summary import described_columns, summarise
from drsim.data.tidy_tables import as_tidy_table
from drsim.errors import InputError, spell
from drsim.report.page import Section
from drsim.runs import options
from drsim.runs.arguments import Flag
from drsim.runs.calling import command
from drsim.runs.run import Run
from drsim.runs.sources import file_of, reading_options

_TABLES = {"load": "load", "price": "prices", "temperature": "weather", "value": "series"}


@command
def inspect(
    files: Annotated[Source, Flag("FILE...")],
    quantity: Annotated[str | None, Flag("load|price|temperature|value|events")] = None,
    **reading: Unpack[options.FileOptions],
) -> Run:
    """Show what drsim understands of a file, and every guess that it makes.

    With `out`, it also writes plots and tidy CSV.

    Args:
        files: Files or folders, read as one series.
        quantity: What it holds, if its headers do not say.
    """
    settings, zones = reading_options(reading)
    if zones:
        raise InputError(f"There is one series here. Give {spell('--timezone')} a zone alone.")
    summary = summarise(
        file_of(files, _TABLES.get(quantity or "load", "events")), quantity, settings
    )
    lines = list(summary.sentences)
    if roles := described_columns(summary):
        lines += ["", "Columns:", *(f"  {role}" for role in roles)]
    lines += ["", "Guesses, each with the option that overrides it:"]
    lines += [f"  {guess}" for guess in summary.guesses]
    tables = {_TABLES[kind]: as_tidy_table(one.frame, kind) for kind, one in summary.series.items()}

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
