"""A page: the answer first, then warnings, tables and figures. Users' text is always escaped."""

import base64
import hashlib
import io
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from drsim.errors import Notice
from drsim.money import amount, money
from drsim.report.notices import by_cause

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A table shows so many rows until it is opened, and holds no more than a browser sorts at ease.
_FIRST_ROWS, _MOST_ROWS, _MOST_CELLS = 12, 20_000, 200_000


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a report.

    Attributes:
        title, note: its heading, and a few sentences under that.
        table: a DataFrame, whose numbers are rounded for reading. A long one can be opened and
            sorted.
        figure: a Matplotlib figure, such as `panels` gives.
        items: sentences for a list.
    """

    title: str
    note: str = ""
    table: pd.DataFrame | None = None
    figure: "Figure | None" = None
    items: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    answer: str
    notices: Sequence[Notice]
    sections: Sequence[Section]
    facts: Mapping[str, object]

    def html(self) -> str:
        import jinja2

        loader = jinja2.PackageLoader("drsim.report")
        templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
        tables = [None if one.table is None else _cut(one.table) for one in self.sections]
        long = any(table is not None and len(table) > _FIRST_ROWS for table in tables)
        script = files("drsim.report").joinpath("templates/sorting.js").read_text("utf-8") * long
        return templates.get_template("page.html").render(
            page=self,
            causes=by_cause(self.notices),
            sections=zip(self.sections, tables, strict=True),
            facts={name: value for name, value in self.facts.items() if value is not None},
            first_rows=_FIRST_ROWS,
            script=script,
            script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            embed=_embed,
        )


def _cut(table: pd.DataFrame) -> pd.DataFrame:
    columns = table.iloc[:, : _MOST_CELLS // 1000]
    return shown(columns.head(min(_MOST_ROWS, _MOST_CELLS // max(columns.shape[1], 1))))


def _embed(figure: "Figure") -> str:
    import matplotlib

    image = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "drsim"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def between(low: float, high: float, write: Callable[[float], str] = amount) -> str:
    return "–" if math.isnan(low) else f"{write(low)} to {write(high)}"


def shown(table: pd.DataFrame, amounts: Collection[str] = ()) -> pd.DataFrame:
    """A table as text, with spaces in its headers. The columns `amounts` hold money."""
    labelled = table.index.name is not None or not pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=not labelled or table.empty, allow_duplicates=True)
    for position, (name, column) in enumerate(list(table.items())):
        if name in amounts or pd.api.types.is_float_dtype(column):
            write: Any = money if name in amounts else amount
            table.isetitem(position, column.astype(float).map(write).astype(object))
        elif pd.api.types.is_datetime64_any_dtype(column):
            table.isetitem(position, column.dt.strftime("%Y-%m-%d %H:%M"))
    return table.rename(columns=_header)


def _header(name: object) -> str:
    """A header that may be a meter's name, such as home_12, stays as it is."""
    text = str(name)
    if text[-1:].isdigit() or ":" in text:
        return text
    return text.replace("_kwh", ", kWh").replace("_percent", ", %").replace("_", " ")


def as_text(table: pd.DataFrame) -> list[str]:
    """The lines of a table, for the terminal."""
    return str(shown(table).to_string(index=False)).split("\n")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
