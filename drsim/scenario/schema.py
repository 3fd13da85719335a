"""The keys of a scenario, and one clear message for the first that is wrong."""

from collections.abc import Mapping
from datetime import date
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from drsim.data.options import ReadOptions
from drsim.errors import InputError, suggest

FORMAT = 1
REALISTIC = "realistic"

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Share = Annotated[Finite, Field(ge=0, le=1)]
Pair = tuple[Finite, Finite]
_Draws = Annotated[list[float], Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Distribution(_Table):
    """How one parameter varies over customers. A bare number or list is short for `values`."""

    values: Annotated[list[float], Field(min_length=1)] | None = None
    uniform: Pair | None = None
    normal: Pair | None = None
    lognormal: Pair | None = None
    choice: Annotated[list[float], Field(min_length=1)] | None = None
    share: Share | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return given
        given = given.tolist() if hasattr(given, "tolist") else given
        return {"values": given if isinstance(given, list | tuple) else [given]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError(
                f"give a number, or exactly one of {', '.join(type(self).model_fields)}"
            )
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("write uniform = [low, high], the lower first")
        if self.normal and self.normal[1] < 0:
            raise ValueError("write normal = [mean, standard deviation], the second at least 0")
        if self.lognormal and (self.lognormal[0] <= 0 or self.lognormal[1] < 0):
            raise ValueError("write lognormal = [median, sigma], both positive")
        return self


class GroupConfig(_Table):
    model: Any
    name: str | None = None
    count: Annotated[int, Field(ge=1, le=100_000_000)] = 100
    meters: Annotated[list[str], Field(min_length=1)] | None = None
    own_load: bool | None = None
    folder: str | None = None
    options: dict[str, Any] = {}
    parameters: dict[str, Distribution] = {}
    draws: dict[str, Annotated[list[_Draws], Field(min_length=1)]] | None = None


class PriceConfig(_Table):
    min: Finite = 0.0
    max: Finite = 120.0
    reference: Finite = 40.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.min <= self.reference <= self.max and self.min < self.max):
            raise ValueError(
                f"min {self.min:g}, reference {self.reference:g} and max {self.max:g} are out of "
                "order. Put min below max, and the reference between them"
            )
        return self


class FileConfig(ReadOptions):
    """A source of a series, with options for the reader. A bare source is short for its `path`."""

    path: Any

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"path": given}


def is_realistic(source: Any) -> bool:
    """Whether the source of a forecast asks for drawn errors."""
    return isinstance(source, str) and source == REALISTIC


class ForecastErrors(_Table):
    """The errors of a "realistic" forecast. None is the usual value for the series.

    Attributes:
        size: the mean absolute error a day ahead. It is in K for weather, a share of the value for
            prices, load and irradiance, and in standard deviations of any other series.
        autocorrelation: of the errors of neighbouring hours.
        spikes_foreseen: the share of a price spike that a forecast shows, on a logarithmic scale.
    """

    size: Annotated[Finite, Field(ge=0)] | None = None
    autocorrelation: Annotated[Share, Field(lt=1)] | None = None
    spikes_foreseen: Share | None = None


class SeriesConfig(_Table):
    prices: FileConfig | None = None
    weather: FileConfig | None = None
    load: FileConfig | None = None
    target: FileConfig | None = None
    own: dict[str, FileConfig] = {}
    timezone: str | None = None
    start: Annotated[date, Field(ge=date(1900, 1, 1), le=date(2200, 1, 1))] = date(2023, 1, 2)
    days: Annotated[int, Field(ge=3, le=7500)] = 364


DayRange = Annotated[
    tuple[date, date], BeforeValidator(lambda d: d if isinstance(d, list | tuple) else (d, d))
]


class HoldoutConfig(_Table):
    every: Annotated[int, Field(ge=2, le=100_000_000)] | None = None
    since: date | None = None
    days: Annotated[list[DayRange], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) > 1:
            raise ValueError("give only one of every, since and days")
        return self


def _revenue_target(given: Any) -> Any:
    try:
        if given in (None, "cost") or 0 < (given := float(given)) < float("inf"):
            return given
    except (TypeError, ValueError):
        pass
    raise ValueError(f'{given!r} is no target. Give "cost", or the revenue per MWh sold')


class ObjectiveConfig(_Table):
    kind: Any = "welfare"
    capacity_kw: Positive | None = None
    capacity_onset: Annotated[Share, Field(lt=1)] = 0.7
    capacity_price: Annotated[Finite, Field(ge=0)] = 60.0
    tracking_price: Positive = 60.0
    flatten: Share = 0.5
    average_price_cap: Finite | None = None
    unknown_discomfort: Literal["myopic", "surplus", "none"] | None = None
    peak_price: Annotated[Finite, Field(ge=0)] | None = None
    carbon_price: Annotated[Finite, Field(ge=0)] | None = None
    revenue_target: Annotated[Finite | str | None, BeforeValidator(_revenue_target)] = None
    options: dict[str, Any] | None = None
    folder: str | None = None


class EventsConfig(_Table):
    hours: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(le=24)]] = (16, 19)
    season: Literal["cooling", "heating"] = "cooling"
    season_days: Annotated[int, Field(ge=1, le=366)] = 60
    most_events: Annotated[int, Field(ge=1, le=366)] = 8
    baseline: str = "caiso"
    tiring: Share = 0.4
    recovery: Share = 0.15
    opt_out: Share = 0.1
    commitment: Positive = 0.6
    scarcity: Positive = 15.0
    supply_swing: Annotated[Finite, Field(ge=0, le=2)] = 0.6
    penalty: Annotated[Finite, Field(ge=0)] = 10.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.hours[0] >= self.hours[1]:
            raise ValueError("write hours = [first, last], such as [16, 19]")
        return self


class TwinConfig(_Table):
    """Marks customers that were learned from the readings `source`.

    `env` is how they learned of prices there, if that matters to them. `warnings` are those of the
    fit, each as its code and its message. If their response to prices was assumed and not fitted,
    `response` says where it comes from.
    """

    source: str
    env: Literal["day-ahead", "real-time"] | None = None
    response: str | None = None
    warnings: list[tuple[str, str]] = []


class TransformersConfig(_Table):
    limit_kw: Annotated[
        list[Positive],
        Field(min_length=1),
        BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    ]
    customers_each: Annotated[int, Field(ge=1, le=10**12)] = 10
    serving: list[Annotated[int, Field(ge=1, le=100_000_000)]] | None = None


class ScenarioConfig(_Table):
    format: Literal[1] = 1
    name: str | None = None
    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    step_minutes: Literal[15, 30, 60] = 60
    episode_days: Annotated[int, Field(ge=1)] = 7
    resample: bool | None = None
    price_impact: Annotated[Finite, Field(ge=0)] | None = None
    price: PriceConfig = PriceConfig()
    series: SeriesConfig = SeriesConfig()
    forecasts: dict[str, FileConfig] = {}
    forecast_errors: dict[str, ForecastErrors] | None = None
    scales: dict[str, tuple[Finite, Positive]] = {}
    holdout: HoldoutConfig = HoldoutConfig()
    objective: ObjectiveConfig = ObjectiveConfig()
    events: EventsConfig | None = None
    twin: TwinConfig | None = None
    transformers: TransformersConfig | None = None
    groups: Annotated[list[GroupConfig], Field(min_length=1)]

    @property
    def forecast_files(self) -> dict[str, FileConfig]:
        return {name: one for name, one in self.forecasts.items() if not is_realistic(one.path)}

    @property
    def drawn_forecasts(self) -> list[str]:
        return sorted(name for name, one in self.forecasts.items() if is_realistic(one.path))


def content_of(table: Any) -> Any:
    """A configuration as the mapping that gives it. Sources and classes stay as they are."""
    if isinstance(table, BaseModel):
        return {key: content_of(value) for key, value in table if value is not None}
    if isinstance(table, dict):
        return {key: content_of(value) for key, value in table.items()}
    return [content_of(value) for value in table] if isinstance(table, list) else table


def with_own_series(content: Mapping[str, Any]) -> dict[str, Any]:
    """`content` with each file under [series] that has a name of the user's moved to `own`.

    A name that is nearly one of the table's keys is likelier a slip, and is left to be refused.
    """
    series, known = content.get("series"), SeriesConfig.model_fields
    if not isinstance(series, Mapping):
        return dict(content)
    own = {
        name: source
        for name, source in series.items()
        if not isinstance(source, int | float | date)
        and not get_close_matches(str(name).lower(), known, 1, 0.8)
        and name not in ScenarioConfig.model_fields
    }
    rest = {name: value for name, value in series.items() if name not in own}
    return {**content, "series": rest | ({"own": {**series.get("own", {}), **own}} if own else {})}


def validate(content: Mapping[str, Any], source: str) -> ScenarioConfig:
    """The configuration, or an `InputError` about its first fault."""
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{source}: its format is {version}, but this drsim reads {FORMAT}. Upgrade drsim."
        )
    try:
        return ScenarioConfig.model_validate(content)
    except ValidationError as error:
        # A misspelt key shows up as missing, too. The misspelling is the better report.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])[1:]
        raise InputError(": ".join(filter(None, (source, place, _explain(fault))))) from None


def _explain(fault: Mapping[str, Any]) -> str:
    kind, place = fault["type"], fault["loc"]
    if kind == "extra_forbidden":
        here = _table_at(place[:-1]).model_fields
        for table in ("price", "series", "holdout", "objective", "events", "transformers", None):
            if place[-1] in _table_at((table,) if table else ()).model_fields:
                home = f"under [{table}]" if table else "above the first table"
                return f"unknown key here. It belongs {home}."
        return f"unknown key. {suggest(place[-1], here)}"
    if kind == "missing":
        return "this is missing. Add it."
    if kind == "literal_error":
        choices = get_args(_table_at(place[:-1]).model_fields[place[-1]].annotation)
        choices = get_args(choices[0]) or choices  # an optional key
        if fault["input"] in map(str, choices):
            return f"{fault['input']!r} is text. Write it without quotes."
        return f"{fault['input']!r} is not allowed. {suggest(fault['input'], map(str, choices))}"
    if kind == "value_error":
        return f"{fault['ctx']['error']}."
    if kind == "model_type":
        keys = ", ".join(_table_at(place).model_fields)
        return f"{fault['input']!r} is not a table. Write a table with keys among {keys}."
    return f"{fault['input']!r} is wrong. {fault['msg'].replace('Input', 'It')}."


def _table_at(place: tuple[Any, ...]) -> type[BaseModel]:
    table: type[BaseModel] = ScenarioConfig
    for key in place:
        if key in table.model_fields and table is not Distribution:
            annotation = table.model_fields[key].annotation
            inner = [annotation, *get_args(annotation)]
            inner += [deeper for one in inner for deeper in get_args(one)]
            table = next(
                (t for t in inner if isinstance(t, type) and issubclass(t, BaseModel)), table
            )
    return table
