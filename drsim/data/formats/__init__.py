"""Text formats with a specification of their own. Others join by the entry point drsim.formats."""

import csv
from functools import cache
from importlib.metadata import entry_points

import pandas as pd
import pyarrow as pa

from drsim.data.formats.base import FileFormat, Readout
from drsim.data.formats.nem12 import Nem12
from drsim.data.formats.weather import Epw, NoaaLcd, Nsrdb, Pvgis
from drsim.data.options import Notes
from drsim.data.table import NoTableError, Table
from drsim.data.words.titles import Stated
from drsim.errors import InputError

__all__ = ["FileFormat", "Readout"]

_HEAD_CHARACTERS = 8000


@cache
def _formats() -> tuple[FileFormat, ...]:
    """The installed formats first, so that one of them can replace a built-in one."""
    found = []
    for point in entry_points(group="drsim.formats"):
        try:
            found.append(point.load()())
        except Exception as error:
            raise InputError(
                f"The file format '{point.name}' cannot be loaded from {point.value} "
                f"({type(error).__name__}: {error}). Repair its package, or uninstall it."
            ) from error
    return (*found, Nem12(), Epw(), NoaaLcd(), Pvgis(), Nsrdb())


def format_of(text: str) -> FileFormat | None:
    return next((one for one in _formats() if one.recognises(text[:_HEAD_CHARACTERS])), None)


def read_format(source: str, text: str, notes: Notes) -> Table | None:
    """The table of the first format that recognises the `text`, if any does."""
    if not (known := format_of(text)):
        return None
    try:
        read = known.read(text)
    except InputError as error:
        raise InputError(
            f"{source}{', ' if str(error).startswith('line') else ': '}{error}"
        ) from None
    except (ValueError, LookupError, OverflowError, StopIteration, csv.Error) as error:
        raise InputError(
            f"{source}: it begins like {known.name}, but does not keep to that format "
            f"({str(error)[:120]}). Download it again."
        ) from None
    if read.frame.empty:
        raise NoTableError(source)
    notes.guess(f"The file is in the format {known.name}, which settles its times and units.")
    for notice in read.notices:
        notes.warn(notice.code, f"{source}: {notice.message}")
    for what, count in read.left_out.items():
        notes.count(what, count)
    names = [str(name) for name in read.frame.columns]
    arrays = [pd.DatetimeIndex(read.frame.index), *(own for _, own in read.frame.items())]
    return Table(
        source,
        ["start time", *names],
        [pa.chunked_array([pa.array(own)]) for own in arrays],
        lines=read.lines,
        line_word="row" if read.lines is None else "line",
        stated=Stated(starts=True, standard_time=read.standard_time, typical=read.typical_year),
        meanings=["start time", *(read.meanings.get(name, name) for name in names)],
    )
