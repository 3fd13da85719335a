"""What a user can tell the reader, and what the reader tells back."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from drsim.data.layouts.schema import Reason
from drsim.errors import InputError, Notice, suggest

Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


class ReadOptions(BaseModel):
    """The reader's options, each of which overrides one guess. docs/data.md describes them."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    layout: Any = None
    timezone: str | None = None
    day_first: bool | None = None
    hour_ending: bool | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    encoding: str | None = None
    header_line: Annotated[int, Field(ge=0)] | None = None
    sheet: str | None = None
    time_column: Names = ()
    meter_column: str | None = None
    column: Names = ()
    export_column: Names = ()
    load_unit: str | None = None
    price_unit: str | None = None
    temperature_unit: str | None = None
    price_zone: str | None = None
    bands: dict[str, Annotated[float, Field(allow_inf_nan=False)]] = {}
    cumulative: bool | None = None
    meter_per_file: bool = False
    keep_flagged: bool = False
    typical_year: bool | None = None


def read_options(given: dict[str, Any]) -> ReadOptions:
    try:
        return ReadOptions(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = fault["loc"][0]
        if fault["type"] == "extra_forbidden":
            nearest = suggest(name, ReadOptions.model_fields)
            raise InputError(f"The reader has no option '{name}'. {nearest}") from None
        remedy = fault["msg"].replace("Input", "It")
        raise InputError(f"{name}: {fault['input']!r} is wrong. {remedy}.") from None


@dataclass
class Notes:
    """What the reader gathers while it reads: reasons, questions, warnings and counts."""

    reasons: list[Reason] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    questions: dict[str, str] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    repeats: int = 0
    tallies: dict[str, tuple[int, str]] = field(default_factory=dict)

    @property
    def guesses(self) -> list[str]:
        counts = [f"Left out: {count:,} {what}." for what, count in self.left_out.items()]
        return [*dict.fromkeys(reason.text for reason in self.reasons), *counts]

    def guess(self, text: str, key: str = "") -> None:
        """Record a reason. `key` is what it set in the layout."""
        if Reason(key, text) not in self.reasons:
            self.reasons.append(Reason(key, text))

    def ask(self, option: str, text: str) -> None:
        """Record a guess that could change the numbers, under the option that answers it."""
        self.questions.setdefault(option, text)

    def count(self, what: str, count: int = 1) -> None:
        """Record that something was left out, such as "rows of totals or remarks"."""
        if count:
            self.left_out[what] += int(count)

    def warn(self, code: str, message: str) -> None:
        if Notice(code, message) not in self.notices:
            self.notices.append(Notice(code, message))

    def tally(self, code: str, count: int, message: str) -> None:
        """Warn once of all cases. The first `message` stands, with their sum for its "{count}"."""
        before, message = self.tallies.get(code, (0, message))
        self.tallies[code] = before + count, message
        head, _, tail = message.partition("{count}")
        self.notices[:] = [notice for notice in self.notices if notice.code != code]
        self.warn(code, f"{head}{before + count}{tail}")

    def extend(self, other: "Notes") -> None:
        for reason in other.reasons:
            self.guess(reason.text, reason.key)
        for notice in other.notices:
            if notice.code not in other.tallies:
                self.warn(notice.code, notice.message)
        for code, (count, message) in other.tallies.items():
            self.tally(code, count, message)
        self.questions = other.questions | self.questions
        self.left_out += other.left_out


def listing(names: list[str], most: int = 12) -> str:
    """Quoted names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more
