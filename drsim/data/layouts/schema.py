"""A layout: how to read one kind of file. docs/layouts.md explains each key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from drsim.data.layouts.toml_text import layout_text

Quantity = Literal["load", "price", "temperature", "value"]
QUANTITIES: tuple[Quantity, ...] = get_args(Quantity)
DATE_PARTS = ("year", "year_month", "month", "day", "day_of_year")
CLOCK_PARTS = ("hour", "minute", "period", "hhmm")
# The columns that `time.across` makes of the headers that it names, and of the cells under them.
ACROSS, VALUE = "across", "value"
# The column that numbers each meter's rows, in a table without dates.
ROW = "row number"


def _several(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else (given,)


def _texts(given: Any) -> Any:
    return [str(one) if type(one) in (int, float) else one for one in _several(given)]


Names = Annotated[tuple[str, ...], BeforeValidator(_texts)]
Where = Annotated[tuple[dict[str, Names], ...], BeforeValidator(_several)]
Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15)]
Missing = Annotated[tuple[Number | str, ...], BeforeValidator(_several)]
Line = Annotated[int, Field(ge=0, le=10**9)]


@dataclass(frozen=True)
class ColumnRole:
    """What the reader took a column for, such as "export" or "not read", and why."""

    column: str
    taken_for: str
    why: str


@dataclass(frozen=True)
class Reason:
    """Why the `key` of a layout, such as "time.marks", was guessed as it was."""

    key: str
    text: str


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def changed(self, **keys: Any) -> Self:
        return self.model_copy(update=keys)


class TableLayout(_Keys):
    """Where the table is, and which of its rows count."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(pattern=r"^(?:[^\r\n\"]|spaces)$")] | None = None
    decimal: Literal[".", ","] | None = None
    header_line: Line | None = None
    header_rows: Annotated[int, Field(ge=1, le=20)] = 1
    merged_headers: bool = False
    first_line: Line | None = None
    headers: Names = ()
    transposed: bool = False
    blocks: bool = False
    date_in: Literal["title", "name"] | None = None
    from_name: str | None = None
    from_lines: Names = ()
    split: dict[str, str] = {}
    fill_down: Names = ()
    keep: Where = ()
    skip: Where = ()
    other_rows: Where = ()
    skip_undated: bool = False
    missing: Missing = ()


class TimeLayout(_Keys):
    """How a row's time is made, what it marks, and on which clock."""

    columns: Names = ()
    year: str | None = None
    year_month: str | None = None
    month: str | None = None
    day: str | None = None
    day_of_year: str | None = None
    hour: str | None = None
    minute: str | None = None
    period: str | None = None
    hhmm: str | None = None
    offset: str | None = None
    across: Names = ()
    across_as: Literal["position", "clock", "hour", "period", "date", "text"] = "position"
    format: str | None = None
    day_first: bool | None = None
    since: Annotated[str, BeforeValidator(str)] | None = None
    counts: Literal["days", "hours", "minutes", "seconds", "steps"] | None = None
    step_minutes: Annotated[float, Field(gt=0, le=44_640)] | None = None
    shift_minutes: Annotated[float, Field(ge=-44_640, le=44_640)] = 0
    midnight_ends_day: bool = False
    counted: bool | None = None
    marks: Literal["start", "end", "unknown"] | None = None
    timezone: str | None = None
    written_in: str | None = None
    standard_time: bool = False
    repeated_hour: Names = ()
    typical_year: bool = False

    @property
    def parts(self) -> dict[str, str]:
        """The column of each part of a time that has one."""
        keys = (*DATE_PARTS, *CLOCK_PARTS, "offset")
        return {key: name for key in keys if (name := getattr(self, key)) is not None}

    @property
    def ending(self) -> bool | None:
        return {"end": True, "start": False}.get(self.marks or "")

    @property
    def is_counted(self) -> bool:
        """Whether intervals are numbered on through a day of 23 or 25 hours."""
        numbered = self.period or (self.hour and not self.minute)
        return bool(self.ending and numbered) if self.counted is None else self.counted

    def bound(self) -> Self:
        """The same, with the headers of `across` in their place among the parts of a time."""
        if self.since and not (self.columns or self.format):
            days = self.across or self.parts
            return self.changed(columns=(ROW,), counts="days" if days else "steps").bound()
        if not self.across or ACROSS in (*self.columns, *self.parts.values()):
            return self
        places: dict[str, dict[str, Any]] = {
            "position": {"period": ACROSS, "marks": "end"},
            "period": {"period": ACROSS},
            "hour": {"hour": ACROSS},
            "clock": {"columns": (*self.columns, ACROSS)},
            "date": {"columns": (ACROSS, *self.columns)},
        }
        return self.changed(**places.get(self.across_as, {}))


class Channel(_Keys):
    """Some readings of one quantity. Those of one `name` add up to one meter."""

    columns: Names = ()
    meters: Names = ()
    ignore: Names = ()
    strip: Names = ()
    name: str | None = None
    where: Where = ()
    unit: str | None = None
    unit_column: str | None = None
    factor: Number = 1
    factor_column: str | None = None
    flow: Literal["import", "export"] = "import"
    cumulative: bool | Literal["if rising", "unless falling"] | None = None
    missing: Missing = ()
    bands: dict[str, Number] = {}

    @model_validator(mode="after")
    def _names_columns(self) -> Self:
        if bool(self.columns) == bool(self.meters):
            raise ValueError("give either columns, which add up, or meters, a column for each")
        return self


Channels = Annotated[tuple[Channel, ...], BeforeValidator(_several)]


class Layout(_Keys):
    """How to read one kind of file. `guess` proposes one, and `read` follows one.

    It is made from the keys of its TOML file, which docs/layouts.md lists.

    Attributes:
        format: the version of these keys, 1.
        name: what messages call it.
        recognise, recognise_text: headers, or a pattern of the first lines, by which a file is
            known to have this layout.
        files: in a part, the files or sheets that it is for. By default all.
        skip_files: the files or sheets of a folder, an archive or a workbook to leave out.
        quantity: the main one. By default the first of load, price, temperature and value.
        meter: the columns that say whose each row is: a meter, a price zone or a station.
        meter_per_file, keep_flagged: like the reader's options.
        table: where the table is, and which of its rows count.
        time: how times are made, what they mark, and their zone.
        load, price, temperature, value: the channels of each quantity.
        parts: the layouts of files that differ, or of a second table beside the first.
        questions: what a guess left open, by the option that answers it. They raise the warning
            `layout_guessed`.
        reasons: for each guess, the key that it set and why.
        roles: what each column was taken for, and why.
    """

    format: Literal[1] = 1
    name: str | None = None
    recognise: Names = ()
    recognise_text: str | None = None
    files: Names = ()
    skip_files: Names = ()
    quantity: Quantity | None = None
    meter: Names = ()
    meter_per_file: bool = False
    keep_flagged: bool = False
    table: TableLayout = TableLayout()
    time: TimeLayout = TimeLayout()
    load: Channels = ()
    price: Channels = ()
    temperature: Channels = ()
    value: Channels = ()
    parts: tuple["Layout", ...] = ()
    questions: dict[str, str] = {}
    reasons: tuple[Reason, ...] = Field(default=(), exclude=True, repr=False)
    roles: tuple[ColumnRole, ...] = Field(default=(), exclude=True, repr=False)

    @property
    def channels(self) -> Iterator[tuple[Quantity, Channel]]:
        """Every channel, with its quantity."""
        return ((kind, one) for kind in QUANTITIES for one in getattr(self, kind))

    def only_columns(self, headers: Sequence[str]) -> "Layout":
        """Return the layout for a part of a table that has a column per meter.

        Args:
            headers: the columns that the part has.
        """
        present, load = set(headers), []
        for one in self.load:
            own = [n for n in one.meters or one.columns if n in present or "*" in n or ".." in n]
            load += [one.changed(**{"meters" if one.meters else "columns": tuple(own)})] * bool(own)
        return self.changed(load=tuple(load))

    def to_toml(self) -> str:
        """Return the text of its file, with the reasons as comments."""
        reasons = [(reason.key, reason.text) for reason in self.reasons]
        roles = [(role.column, f"{role.taken_for} ({role.why})") for role in self.roles]
        return layout_text(self.model_dump(exclude_defaults=True), reasons, roles)
