"""Arguments that several commands share, so that each is spelled and explained once."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeAlias, TypedDict

from drsim.data import Layout
from drsim.data.attributes import AttributeSource
from drsim.learners import Readings
from drsim.progress import Progress
from drsim.runs.arguments import Flag
from drsim.scenario import ForecastErrors
from drsim.scenario.loading import FilePath, ScenarioSource, SeriesSource

Names: TypeAlias = str | Sequence[str]
ByName: TypeAlias = Mapping[str, SeriesSource] | Names

Load: TypeAlias = Annotated[
    SeriesSource | Readings,
    Flag("LOAD...", "Meter readings: files or folders, or a run that has them."),
]
File: TypeAlias = Annotated[SeriesSource | None, Flag("FILE")]
ScenarioName: TypeAlias = Annotated[
    ScenarioSource, Flag("SCENARIO", "A built-in name, a TOML file or a run.")
]
OtherScenario: TypeAlias = Annotated[ScenarioSource | None, Flag("SCENARIO")]
Count: TypeAlias = Annotated[int | None, Flag("N", low=1)]
SEED = Flag("N", "Fixes everything random.", low=0, high=2**31 - 1)
Seed: TypeAlias = Annotated[int, SEED]
Env: TypeAlias = Annotated[
    str | type | None,
    Flag("TASK", "real-time (the default), day-ahead, events, or your own MODULE:CLASS."),
]
Steps: TypeAlias = Annotated[
    int | None, Flag("N", "Environment steps. Default: the agent's own.", low=1)
]
Device: TypeAlias = Annotated[str, Flag("auto|cpu|cuda|mps", "Where torch computes.")]
Jobs: TypeAlias = Annotated[int, Flag("N", "Processes that share the meters.", low=1, high=1024)]
Scheduler: TypeAlias = Annotated[
    str | None, Flag("ADDRESS", "A Dask scheduler, such as tcp://host:8786.")
]
TestFrom: TypeAlias = Annotated[
    str | None, Flag("DATE", "The first day that is kept out of the fit.")
]
Level: TypeAlias = Annotated[
    float, Flag("SHARE", "What an interval should cover.", low=0.5, high=0.999)
]
ReferencePrice: TypeAlias = Annotated[
    float | None, Flag("PRICE", "The normal price per MWh, that of the baseline.", -1e12, 1e12)
]
Enrolled: TypeAlias = Annotated[
    FilePath | None, Flag("RUN_DIR", "Only the customers that a run of target chose.")
]
Span: TypeAlias = str | Sequence[int]
Attributes: TypeAlias = Annotated[
    AttributeSource | None,
    Flag("FILE", "What you know of each meter: a column meter, and others such as income."),
]
OwnSeries: TypeAlias = Annotated[
    ByName | None, Flag("NAME=FILE", "A series of your own, such as carbon.")
]
_Weather: TypeAlias = Annotated[SeriesSource | None, Flag("FILE", "Outdoor temperature.")]
_OptionsFor: TypeAlias = Annotated[
    Names | None,
    Flag("prices|weather|load", "The files that the options for reading are for. Default: all."),
]


class RunOptions(TypedDict, total=False):
    """What every command takes. Its function never sees these."""

    out: Annotated[
        str | os.PathLike[str] | None,
        Flag("DIR", "Where to save the run. A command's default is a new folder in runs/."),
    ]
    overwrite: Annotated[bool, Flag(help="Replace the run that is in `out`.")]
    currency: Annotated[
        str | None, Flag("CODE", "Names the money, such as USD or CHF. Nothing is converted.")
    ]
    no_code: Annotated[
        bool, Flag(help="Refuse to import Python code that a scenario or a run names.")
    ]
    progress: Annotated[Progress | None, Flag(help="Called with a stage and the share done.")]


class ReadingOptions(TypedDict, total=False):
    """Each overrides one guess of the reader."""

    layout: Annotated[
        str | os.PathLike[str] | Layout | None,
        Flag("FILE|NAME", "Read by this layout, and guess nothing."),
    ]
    timezone: Annotated[
        Names | None,
        Flag("[FILE=]ZONE", "Such as America/New_York or UTC-05:00; weather=UTC for one file."),
    ]
    day_first: Annotated[
        bool | None, Flag(help="How to read 03/04/2024.", name="day-first/month-first")
    ]
    hour_ending: Annotated[
        bool | None,
        Flag(help="Times end, or begin, their intervals.", name="hour-ending/hour-beginning"),
    ]
    load_unit: Annotated[str | None, Flag("UNIT", "Wh, kWh, MWh, W, kW or MW.")]
    price_unit: Annotated[str | None, Flag("UNIT", "Such as $/MWh, EUR/kWh or p/kWh.")]
    temperature_unit: Annotated[str | None, Flag("C|F|K", "The unit of temperature.")]
    price_zone: Annotated[str | None, Flag("NAME", "One of a file's price zones or stations.")]
    bands: Annotated[
        Mapping[str, float] | Names | None, Flag("NAME=PRICE", "The price of a band.", name="band")
    ]
    column: Annotated[Names | None, Flag("NAME", "Read only this column, or 'home_*'.")]
    export_column: Annotated[
        Names | None, Flag("NAME", "Subtract this column, or the rows with this label.")
    ]
    time_column: Annotated[Names | None, Flag("NAME", "Twice for a date and a time.")]
    meter_column: Annotated[str | None, Flag("NAME", "The column that names each row's meter.")]
    meter_per_file: Annotated[bool, Flag(help="Each file is a meter of its own.")]
    cumulative: Annotated[
        bool | None, Flag(help="Readings are a running total.", name="cumulative/no-cumulative")
    ]
    keep_flagged: Annotated[bool, Flag(help="Trust spikes and stuck readings.")]
    typical_year: Annotated[
        bool | None,
        Flag(help="The weather stands for any year.", name="typical-year/no-typical-year"),
    ]
    decimal: Annotated[str | None, Flag(".|,", "The decimal mark.")]
    delimiter: Annotated[str | None, Flag("CHARACTER", "What separates cells; 'tab' for a tab.")]
    encoding: Annotated[str | None, Flag("NAME", "Such as cp1250.")]
    header_line: Annotated[int | None, Flag("N", "The line of the header; 0 for none.")]
    sheet: Annotated[str | None, Flag("NAME", "Read only this sheet of a workbook.")]


class FileOptions(ReadingOptions, RunOptions, total=False):
    """For a command that reads one series."""


class MeterOptions(FileOptions, total=False):
    """For a command that reads meters."""

    prices: Annotated[SeriesSource | None, Flag("FILE", "The customers' prices.")]
    weather: _Weather
    meters: Annotated[Names | None, Flag("NAME", "Use only this meter.", name="meter")]
    country: Annotated[str | None, Flag("CODE", "For holidays, such as US or CA-QC.")]
    options_for: _OptionsFor


class SeriesOptions(FileOptions, total=False):
    """For a command that loads a scenario."""

    prices: Annotated[SeriesSource | None, Flag("FILE", "Wholesale prices.")]
    weather: _Weather
    load: Annotated[SeriesSource | None, Flag("FILE", "Meter readings that shape demand.")]
    series: OwnSeries
    forecasts: Annotated[
        Mapping[str, SeriesSource | ForecastErrors] | Names | None,
        Flag(
            "NAME=FILE|realistic",
            "What a policy sees of prices, weather, load or a series. Drawn errors may be given as "
            "realistic:SIZE, or fitted as realistic:ACTUAL_FILE,FORECAST_FILE.",
            name="forecast",
        ),
    ]
    objective: Annotated[
        Any, Flag("NAME", "welfare, tracking, profit, peak, or your own MODULE:CLASS.")
    ]
    options_for: _OptionsFor
