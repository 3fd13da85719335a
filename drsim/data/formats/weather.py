"""Weather formats: EPW, NOAA's LCD, PVGIS and NSRDB."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from drsim.data.formats.base import FileFormat, Readout, rows_of
from drsim.data.reading.time_parsing import DAY, INVALID, parse_stamps
from drsim.errors import InputError

_AIR, _SUN = "air temperature (°C)", "global horizontal irradiance (W/m²)"
_HEAD_ROWS, _HEAD_CHARACTERS = 40, 8000
Numbered = Sequence[tuple[int, list[str]]]


class Epw(FileFormat):
    """EnergyPlus weather. Hour 1 runs from midnight to 01:00, in local standard time."""

    name = "EPW"
    # The place of each field in a record, and the value that marks it as missing.
    _FIELDS = (
        ("dry_bulb", 6, 99.9),
        ("dew_point", 7, 99.9),
        ("relative_humidity", 8, 999),
        ("pressure", 9, 999_999),
        ("ghi", 13, 9999),
        ("dni", 14, 9999),
        ("dhi", 15, 9999),
        ("wind_speed", 21, 999),
    )

    def recognises(self, head: str) -> bool:
        return bool(re.search(r'(?im)^ *"?LOCATION"?[,;\t].*\n\s*"?DESIGN CONDITIONS', head))

    def read(self, text: str) -> Readout:
        rows = rows_of(text.replace('"', ""))  # comments may hold a quote that is never closed
        rows = rows[_row_with(rows, "LOCATION") :]
        at = _row_with(rows, "DATA PERIODS")
        location = [cell for cell in rows[0][1] if cell]
        per_hour = int(rows[at][1][2])
        if not 0 < per_hour <= 60 or 60 % per_hour:
            raise ValueError("the records per hour")
        cells, lines = _cells(rows[at + 1 :], [str(j) for j in range(22)])
        year, month, day, hour = (_numbers(cells[str(j)], lines) for j in range(4))
        real = year.between(1900, 2200).all()
        within = cells.groupby([month, day, hour, year]).cumcount() % per_hour * (60 // per_hour)
        starts = _times(year if real else 2001, month, day, 60 * (hour - 1) + within, lines)
        frame = pd.DataFrame(
            {
                name: (values := _numbers(cells[str(j)], lines, gaps=True)).mask(values >= missing)
                for name, j, missing in self._FIELDS
            }
        )
        named = re.search(r"TMY|WEC|TRY|WYEC|RMY", " ".join(rows[0][1][4:5]).upper())
        typical = bool(named) or not real or _jumps(starts)
        return _readout(
            frame, starts, _zone(location[-2]), lines, {"dry_bulb": _AIR, "ghi": _SUN}, typical
        )


class NoaaLcd(FileFormat):
    """NOAA's Local Climatological Data: reports at any minute, in local standard time.

    Version 1 is in °F and inches of mercury, and has station ids of digits. Version 2 is metric.
    """

    name = "NOAA LCD"

    def recognises(self, head: str) -> bool:
        return _has_line(head, "STATION", "DATE", "HourlyDryBulbTemp")

    def read(self, text: str) -> Readout:
        rows = rows_of(text)
        at = _row_with(rows, "STATION", "DATE")
        cells, lines = _cells(rows[at + 1 :], rows[at][1])
        upper = {_key(name).upper(): name for name in cells.columns}
        # Summaries of a day or a month stand among the reports.
        kinds = [name for key, name in upper.items() if key.startswith("REPORT")]
        hourly = ~cells[kinds].isin(["SOD", "SOM"]).any(axis=1).to_numpy()
        cells, lines = cells[hourly].reset_index(drop=True), lines[hourly]
        starts = _any_times(cells[upper["DATE"]], lines)
        # A letter after a value marks it as suspect or variable, and T is a trace of rain.
        frame = pd.DataFrame(
            {
                name: pd.to_numeric(
                    cells[name].replace("T", "0").str.replace(",", "."), errors="coerce"
                )
                for key, name in upper.items()
                if key.startswith("HOURLY")
            }
        ).dropna(axis=1, how="all")
        air = upper.get("HOURLYDRYBULBTEMPERATURE") or upper["HOURLYDRYBULBTEMPC"]
        pressures = frame.filter(regex="(?i)Altimeter|(Station|SeaLevel)Pressure").stack()
        metric = (
            pressures.median() > 100
            if pressures.count()
            else cells[upper["STATION"]].str[:1].str.isalpha().all()
        )
        metric = air.upper().endswith("TEMPC") or (metric and not frame[air].quantile(0.9) > 48)
        frame.insert(0, "station", cells[upper["STATION"]])
        meanings = {"station": "station id", air: _AIR if metric else "air temperature (°F)"}
        return _readout(frame, starts, None, lines, meanings, False)


class Pvgis(FileFormat):
    """The hourly series and typical years of the EU's PVGIS, in UTC.

    The minutes of a time are those of the satellite's image, and the row stands for its whole hour.
    """

    name = "PVGIS"

    def recognises(self, head: str) -> bool:
        return _has_line(head, "Latitude (decimal degrees)") and _has_line(head, "time", "T2m")

    def read(self, text: str) -> Readout:
        if not (start := re.search(r"(?im)^(?=.*time).*t ?2 ?m", text[:_HEAD_CHARACTERS])):
            raise ValueError("the header")
        rows = rows_of("\n" * text.count("\n", 0, start.start()) + text[start.start() :])
        timed = [k for k, (_, row) in enumerate(rows) if re.search(r"\d{8}:", " ".join(row))]
        headers = _spelled(rows[0][1], "T2m", "G(h)", "G(i)", "Gb(i)", "Gd(i)", "Gr(i)", "P")
        cells, lines = _cells(rows[1 : max(timed, default=0) + 1], headers)
        time = next(name for name in cells if "time" in name.casefold())
        year, month, day, hour = _parts(cells[time], r"^(\d{4})(\d\d)(\d\d):(\d\d)\d\d$", lines)
        starts = _times(year, month, day, 60 * hour, lines)
        meanings = {"T2m": _AIR, "G(h)": _SUN, "P": "solar generation (W)"}
        frame = cells.drop(columns=time)
        # An hourly series gives the irradiance on a plane, whole or in parts. It may be level.
        parts = ["G(i)"] if "G(i)" in frame else ["Gb(i)", "Gd(i)", "Gr(i)"]
        if re.search(r"(?m)^\"?Slope:\W*0(\.0*)? deg", text[: start.start()]) and (
            set(parts) <= set(frame)
        ):
            level = sum(_numbers(frame[part], lines, gaps=True) for part in parts)
            frame = frame.assign(**{"G(h)": level})
        return _readout(frame, starts, UTC, lines, meanings, _jumps(starts))


class Nsrdb(FileFormat):
    """NREL's National Solar Radiation Database, which is also the weather format of SAM.

    Its second line gives the offset of its times. Hourly rows stand in the middle of their hour.
    """

    name = "NSRDB"

    def recognises(self, head: str) -> bool:
        site = _has_line(head, "Source", "Latitude", "Time Zone")
        return site and _has_line(head, "Year", "Month", "Day", "Hour")

    def read(self, text: str) -> Readout:
        rows = rows_of(text)
        site, at = _row_with(rows, "Time Zone"), _row_with(rows, "Year", "Hour")
        about = dict(zip(_spelled(rows[site][1], "Time Zone"), rows[site + 1][1], strict=False))
        parts = ("Year", "Month", "Day", "Hour", "Minute")
        cells, lines = _cells(
            rows[at + 1 :], _spelled(rows[at][1], *parts, "Temperature", "Tdry", "GHI")
        )
        timing = [name for name in parts if name in cells]
        year, month, day, hour, *minutes = (_numbers(cells[name], lines) for name in timing)
        minute = minutes[0] if minutes and minutes[0].nunique() > 1 else 0
        starts = _times(year, month, day, 60 * hour + minute, lines)
        meanings = {"Temperature": _AIR, "Tdry": _AIR, "GHI": _SUN}
        typical = _jumps(starts) or "tmy" in " ".join(about.values()).lower()
        return _readout(
            cells.drop(columns=timing), starts, _zone(about["Time Zone"]), lines, meanings, typical
        )


def _key(text: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text).casefold())


def _has_line(head: str, *names: str) -> bool:
    """Whether a line has all `names`. A file that was edited must not fall to other rules."""
    keys = [_key(name) for name in names]
    return any(
        all(key in line for key in keys) for line in map(_key, head.split("\n")[:_HEAD_ROWS])
    )


def _row_with(rows: Numbered, *names: str) -> int:
    for at, (_, row) in enumerate(rows[:_HEAD_ROWS]):
        if set(map(_key, names)) <= set(map(_key, row)):
            return at
    raise ValueError(f"no row has '{names[0]}'")


def _spelled(headers: list[str], *names: str) -> list[str]:
    """The `headers`, with those that are one of the `names` in any case or spacing spelled so."""
    known = {_key(name): name for name in names}
    return [known.get(_key(header), header) for header in headers]


def _any_times(cells: pd.Series, lines: np.ndarray) -> pd.DatetimeIndex:
    """Times in any spelling, as a spreadsheet may have saved them. Their days follow each other."""
    stamps = parse_stamps(pa.chunked_array([cells.tolist()], pa.string()))
    wall = min(
        (stamps.month_first[stamps.codes], stamps.day_first[stamps.codes]),
        key=lambda own: ((own == INVALID).sum(), np.abs(np.diff(own // DAY)).sum()),
    )
    _refuse(pd.Series((wall < -2.2e9) | (wall > 7.2e9)), cells, lines, "a date and time")
    return pd.DatetimeIndex(wall.astype("datetime64[s]"))


def _cells(rows: Numbered, headers: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The `rows` as text under the first of each of the `headers`, and their lines."""
    places = {name: j for j, name in reversed(list(enumerate(headers))) if name}
    needed = max(places.values())
    for line, row in rows:
        if len(row) <= min(needed, 6):
            raise InputError(f"line {line}: this row is cut short. Download the file again.")
    columns = {
        name: [row[j] if j < len(row) else "" for _, row in rows]
        for name, j in sorted(places.items(), key=lambda pair: pair[1])
    }
    return pd.DataFrame(columns, dtype=str), np.array([line for line, _ in rows], int)


def _refuse(wrong: pd.Series, cells: pd.Series, lines: np.ndarray, what: str) -> None:
    if wrong.any():
        row = int(wrong.to_numpy().argmax())
        raise InputError(
            f"line {lines[row]}: '{str(cells.iloc[row])[:40]}' is not {what}. Correct it."
        )


def _numbers(cells: pd.Series, lines: np.ndarray, gaps: bool = False) -> pd.Series:
    found = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    _refuse(
        ~np.isfinite(found) & ~(gaps & cells.str.lower().isin(["", "nan", "n/a"])),
        cells,
        lines,
        "a number",
    )
    return found


def _parts(cells: pd.Series, pattern: str, lines: np.ndarray) -> list[pd.Series]:
    found = cells.str.extract(pattern).astype(float)
    _refuse(found.isna().any(axis=1), cells, lines, "a date or time as this format writes them")
    return [found[j] for j in found]


def _times(
    year: pd.Series | int, month: pd.Series, day: pd.Series, minutes: pd.Series, lines: np.ndarray
) -> pd.DatetimeIndex:
    parts = pd.DataFrame({"year": year, "month": month, "day": day}).clip(-1, 9999).astype(int)
    written = (
        parts["year"].astype(str)
        + "-"
        + parts["month"].astype(str)
        + "-"
        + parts["day"].astype(str)
    )
    days = pd.to_datetime(written, format="%Y-%m-%d", errors="coerce")
    _refuse(
        days.isna() | ~minutes.between(-60, 1440) | ~parts["year"].between(1900, 2200),
        written,
        lines,
        "a day with such an hour",
    )
    return pd.DatetimeIndex(days + pd.to_timedelta(minutes, unit="min")).as_unit("s")


def _jumps(starts: pd.DatetimeIndex) -> bool:
    """Whether the year changes other than at New Year."""
    return bool(((np.diff(starts.year) != 0) & (starts.month[1:] != 1)).any())


def _zone(hours: str) -> tzinfo:
    return timezone(timedelta(minutes=round(60 * float(hours.replace(",", ".")))))


def _readout(
    frame: pd.DataFrame,
    starts: pd.DatetimeIndex,
    zone: tzinfo | None,
    lines: np.ndarray,
    meanings: Mapping[str, str],
    typical: bool,
) -> Readout:
    """Whatever has none of the `meanings` is other weather."""
    said = {name: meanings.get(name, f"{name} (weather, %)") for name in frame}
    frame = frame.set_axis(starts.tz_localize(zone))
    return Readout(frame, said, typical, standard_time=True, lines=lines)
